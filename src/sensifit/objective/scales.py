"""Between linear parameter values and their scales: linear, natural logarithm or base 10."""

from collections.abc import Iterable

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.symbolic.estimation_problem import Scale

_LOG_BASES = {"lin": 0.0, "log": 1.0, "log10": float(np.log(10))}
SCALE_NAMES = tuple(_LOG_BASES)


class Scales:
    """One scale for each entry along an array's last axis."""

    def __init__(self, names: Iterable[Scale]) -> None:
        self.names = tuple(names)
        #: ln(base), or 0 on the linear scale. It is also theta'' / theta', with ' = d/dx.
        self.log_bases = np.array([_LOG_BASES[name] for name in self.names])
        self.is_log = self.log_bases > 0
        self._is_decimal = self.log_bases > 1
        self._bases = np.where(self._is_decimal, 10.0, np.e)

    def to_linear(self, x: FloatArray) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.power(self._bases, x, out=np.array(x, float), where=self.is_log)

    def from_linear(self, values: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore", invalid="ignore"):
            logarithms = np.where(self._is_decimal, np.log10(values), np.log(values))
        return np.where(self.is_log, logarithms, values)

    def derivatives(self, values: FloatArray) -> FloatArray:
        """d theta / dx at the linear values theta."""
        return np.where(self.is_log, values * self.log_bases, 1.0)
