"""One evaluation's experiments on an executor. test_dask.py has a real cluster."""

import copy
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sensifit
from sensifit.time_limits import evaluations_until
from support.subjects import everything_at, study, study_data


class Counting(ThreadPoolExecutor):
    n_tasks = 0

    def submit(self, *arguments):
        self.n_tasks += 1
        return super().submit(*arguments)


@pytest.fixture(scope="module")
def local():
    return study(study_data(4), noise="normal")


@pytest.fixture
def pool():
    with Counting(3) as pool:
        yield pool


def test_results_are_the_local_ones_and_repeat_with_any_number_of_workers(local, pool):
    shared = everything_at(sensifit.load(local.source, executor=pool))
    assert pool.n_tasks >= 2 * len(shared)
    with ThreadPoolExecutor(1) as single:
        again = everything_at(sensifit.load(local.source, executor=single))
    for found, repeated, expected in zip(shared, again, everything_at(local), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-13 * np.abs(expected).max())
        assert_array_equal(found, repeated)


def test_derived_problems_keep_the_executor_and_copies_do_not(local, pool):
    problem = sensifit.load(local.source, executor=pool)
    assert problem.fingerprint == local.fingerprint
    assert copy.deepcopy(problem).value(local.nominal) == local.value(local.nominal)
    assert pool.n_tasks == 0
    derived = problem.with_tolerances(rtol=1e-6).with_fixed({"ka": 1})
    derived.value(derived.nominal)
    assert pool.n_tasks > 0


def test_a_fit_runs_its_starts_here_and_refuses_other_workers(local, pool):
    problem = sensifit.load(local.source, executor=pool)
    result = sensifit.fit(problem, n_starts=2, seed=0, max_iterations=3)
    assert pool.n_tasks >= 2 * result.starts["n_gradients"].sum()
    expected = sensifit.fit(local, n_starts=2, seed=0, max_iterations=3, workers=1)
    assert result.value == pytest.approx(expected.value, rel=1e-6)
    for elsewhere in ({"workers": 2}, {"executor": pool}):
        with pytest.raises(sensifit.InputError, match="was loaded with an executor"):
            sensifit.fit(problem, n_starts=2, **elsewhere)


def test_a_failed_experiment_is_named(local, pool):
    x = np.where(np.array(local.parameter_ids) == "V_S00002", -400, local.nominal)
    found = sensifit.load(local.source, executor=pool).evaluate(x)
    assert found.failure == local.evaluate(x).failure
    assert "S00002" in found.failure


def test_a_time_limit_ends_the_wait_for_workers_that_never_come(local):
    futures = []

    class Empty:
        def submit(self, *arguments):
            futures.append(Future())
            return futures[-1]

    with evaluations_until(time.time()):
        found = sensifit.load(local.source, executor=Empty()).evaluate(local.nominal)
    assert "time was up" in found.failure
    assert {future.cancelled() for future in futures} == {True}


def test_wrong_executors_are_refused(local, pool):
    with pytest.raises(sensifit.InputError, match="executor must be"):
        sensifit.load(local.source, executor="tcp://127.0.0.1:8786")
    with pytest.raises(sensifit.InputError, match="threads or an executor"):
        sensifit.load(local.source, executor=pool, threads=2)
    problem = sensifit.load(local.source, executor=pool)
    pool.shutdown()
    with pytest.raises(sensifit.SensifitError, match="takes no more tasks"):
        problem.value(local.nominal)
