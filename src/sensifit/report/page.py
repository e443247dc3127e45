"""Fills the page's template with the verdict and the sections, and writes it."""

import os
from base64 import b64encode
from importlib.resources import files
from pathlib import Path

import jinja2

from sensifit.display import table_html
from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.fitting.summary import Caution
from sensifit.report.findings import Findings, provenance
from sensifit.report.sections import SECTIONS
from sensifit.results.image import is_hdf5
from sensifit.uncertainty.fits import as_result


def write_report(
    result: FitResult | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
) -> Path:
    """Writes one self-contained HTML page about a fit: its verdict, figures and estimates.

    The page also shows the profiles and bands that the result holds.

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
    from matplotlib import pyplot  # slow to import

    with pyplot.ioff():
        sections = [section for make in SECTIONS if (section := make(findings))]
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    environment.filters["table"] = table_html
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.tests["caution"] = lambda sentence: isinstance(sentence, Caution)
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        verdict=findings.verdict,
        sections=sections,
        warnings=[warning for section in sections for warning in section.warnings],
        provenance=provenance(findings),
    )
