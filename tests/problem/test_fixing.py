import math
import pickle

import numpy as np
import pytest

import sensifit
from sensifit import InputError
from sensifit.problem.posterior import HESSIAN_METHODS
from support.fits import LINE_OPTIMUM, line
from support.problems import write_problem

VALUES = {"start": 2.0, "k": 0.7, "gain": 1.5, "sigma": 0.3}


def decay(directory, fixed=()):
    """Its parameters act on the start, the rate, an override and the noise."""
    prior = {"objectivePriorType": "normal", "objectivePriorParameters": "1;0.5"}
    return write_problem(
        directory,
        species={"x": 0},
        parameters={"start": 1, "k": 1},
        initial_assignments={"x": "start"},
        rate_rules={"x": "-k * x^2"},
        observables={"y": ("observableParameter1_y * x", "sigma")},
        measurements=[("y", t, 2 / (1 + t), {"observableParameters": "gain"}) for t in range(4)],
        estimate={
            name: {"nominalValue": value, "parameterScale": "log10", **prior}
            for name, value in VALUES.items()
            if name not in fixed
        },
        fixed={name: VALUES[name] for name in fixed},
    )


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    return sensifit.load(line(tmp_path_factory.mktemp("line")))


@pytest.mark.parametrize("fixed", [("start", "sigma"), ("k", "gain")])
def test_fixing_equals_editing_the_parameter_table(tmp_path, fixed):
    edited = sensifit.load(decay(tmp_path / "edited", fixed))
    problem = sensifit.load(decay(tmp_path)).with_fixed({name: VALUES[name] for name in fixed})
    problem, x = pickle.loads(pickle.dumps(problem)), edited.nominal + 0.1
    assert problem.parameter_ids == edited.parameter_ids
    for answer in (
        lambda one: one.value(x),
        lambda one: one.gradient(x, "forward"),
        lambda one: one.gradient(x, "adjoint"),
        lambda one: one.hessian_vector_product(x, [1, -2]),
        lambda one: one.residuals(x).jacobian,
        lambda one: np.array([one.hessian(x, method) for method in HESSIAN_METHODS]),
    ):
        np.testing.assert_allclose(answer(problem), answer(edited), rtol=1e-4)
    assert sensifit.check(problem, x).passed


def test_a_derived_problem_is_fitted_saved_and_profiled(straight, tmp_path, monkeypatch):
    straight.hessian(straight.nominal)
    monkeypatch.setattr("sensifit.codegen.compiler.Compiler.build", None)
    problem = straight.with_fixed({"offset": 0, "sigma": 0.5}).with_bounds({"slope": (2, math.inf)})
    sensifit.fit(problem, starts=[3], workers=1, output=tmp_path / "fit.h5")
    monkeypatch.undo()

    saved = sensifit.read_result(tmp_path / "fit.h5")
    assert saved.problem.fingerprint == problem.fingerprint != straight.fingerprint
    # Through the origin, the slope is sum(t y) / sum(t^2), with variance sigma^2 / sum(t^2).
    slope, reach = 70 / 30, 1.959964 * 0.5 / math.sqrt(30)
    assert saved.parameters.to_dict() == pytest.approx({"slope": slope})
    ends = sensifit.profile(saved, workers=1).intervals.loc["slope", ["lower", "upper"]]
    assert list(ends) == pytest.approx([slope - reach, slope + reach], rel=1e-3)
    with pytest.raises(InputError, match="another problem"):
        sensifit.fit(problem.with_fixed({"offset": 1}), starts=[3], output=tmp_path / "fit.h5")


def test_multiple_shooting_sees_the_fixed_values(straight):
    problem = straight.with_fixed({"offset": 0})
    result = sensifit.fit(problem, method="multiple_shooting", starts=[1, 0], workers=1)
    assert result.parameters["slope"] == pytest.approx(70 / 30, rel=1e-4)


def test_new_bounds_confine_the_fit_and_leave_the_original(straight):
    result = sensifit.fit(straight.with_bounds({"sigma": (1, 10)}), n_starts=2, seed=0, workers=1)
    assert result.parameters.to_dict() == pytest.approx(LINE_OPTIMUM | {"sigma": 1}, rel=1e-3)
    assert straight.lower[2] == -2 and "bounds" not in straight.options


def test_bounds_cannot_reach_beyond_a_uniform_prior(tmp_path):
    path = write_problem(
        tmp_path,
        observables={"y": "p"},
        measurements=[("y", 0, 1)],
        estimate={"p": {"nominalValue": 1, "objectivePriorType": "uniform"}},
    )
    with pytest.raises(InputError, match="rules out"):
        sensifit.load(path, bounds={"p": (0, 2000)})
    assert sensifit.load(path, bounds={"p": (0, 2000)}, priors=False).upper == [2000]


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("with_fixed", {"slop": 1}, "Did you mean 'slope'"),
        ("with_fixed", ["slope"], "dict by parameter id"),
        ("with_fixed", {"slope": math.nan}, "finite number"),
        ("with_fixed", {"sigma": -1}, "on the linear scale"),
        ("with_bounds", {"slope": 3}, "two numbers"),
        ("with_bounds", {"slope": (3, 1)}, "No value of 'slope'"),
        ("with_bounds", {"slope": (math.nan, 1)}, "No value of 'slope'"),
        ("with_bounds", {"sigma": (-2, 1)}, "not positive"),
    ],
)
def test_bad_changes_are_explained(straight, method, argument, message):
    with pytest.raises(InputError, match=message):
        getattr(straight, method)(argument)
