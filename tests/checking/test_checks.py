import socket
import sys
import types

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


MODEL = "{location: model.xml, language: sbml}"
HIDDEN_FROM_A_SIMPLE_READER = [
    "model_files: {m: {Location: model.xml, Language: sbml, <<: {location: m.py, language: pysb}}}",
    f"Model_Files: {{m: {MODEL}}}\n<<: {{model_files: {{m: {{location: m.py, language: pysb}}}}}}",
    f"Model_Files: {{m: {MODEL}}}\n"
    "!!merge x: {model_files: {m: {location: m.py, language: pysb}}}",
    f'model_files: {{m: {MODEL}}}\n!!merge x: {{mapping_files: ["http:\\x2f/example.invalid/a"]}}',
    f'model_files: {{m: {MODEL}}}\nvisualization_files: ["http:\\x2f/example.invalid/a"]',
    f"model_files: {{m: {MODEL}}}\nid: !!python/object/apply:runpy.run_path [m.py]",
]


@pytest.fixture
def connections(monkeypatch):
    """What would have been opened. Nothing is."""
    attempts = []

    def refuse(*arguments, **options):
        attempts.append(arguments)
        raise OSError("no connection may be opened")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    return attempts


@pytest.mark.parametrize("spelling", HIDDEN_FROM_A_SIMPLE_READER)
def test_no_spelling_of_the_yaml_file_runs_code_or_connects(
    tmp_path, monkeypatch, connections, spelling
):
    tables = {"observables": {"a": "A"}, "measurements": [("a", 1, 1)], "estimate": {"k": 1}}
    path = write_problem(
        tmp_path, version=2, species={"A": 1}, parameters={"k": 1}, rate_rules={"A": "k"}, **tables
    )
    kinds = ("parameter", "observable", "measurement")
    lists = "".join(f"{kind}_files: [{kind}s.tsv]\n" for kind in kinds)
    path.write_text(f"format_version: 2.0.0\n{lists}{spelling}\n")
    (tmp_path / "m.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    monkeypatch.setitem(sys.modules, "pysb", types.ModuleType("pysb"))
    monkeypatch.chdir(tmp_path)
    report = sensifit.check(path)
    assert not (tmp_path / "ran").exists()
    assert not connections
    assert report["files"].status == "failed" or report["petab linter"].status == "passed"


def test_the_linter_sees_no_formula_of_the_model_and_no_url(tmp_path, monkeypatch, connections):
    from petab.v1.models.sbml_model import SbmlModel

    path = write_problem(
        tmp_path,
        species={"A": 1},
        parameters={"k": 1},
        functions={"exec": "lambda(x, x)"},
        initial_assignments={"k": "exec(2)"},
        observables={"a": "s * k * A"},
        measurements=[("a", 1, 1)],
        estimate={"s": 1},
    )
    path.write_text(path.read_text() + '  visualization_files: ["http:\\x2f/example.invalid/a"]\n')
    seen, is_valid = [], SbmlModel.is_valid
    monkeypatch.setattr(
        SbmlModel, "is_valid", lambda m: seen.append(m.to_sbml_str()) or is_valid(m)
    )
    assert sensifit.check(path)["petab linter"].status == "passed"
    assert seen
    assert "exec" not in "".join(seen)
    assert not connections


def test_faulty_files_fail(path, capsys):
    path.with_name("model.xml").unlink()
    assert main(["check", str(path)]) == 1
    assert "model.xml, which problem.yaml needs, does not exist" in capsys.readouterr().out


def test_a_loose_tolerance_fails_the_trajectories(tmp_path):
    # The fast state rules out the explicit method, which hardly errs on a decay.
    path = write_problem(
        tmp_path,
        species={"x": 1, "fast": 1},
        parameters={"k": 1},
        rate_rules={"x": "-k * x", "fast": "1e5 * (x - fast)"},
        observables={"y": ("x", 0.1)},
        measurements=[("y", time, 0.5) for time in (1, 2, 3)],
        estimate={"k": 0.7},
    )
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
