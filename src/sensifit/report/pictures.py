"""The plots of a report, as images to embed."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

from sensifit import plot
from sensifit.errors import SimulationError
from sensifit.plot.axes import new_grid
from sensifit.report.findings import Findings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
# Shown smaller than it is drawn, so that it stays sharp on dense screens.
_PIXELS_PER_INCH = 90
_PROFILE_COLUMNS = 4
_PROFILES_PER_PICTURE = 16


class Picture(NamedTuple):
    caption: str
    png: bytes
    width: int


def pictures(findings: Findings) -> dict[str, list[Picture]]:
    """By the heading of their section."""
    from matplotlib import pyplot  # slow to import

    with pyplot.ioff():
        return {
            "Fit": list(_of_the_fit(findings)),
            "Convergence": list(_of_the_starts(findings)),
            "Uncertainty": list(_of_the_uncertainty(findings)),
        }


def _of_the_fit(findings: Findings) -> Iterator[Picture]:
    problem, x = findings.problem, findings.x
    try:
        yield _taken(plot.fit(problem, x)[0], "The data (points) and the fitted model (lines).")
    except SimulationError as error:
        findings.omissions.append(f"The fitted curves could not be drawn. {error}")
    yield _taken(
        plot.residuals(problem, x),
        "Residuals. Under normal noise about 95 % should lie in the band, without a trend.",
    )


def _of_the_starts(findings: Findings) -> Iterator[Picture]:
    result = findings.result
    yield _taken(
        plot.waterfall(result),
        "The final value of each start. A plateau at the bottom suggests the global optimum.",
    )
    yield _taken(plot.convergence(result), "The best value so far against the work done.")
    if result.settings.get("optimizer", {}).get("trace"):
        yield _taken(plot.traces(result), "The value in each iteration of the best starts.")
    yield _taken(
        plot.parameters(result),
        "Where the best starts ended. Scatter among equally good ones means that the data leave "
        "a parameter open.",
    )


def _of_the_uncertainty(findings: Findings) -> Iterator[Picture]:
    if profiles := findings.profiles:
        for first in range(0, len(profiles.parameter_ids), _PROFILES_PER_PICTURE):
            names = profiles.parameter_ids[first : first + _PROFILES_PER_PICTURE]
            grid = new_grid(len(names), n_columns=min(len(names), _PROFILE_COLUMNS))
            yield _taken(
                plot.profiles(profiles, names, grid)[0],
                "Profile likelihoods. An interval ends where its profile crosses the dashed line.",
            )
    if findings.curvature and len(findings.x) > 1:
        yield _taken(
            plot.correlations(findings.curvature),
            "Correlations of the estimates, from the Fisher information.",
        )


def _taken(ax: "Axes", caption: str) -> Picture:
    """Closes the figure."""
    from matplotlib import pyplot

    figure, image = cast("Figure", ax.figure), io.BytesIO()
    try:
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    finally:
        pyplot.close(figure)
    return Picture(caption, image.getvalue(), round(figure.get_figwidth() * _PIXELS_PER_INCH))
