"""The Hessian from second-order differences of the gradient."""

from collections.abc import Callable

import numpy as np

from sensifit.arrays import FloatArray


def difference_hessian(
    gradient: Callable[[FloatArray], FloatArray],
    x: FloatArray,
    steps: FloatArray,
    lower: FloatArray,
    upper: FloatArray,
) -> FloatArray:
    """Central differences, or one-sided ones where a step would cross a bound."""
    hessian = np.empty((len(x), len(x)))
    for i, step in enumerate(np.diag(steps)):
        fits_below, fits_above = x[i] - steps[i] >= lower[i], x[i] + steps[i] <= upper[i]
        if fits_below == fits_above:
            hessian[i] = (gradient(x + step) - gradient(x - step)) / (2 * steps[i])
        else:
            inward = step if fits_above else -step
            change = 4 * gradient(x + inward) - gradient(x + 2 * inward) - 3 * gradient(x)
            hessian[i] = change / (2 * inward[i])
    return (hessian + hessian.T) / 2
