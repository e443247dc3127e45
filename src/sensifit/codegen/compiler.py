"""Finds the C compiler and runs it."""

import os
import platform
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from sensifit.errors import CompilerError

_REMEDY = (
    "Install one (`pip install 'sensifit[ziglang]'`, which needs no administrator; Debian and "
    "Ubuntu: `apt install gcc`; macOS: `xcode-select --install`), or name it in the environment "
    "variable CC."
)
_CANDIDATES = ("cc", "gcc", "clang")
# Vectorising straight-line scalar code costs compile time and gains nothing.
_FLAGS = ("-shared", "-fPIC", "-w", "-fno-math-errno", "-fno-tree-vectorize")
# For a source this long, -O2 would take most of a load's time for little gain.
_LONG_SOURCE = 300_000


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]

    def flags(self, source: str) -> list[str]:
        native = ["-march=native"] if platform.machine() in ("x86_64", "AMD64") else []
        return [*_FLAGS, *native, "-O2" if len(source) < _LONG_SOURCE else "-O1"]

    def identity(self) -> str:
        """Changes when the compiler or the CPU does. Asking for a version would slow each load."""
        program = Path(self.command[0]).resolve()
        status = program.stat()
        return repr((str(program), status.st_size, status.st_mtime_ns, self.command[1:], _cpu()))

    def build(self, source: str, folder: Path) -> Path:
        """Compiles a shared library in `folder`."""
        c_file, library = folder / "model.c", folder / "model.so"
        c_file.write_text(source, "utf-8")
        command = [*self.command, *self.flags(source), str(c_file), "-o", str(library), "-lm"]
        try:
            done = subprocess.run(command, capture_output=True, text=True, errors="replace")
        except OSError as error:
            problem = str(error)
        else:
            if done.returncode == 0 and library.exists():
                return library
            problem = "\n".join(done.stderr.splitlines()[:10]) or f"exit status {done.returncode}"
        raise CompilerError(
            f"{shlex.join(self.command)} could not compile the model: {problem}\n"
            f"sensifit needs a working GCC or Clang. {_REMEDY}"
        )


def find_compiler() -> Compiler:
    """The one that CC names, else the ziglang package's, else the first usual one on the PATH."""
    named = os.environ.get("CC", "").strip()
    try:
        commands = [shlex.split(named)] if named else [*_zig(), *([n] for n in _CANDIDATES)]
    except ValueError as error:
        raise CompilerError(f"CC is {named!r}, which is not a command: {error}.") from None
    for program, *arguments in commands:
        if path := shutil.which(program):
            return Compiler((path, *arguments))
    cause = f"CC names {named!r}, which was not found" if named else "none is on the PATH"
    raise CompilerError(f"Loading a model needs a C compiler, but {cause}. {_REMEDY}")


def _zig() -> list[list[str]]:
    """The Clang in the ziglang package, if that is installed.

    It comes first, since those who install it may have a `cc` that does not work: macOS has one
    that only offers to install the developer tools.
    """
    package = find_spec("ziglang")
    folders = package.submodule_search_locations if package else None
    return [[str(Path(folder) / "zig"), "cc"] for folder in folders or ()]


@cache
def _cpu() -> str:
    try:
        with open("/proc/cpuinfo", encoding="utf-8", errors="replace") as lines:
            first = list(iter(lambda: lines.readline().strip(), ""))
    except OSError:
        return f"{platform.machine()} {platform.processor()}"
    keys = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU part")
    return "\n".join([platform.machine(), *(line for line in first if line.startswith(keys))])
