import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import stats

import sensifit
from sensifit import InputError, InputWarning
from sensifit.cli import main
from sensifit.symbolic import derivatives

MODEL = "x' = -k * x; x = dose; k = 0.5; dose = 1; V = 2; c := x / V"
DATA = pd.DataFrame(
    {
        "Subject": [1, 1, 1, "=a$b$", "=a$b$", "=a$b$"],
        "Dose (mg)": [10, 10, 10, 20, 20, 20],
        "Time (h)": [1, 2, 8, 1, 2, 4],
        "Level (mg/L)": [3.1, 1.7, "<0.2", 4.0, 2.6, 0.9],
        "SD": [0.1, 0.2, 0.3, 0.1, 0.2, 0.3],
    }
)
ARGUMENTS = {
    "observables": {"Level (mg/L)": "x / V"},
    "estimate": {"k": (0.01, 100)},
    "by": "Subject",
    "inputs": {"Dose (mg)": "dose"},
}
LEVELS = np.array([3.1, 1.7, 0.2, 4.0, 2.6, 0.9])


def define(**changes):
    return sensifit.define(MODEL, DATA, **ARGUMENTS | changes)


def expected(mean, sigma):
    noise = stats.norm(np.asarray(mean), sigma)
    return -np.where(np.arange(6) == 2, noise.logcdf(LEVELS), noise.logpdf(LEVELS)).sum()


def levels(k, start=DATA["Dose (mg)"], volume=2):
    return start * np.exp(-k * DATA["Time (h)"]) / volume


@pytest.fixture(scope="module")
def problem():
    return define(separate=["V"])


def test_each_group_has_its_input_and_its_own_parameter(problem):
    point = {"k": 0.4, "V_1": 2.1, "V_a_b": 3, "sigma_Level": 0.3}
    assert problem.parameter_ids == list(point)
    volumes = np.repeat([2.1, 3], 3)
    assert problem.value(point) == pytest.approx(expected(levels(0.4, volume=volumes), 0.3), 1e-5)


@pytest.mark.parametrize(
    ("sigma", "more", "level"),
    [
        (0.2, {}, 0.2),
        ("SD", {}, DATA["SD"]),
        ({"Level": "0.1 + b * c"}, {"b": 0.05}, 0.1 + 0.05 * levels(0.4)),
    ],
)
def test_sigma_may_be_a_number_a_column_or_a_formula(sigma, more, level):
    problem = define(sigma=sigma, estimate=["k", *more])
    assert problem.value({"k": 0.4, **more}) == pytest.approx(expected(levels(0.4), level), 1e-5)


def test_initial_values_and_sigmas_may_be_shared_or_separate():
    shared = define(inputs={}, estimate=["x"], sigma=1)
    assert shared.value({"x_0": 12}) == pytest.approx(expected(levels(0.5, 12), 1), 1e-5)
    apart = define(inputs={}, estimate=[], separate=["x", "sigma_Level"])
    point = {"x_1": 9, "x_a_b": 14, "sigma_Level_1": 1, "sigma_Level_a_b": 2}
    value = expected(levels(0.5, np.repeat([9, 14], 3)), np.repeat([1, 2], 3))
    assert apart.value(point) == pytest.approx(value, 1e-5)


def test_the_defaults_come_from_the_names_and_values_and_are_printed():
    data = DATA.rename(columns={"Level (mg/L)": "c (mg/L)", "SD": "xx"})
    with pytest.warns(InputWarning) as caught:
        problem = sensifit.define(MODEL, data, by="Subject")
    assert "'xx' is not in the model, so not read. Did you mean 'x'" in str(caught[0].message)
    assert "taken as the input 'dose'" in str(caught[1].message)
    lines = [line.split() for line in str(problem).split("\n")]
    assert problem.parameter_ids == ["k", "V", "sigma_c"]
    assert ["k", "0.0005", "500", "0.5", "log10"] in lines
    assert ["sigma_c", "1e-05", "100", "1", "log10"] in lines
    assert ["c_observed", "c", "normal", "sigma_c", "6", "1"] in lines


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimate": ["kk"]}, "estimate: the model has no 'kk'. Did you mean 'k'"),
        ({"estimate": {"k": 1}}, r"\(lower, upper\)"),
        ({"estimate": ["c"]}, "a formula in the model determines 'c'"),
        ({"estimate": ["dose"]}, "is an input"),
        ({"inputs": {"Dose": "dos"}}, "Did you mean 'dose'"),
        ({"observables": {"Level": "x / v"}}, "'v' is not in the model. Did you mean 'V'"),
        ({"observables": {"Level": "open('f')"}}, "'open' is no PEtab function"),
        ({"observables": None}, "Say what each one measures"),
        ({"by": "Subjet"}, "Did you mean 'Subject'"),
        ({"by": None, "inputs": {}, "separate": ["V"]}, "separate needs groups"),
        ({"noise": "lognormal"}, "Did you mean 'log-normal'"),
        ({"noise": {"Levl": "normal"}}, r"Did you mean 'Level \(mg/L\)'"),
        ({"noise": "poisson", "sigma": 1}, "Poisson noise has no sigma"),
        ({"sigma": -1}, "positive number"),
        ({"sigma": "SDs"}, "Did you mean 'SD'"),
    ],
)
def test_a_wrong_argument_says_what_to_do(changes, message):
    with pytest.raises(InputError, match=message):
        define(**changes)


def test_an_input_without_effect_gets_a_warning():
    with pytest.warns(InputWarning, match="'Dose .* has no effect, since nothing uses 'V'"):
        define(observables={"Level": "x"}, inputs={"Dose": "V"})


def test_the_written_files_pass_the_linter_and_hold_no_formula(tmp_path):
    problem = define(
        observables={"Level": "-(-s) * x ** 1 / V"},
        estimate=["k", "x", "s"],
        separate=["V", "sigma_Level"],
        inputs={},
        noise="log-normal",
    )
    problem = problem.with_fixed({"s": 1.5}).with_bounds({"k": (0.1, 3)})
    path = problem.write_petab(tmp_path)
    again = sensifit.load(path)
    assert again.parameter_ids == problem.parameter_ids
    assert list(again.upper) == list(problem.upper)
    assert again.value(again.nominal) == pytest.approx(problem.value(problem.nominal), rel=1e-7)
    assert {finding.status for finding in sensifit.check(path).findings} == {"passed"}
    for table in tmp_path.glob("*.tsv"):
        assert not any(cell[:1] in tuple("=+-@") for cell in table.read_text().split("\t"))
    with pytest.raises(InputError, match="overwrite"):
        problem.write_petab(tmp_path)


def test_it_runs_on_workers_is_saved_and_is_drawn_with_its_titles(problem, tmp_path):
    matplotlib.use("Agg")
    sensifit.fit(problem, n_starts=2, seed=0, workers=2, progress=False, output=tmp_path / "f.h5")
    result = sensifit.read_result(tmp_path / "f.h5")
    k, first, second, sigma = result.parameters
    value = expected(levels(k, volume=np.repeat([first, second], 3)), sigma)
    assert result.value == pytest.approx(value, abs=1e-3)
    (ax,) = sensifit.plot.fit(result, observables="Level (mg/L)")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (h)", "Level (mg/L)")
    assert [text.get_text() for text in ax.get_legend().texts] == ["Subject 1", r"=a\$b\$"]
    assert [line.get_xydata().tolist() for line in ax.lines if line.get_marker() == "v"] == [
        [[8, 0.2]]
    ]
    sensifit.write_report(result, tmp_path / "report.html")
    assert "sigma_Level" in (tmp_path / "report.html").read_text("utf-8")


def test_the_equations_are_sympys():
    model = "S -> I; beta * S * I; I -> ; gamma * sqrt(I); S = 9; I = 1; at time > 2: S = S / 2"
    data = pd.DataFrame({"time": [1], "Ill": [2]})
    equations = sensifit.define(model, data, {"Ill": "I / 2"}).equations()
    t, beta, gamma = sympy.symbols("t beta gamma")
    s, i, ill = (sympy.Function(name)(t) for name in ("S", "I", "Ill"))
    assert {one.lhs: one.rhs for one in equations} == {
        s.diff(t): -beta * s * i,
        i.diff(t): beta * s * i - gamma * sympy.sqrt(i),
        ill: i / 2,
    }
    assert r"\beta" in equations._repr_latex_()
    assert "when 2 < t: S(t) becomes S(t)/2" in str(equations)


def test_the_check_notices_a_wrong_symbolic_derivative(monkeypatch):
    from sensifit.checking.derivatives import compare_with_sympy

    model = "x' = -piecewise(tanh(k * x), x < 9, 1) * ceil(x) * x^n + (x > k); x = 1"
    estimation = sensifit.define(model, pd.DataFrame({"time": [1], "x": [1]})).estimation
    assert compare_with_sympy(estimation).status == "passed"
    table = next(
        one for one in vars(derivatives).values() if isinstance(one, dict) and "tanh" in one
    )
    monkeypatch.setitem(table, "tanh", lambda x, y: 1 + y * y)
    finding = compare_with_sympy(estimation)
    assert finding.status == "failed"
    assert "the rate of 'x'" in finding.message


def test_the_command_writes_the_same_problem_and_fit_points_to_it(problem, tmp_path, capsys):
    model, data = str(tmp_path / "model.ant"), str(tmp_path / "data.csv")
    (tmp_path / "model.ant").write_text(MODEL)
    DATA.to_csv(data, index=False)
    options = "--observables Level=x/V --estimate k=0.01:100 --by Subject --inputs Dose=dose"
    options += " --separate V --noise normal"
    assert main(["new", model, data, "-o", str(tmp_path / "new"), *options.split()]) == 0
    assert "sigma_Level" in capsys.readouterr().out
    written = sensifit.load(tmp_path / "new" / "problem.yaml")
    assert written.value(written.nominal) == pytest.approx(expected(levels(0.5), 1), 1e-5)
    assert main(["fit", data]) == 1
    assert "sensifit new MODEL DATA" in capsys.readouterr().err


def test_what_a_worker_imports_needs_none_of_the_readers():
    slow = "{'antimony', 'python_calamine', 'sympy', 'pandas', 'libsbml', 'scipy.special'}"
    code = f"import sys, sensifit.problem, sensifit.cli.new; assert not {slow} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
