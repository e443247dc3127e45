"""A fit as tab-separated files."""

import warnings

import pandas as pd

from sensifit.fitting.result import FitResult
from sensifit.problem.export import table_files, table_text
from sensifit.report.findings import Findings


def exported_files(result: FitResult) -> dict[str, str]:
    """Their contents by name. Like the report, they are of the best optimum that is known."""
    findings = Findings(result)
    problem, x = findings.problem, findings.x
    if findings.value < result.value:
        warnings.warn(
            f"The estimates are those of a better optimum ({findings.value:.6f}) than the fit's "
            f"({result.value:.6f}), which profiling has found.",
            stacklevel=2,
        )
    return {
        "estimates.tsv": table_text(_estimates(findings)),
        **table_files(problem.parameter_table(x), problem.simulate(x)),
        "starts.tsv": table_text(result.starts),
        "summary.txt": findings.verdict.text() + "\n",
    }


def _estimates(findings: Findings) -> pd.DataFrame:
    """An open end of an interval is an empty cell, and one that failed is infinite."""
    shown, profiles = findings.verdict.table(), findings.verdict.profiles
    table = shown.reindex(columns=["estimate", "standard error"])
    table.columns = ["estimate", "standard_error"]
    if profiles:
        ends = profiles.intervals[["lower", "upper"]].add_prefix("profile_")
        table = table.reindex([*table.index, *profiles.formulas])
        table["estimate"] = table["estimate"].fillna(profiles.intervals["estimate"])
        table = table.join(ends.assign(profile_level=profiles.level))
        if profiles.formulas:
            table["formula"] = pd.Series(profiles.formulas).reindex(table.index, fill_value="")
    remarks = shown.get("remark", pd.Series(dtype=str)).reindex(table.index, fill_value="")
    return table.assign(remark=remarks).rename_axis("parameterId").reset_index()
