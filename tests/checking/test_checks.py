import pytest

import sensifit
from sensifit.cli import main
from support.problems import write_problem


@pytest.fixture
def path(tmp_path):
    return write_problem(
        tmp_path,
        species={"A": 5},
        parameters={"k": 1, "onset": 1},
        reactions=[("A ->", "piecewise(k * A, time > onset, 0)")],
        observables={
            "a": ("A", "sigma"),
            "b": {
                "observableFormula": "A",
                "observableTransformation": "log10",
                "noiseDistribution": "laplace",
            },
        },
        measurements=[("a", 2, 2.1), ("a", 4, 0.3), ("b", 3, 1.2)],
        estimate={
            "k": {
                "nominalValue": 0.7,
                "objectivePriorType": "normal",
                "objectivePriorParameters": "1;2",
            },
            "onset": 0.8,
            "sigma": {"parameterScale": "log10"},
            "spare": 1,
        },
    )


def test_a_sound_problem_passes_and_its_unused_parameter_is_named(path, capsys):
    assert main(["check", "--no-linter", str(path)]) == 0
    output = capsys.readouterr().out
    assert "no measurement depends on them: spare." in output
    assert output.endswith("No check failed.\n")


def test_the_linter_only_advises(path):
    report = sensifit.check(path)
    assert report.passed
    assert report["petab linter"].status == "remark"
    assert "spare" in report["petab linter"].message


def test_faulty_files_fail(path, capsys):
    path.with_name("model.xml").unlink()
    assert main(["check", str(path)]) == 1
    assert "model.xml, which problem.yaml needs, does not exist" in capsys.readouterr().out


def test_a_loose_tolerance_fails_the_trajectories(path):
    report = sensifit.check(path, linter=False, rtol=0.1, atol=0.1)
    assert not report
    assert report["trajectories"].status == "failed"
    assert "in condition 'c0' at t =" in report["trajectories"].message


def test_a_wrong_gradient_fails_and_is_named(path, monkeypatch):
    problem = sensifit.load(path)
    right = problem.gradient
    monkeypatch.setattr(problem, "gradient", lambda x: right(x) * [1, 1, 1.01, 1])
    finding = sensifit.check(problem)["gradient"]
    assert finding.status == "failed"
    assert "1 of 4" in finding.message
    assert "sigma:" in finding.message


def test_a_wrong_value_fails_the_likelihood(path, monkeypatch):
    problem = sensifit.load(path)
    right = problem.value
    monkeypatch.setattr(problem, "value", lambda x: right(x) + 0.1)
    assert sensifit.check(problem)["likelihood"].status == "failed"


def test_a_failed_integration_fails(path):
    report = sensifit.check(sensifit.load(path), [-900, 0.8, 0, 1])
    assert (report["trajectories"].status, report["gradient"].status) == ("failed", "failed")
