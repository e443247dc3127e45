"""Rough times of the methods, from a problem's sizes alone, so that a choice is repeatable.

The coefficients are in microseconds, and were matched to the published benchmark problems. Only the
ratios between methods are used.
"""

from typing import NamedTuple

import numpy as np

from sensifit.engine.plan import PeriodPlan, Plan
from sensifit.engine.request import SensitivityMethod

#: The sensitivities that the discrete adjoint carries. With the states, they fill a group of lanes.
N_PROBES = 3
_FORWARD_STEPS = 300
# Large models have more time scales, each of which takes steps to resolve.
_STEPS_PER_STATE = 3
# The continuous adjoint starts afresh, at first order, at every measurement time.
_STEPS_PER_RESTART = 60
# The discrete adjoint is far more accurate, which is worth this much more time.
_WORTH_OF_ACCURACY = 1.3
# The integrator holds nine copies of a block, which beyond this size outgrow the fast caches.
_CACHED_ENTRIES = 2000
# Newton's method on a steady state's derivatives costs a lane as much as this many steps.
_STEPS_PER_STEADY_STATE = 30


class _StepCosts(NamedTuple):
    #: With a Jacobian and factors that are kept for several steps, and with new ones.
    states: float
    linearised: float
    backward: float
    lane: float
    n_entries: int


def _step_costs(plan: Plan) -> _StepCosts:
    n_states, n_entries = len(plan.model.states), len(plan.program.kernels[0].jacobian)
    factor, solve = 0.0013 * plan.lu.n_operations, 0.001 * len(plan.lu.columns)
    return _StepCosts(
        states=0.5 + 0.02 * n_states + 2 * solve + 0.15 * factor,
        linearised=0.7 + 0.02 * n_states + 0.002 * n_entries + 2 * solve + 1.25 * factor,
        backward=0.3 + 0.01 * n_states + 0.003 * n_entries + solve + factor,
        lane=0.005 * n_states + 0.0003 * len(plan.lu.columns),
        n_entries=n_entries,
    )


def _adjoint_costs(plan: Plan) -> tuple[float, float]:
    """Of the continuous adjoint and of the discrete one."""
    step, continuous, discrete = _step_costs(plan), 1.0, 1.0
    for period in plan.periods:
        forward, backward = _steps(plan, period)
        continuous += forward * step.states + backward * (step.backward + 0.6)
        discrete += forward * (step.linearised + (1 + N_PROBES) * step.lane + step.backward)
    return continuous, discrete


def probes_pay(plan: Plan) -> bool:
    """Whether the discrete adjoint is the better one."""
    continuous, discrete = _adjoint_costs(plan)
    return discrete < _WORTH_OF_ACCURACY * continuous


def estimate_costs(plan: Plan) -> dict[SensitivityMethod, float]:
    step, costs = _step_costs(plan), dict.fromkeys(SensitivityMethod, 1.0)
    continuous, discrete = _adjoint_costs(plan)
    equilibrates = any(period.period.equilibrates for period in plan.periods)
    costs[SensitivityMethod.ADJOINT] = discrete if equilibrates or probes_pay(plan) else continuous
    for period in plan.periods:
        n, n_all = period.n_dynamic, len(period.parameters)
        forward, backward = _steps(plan, period)
        lane = step.lane * (1.5 if n * len(plan.model.states) > _CACHED_ENTRIES else 1)
        lane_steps = forward + _STEPS_PER_STEADY_STATE * period.period.equilibrates
        first_order = forward * step.linearised + lane_steps * (n + 2) * lane
        pairs = n * (n + 1) / 2 * (lane + 0.001 * step.n_entries)
        costs[SensitivityMethod.FORWARD] += first_order
        costs[SensitivityMethod.ADJOINT] += (lane_steps - forward) * 2 * (1 + N_PROBES) * step.lane
        costs[SensitivityMethod.SECOND_ORDER_FORWARD] += (
            first_order + lane_steps * pairs + 0.002 * n_all**2 * len(period.rows)
        )
        costs[SensitivityMethod.FORWARD_ADJOINT] += 1.5 * first_order + forward * step.backward
        costs[SensitivityMethod.SECOND_ORDER_ADJOINT] += first_order + backward * (
            2 * step.linearised + 4 * n_all * lane
        )
    return costs


def _steps(plan: Plan, planned: PeriodPlan) -> tuple[int, int]:
    """With derivatives, forwards and backwards. Newton's method usually gives a steady state's."""
    if not planned.n_dynamic or planned.period.end == planned.period.start:
        return 0, 0
    n_times = len(np.unique(plan.estimation.measurements.time[planned.rows]))
    forward = _FORWARD_STEPS + _STEPS_PER_STATE * len(plan.model.states)
    return forward, forward // 4 + _STEPS_PER_RESTART * n_times
