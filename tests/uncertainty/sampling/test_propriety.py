import contextlib
import math

import pytest

import sensifit
from sensifit.uncertainty.sampling.density import PosteriorDensity
from sensifit.uncertainty.sampling.propriety import require_proper
from support.posteriors import sampled
from support.problems import write_problem
from support.uncertain import bounded, fitted

INF = math.inf
LINE, HALF, POSITIVE = bounded(1, -INF, INF), bounded(1, 0, INF), bounded(1, 0, INF, "log10")
BOUNDED = bounded(1, 0.1, 10)


@pytest.fixture(scope="module")
def problem_with(tmp_path_factory):
    """All share one model: the data measure a sum, a product, a decay and a noise level."""

    def load(**rows):
        names = ("a", "b", "c", "d", "k", "mean", "s", "idle")
        path = write_problem(
            tmp_path_factory.mktemp("improper"),
            parameters=dict.fromkeys(names, 1),
            observables={
                "total": ("a + b", 0.1),
                "product": ("c * d", 0.1),
                "left": ("exp(-k)", 0.1),
                "repeated": ("mean", "s"),
            },
            measurements=[
                *[("total", 0, 2), ("product", 0, 1), ("left", 0, 0.05)],
                *[("repeated", 0, y) for y in (0.5, 1, 1.6)],
            ],
            estimate=dict.fromkeys(names, BOUNDED) | rows,
        )
        return fitted(path)

    return load


def check(result):
    density = PosteriorDensity(result.problem, result.x, [])
    require_proper(density, result.x)


@pytest.mark.parametrize(
    ("rows", "sides"),
    [
        ({"idle": LINE}, ["'idle' towards -inf", "'idle' towards inf"]),
        ({"idle": bounded(1, 0, 10, "log")}, ["'idle' towards 0"]),
        ({"k": HALF}, ["'k' towards inf"]),
        ({"k": POSITIVE}, ["'k' towards inf"]),
        ({"a": HALF, "b": LINE}, ["'a' towards inf", "'b' towards -inf"]),
        ({"c": HALF, "d": HALF}, ["'c' towards inf", "'d' towards inf"]),
        (
            {"c": POSITIVE, "d": POSITIVE},
            ["'c' towards 0", "'c' towards inf", "'d' towards 0", "'d' towards inf"],
        ),
    ],
)
def test_each_side_with_infinite_mass_is_named(problem_with, rows, sides):
    with pytest.raises(sensifit.InputError, match="improper") as raised:
        check(problem_with(**rows))
    assert str(raised.value).count(" towards ") == len(sides)
    assert all(side in str(raised.value) for side in sides)


@pytest.mark.parametrize(
    "rows",
    [
        {"a": LINE},
        {"a": HALF, "b": HALF},
        {"c": POSITIVE},
        # Student's t with two degrees of freedom, and a noise level whose density falls as s^-3.
        {"mean": LINE, "s": POSITIVE},
        {"mean": LINE, "s": HALF},
        {"idle": LINE | {"objectivePriorType": "normal", "objectivePriorParameters": "0;1e9"}},
    ],
)
def test_an_infinite_bound_is_accepted_if_the_mass_is_finite(problem_with, rows):
    check(problem_with(**rows))


def test_sample_refuses_before_it_saves_anything(problem_with):
    result = problem_with(k=HALF)
    with pytest.raises(sensifit.InputError, match=r"improper.*'k'.*finite bound or a prior"):
        sampled(result)
    assert "sampling_runs" not in result.store.contents.tables


@pytest.mark.parametrize(
    ("rate", "data", "side"),
    [
        (HALF, [0.01, -0.02], "inf"),
        (POSITIVE, [0.01, -0.02], "inf"),
        (POSITIVE, [1.02, 1.01], "0"),
        (HALF, [1.02, 1.01], None),
        (POSITIVE, [0.6, 0.37], None),
    ],
    ids=["too fast", "too fast, log", "too slow, log", "too slow", "measured"],
)
def test_a_decay_beyond_the_reach_of_the_data_has_an_open_side(tmp_path, rate, data, side):
    path = write_problem(
        tmp_path,
        species={"x": 1},
        parameters={"k": 1},
        rate_rules={"x": "-k * x"},
        observables={"y": ("x", 0.03)},
        measurements=[("y", t, y) for t, y in enumerate(data, 1)],
        estimate={"k": rate},
    )
    refusal = pytest.raises(sensifit.InputError, match=rf"limits 'k' towards {side} \([^)]*\)\.")
    with refusal if side else contextlib.nullcontext():
        check(fitted(path))
