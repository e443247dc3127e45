"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath


def available_cores(root: Path = Path("/")) -> int:
    """Respects the CPU sets of batch systems and the CPU quotas of containers.

    `root` is the folder that holds `proc` and `sys`.
    """
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return min([cores, *filter(None, map(_quota, _control_groups(root)))])


def _control_groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, whose quotas all apply.

    A container often has its own group mounted at the top, where the walk upwards ends.
    """
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        lines = ["0::/"]
    for line in lines:
        controllers, _, path = line.partition(":")[2].partition(":")
        # Version 1 has a hierarchy for each set of controllers, and version 2 one without a name.
        if not controllers or "cpu" in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            for hierarchy in (controllers, "cpu") if controllers else ("",):
                for folder in (group, *group.parents):
                    yield root / "sys/fs/cgroup" / hierarchy / folder


def _quota(group: Path) -> int | None:
    """In cores, rounded up. Version 2 writes "max" for no quota, and version 1 writes -1."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        try:
            quota, period = (int(n) for name in names for n in (group / name).read_text().split())
        except (OSError, ValueError):
            continue
        if quota > 0 and period > 0:
            return math.ceil(quota / period)
    return None
