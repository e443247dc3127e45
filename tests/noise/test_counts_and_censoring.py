"""Values against scipy.stats, and derivatives against mpmath's of the textbook formulas."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import sensifit
from sensifit.problem.posterior import HESSIAN_METHODS
from support.problems import write_problem

# With x' = 0 the observable is a parameter, yet every method goes through the integrator.
STILL = "x' = 0; x = y; y = 1"
DECAY = "x' = -k * x; x = 40; k = 0.5"
EXACT = ("forward_adjoint", "second_order_adjoint", "second_order_forward")
INF = np.inf


def still(noise, cells):
    estimate = {"y": (-INF, INF)} | ({} if noise == "poisson" else {"sigma_x": (-INF, INF)})
    data = pd.DataFrame({"time": 1, "x": cells})
    return sensifit.define(STILL, data, estimate=estimate, noise=noise)


def frozen(noise, y, sigma):
    return {
        "normal": lambda: stats.norm(y, sigma),
        "laplace": lambda: stats.laplace(y, sigma),
        "log-normal": lambda: stats.lognorm(sigma, scale=y),
        "log-laplace": lambda: stats.loglaplace(1 / sigma, scale=y),
        "poisson": lambda: stats.poisson(y),
        "negative-binomial": lambda: stats.nbinom(1 / sigma, 1 / (1 + sigma * y)),
    }[noise]()


def probability(noise, low, high, y, sigma):
    """Of the values from `low` to `high`, both included."""
    if noise in ("poisson", "negative-binomial"):
        d = 0 if noise == "poisson" else sigma

        def masses(first, last):
            if d:
                mass = (mp.binomial(first + 1 / d - 1, first) if first else 1) * (d * y) ** first
                mass /= (1 + d * y) ** (first + 1 / d)
            else:
                mass = mp.exp(-y) * y**first / mp.factorial(first)
            for k in range(first, last + 1):
                yield mass
                mass *= y * (1 + k * d) / (1 + d * y) / (k + 1)

        return 1 - mp.fsum(masses(0, low - 1)) if high == INF else mp.fsum(masses(low, high))
    if noise.startswith("log-"):
        low, high, y = mp.log(max(low, 0)), mp.log(high), mp.log(y)

    def above(z):
        if noise.endswith("normal"):
            return mp.ncdf(-z)
        return mp.exp(-z) / 2 if z > 0 else 1 - mp.exp(z) / 2

    a, b = (low - y) / sigma, (high - y) / sigma
    return above(a) - above(b) if a > 0 else above(-b) - above(-a)


CONTINUOUS = {"<2": (-INF, 2), ">2": (2, INF), "2 .. 3": (2, 3), "2 .. 2.0001": (2, 2.0001)}
COUNTS = {
    0: (0, 0),
    3: (3, 3),
    17: (17, 17),
    250_000: (250_000, 250_000),
    "<5": (0, 4),
    "<=0": (0, 0),
    ">20": (21, INF),
    ">=1": (1, INF),
    "3 .. 30": (3, 30),
}
NEAR_AND_FAR = [(2.4, 0.7), (1.1, 0.3), (9.0, 1.2), (5.0, 1e-4), (0.01, 0.02)]
CASES = {
    **dict.fromkeys(("normal", "laplace", "log-normal", "log-laplace"), (CONTINUOUS, NEAR_AND_FAR)),
    "poisson": (COUNTS, [(y, 1) for y in (1e-4, 4.2, 900, 251_000)]),
    "negative-binomial": (COUNTS, [(0.01, 0.3), (4.2, 1e-7), (12, 0.02), (900, 25), (2e5, 0.1)]),
}


@pytest.mark.parametrize(
    ("noise", "cell"), [(noise, cell) for noise in CASES for cell in CASES[noise][0]]
)
def test_value_gradient_and_hessian_are_the_closed_forms_far_into_the_tails(noise, cell):
    problem, (ranges, points) = still(noise, [cell]), CASES[noise]
    n = len(problem.parameter_ids)

    def term(y, sigma):
        return -mp.log(probability(noise, *ranges[cell], y, sigma))

    for point in points:
        with mp.workdps(160 if cell == ">20" else 60):
            at, unit = list(map(mp.mpf, point)), np.eye(2, dtype=int)[:n]
            value = float(term(*at))
            gradient = [float(mp.diff(term, at, tuple(i), h=mp.mpf(1e-20))) for i in unit]
            hessian = [
                [float(mp.diff(term, at, tuple(i + j), h=mp.mpf(1e-20))) for j in unit]
                for i in unit
            ]
        x, likelihood = np.array(point[:n]), problem.likelihood
        in_python = likelihood.value(likelihood.transform(x[:1]), np.array(point[1:], float))
        assert problem.value(x) == pytest.approx(value, rel=1e-9, abs=1e-9)
        assert in_python == pytest.approx(value, rel=1e-7, abs=1e-7)
        for method in ("forward", "adjoint"):
            assert problem.gradient(x, method) == pytest.approx(gradient, rel=1e-6, abs=1e-9)
        for method in EXACT:
            assert problem.hessian(x, method) == pytest.approx(
                np.array(hessian), rel=1e-6, abs=1e-8
            )
        for method in ("fisher", "gauss_newton", "gauss_newton_sigma"):
            eigenvalues = np.linalg.eigvalsh(problem.hessian(x, method))
            assert eigenvalues[0] >= -1e-7 * eigenvalues[-1] - 1e-12


@pytest.fixture(scope="module", params=list(CASES))
def decay(request):
    """The problem, a point, and the negative log-likelihood by scipy.stats."""
    noise, times = request.param, np.array([0.5, 1, 2, 3, 4, 5, 6, 9])
    data = pd.DataFrame({"time": times, "x": [">25", 27, 13, 10, "4 .. 8", 3, "<3", "<3"]})
    estimate = {"k": (0.01, 10), "x": (1, 1000)}
    problem = sensifit.define(DECAY, data, estimate=estimate, noise=noise)

    def expected(x):
        k, start, sigma = [*10**x, 1][:3]
        one = [frozen(noise, y, sigma) for y in start * np.exp(-k * times)]
        is_count = CASES[noise][0] is COUNTS
        exact = [(one[i].logpmf if is_count else one[i].logpdf)(data.x[i]) for i in (1, 2, 3, 5)]
        between = np.log(max(one[4].cdf(8) - one[4].cdf(4 - is_count), 1e-300))
        below = [one[i].logcdf(3 - is_count) for i in (6, 7)]
        return -(one[0].logsf(25) + sum(exact) + between + sum(below))

    return problem, np.log10([0.47, 37, 0.8])[: len(problem.nominal)], expected


def test_a_time_course_has_scipys_value_with_every_method(decay):
    problem, x, expected = decay
    problem, steps = problem.with_tolerances(rtol=1e-11), 1e-5 * np.eye(len(x))
    assert problem.value(x) == pytest.approx(expected(x), rel=1e-8)
    gradient = [(expected(x + step) - expected(x - step)) / 2e-5 for step in steps]
    for method in ("forward", "adjoint"):
        assert problem.gradient(x, method) == pytest.approx(gradient, rel=1e-6, abs=1e-6)
    hessian = np.array([problem.gradient(x + s) - problem.gradient(x - s) for s in steps]) / 2e-5
    for method in HESSIAN_METHODS[:4]:
        assert problem.hessian(x, method) == pytest.approx(hessian, rel=1e-4, abs=1e-3)
    assert problem.hessian_vector_product(x, x) == pytest.approx(hessian @ x, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("decay", ["log-normal", "poisson", "normal"], indirect=True)
def test_fits_and_profiles_find_scipys_optimum(decay):
    problem, x, expected = decay
    best = minimize(expected, x, method="BFGS")
    options = {"workers": 1, "progress": False}
    for method in ("multiple_shooting", "multistart"):
        result = sensifit.fit(problem, method=method, starts=[x], **options)
        assert result.value == pytest.approx(best.fun, abs=2e-3)
    end = np.log10(sensifit.profile(result, ["k"], **options).intervals.loc["k", "upper"])
    profiled = minimize(lambda rest: expected(np.append(end, rest)), best.x[1:], method="BFGS")
    assert profiled.fun - best.fun == pytest.approx(stats.chi2(1).ppf(0.95) / 2, abs=0.03)


@pytest.mark.parametrize(("mean", "sigma"), [(0.02, 3), (4, 1e-6), (4, 1e-3), (30, 0.2), (300, 9)])
def test_the_negative_binomials_information_is_the_variance_of_its_score(mean, sigma):
    counts = np.arange(200_000)
    steps = np.append(0, np.cumsum(counts / (1 + counts * sigma))[:-1])
    spread = 1 + sigma * mean
    score = steps + np.log1p(sigma * mean) / sigma**2 - (counts + 1 / sigma) * mean / spread
    information = frozen("negative-binomial", mean, sigma).pmf(counts) @ score**2
    fisher = still("negative-binomial", [3]).hessian([mean, sigma], "fisher")
    assert fisher == pytest.approx(np.diag([1 / (mean * spread), information]), rel=1e-5)


@pytest.mark.parametrize("noise", ["log-normal", "log-laplace", "poisson", "negative-binomial"])
def test_a_model_at_zero_agrees_with_a_value_below_a_limit(noise):
    """The samples are taken before a dose, and when it has long been gone."""
    model = "x' = -k * x; x = 0; k = 0.5; at time >= 1: x = 40"
    data = pd.DataFrame({"time": [0, 0.5, 2, 3, 300, 5000], "x": ["<1", "<1", 25, 14, "<1", "<1"]})
    whole, part = (
        sensifit.define(model, d, noise=noise, estimate=["k"]) for d in (data, data[2:4])
    )
    for method in (*EXACT, "fisher"):
        ours, theirs = (one.evaluate(whole.nominal, method) for one in (whole, part))
        assert ours.value == pytest.approx(theirs.value, abs=1e-5), ours.failure
        assert ours.gradient == pytest.approx(theirs.gradient, abs=1e-4)
        assert ours.hessian == pytest.approx(theirs.hessian, abs=1e-3)
    assert whole.chi2(whole.nominal) == pytest.approx(part.chi2(part.nominal), abs=1e-4)


def test_censoring_removes_the_bias_that_dropping_the_values_has():
    times = np.repeat(np.linspace(0.5, 9, 18), 100)
    values = 40 * np.exp(-0.5 * times + 0.8 * np.random.default_rng(0).standard_normal(len(times)))
    limit = np.quantile(values, 1 / 3)
    errors = {}
    for name, cell in {"censored": f"<{limit}", "dropped": None}.items():
        data = pd.DataFrame({"time": times, "x": [v if v >= limit else cell for v in values]})
        problem = sensifit.define(DECAY, data, estimate=["k", "x"], noise="log-normal")
        result = sensifit.fit(problem, starts=[problem.nominal], workers=1, progress=False)
        standard_errors = sensifit.identifiability(result).standard_errors
        errors[name] = np.abs((result.parameters - [0.5, 40, 0.8]) / standard_errors)
    assert errors["censored"].max() < 2.5
    assert errors["dropped"]["k"] > 8


@pytest.mark.parametrize("version", [1, 2])
def test_petab_tables_take_pypestos_columns_and_cells_with_a_sign(tmp_path, version):
    def row(name, value, kind="", bounds=""):
        return name, 1, value, {"measurementType": kind, "censoringBounds": bounds}

    path = write_problem(
        tmp_path,
        version=version,
        parameters={"y": 3},
        estimate={"y": 3},
        observables={
            "a": ("y", 2),
            "n": {"observableFormula": "y", "noiseFormula": "", "noiseDistribution": "poisson"},
        },
        measurements=[
            *(row("a", 0, "left-censored", 1), row("a", "", "right-censored", 4), row("a", 2.5)),
            *(row("a", 9, "interval-censored", "1;2"), row("a", "<0.5"), row("n", 2)),
            *(row("n", 0, "left-censored", 2), row("n", ">=5")),
        ],
    )
    a, n = stats.norm(3, 2), stats.poisson(3)
    terms = [a.cdf(1), a.sf(4), a.pdf(2.5), a.cdf(2) - a.cdf(1), a.cdf(0.5)]
    expected = -np.log([*terms, n.pmf(2), n.cdf(1), n.sf(4)]).sum()
    problem = sensifit.load(path)
    assert problem.value([3]) == pytest.approx(expected)
    assert sensifit.load(problem.write_petab(tmp_path / "w")).value([3]) == pytest.approx(expected)


def test_a_scale_and_sigma_that_meet_a_censored_value_get_no_closed_form():
    from sensifit.fitting.hierarchical.detection import detect

    data = pd.DataFrame({"time": [1, 2, 3], "a": [5, 3, "<2"], "b": [6, 3, 2]})
    problem = sensifit.define(DECAY, data, {"a": "u * x", "b": "v * x"}, ["k", "u", "v"])
    assert [problem.parameter_ids[i] for i in detect(problem).inner] == ["v", "sigma_b"]


@pytest.mark.parametrize("noise", ["poisson", "negative-binomial"])
@pytest.mark.parametrize("k", [0.7, 9.0])
def test_a_count_is_right_where_its_mean_has_all_but_vanished(noise, k):
    times, counts = np.array([1, 20, 40, 60]), np.array([30, 4, 0, 2])
    data = pd.DataFrame({"time": times, "x": counts})
    sigma = None if noise == "poisson" else 0.1
    problem = sensifit.define(DECAY, data, estimate={"k": (0.1, 10)}, noise=noise, sigma=sigma)
    # scipy's negative binomial cannot tell so small a mean from 0.
    mean, d = 40 * np.exp(-k * times), sigma or 0
    by_k = (times * (counts - mean) / (1 + d * mean)).sum()
    gradient = problem.gradient({"k": k}).item()
    assert gradient == pytest.approx(by_k * k * np.log(10), rel=1e-5)
    if not sigma:
        expected = -stats.poisson(mean).logpmf(counts).sum()
        assert problem.value({"k": k}) == pytest.approx(expected, rel=1e-6)
