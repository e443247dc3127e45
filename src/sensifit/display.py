"""Tables and text as HTML, for notebooks and the report. Everything that goes in is escaped."""

from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def table_html(table: "pd.DataFrame", missing: str = "") -> str:
    """The table with every row, and its numbers with six significant digits."""
    cells = table.map(lambda cell: _cell_text(cell, missing))
    return str(cells.to_html(escape=True, border=0, index_names=False))


def notebook_html(
    title: str, table: "pd.DataFrame | None", remarks: Iterable[str] = (), missing: str = ""
) -> str:
    parts = [
        f"<p><strong>{escape(title)}</strong></p>",
        "" if table is None else table_html(table, missing),
        *(f"<p>{escape(remark)}</p>" for remark in remarks),
    ]
    # Jupyter would typeset whatever stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _cell_text(cell: object, missing: str) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}" if cell == cell else missing
    return str(cell)
