"""Evaluates the broken trajectory, and weighs its misfit as a linear least-squares problem."""

from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import SimulationError
from sensifit.fitting.multiple_shooting.discretisation import ShootingDiscretisation
from sensifit.problem import Problem
from sensifit.problem.priors import PriorTerms

# A robust misfit is that of Student's t with this many degrees of freedom.
_DEGREES = 4
_NOTHING: FloatArray = np.empty(0)


@dataclass(frozen=True)
class Iterate:
    x: FloatArray
    #: [node, variable]
    nodes: FloatArray


@dataclass(frozen=True)
class Shot:
    """The broken trajectory of an iterate. Jacobians are by x, then by the interval's node."""

    iterate: Iterate
    #: [2, measurement]: the transformed observables, and the logarithms of the noise levels.
    outputs: FloatArray
    #: [node, variable]: the values with which the trajectory arrives.
    arrivals: FloatArray
    output_jacobian: FloatArray
    arrival_jacobian: FloatArray

    @property
    def gaps(self) -> FloatArray:
        return self.arrivals - self.iterate.nodes


def _sizes(values: FloatArray, noticeable: FloatArray | float = np.inf) -> FloatArray:
    """Each variable's largest value in an array [node, variable].

    A value that is negligible beside the other variables may be no more than integration error. So
    it counts only if a change of that size is `noticeable` in the data, as it is in a smaller unit.
    """
    largest = np.abs(values).max(axis=0, initial=0)
    return np.maximum(largest, np.minimum(1e-6 * (largest.max(initial=0) or 1e6), noticeable))


class BrokenTrajectory:
    def __init__(self, problem: Problem, broken: ShootingDiscretisation) -> None:
        self.problem, self.broken = problem, broken
        self._simulator = problem.simulator.of(broken.estimation, broken.columns)
        self._likelihood = problem.likelihood

    def shoot(self, iterate: Iterate, *, with_jacobians: bool = False) -> Shot:
        """Raises SimulationError if an interval cannot be integrated."""
        theta, units, ratios = self.problem.points.scaling(iterate.x)
        nodes, n = iterate.nodes, len(self._likelihood.data)
        if not with_jacobians:
            predictions, jacobian = self._simulator.predictions(np.append(theta, nodes)), _NOTHING
        else:
            sizes = _sizes(nodes)
            output = self._simulator.sensitivities(
                np.append(theta, nodes), np.append(units, np.tile(sizes, len(nodes)))
            )
            predictions, jacobian = output.predictions, output.sensitivities
        observed, sigma = predictions[:, :n]
        with np.errstate(all="ignore"):
            outputs = np.array([self._likelihood.transform(observed), np.log(sigma)])
        if not (np.isfinite(outputs).all() and np.isfinite(jacobian).all()):
            raise SimulationError("The likelihood of the broken trajectory is not finite.")
        arrivals = predictions[0, n:].reshape(nodes.shape)
        if not with_jacobians:
            return Shot(iterate, outputs, arrivals, jacobian, jacobian)
        jacobian *= np.append(ratios, 1 / sizes)[: jacobian.shape[2]]
        jacobian[1, :n] /= sigma[:, None]
        arrival_jacobian = jacobian[0, n:].reshape(*nodes.shape, jacobian.shape[2])
        return Shot(iterate, outputs, arrivals, jacobian[:, :n], arrival_jacobian)

    def sizes(self, shot: Shot, *values: FloatArray) -> FloatArray:
        """The size of each variable in these arrays [node, variable], for a shot with Jacobians."""
        by_nodes = shot.output_jacobian[0, :, len(shot.iterate.x) :]
        effects = np.abs(self.precisions(shot)[:, None] * by_nodes).max(axis=0, initial=0)
        # Without nodes the Jacobian has no columns for them.
        noticeable = 1 / np.maximum(effects, 1e-300) if effects.size else np.inf
        return _sizes(np.concatenate(values), noticeable)

    def misfits(self, shot: Shot) -> FloatArray:
        y, likelihood = shot.outputs[0], self._likelihood
        nearest = np.clip(y, likelihood.lower, likelihood.upper)
        return y - np.where(likelihood.is_censored, nearest, likelihood.data)

    def precisions(self, shot: Shot) -> FloatArray:
        """The square root of the information that each measurement has on its observable."""
        y, sigma = shot.outputs[0], np.exp(shot.outputs[1])
        return np.sqrt(self._likelihood.each(lambda one: one.fisher_weights, y, sigma)[0])

    def prior_terms(self, x: FloatArray) -> PriorTerms | None:
        return self.problem.priors.finite_terms(self.problem.points.scales.to_linear(x))

    def value(self, shot: Shot, *, robust: bool = False) -> float:
        """The objective, up to a constant."""
        (y, log_sigma), prior = shot.outputs, self.prior_terms(shot.iterate.x)
        terms = self._likelihood.each(lambda one: one.term, y, np.exp(log_sigma))
        if robust:
            r = self._likelihood.residuals(y, np.exp(log_sigma))
            student = (_DEGREES + 1) / 2 * np.log1p(r * r / _DEGREES) + log_sigma
            terms = np.where(self._likelihood.is_location_scale, student, terms)
        return float(terms.sum() + (prior.values.sum() if prior else 0))

    def weighted(self, shot: Shot, *, robust: bool = False) -> tuple[FloatArray, FloatArray]:
        """The residuals, and the weights of the outputs' changes in them; both [2, measurement]."""
        y, sigma = shot.outputs[0], np.exp(shot.outputs[1])
        rows = self._likelihood.each(lambda one: one.gauss_newton_rows, y, sigma)
        if not robust:
            return rows[:2], rows[2:]
        # Student's t is normal noise whose precision is w times as large.
        r = self._likelihood.residuals(y, sigma)
        w = np.sqrt((_DEGREES + 1) / (_DEGREES + r * r))
        c = np.sqrt(1 + (w * r) ** 2)
        student = np.array([w * r, (1 - (w * r) ** 2) / c, w * self.precisions(shot), c])
        rows = np.where(self._likelihood.is_location_scale, student, rows)
        return rows[:2], rows[2:]
