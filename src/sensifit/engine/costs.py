"""Rough times of the methods, from a problem's sizes alone, so that a choice is repeatable.

The coefficients are in microseconds, and were matched to the published benchmark problems. Only the
ratios between methods are used.
"""

import numpy as np

from sensifit.engine.plan import PeriodPlan, Plan
from sensifit.engine.request import SensitivityMethod

_FORWARD_STEPS = 300
# A backward pass starts afresh, at first order, at every measurement time.
_STEPS_PER_RESTART = 60
# The integrator holds a dozen copies of a block, which beyond this size outgrow the fast caches.
_CACHED_ENTRIES = 2000


def estimate_costs(plan: Plan) -> dict[SensitivityMethod, float]:
    n_states, n_entries = len(plan.model.states), len(plan.program.kernels[0].jacobian)
    state_step = 0.6 + 0.02 * n_states + 0.003 * (plan.lu.n_operations + n_entries)
    backward_step = 2.2 * state_step + 0.005 * n_entries
    cached_lane_step = 0.011 * n_states + 0.0005 * len(plan.lu.columns)

    costs = dict.fromkeys(SensitivityMethod, 1.0)
    for period in plan.periods:
        n, n_all = period.n_dynamic, len(period.parameters)
        forward, backward = _steps(plan, period)
        lane_step = cached_lane_step * (2 if n * n_states > _CACHED_ENTRIES else 1)
        first_order = forward * (1.5 * state_step + (n + 2) * lane_step)
        pairs = n * (n + 1) / 2 * (lane_step + 0.001 * n_entries)
        costs[SensitivityMethod.FORWARD] += first_order
        costs[SensitivityMethod.ADJOINT] += forward * state_step + backward * backward_step
        costs[SensitivityMethod.SECOND_ORDER_FORWARD] += (
            first_order + forward * pairs + 0.002 * n_all**2 * len(period.rows)
        )
        costs[SensitivityMethod.FORWARD_ADJOINT] += 1.5 * first_order + backward * backward_step
        costs[SensitivityMethod.SECOND_ORDER_ADJOINT] += first_order + backward * (
            1.5 * backward_step + 4 * n_all * lane_step
        )
    return costs


def _steps(plan: Plan, planned: PeriodPlan) -> tuple[int, int]:
    """With derivatives, forwards and backwards. Newton's method usually gives a steady state's."""
    if not planned.n_dynamic or planned.period.end == planned.period.start:
        return 0, 0
    n_times = len(np.unique(plan.estimation.measurements.time[planned.rows]))
    return _FORWARD_STEPS, _FORWARD_STEPS // 2 + _STEPS_PER_RESTART * n_times
