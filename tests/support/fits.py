"""Problems whose best fits have closed forms, and ways to compare and wait for fits."""

import contextlib
import math
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd

from support.problems import write_problem

# The errors sum to zero and are orthogonal to time, so least squares recovers 1 + 2 t.
_LINE_DATA = [("y", t, 1 + 2 * t + error) for t, error in enumerate([0.1, -0.2, 0.2, -0.2, 0.1])]
LINE_OPTIMUM = {"offset": 1.0, "slope": 2.0, "sigma": math.sqrt(0.14 / 5)}
LINE_VALUE = 5 / 2 * (math.log(2 * math.pi * 0.14 / 5) + 1)

BLOW_UP_LIMIT = 0.5


def _within(lower, upper, nominal=1, scale="lin"):
    columns = ("lowerBound", "upperBound", "nominalValue", "parameterScale")
    return dict(zip(columns, (lower, upper, nominal, scale), strict=True))


def line(directory, *, slope_bounds=(-5, 5), prior=False, noise="normal", unused=None):
    """x' = slope, x(0) = offset. The priors on the slope are normal with mean 1 and sd 0.1."""
    slope = _within(*slope_bounds)
    for kind in ("objective", "initialization") if prior else ():
        slope |= {f"{kind}PriorType": "normal", f"{kind}PriorParameters": "1;0.1"}
    estimate = {"offset": _within(-5, 5), "slope": slope, "sigma": _within(0.01, 100, 1, "log10")}
    extra = {unused: 1} if unused else {}
    return write_problem(
        directory,
        species={"x": 0},
        parameters={"offset": 0, "slope": 0} | extra,
        initial_assignments={"x": "offset"},
        rate_rules={"x": "slope"},
        observables={
            "y": {"observableFormula": "x", "noiseFormula": "sigma", "noiseDistribution": noise}
        },
        measurements=_LINE_DATA,
        estimate=estimate | extra,
    )


def blow_up(directory, lower=0):
    """x' = p x^2 has x = 1 / (1 - p t), which reaches t = 2 only for p < 1/2. Data: p = 1/4."""
    return write_problem(
        directory,
        species={"x": 1},
        parameters={"p": 0},
        rate_rules={"x": "p * x^2"},
        observables={"y": ("x", 0.1)},
        measurements=[("y", 1, 4 / 3), ("y", 2, 2)],
        estimate={"p": _within(lower, 1)},
    )


def two_minima(directory):
    """x(1) = p. The data x^2 = 9 and x = 3 give the optimum 3, and a far worse one near -3."""
    return write_problem(
        directory,
        species={"x": 0},
        parameters={"p": 0},
        rate_rules={"x": "p"},
        observables={"square": ("x^2", 0.5), "plain": "x"},
        measurements=[("square", 1, 9), ("plain", 1, 3)],
        estimate={"p": _within(-5, 5)},
    )


def single_point(directory):
    """The scale fits the only measurement exactly, so the likelihood grows as sigma shrinks."""
    return write_problem(
        directory,
        species={"x": 1},
        rate_rules={"x": "-x"},
        observables={"y": ("scale * x", "sigma")},
        measurements=[("y", 1, 2)],
        estimate={name: _within(1e-5, 1e3, 1, "log10") for name in ("scale", "sigma")},
    )


def assert_same_results(result, expected):
    """Exactly the same, but for the times."""
    tables = (one.starts.drop(columns=["seconds", "cpu_seconds"]) for one in (result, expected))
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    np.testing.assert_array_equal(result.start_points, expected.start_points)


def wait_until(condition):
    """The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


@contextlib.contextmanager
def python_process(directory, *arguments):
    """Python with these arguments. It heeds Ctrl-C even if the tests run in the background."""
    with subprocess.Popen(
        [sys.executable, *arguments],
        cwd=directory,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()
