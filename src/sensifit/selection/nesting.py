"""Models that are special cases of others.

A model that estimates all that another does, and more, can take that one's parameters. Its best
likelihood is therefore at least as high, and if its fit is worse, then that is not its best fit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sensifit.fitting.summary import SAME_OPTIMUM


@dataclass(frozen=True)
class FittedModel:
    """Values and bounds are on the linear scale, by parameter id."""

    name: str
    #: Models with the same family differ only in which parameters they fix, and at what.
    family: object
    nllh: float
    estimates: Mapping[str, float]
    fixed: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    has_priors: bool

    def contains(self, other: "FittedModel") -> bool:
        """Whether `other` is a special case of it, as far as their parameters tell."""
        return other.estimates.keys() < self.estimates.keys() and all(
            other.fixed.get(name, value) == value for name, value in self.fixed.items()
        )


def nesting_faults(models: Sequence[FittedModel]) -> Iterator[str]:
    """A sentence for each model that fits worse than one that is nested in it."""
    fitted = sorted((one for one in models if one.nllh < float("inf")), key=lambda one: one.nllh)
    for place, large in enumerate(fitted):
        better = (one for one in fitted[:place] if one.nllh < large.nllh - SAME_OPTIMUM)
        if small := next(filter(large.contains, better), None):
            yield _fault(large, small)


def _fault(large: FittedModel, small: FittedModel) -> str:
    gap = f"its negative log-likelihood is higher by {large.nllh - small.nllh:.3g}"
    if large.family != small.family:
        return (
            f"{large.name!r} estimates all the parameters of {small.name!r} and more, but fits "
            f"worse: {gap}. If the smaller model is nested in it, then its fit has failed, and "
            "needs more starts."
        )
    finding = f"{large.name!r} fits worse than {small.name!r}, which is nested in it: {gap}."
    for name, value in {**small.fixed, **small.estimates}.items():
        lower, upper = large.bounds.get(name, (value, value))
        slack = 1e-12 * abs(value)  # an estimate on a bound has been through a logarithm
        if not lower - slack <= value <= upper + slack:
            return (
                f"{finding} Either its fit has failed, or its bounds are to blame, which rule out "
                f"{name} = {value:g}."
            )
    if large.has_priors:
        return f"{finding} Either its fit has failed, or its priors keep it from the data."
    return f"{finding} So its fit has failed, and its criteria are too high. It needs more starts."
