"""Chooses the Hessian scheme of a fit whose user has named none. Workers import this module.

An iteration with the Fisher matrix needs a sensitivity for each parameter, and factors a matrix.
One with limited-memory BFGS needs only an adjoint gradient, but gains far less. The choice compares
their costs as estimated from the problem's sizes, so it is the same on every machine.
"""

from sensifit.engine.request import SensitivityMethod
from sensifit.problem import Problem

LIMITED_MEMORY = "lbfgs"
# How many iterations with gradients alone gain as much as one with the Fisher matrix. It is 1 to 3
# far from an optimum, where a dear problem spends its time: see benchmarks/gradients_alone.py.
_GRADIENTS_PER_FISHER = 5
# On the way to convergence it is 12 to 20, so the Fisher matrix is kept if an iteration is quick.
_QUICK_MICROSECONDS = 2e5
# Those of a step's dense Cholesky factors, for each cube of the number of parameters.
_FACTORING_MICROSECONDS = 5e-4


def iteration_costs(problem: Problem) -> tuple[float, float]:
    """The microseconds of an iteration with the Fisher matrix, and of one with a gradient alone."""
    costs, n = problem.simulator.compiled.costs, len(problem.lower)
    # Fixed parameters have no sensitivities.
    forward = costs[SensitivityMethod.FORWARD] * n / (n + len(problem.options.get("fixed", ())))
    factoring = 0 if problem.has_blocks else _FACTORING_MICROSECONDS * n**3
    return forward + factoring, min(
        costs[SensitivityMethod.FORWARD], costs[SensitivityMethod.ADJOINT]
    )


def default_scheme(problem: Problem) -> str:
    fisher, gradient = iteration_costs(problem)
    is_dear = fisher > max(_GRADIENTS_PER_FISHER * gradient, _QUICK_MICROSECONDS)
    return LIMITED_MEMORY if is_dear else "adaptive"
