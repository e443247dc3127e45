"""Scales, offsets and sigmas in closed form, held against a search on the likelihood's formula.

The model is x' = -k x with x(0) = 1, so every likelihood can be written out in numpy.
"""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import optimize, stats

import sensifit
from sensifit.cli import main
from sensifit.fitting.hierarchical.inner_problem import InnerProblem, Reduced
from support.problems import write_problem

TIMES = np.linspace(0, 3, 7)
DATA = 0.4 + 3 * np.exp(-0.9 * TIMES) * (1 + 0.1 * np.sin(5 * TIMES + 1))
RANGES = {"k": (0.1, 5), "s": (0.01, 100), "b": (0.01, 2), "p": (0.01, 10)}
NORMAL_PRIOR = {"objectivePriorType": "normal", "objectivePriorParameters": "2;0.05"}


@dataclass
class Case:
    formula: str
    noise: str
    inner: str
    transformation: str = "lin"
    distribution: str = "normal"
    bounds: dict = field(default_factory=dict)
    columns: dict = field(default_factory=dict)

    @property
    def ranges(self):
        used = set(f"k {self.formula} {self.noise}".replace("exp", ""))
        return {name: ends for name, ends in (RANGES | self.bounds).items() if name in used}

    def load(self, directory, scale="log10"):
        estimate = {
            name: {"lowerBound": low, "upperBound": high, "nominalValue": low}
            | {"parameterScale": scale, **self.columns.get(name, {})}
            for name, (low, high) in self.ranges.items()
        }
        observable = {
            "observableFormula": self.formula,
            "noiseFormula": self.noise,
            "observableTransformation": self.transformation,
            "noiseDistribution": self.distribution,
        }
        rows = [("y", time, value) for time, value in zip(TIMES, DATA, strict=True)]
        return decay(directory, {"y": observable}, rows, estimate)

    def likelihood(self, theta):
        values = dict(zip(self.ranges, theta, strict=True))
        values |= {"x": np.exp(-values["k"] * TIMES), "exp": np.exp}
        y, sigma = (eval(text.replace("^", "**"), values) for text in (self.formula, self.noise))
        family = stats.norm if self.distribution == "normal" else stats.laplace
        if self.transformation == "lin":
            return -family.logpdf(DATA, y, sigma).sum()
        density = family.logpdf(np.log10(DATA), np.log10(y), sigma) - np.log(DATA * np.log(10))
        return -density.sum()


def decay(directory, observables, measurements, estimate, **more):
    model = {"parameters": {"x": 1, "k": 1}, "rate_rules": {"x": "-k * x"}} | more
    return sensifit.load(
        write_problem(
            directory,
            observables=observables,
            measurements=measurements,
            estimate=estimate,
            **model,
        )
    )


def inner_ids(problem):
    return "".join(problem.parameter_ids[i] for i in InnerProblem(problem).inner)


def search(function, ranges):
    """The least value within the ranges, by a method that knows nothing of closed forms."""
    logs = np.log(list(ranges))
    found = optimize.minimize(
        lambda z: function(np.exp(z)), logs.mean(axis=1), bounds=logs, method="SLSQP", tol=1e-14
    )
    return found.fun, np.exp(found.x)


CASES = {
    "sigma": Case("3 * x", "p", "p"),
    "sigma times a state": Case("3 * x", "p * (x + 1) / 2", "p"),
    "scale": Case("s * x", "0.3", "s"),
    "scale of each term": Case("s * x + x^2 * s / 2 + 0.25", "p", "sp"),
    "offset": Case("b + 3 * x", "p", "bp"),
    "all three": Case("s * x + b", "p", "sbp"),
    "scale at a bound": Case("s * x + b", "p", "sbp", bounds={"s": (0.1, 2)}),
    "offset at a bound": Case("s * x + b", "p", "sbp", bounds={"b": (0.9, 2)}),
    "all at bounds": Case(
        "s * x + b", "p", "sbp", bounds={"s": (4, 9), "b": (0.7, 2), "p": (0.01, 0.1)}
    ),
    "offset within the scale": Case("s * (x + b)", "p", "sp"),
    "addend that is searched": Case("s * x + b", "p * (1 + b)", "sp"),
    "tiny state beside an addend": Case(
        "s * x * 1e-20 + 0.4", "p", "sp", bounds={"s": (1e19, 1e22)}
    ),
    "logarithm": Case("s * x", "p", "sp", "log10"),
    "logarithm at a bound": Case("s * x", "p", "sp", "log10", bounds={"s": (0.1, 2)}),
    "logarithm of a sum": Case("s * x + b", "p", "p", "log10"),
    "scale of the noise too": Case("s * x + 0.4", "s * p", "s"),
    "laplace": Case("s * x", "p", "p", distribution="laplace"),
    "noise that follows the observable": Case("s * x + b", "p * (s * x + b)", "p"),
    "square": Case("s^2 * x", "p", "p"),
    "exponent": Case("exp(s) * x", "0.1 + p", "", bounds={"s": (0.1, 3)}),
}


@pytest.mark.parametrize("scale", ["lin", "log10"])
@pytest.mark.parametrize("name", CASES)
def test_the_inner_parameters_are_the_best_within_their_bounds(name, scale, tmp_path):
    case = CASES[name]
    problem = case.load(tmp_path, scale).with_tolerances(rtol=1e-11)
    assert inner_ids(problem) == case.inner
    inner_problem = InnerProblem(problem)
    theta = np.full(len(case.ranges), 0.7)
    if not case.inner:
        return

    def with_inner(values):
        theta[inner_problem.inner] = values
        return case.likelihood(theta)

    value, inner = search(with_inner, (case.ranges[name] for name in case.inner))
    reduced, outer = (
        Reduced(problem, inner_problem),
        problem.from_linear(theta)[inner_problem.outer],
    )

    assert reduced.value(outer) == pytest.approx(value, abs=1e-5)
    found = problem.to_linear(reduced.completed(outer))
    np.testing.assert_allclose(found[inner_problem.inner], inner, rtol=1e-4)


@pytest.mark.parametrize("name", ["all three", "scale at a bound", "logarithm at a bound"])
def test_the_reduced_derivatives_are_those_of_the_least_likelihood(name, tmp_path):
    case = CASES[name]
    problem = case.load(tmp_path, "lin").with_tolerances(rtol=1e-11)
    ranges = [case.ranges[name] for name in case.inner]
    step = 2e-3
    below, at, above = (
        search(lambda inner, k=k: case.likelihood([k, *inner]), ranges)[0]
        for k in (0.7 - step, 0.7, 0.7 + step)
    )

    found = Reduced(problem, InnerProblem(problem)).evaluate(np.array([0.7]), "exact")

    assert found.gradient[0] == pytest.approx((above - below) / (2 * step), rel=1e-3)
    assert found.hessian[0, 0] == pytest.approx((above - 2 * at + below) / step**2, rel=1e-2)


@pytest.mark.parametrize("name", ["all three", "offset at a bound", "scale of the noise too"])
@pytest.mark.parametrize("setting", [{}, {"optimizer": "least_squares"}], ids=str)
def test_a_hierarchical_fit_finds_the_optimum_of_all_parameters(name, setting, tmp_path):
    case = CASES[name]
    value, theta = search(case.likelihood, case.ranges.values())

    result = sensifit.fit(
        case.load(tmp_path), hierarchical=True, n_starts=4, seed=0, workers=1, **setting
    )

    assert result.settings["hierarchical"] == list(case.inner)
    assert result.value == pytest.approx(value, abs=1e-5)
    np.testing.assert_allclose(result.parameters, theta, rtol=2e-3)


def test_a_parameter_with_a_prior_is_searched_unless_the_prior_is_flat(tmp_path):
    case = Case("s * x + b", "p", "", columns={"s": NORMAL_PRIOR})
    problem = case.load(tmp_path)
    value, _ = search(
        lambda theta: case.likelihood(theta) - stats.norm.logpdf(theta[1], 2, 0.05),
        case.ranges.values(),
    )
    assert inner_ids(problem) == "bp"
    assert inner_ids(sensifit.load(problem.source, priors=False)) == "sbp"
    result = sensifit.fit(problem, hierarchical=True, n_starts=3, seed=0, workers=1)
    assert result.value == pytest.approx(value, abs=1e-5)

    case.columns = {"s": {"objectivePriorType": "uniform", "objectivePriorParameters": "1;1.5"}}
    problem = case.load(tmp_path)
    found = Reduced(problem, InnerProblem(problem)).completed(np.zeros(1))
    assert problem.to_linear(found)[1] == pytest.approx(1.5)
    assert np.isfinite(problem.value(found))


@pytest.mark.parametrize(
    ("first", "second", "inner"),
    [
        (("s * x", "p"), ("r * x", "p"), "srp"),
        (("s * x", "p"), ("s * x^2", "q"), "s"),
        (("s * x", "p"), ("s * x^2", "1"), "s"),
        (("s * x + b", "p"), ("r * x + b", "q"), "srpq"),
        (("s * x", "p"), ("x + s", "p"), "p"),
        (("s * r * x", "p"), ("r * x", "q"), "spq"),
        (("x", "p"), ("p * x", "1"), ""),
        (("k * x", "1"), ("piecewise(s * x, s > 1, 2 * s)", "1"), ""),
    ],
)
def test_only_what_has_a_joint_closed_form_is_solved_for(first, second, inner, tmp_path):
    used = set(" ".join([*first, *second]).replace("piecewise", ""))
    estimate = {
        n: {"nominalValue": 1, "parameterScale": "log"} for n in "ksrbpq" if n in {*used, "k"}
    }
    rows = [(name, time, 1) for name in "yz" for time in (1, 2)]
    assert inner_ids(decay(tmp_path, {"y": first, "z": second}, rows, estimate)) == inner


def test_scales_are_found_behind_placeholders_and_conditions(tmp_path):
    problem = decay(
        tmp_path,
        {"y": "observableParameter1_y * x", "z": "gain * x"},
        [
            ("y", 0, 2, "c0", {"observableParameters": "a"}),
            ("y", 0, 3, "c0", {"observableParameters": "b"}),
            ("y", 1, 1, "c0", {"observableParameters": 4}),
            ("z", 0, 5, "c0"),
            ("z", 0, 7, "c1"),
        ],
        dict.fromkeys("kabcd", 1),
        parameters={"x": 1, "k": 1, "gain": 1},
        conditions={"c0": {"gain": "c"}, "c1": {"gain": "d"}},
    )
    found = Reduced(problem, InnerProblem(problem)).completed(np.ones(1))
    np.testing.assert_allclose(found, [1, 2, 3, 5, 7])
    assert inner_ids(problem.with_fixed({"b": 1})) == "acd"


def test_a_problem_may_have_only_inner_parameters(tmp_path):
    case = CASES["all three"]
    value, _ = search(lambda rest: case.likelihood([1, *rest]), list(case.ranges.values())[1:])
    problem = case.load(tmp_path).with_fixed({"k": 1}).with_tolerances(rtol=1e-11)
    result = sensifit.fit(problem, hierarchical=True, n_starts=1, seed=0, workers=1)
    assert result.settings["hierarchical"] == ["s", "b", "p"]
    assert result.value == pytest.approx(value, abs=1e-6)


def test_traces_and_profiles_cover_the_inner_parameters(tmp_path):
    problem = CASES["all three"].load(tmp_path)
    named = {"optimizer": "trust_region", "hierarchical": True, "trace": True}
    result = sensifit.fit(problem, n_starts=2, seed=0, workers=2, **named)
    trace = result.trace(0)
    (n_iterations,) = result.starts.query("start == 0")["n_iterations"]
    assert len(trace) == n_iterations
    points = problem.from_linear(trace[problem.parameter_ids])
    np.testing.assert_allclose(trace["value"], list(map(problem.value, points)), atol=1e-3)

    # With the rest at their best, the value is n log p + n (p_best / p)^2 / 2 plus a constant.
    def rise(ratio):
        return len(TIMES) * (np.log(ratio) + (ratio**-2 - 1) / 2) - stats.chi2.ppf(0.95, 1) / 2

    ends = [optimize.brentq(rise, *bracket) for bracket in ((0.1, 1), (1, 10))]
    interval = sensifit.profile(result, ["p"], workers=1).intervals.loc["p", ["lower", "upper"]]
    np.testing.assert_allclose(interval.astype(float) / result.parameters["p"], ends, rtol=2e-3)


def test_the_default_is_hierarchical_where_a_logarithm_has_an_inner_scale_and_sigma(tmp_path):
    def eliminated(name, **options):
        problem = CASES[name].load(tmp_path)
        return sensifit.fit(problem, n_starts=1, workers=1, **options).settings["hierarchical"]

    assert eliminated("logarithm") == ["s", "p"]
    assert eliminated("logarithm", hierarchical=False) == []
    assert eliminated("logarithm", hessian="bfgs") == []
    assert eliminated("logarithm of a sum") == eliminated("all three") == []
    assert eliminated("all three", hierarchical=True) == ["s", "b", "p"]
    with pytest.warns(UserWarning, match="no scale, offset or sigma has a closed form"):
        assert eliminated("exponent", hierarchical=True) == []
    with pytest.raises(sensifit.InputError, match="cannot be hierarchical"):
        eliminated("sigma", hierarchical=True, method="multiple_shooting")
    with pytest.raises(sensifit.InputError, match="must be True, False or None"):
        eliminated("sigma", hierarchical="yes")


def test_the_command_line_and_scatter_search_take_it(tmp_path):
    case, output = CASES["logarithm of a sum"], tmp_path / "fit.h5"
    case.load(tmp_path)
    options = "--hierarchical --method scatter_search --max-evaluations 300 --seed 0 --workers 1"

    assert main(["fit", str(tmp_path / "problem.yaml"), "-o", str(output), *options.split()]) == 0

    result = sensifit.read_result(output)
    assert result.settings["hierarchical"] == ["p"]
    assert result.value == pytest.approx(search(case.likelihood, case.ranges.values())[0], abs=1e-5)


def test_the_trace_of_a_staged_start_shows_the_problems_values_to_the_rough_tolerance(tmp_path):
    problem = CASES["all three"].load(tmp_path)
    trace = sensifit.fit(problem, hierarchical=True, n_starts=1, seed=0, trace=True).trace(0)
    points = problem.from_linear(trace[problem.parameter_ids])
    np.testing.assert_allclose(trace["value"], list(map(problem.value, points)), atol=0.05)
