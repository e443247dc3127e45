import numpy as np
import pytest

import sensifit
from sensifit import InputError, InputWarning, UnsupportedError
from sensifit.importer import read_time_course
from support.problems import write_problem


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "model.ant").write_text(text, encoding="utf-8")
        return tmp_path / "model.ant"

    return write


@pytest.mark.parametrize("name", ["k", "gamma", "lambda", "delay", "Inf", "Time", "DNA", "t"])
def test_any_id_has_its_own_meaning(write, name):
    path = write(f"x' = -{name}**2 * x  # in µM\nx = 3; {name} = 2\nat time >= 1: x = x + log(2)")
    expected = 3 * np.exp(-6) + np.log(2) * np.exp(-2)
    table = sensifit.simulate_sbml(path, [1.5], ["x", name])
    assert list(table.iloc[0]) == pytest.approx([expected, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\n/* a\nremark */\nx' = = 3", "line 4, .*syntax error"),
        ("x = 1\ndx/dt = -x", "line 2, .*as x' = "),
        ("x' = -x\nx(0) = 1", "line 2, .*as x = "),
        ("x = 1\nx' = foo(x)\ny = 2\nz = 3", "line 2, .*'foo'"),
        ("x = 1\nx' = -κ * x", "line 2: .*no character 'κ'"),
        ("x = 1; rate = 2\nx' = -rtae * x", "line 2: .*'rtae' has no .*Did you mean 'rate'"),
        ("x = 1\nx' = sin(t)", "line 2: .*written 'time'"),
        ("# nothing", "is empty"),
    ],
)
def test_an_error_gives_its_line(write, text, message):
    with pytest.raises(InputError, match=message):
        read_time_course(write(text), [1], ["x"], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('import "other.ant"', "line 1: import"),
        ("x = " + "(" * 200 + "1" + ")" * 200, "nested brackets"),
        ("x = 1" + " + 1" * 3000, "operators"),
        ("x = 1\n" * 200_000, "bytes"),
        (
            "model m0()\nx = 1\nend\n"
            + "".join(f"model m{i + 1}()\na: m{i}()\nb: m{i}()\nend\n" for i in range(30)),
            "submodels",
        ),
    ],
    ids=lambda text: text[:16],
)
def test_text_beyond_the_limits_is_refused(write, text, message):
    with pytest.raises(UnsupportedError, match=message):
        read_time_course(write(text), [1], ["x"], [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1; x' = 1; x' = 2", "2 equations"),
        ("x = 1\nat time >= 0: x = 2", "line 2: this event never fires"),
        ("model m()\ny' = 1\nend\nx = 1", "'m' is not used"),
    ],
)
def test_a_likely_slip_gets_a_warning(write, text, message):
    with pytest.warns(InputWarning, match=message):
        read_time_course(write(text), [1], ["x"], [])


@pytest.mark.parametrize("version", [1, 2])
def test_a_petab_problem_may_name_an_antimony_model(write, tmp_path, version):
    tables = {"observables": {"a": "A"}, "measurements": [("a", 2, 1)], "estimate": {"k": 0.5}}
    path = write_problem(tmp_path, version=version, **tables)
    write("A -> ; k * A; A = 3; k = 1")
    text = path.read_text().replace("model.xml", "model.ant")
    path.write_text(text.replace("language: sbml", "language: antimony"))
    problem = sensifit.load(path)
    for one in (problem, sensifit.load(problem.write_petab(tmp_path / "written"))):
        assert one.simulate([0.5])["simulation"][0] == pytest.approx(3 / np.e, rel=1e-6)
    assert sensifit.check(tmp_path / "written" / "problem.yaml")["petab linter"].status == "passed"


def test_a_long_list_of_pieces_keeps_its_order_each_time_it_is_read(write):
    pieces = ", ".join(f"{i * i}, u < {i + 1}" for i in range(120))
    path = write(f"function f(u)\npiecewise({pieces}, 0)\nend\na = f(7.5); b = f(110.5)")
    assert list(sensifit.simulate_sbml(path, [0], ["a", "b"]).iloc[0]) == [49, 12100]
