"""An estimation problem, compiled and ready to be evaluated."""

import threading
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from sensifit.arrays import FloatArray, IntArray
from sensifit.codegen.cache import load_model_code
from sensifit.codegen.source import first_order_source, second_order_source
from sensifit.engine import _baseline
from sensifit.engine.blocks import arrow_layout
from sensifit.engine.costs import N_PROBES, estimate_costs, probes_pay
from sensifit.engine.failures import PeriodNote, Report, describe_failure, switched_by
from sensifit.engine.plan import make_plan
from sensifit.engine.request import (
    Approximation,
    EngineStatus,
    PartRunner,
    SensitivityMethod,
    SolverSettings,
)
from sensifit.engine.tables import first_order_tables, second_order_tables
from sensifit.engine.threads import (
    Skipped,
    SparseSums,
    Sums,
    ThreadPartition,
    in_threads,
    sum_of_parts,
    without_zeros,
)
from sensifit.errors import SimulationError
from sensifit.matrices import ArrowMatrix, Matrix
from sensifit.noise import Likelihood
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.time_limits import current_time_limit

_extension: Any = import_module("sensifit.engine._avx2") if _baseline.cpu_has_avx2() else _baseline


class Output(NamedTuple):
    """Derivatives are by parameter / unit. Arrays that were not asked for are empty."""

    value: float
    gradient: FloatArray
    #: The Hessian, its approximation, or its product with the direction.
    hessian: Matrix
    #: Each measurement's observable in the first row, and its noise level in the second.
    predictions: FloatArray
    #: The gradients of the transformed observables, and of the noise levels.
    sensitivities: FloatArray
    n_steps: int


class _EngineCall(NamedTuple):
    method: SensitivityMethod
    approximation: Approximation
    predict: bool
    settings: SolverSettings
    parameters: FloatArray
    units: FloatArray
    directions: FloatArray


_NOTHING = np.empty(0)
# Beyond this, a sensitivity for each pair of parameters may take too much memory.
_MOST_PARAMETERS_IN_PAIRS = 80
# With these, the noise and the truncation of a central difference are both near 1e-6.
_DIFFERENCE_RTOL, _DIFFERENCE_STEP = 1e-10, 2e-4


class _ThinLayerError(Exception):
    """Second derivatives cannot be integrated: see csrc/engine/thin_layers.h."""


class CompiledProblem:
    """It pickles as its tables and C source, and compiles again where it is unpickled."""

    def __init__(self, estimation: EstimationProblem, columns: IntArray | None = None) -> None:
        """`columns` places each parameter in `Output.sensitivities`; by default in order."""
        plan = make_plan(estimation)
        self.estimation = estimation
        self.used_parameters = plan.used
        #: The estimated time of each method, for choosing between them.
        self.costs = estimate_costs(plan)
        self._kernels = plan.program.kernels
        self._source = first_order_source(self._kernels, plan.lu, plan.program.first_hoisted)
        likelihood = Likelihood(estimation)
        self._tables = first_order_tables(plan, self._source, likelihood)
        self._constant = likelihood.constant
        self._partition = ThreadPartition(plan.periods, self.costs[SensitivityMethod.FORWARD])
        self._switched = [switched_by(switch) for switch in plan.switches]
        self._notes = [
            PeriodNote(p.period.label, p.period.end if p.period.equilibrates else None)
            for p in plan.periods
        ]
        # An equilibration must go on until the sensitivities are steady too. Adjoint methods have
        # none to watch, so they carry some along directions that are orthogonal to nothing. Those
        # also make the forward steps fit for the discrete adjoint.
        n = len(estimation.parameters)
        equilibrates = any(p.period.equilibrates for p in plan.periods)
        probes = np.sin(np.arange(1.0, N_PROBES * n + 1) ** 2).reshape(N_PROBES, n)
        self._probes = probes[: N_PROBES if equilibrates or probes_pay(plan) else 0]
        self._steady_probe = probes[: 1 if equilibrates else 0]
        self._in_order = np.arange(n, dtype=np.int32)
        self._columns = self._in_order if columns is None else columns
        #: That of its Hessians, if they have the shape of an arrow.
        self.layout = arrow_layout(n, [planned.parameters for planned in plan.periods])
        self._open()

    def __getstate__(self) -> dict[str, Any]:
        local = ("_native", "_lock", "_has_second_order")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._open()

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
        """The negative log-likelihood at linear `parameters`. Raises SimulationError if it fails.

        With `predict`, a likelihood that is not finite is no failure, and no matrix can be had.
        """
        directions = self._probes if method is SensitivityMethod.ADJOINT else _NOTHING
        if method is SensitivityMethod.HESSIAN_VECTOR:
            directions = np.vstack([np.asarray(direction, float), self._steady_probe])
        call = _EngineCall(method, approximation, predict, settings, parameters, units, directions)
        try:
            if settings.cluster and self._partition.n_cluster_parts > 1:
                sums = self._on_cluster(call, settings.cluster)
            else:
                sums = self._in_threads(call, self._partition.deal(settings.threads))
        except _ThinLayerError:
            forward = SensitivityMethod.SECOND_ORDER_FORWARD
            if method is not forward and len(parameters) <= _MOST_PARAMETERS_IN_PAIRS:
                output = self.run(forward, parameters, units, settings)
            else:
                output = self._by_differences(parameters, units, settings)
            is_product = method is SensitivityMethod.HESSIAN_VECTOR
            return (
                output._replace(hessian=output.hessian.dot(directions[0])) if is_product else output
            )
        value, n_steps, (gradient, hessian, predictions, sensitivities) = sums
        layout = self.layout
        matrix = ArrowMatrix.from_rows(layout, hessian) if layout and hessian.ndim == 2 else hessian
        # The forward steps know nothing of a parameter that acts only to second order.
        if method is SensitivityMethod.FORWARD_ADJOINT and matrix.diagonal()[gradient == 0].any():
            return self.run(SensitivityMethod.SECOND_ORDER_ADJOINT, parameters, units, settings)
        return Output(value + self._constant, gradient, matrix, predictions, sensitivities, n_steps)

    def _on_cluster(self, call: _EngineCall, cluster: PartRunner) -> Sums:
        call = call._replace(settings=replace(call.settings, cluster=None))
        tasks = [(call, part) for part in range(self._partition.n_cluster_parts)]
        poll = current_time_limit().check
        return sum_of_parts(cluster.map(CompiledProblem._part, self, tasks, poll))

    def _part(self, task: tuple[_EngineCall, int]) -> SparseSums:
        """Runs on a cluster's worker."""
        call, number = task
        skipped = self._partition.deal(self._partition.n_cluster_parts)[number]
        return without_zeros(self._in_threads(call, [skipped]))

    def _in_threads(self, call: _EngineCall, parts: list[Skipped]) -> Sums:
        method, approximation, predict, settings, parameters, units, directions = call
        n, n_measurements = len(self.estimation.parameters), len(self.estimation.measurements.time)
        layout = None if predict else self.layout
        columns = layout.columns if layout else self._columns if predict else self._in_order
        n_columns = int(columns.max(initial=-1)) + 1
        has_matrix = approximation or method.is_second_order
        hessian_shape: tuple[int, ...] = (n, n_columns) if has_matrix else ()
        if method is SensitivityMethod.HESSIAN_VECTOR:
            hessian_shape = (n,)
        if method.is_second_order:
            self._add_second_order()
        atol = settings.atol or 0.0
        # Threads share these. Each measurement has its own entries in the first two.
        predictions = np.zeros((2, n_measurements)) if predict else _NOTHING
        shape = (2, n_measurements, n_columns)
        sensitivities = np.zeros(shape) if predict and method else _NOTHING
        cancelled, poll = np.zeros(1, bool), current_time_limit().check

        def evaluate(skipped: Skipped) -> Sums:
            gradient = np.zeros(n) if method else _NOTHING
            hessian = np.zeros(hessian_shape) if hessian_shape else _NOTHING
            results = (gradient, hessian, predictions, sensitivities)
            report = Report._make(
                self._native.evaluate(
                    *(method, approximation, settings.rtol, atol, settings.max_steps),
                    *(settings.trajectory_bytes, len(directions), n_columns, predict, poll),
                    *(parameters, units, directions, columns, skipped, cancelled, *results),
                )
            )
            # Second-order lanes may bring the steps to a halt before the layer is recognised.
            has_halted = method is SensitivityMethod.SECOND_ORDER_FORWARD and report.status in (
                EngineStatus.STEP_SIZE,
                EngineStatus.STEP_COUNT,
            )
            if report.status == EngineStatus.THIN_LAYER or has_halted:
                raise _ThinLayerError
            if report.status == EngineStatus.MEMORY:
                raise MemoryError(
                    "The simulation ran out of memory. For a large model, use an adjoint method."
                )
            # An interrupted thread leaves it to the one that failed to say why.
            if report.status not in (EngineStatus.SUCCEEDED, EngineStatus.INTERRUPTED):
                raise SimulationError(
                    describe_failure(report, self.estimation, self._notes, self._switched, settings)
                )
            return Sums(report.value, report.n_steps, results)

        first, *others = in_threads(evaluate, parts, cancelled)
        value, n_steps, (gradient, hessian, *_) = first
        for other in others:
            value, n_steps = value + other.value, n_steps + other.n_steps
            gradient += other.arrays[0]
            hessian += other.arrays[1]
        return Sums(value, n_steps, first.arrays)

    def _by_differences(
        self, parameters: FloatArray, units: FloatArray, settings: SolverSettings
    ) -> Output:
        """The Hessian from central differences of the gradient."""
        tight = settings.scaled(min(1.0, _DIFFERENCE_RTOL / settings.rtol))

        def first_order(point: FloatArray) -> Output:
            return self.run(SensitivityMethod.FORWARD, point, units, tight)

        # In units. No step changes a parameter's sign.
        steps, rows = np.full(len(units), _DIFFERENCE_STEP), np.zeros((len(units), len(units)))
        for i in np.flatnonzero(units):
            steps[i] *= abs(parameters[i] / units[i]) or 1.0
            shift = np.where(np.arange(len(units)) == i, steps * units, 0)
            above, below = first_order(parameters + shift), first_order(parameters - shift)
            rows[i] = (above.gradient - below.gradient) / (2 * steps[i])
        # Of an entry's two estimates, the one with the longer step has less noise.
        weights = steps[:, None] ** 2
        hessian = (weights * rows + (weights * rows).T) / (weights + weights.T)
        return first_order(parameters)._replace(hessian=hessian)

    def _open(self) -> None:
        self._native = _extension.Engine(load_model_code(self._source.text), self._tables)
        self._lock = threading.Lock()
        self._has_second_order = False

    def _add_second_order(self) -> None:
        with self._lock:
            if not self._has_second_order:
                second_order = [kernel.second_order() for kernel in self._kernels]
                source = second_order_source(self._kernels, second_order)
                tables = second_order_tables(second_order, source)
                self._native.add_second_order(load_model_code(source.text), tables)
                self._has_second_order = True
