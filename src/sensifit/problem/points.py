"""Checks on the arrays that callers pass as points."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sensifit.arrays import FloatArray
from sensifit.errors import InputError


class Points:
    def __init__(self, ids: Sequence[str], may_vanish: NDArray[np.bool_]) -> None:
        """`may_vanish` marks the logarithms of parameters whose nominal value or bound is 0."""
        self._ids, self._may_vanish = ids, may_vanish

    def rows(self, values: ArrayLike, name: str) -> FloatArray:
        """One point, or one in each row."""
        try:
            array = np.asarray(values, float)
        except (TypeError, ValueError) as error:
            size = len(self._ids)
            raise InputError(f"{name} must be an array of {size} numbers: {error}.") from None
        if array.shape[-1:] != (len(self._ids),):
            raise self._wrong_shape(name, array)
        return array

    def one(self, values: ArrayLike, name: str = "x") -> FloatArray:
        """Finite, except that `x` may be -inf where that stands for a parameter of 0."""
        vector = self.rows(values, name)
        if vector.ndim != 1:
            raise self._wrong_shape(name, vector)
        if np.isfinite(vector).all():
            return vector
        is_zero = self._may_vanish & (vector == -np.inf) & (name == "x")
        for i in np.flatnonzero(~np.isfinite(vector) & ~is_zero)[:1]:
            raise InputError(
                f"{name} must hold finite numbers, but the entry for {self._ids[i]!r} "
                f"is {vector[i]}."
            )
        return vector

    def _wrong_shape(self, name: str, array: FloatArray) -> InputError:
        ids = self._ids
        listed = ", ".join(ids if len(ids) <= 12 else [*ids[:10], "...", ids[-1]])
        return InputError(
            f"{name} must have {len(ids)} entries, one for each estimated parameter ({listed}), "
            f"but has shape {array.shape}."
        )
