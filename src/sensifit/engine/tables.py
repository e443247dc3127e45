"""Lays a plan out as the arrays of csrc/engine/tables.h, whose structs explain each column."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sensifit.codegen.kernels import Curvature
from sensifit.codegen.lu_pattern import LuPattern
from sensifit.codegen.source import Source
from sensifit.engine.data import laplace_rows, transformed_data
from sensifit.engine.plan import PeriodPlan, Plan
from sensifit.engine.program import Call
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr

Tables = dict[str, np.ndarray[Any, Any]]

_REAL_TABLES = ("numbers", "law_weights", "spans")
_INTEGER_TABLES = (
    *("sizes", "indices", "kernels", "slopes", "switches", "events", "calls", "changes", "laws"),
    *("law_states", "periods", "first_periods", "lu_rows", "lu_columns", "lu_of_jacobian"),
    *("lu_update_ranges", "lu_updates"),
)


class _Rows:
    def __init__(self) -> None:
        self._tables: dict[str, list[Any]] = defaultdict(list)

    def add(self, table: str, rows: Iterable[Any]) -> tuple[int, int]:
        """Gives the range that the rows take up."""
        rows = list(rows)
        self._tables[table] += rows
        return len(self._tables[table]) - len(rows), len(self._tables[table])

    def arrays(self, names: Iterable[str], dtype: type) -> Tables:
        return {name: np.array(self._tables[name], dtype) for name in names}


class _Calls:
    """Gives each distinct call, and each number among their arguments, one row."""

    def __init__(self, rows: _Rows, estimation: EstimationProblem) -> None:
        self._rows = rows
        self._sources = {parameter.symbol: i for i, parameter in enumerate(estimation.parameters)}
        self._known: dict[Call, int] = {}

    def index(self, call: Call) -> int:
        if call not in self._known:
            arguments = self._rows.add("indices", map(self._source, call.arguments))
            self._known[call] = self._rows.add("calls", [(call.kernel, *arguments)])[0]
        return self._known[call]

    def _source(self, argument: Expr) -> int:
        if argument not in self._sources:
            self._sources[argument] = len(self._sources)
            self._rows.add("numbers", [argument.value])
        return self._sources[argument]


def first_order_tables(plan: Plan, source: Source) -> Tables:
    rows = _Rows()
    _add_model(rows, plan)
    _add_sizes(rows, plan, source)
    _add_lu(rows, plan.lu)
    calls = _Calls(rows, plan.estimation)
    n_earlier, measurement_calls = 0, [np.empty(0, np.int32)]
    for period in plan.periods:
        _add_period(rows, calls, plan, period, n_earlier)
        n_earlier += len(period.rows)
        indices = np.array([calls.index(call) for call in period.calls], np.int32)
        measurement_calls.append(indices[period.row_calls])
    roots = rows.add("indices", (p.period.index for p in plan.periods if not p.period.parent))
    rows.add("first_periods", [roots])

    table = plan.estimation.measurements
    order = np.concatenate([np.empty(0, np.int32), *(period.rows for period in plan.periods)])
    is_laplace = laplace_rows(plan.estimation)[order].astype(np.int32)
    return {
        **rows.arrays(_INTEGER_TABLES, np.int32),
        **rows.arrays(_REAL_TABLES, np.float64),
        "measurements": np.column_stack([np.concatenate(measurement_calls), order, is_laplace]),
        "data": np.column_stack([table.time[order], transformed_data(plan.estimation)[order]]),
    }


def second_order_tables(curvatures: Sequence[Sequence[Curvature]], source: Source) -> Tables:
    rows = _Rows()
    for terms in curvatures:
        span = rows.add("curvatures", ((term.output, term.a, term.b) for term in terms))
        rows.add("kernel_curvatures", [span])
    rows.add("second_sizes", [(max(map(len, curvatures)), source.n_work)])
    return rows.arrays(("second_sizes", "kernel_curvatures", "curvatures"), np.int32)


def _add_model(rows: _Rows, plan: Plan) -> None:
    program = plan.program
    for kernel in program.kernels:
        inputs = rows.add("indices", (s for s in kernel.slots.values() if s < program.first_switch))
        slopes = rows.add("slopes", ((slope.output, slope.slot) for slope in kernel.slopes))
        rows.add("kernels", [(len(kernel.outputs), *inputs, *slopes)])
    rows.add("switches", ((switch.timed, switch.staircase) for switch in plan.switches))
    for event, kernels in zip(plan.model.events, program.events, strict=True):
        flags = (event.initially_true, event.persistent, event.values_from_trigger_time)
        targets = rows.add("indices", (program.slots[state] for state in event.assignments))
        rows.add("events", [(*flags, *kernels, *targets)])


def _add_sizes(rows: _Rows, plan: Plan, source: Source) -> None:
    program, states = plan.program, plan.model.states
    observing = {call.kernel for period in plan.periods for call in period.calls}
    observed = {symbol for kernel in observing for symbol in program.kernels[kernel].slots}
    sizes = (
        *(len(plan.estimation.parameters), len(states), len(plan.switches), len(plan.model.events)),
        *(1 + len(states), program.first_argument, program.first_switch, program.first_hoisted),
        program.first_hoisted + source.n_hoisted,
        max(len(kernel.outputs) for kernel in program.kernels),
        max(len(kernel.slopes) for kernel in program.kernels),
        *(source.n_work, len(plan.lu.of_jacobian), len(plan.lu.columns)),
        *rows.add("indices", (i for i, state in enumerate(states) if state in observed)),
    )
    rows.add("sizes", [sizes])


def _add_lu(rows: _Rows, lu: LuPattern) -> None:
    for row in lu.rows:
        ranges = (row.lower.start, row.lower.stop, row.upper.start, row.upper.stop)
        rows.add("lu_rows", [(row.state, *ranges)])
    rows.add("lu_columns", lu.columns)
    rows.add("lu_of_jacobian", lu.of_jacobian)
    rows.add("lu_update_ranges", (rows.add("lu_updates", updates) for updates in lu.updates))


def _add_period(
    rows: _Rows, calls: _Calls, plan: Plan, planned: PeriodPlan, first_row: int
) -> None:
    period, program = planned.period, plan.program
    changes = [
        (program.slots[k], calls.index(program.change(v))) for k, v in period.changes.items()
    ]
    laws = []
    for law in planned.laws:
        rows.add("law_weights", law.weights.values())
        laws.append((law.state, *rows.add("law_states", law.weights)))
    row = (
        *rows.add("indices", (child.index for child in period.children)),
        *rows.add("changes", changes),
        *rows.add("indices", planned.parameters),
        planned.n_dynamic,
        *rows.add("indices", planned.switches),
        *(first_row, first_row + len(planned.rows)),
        *(period.settles, planned.rates_use_time, period.resumes),
        *rows.add("laws", laws),
    )
    rows.add("periods", [row])
    rows.add("spans", [(period.start, period.end)])
