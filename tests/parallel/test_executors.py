import math
import os
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from sensifit import InputError
from sensifit.parallel import Executor, Lost, WorkerError

# The functions are local to their tests, like those of a notebook: no worker can import them.


def run(executor, function, tasks, n_tasks, give_up_at=math.inf):
    with executor.team(function, n_tasks) as team:
        yield from team(tasks, give_up_at)


def test_a_worker_that_dies_costs_nothing_and_a_deadly_task_only_itself(tmp_path):
    def square(task):
        if task == 5 or (task == 2 and not (tmp_path / "died").exists()):
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        print("output does not disturb the connection")
        return task**2

    answers = dict(run(Executor(workers=2), square, range(8), 8))
    assert answers.pop(5) == Lost("Its worker died 2 times (signal 9).")
    assert answers == {task: task**2 for task in (0, 1, 2, 3, 4, 6, 7)}


def test_an_exception_costs_only_its_task_and_comes_with_the_workers_traceback():
    def invert(task):
        if task == 4:
            raise MemoryError(threading.Lock())  # which cannot be pickled
        return 1 / task

    answers = dict(run(Executor(workers=2), invert, [0, 4, 1, 2], 4))
    assert (answers[1], answers[2]) == (1, 0.5)
    assert answers[0].reason == "ZeroDivisionError: division by zero"
    assert isinstance(answers[0].error, ZeroDivisionError)
    assert "in invert" in answers[0].error.__notes__[0]
    assert "MemoryError" in str(answers[4].error)


def test_workers_are_light_and_end_when_the_caller_stops_listening():
    def report(task):
        time.sleep(600 * (task > 0))
        return os.getpid(), {"pandas", "scipy", "h5py", "libsbml"} & sys.modules.keys()

    answers = run(Executor(workers=2), report, range(3), 3)
    _, (process, heavy_modules) = next(answers)
    answers.close()
    assert not heavy_modules
    with pytest.raises(ProcessLookupError):
        os.kill(process, 0)


def test_tasks_are_abandoned_when_it_is_time_to_give_up():
    assert not list(run(Executor(workers=2), time.sleep, [600, 600], 2, time.time() + 0.2))


@pytest.mark.parametrize("where", ["here", "processes", "threads"])
def test_blas_runs_on_one_thread_and_is_restored(where):
    def blas_threads(task=None):
        np.ones((2, 2)) @ np.ones(2)
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with ThreadPoolExecutor(2) as pool, threadpool_limits(2):
        if not (before := blas_threads()):
            pytest.skip("threadpoolctl cannot control this numpy's BLAS")
        options = {"here": {"workers": 1}, "processes": {"workers": 2}}
        executor = Executor(**options.get(where, {"executor": pool}))
        assert [found for _, found in run(executor, blas_threads, range(6), 6)] == [{1}] * 6
        assert blas_threads() == before


def test_an_executor_gets_more_tasks_than_wait_at_once():
    with ThreadPoolExecutor(2) as pool:
        answers = dict(run(Executor(executor=pool), abs, range(-5000, 0), 5000))
    assert answers == {-i: i for i in range(1, 5001)}


def test_a_closed_executor_gets_a_message():
    with ThreadPoolExecutor(1) as pool:
        pass
    with pytest.raises(WorkerError, match="takes no more tasks"):
        list(run(Executor(executor=pool), abs, [1], 1))


def test_workers_that_cannot_start_get_a_message(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(WorkerError, match="keep ending as they start"):
        list(run(Executor(workers=2), abs, range(4), 4))


def test_what_cannot_be_pickled_gets_a_message():
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers=1"):
        list(run(Executor(workers=2), lambda task: lock.locked(), range(2), 2))
