"""Compares a problem's numbers with independent ones. See docs/checking.md."""

from sensifit.checking.checks import check
from sensifit.checking.report import CheckReport, Finding

__all__ = ["CheckReport", "Finding", "check"]
