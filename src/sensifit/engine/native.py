"""An estimation problem, compiled and ready to be evaluated."""

import threading
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.codegen.cache import load_model_code
from sensifit.codegen.source import first_order_source, second_order_source
from sensifit.engine import _baseline
from sensifit.engine.costs import estimate_costs
from sensifit.engine.data import likelihood_constant
from sensifit.engine.failures import PeriodNote, Report, describe_failure
from sensifit.engine.plan import make_plan
from sensifit.engine.request import Approximation, Method, Outcome, SolverSettings
from sensifit.engine.shares import Shares, Skipped, in_threads
from sensifit.engine.tables import first_order_tables, second_order_tables
from sensifit.errors import SimulationError
from sensifit.symbolic.estimation_problem import EstimationProblem

_extension: Any = import_module("sensifit.engine._avx2") if _baseline.cpu_has_avx2() else _baseline


class Output(NamedTuple):
    """Derivatives are by parameter / unit. Arrays that were not asked for are empty."""

    value: float
    gradient: FloatArray
    #: The Hessian, its approximation, or its product with the direction.
    hessian: FloatArray
    #: Each measurement's observable in the first row, and its noise level in the second.
    predictions: FloatArray
    #: The gradients of the transformed observables, and of the noise levels.
    prediction_slopes: FloatArray
    n_steps: int


_NOTHING = np.empty(0)


class CompiledProblem:
    """It pickles as its tables and C source, and compiles again where it is unpickled."""

    def __init__(self, estimation: EstimationProblem, columns: IntArray | None = None) -> None:
        """`columns` places each parameter in `Output.prediction_slopes`; by default in order."""
        plan = make_plan(estimation)
        self.estimation = estimation
        self.used_parameters = plan.used
        #: The estimated time of each method, for choosing between them.
        self.costs = estimate_costs(plan)
        self._kernels = plan.program.kernels
        self._source = first_order_source(self._kernels, plan.lu, plan.program.first_hoisted)
        self._tables = first_order_tables(plan, self._source)
        self._constant = likelihood_constant(estimation)
        self._shares = Shares(plan.periods)
        self._notes = [
            PeriodNote(p.period.label, p.period.end if p.period.settles else None)
            for p in plan.periods
        ]
        # An integration to rest must go on until the sensitivities rest too. Adjoint methods have
        # none to watch, so they carry one along a direction that is orthogonal to nothing.
        n = len(estimation.parameters)
        settles = any(p.period.settles for p in plan.periods)
        self._probes = np.sin(np.arange(1.0, n + 1) ** 2)[None, :] if settles else np.empty((0, n))
        self._columns = np.arange(n, dtype=np.int32) if columns is None else columns
        self._n_columns = int(self._columns.max(initial=-1)) + 1
        self._open()

    def __getstate__(self) -> dict[str, Any]:
        local = ("_native", "_lock", "_has_second_order")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

    def run(
        self,
        method: Method,
        parameters: FloatArray,
        units: FloatArray,
        settings: SolverSettings,
        *,
        approximation: Approximation = Approximation.NONE,
        direction: FloatArray | None = None,
        predict: bool = False,
    ) -> Output:
        """The negative log-likelihood at linear `parameters`. Raises SimulationError if it fails.

        With `predict`, a likelihood that is not finite is no failure.
        """
        n, n_measurements = len(self.estimation.parameters), len(self.estimation.measurements.time)
        if parameters.shape != (n,) or units.shape != (n,):
            raise ValueError("the engine would read beyond the parameters")
        directions = self._probes if method is Method.ADJOINT else None
        hessian_shape: tuple[int, ...] = (n, n) if approximation or method.is_second_order else ()
        if method is Method.HESSIAN_VECTOR:
            directions, hessian_shape = (
                np.vstack([np.asarray(direction, float), self._probes]),
                (n,),
            )
        if method.is_second_order:
            self._add_second_order()
        atol = settings.atol or 1e-4 * settings.rtol
        # Threads share these two, in which each measurement has its own entries.
        predictions = np.zeros((2, n_measurements)) if predict else _NOTHING
        slopes = np.zeros((2, n_measurements, self._n_columns)) if predict and method else _NOTHING

        def evaluate(skipped: Skipped) -> Output:
            gradient = np.zeros(n) if method else _NOTHING
            hessian = np.zeros(hessian_shape) if hessian_shape else _NOTHING
            arrays = (gradient, hessian, predictions, slopes)
            report = Report._make(
                self._native.evaluate(
                    *(method, approximation, settings.rtol, atol, settings.max_steps),
                    *(settings.trajectory_bytes, parameters, units, directions, self._columns),
                    *(skipped, *[None if array is _NOTHING else array for array in arrays]),
                )
            )
            if report.outcome != Outcome.SUCCEEDED:
                raise SimulationError(
                    describe_failure(report, self.estimation, self._notes, settings)
                )
            return Output(report.value, *arrays, report.n_steps)

        first, *others = in_threads(evaluate, self._shares.deal(settings.threads))
        value, gradient, hessian, _, _, n_steps = first
        for other in others:
            value, n_steps = value + other.value, n_steps + other.n_steps
            gradient, hessian = gradient + other.gradient, hessian + other.hessian
        return Output(value + self._constant, gradient, hessian, predictions, slopes, n_steps)

    def _open(self) -> None:
        self._native = _extension.Engine(load_model_code(self._source.text), self._tables)
        self._lock = threading.Lock()
        self._has_second_order = False

    def _add_second_order(self) -> None:
        with self._lock:
            if not self._has_second_order:
                curvatures = [kernel.curvatures() for kernel in self._kernels]
                source = second_order_source(self._kernels, curvatures)
                tables = second_order_tables(curvatures, source)
                self._native.add_second_order(load_model_code(source.text), tables)
                self._has_second_order = True
