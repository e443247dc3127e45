import math

import numpy as np
import pandas as pd
import pytest

import sensifit
from sensifit import InputError, SimulationError, predict
from sensifit.engine import native
from sensifit.uncertainty.predictions.predict import PredictionWarning
from support.problems import write_problem, write_sbml

TIMES = np.array([3, 0, 1, 3.0])
K, VOLUME = 0.5, 4.0


def infusion(directory, version, **more):
    """A' = feed - k A from A = dose. The conditions differ in the dose."""
    arguments = {
        "species": {"A": 0},
        "parameters": {"k": 1, "V": VOLUME, "dose": 7, "feed": 0},
        "initial_assignments": {"A": "dose"},
        "assignment_rules": {"c": "A / V"},
        "rate_rules": {"A": "feed - k * A"},
        "observables": {"y": ("gain * c", 0.1)},
        "measurements": [("y", 1, 1, "low"), ("y", 1, 2, "high")],
        "estimate": {"k": K, "gain": 3},
        "conditions": {"low": {"dose": 10}, "high": {"dose": 20}, "fed": {"feed": 2}},
    }
    return sensifit.load(write_problem(directory, version=version, **arguments | more))


@pytest.fixture(scope="module", params=[1, 2])
def problem(request, tmp_path_factory):
    return infusion(tmp_path_factory.mktemp("infusion"), request.param)


def amount(dose, k=K, feed=0, times=TIMES):
    return feed / k + (dose - feed / k) * np.exp(-k * times)


def values(*arguments, **options):
    return predict(*arguments, **options)["value"].to_numpy()


def test_observables_ids_and_formulas_come_in_the_order_asked_for(problem):
    table = predict(problem, ["y", "c", "k * A + time", "y / A"], TIMES, condition="high")
    assert list(table.columns) == ["variable", "time", "value"]
    assert table["variable"].tolist()[::4] == ["y", "c", "k * A + time", "y / A"]
    assert table["time"].tolist() == [*TIMES] * 4
    a = amount(20)
    expected = [3 * a / VOLUME, a / VOLUME, K * a + TIMES, np.full(4, 3 / VOLUME)]
    np.testing.assert_allclose(table["value"], np.concatenate(expected), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"changes": {"dose": 400}}, 3 * amount(400)),
        ({"changes": {"A": 1e-12}}, 3 * amount(1e-12)),
        ({"condition": "fed"}, 3 * amount(7, feed=2)),
        ({"condition": "low", "changes": {"k": 2, "gain": 5}}, 5 * amount(10, k=2)),
        ({"condition": "low", "changes": {"k": "2 * k", "dose": "dose / 2"}}, 3 * amount(5, k=1)),
    ],
)
def test_changes_lie_on_top_of_the_condition(problem, options, expected):
    np.testing.assert_allclose(values(problem, "y", TIMES, **options), expected / VOLUME, rtol=1e-6)


def test_a_steady_state_and_a_fixed_parameter(problem):
    found = values(problem.with_fixed({"k": 0.25}), "A", [1, math.inf], condition="fed")
    np.testing.assert_allclose(found, [amount(7, 0.25, 2, 1), 8], rtol=1e-6)


def test_other_values_and_times_need_no_other_code(problem, monkeypatch):
    load, sources = native.load_model_code, set()
    monkeypatch.setattr(native, "load_model_code", lambda text: sources.add(text) or load(text))
    for dose in (400, 1, 0):
        assert values(problem, "c", [dose], changes={"dose": dose, "k": 0}) == [dose / VOLUME]
    assert len(sources) == 1


def test_without_a_condition_it_says_what_it_has_assumed(problem):
    with pytest.warns(PredictionWarning, match="differ in 'dose'.*model's own values"):
        np.testing.assert_allclose(values(problem, "A", TIMES), amount(7), rtol=1e-6)


def test_changes_follow_the_pre_equilibration_of_a_measured_condition(tmp_path):
    rows = [("y", 1, 1, "low", {"preequilibrationConditionId": "fed"})]
    problem = infusion(tmp_path, 1, measurements=rows)
    for condition in (None, "low", "low after fed"):
        found = values(problem, "A", TIMES, condition=condition, changes={"k": 3})
        np.testing.assert_allclose(found, amount(2 / K, k=3), rtol=1e-6)
    with pytest.warns(PredictionWarning, match="'high' is simulated without one"):
        np.testing.assert_allclose(values(problem, "A", 0, condition="high"), 20)


def test_an_experiments_later_periods_keep_their_settings(tmp_path):
    conditions = {"again": {"A": "A + dose"}, "stop": {"feed": 0}}
    experiments = {"twice": [(1, ""), (2, "again"), (3, "stop")]}
    rows = [("y", 4, 1, "twice")]
    problem = infusion(
        tmp_path, 2, conditions=conditions, experiments=experiments, measurements=rows
    )
    with pytest.warns(PredictionWarning, match="'feed' holds only until time 3"):
        found = values(problem, "A", 4, changes={"dose": 5, "feed": 1})
    at_3 = amount(amount(5, feed=1, times=1) + 5, feed=1, times=1)
    np.testing.assert_allclose(found, amount(at_3, times=1), rtol=1e-6)
    with pytest.raises(InputError, match=r"0\.5 lies before the start of experiment 'twice' at 1"):
        predict(problem, "A", [2, 0.5])


def test_an_observable_takes_the_placeholders_of_its_condition(tmp_path):
    rows = [
        ("y", 1, 1, "low", {"observableParameters": "gain"}),
        ("y", 1, 1, "high", {"observableParameters": 10}),
    ]
    observables = {"y": "observableParameter1_y * A"}
    problem = infusion(tmp_path, 1, observables=observables, measurements=rows)
    assert [values(problem, "y", 0, condition=name)[0] for name in ("low", "high")] == [30, 200]
    with pytest.raises(InputError, match="different observableParameters"):
        predict(problem, "y", 0, condition="fed")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "dosee"}, "Did you mean 'dose'"),
        ({"variables": "A +"}, "ends where a value is expected"),
        ({"variables": []}, "variables must be"),
        ({"variables": [1]}, "variables must be"),
        ({"condition": "hihg"}, "Unknown condition 'hihg'. Did you mean 'high'"),
        ({"condition": {"dose": 1}}, "Values go into changes"),
        ({"changes": {"dos": 1}}, "Did you mean 'dose'"),
        ({"changes": {"c": 1}}, "a formula in the model determines"),
        ({"changes": {"dose": math.nan}}, "finite number"),
        ({"changes": {"dose": "2 * kk"}}, "change of 'dose'.*Did you mean 'k'"),
        ({"condition": None, "changes": {"dose": "2 * dose"}}, "differs between the conditions"),
        ({"times": [1, -2]}, "-2 lies before the start of .* 'low' at 0"),
        ({"times": []}, "sequence of numbers"),
        ({"times": [1, math.nan]}, "entry 1 is NaN"),
        ({"times": "soon"}, "must be numbers"),
    ],
)
def test_bad_arguments_are_named(problem, options, message):
    with pytest.raises(InputError, match=message):
        predict(problem, **{"variables": "A", "times": [1], "condition": "low"} | options)


def test_a_failed_integration_says_where(problem):
    with pytest.raises(SimulationError, match=r"'fed' with 'k' changed failed.*no steady state"):
        predict(problem, "A", math.inf, condition="fed", changes={"k": 0})


def test_an_sbml_model_takes_other_values(tmp_path):
    path = write_sbml(
        tmp_path,
        species={"A": 0},
        parameters={"k": 1, "dose": 7},
        initial_assignments={"A": "dose"},
        rate_rules={"A": "-k * A"},
    )
    table = sensifit.simulate_sbml(path, TIMES, ["A"], parameters={"k": K, "dose": 3})
    np.testing.assert_allclose(table["A"], amount(3), rtol=1e-6)
    with pytest.raises(InputError, match="Did you mean 'dose'"):
        sensifit.simulate_sbml(path, TIMES, ["A"], parameters={"dos": 3})


def test_a_defined_problem_is_asked_by_its_own_names():
    data = pd.DataFrame(
        {"Time (h)": [1, 1], "Subject": [1, 2], "Dose (mg)": [10, 20], "Plasma (mg/L)": [1, 2]}
    )
    problem = sensifit.define(
        "A' = -k * A; A = dose; dose = 1; k = 0.5; V = 4",
        data,
        observables={"Plasma (mg/L)": "A / V"},
        estimate=["k", "V"],
        time="Time (h)",
        by="Subject",
        inputs={"Dose (mg)": "dose"},
    )
    for options, dose in (({"condition": 2}, 20), ({"changes": {"dose": 400}}, 400)):
        found = values(problem, ["Plasma (mg/L)", "A / V"], TIMES, **options)
        np.testing.assert_allclose(found, np.tile(amount(dose) / VOLUME, 2), rtol=1e-6)
