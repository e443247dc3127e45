"""Evaluations at the default tolerances, beside another version of sensifit.

    python benchmarks/against_release.py FOLDER [PROBLEM ...]

FOLDER holds the other version, as `pip install --no-deps --target FOLDER` leaves it. Each version
runs in a process of its own, and the two take turns. A time is the median ratio of ours to theirs
in CPU seconds. An error is the distance of the forward gradient from the other version's at
rtol = 1e-12 and atol = 1e-17, again as the ratio of ours to theirs.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import sensifit

_SECONDS, _N_STARTS = 0.5, 8
_COLUMNS = ("value", "forward", "adjoint", "starts")


def serve(path: str, point: list[float]) -> None:
    """Answers each line of standard input with the CPU time and the result of one call."""
    problem, x = sensifit.load(path, priors=False), np.array(point)
    atol = problem.options["atol"]
    coarse = problem.with_tolerances(rtol=1e-6, atol=atol and 100 * atol)
    starts = problem.starts_from_quantiles(np.random.default_rng(0).random((_N_STARTS, len(x))))
    calls: dict[str, Callable[[], Any]] = {
        "value": lambda: problem.value(x),
        "forward": lambda: problem.gradient(x, "forward"),
        "adjoint": lambda: problem.gradient(x, "adjoint"),
        "starts": lambda: [coarse.evaluate(start, hessian="fisher").value for start in starts],
        "tight": lambda: problem.with_tolerances(rtol=1e-12, atol=1e-17).gradient(x, "forward"),
    }
    for line in sys.stdin:
        before = time.thread_time()
        result = calls[line.strip()]()
        print(json.dumps([time.thread_time() - before, np.asarray(result).tolist()]), flush=True)


class Side:
    def __init__(self, path: str, point: list[float], folder: str | None = None) -> None:
        environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
        command = [sys.executable, __file__, "--serve", path, json.dumps(point)]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, text=True, env=environment
        )

    def ask(self, call: str) -> tuple[float, Any]:
        assert self.process.stdin and self.process.stdout
        print(call, file=self.process.stdin, flush=True)
        seconds, result = json.loads(self.process.stdout.readline())
        return seconds, np.array(result)


def compare(path: str, point: list[float], folder: str) -> list[float]:
    theirs, ours = Side(path, point, folder), Side(path, point)
    row = []
    for call in _COLUMNS:
        pairs: list[tuple[float, float]] = []
        while len(pairs) < 3 or np.sum(pairs) < _SECONDS:
            pairs.append((ours.ask(call)[0], theirs.ask(call)[0]))
        row.append(float(np.median([a / b for a, b in pairs])))
    tight = theirs.ask("tight")[1]
    our_error, their_error = (np.linalg.norm(s.ask("forward")[1] - tight) for s in (ours, theirs))
    for side in (ours, theirs):
        side.process.communicate()
    return [*row, float(our_error / their_error)]


def main() -> None:
    # The other version may lack what `common` imports.
    from common import THE_13, print_header, print_row, problem_yaml, reference

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("problems", nargs="*", default=THE_13)
    arguments = parser.parse_args()
    print_header("Problem", "Value", "Forward", "Adjoint", "Random starts", "Gradient's error")
    rows = []
    for name in arguments.problems:
        point = reference(name)["perturbed"]["x"]
        rows.append(compare(str(problem_yaml(name)), point, arguments.folder))
        print_row(name, *(f"{ratio:.2f}" for ratio in rows[-1]))
    print_row("Geometric mean", *(f"{ratio:.2f}" for ratio in np.exp(np.log(rows).mean(axis=0))))


if __name__ == "__main__":
    serve(sys.argv[2], json.loads(sys.argv[3])) if sys.argv[1:2] == ["--serve"] else main()
