"""A real scheduler and two worker processes on loopback, each with a cache of its own."""

import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sensifit
from sensifit.cli import main
from sensifit.optimize import Hybrid
from support.fits import assert_same_results, line
from support.subjects import everything_at, study, study_data

distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")


@pytest.fixture
def cluster(tmp_path):
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(scheduler_port=0, **options) as scheduler,
        distributed.Client(scheduler, set_as_default=False) as client,
    ):
        workers = []
        try:
            for name in ("one", "two"):
                (tmp_path / name).mkdir()
                command = [sys.executable, "-m", "distributed.cli.dask_worker"]
                command += [scheduler.scheduler_address, "--nthreads=1", "--host=127.0.0.1"]
                command += ["--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
                environment = os.environ | {"SENSIFIT_CACHE": str(tmp_path / name / "cache")}
                workers.append(subprocess.Popen(command, cwd=tmp_path / name, env=environment))
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_result(cluster, tmp_path):
    client, workers = cluster
    yaml = line(tmp_path / "files")
    problem, victim = sensifit.load(yaml), workers[0].pid
    expected = sensifit.fit(problem, n_starts=40, seed=0, workers=1, hessian="hybrid")

    automatic = {"method": "auto", "n_starts": 20, "seed": 0}
    assert_same_results(
        sensifit.fit(problem, executor=client, **automatic),
        sensifit.fit(problem, workers=1, **automatic),
    )

    class KillsOneWorker(Hybrid):
        def start(self, point):
            with open("starts", "a") as log:
                log.write("x")
                if os.getpid() == victim and log.tell() == 2:
                    os.kill(victim, signal.SIGKILL)
            return super().start(point)

    yaml.parent.rename(tmp_path / "moved")
    result = sensifit.fit(problem, n_starts=40, seed=0, executor=client, hessian=KillsOneWorker())
    assert_same_results(result, expected)
    assert workers[0].wait(timeout=60) == -signal.SIGKILL
    assert all(any((tmp_path / name / "cache").rglob("*.so")) for name in ("one", "two"))

    output = tmp_path / "fit.h5"
    command = ["fit", str(tmp_path / "moved" / yaml.name), "--starts=40", "--seed=0"]
    command += ["--hessian=hybrid", f"--scheduler={client.scheduler.address}", f"-o{output}"]
    assert main(command) == 0
    assert_same_results(sensifit.read_result(output), expected)


@pytest.mark.suite
def test_an_evaluation_that_loses_a_worker_gives_the_same_numbers(cluster):
    client, workers = cluster
    local = study(study_data(120))
    problem, victim = sensifit.load(local.source, executor=client), workers[0].pid
    before = everything_at(problem)
    for found, expected in zip(before, everything_at(local), strict=True):
        assert_allclose(found, expected, rtol=0, atol=1e-13 * np.abs(expected).max())
    assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0

    class DiesInATask(distributed.WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if os.getpid() == victim and finish == "executing":
                os.kill(victim, signal.SIGKILL)

    client.register_plugin(DiesInATask())
    for found, expected in zip(everything_at(problem), before, strict=True):
        assert_array_equal(found, expected)
    assert workers[0].wait(timeout=60) == -signal.SIGKILL

    start = {"starts": [local.nominal], "max_iterations": 4}
    expected = sensifit.fit(local, workers=1, **start)
    assert sensifit.fit(problem, **start).value == pytest.approx(expected.value, rel=1e-6)
