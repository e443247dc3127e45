"""Where plots are drawn."""

import math
from typing import TYPE_CHECKING

from sensifit.errors import SensifitError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANEL_INCHES = (2.8, 2.2)


def given_or_new(ax: "Axes | None", size: tuple[float, float] | None = None) -> "Axes":
    return _new_figure(size).add_subplot() if ax is None else ax


def new_grid(n_panels: int) -> list["Axes"]:
    n_columns = math.ceil(math.sqrt(n_panels))
    n_rows = math.ceil(n_panels / n_columns)
    figure = _new_figure((0.5 + n_columns * _PANEL_INCHES[0], 0.5 + n_rows * _PANEL_INCHES[1]))
    return [figure.add_subplot(n_rows, n_columns, 1 + i) for i in range(n_panels)]


def _new_figure(size: tuple[float, float] | None) -> "Figure":
    try:
        from matplotlib import pyplot
    except ImportError:
        raise SensifitError("Plots need matplotlib: `pip install matplotlib`.") from None
    return pyplot.figure(figsize=size, layout="constrained")
