"""How the trust-region loop gets its Hessian approximation, and the simplest way to give one."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from sensifit.arrays import FloatArray
from sensifit.optimize.evaluator import Point


class Transition(NamedTuple):
    """An accepted step, as a Hessian scheme is told of it.

    Attributes:
        old: The point before the step.
        new: The point after it.
        matrix: What the scheme returned for `old`.
        steady_iterations: For how many iterations in a row, this one included, the radius has not
            changed.

    Example:
        >>> from sensifit.optimize import Point, Transition
        >>> old = Point(np.array([1.0]), 1.0, np.array([2.0]))
        >>> Transition(old, old._replace(x=np.array([0.5])), np.eye(1), 0).step
        array([-0.5])
    """

    old: Point
    new: Point
    matrix: FloatArray
    steady_iterations: int

    @property
    def step(self) -> FloatArray:
        """The change of `x`."""
        return self.new.x - self.old.x

    @property
    def gradient_change(self) -> FloatArray:
        """The change of the gradient."""
        return self.new.gradient - self.old.gradient


class HessianScheme(Protocol):
    """Gives the matrix of the quadratic model. Each run works on its own deep copy.

    A scheme may also have `has_memory`, true while its matrix depends on earlier points. Such a
    matrix can overstate the curvature and so feign convergence; the loop then starts the scheme
    afresh and stops only if that brings no further progress.

    Example:
        >>> class Damped:
        ...     needs = "fisher"
        ...     def start(self, point):
        ...         return point.hessian + np.eye(point.x.size)
        ...     def update(self, transition):
        ...         return self.start(transition.new)
        >>> damped = sensifit.fit(problem, starts=[problem.nominal], hessian=Damped(), workers=1)
    """

    @property
    def needs(self) -> str | None:
        """What the next `Point` must hold besides value and gradient.

        None, "residuals", or a method of `Problem.hessian` such as "gauss_newton".
        """

    def start(self, point: Point) -> FloatArray:
        """Begins a run, or begins it afresh.

        Args:
            point: The first point.

        Returns:
            The matrix there.
        """

    def update(self, transition: Transition) -> FloatArray:
        """Follows an accepted step.

        Args:
            transition: The step.

        Returns:
            The matrix at `transition.new`. Returning `transition.matrix` means no update.
        """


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
