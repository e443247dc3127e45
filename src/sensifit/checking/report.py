"""The outcome of `check`."""

from dataclasses import dataclass
from typing import Literal

Status = Literal["passed", "failed", "remark", "skipped"]

_LABELS = {"passed": "ok", "failed": "FAILED", "remark": "remark", "skipped": "skipped"}


@dataclass(frozen=True)
class Finding:
    name: str
    status: Status
    message: str
    #: The largest disagreement as a multiple of what is allowed, where numbers were compared.
    error: float | None = None

    def __str__(self) -> str:
        head = f"{_LABELS[self.status]:<9}{self.name:<14}"
        return head + self.message.replace("\n", "\n" + " " * len(head))


@dataclass(frozen=True, repr=False)
class CheckReport:
    findings: tuple[Finding, ...]

    @property
    def passed(self) -> bool:
        return all(finding.status != "failed" for finding in self.findings)

    def __bool__(self) -> bool:
        return self.passed

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def __repr__(self) -> str:
        failed = ", ".join(f.name for f in self.findings if f.status == "failed")
        verdict = f"Failed: {failed}." if failed else "No check failed."
        return "\n".join([*map(str, self.findings), "", verdict])
