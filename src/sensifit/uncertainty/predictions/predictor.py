"""Predictions as functions of `x`, with exact derivatives.

They are the observables of a derived problem, since the engine takes care only of what is observed.
The numbers that a caller may change are further parameters of that problem, so that its generated
code does not depend on them.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.problem import Problem
from sensifit.problem.simulator import Simulator
from sensifit.symbolic.estimation_problem import (
    EstimationProblem,
    Experiment,
    Measurements,
    Observable,
    Parameter,
)
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model

# A curve that is this much smaller than the size assumed for it is simulated again.
_MISJUDGED = 1e-2


@dataclass(frozen=True, eq=False)
class Curve:
    """One quantity in one experiment."""

    #: It has no placeholders.
    output: Observable
    experiment: Experiment
    #: Distinct and in order, with inf for the steady state.
    times: FloatArray

    def __post_init__(self) -> None:
        start = next(one.start for one in self.experiment.periods if one.start > -math.inf)
        if self.times[0] < start:
            raise InputError(
                f"The time {self.times[0]:g} lies before the start of {self.experiment.label} "
                f"at {start:g}."
            )


class Predictor:
    """Its arrays have the curves one after another along the axis of the times.

    Their first axis has the quantity and, with `noise`, then the noise level of its measurement.
    """

    def __init__(
        self,
        problem: Problem,
        model: Model,
        parameters: Sequence[Parameter],
        numbers: Mapping[Expr, float],
        curves: Sequence[Curve],
        *,
        noise: bool,
    ) -> None:
        """`parameters` and `numbers` hold the symbols that the model and the curves need."""
        self.problem, self.curves, self.noise = problem, tuple(curves), noise
        self._model, self._parameters, self._numbers = model, tuple(parameters), numbers
        ends = np.cumsum([0, *(len(curve.times) for curve in curves)]).tolist()
        #: Where each curve lies along the axis of the times.
        self.slices = [slice(*pair) for pair in pairwise(ends)]
        self._formulas = list(dict.fromkeys(f for c in curves for f in self._formulas_of(c)))
        ids, fixed = [parameter.id for parameter in parameters], problem.options.get("fixed", {})
        self._columns = np.array([ids.index(name) for name in problem.parameter_ids], int)
        # The engine judges an observable's error against its noise level. Here that is the last
        # group of parameters, which hold the formulas' sizes.
        self._theta = np.array(
            [
                *(fixed.get(name, 0.0) for name in ids),
                *numbers.values(),
                *[1.0] * len(self._formulas),
            ]
        )

    def only(self, index: int) -> "Predictor":
        """Of one curve."""
        if len(self.curves) == 1:
            return self
        shared = (self.problem, self._model, self._parameters, self._numbers)
        return Predictor(*shared, [self.curves[index]], noise=self.noise)

    @property
    def used_parameters(self) -> list[str]:
        """The ids of the estimated parameters on which a curve may depend."""
        used, ids = self._simulator.compiled.used_parameters, self.problem.parameter_ids
        return [name for name, column in zip(ids, self._columns, strict=True) if column in used]

    def calibrated_values(self, x: FloatArray) -> FloatArray:
        """The `values`, after setting the tolerances by the sizes that the curves have at `x`."""
        values, sizes = self.values(x), np.zeros(len(self._formulas))
        owners = self._simulator.compiled.estimation.measurements.observable
        np.maximum.at(sizes, owners, np.abs(np.nan_to_num(values.ravel(), posinf=0, neginf=0)))
        assumed = self._theta[-len(sizes) :]
        is_misjudged = (sizes > 0) & (sizes < _MISJUDGED * assumed)
        assumed[is_misjudged] = sizes[is_misjudged]
        return self.values(x) if is_misjudged.any() else values

    def values(self, x: FloatArray) -> FloatArray:
        """Raises SimulationError if the integration fails."""
        theta = self._completed(self.problem.points.scales.to_linear(x))
        return np.asarray(self._simulator.predictions(theta)[0].reshape(1 + self.noise, -1))

    def linearise(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The `values`, and their derivatives by `x` along one more axis."""
        theta, free_units, ratios = self.problem.points.scaling(x)
        units = np.zeros(len(self._theta))
        units[self._columns] = free_units
        output = self._simulator.sensitivities(self._completed(theta), units)
        values = output.predictions[0].reshape(1 + self.noise, -1)
        jacobian = output.sensitivities[0][:, self._columns] * ratios
        return values, jacobian.reshape(*values.shape, len(x))

    def _completed(self, free: FloatArray) -> FloatArray:
        theta = self._theta.copy()
        theta[self._columns] = free
        return theta

    def _formulas_of(self, curve: Curve) -> list[Expr]:
        return [curve.output.formula, curve.output.noise][: 1 + self.noise]

    @cached_property
    def _simulator(self) -> Simulator:
        graph, curves = self._model.graph, self.curves
        sizes = [graph.symbol("size", varies=False) for _ in self._formulas]
        more = [
            Parameter(symbol.name, symbol, "lin", -math.inf, math.inf, math.nan)
            for symbol in (*self._numbers, *sizes)
        ]
        names = {f: curve.output.id for curve in curves for f in self._formulas_of(curve)}
        observables = [
            Observable(names[f], f, s) for f, s in zip(self._formulas, sizes, strict=True)
        ]
        experiments = {id(curve.experiment): curve.experiment for curve in curves}
        blocks = [
            (
                list(experiments).index(id(c.experiment)),
                self._formulas.index(self._formulas_of(c)[i]),
            )
            for i in range(1 + self.noise)
            for c in curves
        ]
        lengths = [len(curve.times) for curve in curves] * (1 + self.noise)
        experiment, observable = (
            np.repeat(c, lengths).astype(np.int32) for c in zip(*blocks, strict=True)
        )
        times = np.tile(np.concatenate([curve.times for curve in curves]), 1 + self.noise)
        rows = Measurements(
            experiment, observable, times, np.zeros(len(times)), np.zeros_like(experiment), ((),)
        )
        return self.problem.simulator.of(
            EstimationProblem(
                self._model,
                (*self._parameters, *more),
                tuple(experiments.values()),
                tuple(observables),
                rows,
            )
        )
