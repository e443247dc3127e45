import numpy as np
import pytest
import yaml
from matplotlib import pyplot

import sensifit
from sensifit import plot
from support.data import benchmark_yaml
from support.figures import DOSES, legend, write_decay
from support.problems import write_table

ROWS = [
    *(("y", 1, value, "dose2", {"datasetId": "low"}) for value in (1, 2, 6)),
    ("y", 4, 1, "dose2", {"datasetId": "low"}),
    *(("y", t, 2, "dose3", {"datasetId": "high"}) for t in (1, 4)),
    *(("z", 2, 7, dose, {"datasetId": "response"}) for dose in DOSES),
]
COURSES = {"plotId": "a", "plotName": "Course", "xLabel": "Time [h]", "yLabel": "Level [$\\mu$M]"}
TABLE = [
    COURSES | {"datasetId": "low", "legendEntry": "Low", "plotTypeData": "MeanAndSEM"},
    COURSES | {"datasetId": "high", "legendEntry": "High", "xOffset": 10, "yOffset": 100},
    {"plotId": "b", "yValues": "z", "xValues": "start", "xScale": "log10", "xLabel": "Dose"},
]
RESPONSE = 10 + 10 * np.arange(3) / np.e


def with_table(directory, table):
    path = write_decay(directory, ROWS)
    config = yaml.safe_load(path.read_text())
    config["problems"][0]["visualization_files"] = ["plots.tsv"]
    path.write_text(yaml.safe_dump(config))
    if table:
        write_table(directory / "plots.tsv", table)
    return sensifit.load(path)


@pytest.mark.filterwarnings("error")
def test_the_table_gives_the_panels_with_their_labels_offsets_and_means(tmp_path):
    problem = with_table(tmp_path, TABLE)

    courses, response = plot.fit(problem, problem.nominal)

    texts = (courses.get_title(), courses.get_xlabel(), courses.get_ylabel(), legend(courses))
    assert texts == ("Course", "Time [h]", "Level [\\$\\mu\\$M]", ["Low", "High"])
    means, _, _, shifted = courses.lines
    assert means.get_xydata().tolist() == [[1, 3], [4, 1]]
    (bar,) = courses.collections[0].get_segments()
    assert bar[:, 1] == pytest.approx(3 + np.array([-1, 1]) * np.sqrt(7 / 3))
    t, y = shifted.get_data()
    np.testing.assert_allclose(y, 101 + 2 * np.exp(-(t - 10) / 2), rtol=1e-7)
    assert (response.get_xlabel(), response.get_xscale()) == ("Dose", "log")
    np.testing.assert_allclose(response.lines[1].get_data(), [[1, 2, 3], RESPONSE], rtol=1e-6)


@pytest.mark.suite
def test_bars_scatter_conditions_and_order(tmp_path):
    table = [
        {"plotId": "bars", "yValues": "z", "plotTypeSimulation": "BarPlot"},
        {"plotId": "scatter", "yValues": "z", "plotTypeSimulation": "ScatterPlot"},
        {"plotId": "conditions", "yValues": "z", "xValues": "condition"},
        {"plotId": "order", "yValues": "y", "xScale": "order"},
    ]
    problem = with_table(tmp_path, table)

    bars, scatter, conditions, order = plot.fit(problem, problem.nominal)

    heights = np.reshape([bar.get_height() for bar in bars.patches], (3, 2)).T
    np.testing.assert_allclose(heights, [[7, 7, 7], RESPONSE], rtol=1e-6)
    np.testing.assert_allclose(scatter.lines[0].get_data(), [[7, 7, 7], RESPONSE], rtol=1e-6)
    assert [label.get_text() for label in conditions.get_xticklabels()] == list(DOSES)
    assert [label.get_text() for label in order.get_xticklabels()] == ["1", "4"]
    expected = [[0, 1], 1 + np.exp([-0.5, -2])]
    np.testing.assert_allclose(order.lines[1].get_data(), expected, rtol=1e-6)


def test_the_table_travels_with_the_problem_and_editing_it_keeps_the_fit(tmp_path):
    problem, output = with_table(tmp_path, TABLE), tmp_path / "fit.h5"
    sensifit.fit(problem, starts=problem.nominal, max_iterations=1, output=output)
    written = sensifit.load(problem.write_petab(tmp_path / "copy"))
    for copy in (sensifit.read_result(output).problem, written):
        assert plot.fit(copy, copy.nominal, observables="y")[0].get_title() == "Course"

    edited = with_table(tmp_path, [{"plotId": "all", "plotName": "Edited"}])
    resumed = sensifit.fit(edited, starts=problem.nominal, max_iterations=1, output=output)
    assert edited.fingerprint == problem.fingerprint
    assert plot.fit(resumed)[0].get_title() == "Edited"


@pytest.mark.parametrize(
    ("table", "message", "titles"),
    [
        (None, "plots.tsv is missing", "yz"),
        ([{"password": "secret"}], "has no column plotId", "yz"),
        ([{"plotId": "a", "xScale": "lg"}], "plots.tsv, row 2, column 'xScale'", "yz"),
        ([*TABLE, {"plotId": "c", "datasetId": "lo"}], "row 5: no measurement has", "Cz"),
        ([*TABLE, {"plotId": "c", "xValues": "k"}], "row 5: the condition 'dose2' gives 'k'", "Cz"),
        (TABLE[:2], "leaves out 3 of the 9 measurements", "C"),
    ],
)
def test_what_cannot_be_followed_is_warned_of(tmp_path, table, message, titles):
    problem = with_table(tmp_path, table)
    with pytest.warns(UserWarning, match=message):
        panels = plot.fit(problem, problem.nominal)
    assert "".join(ax.get_title()[0] for ax in panels) == titles
    assert not any(b"secret" in content for content in problem.source.files.values())
    pyplot.close("all")


@pytest.mark.filterwarnings("error")
def test_observables_that_are_asked_for_and_axes_that_are_too_few_do_without_the_table(tmp_path):
    problem = with_table(tmp_path, [TABLE[0], TABLE[1] | {"plotId": "b"}])
    assert plot.fit(problem, problem.nominal, observables="z")[0].get_xlabel() == "start"
    (ax,) = plot.fit(problem, problem.nominal, observables="y", axes=[pyplot.subplots()[1]])
    assert (legend(ax), ax.get_xlabel()) == (["dose2", "dose3"], "Time [h]")


@pytest.mark.suite
@pytest.mark.filterwarnings("ignore::sensifit.InputWarning")
@pytest.mark.parametrize(
    ("name", "n_panels"), [("Boehm", 3), ("Brannmark", 4), ("Fujita", 3), ("Blasi", 1)]
)
def test_a_published_problem_has_a_panel_for_each_plot_of_its_table(name, n_panels):
    from petab import v1

    problem = sensifit.load(v1.Problem.from_yaml(benchmark_yaml(name)))
    assert len(plot.fit(problem, problem.nominal)) == n_panels
