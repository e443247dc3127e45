"""Saving, reading, resuming, and refusing to mix runs."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import sensifit
from sensifit import InputError, fit, read_result
from sensifit.cli import main
from sensifit.optimize import Hybrid, TrustRegion
from sensifit.results import TableFile
from support.fits import assert_same_results, line


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.h5"


def test_a_file_gives_back_the_result_its_traces_and_its_problem(tmp_path, path):
    problem = sensifit.load(line(tmp_path / "files"), rtol=1e-6)
    result = fit(problem, n_starts=3, seed=0, workers=1, trace=True, output=path)
    result.save(tmp_path / "copy.h5")
    shutil.rmtree(tmp_path / "files")
    for read in (read_result(path), read_result(tmp_path / "copy.h5")):
        pd.testing.assert_frame_equal(read.starts, result.starts, check_exact=True)
        pd.testing.assert_frame_equal(read.trace(1), result.trace(1), check_exact=True)
        pd.testing.assert_frame_equal(read.trace_statistics(), result.trace_statistics())
        assert read.summary() == result.summary()
        assert {type(text) for text in (*read.parameter_ids, *read.starts["status"])} == {str}
        assert read.problem.fingerprint == problem.fingerprint
        assert read.problem.value(read.x) == result.value
    assert len(result.trace()) == result.starts["n_iterations"][0]
    assert result.trace()["sigma"].iloc[-1] == result.parameters["sigma"]


def test_the_file_is_plain_hdf5_as_documented(problem, path):
    result = fit(problem, n_starts=3, seed=0, workers=1, output=path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 1
        assert file["parameters/id"].asstr()[()].tolist() == ["offset", "slope", "sigma"]
        best = file["starts/value"][()].argmin()
        assert file["starts/parameters"][best].tolist() == result.parameters.tolist()


def test_more_starts_extend_a_run_to_the_result_of_a_longer_one(problem, path):
    short = fit(problem, n_starts=2, workers=1, output=path)
    extended = fit(problem, n_starts=5, workers=1, output=path)
    assert set(short.starts["seconds"]) < set(extended.starts["seconds"])
    longer = fit(problem, n_starts=5, seed=short.settings["seed"], workers=1)
    assert_same_results(extended, longer)
    before = path.read_bytes()
    assert_same_results(fit(problem, n_starts=3, output=path), longer)
    assert path.read_bytes() == before


def test_a_latin_hypercube_is_extended_by_another(problem, path):
    for n_starts in (3, 7):
        result = fit(
            problem,
            starts="latin_hypercube",
            n_starts=n_starts,
            workers=1,
            max_iterations=0,
            output=path,
        )
    points = result.start_points[np.argsort(result.starts["start"])]
    quantiles = (points - problem.lower) / (problem.upper - problem.lower)
    for block in (quantiles[:3], quantiles[3:]):
        assert np.sort(block * len(block) // 1, axis=0).T.tolist() == [[*range(len(block))]] * 3


def test_tables_of_other_commands_survive_an_extension(problem, path):
    fit(problem, n_starts=1, seed=0, output=path)
    with h5py.File(path, "a") as file:
        file["note"] = 7
    with TableFile(path) as file:
        file.append("curves", {"id": "slope", "path": {"value": np.array([1.0, 2.0])}})
    fit(problem, n_starts=2, seed=0, output=path).save(path)
    with h5py.File(path) as file:
        assert file["curves/path/value"][()].tolist() == [1, 2]
        assert file["note"][()] == 7


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"hessian": "bfgs"}, "hessian is"),
        ({"hessian": Hybrid(patience=4)}, "patience is 3 there and 4 here"),
        ({"max_iterations": 5}, "max_iterations"),
        ({"max_seconds_per_start": 5}, "max_seconds_per_start"),
        ({"starts": "latin_hypercube"}, "sampling"),
    ],
)
def test_a_file_with_other_settings_is_refused_and_untouched(problem, path, change, message):
    arguments = {"n_starts": 1, "seed": 0, "hessian": Hybrid(patience=3), "output": path}
    fit(problem, **arguments)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        fit(problem, **arguments | {"n_starts": 2} | change)
    assert path.read_bytes() == before


def test_a_file_of_another_problem_or_other_points_is_refused(problem, tmp_path, path):
    fit(problem, starts=[[0, 0, 0]], output=path)
    before = path.read_bytes()
    for other, starts, message in [
        (line(tmp_path / "other", prior=True), [[0, 0, 0]], "another problem .its files differ"),
        (sensifit.load(problem.source, rtol=1e-5), [[0, 0, 0]], "rtol is .* there and 1e-05 here"),
        (problem, [[0, 1, 0], [0, 0, 0]], "start 0 differs"),
    ]:
        with pytest.raises(InputError, match=message):
            fit(other, starts=starts, output=path)
    with TableFile(path), pytest.raises(InputError, match="another run is writing"):
        fit(problem, starts=[[0, 0, 0]], output=path)
    assert path.read_bytes() == before
    assert len(fit(problem, starts=[[0, 0, 0], [0, 1, 0]], output=path).starts) == 2


def test_files_that_are_not_results_are_refused(problem, tmp_path, path):
    with pytest.raises(InputError, match="No such file"):
        read_result(path)
    with pytest.raises(sensifit.SensifitError, match="Cannot write"):
        fit(problem, n_starts=1, output=tmp_path / "missing" / "fit.h5")
    with pytest.raises(InputError, match="not a regular file"):
        fit(problem, n_starts=1, output=tmp_path)
    path.write_text("notes")
    with pytest.raises(InputError, match="not an HDF5 file"):
        fit(problem, n_starts=1, output=path)
    assert path.read_text() == "notes"
    with h5py.File(path, "w") as file:
        file["data"] = [1]
    with pytest.raises(InputError, match="not a sensifit result"):
        fit(problem, n_starts=1, output=path)
    with h5py.File(path, "a") as file:
        file.attrs.update(format="sensifit result", format_version=2)
    with pytest.raises(InputError, match="Upgrade sensifit"):
        read_result(path)


def test_save_loses_no_work_unless_told_to(problem, path):
    longer = fit(problem, n_starts=2, seed=0, workers=1, output=path)
    for other in (fit(problem, n_starts=1, seed=0), fit(problem, n_starts=3, seed=1, workers=1)):
        with pytest.raises(InputError, match="overwrite=True"):
            other.save(path)
    assert_same_results(read_result(path), longer)
    other.save(path, overwrite=True)
    assert_same_results(read_result(path), other)


def test_traces_must_be_asked_for(problem):
    with pytest.raises(InputError, match="trace=True"):
        fit(problem, n_starts=1).trace()


def test_a_script_that_saves_its_fit_can_run_twice(problem, path):
    for _ in range(2):
        fit(problem, n_starts=2, seed=0, workers=1).save(path)
    assert len(read_result(path).starts) == 2


def test_profiles_that_the_file_has_gained_are_neither_lost_nor_doubled(problem, path):
    earlier = fit(problem, n_starts=1, seed=0, output=path)
    sensifit.profile(path, "slope", workers=1)
    sensifit.profile(earlier, "offset", workers=1, save=False)
    with pytest.raises(InputError, match="overwrite=True"):
        earlier.save(path)
    sensifit.profile(earlier, "sigma", workers=1)
    assert sensifit.read_profiles(path).parameter_ids == ("offset", "slope", "sigma")
    with h5py.File(path) as file:
        assert (len(file["profiles/end"]), len(file["profile_optima/value"])) == (6, 1)


def test_profiles_stay_out_of_a_file_that_now_holds_other_starts(problem, path):
    earlier = fit(problem, starts=[[0, 0, 0]], output=path)
    fit(problem, starts=[[0, 1, 0]]).save(path, overwrite=True)
    before = path.read_bytes()
    with pytest.warns(UserWarning, match="other starts.*in memory only"):
        sensifit.profile(earlier, "slope", workers=1)
    assert path.read_bytes() == before


def test_a_users_column_stays_through_resuming_and_saving(problem, path):
    fit(problem, n_starts=2, seed=0, workers=1, output=path)
    with h5py.File(path, "a") as file:
        file["starts/aic"], file["plans/why"] = [1.0, 2.0], ["a first look"]
    for n_starts in (3, 4):
        fit(problem, n_starts=n_starts, workers=1, output=path).save(path)
    with h5py.File(path) as file:
        assert (len(file["starts/value"]), file["starts/aic"][()].tolist()) == (4, [1, 2])
        assert file["plans/why"].asstr()[()].tolist() == ["a first look"]


def test_a_saved_problem_cannot_name_a_file_of_the_readers(problem, tmp_path, path):
    model = line(tmp_path / "elsewhere").with_name("model.xml")
    store = fit(problem, n_starts=1, seed=0).store
    for row in store.contents.tables["problem_files"]:
        if row["name"] == problem.source.entry:
            text = row["content"]["bytes"].tobytes().replace(b"model.xml", bytes(model))
            row["content"] = {"bytes": np.frombuffer(text, np.uint8)}
    store.save(path, overwrite=True)
    assert model.is_file()
    with pytest.raises(InputError, match=r"model\.xml"):
        _ = read_result(path).problem


@pytest.fixture
def released(tmp_path):
    """A fit of version 0.1 with three starts, and the files of its problem."""
    path = shutil.copy(Path(__file__).parents[1] / "released/format_1_multistart.h5", tmp_path)
    source = read_result(path).problem.source
    for name, content in source.files.items():
        (tmp_path / name).write_bytes(content)
    return path, tmp_path / source.entry


def test_a_released_fit_resumes_with_the_absolute_tolerance_that_it_had(released):
    path, yaml = released
    for n_starts, problem in ((4, yaml), (5, sensifit.load(yaml))):
        result = fit(problem, n_starts=n_starts, trace=True, workers=1, output=path)
        assert (len(result.starts), result.problem.options["atol"]) == (n_starts, 1e-12)
    assert main(["fit", str(yaml), "--starts=6", "--trace", "-o", path]) == 0
    assert main(["profile", path, "offset", "--workers=1"]) == 0
    assert read_result(path).problem.options["atol"] == 1e-12
    with pytest.raises(InputError, match="atol is 1e-12 there and 1e-09 here"):
        fit(sensifit.load(yaml, atol=1e-9), trace=True, output=path)


def test_a_released_fit_resumes_after_a_class_is_renamed_and_options_are_added(released):
    @dataclass(frozen=True)
    class Reflective(TrustRegion):
        stored_name = "TrustRegion"
        barrier: bool = False

    path, yaml = released
    read_result(path).save(path)
    with h5py.File(path, "a") as file:  # as if `load` had gained this option since
        options = json.loads(file.attrs["problem_options"])
        del options["max_steps"]
        file.attrs.update(problem_options=json.dumps(options), problem_fingerprint="another")
    assert len(fit(yaml, n_starts=4, optimizer=Reflective(trace=True), output=path).starts) == 4
    with pytest.raises(InputError, match="barrier is False there and True here"):
        fit(yaml, n_starts=5, optimizer=Reflective(trace=True, barrier=True), output=path)
