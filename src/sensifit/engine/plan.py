"""Everything that is worked out about an estimation problem before any number is integrated."""

from collections import ChainMap
from collections.abc import Sequence, Set
from dataclasses import dataclass, replace

import numpy as np

from sensifit.arrays import IntArray
from sensifit.codegen.lu_pattern import LuPattern, lu_pattern
from sensifit.engine.conservation import ConservationLaw, LawFinder
from sensifit.engine.directions import trace_directions
from sensifit.engine.equilibration import ExcusedStates, excused_states
from sensifit.engine.influence import InfluenceAnalysis
from sensifit.engine.program import Call, Program
from sensifit.engine.rewriting import Rewriter
from sensifit.engine.schedule import SharedPeriod, plan_schedule
from sensifit.symbolic.estimation_problem import EstimationProblem
from sensifit.symbolic.graph import Expr
from sensifit.symbolic.model import Model
from sensifit.symbolic.sliding import with_sliding
from sensifit.symbolic.switches import Switch, with_switches


@dataclass(frozen=True)
class PeriodPlan:
    period: SharedPeriod
    #: The parameters that matter in it. The first `n_dynamic` move the states.
    parameters: list[int]
    n_dynamic: int
    #: The switches that matter in it.
    switches: list[int]
    uses_time: bool
    excused: ExcusedStates
    laws: list[ConservationLaw]
    #: Its measurements in order of time, and the index of each one's call in `calls`.
    rows: IntArray
    row_calls: IntArray
    calls: list[Call]


@dataclass(frozen=True)
class Plan:
    estimation: EstimationProblem
    #: With switches, with only the constants that periods carry, and with at least one state.
    model: Model
    switches: tuple[Switch, ...]
    program: Program
    lu: LuPattern
    periods: list[PeriodPlan]
    #: The parameters on which some measurement depends.
    used: frozenset[int]


def make_plan(estimation: EstimationProblem) -> Plan:
    estimation = estimation if estimation.model.states else _with_idle_state(estimation)
    rewriter = Rewriter(estimation)
    model, written_switches = with_switches(estimation.model, rewriter.numbers)
    analyse = InfluenceAnalysis(model, written_switches)
    schedule = plan_schedule(estimation, analyse.symbols)
    model = replace(model, constants=schedule.constants)
    index_of = {parameter.symbol: i for i, parameter in enumerate(estimation.parameters)}
    traced = trace_directions(model, list(index_of), schedule, analyse)

    sliding_rhs, switches = with_sliding(model, written_switches)
    program = Program(
        replace(model, rhs=tuple(sliding_rhs)),
        switches,
        estimation.observables,
        dict.fromkeys(f for period in schedule.periods for f in period.changes.values()),
        {symbol for directions in traced for symbol in directions.dependence},
        rewriter,
        equilibrates=any(period.equilibrates for period in schedule.periods),
    )
    n_states = len(model.states)
    pattern = [
        (e.output, e.slot - 1) for e in program.kernels[0].jacobian if 0 < e.slot <= n_states
    ]
    measured = [_measurement_calls(estimation, program, period) for period in schedule.periods]
    observed = [_observed_symbols(program, calls) for _, _, calls in measured]
    excused = excused_states(model.states, schedule.periods, traced, observed, analyse)

    periods, used, laws = [], set[int](), LawFinder(model)
    for i, (period, directions) in enumerate(zip(schedule.periods, traced, strict=True)):
        rows, row_calls, calls = measured[i]
        given = {index_of[a] for call in calls for a in call.arguments if not a.is_number}
        others = (directions.carried | given) - directions.dynamic
        used.update(given, *(directions.dependence.get(symbol, ()) for symbol in observed[i]))
        by_newton = period.equilibrates and not directions.influence.uses_time
        periods.append(
            PeriodPlan(
                period=period,
                parameters=sorted(directions.dynamic) + sorted(others),
                n_dynamic=len(directions.dynamic),
                switches=_switches_among(switches, directions.influence.symbols),
                uses_time=directions.influence.uses_time,
                excused=excused[i],
                laws=laws(directions.influence.dormant | excused[i].frozen, directions.numbers)
                if by_newton
                else [],
                rows=rows,
                row_calls=row_calls,
                calls=calls,
            )
        )
    lu = lu_pattern(n_states, pattern)
    return Plan(estimation, model, tuple(switches), program, lu, periods, frozenset(used))


def _with_idle_state(estimation: EstimationProblem) -> EstimationProblem:
    """CVODES cannot integrate nothing, and switches in time still have to be found."""
    graph = estimation.model.graph
    idle = graph.symbol("idle", varies=True)
    experiments = []
    for experiment in estimation.experiments:
        first, *later = experiment.periods
        first = replace(first, changes={**first.changes, idle: graph.zero})
        experiments.append(replace(experiment, periods=(first, *later)))
    model = replace(estimation.model, states=(idle,), rhs=(graph.zero,))
    return replace(estimation, model=model, experiments=tuple(experiments))


def _switches_among(switches: Sequence[Switch], symbols: Set[Expr]) -> list[int]:
    """With their guards."""
    return [
        k
        for k, switch in enumerate(switches)
        if (switch if switch.guards is None else switches[switch.guards]).symbol in symbols
    ]


def _observed_symbols(program: Program, calls: list[Call]) -> set[Expr]:
    return set().union(*(program.kernels[k].slots for k in {call.kernel for call in calls}))


def _measurement_calls(
    estimation: EstimationProblem, program: Program, period: SharedPeriod
) -> tuple[IntArray, IntArray, list[Call]]:
    table = estimation.measurements
    n_sets = len(table.override_sets)
    calls: list[Call] = []
    all_rows, all_calls = [np.empty(0, np.int32)], [np.empty(0, np.int32)]
    for batch in period.batches:
        kinds = table.observable[batch.rows].astype(np.int64) * n_sets + table.overrides[batch.rows]
        distinct, which = np.unique(kinds, return_inverse=True)
        all_rows.append(batch.rows)
        all_calls.append((len(calls) + which).astype(np.int32))
        for observable, overrides in (divmod(int(kind), n_sets) for kind in distinct):
            placeholders = estimation.observables[observable].placeholders
            values: dict[Expr, Expr] = dict(
                zip(placeholders, table.override_sets[overrides], strict=True)
            )
            calls.append(program.observation(observable, ChainMap(values, batch.readout)))
    rows = np.concatenate(all_rows)
    order = np.argsort(table.time[rows], kind="stable")
    return rows[order], np.concatenate(all_calls)[order], calls
