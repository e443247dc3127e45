"""Gauss-Newton plus a secant approximation of what it leaves out.

The Hessian of |r|^2 / 2 is J^T J + S with S = sum r_i r_i''. Over a step s,

    S_new s  ~  z = (J_new - J_old)^T r_new.

With G = J_new^T J_new, and BFGS(M, s, y) the BFGS update of M:

    SSM:      B = BFGS(G + A, s, G s + z),                            A_new = B - G
    TSSM:     B = BFGS(G + |r_new| A, s, G s + z |r_new| / |r_old|),  A_new = (B - G) / |r_new|
    GNSBFGS:  A_new = BFGS(A, s, y) with y = z |r_new| / |r_old|,     B = G + A_new
              if y . s / s . s > threshold; otherwise A is kept and   B = G + |r_new| I

The factors |r| make S vanish with the residuals. SSM and TSSM may become indefinite.

Dennis, Martínez and Tapia (1989), J. Optim. Theory Appl. 61, 161-178 (SSM).
Huschens (1994), SIAM J. Optim. 4, 108-129 (TSSM).
Zhou and Chen (2010), SIAM J. Optim. 20, 2422-2441 (GNSBFGS).
All as compared by Fröhlich and Sorger (2022), PLoS Comput. Biol. 18, e1010322.
"""

from dataclasses import dataclass

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.optimize.evaluator import RESIDUALS, Point
from sensifit.optimize.schemes.protocol import Transition
from sensifit.optimize.schemes.secant import bfgs_update


def gauss_newton(point: Point) -> FloatArray:
    return point.jacobian.T @ point.jacobian


def residual_norm(point: Point) -> float:
    return float(np.sqrt(point.residuals @ point.residuals))


def _second_order_change(transition: Transition) -> FloatArray:
    return transition.new.residuals @ (transition.new.jacobian - transition.old.jacobian)


class SSM:
    """The structured secant method."""

    needs = RESIDUALS
    has_memory = True

    def weight(self, point: Point) -> float:
        """The factor of A in B."""
        return 1.0

    def start(self, point: Point) -> FloatArray:
        self._second_order = np.zeros((point.x.size, point.x.size))
        return gauss_newton(point)

    def update(self, transition: Transition) -> FloatArray:
        step, first_order = transition.step, gauss_newton(transition.new)
        weight, old_weight = self.weight(transition.new), self.weight(transition.old)
        if weight == 0 or old_weight == 0:
            return first_order
        matrix = first_order + weight * self._second_order
        # BFGS cannot correct a matrix that is not positive along the step.
        if step @ matrix @ step <= 0:
            matrix = first_order
        change = first_order @ step + (weight / old_weight) * _second_order_change(transition)
        matrix = bfgs_update(matrix, step, change)
        self._second_order = (matrix - first_order) / weight
        return matrix


class TSSM(SSM):
    """The totally structured secant method."""

    def weight(self, point: Point) -> float:
        return residual_norm(point)


@dataclass
class GNSBFGS:
    """The Gauss-Newton structured BFGS method, which stays positive definite."""

    threshold: float = 1e-6
    needs = RESIDUALS
    has_memory = True

    def start(self, point: Point) -> FloatArray:
        # BFGS needs a positive definite A; a small one leaves the first steps to Gauss-Newton.
        self._second_order = 1e-4 * residual_norm(point) * np.eye(point.x.size)
        return gauss_newton(point) + self._second_order

    def update(self, transition: Transition) -> FloatArray:
        step, first_order = transition.step, gauss_newton(transition.new)
        norm, old_norm = residual_norm(transition.new), residual_norm(transition.old)
        change = _second_order_change(transition) * (norm / old_norm if old_norm else 0.0)
        if change @ step <= self.threshold * (step @ step):
            return first_order + norm * np.eye(step.size)
        self._second_order = bfgs_update(self._second_order, step, change)
        return first_order + self._second_order
