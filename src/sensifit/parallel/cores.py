"""How many cores this process may use."""

import math
import os
from pathlib import Path


def available_cores() -> int:
    """Respects the CPU sets of batch systems and the CPU quotas of containers."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(cores, math.ceil(int(quota) / int(period)))
    except (OSError, ValueError):  # no such file, or the quota "max"
        return cores
