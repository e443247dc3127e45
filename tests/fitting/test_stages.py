"""The stages of default starts, who gets them, and the ways to begin or replace a fit."""

import numpy as np
import pytest

import sensifit
from sensifit import InputError, fit
from sensifit.cli import main
from sensifit.fitting import stages
from sensifit.fitting.space import space_of
from sensifit.optimize import Point, TrustRegion
from support.fits import LINE_VALUE, assert_same_results, line
from support.problems import write_problem


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return line(tmp_path_factory.mktemp("line"))


@pytest.fixture(scope="module")
def problem(path):
    return sensifit.load(path)


def test_the_barrier_is_least_at_its_anchor_and_has_the_derivatives_of_its_value(problem):
    anchor, x = np.array([1.0, -2, 0.5]), np.array([-4.0, 3, -1])
    barrier = stages.Barrier(space_of(problem), anchor, 3.0)
    assert barrier.evaluate(anchor).gradient == pytest.approx(0, abs=1e-12)
    found = barrier.evaluate(x, "fisher")
    for i, step in enumerate(1e-6 * np.eye(3)):
        above, below = barrier.evaluate(x + step), barrier.evaluate(x - step)
        assert found.gradient[i] == pytest.approx((above.value - below.value) / 2e-6, rel=1e-6)
        assert found.hessian[i] == pytest.approx((above.gradient - below.gradient) / 2e-6, rel=1e-6)


@pytest.mark.parametrize(
    ("gain", "rival", "is_left"), [(0.001, np.inf, True), (0.1, 90, False), (0.1, 70, True)]
)
def test_a_descent_is_left_if_it_is_slow_or_cannot_catch_up(gain, rival, is_left):
    judge, x = stages.has_slowed(stages.Patience(rival=rival)), np.zeros(1)
    verdicts = [judge(Point(x, 100 - gain * i, x)) for i in range(11)]
    assert verdicts == [False] * 10 + [is_left]


@pytest.mark.parametrize("named", [{"hessian": "adaptive"}, {"optimizer": "trust_region"}])
def test_whoever_names_the_optimiser_gets_exactly_that_from_the_same_points(problem, named):
    default, result = (fit(problem, n_starts=3, seed=0, workers=1, **one) for one in ({}, named))

    assert (default.settings["staged"], result.settings["staged"]) == (True, False)
    assert sorted(default.start_points.tolist()) == sorted(result.start_points.tolist())
    for x0, x in zip(result.start_points, result.end_points, strict=True):
        np.testing.assert_array_equal(TrustRegion().minimize(problem, x0).x, x)


def test_slowed_starts_that_may_be_best_are_polished_the_same_in_an_extended_fit(
    problem, tmp_path, monkeypatch
):
    judge = stages.has_slowed
    monkeypatch.setattr(stages, "has_slowed", lambda _: judge(stages.Patience(1, np.inf)))
    arguments = {"seed": 0, "workers": 1}
    whole = fit(problem, n_starts=20, **arguments)

    assert whole.value == pytest.approx(LINE_VALUE, abs=1e-6)
    assert whole.starts["status"][0].startswith("converged")
    assert (whole.starts["status"] == "slowed").any()
    for n_starts in (6, 20, 20):
        extended = fit(problem, n_starts=n_starts, output=tmp_path / "fit.h5", **arguments)
    assert_same_results(extended, whole)


@pytest.mark.parametrize("sigma", [1e-4, 1, 1e3])
def test_all_starts_reach_the_optimum_whatever_the_stated_noise_level(tmp_path, sigma):
    """With a small one, rough integration misleads. With a large one, every gain looks slight."""
    path = write_problem(
        tmp_path,
        species={"x": 1},
        parameters={"k": 1},
        rate_rules={"x": "-k * x"},
        observables={"y": ("size * x", sigma)},
        measurements=[("y", t, 30 * np.exp(-0.7 * t)) for t in range(6)],
        estimate={
            "k": {"lowerBound": 0.1, "upperBound": 2},
            "size": {"lowerBound": 1, "upperBound": 100},
        },
    )
    result = fit(path, n_starts=12, seed=0, workers=1)
    assert result.end_points == pytest.approx(np.tile([0.7, 30], (12, 1)), rel=1e-2)
    assert result.x == pytest.approx([0.7, 30], rel=1e-3)
    assert result.times_found() == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": 3}, 'method="auto" and method="scatter_search", and not of method="multis'),
        ({"method": "auto", "nodes": [1]}, 'nodes is an option of method="multiple_shooting"'),
        ({"method": "multiple_shooting", "reference_size": 5}, 'of method="scatter_search"'),
    ],
)
def test_an_option_of_another_method_is_named_as_such(problem, options, message):
    with pytest.raises(InputError, match=message):
        fit(problem, **options)


def test_nominal_values_come_first_and_then_the_usual_draws(problem, path, tmp_path):
    result = fit(problem, starts="nominal", n_starts=3, seed=0, workers=1)
    drawn = fit(problem, n_starts=2, seed=0, workers=1)
    first, *others = result.start_points[np.argsort(result.starts["start"])]

    assert list(first) == [1, 1, 0]
    np.testing.assert_array_equal(others, drawn.start_points[np.argsort(drawn.starts["start"])])
    output = str(tmp_path / "fit.h5")
    flags = ["--starts", "nominal", "--starts", "1", "--workers", "1"]
    assert main(["fit", str(path), "-o", output, *flags]) == 0
    assert sensifit.read_result(output).start_points.tolist() == [[1, 1, 0]]
    with pytest.raises(InputError, match="'slope' has the nominal value 1, which its bounds"):
        fit(problem.with_bounds({"slope": (1.5, 3)}), starts="nominal")


def test_overwrite_replaces_another_fit_but_not_for_a_call_that_is_refused(problem, path, tmp_path):
    output = tmp_path / "fit.h5"
    fit(problem, n_starts=3, seed=0, workers=1, output=output)
    before = output.read_bytes()
    with pytest.raises(InputError, match="scheme"):
        fit(problem, hessian="none", output=output, overwrite=True)
    assert output.read_bytes() == before

    flags = ["--starts", "2", "--seed", "1", "--workers", "1", "--overwrite"]
    assert main(["fit", str(path), "-o", str(output), *flags]) == 0
    saved = sensifit.read_result(output)
    assert (len(saved.starts), saved.settings["seed"]) == (2, 1)
