"""How the trust-region loop gets its Hessian approximation, and the simplest way to give one."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from sensifit.arrays import FloatArray
from sensifit.optimize.evaluator import Point


class Transition(NamedTuple):
    """An accepted step."""

    old: Point
    new: Point
    #: What the scheme returned for `old`.
    matrix: FloatArray
    #: For how many iterations in a row, this one included, the radius has not changed.
    steady_iterations: int

    @property
    def step(self) -> FloatArray:
        return self.new.x - self.old.x

    @property
    def gradient_change(self) -> FloatArray:
        return self.new.gradient - self.old.gradient


class HessianScheme(Protocol):
    """Gives the matrix of the quadratic model. Each run works on its own deep copy.

    A scheme may also have `has_memory`, true while its matrix depends on earlier points. Such a
    matrix can overstate the curvature and so feign convergence; the loop then starts the scheme
    afresh and stops only if that brings no further progress.
    """

    @property
    def needs(self) -> str | None:
        """What the next `Point` must hold besides value and gradient.

        None, "residuals", or a method of `Problem.hessian` such as "gauss_newton".
        """

    def start(self, point: Point) -> FloatArray:
        """The matrix at the first point."""

    def update(self, transition: Transition) -> FloatArray:
        """The matrix at `transition.new`. Returning `transition.matrix` means no update."""


@dataclass
class Pointwise:
    """Uses the matrix that the objective supplies at each point by the method `needs`.

    For a value |r|^2 / 2 the Gauss-Newton matrix is J^T J with J = dr/dx. It lacks the term
    sum r_i r_i'' of the Hessian, so it is positive semi-definite and exact for zero residuals.
    """

    needs: str

    def start(self, point: Point) -> FloatArray:
        return point.hessian

    def update(self, transition: Transition) -> FloatArray:
        return transition.new.hessian
