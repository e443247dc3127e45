"""The software on which a result's last digits depend."""

import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version

from sensifit import __version__

_PACKAGES = ("numpy", "scipy", "python-libsbml")


@cache
def environment() -> dict[str, str]:
    return {
        "sensifit": __version__,
        "Python": platform.python_version(),
        **{name: _version(name) for name in _PACKAGES},
        "platform": f"{platform.system()} {platform.machine()}",
    }


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # as when a system's package manager installed it
        return "unknown"
