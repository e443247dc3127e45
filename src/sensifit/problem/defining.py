"""A problem from equations and a table of data."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING

from sensifit.importer import defined_source
from sensifit.problem.loading import load
from sensifit.problem.problem import Problem

if TYPE_CHECKING:
    import pandas as pd


def define(
    model: str | PathLike[str],
    data: "pd.DataFrame | str | PathLike[str]",
    observables: Mapping[str, str] | Iterable[str] | None = None,
    estimate: Mapping[str, Sequence[float] | None] | Iterable[str] | None = None,
    *,
    time: str | None = None,
    by: str | Iterable[str] | None = None,
    inputs: Mapping[str, str] | Iterable[str] | None = None,
    separate: Iterable[str] = (),
    noise: str | Mapping[str, str] = "normal",
    sigma: float | str | Mapping[str, float | str | None] | None = None,
    sheet: str | None = None,
) -> Problem:
    """Make an estimation problem from a model and a table of data.

    Print the problem to see the bounds, scales and noise that were chosen.

    Args:
        model: Antimony text, or the path of an Antimony or SBML file.
        data: A DataFrame, or the path of a CSV, TSV, xlsx or ods file. It has a column of times
            and one for each measured quantity. Or it is long, with the quantities' names in one
            column and their values in another. A cell such as `<0.05`, `>20` or `1 .. 2` is a
            censored value, and an empty cell is no measurement.
        observables: For each measured column, the formula of what it measures. By default the
            columns that are named as variables of the model measure those.
        estimate: The ids to estimate, each with its (lower, upper) bounds. In a list they get
            bounds a factor of 1000 below and above the model's values. The id of a state stands
            for its initial value, which is then named like `x_0`. By default every constant
            parameter is estimated that is not 0, not an input and not computed from others.
        time: The column of times, by default one with a title such as "time" or "Day". The
            simulation starts at 0. Dates count in days from the first.
        by: The column, or several, whose values sort the rows into groups, such as subjects.
            Each group is simulated on its own.
        inputs: For each column that is constant within a group, the parameter or initial value
            that it sets. By default the columns that are named as constants of the model.
        separate: The ids that are estimated for each group on its own, named like `V_S01`.
        noise: "normal", "log-normal", "laplace", "log-laplace", "poisson" or
            "negative-binomial"; or these in a dict by column.
        sigma: The noise level: a number, a formula, the name of a column, or None to estimate
            one for each observable; or these in a dict by column. For the negative binomial it
            is the dispersion, so that the variance is m + sigma m^2. Poisson noise has none.
        sheet: The sheet of a workbook, by default the one that has these columns.

    Returns:
        A problem like one from `load`. `Problem.write_petab` writes its files.

    Raises:
        InputError: If the model, the data or an argument is wrong. The message says where.
        UnsupportedError: If the model or a file is valid, but beyond what sensifit handles.
        CompilerError: If the model cannot be compiled.

    Example:
        >>> import pandas as pd
        >>> data = pd.DataFrame({"time": [1, 2, 4, 8], "x": [6.1, 3.6, 1.4, "<0.5"]})
        >>> decay = sensifit.define("x' = -k * x; x = 10; k = 1", data, estimate=["k", "x"])
        >>> decay.parameter_ids
        ['k', 'x_0', 'sigma_x']
    """
    choices = {
        "observables": observables,
        "estimate": estimate,
        "time": time,
        "by": by,
        "inputs": inputs,
        "separate": separate,
        "noise": noise,
        "sigma": sigma,
        "sheet": sheet,
    }
    return load(defined_source(model, data, choices))
