"""No row, column or id of PEtab's tables is dropped or renamed without a word."""

import warnings
from contextlib import nullcontext
from math import exp

import pytest

from sensifit import InputError, InputWarning, UnsupportedError
from sensifit.checking.reference import simulate_reference
from sensifit.importer import measurement_table, read_problem
from support.problems import write_problem

pytestmark = pytest.mark.filterwarnings("error::sensifit.importer.InputWarning")

DECAY = {
    "species": {"A": 1},
    "parameters": {"k": 1},
    "reactions": [("A ->", "k * A")],
    "observables": {"a": "A"},
    "measurements": [("a", 1, 1)],
}


@pytest.fixture
def write(tmp_path):
    return lambda **changes: write_problem(tmp_path, **DECAY | changes)


def predicted(path):
    problem = read_problem(path).estimation
    values = simulate_reference(problem, [p.nominal for p in problem.parameters]).values
    return pytest.approx(values.tolist(), rel=1e-7)


def edit(path, name, old, new):
    file = path.with_name(name)
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("name", ["NA", "nan", "inf", "true", "Time", "time"])
def test_a_declared_id_wins_over_markers_and_built_in_names(write, version, name):
    placeholder = "observableParameter1_b"
    declared = {"observablePlaceholders": placeholder} if version == 2 else {}
    path = write(
        version=version,
        estimate={name: 2},
        conditions={"c": {"k": name}},
        observables={
            "a": ("A", name),
            "b": {"observableFormula": placeholder, **declared},
            "d": f"3 * {name}",
        },
        measurements=[("a", 1, 1), ("b", 1, 1, {"observableParameters": name}), ("d", 1, 1)],
    )
    is_doubtful = version == 1 and name in ("NA", "nan")
    with pytest.warns(InputWarning, match="not as an empty cell") if is_doubtful else nullcontext():
        assert predicted(path) == [exp(-2), 2, 6]


def test_a_condition_or_experiment_may_be_named_like_a_marker(write):
    rows = [("a", 0, 1, "c", {"preequilibrationConditionId": "NA"})]
    path = write(conditions={"NA": {"k": 0, "A": 5}, "c": {}}, measurements=rows)
    assert predicted(path) == [5]
    path = write(version=2, conditions={"NA": {"k": 2}})
    assert predicted(path) == [exp(-2)]
    assert measurement_table(read_problem(path).source)["experimentId"].tolist() == ["NA"]


def test_a_marker_that_is_no_id_is_an_empty_cell(write):
    unused = dict.fromkeys(("preequilibrationConditionId", "noiseParameters"), "NA")
    path = write(conditions={"c": {"k": "NA", "x": "#N/A"}}, measurements=[("a", 1, 1, unused)])
    assert predicted(path) == [exp(-1)]
    assert measurement_table(read_problem(path).source)[list(unused)].isna().all(axis=None)


def test_an_observable_may_be_named_time(write):
    path = write(observables={"time": "2 * time", "b": "time + 1"}, measurements=[("b", 3, 1)])
    assert predicted(path) == [7]


@pytest.mark.parametrize("name", ["condition_name", "conditionName", "condition_id"])
def test_a_declared_id_wins_over_the_name_of_a_column(write, name):
    model = {"parameters": {name: 1}, "reactions": [("A ->", f"{name} * A")]}
    assert predicted(write(**model, conditions={"c": {name: 2}})) == [exp(-2)]


def test_the_name_of_a_condition_sets_nothing(write):
    assert predicted(write(conditions={"c": {"Condition Name": "1,000 cells"}})) == [exp(-1)]


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    "cells",
    [
        {"measurement_type": "Ordinal"},
        {"measurementType": "semiquantitative"},
    ],
)
def test_qualitative_rows_are_refused_by_name(write, version, cells):
    path = write(version=version, measurements=[("a", 1, 1), ("a", 2, "", cells)])
    with pytest.raises(UnsupportedError, match=r"row 3, column .*measurementType"):
        read_problem(path)


@pytest.mark.parametrize(
    ("version", "changes", "column"),
    [
        (1, {"measurements": [("a", 1, 1, {"noiseDistribution": "laplace"})]}, "noiseDistribution"),
        (2, {"measurements": [("a", 1, 1, {"observableTransformation": "log"})]}, "observableTr"),
        (1, {"measurements": [("a", 1, 1, {"noiseFormula": 2})]}, "noiseFormula"),
        (2, {"measurements": [("a", 1, 1, {"simulationConditionId": "normal"})]}, "simulationCo"),
        (1, {"estimate": {"k": {"priorDistribution": "normal"}}}, "priorDistribution"),
        (2, {"estimate": {"k": {"objectivePriorType": "normal"}}}, "objectivePriorType"),
    ],
)
def test_a_column_that_would_change_the_rows_is_refused_by_name(write, version, changes, column):
    with pytest.raises(InputError, match=f"column '{column}"):
        read_problem(write(version=version, **changes))


@pytest.mark.parametrize(("column", "cell"), [("operationType", "setRate"), ("A", "5")])
def test_further_columns_of_a_version_2_condition_are_not_dropped(write, column, cell):
    path = write(version=2, conditions={"c": {"k": 2}})
    edit(path, "conditions.tsv", "targetValue\nc\tk\t2", f"targetValue\t{column}\nc\tk\t2\t{cell}")
    with pytest.raises(InputError, match=f"column '{column}'"):
        read_problem(path)


@pytest.mark.parametrize(
    "column",
    ["_noiseDistribution", "#noiseDistribution", "noiseDistribution_off", "noiseDistributionOld"],
)
def test_a_column_that_is_set_aside_is_not_read(write, column):
    path = write(observables={"a": {"observableFormula": "A", column: "laplace"}})
    with pytest.warns(InputWarning, match=f"'{column}', which is not read as 'noiseDistribution'"):
        assert read_problem(path).estimation.observables[0].distribution == "normal"


def test_the_exact_name_wins(write):
    path = write(observables={"a": {"_observableFormula": "2", "observableFormula": "A"}})
    with pytest.warns(InputWarning, match="'_observableFormula', which is not read"):
        assert predicted(path) == [exp(-1)]


def test_a_misspelt_override_column_matters_only_with_placeholders(write):
    rows = [("a", 1, 1, {"noiseParameter": 2})]
    with pytest.warns(InputWarning, match="'noiseParameter', which is not read"):
        read_problem(write(measurements=rows))
    with pytest.raises(InputError, match="'noiseParameter' be named 'noiseParameters'"):
        read_problem(write(measurements=rows, observables={"a": ("A", "noiseParameter1_a")}))


@pytest.mark.parametrize("header", ["\tsimulationConditionId", ""])
@pytest.mark.parametrize("listed", ["", "  condition_files: null\n", "  condition_files: []\n"])
def test_version_1_needs_no_conditions(write, header, listed):
    path = write()
    edit(path, "problem.yaml", "  condition_files:\n  - conditions.tsv\n", listed)
    with pytest.raises(InputError, match="'c0' is not in the condition table"):
        read_problem(path)
    path.with_name("measurements.tsv").write_text(
        f"observableId\ttime\tmeasurement{header}\na\t1\t1"
    )
    with pytest.warns(InputWarning, match="no conditions"):
        assert predicted(path) == [exp(-1)]


def test_rows_without_a_measurement_are_skipped_with_one_warning(write):
    path = write(measurements=[("a", 1, ""), ("a", 2, 0.5), ("gone", "", "NaN"), ("a", 3, 0.25)])
    with pytest.warns(InputWarning, match=r"2 row.* skipped \(row 2, 4\)") as caught:
        imported = read_problem(path)
    assert len(caught) == 1
    assert imported.estimation.measurements.time.tolist() == [2, 3]
    assert measurement_table(imported.source)["measurement"].tolist() == [0.5, 0.25]


@pytest.mark.parametrize("units", ["\t\tmin\tmmol/l", "-\t-\t[h]\t1", "units\t\t(s)\t10^3/ml"])
def test_a_row_of_units_is_recognised(write, units):
    path = write(conditions={"c": {"k": 2}})
    edit(path, "measurements.tsv", "measurement\n", f"measurement\n{units}\n")
    edit(path, "conditions.tsv", "k\n", "k\n\t1/h\n")
    with pytest.warns(InputWarning, match="measurements.tsv: row 2, taken as units"):
        assert predicted(path) == [exp(-2)]


@pytest.mark.parametrize("row", ["\tc0\t1\t1", "\tc0\t5 min\t<2", "a\tc0\tten\tfive"])
def test_a_faulty_first_row_is_no_row_of_units(write, row):
    path = write()
    edit(path, "measurements.tsv", "measurement\n", f"measurement\n{row}\n")
    with pytest.raises(InputError, match="row 2"):
        read_problem(path)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"lowerBound": 5, "upperBound": 1}, "bounds are reversed"),
        ({"parameterScale": "log", "lowerBound": 0, "upperBound": 0}, "log scale.*cannot be 0"),
        ({"parameterScale": "log10", "nominalValue": -1}, "cannot be negative"),
    ],
)
def test_errors_name_each_parameter(write, cells, message):
    with pytest.raises(InputError, match=f"parameter 'k': .*{message}.*\n.*parameter 's'"):
        read_problem(write(estimate={"k": cells, "s": cells}))


def test_a_zero_on_a_log_scale_is_pointed_out(write):
    path = write(estimate={"k": {"parameterScale": "log10", "lowerBound": 0, "nominalValue": 0}})
    with pytest.warns(InputWarning, match="0 of 'k', which are -inf on its log10 scale"):
        read_problem(path)


@pytest.mark.parametrize(
    ("noise", "changes", "place"),
    [
        ("0", {}, "observables.tsv, row 2"),
        ("s * A", {"fixed": {"s": 0}}, "observables.tsv, row 2"),
        ("s", {"conditions": {"c": {"s": -1}}}, "observables.tsv, row 2"),
        (
            "noiseParameter1_a * A",
            {"measurements": [("a", 1, 1, {"noiseParameters": s}) for s in (1, 0)]},
            "measurements.tsv, row 3",
        ),
    ],
)
def test_a_noise_level_that_the_files_fix_at_zero_is_refused(write, noise, changes, place):
    with pytest.raises(InputError, match=f"{place}.*must be positive"):
        read_problem(write(observables={"a": ("A", noise)}, **changes))


def test_a_term_of_the_noise_may_be_zero(write):
    rows = [("a", 1, 1, {"noiseParameters": 0})]
    path = write(observables={"a": ("A", "noiseParameter1_a + 0.1 * A")}, measurements=rows)
    assert predicted(path) == [exp(-1)]


@pytest.mark.parametrize(("name", "meant"), [("K", "k"), ("k_", "k"), ("v", "r0.v")])
def test_a_misspelt_estimated_parameter_has_a_warning_of_its_own(write, name, meant):
    path = write(reactions=[("A ->", "k * v * A", {"v": 1})], estimate={name: 2})
    edit(path, "measurements.tsv", "\t", ";")
    with warnings.catch_warnings(record=True, action="always") as caught:
        read_problem(path)
    own, others = (str(warning.message) for warning in caught)
    assert f"row 2: '{name}' is estimated, but nothing uses it. Did you mean '{meant}'?" in own
    assert "semicolons" in others


def test_yaml_merge_keys_are_applied(write):
    path = write(conditions={"c": {"k": 2}})
    listed = "condition_files:\n  - conditions.tsv"
    edit(path, "problem.yaml", listed, "<<: {condition_files: [conditions.tsv], sbml_files: [x]}")
    assert predicted(path) == [exp(-2)]


def test_a_definition_may_be_repeated_exactly(write):
    path = write(estimate={"k": 2})
    table = path.with_name("parameters.tsv")
    table.write_text(table.read_text() + table.read_text().splitlines()[1])
    with pytest.warns(InputWarning, match="'k', which is repeated"):
        assert predicted(path) == [exp(-2)]


def test_a_table_is_not_counted_twice(write):
    path = write()
    edit(path, "problem.yaml", "- measurements.tsv", "- measurements.tsv\n  - ./measurements.tsv")
    with pytest.raises(InputError, match="lists a file twice"):
        read_problem(path)


def test_an_error_names_the_extension_that_was_not_applied(write):
    path = write(version=2, observables={"a": "net_output"})
    path.write_text(path.read_text() + "extensions: {networks: {version: 1}}\n")
    with pytest.raises(InputError, match=r"(?s)'net_output'.*extension 'networks'"):
        read_problem(path)
