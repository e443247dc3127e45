from sensifit.engine.plan import Plan
from sensifit.engine.request import Method


def estimate_costs(plan: Plan) -> dict[Method, float]:
    return {
        Method.FORWARD: 1,
        Method.ADJOINT: 2,
        Method.FORWARD_ADJOINT: 1,
        Method.SECOND_ORDER_FORWARD: 2,
        Method.SECOND_ORDER_ADJOINT: 3,
    }
