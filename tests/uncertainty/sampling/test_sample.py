"""Arguments, saving and resuming, workers, and the command."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pandas as pd
import pytest

import sensifit
from sensifit.cli import main
from sensifit.uncertainty.sampling import chains
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.sample import SamplingWarning
from support.fits import line, python_process, wait_until
from support.posteriors import sampled
from support.uncertain import fitted

SHORT = {"draws": 10, "warmup": 20, "chains": 2}
FLAGS = ("--draws", "10", "--warmup", "20", "--chains", "2", "--workers", "1")


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    pytest.importorskip("nutpie", reason="the extra `sampling` is not installed")
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


def fit(problem, **options):
    return sensifit.fit(problem, starts=[problem.nominal], workers=1, **options)


@pytest.fixture
def started(monkeypatch):
    """The numbers of the chains that are run. Those that it maps to an exception raise it."""

    class Log(list):
        errors: dict

    log, run = Log(), chains.ChainRunner.__call__
    log.errors = {}

    def call(runner, number):
        log.append(number)
        if number in log.errors:
            raise log.errors[number]
        return run(runner, number)

    monkeypatch.setattr(chains.ChainRunner, "__call__", call)
    return log


def assert_same_draws(a, b):
    pd.testing.assert_frame_equal(a.draws, b.draws, check_exact=True)


@pytest.mark.parametrize("method", ["nuts", pytest.param("tempering", marks=pytest.mark.suite)])
def test_the_seed_alone_fixes_the_draws(problem, method):
    options = SHORT | {"method": method}
    alone = sampled(fit(problem), **options)
    with ThreadPoolExecutor(2) as executor:
        assert_same_draws(sampled(fit(problem), executor=executor, **options), alone)
    other = sampled(fit(problem), **options | {"seed": 1, "chains": 1})
    assert len({*alone.array[:, -1, 0], other.array[0, -1, 0]}) == 3


@pytest.mark.suite
@pytest.mark.parametrize("method", ["nuts", "tempering"])
def test_worker_processes_and_dask_give_the_same_draws(problem, method):
    distributed = pytest.importorskip("distributed")
    options = SHORT | {"method": method, "chains": 3}
    alone = sampled(fit(problem), **options)
    assert_same_draws(sampled(fit(problem), workers=2, **options), alone)
    with distributed.Client(processes=False, n_workers=2, dashboard_address=None) as client:
        assert_same_draws(sampled(fit(problem), executor=client, **options), alone)


def test_an_interrupted_run_keeps_its_chains_and_resumes_with_its_seed(problem, tmp_path, started):
    path, options = tmp_path / "fit.h5", SHORT | {"seed": None}
    started.errors[1] = KeyboardInterrupt
    part = sampled(fit(problem, output=path), **options)
    assert part.interrupted
    assert sensifit.read_posterior(path).remarks()[0].startswith("Only 1 of 2 chains")

    started.errors.clear()
    whole = sampled(path, **options)
    assert started == [0, 1, 1]
    assert_same_draws(sensifit.read_posterior(path), whole)
    assert_same_draws(sampled(fit(problem), **part.settings), whole)


@pytest.mark.suite
@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_command_resumes(problem, tmp_path, started, how):
    path = tmp_path / "fit.h5"
    store = fit(problem, output=path).store
    flags = ("--draws", "300", "--warmup", "50", "--chains", "500", "--workers", "1")
    with python_process(tmp_path, "-m", "sensifit", "sample", "fit.h5", *flags) as process:
        wait_until(lambda: "chains" in store.read(path).contents.tables)
        process.send_signal(how)
        output, _ = process.communicate()
    if how == signal.SIGINT:
        assert process.returncode == 130
        assert "of 500 chains have finished" in output
    kept = sensifit.read_posterior(path)
    n = len(kept.chains)
    resumed = sampled(path, draws=300, warmup=50, chains=n + 1, seed=None)
    assert started == [n]
    np.testing.assert_array_equal(resumed.array[:n], kept.array)


@pytest.mark.suite
def test_a_file_holds_several_runs_and_gives_the_last_that_was_asked_for(
    problem, tmp_path, started
):
    path = tmp_path / "fit.h5"
    result, options = fit(problem, output=path), SHORT | {"chains": 1}
    nuts, tempered = sampled(result, **options), sampled(result, method="tempering", **options)
    assert_same_draws(sensifit.read_posterior(path), tempered)
    sampled(path, **options)
    assert started == [0, 0]
    assert sensifit.read_posterior(path).summary() == nuts.summary()
    with h5py.File(path) as file:
        both = np.vstack([nuts.array[0], tempered.array[0]])
        np.testing.assert_array_equal(file["chains/draws/parameters"], both)
        values = [problem.value(problem.from_linear(row)) for row in both]
        np.testing.assert_allclose(file["chains/draws/value"], values, atol=0.01)


@pytest.mark.suite
def test_output_gets_the_fit_and_its_chains(problem, tmp_path, started):
    own, output, options = tmp_path / "fit.h5", tmp_path / "draws.h5", SHORT | {"chains": 1}
    first = sampled(fit(problem, output=own), output=output, **options)
    assert_same_draws(sensifit.read_posterior(output), first)
    with pytest.raises(sensifit.InputError, match="no finished chain"):
        sensifit.read_posterior(own)

    assert_same_draws(sampled(fit(problem), output=output, **options), first)
    assert started == [0]
    before = output.read_bytes()
    with pytest.raises(sensifit.InputError, match="another problem"):
        sampled(fit(problem.with_fixed({"sigma": 1})), output=output, **options)
    assert output.read_bytes() == before


@pytest.mark.suite
def test_a_chain_that_crashes_is_named_and_the_others_are_kept(problem, started):
    started.errors[0] = MemoryError("no room")
    with pytest.warns(SamplingWarning) as caught:
        posterior = sensifit.sample(fit(problem), workers=1, **SHORT)
    assert str(caught[0].message) == "Chain 0 failed, and is left out. MemoryError: no room"
    assert set(posterior.draws["chain"]) == {1}
    with pytest.raises(sensifit.SensifitError, match=r"Every chain failed.*no room"):
        sampled(fit(problem), **SHORT | {"chains": 1})


def test_an_exception_within_nutpies_thread_reaches_the_caller(problem, monkeypatch, capfd):
    evaluate = PosteriorDensity.evaluate

    def short_of_memory(density, u, hessian=None):
        if density.is_loosened and density.tally.n_evaluations > 30:
            raise MemoryError("no room")
        return evaluate(density, u, hessian)

    monkeypatch.setattr(PosteriorDensity, "evaluate", short_of_memory)
    with pytest.raises(sensifit.SensifitError, match=r"failed\. MemoryError: no room"):
        sampled(fit(problem), **SHORT | {"chains": 1})
    assert capfd.readouterr().err == ""


@pytest.mark.suite
def test_a_chain_runs_again_if_its_loose_tolerances_distort_the_density(problem, monkeypatch):
    """The error appears only after the tolerances have been chosen."""
    assert sampled(fit(problem), **SHORT | {"chains": 1}).chains.loc[0, "rtol"] > 1e-7
    evaluate = PosteriorDensity.evaluate

    def distorted(density, u, hessian=None):
        found = evaluate(density, u, hessian)
        is_wrong = density.is_loosened and density.tally.n_evaluations > 20
        error = 0.2 * np.sin(1e4 * u[0]) if is_wrong else 0
        return sensifit.Evaluation(found.value + error, found.gradient, found.hessian)

    monkeypatch.setattr(PosteriorDensity, "evaluate", distorted)
    assert sampled(fit(problem), **SHORT | {"chains": 1}).chains.loc[0, "rtol"] == 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nut"}, "Did you mean 'nuts'"),
        ({"draws": 3}, "draws must be a whole number of at least 10"),
        ({"chains": 0}, "chains must be"),
        ({"warmup": 0.5}, "warmup must be"),
        ({"seed": -1}, "seed must be"),
        ({"seed": 2**70}, "seed must be below"),
        ({"target_acceptance": 80}, "between 0 and 1"),
        ({"target_acceptance": 0.9, "method": "tempering"}, "an option of 'nuts'"),
        ({"output": "a.h5", "save": False}, "save=False"),
        ({}, "needs a fit.*sensifit.fit"),
    ],
)
def test_a_wrong_argument_is_named(problem, options, message):
    with pytest.raises(sensifit.InputError, match=message):
        sensifit.sample(problem, **options)


def test_without_the_extra_the_error_says_how_to_install_it(problem, tmp_path, monkeypatch, capsys):
    path = tmp_path / "fit.h5"
    sampled(fit(problem, output=path), **SHORT | {"chains": 1})
    for name in ("nutpie", "arviz"):
        monkeypatch.setitem(sys.modules, name, None)
    assert main(["sample", str(path)]) == 1
    assert "pip install 'sensifit[sampling]'" in capsys.readouterr().err
    saved = sensifit.read_posterior(path)
    assert len(saved.draws) == 10
    assert "pip install 'sensifit[sampling]'" in saved.remarks()[0]


@pytest.mark.suite
def test_the_command_samples_saves_and_writes_a_table(tmp_path, capsys):
    pytest.importorskip("nutpie", reason="the extra `sampling` is not installed")
    path, table = tmp_path / "fit.h5", tmp_path / "draws.csv"
    fitted(line(tmp_path), output=path)
    assert main(["sample", str(path), *FLAGS, "--seed", "5", "--table", str(table)]) == 0
    printed, saved = capsys.readouterr(), sensifit.read_posterior(path)
    assert printed.out == saved.summary() + "\n"
    assert printed.out.startswith("Posterior: 2 chains of 10 draws by NUTS, with seed 5.")
    assert printed.err == ""
    pd.testing.assert_frame_equal(pd.read_csv(table), saved.draws)

    assert main(["predict", str(path), "x", "--times", "1", "--band", "posterior"]) == 0
    assert capsys.readouterr().out.startswith("variable\ttime\tvalue\tlower\tupper\n")
    assert main(["sample", str(path), "--table", str(path)]) == 1
    assert ".tsv or .csv" in capsys.readouterr().err
