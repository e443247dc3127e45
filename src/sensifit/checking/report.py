"""The outcome of `check`."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["passed", "failed", "remark", "skipped"]

_LABELS = {"passed": "ok", "failed": "FAILED", "remark": "remark", "skipped": "skipped"}


@dataclass(frozen=True)
class Finding:
    """The outcome of one check.

    Attributes:
        name: The name of the check, such as "files" or "gradient".
        status: "passed", "failed", "remark" (worth reading, but no failure) or "skipped".
        message: What was found.
        error: The largest disagreement as a multiple of what is allowed, or None if the check
            compares no numbers.

    Example:
        >>> print(sensifit.check(problem)["parameters"])
        ok       parameters    Every estimated parameter is used.
    """

    name: str
    status: Status
    message: str
    error: float | None = None

    def __str__(self) -> str:
        head = f"{_LABELS[self.status]:<9}{self.name:<14}"
        return head + self.message.replace("\n", "\n" + " " * len(head))


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `check` found. It prints as a table, and is true if no check failed.

    Attributes:
        findings: One `Finding` for each check, in order. `report[name]` gives one by its name.

    Example:
        >>> report = sensifit.check(problem)
        >>> print(*(finding.name for finding in report.findings))
        files parameters trajectories likelihood derivatives gradient
    """

    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed. Remarks and skipped checks do not count as failures.

        Example:
            >>> sensifit.check(problem).passed
            True
        """
        return all(finding.status != "failed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        failed = ", ".join(f.name for f in self.findings if f.status == "failed")
        verdict = f"Failed: {failed}." if failed else "No check failed."
        return "\n".join([*map(str, self.findings), "", verdict])
