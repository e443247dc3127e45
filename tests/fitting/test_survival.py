"""Runs that are killed, interrupted or short of disk end with the uninterrupted run's result."""

import os
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sensifit
from sensifit import FitError, fit, read_result
from sensifit.optimize import Hybrid
from support.fits import assert_same_results, line, python_process, wait_until

N_STARTS = 12

# It has no main guard, and its scheme exists nowhere else. While the file "hold" exists, each
# worker stops in its fourth start and leaves its process id.
SCRIPT = f"""
import os, pathlib, time
import sensifit
from sensifit.optimize import Hybrid

class Holding(Hybrid):
    def start(self, point):
        with open(f"starts-{{os.getpid()}}", "a") as log:
            log.write("x")
            count = log.tell()
        while count > 3 and os.path.exists("hold"):
            pathlib.Path(f"held-{{os.getpid()}}").touch()
            time.sleep(0.05)
        return super().start(point)

result = sensifit.fit(
    sensifit.read_result("expected.h5").problem,
    n_starts={N_STARTS}, seed=0, workers=2, hessian=Holding(), output="fit.h5",
)
print("interrupted" if result.interrupted else "complete")
"""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    problem = sensifit.load(line(tmp_path_factory.mktemp("line")))
    return fit(problem, n_starts=N_STARTS, seed=0, workers=1, hessian="hybrid")


def held_workers(directory):
    return [int(path.name.removeprefix("held-")) for path in directory.glob("held-*")]


def is_running(process):
    try:
        os.kill(process, 0)
        # An orphan stays a zombie in a container whose first process does not reap.
        status = Path(f"/proc/{process}/stat")
        return not status.exists() or status.read_text().rpartition(")")[2].split()[0] != "Z"
    except (ProcessLookupError, FileNotFoundError):
        return False


@pytest.fixture
def held_run(expected, tmp_path):
    """The script, with some starts saved and both workers in the middle of another."""
    expected.save(tmp_path / "expected.h5")
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    with python_process(tmp_path, "script.py") as run:
        wait_until(lambda: len(held_workers(tmp_path)) == 2 or run.poll() is not None)
        assert run.poll() is None, run.stderr.read()
        wait_until(lambda: len(read_result(tmp_path / "fit.h5").starts) == 6)
        yield run


def test_a_killed_run_leaves_no_workers_and_resumes(held_run, expected, tmp_path):
    held_run.kill()
    held_run.wait()
    wait_until(lambda: not any(map(is_running, held_workers(tmp_path))))
    saved = read_result(tmp_path / "fit.h5")
    assert f"6 of {N_STARTS} starts are finished" in saved.summary()

    (tmp_path / "hold").unlink()
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)
    resumed = read_result(tmp_path / "fit.h5")
    assert_same_results(resumed, expected)
    assert set(saved.starts["seconds"]) < set(resumed.starts["seconds"])


def test_a_killed_worker_changes_nothing(held_run, expected, tmp_path):
    os.kill(held_workers(tmp_path)[0], signal.SIGKILL)
    (tmp_path / "hold").unlink()
    assert held_run.communicate(timeout=120) == ("complete\n", "")
    assert_same_results(read_result(tmp_path / "fit.h5"), expected)


def test_ctrl_c_ends_the_workers_and_keeps_the_finished_starts(held_run, tmp_path):
    held_run.send_signal(signal.SIGINT)
    output, errors = held_run.communicate(timeout=120)
    assert output == "interrupted\n"
    assert "Traceback" not in errors
    assert not any(map(is_running, held_workers(tmp_path)))
    assert len(read_result(tmp_path / "fit.h5").starts) == 6


def test_a_start_that_kills_every_worker_is_crashed_and_run_again_on_resuming(expected, tmp_path):
    fatal, switch = expected.start_points[0], tmp_path / "deadly"

    class Deadly(Hybrid):
        def start(self, point):
            if switch.exists() and (point.x == fatal).all():
                os.kill(os.getpid(), signal.SIGKILL)
            return super().start(point)

    switch.touch()
    arguments = {"n_starts": N_STARTS, "seed": 0, "hessian": Deadly(), "output": tmp_path / "a.h5"}
    statuses = fit(expected.problem, workers=2, **arguments).starts["status"]
    assert (statuses == "crashed").tolist() == [False] * (N_STARTS - 1) + [True]
    switch.unlink()
    assert_same_results(fit(expected.problem, **arguments), expected)


@pytest.mark.parametrize("workers", [1, 2])
def test_an_exception_in_one_start_costs_only_that_start(expected, tmp_path, workers):
    fatal, switch = expected.start_points[0], tmp_path / "faulty"

    class Faulty(Hybrid):
        def start(self, point):
            if switch.exists() and (point.x == fatal).all():
                raise MemoryError("no room")
            return super().start(point)

    switch.touch()
    arguments = {"n_starts": N_STARTS, "seed": 0, "hessian": Faulty(), "output": tmp_path / "a.h5"}
    with pytest.warns(UserWarning, match="(?s)exception in 1 of its tasks.*in start"):
        result = fit(expected.problem, workers=workers, **arguments)
    assert (result.starts["status"] == "crashed").tolist() == [False] * (N_STARTS - 1) + [True]
    assert "MemoryError: no room" in " ".join(read_result(tmp_path / "a.h5").remarks())
    switch.unlink()
    assert_same_results(fit(expected.problem, **arguments), expected)


@pytest.mark.parametrize("options", [{}, {"method": "scatter_search", "max_evaluations": 30}])
def test_an_exception_in_every_start_is_raised(expected, options):
    class Broken(Hybrid):
        def start(self, point):
            return 1 / 0

    with pytest.raises(ZeroDivisionError):
        fit(expected.problem, n_starts=10, seed=0, workers=1, hessian=Broken(), **options)


def test_an_exception_outside_the_starts_keeps_them(expected, monkeypatch):
    monkeypatch.setattr(sensifit.Problem, "tightened", None)
    with pytest.raises(FitError, match=r"TypeError.*`result`") as caught:
        fit(expected.problem, n_starts=N_STARTS, seed=0, workers=1, hessian="hybrid")
    assert_same_results(caught.value.result, expected)


def test_a_full_disk_stops_the_run_with_every_saved_start_readable(expected, tmp_path):
    path = tmp_path / "fit.h5"
    arguments = {"seed": 0, "workers": 1, "hessian": "hybrid", "output": path}
    fit(expected.problem, n_starts=2, **arguments)
    # The kernel cuts a write short at this limit and then fails it, as it does on a full disk.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 2000, limits[1]))
    try:
        with pytest.raises(FitError, match=r"Cannot write .* same command resumes") as caught:
            fit(expected.problem, n_starts=N_STARTS, **arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert 2 < len(read_result(path).starts) == len(caught.value.result.starts) - 1
    assert_same_results(fit(expected.problem, n_starts=N_STARTS, **arguments), expected)
