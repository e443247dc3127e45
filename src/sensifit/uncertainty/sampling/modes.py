"""The modes of the posterior density near a fit's optima, each with a normal approximation.

An optimum of the objective is not a mode in u. It may lie on a bound, which is infinitely far away,
and the changes of variables shift it. So each optimum is the start of a short search.
"""

import math
from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.optimize import TrustRegion
from sensifit.uncertainty.sampling.density import PosteriorDensity

#: The search for a mode, which need not be found precisely.
MODE_SEARCH = TrustRegion(
    hessian="fisher",
    subproblem="full",
    max_iterations=100,
    value_tolerance=1e-7,
    coarse_first=False,
)
# Modes that are this many standard deviations apart, as seen from both, are the same.
_SAME_MODE = 1.5
_HALVINGS = 30
# A mode is nearly normal if its gradients at this many points err by less than this share.
_TEST_POINTS, _NORMAL = 20, 0.35


@dataclass(frozen=True)
class Mode:
    centre: FloatArray
    #: The density's value there.
    value: float
    #: centre + factor @ z follows the approximation if z is standard normal.
    factor: FloatArray
    inverse_factor: FloatArray
    #: The logarithm of the factor's determinant.
    log_volume: float

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant that all modes share."""
        return self.log_volume - self.value

    def standardised(self, u: FloatArray) -> FloatArray:
        return self.inverse_factor @ (u - self.centre)

    def draw(self, density: PosteriorDensity, rng: np.random.Generator) -> FloatArray:
        """From the approximation, but nearer the centre where that proves too wide."""
        n = len(self.centre)
        for halvings in range(_HALVINGS):
            u = self.centre + self.factor @ rng.standard_normal(n) / 2**halvings
            if density.evaluate(u).value < self.value + n + 10:
                return u
        return self.centre

    def is_nearly_normal(self, density: PosteriorDensity, rng: np.random.Generator) -> bool:
        """Whether the approximation has the right gradients, at points that are drawn from it."""
        z = rng.standard_normal((_TEST_POINTS, len(self.centre)))
        gradients = [density.evaluate(u).gradient for u in self.centre + z @ self.factor.T]
        return bool(np.linalg.norm(gradients @ self.factor - z) < _NORMAL * np.linalg.norm(z))


def roots_of(matrix: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """F with F F' = the inverse of the matrix, the inverse of F, and log det F."""
    sizes = np.sqrt(matrix.diagonal())
    eigenvalues, vectors = np.linalg.eigh(matrix / sizes / sizes[:, None])
    roots = np.sqrt(np.maximum(eigenvalues, np.finfo(float).eps))
    # The symmetric root keeps each entry of z as close to its own parameter as can be.
    factor, inverse = (vectors / roots) @ vectors.T, (vectors * roots) @ vectors.T
    return factor / sizes[:, None], inverse * sizes, -float(np.log(roots * sizes).sum())


def mode_at(density: PosteriorDensity, u: FloatArray) -> Mode | None:
    found = density.evaluate(u, "fisher")
    if found.hessian is None or found.failure:
        return None
    return Mode(u, found.value, *roots_of(found.hessian))


def inside(density: PosteriorDensity, x: FloatArray) -> FloatArray:
    """The u of a point near `x` that is off the bounds. Raises SimulationError if none is found."""
    coordinates, problem = density.coordinates, density.problem
    lower, upper = coordinates.lower, coordinates.upper
    # A parameter of 0 is -inf on its logarithmic scale.
    x = np.clip(np.where(x == -np.inf, np.minimum(upper, 0) - 10, x), lower, upper)
    found = problem.evaluate(x, "fisher")
    with np.errstate(all="ignore"):
        noticeable = 1 / np.fmax(
            np.abs(found.gradient), np.sqrt(np.diag(np.asarray(found.hessian)))
        )
    margins = 0.1 * np.fmin(noticeable, np.minimum(upper - lower, problem.typical_sizes(x)))
    failure = found.failure
    for halvings in range(_HALVINGS):
        margin = margins / 2**halvings
        u = coordinates.of(np.clip(x, lower + margin, upper - margin))
        if not (reason := density.evaluate(u).failure):
            return u
        failure = failure or reason
    raise SimulationError(f"No chain can begin at the fit's best point. {failure}")


def modes_near(density: PosteriorDensity, optima: FloatArray) -> list[Mode]:
    """The distinct modes to which these points `x` lead, the most probable first."""
    found = []
    for k, x in enumerate(optima):
        try:
            start = inside(density, x)
        except SimulationError:
            if k == 0:
                raise
            continue
        if mode := mode_at(density, MODE_SEARCH.minimize(density, start).x):
            found.append(mode)
    if not found:
        raise SimulationError("No chain can begin: the Fisher matrix is not finite at the optimum.")
    distinct: list[Mode] = []
    for mode in sorted(found, key=lambda one: one.value):
        if all(_distance(mode, other) > _SAME_MODE for other in distinct):
            distinct.append(mode)
    return sorted(distinct, key=lambda one: -one.log_mass)


def _distance(a: Mode, b: Mode) -> float:
    return max(math.hypot(*a.standardised(b.centre)), math.hypot(*b.standardised(a.centre)))
