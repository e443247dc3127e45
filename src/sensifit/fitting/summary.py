"""A fit in words."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence

from sensifit.fitting.local_run import Outcome
from sensifit.optimize.solver import Status
from sensifit.results import Contents, Row
from sensifit.results.result_format import settings_of

#: Values this close count as one optimum (Hass et al. 2019, Bioinformatics 35, 3073-3082).
SAME_OPTIMUM = 0.05
#: A start this close to the best value is a success (Fröhlich and Sorger 2022).
SUCCESS = 2.0

_CONVERGED = {status.value for status in Status if status.converged}
_WORDS: dict[str, str] = dict.fromkeys(_CONVERGED, "converged") | {
    Status.MAX_ITERATIONS: "reached the limit on iterations",
    Status.MAX_SECONDS: "reached their limit on time",
    Status.STOPPED: "stopped when the time was up",
    Status.OPEN_GAPS: "did not close their gaps",
}
_STOPS = {
    "target": "reached its target",
    "evaluations": "reached its limit on evaluations",
    "time": "stopped when the time was up",
    "stagnation": "stopped when it no longer improved",
    "failures": "stopped because no new point could be simulated",
}


class Caution(str):
    """A sentence that gives a reason to doubt the result."""


def why_nothing_was_found(outcomes: Sequence[Outcome]) -> str:
    if not outcomes:
        return "No start has finished, so there are no best parameters."
    cause = Counter(outcome.message for outcome in outcomes).most_common(1)[0][0]
    return (
        f"Every start failed ({len(outcomes)} in all), so there are no best parameters. "
        f"The most frequent cause: {cause.rstrip('.')}. "
        "Try more starts, narrower bounds, or a start at which the model can be simulated."
    )


def summarize(outcomes: Sequence[Outcome], contents: Contents, interrupted: bool) -> str:
    """`outcomes` are sorted, best first."""
    if not outcomes or not math.isfinite(outcomes[0].value):
        return why_nothing_was_found(outcomes)
    best, parameters = outcomes[0], contents.tables["parameters"]
    width = max(len("parameter"), *(len(row["id"]) for row in parameters))
    table = [
        f"{row['id']:<{width}}  {value:>13.7g}  {estimate_remark(row, x)}".rstrip()
        for row, x, value in zip(parameters, best.x, best.parameters, strict=True)
    ]
    return "\n".join(
        [
            f"Best value: {best.value:.6f}",
            *(
                textwrap.fill(sentence, 100)
                for sentence in sentences(outcomes, contents, interrupted)
            ),
            "",
            f"{'parameter':<{width}}  {'estimate':>13}",
            *table,
        ]
    )


def sentences(outcomes: Sequence[Outcome], contents: Contents, interrupted: bool) -> Iterator[str]:
    best, total = outcomes[0], len(outcomes)
    same, successes = (
        sum(outcome.value - best.value <= distance for outcome in outcomes)
        for distance in (SAME_OPTIMUM, SUCCESS)
    )
    if same == 1:
        yield Caution(
            f"The best value was found only once in {total} start{'s' * (total > 1)}, "
            "so a better optimum may well exist. Run more starts."
        )
    else:
        yield f"The best value was found by {same} of {total} starts (within {SAME_OPTIMUM:g})."
    if successes > same:
        yield f"{successes} starts came within {SUCCESS:g} of it."
    near_best = outcomes[:same]
    if not any(outcome.status in _CONVERGED for outcome in near_best):
        reason = best.message or Status(best.status).explanation
        yield Caution(f"No start that found it has converged. {reason}")

    counts = Counter(_WORDS.get(outcome.status, outcome.status) for outcome in outcomes)
    yield "Starts: " + ", ".join(f"{count} {words}" for words, count in counts.most_common()) + "."
    planned = max((row["n_starts"] for row in contents.tables.get("plans", ())), default=total)
    finished = sum(outcome.is_final for outcome in outcomes)
    if finished < planned:
        state = "was interrupted" if interrupted else "is not complete"
        yield Caution(f"The run {state}: {finished} of {planned} starts are finished.")
    if batches := contents.tables.get("batches"):
        stops = contents.tables.get("stops")
        end = "was interrupted" if interrupted or not stops else _STOPS[stops[-1]["reason"]]
        yield (
            f"The scatter search tried {sum(len(row['points']['value']) for row in batches):,} "
            f"points besides its local searches, which count as starts. It {end}."
        )
    seed = settings_of(contents).get("seed")
    yield (
        f"Work: {sum(outcome.n_gradients for outcome in outcomes):,} gradients in "
        f"{sum(outcome.seconds for outcome in outcomes):.1f} s, summed over the starts."
        + ("" if seed is None else f" Seed: {seed}.")
    )


def estimate_remark(parameter: Row, x: float) -> str:
    if parameter["unused"]:
        return "arbitrary: nothing depends on it"
    width = parameter["upper"] - parameter["lower"]
    for side in ("lower", "upper"):
        bound = parameter[side]
        # On the linear scale, 1e-5 in [0, 1] is an ordinary estimate and not a bound.
        is_linear = parameter["scale"] == "lin"
        reach = max(1e-4 * abs(bound), 1e-8 * min(width, 1)) if is_linear else 1e-3
        if math.isfinite(bound) and abs(x - bound) <= min(reach, 1e-3 * width):
            return f"at its {side} bound"
    return ""
