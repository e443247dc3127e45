"""The distributions by name."""

from sensifit.errors import UnsupportedError
from sensifit.noise.counts import NegativeBinomial, Poisson
from sensifit.noise.distributions import Distribution, Laplace, Normal

#: By their names in noiseDistribution, in the order of the table in csrc/engine/noise.h.
DISTRIBUTIONS: dict[str, Distribution] = {
    "normal": Normal(),
    "laplace": Laplace(),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
}


def distribution_named(name: str) -> Distribution:
    if name not in DISTRIBUTIONS:
        raise UnsupportedError(
            f"The noise distribution {name!r} is not supported. "
            f"The choices are: {', '.join(DISTRIBUTIONS)}."
        )
    return DISTRIBUTIONS[name]
