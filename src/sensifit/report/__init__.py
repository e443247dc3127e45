"""A fit as one HTML page that needs no other file, no network and no script."""

from sensifit.report.page import write_report

__all__ = ["write_report"]
