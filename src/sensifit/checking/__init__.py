"""Holds a problem's numbers against independent ones. See docs/checking.md."""

from sensifit.checking.checks import check
from sensifit.checking.report import CheckReport, Finding

__all__ = ["CheckReport", "Finding", "check"]
