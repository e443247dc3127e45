"""`minimize`: the trust-region method for any Python function, with scipy's conventions."""

import inspect
import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, UnsupportedError
from sensifit.objective import BaseObjective
from sensifit.optimize.arguments import require_positive
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.evaluator import Point, checked_start
from sensifit.optimize.functions import FunctionObjective
from sensifit.optimize.schemes import HessianScheme
from sensifit.optimize.trust_region import TrustRegion

_SCIPY_NAMES = {
    "maxiter": "max_iterations",
    "ftol": "value_tolerance",
    "xtol": "step_tolerance",
    "gtol": "gradient_tolerance",
}
# A function computed in floating point is far more precise than an integrated model.
_VALUE_TOLERANCE = 1e-14


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Callable[..., Any] | bool | None = None,
    hess: Callable[..., Any] | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    hessian: str | HessianScheme | None = None,
    least_squares: bool = False,
    max_seconds: float = math.inf,
    **options: Any,
) -> OptimizeResult:
    """Minimises `fun(x, *args)` within bounds. Also a `method=` for `scipy.optimize.minimize`.

    Args:
        fun: Gives the value, (value, gradient) or (value, gradient, Hessian). The value may be
            `inf` or NaN where the function is not defined.
        jac: The gradient, as in scipy. Without one, differences are used.
        hess: The Hessian, as in scipy.
        hessp: Its product with a vector, as in scipy.
        bounds: A (lower, upper) pair for each parameter, with None for no bound, or scipy's
            `Bounds`.
        callback: Called after each accepted step, as in scipy. It may raise `StopIteration`.
        tol: Sets the tolerances on value, step and gradient at once.
        hessian: The Hessian scheme. By default "exact" if there is a Hessian, "adaptive" for
            least squares and "bfgs" otherwise.
        least_squares: `fun` gives residuals r and `jac` their Jacobian; |r|^2 / 2 is minimised.
        options: Fields of `sensifit.optimize.TrustRegion`, or scipy's maxiter, ftol, xtol, gtol.

    Returns:
        scipy's `OptimizeResult`, with the `Status` as `reason`, and `trace` if asked for.
    """
    if constraints:
        raise UnsupportedError("minimize handles bounds, but no other constraints.")
    require_positive("max_seconds", max_seconds)
    # A problem's own method takes `x`, which a start that is labelled by id is not.
    owner = fun.__self__ if inspect.ismethod(fun) else None
    start = _start(owner.as_x(x0, "x0") if isinstance(owner, BaseObjective) else x0)
    args = args if isinstance(args, tuple) else (args,)
    objective = FunctionObjective(
        _bind("fun", fun, args),
        _bounds(bounds, start.size),
        jac=None if isinstance(jac, bool) else _bind("jac", jac, args),
        hess=_bind("hess", hess, args),
        hessp=_bind("hessp", hessp, args),
        is_least_squares=least_squares,
    )
    start = checked_start(objective, start)
    gives_derivatives = len(objective.outputs(start)) > 1
    if jac is True and not gives_derivatives:
        raise InputError("With jac=True, fun must return the tuple (value, gradient).")

    settings: dict[str, Any] = {"value_tolerance": _VALUE_TOLERANCE}
    if tol is not None:
        settings.update(value_tolerance=tol, step_tolerance=tol, gradient_tolerance=tol)
    if hessian is None:
        has_hessian = objective.has_hessian(start)
        hessian = "exact" if has_hessian else "adaptive" if least_squares else "bfgs"
    if hessp is not None and hess is None:
        settings["subproblem"] = "steihaug"
    settings.update(hessian=hessian, screen_steps=not gives_derivatives)
    settings.update({_SCIPY_NAMES.get(name, name): value for name, value in options.items()})
    solver = cast(TrustRegion, local_solver("trust_region", settings))

    found = solver.minimize(
        objective, start, max_seconds=max_seconds, should_stop=callback and _watcher(callback)
    )
    return OptimizeResult(
        x=found.x,
        fun=found.value,
        value=found.value,
        jac=found.gradient,
        success=found.status.converged,
        status=0 if found.status.converged else 1,
        reason=found.status,
        message=found.message or found.status.explanation,
        nit=found.n_iterations,
        nfev=objective.n_calls,
        njev=found.n_gradients,
        trace=found.trace,
    )


def _bind(name: str, function: Any, args: tuple[Any, ...]) -> Any:
    if function is None and name != "fun":
        return None
    if not callable(function):
        raise InputError(f"{name} must be a function, not {function!r}.")
    return lambda *arrays: function(*arrays, *args)


def _start(x0: ArrayLike) -> FloatArray:
    try:
        start = np.atleast_1d(np.array(x0, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"x0 must be an array of numbers: {error}") from None
    if start.ndim != 1 or start.size == 0:
        raise InputError(f"x0 must be a 1-D array of at least one number, not shape {start.shape}.")
    return start


def _bounds(bounds: Any, n: int) -> tuple[FloatArray, FloatArray]:
    lower, upper = np.full(n, -math.inf), np.full(n, math.inf)
    try:
        if hasattr(bounds, "lb"):
            lower[:], upper[:] = bounds.lb, bounds.ub
        elif bounds is not None:
            for i, (low, high) in zip(range(n), bounds, strict=True):
                lower[i] = -math.inf if low is None else low
                upper[i] = math.inf if high is None else high
    except (TypeError, ValueError):
        raise InputError(
            f"bounds must be {n} pairs (lower, upper), one for each parameter, or scipy's Bounds."
        ) from None
    if not (ordered := lower <= upper).all():
        i = int(np.argmin(ordered))
        raise InputError(f"The bounds of entry {i}, [{lower[i]:g}, {upper[i]:g}], hold no number.")
    return lower, upper


def _watcher(callback: Callable[..., Any]) -> Callable[[Point], bool]:
    """scipy tells its two kinds of callback apart by the name of the parameter."""
    try:
        wants_result = list(inspect.signature(callback).parameters) == ["intermediate_result"]
    except ValueError:  # some built-in functions have no signature
        wants_result = False

    def should_stop(point: Point) -> bool:
        try:
            if wants_result:
                callback(intermediate_result=OptimizeResult(x=point.x.copy(), fun=point.value))
            else:
                callback(point.x.copy())
        except StopIteration:
            return True
        return False

    return should_stop
