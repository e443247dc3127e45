"""The public face of a loaded problem."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.engine.native import CompiledProblem
from sensifit.errors import InputError, SimulationError
from sensifit.importer import measurement_table, parameter_table
from sensifit.importer.source import ProblemSource
from sensifit.noise import Likelihood
from sensifit.objective import BaseObjective, Evaluation
from sensifit.objective.scales import Scales
from sensifit.problem.export import problem_html, table_files, updated_table, write_files
from sensifit.problem.fixing import as_chosen
from sensifit.problem.options import (
    Options,
    chosen_bounds,
    chosen_values,
    coarser_settings,
    solver_settings,
)
from sensifit.problem.points import ParameterSpace, PointLike
from sensifit.problem.posterior import NegativeLogPosterior
from sensifit.problem.priors import Density, Priors
from sensifit.problem.simulator import Simulator
from sensifit.problem.start_points import starts_from_quantiles
from sensifit.symbolic.estimation_problem import EstimationProblem, Prior, Scale

if TYPE_CHECKING:
    import pandas as pd


class Problem(BaseObjective):
    """An estimation problem with its compiled model. Made by `load`.

    `x` is always a 1-D array of the estimated parameters, in the order of the parameter table, on
    the estimation scale. A problem keeps no result between calls, may be used from several threads
    at once, and can be pickled.
    """

    def __init__(
        self, compiled: CompiledProblem, source: ProblemSource, petab_version: int, options: Options
    ) -> None:
        """`compiled` is the problem as its files state it."""
        self._as_stated = compiled
        self._compiled = as_chosen(compiled, options)
        self._petab_version = petab_version
        self._options = options
        #: The problem's files.
        self.source = source
        parameters = self.estimation.parameters
        self._scales = Scales(options.scales.get(p.id, p.scale) for p in parameters)
        densities = {
            i: Density.of(parameter, parameter.objective_prior)
            for i, parameter in enumerate(parameters)
            if options.priors and parameter.objective_prior
        }
        # The rest of the package reaches a problem through these three, `likelihood` and
        # `estimation`. They are no part of the stable interface.
        self.points = ParameterSpace(parameters, self._scales, options.fixed, source)
        self.simulator = Simulator(self._compiled, options.solver)
        self.priors = Priors(densities, self._scales)
        self._posterior = NegativeLogPosterior(self.simulator, self.points, self.priors)

    def __repr__(self) -> str:
        estimation = self.estimation
        return (
            f"<Problem: {len(self.points.ids)} parameters, {len(estimation.model.states)} states, "
            f"{len(estimation.experiments)} experiments, {self.n_measurements} measurements>"
        )

    def _repr_html_(self) -> str:
        return problem_html(repr(self).strip("<>"), self.estimation.parameters, self._options)

    @property
    def estimation(self) -> EstimationProblem:
        """The internal form. It is no part of the stable interface."""
        return self._compiled.estimation

    @property
    def likelihood(self) -> Likelihood:
        """The measurements with their distributions. It is no part of the stable interface."""
        return self._posterior.likelihood

    @property
    def parameter_ids(self) -> list[str]:  # type: ignore[override]
        return list(self.points.ids)

    @property
    def scales(self) -> tuple[Scale, ...]:
        return self._scales.names

    @property
    def nominal(self) -> FloatArray:
        """NaN where the problem gives no nominal value."""
        return self.from_linear([parameter.nominal for parameter in self.estimation.parameters])

    @property
    def lower(self) -> FloatArray:  # type: ignore[override]
        return self.points.lower.copy()

    @property
    def upper(self) -> FloatArray:  # type: ignore[override]
        return self.points.upper.copy()

    @property
    def unused_parameters(self) -> list[str]:
        """The estimated parameters on which no measurement depends."""
        used = self._compiled.used_parameters
        return [name for i, name in enumerate(self.parameter_ids) if i not in used]

    @property
    def n_measurements(self) -> int:
        return len(self.estimation.measurements.time)

    @property
    def options(self) -> dict[str, Any]:
        """Such that `load(problem.source, **problem.options)` gives the same problem."""
        return self._options.as_arguments()

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the files' contents and the options."""
        text = json.dumps([self.source.digest(), self.options], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def is_least_squares(self) -> bool:  # type: ignore[override]
        """Whether `residuals` exist: all noise is normal, and all priors normal or flat."""
        return self.likelihood.is_least_squares and self.priors.is_least_squares

    @property
    def may_have_kinks(self) -> bool:  # type: ignore[override]
        return not self.is_least_squares

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        return self._posterior.typical_sizes(x)

    def as_x(self, point: PointLike, name: str = "x") -> FloatArray:
        return self.points.one(point, name)

    def with_tolerances(self, *, rtol: float | None = None, atol: float | None = None) -> "Problem":
        """The same problem with other integration tolerances. Nothing is compiled again."""
        old = self._options.solver
        tolerances = (old.rtol if rtol is None else rtol, old.atol if atol is None else atol)
        return self._with(solver=solver_settings(*tolerances, old.max_steps, old.threads))

    def tightened(self, factor: float) -> "Problem":
        """With tolerances that are `factor` times tighter. No part of the stable interface."""
        return self._with(solver=self._options.solver.scaled(1 / factor))

    def with_default_atol(self) -> "Problem":
        """With an absolute tolerance that follows each state. No part of the stable interface."""
        return self._with(solver=replace(self._options.solver, atol=None))

    @cached_property
    def coarser(self) -> "Problem | None":  # type: ignore[override]
        """With tolerances that suit the first steps of a fit. No part of the stable interface."""
        solver = coarser_settings(self._options.solver)
        return self._with(solver=solver) if solver else None

    def with_fixed(self, values: Mapping[str, float]) -> "Problem":
        """The problem with these parameters held at linear values. Nothing is compiled again.

        They are no longer part of `x`, and their priors no longer part of the objective.
        """
        chosen = chosen_values(values, self._as_stated.estimation.parameters)
        return self._with(fixed={**self._options.fixed, **chosen})

    def with_bounds(self, bounds: Mapping[str, Sequence[float]]) -> "Problem":
        """The problem with other linear (lower, upper) bounds. Nothing is compiled again."""
        chosen = chosen_bounds(bounds, self.estimation.parameters)
        return self._with(bounds={**self._options.bounds, **chosen})

    def to_linear(self, x: PointLike) -> FloatArray:
        """The linear values of one point, or of one point per row."""
        array, is_linear = self.points.ordered(x, "x")
        return array if is_linear else self._scales.to_linear(array)

    def from_linear(self, values: PointLike) -> FloatArray:
        return self._scales.from_linear(self.points.ordered(values, "values")[0])

    def value(self, x: PointLike) -> float:
        """The negative log-likelihood plus negative log-priors; inf if the integration fails."""
        try:
            return self._posterior.value(self.points.one(x))
        except SimulationError:
            return np.inf

    def gradient(self, x: PointLike, method: str = "auto") -> FloatArray:
        """By "forward" or "adjoint" sensitivities; "auto" takes the faster for this problem.

        Raises SimulationError if the integration fails.
        """
        return self._posterior.gradient(self.points.one(x), method)

    def hessian(self, x: PointLike, method: str = "exact") -> FloatArray:
        """The Hessian or an approximation of it. Raises SimulationError if the integration fails.

        "forward_adjoint", "second_order_adjoint" and "second_order_forward" are exact, and "exact"
        is the fastest of them for this problem. The approximations are "finite_differences",
        "gauss_newton", "gauss_newton_sigma" and "fisher".
        """
        return np.asarray(self._posterior.evaluate(self.points.one(x), str(method)).hessian)

    def hessian_vector_product(self, x: PointLike, v: PointLike) -> FloatArray:
        """The exact H v, at a cost that does not grow with the number of parameters."""
        point = self.points.one(x)
        return self._posterior.hessian_vector_product(point, self.points.direction(v, point))

    def evaluate(self, x: PointLike, hessian: str | None = None) -> Evaluation:
        """The value, the gradient and, if one is named, a Hessian, from one pass.

        If the integration fails, the value is inf, the rest is NaN, and `failure` says why.
        """
        try:
            return self._posterior.evaluate(self.points.one(x), hessian)
        except SimulationError as error:
            return Evaluation.failed(str(error), len(self.points.ids), hessian)

    def residuals(self, x: PointLike) -> Evaluation:
        """The least-squares form, whose J^T J is the "gauss_newton_sigma" matrix."""
        if not self.is_least_squares:
            raise InputError(
                "This problem has no least-squares form: it has noise that is not normal, or a "
                "prior that is neither normal nor flat."
            )
        try:
            return self._posterior.residuals(self.points.one(x))
        except SimulationError as error:
            nan = np.full((self._posterior.n_residuals, len(self.points.ids)), np.nan)
            failed = Evaluation.failed(str(error), len(self.points.ids))
            return replace(failed, residuals=np.full(len(nan), np.nan), jacobian=nan)

    def simulate(self, x: PointLike) -> "pd.DataFrame":
        """The PEtab simulation table: the measurement rows, with `simulation` for `measurement`."""
        simulated = self._predictions(self.points.one(x))[0]
        table = measurement_table(self.source).drop(columns="simulation", errors="ignore")
        return table.assign(measurement=simulated).rename(columns={"measurement": "simulation"})

    def parameter_table(self, x: PointLike) -> "pd.DataFrame":
        """The PEtab parameter table with `x` as nominal values, and the bounds now in force."""
        values = self.to_linear(self.points.one(x))
        estimates = dict(zip(self.estimation.parameters, values, strict=True))
        stated = parameter_table(self.source)
        return updated_table(stated, estimates, self._options.fixed, self._petab_version)

    def export(
        self, x: PointLike, directory: str | PathLike[str], *, overwrite: bool = False
    ) -> list[Path]:
        """Writes the PEtab tables fitted_parameters.tsv and simulations.tsv. Gives their paths."""
        return write_files(
            directory, table_files(self.parameter_table(x), self.simulate(x)), overwrite
        )

    def chi2(self, x: PointLike) -> float:
        """The sum of squared residuals, each divided by its noise level."""
        residuals = self.weighted_residuals(x)
        return float(residuals @ residuals)

    def weighted_residuals(self, x: PointLike) -> FloatArray:
        """Each (simulated - measured) / noise level. No part of the stable interface."""
        point = self.points.one(x)
        observed, sigma = self._predictions(point)
        residuals = self.likelihood.residuals(self.likelihood.transform(observed), sigma)
        if not np.isfinite(residuals).all():
            self._posterior.value(point)  # raises the error that names the measurement
        return residuals

    def log_priors(self, x: PointLike) -> dict[str, float]:
        """The log-density of each prior, by id, whether or not the objective includes them.

        In PEtab v2 a parameter without a stated prior is uniform within its bounds. That constant
        is given here, but is no part of the objective.
        """
        densities = {}
        for i, parameter in enumerate(self.estimation.parameters):
            bounds = (parameter.lower, parameter.upper)
            is_flat = self._petab_version == 2 and 0 < bounds[1] - bounds[0] < np.inf
            flat = Prior("uniform", bounds, False, False) if is_flat else None
            if prior := parameter.objective_prior or flat:
                densities[i] = Density.of(parameter, prior)
        values = Priors(densities, self._scales).terms(self.to_linear(self.points.one(x))).values
        return {density.id: -float(values[i]) for i, density in densities.items()}

    def starts_from_quantiles(self, u: PointLike) -> FloatArray:
        """Maps numbers in (0, 1), a row per start, to points drawn from the initialisation priors.

        Without one, a parameter is uniform on its estimation scale within its bounds or, if these
        are infinite, normal about its nominal value.
        """
        quantiles = self.points.ordered(u, "u")[0]
        with_priors = self._options.priors
        return starts_from_quantiles(
            self.estimation.parameters, self._scales, quantiles, with_priors=with_priors
        )

    def _with(self, **changes: Any) -> "Problem":
        options = replace(self._options, **changes)
        return Problem(self._as_stated, self.source, self._petab_version, options)

    def _predictions(self, x: FloatArray) -> FloatArray:
        return self.simulator.predictions(self._scales.to_linear(x))
