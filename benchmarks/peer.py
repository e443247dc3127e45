"""Runs AMICI and pyPESTO in a virtual environment and a process of their own."""

import json
import os
import subprocess
import sys
import venv
from pathlib import Path
from typing import Any

from common import ROOT

PACKAGES = ("amici[petab]", "pypesto", "fides", "emcee")
DEFAULT_HOME = Path(os.environ.get("SENSIFIT_PEER_HOME") or ROOT / "build" / "peer")


class Peer:
    """Calls the methods of `peer_side.Session`. The peer idles in between, so we take turns."""

    def __init__(self, home: Path = DEFAULT_HOME) -> None:
        programs = _environment(home)
        # AMICI finds cmake, ninja and swig on the PATH.
        variables = {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}", "OMP_NUM_THREADS": "1"}
        self._log = home / "peer.log"
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [programs / "python", Path(__file__).with_name("peer_side.py"), home / "models"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                env=os.environ | variables,
            )

    def __enter__(self) -> "Peer":
        return self

    def __exit__(self, *error: object) -> None:
        self._process.kill()
        self._process.wait()

    def share_core(self, core: int) -> None:
        """Pins both sides, and the compilers that they start, to one core."""
        for process in (0, self._process.pid):
            os.sched_setaffinity(process, {core})

    def call(self, method: str, /, **arguments: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        print(json.dumps([method, arguments]), file=self._process.stdin, flush=True)
        answer = self._process.stdout.readline()
        if not answer:
            sys.exit(f"The peer failed in {method}. See {self._log}.")
        return json.loads(answer)


def _environment(home: Path) -> Path:
    programs = home / "bin"
    if not (home / "installed").exists():
        print(f"Installing {', '.join(PACKAGES)} into {home}. It takes minutes.", file=sys.stderr)
        venv.create(home, with_pip=True)
        subprocess.run([programs / "python", "-m", "pip", "install", "-q", *PACKAGES], check=True)
        (home / "installed").touch()
    return programs
