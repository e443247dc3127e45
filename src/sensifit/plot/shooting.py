"""The broken trajectory of multiple shooting, closing over the iterations."""

from typing import TYPE_CHECKING

import numpy as np

from sensifit.errors import InputError
from sensifit.importer.naming import Naming
from sensifit.optimize.arguments import choose
from sensifit.plot.axes import add_legend, given_or_new, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sensifit.fitting.result import FitResult

_COLOURS = ("C3", "C1", "C2", "C0")


def shooting_iterations(
    result: "FitResult",
    observable: str | None = None,
    experiment: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws the best start's trajectory at its first, two early and its last iteration.

    The start is run again for this.

    Args:
        result: What `fit` returns with `method="multiple_shooting"`.
        observable: Its id; by default the first that is measured.
        experiment: Which of those that measure the observable, counted from 0.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the fit is by another method, or the observable or experiment is unknown.

    Example:
        >>> options = {"method": "multiple_shooting", "starts": [problem.nominal], "workers": 1}
        >>> ax = sensifit.plot.shooting_iterations(sensifit.fit(problem, **options))
    """
    from sensifit.fitting.multiple_shooting.solver import MultipleShooting

    if result.settings.get("method") != "multiple_shooting":
        raise InputError("This plot needs a fit with method='multiple_shooting'.")
    estimation = result.problem.estimation
    table = estimation.measurements
    measured = {estimation.observables[i].id: i for i in dict.fromkeys(table.observable.tolist())}
    name = next(iter(measured)) if observable is None else observable
    is_observable = table.observable == choose("observable", name, measured)
    experiments = np.unique(table.experiment[is_observable])
    if experiment not in range(len(experiments)):
        raise InputError(
            f"experiment must be from 0 to {len(experiments) - 1}, not {experiment!r}."
        )
    rows = np.flatnonzero(is_observable & (table.experiment == experiments[experiment]))

    options = {key: value for key, value in result.settings["optimizer"].items() if key != "class"}
    shooter = MultipleShooting(**options).prepared(result.problem)
    records = shooter.iterate(result.start_points[0])[0].records
    last = len(records) - 1
    shown = sorted({0, min(1, last), (last + 1) // 2, last})
    times, curves = shooter.curves([records[i].iterate for i in shown], int(rows[0]))

    ax = given_or_new(ax, (8.5, 4))
    ax.plot(table.time[rows], table.value[rows], ".", color="0.3", markersize=4, label="data")
    breaks = np.full((len(times), 1), np.nan)
    for i, values, colour in zip(shown, curves, _COLOURS[-len(shown) :], strict=True):
        label = f"iteration {i}, largest gap {records[i].largest_gap:.0e}"
        points = (np.hstack([array, breaks]).ravel() for array in (times, values))
        ax.plot(*points, color=colour, linewidth=1.5 if i == last else 0.8, label=label)
    # Early iterations may be far off, and must not shrink the data to a line.
    seen = np.append(table.value[rows], curves[-1])
    margin = 0.15 * np.ptp(seen) or 1
    naming = Naming(result.problem.source)
    ax.set(xlabel=wrapped(naming.time_axis(name), 50), ylabel=wrapped(naming.value_axis(name), 40))
    ax.set_ylim(seen.min() - margin, seen.max() + margin)
    add_legend(ax)
    return ax
