"""The rows of the engine's tables. Each class repeats the struct of the same name, without `Row`,
in csrc/engine/tables.h, which explains the columns."""

from typing import NamedTuple


class Range(NamedTuple):
    begin: int
    end: int


class SizesRow(NamedTuple):
    n_parameters: int
    n_states: int
    n_switches: int
    n_events: int
    n_kernels: int
    n_periods: int
    n_measurements: int
    n_knots: int
    first_constant: int
    first_argument: int
    first_switch: int
    first_tolerance: int
    first_hoisted: int
    n_slots: int
    most_outputs: int
    most_entries: int
    n_work: int
    n_state_entries: int
    n_lu: int
    n_lu_operations: int
    observed_states: Range
    first_periods: Range


class KernelRow(NamedTuple):
    n_outputs: int
    inputs: Range
    jacobian: Range


class JacobianEntryRow(NamedTuple):
    output: int
    slot: int


class SecondOrderTermRow(NamedTuple):
    output: int
    a: int
    b: int


class SwitchRow(NamedTuple):
    timed: bool
    staircase: bool
    knots: Range
    latch: int
    guards: int


class EventRow(NamedTuple):
    initially_true: bool
    persistent: bool
    values_from_trigger_time: bool
    delay: int
    priority: int
    values: int
    assignments: int
    targets: Range


class CallRow(NamedTuple):
    kernel: int
    arguments: Range


class ChangeRow(NamedTuple):
    slot: int
    call: int


class LawRow(NamedTuple):
    state: int
    terms: Range


class PeriodRow(NamedTuple):
    children: Range
    changes: Range
    parameters: Range
    n_dynamic: int
    switches: Range
    measurements: Range
    equilibrates: bool
    uses_time: bool
    resumes: bool
    frozen: Range
    timers: Range
    laws: Range


class SpanRow(NamedTuple):
    start: float
    end: float


class MeasurementRow(NamedTuple):
    call: int
    row: int
    distribution: int


class DatumRow(NamedTuple):
    time: float
    value: float
    lower: float
    upper: float


class LuPivotRow(NamedTuple):
    state: int
    lower: Range
    upper: Range


class SecondSizesRow(NamedTuple):
    most_terms: int
    n_work: int
