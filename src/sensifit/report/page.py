"""Fills the page's template and writes it."""

import os
from base64 import b64encode
from importlib.resources import files
from pathlib import Path

import jinja2

from sensifit.display import table_html
from sensifit.errors import InputError
from sensifit.fitting.result import FitResult
from sensifit.problem.export import table_files
from sensifit.report.findings import Findings
from sensifit.report.pictures import pictures
from sensifit.report.provenance import provenance
from sensifit.results.image import is_hdf5
from sensifit.uncertainty.fits import as_result


def write_report(
    result: FitResult | str | os.PathLike[str],
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
) -> Path:
    """Writes one self-contained HTML page about a fit, with the profiles that it holds.

    Args:
        result: What `fit` returns, or the path of its file.
        path: Of the page. A file that is there is replaced, unless it is an HDF5 file.
        title: By default the name of the result's file.
    """
    fitted, target = as_result(result), Path(path).expanduser()
    if is_hdf5(target):
        raise InputError(f"The report would overwrite the HDF5 file {target}.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write the report: there is no directory {target.parent}.")
    if title is None:
        title = fitted.ledger.path.name if fitted.ledger.path else "Fit"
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
    drawn = pictures(findings)  # before the warnings, which say what could not be drawn
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["base64"] = lambda content: b64encode(content).decode()
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))
    return template.render(
        title=title,
        findings=findings,
        options=problem.options,
        estimates=table_html(findings.estimates()),
        pictures=drawn,
        warnings=findings.warnings(),
        downloads={name: text.encode() for name, text in tables.items()},
        provenance=provenance(findings),
    )
