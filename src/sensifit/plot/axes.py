"""Where plots are drawn."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

import numpy as np

from sensifit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = (2.8, 2.2)


def given_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    return _new_figure(size).add_subplot() if ax is None else ax


def given_or_new_grid(
    axes: Sequence["Axes"] | None,
    n_panels: int,
    inches: tuple[float, float] = _PANEL_INCHES,
    most_columns: int | None = None,
) -> list["Axes"]:
    if axes is None:
        n_columns = most_columns and math.ceil(n_panels / math.ceil(n_panels / most_columns))
        return new_grid(n_panels, inches, n_columns)
    given = list(np.ravel(np.array(axes, object)))
    if len(given) < n_panels:
        raise InputError(
            f"This plot has {n_panels} panels and needs as many axes, not {len(given)}."
        )
    return given[:n_panels]


def new_grid(
    n_panels: int, inches: tuple[float, float] = _PANEL_INCHES, n_columns: int | None = None
) -> list["Axes"]:
    n_columns = n_columns or math.ceil(math.sqrt(n_panels))
    n_rows = math.ceil(n_panels / n_columns)
    figure = _new_figure((0.5 + n_columns * inches[0], 0.5 + n_rows * inches[1]))
    return [figure.add_subplot(n_rows, n_columns, 1 + i) for i in range(n_panels)]


def label_rows(ax: "Axes", names: Collection[object]) -> None:
    """Names the heights 0, 1, ... from the top down."""
    ax.set_yticks(range(len(names)), [literal(name) for name in names], fontsize="small")
    ax.set_ylim(len(names) - 0.4, -0.6)


def literal(text: object) -> str:
    """Matplotlib would typeset whatever stands between two dollar signs."""
    return str(text).replace("$", r"\$")


def _new_figure(size: tuple[float, float] | None) -> "Figure":
    from matplotlib import pyplot  # slow to import

    return pyplot.figure(figsize=size, layout="constrained")
