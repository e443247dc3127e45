"""Draws a report's plots, fills the page's template with them, and writes it."""

import io
import os
from base64 import b64encode
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import jinja2

from sensifit import plot
from sensifit.display import table_html
from sensifit.errors import InputError, SimulationError
from sensifit.fitting.result import FitResult
from sensifit.plot.axes import new_grid
from sensifit.problem.export import table_files
from sensifit.report.findings import Findings, provenance
from sensifit.results.image import is_hdf5
from sensifit.uncertainty.fits import as_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_DOTS_PER_INCH = 130
# Shown smaller than it is drawn, so that it stays sharp on dense screens.
_PIXELS_PER_INCH = 90
_PROFILE_COLUMNS = 4
_PROFILES_PER_PICTURE = 16


def write_report(
    result: FitResult | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
) -> Path:
    """Writes one self-contained HTML page about a fit, with the profiles and bands that it holds.

    Args:
        result: What `fit` returns, or the path of its file.
        path: Where to write the page. A file that is there is replaced, unless it is an HDF5 file.
        title: The page's heading; by default the name of the result's file.

    Returns:
        The page's path.

    Raises:
        InputError: If the fit has no finished start, or the page cannot be written.

    Examples:
        >>> sensifit.write_report(result, "report.html").name
        'report.html'
    """
    fitted, target = as_result(result), Path(path).expanduser()
    if is_hdf5(target):
        raise InputError(f"The report would overwrite the HDF5 file {target}.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write the report: there is no directory {target.parent}.")
    if title is None:
        title = fitted.store.path.name if fitted.store.path else "Fit"
    # A file name that is not valid Unicode must not cost the whole page.
    page = _page(Findings(fitted), title).encode(errors="replace")
    try:
        target.write_bytes(page)
    except OSError as error:
        raise InputError(f"Cannot write the report to {target}: {error.strerror}.") from None
    return target


def _page(findings: Findings, title: str) -> str:
    problem, x = findings.problem, findings.x
    tables = table_files(problem.parameter_table(x), problem.simulate(x))
    derived = findings.derived_quantities()
    drawn = pictures(findings)  # before the warnings, which say what could not be drawn
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        findings=findings,
        options=problem.options,
        estimates=table_html(findings.estimates()),
        derived=None if derived is None else table_html(derived),
        pictures=drawn,
        warnings=findings.warnings(),
        downloads={name: text.encode() for name, text in tables.items()},
        provenance=provenance(findings),
    )


class Picture(NamedTuple):
    caption: str
    png: bytes
    width: int


def pictures(findings: Findings) -> dict[str, list[Picture]]:
    """The report's plots, by the heading of their section."""
    from matplotlib import pyplot  # slow to import

    with pyplot.ioff():
        return {
            "Fit": list(_of_the_fit(findings)),
            "Convergence": list(_of_the_starts(findings)),
            "Uncertainty": list(_of_the_uncertainty(findings)),
            "Predictions": [
                _taken(plot.prediction(table), caption) for caption, table in findings.predictions
            ],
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
    """The picture of the figure that holds `ax`. The figure is then closed."""
    from matplotlib import pyplot

    figure, image = cast("Figure", ax.figure), io.BytesIO()
    try:
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH)
    finally:
        pyplot.close(figure)
    return Picture(caption, image.getvalue(), round(figure.get_figwidth() * _PIXELS_PER_INCH))
