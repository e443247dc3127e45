"""Unpack CVODES' static libraries, headers and licence from LLNL's sundials4py wheel.

Run by meson with the folder to fill. The wheel is tagged for Python 3.12, but the libraries in it
need no Python, so it is fetched for that version whichever one is building.
"""

import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

REQUIREMENT = "sundials4py==7.9.0"
SHA256 = (
    "695cb4f356b451c65175ce67dff41240e79bc50d93a996896f5010c51bfa3a0d",  # Linux x86-64, glibc
    "fd85953e97053acbcf0652a9ee29fd5ea39bfe07b11b20639763b29e95972cee",  # Linux x86-64, musl
    "e691f15425fddc5580481afbf6c3b2a77616903a95b4b93fc8b5a7c1815af2d1",  # macOS arm64
)
LIBRARIES = ("libsundials_cvodes.a", "libsundials_core.a")
NOTICES = ("LICENSE", "NOTICE")


def download(folder: Path) -> Path:
    pinned = folder / "requirements.txt"
    pinned.write_text(" ".join([REQUIREMENT, *(f"--hash=sha256:{digest}" for digest in SHA256)]))
    options = ["--quiet", "--no-deps", "--only-binary=:all:", "--python-version=3.12"]
    options += [f"--requirement={pinned}", f"--dest={folder}"]
    subprocess.run([sys.executable, "-m", "pip", "download", *options], check=True)
    return next(folder.glob("*.whl"))


def unpack(wheel: Path, target: Path) -> None:
    with zipfile.ZipFile(wheel) as archive:
        members = {Path(name).name: name for name in archive.namelist()}
        archive.extractall(target, [n for n in archive.namelist() if n.startswith("include/")])
        for name in LIBRARIES:
            (target / name).write_bytes(archive.read(members[name]))
        notices = b"\n".join(archive.read(members[name]) for name in NOTICES)
        (target / "SUNDIALS-LICENSE.txt").write_bytes(notices)


def main(target: Path) -> None:
    if (target / "SUNDIALS-LICENSE.txt").exists():
        return
    shutil.rmtree(target, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        unpack(download(Path(folder)), target)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
