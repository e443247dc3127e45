"""Python functions as an objective."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.errors import InputError
from sensifit.objective import BaseObjective, Evaluation
from sensifit.objective.protocol import unless_ordinary

Function = Callable[[FloatArray], Any]

# The step that balances the truncation and rounding errors of a second-order difference.
_DIFFERENCE_STEP = float(np.finfo(float).eps) ** (1 / 3)


def _as_array(what: str, values: Any, shape: tuple[int, ...]) -> FloatArray:
    if hasattr(values, "toarray"):  # a sparse matrix
        values = values.toarray()
    elif hasattr(values, "matmat"):  # scipy's LinearOperator
        values = values.matmat(np.eye(values.shape[1]))
    try:
        # A copy, since a function may hand out the same buffer at every call.
        array = np.array(values, dtype=float)
    except (TypeError, ValueError):
        array = None
    if values is None or array is None:
        raise InputError(f"The {what} must consist of numbers, but it is {values!r}.")
    if np.squeeze(array).shape != tuple(length for length in shape if length != 1):
        raise InputError(f"The {what} has shape {array.shape}, but {shape} is needed.")
    return array.reshape(shape)


class FunctionObjective(BaseObjective):
    """`fun` gives a value, or residuals if `is_least_squares`.

    It may give a tuple that goes on with the first derivative and the Hessian. Otherwise these
    come from `jac` and `hess`, and a missing first derivative from finite differences.
    """

    def __init__(
        self,
        fun: Function,
        bounds: tuple[FloatArray, FloatArray],
        jac: Function | None = None,
        hess: Function | None = None,
        hessp: Callable[[FloatArray, FloatArray], Any] | None = None,
        is_least_squares: bool = False,
    ) -> None:
        self.lower, self.upper = bounds
        self.is_least_squares, self.may_have_kinks = is_least_squares, not is_least_squares
        self.n_calls = 0
        self._fun, self._jac, self._hess, self._hessp = fun, jac, hess, hessp
        self._latest: tuple[bytes, tuple[Any, ...]] = (b"", ())

    def outputs(self, x: FloatArray) -> tuple[Any, ...]:
        """What `fun` returns, as a tuple. It is not called twice in a row with the same point."""
        if x.tobytes() != self._latest[0]:
            self.n_calls += 1
            returned = self._fun(x.copy())
            has_derivatives = isinstance(returned, tuple) and len(returned) > 1
            if has_derivatives and self.is_least_squares:  # or a plain tuple of residuals
                has_derivatives = np.ndim(returned[0]) > 0
            self._latest = x.tobytes(), returned if has_derivatives else (returned,)
        return self._latest[1]

    def typical_sizes(self, x: FloatArray) -> FloatArray:
        # A small value may just as well be a zero, so only narrow bounds show a small size.
        return unless_ordinary(np.maximum(np.abs(x), np.minimum(self.upper - self.lower, 1)))

    def has_hessian(self, x: FloatArray) -> bool:
        return self._hess is not None or self._hessp is not None or len(self.outputs(x)) > 2

    def value(self, x: FloatArray) -> float:
        output = self._output(x)
        return 0.5 * float(output @ output) if self.is_least_squares else float(output)

    def evaluate(self, x: FloatArray, hessian: str | None = None) -> Evaluation:
        output = self._output(x)
        derivative = self._derivative(x, output)
        if self.is_least_squares:
            value, gradient = 0.5 * float(output @ output), output @ derivative
            if hessian not in (None, "exact"):
                return Evaluation(value, gradient, derivative.T @ derivative)
        else:
            value, gradient = float(output), derivative
        wanted = hessian is not None and math.isfinite(value)
        return Evaluation(value, gradient, self._hessian(x) if wanted else None)

    def residuals(self, x: FloatArray) -> Evaluation:
        r = self._output(x)
        jacobian = self._derivative(x, r)
        return Evaluation(0.5 * float(r @ r), r @ jacobian, None, None, r, jacobian)

    def hessian_vector_product(self, x: FloatArray, v: FloatArray) -> FloatArray:
        if self._hessp is None:
            return self._hessian(x) @ v
        return _as_array("Hessian-vector product", self._hessp(x.copy(), v), x.shape)

    def _output(self, x: FloatArray) -> FloatArray:
        output = self.outputs(x)[0]
        if self.is_least_squares:
            return _as_array("vector of residuals", output, (np.size(output),))
        return _as_array("objective's value", output, ())

    def _derivative(self, x: FloatArray, output: FloatArray) -> FloatArray:
        shape = (*output.shape, x.size)
        if not np.isfinite(output).all():
            return np.full(shape, math.nan)
        what = "Jacobian" if self.is_least_squares else "gradient"
        if self._jac is not None:
            return _as_array(what, self._jac(x.copy()), shape)
        if len(outputs := self.outputs(x)) > 1:
            return _as_array(what, outputs[1], shape)
        return self._differences(self._output, x, output)

    def difference_hessian(self, x: FloatArray) -> FloatArray:
        """From differences of the gradient."""

        def gradient(point: FloatArray) -> FloatArray:
            return self.evaluate(point).gradient

        return self._differences(gradient, x, gradient(x))

    def _differences(self, function: Function, x: FloatArray, output: FloatArray) -> FloatArray:
        return np.stack([self._difference(function, x, output, i) for i in range(x.size)], axis=-1)

    def _difference(
        self, function: Function, x: FloatArray, output: FloatArray, i: int
    ) -> FloatArray:
        """The derivative by x[i] to second order, from points within the bounds."""

        def change(distance: float) -> FloatArray:
            moved = x.copy()
            moved[i] = min(max(x[i] + distance, self.lower[i]), self.upper[i])
            return np.asarray(function(moved) - output)

        below, above = x[i] - self.lower[i], self.upper[i] - x[i]
        # Narrow bounds show that a parameter's natural size is below 1.
        size = max(abs(x[i]), min(1.0, below + above))
        step = min(_DIFFERENCE_STEP * size, max(below, above) / 2)
        if step == 0:
            return np.zeros_like(output)
        if min(below, above) >= step:
            difference = change(step) - change(-step)
        else:
            step = step if above > below else -step
            difference = 4 * change(step) - change(2 * step)
        derivative: FloatArray = difference / (2 * step)
        return derivative

    def _hessian(self, x: FloatArray) -> FloatArray:
        if self._hess is not None:
            matrix = self._hess(x.copy())
        elif self._hessp is not None:
            matrix = [self._hessp(x.copy(), unit) for unit in np.eye(x.size)]
        elif len(outputs := self.outputs(x)) > 2:
            matrix = outputs[2]
        else:
            raise InputError(
                "This Hessian scheme needs a matrix that the objective does not give. "
                "Pass hess=, or use hessian='bfgs' or 'sr1'."
            )
        return _as_array("Hessian", matrix, (x.size, x.size))
