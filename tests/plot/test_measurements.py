import numpy as np
import pytest
from matplotlib import pyplot

import sensifit
from sensifit import InputError, plot
from sensifit.plot.measurements import all_series, curves
from support.data import benchmark_yaml
from support.problems import write_problem

DOSES = {f"dose{dose}": {"start": dose} for dose in (1, 2, 3)}


def decay(directory, measurements, **more):
    """x = 1 + (start - 1) exp(-k t), with k = 0.5."""
    return sensifit.load(
        write_problem(
            directory,
            species={"x": 0},
            parameters={"k": 1, "start": 3},
            initial_assignments={"x": "start"},
            rate_rules={"x": "k * (1 - x)"},
            measurements=measurements,
            estimate={"k": 0.5, "gain": 10},
            **{"observables": {"y": ("x", 0.5), "z": "gain * x"}, "conditions": DOSES} | more,
        )
    )


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module", params=[1, 2], ids=["v1", "v2"])
def problem(request, tmp_path_factory):
    rows = [("y", t, 2 + t, dose) for dose in ("dose2", "dose3") for t in (1, 4)]
    rows += [("z", 2, 7, dose) for dose in DOSES]
    return decay(tmp_path_factory.mktemp("decay"), rows, version=request.param)


def test_curves_are_smooth_and_follow_the_closed_form(problem):
    courses, _ = plot.fit(problem, problem.nominal)
    assert (courses.get_title(), legend(courses)) == ("y", ["dose2", "dose3"])
    for start, data, curve in zip((2, 3), courses.lines[::2], courses.lines[1::2], strict=True):
        assert data.get_xydata().tolist() == [[1, 3], [4, 6]]
        assert data.get_color() == curve.get_color()
        t, y = curve.get_data()
        assert (t[0], t[-1]) == (0, 4) and np.diff(t).max() < 0.03
        np.testing.assert_allclose(y, 1 + (start - 1) * np.exp(-t / 2), rtol=1e-6)


def test_a_dose_response_stands_side_by_side(problem):
    (ax,) = plot.fit(problem, problem.nominal, observables="z")
    assert [label.get_text() for label in ax.get_xticklabels()] == list(DOSES)
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 10 + 10 * np.arange(3) / np.e, rtol=1e-6)


def test_fixed_parameters_shape_the_curves_and_nothing_is_compiled(problem, monkeypatch):
    monkeypatch.setattr("sensifit.codegen.compiler.Compiler.build", None)
    (ax,) = plot.fit(problem.with_fixed({"k": 2}), [10], observables="y", conditions=["dose3"])
    t, y = ax.lines[1].get_data()
    np.testing.assert_allclose(y, 1 + 2 * np.exp(-2 * t), rtol=1e-6)


def test_observable_parameters_part_series_and_noise_parameters_do_not(tmp_path):
    rows = [
        ("y", t, 1, {"observableParameters": gain, "noiseParameters": 1 + t})
        for gain in ("gain", 2)
        for t in (1, 2)
    ]
    rows.append(("y", "inf", 1, {"observableParameters": 5, "noiseParameters": 1}))
    observables = {"y": ("observableParameter1_y * x", "noiseParameter1_y")}
    problem = decay(tmp_path, rows, observables=observables)
    courses, steady = plot.fit(problem, problem.nominal)
    assert legend(courses) == ["dose1 (1)", "dose1 (2)"]
    assert [line.get_ydata()[-1] for line in courses.lines[1::2]] == pytest.approx([10, 2])
    assert steady.get_xlabel() == "at steady state"
    assert steady.lines[1].get_ydata() == pytest.approx([5])


def test_residuals_are_measured_less_simulated_over_the_noise_level(problem):
    ax = pyplot.subplots()[1]
    assert plot.residuals(problem, problem.nominal, ax) is ax
    expected = [(2 + t - 1 - a * np.exp(-t / 2)) / 0.5 for a in (1, 2) for t in (1, 4)]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected, rtol=1e-6)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["y", "z"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": None}, "pass x"),
        ({"x": [1]}, "must have 2 entries"),
        ({"conditions": "dose_3"}, "Did you mean 'dose3'"),
        ({"observables": "y", "conditions": "dose1"}, "No measurement"),
        ({"axes": []}, "has 2 panels"),
    ],
)
def test_bad_arguments_are_explained(problem, arguments, message):
    with pytest.raises(InputError, match=message):
        plot.fit(problem, **{"x": problem.nominal} | arguments)


@pytest.mark.suite
@pytest.mark.parametrize("name", ["Bachmann", "Brannmark", "Fujita", "Weber"])
def test_a_published_problems_curves_pass_through_its_simulation_table(name):
    problem = sensifit.load(benchmark_yaml(name))
    series = all_series(problem)
    table = problem.simulate(problem.nominal)["simulation"].to_numpy()
    for one, curve in curves(problem, problem.nominal, series).items():
        drawn = np.interp(one.times, *curve)
        np.testing.assert_allclose(drawn, table[one.rows], rtol=1e-4, atol=1e-6 * table.max())
