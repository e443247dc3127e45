import pytest

import sensifit
from sensifit import InputError, compare_optimizers
from support.fits import two_minima

STARTS = [[-2], [2], [1.5]]


@pytest.fixture(scope="module")
def problem(tmp_path_factory):
    return sensifit.load(two_minima(tmp_path_factory.mktemp("two_minima")))


def test_successes_are_counted_from_the_best_value_of_all_settings(problem):
    settings = {
        "traced": {"hessian": "gauss_newton", "trace": True},
        "idle": {"max_iterations": 0},
        "scipy": {"optimizer": "least_squares"},
    }
    table = compare_optimizers(problem, settings, starts=STARTS, workers=1)
    assert table["successes"].to_dict() == {"traced": 2, "idle": 0, "scipy": 2}
    assert table["n_gradients"]["idle"] == 3
    assert table["overlap"]["scipy"] == 1
    row = table.loc["traced"]
    assert row["successes_per_gradient"] == 2 / row["n_gradients"]
    assert row["successes_per_second"] == 2 / row["seconds"]
    assert row["negative_curvature"] == 0


def test_every_setting_gets_the_same_drawn_starts(problem):
    settings = [{"hessian": name, "max_iterations": 0} for name in ("bfgs", "hybrid")]
    table = compare_optimizers(problem, settings, n_starts=3, workers=1)
    assert table.index[0] == "hessian=bfgs, max_iterations=0"
    assert table["best_value"].nunique() == 1


def test_a_known_value_sets_the_standard(problem):
    table = compare_optimizers(problem, ["sr1"], starts=STARTS, workers=1, best_value=-100)
    assert table["successes"].to_dict() == {"sr1": 0}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ([], "list or dict"),
        ("bfgs", "list or dict"),
        (["sr1", "sr1"], "same label"),
        (["x"], "'x'"),
    ],
)
def test_bad_settings_are_refused_before_any_work(settings, message):
    with pytest.raises(InputError, match=message):
        compare_optimizers("no such problem.yaml", settings)
