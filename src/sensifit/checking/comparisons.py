"""The engine's numbers against independent ones."""

import contextlib

import numpy as np

from sensifit.arrays import FloatArray
from sensifit.checking.reference import Prediction, simulate_reference
from sensifit.checking.report import Finding
from sensifit.errors import SimulationError
from sensifit.problem import Problem

_TRAJECTORY_TOLERANCE = 1e-4
_VALUE_ATOL, _VALUE_RTOL = 5e-3, 1e-5
# The error allowed in a gradient's entry, as shares of that entry and of the gradient's norm.
_ENTRY_TOLERANCE, _NORM_TOLERANCE = 1e-3, 1e-4
#: Tried in turn: a long step suffers from curvature and kinks, a short one from integration error.
_STEPS = (1e-4, 1e-5, 1e-3, 1e-6, 1e-2, 1e-7)
_DISPLACEMENT = 0.02
_MOST_NAMED = 5
_FINER_ATOLS = (1e-24, 1e-34)


def compare_with_reference(problem: Problem, x: FloatArray) -> list[Finding]:
    try:
        simulated = problem.simulate(x)["simulation"].to_numpy()
    except SimulationError as error:
        return [Finding("trajectories", "failed", str(error))]
    try:
        findings = _against(problem, x, simulated, _reference(problem, x))
    except SimulationError as error:
        return [Finding("trajectories", "skipped", f"scikit-sundae gives no reference. {error}")]
    # The reference has one absolute tolerance for all states, which may not suit their unit.
    for atol in _FINER_ATOLS:
        if all(finding.status == "passed" for finding in findings):
            break
        with contextlib.suppress(SimulationError):
            finer = simulate_reference(problem.estimation, problem.to_linear(x).tolist(), atol=atol)
            findings = _against(problem, x, simulated, finer)
    return findings


def _against(
    problem: Problem, x: FloatArray, simulated: FloatArray, reference: Prediction
) -> list[Finding]:
    return [_trajectories(problem, simulated, reference), _likelihood(problem, x, reference)]


def compare_gradient(problem: Problem, x: FloatArray) -> Finding:
    if not len(x):
        return Finding("gradient", "skipped", "No parameter is estimated.")
    # x is often an optimum, where the gradient vanishes and any method would seem to be right.
    is_linear = np.array(problem.scales) == "lin"
    typical = problem.typical_sizes(x)
    units = np.where(is_linear & (typical == 1) & (abs(x) > 1e-4), abs(x), typical)
    units = np.minimum(
        units, np.where(problem.lower < problem.upper, problem.upper - problem.lower, np.inf)
    )
    shift = _DISPLACEMENT * units * np.random.default_rng(0).choice([-1, 1], len(x))
    fits = (problem.lower <= x + 2 * shift) & (x + 2 * shift <= problem.upper)
    point = x + np.where(fits, shift, -shift)
    if not np.isfinite(problem.value(point)):
        point = x
    try:
        gradient = problem.gradient(point) * units
    except SimulationError as error:
        return Finding("gradient", "failed", str(error))

    precise = _most_precise(problem, point)
    # What rounding alone leaves of the differences, at the longest step.
    floor = 1e-10 * (1 + abs(precise.value(point)))
    allowed = _ENTRY_TOLERANCE * abs(gradient) + _NORM_TOLERANCE * np.linalg.norm(gradient) + floor
    differences = np.array(
        [
            _closest_difference(precise, point, direction, gradient[i], allowed[i])
            for i, direction in enumerate(np.diag(units))
        ]
    )
    errors = _finite_or_inf(abs(differences - gradient) / allowed)
    if errors.max() <= 1:
        message = f"All {len(x)} entries agree with central differences."
        return Finding("gradient", "passed", message, float(errors.max()))
    lines = [
        f"{problem.parameter_ids[i]}: {gradient[i] / units[i]:.6g}, but differences give "
        f"{differences[i] / units[i]:.6g}"
        for i in np.argsort(-errors)[: min(_MOST_NAMED, int((errors > 1).sum()))]
    ]
    head = (
        f"{(errors > 1).sum()} of {len(x)} entries disagree. Try smaller rtol and atol; otherwise "
        "the objective may not be smooth here."
    )
    return Finding("gradient", "failed", "\n".join([head, *lines]), float(errors.max()))


def _reference(problem: Problem, x: FloatArray) -> Prediction:
    linear, options = problem.to_linear(x).tolist(), problem.options
    rtol, atol = min(1e-10, options["rtol"]), min(1e-14, options["atol"] or 1)
    try:
        return simulate_reference(problem.estimation, linear, rtol=rtol, atol=atol)
    except SimulationError:  # rounding errors in the right-hand side can exceed such tolerances
        return simulate_reference(problem.estimation, linear, rtol=1e-8, atol=1e-12)


def _trajectories(problem: Problem, simulated: FloatArray, reference: Prediction) -> Finding:
    estimation, likelihood = problem.estimation, problem.likelihood
    ours, theirs = likelihood.transform(simulated), likelihood.transform(reference.values)
    # Far below a limit of detection, the logarithm of a value no longer matters.
    floor = np.where(
        (likelihood.log_bases > 0) & (likelihood.lower == -np.inf),
        likelihood.upper - 6 * abs(reference.noise),
        -np.inf,
    )
    ours, theirs = np.maximum(ours, floor), np.maximum(theirs, floor)
    size = np.where(likelihood.log_bases > 0, 1.0, abs(theirs))
    with np.errstate(all="ignore"):
        errors = abs(ours - theirs) / (_TRAJECTORY_TOLERANCE * (size + abs(reference.noise)))
    errors = np.where(simulated == reference.values, 0.0, _finite_or_inf(errors))
    row, data = int(errors.argmax()), estimation.measurements
    if errors[row] <= 1:
        message = (
            f"All {len(errors)} simulated values agree with scikit-sundae's, to "
            f"{errors[row] * _TRAJECTORY_TOLERANCE:.0e}."
        )
        return Finding("trajectories", "passed", message, float(errors[row]))
    message = (
        f"{(errors > 1).sum()} of {len(errors)} simulated values differ from scikit-sundae's. Try "
        "smaller rtol and atol.\n"
        f"The worst is {estimation.observables[data.observable[row]].id!r} in "
        f"{estimation.experiments[data.experiment[row]].label} at t = {data.time[row]:g}: "
        f"{simulated[row]:.8g} against {reference.values[row]:.8g}."
    )
    return Finding("trajectories", "failed", message, float(errors[row]))


def _likelihood(problem: Problem, x: FloatArray, reference: Prediction) -> Finding:
    """The engine's value against that of the Python densities on the reference's trajectory."""
    likelihood, value = problem.likelihood, problem.value(x)
    expected = likelihood.value(likelihood.transform(reference.values), reference.noise)
    if not np.isfinite(value):
        cause = problem.evaluate(x).failure or "A prior has no density here."
        return Finding("likelihood", "failed", f"The objective is not finite. {cause}")
    if prior := problem.priors.finite_terms(problem.to_linear(x)):
        value -= float(prior.values.sum())
    error = abs(value - expected) / (_VALUE_ATOL + _VALUE_RTOL * abs(expected))
    message = f"Its negative logarithm is {value:.6f}; the reference gives {expected:.6f}."
    return Finding("likelihood", "passed" if error <= 1 else "failed", message, error)


def _most_precise(problem: Problem, x: FloatArray) -> Problem:
    for rtol in (1e-12, 1e-10):
        precise = problem.tightened(max(1, problem.options["rtol"] / rtol))
        if np.isfinite(precise.value(x)):
            return precise
    return problem


def _closest_difference(
    problem: Problem, x: FloatArray, direction: FloatArray, derivative: float, allowed: float
) -> float:
    closest = np.inf
    for step in _STEPS:
        above, below = problem.value(x + step * direction), problem.value(x - step * direction)
        difference = (above - below) / (2 * step)
        if abs(difference - derivative) < abs(closest - derivative):
            closest = difference
        if abs(closest - derivative) <= allowed:
            break
    return closest


def _finite_or_inf(errors: FloatArray) -> FloatArray:
    return np.where(np.isnan(errors), np.inf, errors)
