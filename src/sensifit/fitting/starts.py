"""Start points. Point number i depends on the seed, never on the workers or the order of work."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError

if TYPE_CHECKING:
    from sensifit.problem import Problem

# Points are drawn in chunks, so that a huge number of starts under a time limit takes no memory.
_CHUNK = 256
# Quantiles 0 and 1 are infinite for some priors.
_EDGE = float(np.finfo(float).eps)


def from_priors(problem: "Problem", seed: int, n_starts: int) -> Iterator[FloatArray]:
    """Independent draws. A longer run begins with the points of a shorter one."""
    generator = np.random.default_rng(seed)
    for first in range(0, n_starts, _CHUNK):
        quantiles = generator.random((_CHUNK, problem.lower.size))
        yield from _points(problem, quantiles)[: n_starts - first]


def latin_hypercubes(problem: "Problem", seed: int, totals: Sequence[int]) -> Iterator[FloatArray]:
    """One hypercube for each time that the number of starts was raised to one of `totals`.

    Among a hypercube's n points, each parameter falls once into each of n equally likely intervals.
    """
    generator = np.random.default_rng(seed)
    for size in np.diff([0, *totals]):
        strata = generator.permuted(np.tile(np.arange(size), (problem.lower.size, 1)), axis=1).T
        yield from _points(problem, (strata + generator.random(strata.shape)) / size)


def _points(problem: "Problem", quantiles: FloatArray) -> FloatArray:
    return problem.starts_from_quantiles(np.clip(quantiles, _EDGE, 1 - _EDGE))


def checked_starts(problem: "Problem", starts: Any) -> FloatArray:
    """The user's points as an (n, d) array on the estimation scale.

    An array is on that scale already, like `x`. Whatever is labelled by id is on the linear scale,
    like `result.starts` and `result.parameters`. The only text that may be given is "nominal".
    """
    if isinstance(starts, str):
        starts = _nominal(problem)
    if isinstance(starts, Real):
        raise InputError(f"starts must be points, not {starts}. For their number, use n_starts.")
    ids, points = problem.parameter_ids, problem.points.starts(starts)
    if points.ndim != 2 or len(points) == 0:
        raise InputError(
            f"starts must have a row for each start and {len(ids)} columns, one for each "
            f"estimated parameter, but its shape is {points.shape}."
        )
    outside = ~((problem.lower <= points) & (points <= problem.upper) & np.isfinite(points))
    if outside.any():
        start, i = np.argwhere(outside)[0]
        with np.errstate(all="ignore"):
            value, lower, upper = (
                problem.to_linear(x)[i] for x in (points[start], problem.lower, problem.upper)
            )
        scale = problem.scales[i]
        hint = "" if scale == "lin" else f" A bare array of starts holds its {scale}."
        raise InputError(
            f"Start {start} has {ids[i]} = {value:g}, outside its bounds "
            f"[{lower:g}, {upper:g}].{hint}"
        )
    return points


def _nominal(problem: "Problem") -> FloatArray:
    x = problem.nominal
    for parameter, value, lower, upper in zip(
        problem.points.parameters, x, problem.lower, problem.upper, strict=True
    ):
        if not (np.isfinite(value) and lower <= value <= upper):
            cause = (
                "has no nominal value"
                if np.isnan(parameter.nominal)
                else f"has the nominal value {parameter.nominal:g}, which its bounds "
                f"[{parameter.lower:g}, {parameter.upper:g}] or its scale do not allow"
            )
            raise InputError(
                f"The fit cannot start from the nominal values: {parameter.id!r} {cause}. "
                "Correct the parameter table, or pass the start as `starts`."
            )
    return x
