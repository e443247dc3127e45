"""How measurements scatter about the model: the distributions, and a problem's likelihood."""

from sensifit.noise.catalog import DISTRIBUTIONS, distribution_named
from sensifit.noise.distributions import Distribution
from sensifit.noise.likelihood import Likelihood

__all__ = ["DISTRIBUTIONS", "Distribution", "Likelihood", "distribution_named"]
