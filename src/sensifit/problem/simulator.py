"""The way from a problem to the engine, for all code that simulates it or a variant of it.

Other bounds and fixed parameters run on the code that was compiled for the problem as stated.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.engine.native import CompiledProblem, Output
from sensifit.engine.request import Approximation, SensitivityMethod, SolverSettings
from sensifit.errors import InputError
from sensifit.matrices import dense
from sensifit.objective import FreeParameters
from sensifit.problem.options import Options
from sensifit.problem.priors import Density
from sensifit.symbolic.estimation_problem import EstimationProblem, Parameter
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.traversal import substitute


class PartlyFixed:
    """Stands in for a `CompiledProblem` whose parameters are only the free ones."""

    def __init__(
        self, whole: CompiledProblem, parameters: list[Parameter], fixed: Mapping[str, float]
    ) -> None:
        """`parameters` replace those of `whole`, one for one."""
        self.whole, self.costs = whole, whole.costs
        is_free = np.array([p.id not in fixed for p in parameters], bool)
        self.free = FreeParameters(is_free, np.array([fixed.get(p.id, 0.0) for p in parameters]))
        graph = whole.estimation.model.graph
        numbers = {p.symbol: graph.number(fixed[p.id]) for p in parameters if p.id in fixed}
        free = tuple(parameters[i] for i in self.free.indices)
        #: Complete in itself, for those who derive problems from it or simulate it otherwise.
        self.estimation = replace(_substituted(whole.estimation, numbers), parameters=free)
        self.used_parameters = frozenset(
            k for k, i in enumerate(self.free.indices) if i in whole.used_parameters
        )

    def run(
        self,
        method: SensitivityMethod,
        parameters: FloatArray,
        units: FloatArray,
        settings: SolverSettings,
        *,
        approximation: Approximation = Approximation.NONE,
        direction: FloatArray | None = None,
        predict: bool = False,
    ) -> Output:
        free = self.free
        # With a unit of 0, a parameter takes no lane.
        output = self.whole.run(
            method,
            free.completed(parameters),
            free.padded(units),
            settings,
            approximation=approximation,
            direction=None if direction is None else free.padded(direction),
            predict=predict,
        )
        hessian = output.hessian
        is_matrix = len(hessian.shape) == 2
        return output._replace(
            gradient=free.columns(output.gradient),
            hessian=free.structured_block(hessian) if is_matrix else free.columns(dense(hessian)),
            sensitivities=free.columns(output.sensitivities),
        )


def as_chosen(compiled: CompiledProblem, options: Options) -> CompiledProblem | PartlyFixed:
    parameters = [_checked(parameter, options) for parameter in compiled.estimation.parameters]
    if not (options.bounds or options.fixed):
        return compiled
    return PartlyFixed(compiled, parameters, options.fixed)


def _checked(stated: Parameter, options: Options) -> Parameter:
    """The parameter with the chosen bounds, if they suit its scale and its prior."""
    name, scale = stated.id, options.scales.get(stated.id, stated.scale)
    lower, upper = options.bounds.get(name, (stated.lower, stated.upper))
    parameter = replace(stated, lower=lower, upper=upper)
    if scale != "lin" and (lower < 0 or upper <= 0):
        raise InputError(
            f"{name!r} cannot be on the {scale} scale: its bounds are not positive. Bounds are "
            "given on the linear scale, and `load(..., scales=)` chooses the estimation scale."
        )
    if scale != "lin" and options.fixed.get(name, 0) < 0:
        raise InputError(
            f"{name!r} is on the {scale} scale and cannot be fixed at {options.fixed[name]:g}. "
            "Give its value on the linear scale."
        )
    if name in options.bounds and options.priors and (prior := stated.objective_prior):
        old, new = Density.of(stated, prior), Density.of(parameter, prior)
        low, high = new.support
        if new.lower < min(low, old.lower) or new.upper > max(high, old.upper):
            raise InputError(
                f"The {prior.distribution} prior of {name!r} rules out the values that its new "
                "bounds would add. Change the prior in the parameter table, or use priors=False."
            )
    return parameter


def _substituted(estimation: EstimationProblem, numbers: Mapping[Expr, Expr]) -> EstimationProblem:
    def put(*formulas: Expr) -> list[Expr]:
        return substitute(formulas, numbers)

    experiments = [
        replace(
            experiment,
            periods=tuple(
                replace(p, changes=dict(zip(p.changes, put(*p.changes.values()), strict=True)))
                for p in experiment.periods
            ),
        )
        for experiment in estimation.experiments
    ]
    observables = [
        replace(one, formula=put(one.formula)[0], noise=put(one.noise)[0])
        for one in estimation.observables
    ]
    overrides = tuple(tuple(put(*values)) for values in estimation.measurements.override_sets)
    return replace(
        estimation,
        experiments=tuple(experiments),
        observables=tuple(observables),
        measurements=replace(estimation.measurements, override_sets=overrides),
    )


@dataclass(frozen=True)
class Simulator:
    """Compiled code with its tolerances. Its methods take linear values of the parameters, and
    raise SimulationError if the integration fails."""

    compiled: CompiledProblem | PartlyFixed
    settings: SolverSettings

    def predictions(self, theta: FloatArray) -> FloatArray:
        """Each measurement's observable in the first row, and its noise level in the second."""
        output = self.compiled.run(
            SensitivityMethod.VALUE, theta, theta, self.settings, predict=True
        )
        return output.predictions

    def sensitivities(self, theta: FloatArray, units: FloatArray) -> Output:
        """The predictions with their derivatives by theta / units."""
        return self.compiled.run(
            SensitivityMethod.FORWARD, theta, units, self.settings, predict=True
        )

    def of(self, estimation: EstimationProblem, columns: IntArray | None = None) -> "Simulator":
        """For a problem that is derived from this one, with the same tolerances."""
        return Simulator(CompiledProblem(estimation, columns), self.settings)

    def predictions_at(self, theta: FloatArray, rows: IntArray, times: FloatArray) -> FloatArray:
        """The `predictions` of the measurements `rows`, if they were taken at `times`.

        Generated code does not depend on times, so the cache mostly has it, if `rows` cover all
        experiments.
        """
        compiled = self.compiled
        if isinstance(compiled, PartlyFixed):
            theta, compiled = compiled.free.completed(theta), compiled.whole
        measurements = replace(compiled.estimation.measurements.take(rows), time=times)
        at_times = self.of(replace(compiled.estimation, measurements=measurements))
        return at_times.predictions(theta)
