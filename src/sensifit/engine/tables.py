"""Lays a plan out as the arrays of csrc/engine/tables.h."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sensifit.codegen.kernels import SecondOrderTerm
from sensifit.codegen.lu_pattern import LuPattern
from sensifit.codegen.source import Source
from sensifit.engine import columns
from sensifit.engine.columns import Range
from sensifit.engine.plan import PeriodPlan, Plan
from sensifit.engine.program import Call
from sensifit.noise import Likelihood
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr

Tables = dict[str, np.ndarray[Any, Any]]

_NO_SWITCH = -1
_REAL_TABLES = ("numbers", "knots", "term_weights", "spans")
_INTEGER_TABLES = (
    *("sizes", "indices", "kernels", "jacobian", "switches", "events", "calls", "changes", "laws"),
    *("argument_kinds", "stoichiometry", "term_indices", "periods"),
    *("lu_pivots", "lu_ranks", "lu_columns", "lu_of_jacobian"),
)


class _Rows:
    def __init__(self) -> None:
        self._tables: dict[str, list[Any]] = defaultdict(list)

    def add(self, table: str, rows: Iterable[Any]) -> Range:
        """Gives the range that the rows take up."""
        begin = len(self._tables[table])
        self._tables[table] += map(_flat, rows)
        return Range(begin, len(self._tables[table]))

    def arrays(self, names: Iterable[str], dtype: type) -> Tables:
        return {name: np.array(self._tables[name], dtype) for name in names}


def _flat(row: Any) -> Any:
    if not isinstance(row, tuple):
        return row
    return [number for cell in row for number in (cell if isinstance(cell, Range) else (cell,))]


def _from_columns(row_type: type[NamedTuple], dtype: type, **arrays: Any) -> np.ndarray[Any, Any]:
    return np.column_stack([arrays[name] for name in row_type._fields]).astype(dtype)


class _Calls:
    """Gives each distinct call, and each number among their arguments, one row."""

    def __init__(self, rows: _Rows, estimation: EstimationProblem) -> None:
        self._rows = rows
        self._sources = {parameter.symbol: i for i, parameter in enumerate(estimation.parameters)}
        self._known: dict[Call, int] = {}

    def index(self, call: Call) -> int:
        if call not in self._known:
            arguments = self._rows.add("indices", map(self._source, call.arguments))
            row = columns.CallRow(kernel=call.kernel, arguments=arguments)
            self._known[call] = self._rows.add("calls", [row]).begin
        return self._known[call]

    def _source(self, argument: Expr) -> int:
        if argument not in self._sources:
            self._sources[argument] = len(self._sources)
            self._rows.add("numbers", [argument.value])
        return self._sources[argument]


def first_order_tables(plan: Plan, source: Source, likelihood: Likelihood) -> Tables:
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

    order = np.concatenate([np.empty(0, np.int32), *(period.rows for period in plan.periods)])
    times = plan.estimation.measurements.time[order]
    return {
        **rows.arrays(_INTEGER_TABLES, np.int32),
        **rows.arrays(_REAL_TABLES, np.float64),
        "measurements": _from_columns(
            columns.MeasurementRow,
            np.int32,
            call=np.concatenate(measurement_calls),
            row=order,
            distribution=likelihood.codes[order],
        ),
        "data": _from_columns(
            columns.DatumRow,
            float,
            time=times,
            value=likelihood.data[order],
            lower=likelihood.lower[order],
            upper=likelihood.upper[order],
        ),
    }


def second_order_tables(
    kernel_terms: Sequence[Sequence[SecondOrderTerm]], source: Source
) -> Tables:
    rows = _Rows()
    for terms in kernel_terms:
        listed = (columns.SecondOrderTermRow(output=t.output, a=t.a, b=t.b) for t in terms)
        rows.add("kernel_terms", [rows.add("second_order", listed)])
    sizes = columns.SecondSizesRow(most_terms=max(map(len, kernel_terms)), n_work=source.n_work)
    rows.add("second_sizes", [sizes])
    return rows.arrays(("second_sizes", "kernel_terms", "second_order"), np.int32)


def _add_terms(rows: _Rows, weights: Mapping[int, float]) -> Range:
    rows.add("term_weights", weights.values())
    return rows.add("term_indices", weights)


def _add_model(rows: _Rows, plan: Plan) -> None:
    program = plan.program
    for kernel in program.kernels:
        inputs = (slot for slot in kernel.slots.values() if slot < program.first_switch)
        entries = (columns.JacobianEntryRow(output=e.output, slot=e.slot) for e in kernel.jacobian)
        kernel_row = columns.KernelRow(
            n_outputs=len(kernel.outputs),
            inputs=rows.add("indices", inputs),
            jacobian=rows.add("jacobian", entries),
        )
        rows.add("kernels", [kernel_row])
    rows.add("stoichiometry", [_add_terms(rows, row) for row in program.stoichiometry])
    rows.add("argument_kinds", program.argument_kinds)
    for switch in plan.switches:
        switch_row = columns.SwitchRow(
            timed=switch.timed,
            staircase=switch.staircase,
            knots=rows.add("knots", switch.knots),
            latch=_NO_SWITCH if switch.latch is None else switch.latch,
            guards=_NO_SWITCH if switch.guards is None else switch.guards,
        )
        rows.add("switches", [switch_row])
    for event, kernels in zip(plan.model.events, program.events, strict=True):
        event_row = columns.EventRow(
            initially_true=event.initially_true,
            persistent=event.persistent,
            values_from_trigger_time=event.values_from_trigger_time,
            targets=rows.add("indices", (program.slots[state] for state in event.assignments)),
            **kernels._asdict(),
        )
        rows.add("events", [event_row])


def _add_sizes(rows: _Rows, plan: Plan, source: Source) -> None:
    program, states = plan.program, plan.model.states
    observing = {call.kernel for period in plan.periods for call in period.calls}
    observed = {symbol for kernel in observing for symbol in program.kernels[kernel].slots}
    first_periods = (planned.period.index for planned in plan.periods if not planned.period.parent)
    sizes = columns.SizesRow(
        n_parameters=len(plan.estimation.parameters),
        n_states=len(states),
        n_switches=len(plan.switches),
        n_events=len(plan.model.events),
        n_kernels=len(program.kernels),
        n_periods=len(plan.periods),
        n_measurements=len(plan.estimation.measurements.time),
        n_knots=sum(len(switch.knots) for switch in plan.switches),
        first_constant=1 + len(states),
        first_argument=program.first_argument,
        first_switch=program.first_switch,
        first_tolerance=program.first_tolerance,
        first_hoisted=program.first_hoisted,
        n_slots=program.first_hoisted + source.n_hoisted,
        most_outputs=max(len(kernel.outputs) for kernel in program.kernels),
        most_entries=max(len(kernel.jacobian) for kernel in program.kernels),
        n_work=source.n_work,
        n_state_entries=len(plan.lu.of_jacobian),
        n_lu=len(plan.lu.columns),
        n_lu_operations=min(plan.lu.n_operations, 2**31 - 1),
        observed_states=rows.add("indices", (i for i, x in enumerate(states) if x in observed)),
        first_periods=rows.add("indices", first_periods),
    )
    rows.add("sizes", [sizes])


def _add_lu(rows: _Rows, lu: LuPattern) -> None:
    for row in lu.rows:
        lower, upper = (Range(part.start, part.stop) for part in (row.lower, row.upper))
        rows.add("lu_pivots", [columns.LuPivotRow(state=row.state, lower=lower, upper=upper)])
    rows.add("lu_columns", lu.columns)
    rows.add("lu_of_jacobian", lu.of_jacobian)
    rank = {row.state: k for k, row in enumerate(lu.rows)}
    rows.add("lu_ranks", (rank[state] for state in lu.columns))


def _add_period(
    rows: _Rows, calls: _Calls, plan: Plan, planned: PeriodPlan, first_row: int
) -> None:
    period, program = planned.period, plan.program
    changes = [
        columns.ChangeRow(slot=program.slots[target], call=calls.index(program.change(formula)))
        for target, formula in period.changes.items()
    ]
    laws = [
        columns.LawRow(state=law.state, terms=_add_terms(rows, law.weights)) for law in planned.laws
    ]
    row = columns.PeriodRow(
        children=rows.add("indices", (child.index for child in period.children)),
        changes=rows.add("changes", changes),
        parameters=rows.add("indices", planned.parameters),
        n_dynamic=planned.n_dynamic,
        switches=rows.add("indices", planned.switches),
        measurements=Range(first_row, first_row + len(planned.rows)),
        equilibrates=period.equilibrates,
        uses_time=planned.uses_time,
        resumes=period.resumes,
        frozen=rows.add("indices", sorted(program.slots[x] - 1 for x in planned.excused.frozen)),
        timers=rows.add("indices", sorted(program.slots[x] - 1 for x in planned.excused.timers)),
        laws=rows.add("laws", laws),
    )
    rows.add("periods", [row])
    rows.add("spans", [columns.SpanRow(start=period.start, end=period.end)])
