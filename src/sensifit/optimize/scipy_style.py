"""`minimize`: the trust-region method for any Python function, with scipy's conventions."""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import HessianUpdateStrategy, OptimizeResult

from sensifit.arrays import FloatArray
from sensifit.errors import InputError, UnsupportedError
from sensifit.objective import BaseObjective
from sensifit.optimize.arguments import require_positive, unknown_name
from sensifit.optimize.catalog import local_solver
from sensifit.optimize.evaluator import Point, checked_start
from sensifit.optimize.functions import FunctionObjective
from sensifit.optimize.schemes import HessianScheme, Transition
from sensifit.optimize.trust_region import TrustRegion

_SCIPY_NAMES = {
    "maxiter": "max_iterations",
    "ftol": "value_tolerance",
    "xtol": "step_tolerance",
    "gtol": "gradient_tolerance",
    "initial_trust_radius": "initial_radius",
    "initial_tr_radius": "initial_radius",
}
_DIFFERENCE_SCHEMES = ("2-point", "3-point", "cs")
# A complex step has no cancellation, so it can be this small beside its parameter.
_COMPLEX_STEP = 1e-30
# A function computed in floating point is far more precise than an integrated model.
_VALUE_TOLERANCE = 1e-14


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Callable[..., Any] | str | bool | None = None,
    hess: Callable[..., Any] | str | HessianUpdateStrategy | None = None,
    hessp: Callable[..., Any] | None = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    tol: float | None = None,
    hessian: str | HessianScheme | None = None,
    least_squares: bool = False,
    max_seconds: float = math.inf,
    disp: bool = False,
    return_all: bool = False,
    **options: Any,
) -> OptimizeResult:
    """Minimises `fun(x, *args)` within bounds. Also a `method=` for `scipy.optimize.minimize`.

    Args:
        fun: Gives the value, (value, gradient) or (value, gradient, Hessian). The value may be
            `inf` or NaN where the function is not defined.
        x0: The start, within the bounds.
        args: Further arguments of `fun`, `jac`, `hess` and `hessp`.
        jac: A function that gives the gradient, True if `fun` gives it, or "cs" for complex steps.
            With None, "2-point" or "3-point", differences of second order are used.
        hess: A function that gives an array, a sparse matrix or a `LinearOperator`; one of the
            same three names, to differentiate the gradient; or scipy's `BFGS()` or `SR1()`.
        hessp: The Hessian's product with a vector. It is not used if there is a `hess`.
        bounds: A (lower, upper) pair for each parameter, with None for no bound, or scipy's
            `Bounds`.
        constraints: Must be empty. It is there because scipy passes it.
        callback: Called after each accepted step, as in scipy. It may raise `StopIteration`.
        tol: Sets the tolerances on value, step and gradient at once.
        hessian: The Hessian scheme. By default "exact" if there is a Hessian, "adaptive" for
            least squares and "bfgs" otherwise.
        least_squares: `fun` gives residuals r and `jac` their Jacobian; |r|^2 / 2 is minimised.
        max_seconds: The run ends with its best point after this time.
        disp: Whether to print how the run ended.
        return_all: Whether the result has the start and each accepted point as `allvecs`.
        options: Fields of `sensifit.optimize.TrustRegion`, or scipy's maxiter, ftol, xtol, gtol
            and initial_trust_radius. None stands for the default.

    Returns:
        scipy's `OptimizeResult`, with the `Status` as `reason`, and `trace` if asked for.

    Raises:
        InputError: If an argument is wrong, or a function gives an array of the wrong shape.
        UnsupportedError: If there are constraints.

    Example:
        >>> found = sensifit.minimize(lambda x: (x[0] - 3) ** 2, [0], bounds=[(None, 2)])
        >>> found.success, found.x.round(4)
        (True, array([2.]))
    """
    if constraints:
        raise UnsupportedError("minimize handles bounds, but no other constraints.")
    require_positive("max_seconds", max_seconds)
    # A problem's own method takes `x`, which a start that is labelled by id is not.
    owner = fun.__self__ if inspect.ismethod(fun) else None
    start = _start(owner.as_x(x0, "x0") if isinstance(owner, BaseObjective) else x0)
    args = args if isinstance(args, tuple) else (args,)
    if isinstance(hess, HessianUpdateStrategy):
        if hessian is not None:
            raise InputError("An update strategy as hess= takes the place of hessian=. Give one.")
        hessian, hess, hessp = _ScipyUpdate(hess), None, None
    objective = _objective(fun, args, _bounds(bounds, start.size), jac, hess, hessp, least_squares)
    start = checked_start(objective, start)
    gives_derivatives = len(objective.outputs(start)) > 1
    if jac in (True,) and not gives_derivatives:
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
    settings |= {_SCIPY_NAMES.get(k, k): value for k, value in options.items() if value is not None}
    if isinstance(limit := settings.get("max_iterations"), float) and limit == np.floor(limit):
        settings["max_iterations"] = int(min(limit, sys.maxsize))  # scipy takes 1e4 and inf
    solver = cast(TrustRegion, local_solver("trust_region", settings))

    visited, watch = [start], callback and _watcher(callback)

    def record(point: Point) -> bool:
        visited.append(point.x.copy())
        return watch is not None and watch(point)

    found = solver.minimize(
        objective, start, max_seconds=max_seconds, should_stop=record if return_all else watch
    )
    result = OptimizeResult(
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
        **({"allvecs": visited} if return_all else {}),
    )
    if disp:
        print(
            f"{result.message}\nValue: {result.fun:.9g}, after {result.nit} iterations, "
            f"{result.nfev} values and {result.njev} gradients."
        )
    return result


class _ScipyUpdate:
    """One of scipy's update strategies as a Hessian scheme."""

    needs, has_memory = None, True

    def __init__(self, strategy: HessianUpdateStrategy) -> None:
        self._strategy = strategy

    def start(self, point: Point) -> FloatArray:
        self._strategy.initialize(point.x.size, "hess")
        return np.array(self._strategy.get_matrix())

    def update(self, transition: Transition) -> FloatArray:
        self._strategy.update(transition.step, transition.gradient_change)
        return np.array(self._strategy.get_matrix())


def _objective(
    fun: Any,
    args: tuple[Any, ...],
    bounds: tuple[FloatArray, FloatArray],
    jac: Any,
    hess: Any,
    hessp: Any,
    is_least_squares: bool,
) -> FunctionObjective:
    for name, given in (("jac", jac), ("hess", hess)):
        if isinstance(given, str) and given not in _DIFFERENCE_SCHEMES:
            raise unknown_name(f"difference scheme for {name},", given, _DIFFERENCE_SCHEMES)
    function = _bind("fun", fun, args)
    gradient = None if isinstance(jac, bool | np.bool_ | str) else _bind("jac", jac, args)
    if hess == "cs":
        if is_least_squares or not (gradient or jac in (True,)):
            raise InputError("hess='cs' needs a gradient that takes complex numbers, through jac=.")
        matrix = _complex_steps(gradient or (lambda x: function(x)[1]))
    elif isinstance(hess, str):
        matrix = lambda x: objective.difference_hessian(x)  # noqa: E731
    else:
        matrix = _bind("hess", hess, args)
    objective: FunctionObjective = FunctionObjective(
        function,
        bounds,
        jac=_complex_steps(function) if jac == "cs" else gradient,
        hess=matrix,
        hessp=_bind("hessp", hessp, args) if hess is None else None,
        is_least_squares=is_least_squares,
    )
    return objective


def _complex_steps(function: Callable[[Any], Any]) -> Callable[[FloatArray], FloatArray]:
    """The derivative of an analytic function, as Im f(x + i h) / h (Squire and Trapp 1998)."""

    def derivative(x: FloatArray) -> FloatArray:
        steps = _COMPLEX_STEP * np.where(x == 0, 1, np.abs(x))
        outputs = np.stack([function(x + 1j * step) for step in np.diag(steps)], axis=-1)
        if not np.iscomplexobj(outputs):
            raise InputError("The scheme 'cs' needs a function that computes with complex numbers.")
        return np.asarray(outputs.imag / steps)

    return derivative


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
