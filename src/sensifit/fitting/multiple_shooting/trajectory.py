"""Evaluates the broken trajectory, and weighs its misfit as a linear least-squares problem.

With y the transformed observable, r = (y - m) / sigma, and rows (residual, Jacobian):

    normal noise     (r, dy / sigma)              ((1 - r^2) / c, c dlog sigma),  c^2 = 1 + r^2
    Laplace noise    (sign(r) / w, w dy / sigma)  ((1 - |r|) / c, c dlog sigma),  2 c^2 = 1 + |r|

where w^2 = 1 / |r|. Then Jacobian^T residual is the likelihood's exact gradient. The weight c has
the right curvature at the optimum, and changes sigma by less than a factor of e^2 from anywhere.
"""

from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.engine.data import laplace_rows, transform, transformed_data
from sensifit.engine.native import CompiledProblem
from sensifit.engine.request import Method
from sensifit.errors import SimulationError
from sensifit.fitting.multiple_shooting.discretisation import ShootingDiscretisation
from sensifit.problem.objective import Objective

# Laplace weights are those of this residual where it is smaller.
_LEAST_LAPLACE_RESIDUAL = 1e-4
# A robust misfit is that of Student's t with this many degrees of freedom.
_DEGREES = 4


@dataclass(frozen=True)
class Iterate:
    x: FloatArray
    #: [node, variable]
    nodes: FloatArray


@dataclass(frozen=True)
class Shot:
    """The broken trajectory of an iterate. Slopes are by x, then by the interval's own node."""

    iterate: Iterate
    #: [2, measurement]: the transformed observables, and the logarithms of the noise levels.
    outputs: FloatArray
    #: [node, variable]: the values with which the trajectory arrives.
    arrivals: FloatArray
    output_slopes: FloatArray
    arrival_slopes: FloatArray

    @property
    def gaps(self) -> FloatArray:
        return self.arrivals - self.iterate.nodes


class BrokenTrajectory:
    def __init__(self, objective: Objective, broken: ShootingDiscretisation) -> None:
        self.objective, self.broken = objective, broken
        self._compiled = CompiledProblem(broken.estimation, broken.columns)
        self._original = objective.compiled.estimation
        self._data = transformed_data(self._original)
        self._is_laplace = laplace_rows(self._original)

    def shoot(self, iterate: Iterate, sizes: FloatArray | None = None) -> Shot:
        """With slopes if the variables' typical `sizes` are given. Raises SimulationError."""
        theta, units, ratios = self.objective.point(iterate.x)
        nodes, n = iterate.nodes, len(self._data)
        node_units = np.ones(nodes.shape[1]) if sizes is None else sizes
        output = self._compiled.run(
            Method.VALUE if sizes is None else Method.FORWARD,
            np.append(theta, nodes),
            np.append(units, np.tile(node_units, len(nodes))),
            self.objective.settings,
            predict=True,
        )
        observed, sigma = output.predictions[:, :n]
        with np.errstate(all="ignore"):
            outputs = np.array([transform(self._original, observed), np.log(sigma)])
        slopes = output.prediction_slopes
        if not (np.isfinite(outputs).all() and np.isfinite(slopes).all()):
            raise SimulationError("The likelihood of the broken trajectory is not finite.")
        arrivals = output.predictions[0, n:].reshape(nodes.shape)
        if sizes is None:
            return Shot(iterate, outputs, arrivals, slopes, slopes)
        slopes *= np.append(ratios, 1 / sizes)[: slopes.shape[2]]
        slopes[1, :n] /= sigma[:, None]
        arrival_slopes = slopes[0, n:].reshape(*nodes.shape, slopes.shape[2])
        return Shot(iterate, outputs, arrivals, slopes[:, :n], arrival_slopes)

    def misfits(self, shot: Shot) -> FloatArray:
        return shot.outputs[0] - self._data

    def value(self, shot: Shot, *, robust: bool = False) -> float:
        """The objective, up to a constant."""
        r = self.misfits(shot) * np.exp(-shot.outputs[1])
        prior = self.objective.prior_terms(self.objective.scales.to_linear(shot.iterate.x))
        loss = np.where(self._is_laplace, np.abs(r), r * r / 2)
        if robust:
            loss = (_DEGREES + 1) / 2 * np.log1p(r * r / _DEGREES)
        likelihood = loss + shot.outputs[1]
        return float(likelihood.sum() + (prior.values.sum() if prior else 0))

    def weighted(self, shot: Shot, *, robust: bool = False) -> tuple[FloatArray, FloatArray]:
        """The residuals, and the weights of the outputs' changes in them; both [2, measurement]."""
        precision = np.exp(-shot.outputs[1])
        r, laplace = self.misfits(shot) * precision, self._is_laplace
        w = np.where(laplace, np.maximum(np.abs(r), _LEAST_LAPLACE_RESIDUAL) ** -0.5, 1)
        loss = np.where(laplace, np.abs(r), r * r)
        if robust:
            w = np.sqrt((_DEGREES + 1) / (_DEGREES + r * r))
            loss = (w * r) ** 2
        c = np.sqrt((1 + loss) / np.where(laplace, 2, 1))
        return np.array([w * r, (1 - loss) / c]), np.array([w * precision, c])
