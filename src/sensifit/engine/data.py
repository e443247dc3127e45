"""The measured values as the engine's tables hold them."""

from sensifit.arrays import FloatArray, IntArray
from sensifit.noise import Likelihood
from sensifit.symbolic.estimation_problem import EstimationProblem


def distribution_codes(estimation: EstimationProblem) -> IntArray:
    return Likelihood(estimation).codes


laplace_rows = distribution_codes


def transformed_data(estimation: EstimationProblem) -> FloatArray:
    return Likelihood(estimation).data


def likelihood_constant(estimation: EstimationProblem) -> float:
    return Likelihood(estimation).constant
