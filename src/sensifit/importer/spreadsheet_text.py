"""Keeps a spreadsheet from running users' text as a formula (OWASP, "CSV Injection")."""

import re
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]")
# PEtab's lists of numbers and ids, such as "-1.5;scale", can call nothing and must stay valid.
_NUMBER = r"[+-]?(\d+\.?\d*([eE][+-]?\d+)?|\.\d+([eE][+-]?\d+)?|(?i:inf))"
_LIST = re.compile(rf"{_NUMBER}( *; *({_NUMBER}|[A-Za-z_]\w*))*")


def inert(cell: Any) -> Any:
    """With an apostrophe before text that a spreadsheet would take for a formula."""
    is_formula = isinstance(cell, str) and _FORMULA.match(cell) and not _LIST.fullmatch(cell)
    return f"'{cell}" if is_formula else cell


def as_typed(cell: str) -> str:
    """Undoes `inert`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell
