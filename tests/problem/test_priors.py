"""Priors against scipy's distributions."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import sensifit
from support.problems import write_problem

LOWER, UPPER, AT = 0.05, 9.0, 2.6
V2 = {
    "uniform": ("2;8", stats.uniform(2, 6)),
    "normal": ("4;2", stats.norm(4, 2)),
    "log-normal": ("0.5;0.7", stats.lognorm(0.7, scale=math.exp(0.5))),
    "laplace": ("3;5", stats.laplace(3, 5)),
    "log-laplace": ("0.5;0.4", stats.loglaplace(1 / 0.4, scale=math.exp(0.5))),
    "log-uniform": ("1;5", stats.loguniform(1, 5)),
    "cauchy": ("3;5", stats.cauchy(3, 5)),
    "chisquare": ("5", stats.chi2(5)),
    "exponential": ("3", stats.expon(scale=3)),
    "gamma": ("3;5", stats.gamma(3, scale=5)),
    "rayleigh": ("3", stats.rayleigh(scale=3)),
}
V1 = {
    "uniform": V2["uniform"],
    "normal": V2["normal"],
    "laplace": V2["laplace"],
    "logNormal": V2["log-normal"],
    "logLaplace": V2["log-laplace"],
    "parameterScaleUniform": ("-1;0.8", stats.uniform(-1, 1.8)),
    "parameterScaleNormal": ("0.1;0.3", stats.norm(0.1, 0.3)),
    "parameterScaleLaplace": ("0.1;0.3", stats.laplace(0.1, 0.3)),
}
LIKELIHOOD = math.log(2 * math.pi) / 2


def problem_with(directory, columns, version=1, **options):
    """The likelihood does not depend on the parameter."""
    row = {"nominalValue": AT, "lowerBound": LOWER, "upperBound": UPPER} | columns
    path = write_problem(
        directory,
        parameters={"p": 1},
        observables={"y": "0 * p"},
        measurements=[("y", 0, 0)],
        estimate={"p": row},
        version=version,
    )
    return sensifit.load(path, **options)


def v1(kind, name):
    return {
        "parameterScale": "log10",
        f"{kind}PriorType": name,
        f"{kind}PriorParameters": V1[name][0],
    }


def assert_prior_is(problem, minus_log_density):
    (x,), h = problem.nominal, 1e-4
    below, here, above = (minus_log_density(x + step) for step in (-h, 0, h))
    found = pickle.loads(pickle.dumps(problem)).evaluate([x], hessian="exact")
    assert problem.value([x]) == found.value == pytest.approx(LIKELIHOOD + here, rel=1e-12)
    assert problem.log_priors([x]) == {"p": pytest.approx(-here, rel=1e-12)}
    slope = pytest.approx((above - below) / (2 * h), abs=1e-6)
    assert problem.gradient([x], "adjoint")[0] == found.gradient[0] == slope
    curvature = pytest.approx((above - 2 * here + below) / h**2, abs=1e-5)
    assert problem.hessian_vector_product([x], [1])[0] == found.hessian[0, 0] == curvature
    assert problem.hessian([x], "gauss_newton")[0, 0] >= 0
    if problem.is_least_squares:
        form = problem.residuals([x])
        assert (form.jacobian.T @ form.values)[0] == slope


def assert_draws_follow(problem, cdf, low, high):
    u = np.array([[0.1], [0.5], [0.95]])
    drawn = cdf(problem.starts_from_quantiles(u))
    np.testing.assert_allclose((drawn - cdf(low)) / (cdf(high) - cdf(low)), u)


@pytest.mark.parametrize("scale", ["lin", "log10"])
@pytest.mark.parametrize("name", V2)
def test_a_v2_prior_is_truncated_at_the_bounds(tmp_path, name, scale):
    parameters, frozen = V2[name]
    columns = {"priorDistribution": name, "priorParameters": parameters}
    problem = problem_with(tmp_path, columns, version=2, scales=scale)
    linear = (lambda x: x) if scale == "lin" else (lambda x: 10**x)
    mass = frozen.cdf(UPPER) - frozen.cdf(LOWER)
    assert_prior_is(problem, lambda x: math.log(mass) - frozen.logpdf(linear(x)))
    assert_draws_follow(problem, lambda x: frozen.cdf(linear(x)), problem.lower, problem.upper)


@pytest.mark.parametrize("name", V1)
def test_a_v1_prior_is_not_truncated_and_knows_its_scale(tmp_path, name):
    frozen = V1[name][1]
    variable = (lambda x: x) if name.startswith("parameterScale") else (lambda x: 10**x)
    problem = problem_with(tmp_path, v1("objective", name) | v1("initialization", name))
    assert_prior_is(problem, lambda x: -frozen.logpdf(variable(x)))
    assert_draws_follow(problem, lambda x: frozen.cdf(variable(x)), problem.lower, problem.upper)


def test_priors_can_be_left_out(tmp_path):
    problem = problem_with(tmp_path, v1("objective", "normal"), priors=False)
    assert problem.value(problem.nominal) == pytest.approx(LIKELIHOOD)


def test_a_narrow_uniform_prior_is_a_wall_that_starts_stay_within(tmp_path):
    problem = problem_with(tmp_path, v1("objective", "uniform"))
    assert problem.value([0]) == math.inf
    assert "log-prior of 'p'" in problem.evaluate([0]).failure
    assert_draws_follow(problem, lambda x: x, math.log10(2), math.log10(8))


def test_bounds_far_in_a_priors_tail_keep_their_digits(tmp_path):
    columns = {"priorDistribution": "normal", "priorParameters": "-20;1"}
    problem = problem_with(tmp_path, columns, version=2, scales="lin")
    expected = stats.truncnorm(LOWER + 20, UPPER + 20, -20).logpdf(AT)
    assert problem.log_priors([AT])["p"] == pytest.approx(expected)


def test_without_bounds_starts_spread_about_the_nominal_value(tmp_path):
    problem = problem_with(tmp_path, {"lowerBound": "-inf", "upperBound": "inf"})
    assert_draws_follow(problem, stats.norm(AT, AT).cdf, -math.inf, math.inf)
