"""The tables of `compare_hessians`, as in figures 1 and 2 of Stapor et al. (2018)."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from sensifit.errors import InputError
from sensifit.plot.axes import add_legend, given_or_new

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Errors are drawn on a logarithmic axis, on which zero has no place.
_ROUNDING = 1e-16


def hessian_times(comparison: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draws the time that each method takes on one problem.

    Args:
        comparison: What `compare_hessians` returns.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> table = sensifit.compare_hessians(problem, result.x, ["fisher"])
        >>> ax = sensifit.plot.hessian_times(table)
    """
    ax = given_or_new(ax)
    ax.plot(comparison["seconds"].to_numpy(), list(comparison.index), "o")
    _label_methods(ax, "time (s)")
    return ax


def hessian_errors(comparison: "pd.DataFrame", ax: "Axes | None" = None) -> "Axes":
    """Draws each method's error in the Hessian, and in its regularised inverse.

    Args:
        comparison: What `compare_hessians` returns.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> table = sensifit.compare_hessians(problem, result.x, ["fisher"])
        >>> ax = sensifit.plot.hessian_errors(table)
    """
    ax = given_or_new(ax)
    for column, marker, label in (("error", "o", "Hessian"), ("inverse_error", "x", "inverse")):
        errors = np.maximum(comparison[column].to_numpy(), _ROUNDING)
        ax.plot(errors, list(comparison.index), marker, label=label)
    _label_methods(ax, "relative error")
    add_legend(ax, above=True)
    return ax


def hessian_scaling(comparisons: Mapping[int, "pd.DataFrame"], ax: "Axes | None" = None) -> "Axes":
    """Draws each method's time against the number of parameters, with the line's slope.

    Args:
        comparisons: Tables of `compare_hessians`, by the number of parameters.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Example:
        >>> table = sensifit.compare_hessians(problem, result.x, ["fisher"])
        >>> ax = sensifit.plot.hessian_scaling({6: table})
    """
    ax = given_or_new(ax, (8, 4.2))
    seconds = {size: comparisons[size]["seconds"].dropna() for size in sorted(comparisons)}
    for method in dict.fromkeys(name for times in seconds.values() for name in times.index):
        sizes = [size for size, times in seconds.items() if method in times]
        times = [seconds[size][method] for size in sizes]
        label = method
        if len(sizes) > 1:
            label += f" (slope {np.polyfit(np.log(sizes), np.log(times), 1)[0]:.2f})"
        ax.loglog(sizes, times, "o-", label=label)
    ax.set(xlabel="number of parameters", ylabel="time (s)")
    add_legend(ax)
    return ax


def hessian_entries(comparison: "pd.DataFrame", method: str, ax: "Axes | None" = None) -> "Axes":
    """Draws the magnitudes of one method's entries against those of the exact Hessian.

    Args:
        comparison: What `compare_hessians` returns.
        method: One of the table's methods.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.

    Raises:
        InputError: If the table holds no matrix for the method.

    Example:
        >>> table = sensifit.compare_hessians(problem, result.x, ["fisher"])
        >>> ax = sensifit.plot.hessian_entries(table, "fisher")
    """
    hessians = comparison.attrs.get("hessians", {})
    if method not in hessians:
        held = ", ".join(hessians) or "none"
        raise InputError(f"The comparison holds no matrix for {method!r}. It holds: {held}.")
    ax = given_or_new(ax)
    upper = np.triu_indices(len(hessians["exact"]))
    exact, own = hessians["exact"][upper], hessians[method][upper]
    for chosen, marker, label in (
        (exact * own > 0, "o", "same sign"),
        (exact * own < 0, "x", "opposite sign"),
    ):
        ax.loglog(np.abs(exact[chosen]), np.abs(own[chosen]), marker, markersize=4, label=label)
    ends = ax.get_xlim()
    ax.plot(ends, ends, color="0.7", linewidth=1, zorder=0)
    ax.set(xlabel="|entry|, exact", ylabel=f"|entry|, {method}")
    add_legend(ax, above=True)
    return ax


def _label_methods(ax: "Axes", quantity: str) -> None:
    ax.set(xscale="log", xlabel=quantity)
    ax.yaxis.set_inverted(True)
    ax.grid(color="0.9")
