import csv
import importlib
import shutil

import pandas as pd
import pytest

import sensifit
from sensifit.problem.export import table_text
from support.problems import write_problem


def constant(directory, version):
    """The best `level` is the mean, 2, and `gain` wants to exceed its bound."""
    log10 = {"parameterScale": "log10"} if version == 1 else {}
    return write_problem(
        directory,
        version=version,
        species={"x": 1},
        observables={"y": "level * x", "z": "gain + shift + known"},
        measurements=[("y", 0, 1), ("y", 1, 3), ("z", 0, 9)],
        estimate={
            "level": {"nominalValue": 1, "parameterName": "=1+1"},
            "gain": {"nominalValue": 0.1, "lowerBound": 0.001, "upperBound": 0.3, **log10},
            "shift": 0,
        },
        fixed={"known": -1},
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_exported_tables_are_valid_and_hold_the_fit(tmp_path, version):
    petab = importlib.import_module(f"petab.v{version}")
    path = constant(tmp_path, version)
    problem = sensifit.load(path).with_fixed({"shift": 4}).with_bounds({"level": (-7, 7)})
    result = sensifit.fit(problem, starts=problem.nominal, workers=1)
    parameters, simulations = result.export(tmp_path / "out")

    shutil.copy(parameters, tmp_path / "parameters.tsv")
    theirs = petab.Problem.from_yaml(path)
    assert not (petab.lint_problem(theirs) if version == 1 else theirs.validate())
    table = theirs.parameter_df
    assert table["nominalValue"].to_dict() == pytest.approx(
        {"level": 2, "gain": 0.3, "shift": 4, "known": -1}, rel=1e-4
    )
    assert table.loc["level", ["lowerBound", "upperBound"]].tolist() == [-7, 7]
    assert theirs.x_free_ids == ["level", "gain"]
    again = sensifit.load(path)
    assert again.value(again.nominal) == pytest.approx(result.value, rel=1e-12)

    simulated = importlib.import_module("petab.v1").get_simulation_df(simulations)
    assert simulated["simulation"].tolist() == pytest.approx([2, 2, 3.3], rel=1e-4)
    simulated.rename(columns={"simulation": "measurement"}).to_csv(
        tmp_path / "measurements.tsv", sep="\t", index=False
    )
    theirs = petab.Problem.from_yaml(path)
    assert not (petab.lint_problem(theirs) if version == 1 else theirs.validate())
    assert "\t'=1+1" in parameters.read_text()


def test_an_estimate_on_its_bound_is_written_as_that_bound(tmp_path):
    problem = sensifit.load(constant(tmp_path, 1))
    assert problem.parameter_table(problem.upper)["nominalValue"].tolist()[1] == 0.3


def test_files_are_replaced_only_on_request(tmp_path):
    problem = sensifit.load(constant(tmp_path, 1))
    (tmp_path / "simulations.tsv").write_text("mine")
    with pytest.raises(sensifit.InputError, match=r"already has simulations\.tsv"):
        problem.export(problem.nominal, tmp_path)
    assert not (tmp_path / "fitted_parameters.tsv").exists()
    assert problem.export(problem.nominal, tmp_path, overwrite=True)[1].read_text() != "mine"


def test_a_spreadsheet_finds_no_formula_and_petab_keeps_its_numbers():
    formulas = ["=A1", "+A1", "-2+3", "@SUM(1)", " =1", "-1;F(2)"]
    harmless = ["-1", "-1.5e-3;scale", "-inf", "a=b", "tab\t=1"]
    text = table_text(pd.DataFrame({"=head": formulas + harmless}))
    cells = [cell for (cell,) in csv.reader(text.splitlines(), delimiter="\t")]
    assert cells == ["'=head", *(f"'{cell}" for cell in formulas), *harmless]
