"""PEtab's semantics against closed forms, on the reference simulator, which needs no compiler."""

from math import exp, inf

import numpy as np
import pytest
import yaml

import sensifit
from sensifit import InputError, UnsupportedError
from sensifit.checking.reference import simulate_reference
from sensifit.importer import InputWarning, read_problem
from sensifit.symbolic.estimation_problem import Prior
from support.problems import write_problem, write_sbml

# The steady state of A is supply / k.
TURNOVER = {
    "species": {"A": 0},
    "parameters": {"supply": 1, "k": 1, "other": 1},
    "reactions": [("-> A", "cell * supply"), ("A ->", "cell * k * A")],
}
ONE_POINT = {"observables": {"a": "A"}, "measurements": [("a", 1, 1)]}


def predicted(source):
    estimation = read_problem(source).estimation
    return simulate_reference(estimation, [p.nominal for p in estimation.parameters])


def test_v1_restarts_parameters_after_preequilibration_but_not_species(tmp_path):
    before = {"preequilibrationConditionId": "before"}
    path = write_problem(
        tmp_path,
        **TURNOVER,
        initial_assignments={"supply": "2 * other", "A": "other"},
        conditions={
            "before": {"other": 3, "k": 2},
            "go": {"other": 5, "k": "NaN"},
            "set": {"A": 7},
        },
        observables={"a": "A"},
        measurements=[("a", t, 1, c, before) for t, c in [(0, "go"), (1, "go"), (0, "set")]],
    )
    assert predicted(path).values == pytest.approx([3, 10 - 7 * exp(-1), 7])
    changes = read_problem(path).estimation.experiments[0].periods[1].changes
    assert {symbol.name: value.value for symbol, value in changes.items()} == {"supply": 10, "k": 1}


def test_v2_changes_are_simultaneous_and_keep_concentrations(tmp_path):
    path = write_problem(
        tmp_path,
        version=2,
        species={"A": 1, "B": 2, "C": 6},
        rate_rules={"cell": "1"},
        conditions={"swap": {"A": "B", "B": "A", "cell": "5 * cell"}},
        experiments={"e": [(0, ""), (1, "swap")], "unmeasured": [(0, "")]},
        observables={name: name for name in ("A", "B", "C", "cell")},
        measurements=[(name, 1, 0) for name in ("A", "B", "C", "cell")],
    )
    assert predicted(path).values == pytest.approx([1, 0.5, 3, 10])
    assert len(read_problem(path).estimation.experiments) == 1


def test_v2_applies_a_repeated_condition_each_time_and_maps_local_parameters(tmp_path):
    path = write_problem(
        tmp_path,
        version=2,
        species={"A": 0},
        reactions=[("-> A", "v", {"v": 1})],
        mapping={"speed": "r0.v"},
        conditions={"faster": {"speed": "speed + 1"}},
        experiments={"e": [(-1, ""), (0, "faster"), (1, "faster")]},
        observables={"a": "A", "twice": ("2 * a", "twice / 4")},
        measurements=[("twice", 2, 0)],
    )
    prediction = predicted(path)
    assert [*prediction.values, *prediction.noise] == pytest.approx([12, 3])


def test_overrides_are_data_unless_a_condition_sets_them(tmp_path):
    path = write_problem(
        tmp_path,
        **TURNOVER,
        conditions={"c": {"gain": 7}},
        observables={"a": ("observableParameter1_a * A", "noiseParameter1_a + noiseParameter2_a")},
        measurements=[
            ("a", inf, 1, {"observableParameters": scale, "noiseParameters": "1; fixed"})
            for scale in (2, "scale", "gain")
        ],
        estimate={"scale": 3},
        fixed={"fixed": 4},
    )
    prediction = predicted(path)
    assert prediction.values == pytest.approx([2, 3, 7])
    assert prediction.noise.tolist() == [5, 5, 5]
    assert len(read_problem(path).estimation.observables) == 2


def test_scales_and_priors(tmp_path):
    normal = {"priorDistribution": "normal", "priorParameters": "1;2"}
    estimate = {
        "k": {"lowerBound": 0.07, "upperBound": 7, **normal},
        "supply": {"lowerBound": 1, "upperBound": 99},
    }
    path = write_problem(tmp_path, version=2, **TURNOVER, **ONE_POINT, estimate=estimate)
    k, supply = read_problem(path).estimation.parameters
    assert (k.scale, supply.scale, supply.objective_prior) == ("log10", "lin", None)
    assert k.objective_prior == k.initialization_prior == Prior("normal", (1, 2), False, True)

    row = {
        "parameterScale": "log10",
        "objectivePriorType": "logLaplace",
        "objectivePriorParameters": "0;1",
        "initializationPriorType": "parameterScaleUniform",
    }
    path = write_problem(tmp_path, **TURNOVER, **ONE_POINT, estimate={"k": row})
    (k,) = read_problem(path).estimation.parameters
    assert k.objective_prior == Prior("log-laplace", (0, 1), False, False)
    assert k.initialization_prior == Prior("uniform", (-6, 3), True, False)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"conditions": {"c": {"k": "supply"}}}, "first period"),
        ({"mapping": {"rate": "kk"}}, "'kk' is not in the model.*'k'"),
        ({"conditions": {"c": {"r0": 1}}}, "determines the reaction"),
        (
            {
                "conditions": {"c": {"k": 1}, "d": {"k": 2}},
                "experiments": {"e": [(0, "c"), (0, "d")]},
            },
            "set twice",
        ),
        (
            {"estimate": {"k": {"priorDistribution": "normal", "priorParameters": "1;0"}}},
            "positive scale",
        ),
        ({"measurements": [("a", 1, 1, {"noiseParameters": 2})]}, "0 placeholder"),
        (
            {"observables": {"a": "b", "b": "a"}},
            "defined by itself",
        ),
        (
            {"observables": {"a": "gain * A"}, "conditions": {"c": {"k": 1}, "d": {"gain": 2}}},
            "needs 'gain', which experiment 'c' has not set",
        ),
    ],
)
def test_faulty_problems(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_problem(write_problem(tmp_path, version=2, **TURNOVER | ONE_POINT | change))


def test_a_misspelt_fixed_parameter_is_pointed_out(tmp_path):
    path = write_problem(tmp_path, **TURNOVER, **ONE_POINT, fixed={"suply": 2})
    with pytest.warns(InputWarning, match="nothing refers to 'suply'.*'supply'"):
        read_problem(path)


def rewrite(path, **changes):
    path.write_text(yaml.safe_dump(yaml.safe_load(path.read_text()) | changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_files": {"m": {"location": "model.py", "language": "pysb"}}}, "'pysb'"),
        ({"extensions": {"sciml": {"version": "1", "required": True}}}, "extension 'sciml'"),
        ({"extensions": {"sciml": {"array_files": ["a.h5"]}}}, "extension 'sciml'"),
        ({"model_space_files": ["candidates.tsv"]}, "PEtab Select"),
        ({"format_version": 3}, "format_version '3'"),
    ],
)
def test_refusals(tmp_path, changes, message):
    path = write_problem(tmp_path, version=2, **TURNOVER, **ONE_POINT)
    rewrite(path, **changes)
    with pytest.raises(UnsupportedError, match=message):
        read_problem(path)


def test_models_share_the_parameter_table(tmp_path):
    path = write_problem(
        tmp_path,
        version=2,
        **TURNOVER,
        observables={"a": "A"},
        measurements=[("a", t, 0, {"modelId": m}) for t, m in [(1, "decay"), (inf, "turnover")]],
        estimate={"k": 0.5},
    )
    decay = {"species": {"A": 3}, "parameters": {"k": 9}, "reactions": [("A ->", "k * A")]}
    write_sbml(tmp_path, "decay.xml", **decay)
    files = {"turnover": "model.xml", "decay": "decay.xml"}
    rewrite(path, model_files={m: {"location": f, "language": "sbml"} for m, f in files.items()})
    problem, a = sensifit.load(path), np.array([3 * exp(-0.5), 2])
    assert problem.simulate([0.5])["simulation"].to_numpy() == pytest.approx(a, rel=1e-6)
    for method in ("forward", "adjoint"):
        assert problem.gradient([0.5], method) == pytest.approx([a @ [-a[0], -4]], rel=1e-5)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [1, 2])
def test_objects_of_the_petab_library(tmp_path, version):
    library = pytest.importorskip(f"petab.v{version}")
    path = write_problem(
        tmp_path,
        version=version,
        **TURNOVER,
        **ONE_POINT,
        conditions={"c": {"supply": 4}},
        estimate={"k": 2},
    )
    problem = library.Problem.from_yaml(path)
    assert predicted(problem).values == pytest.approx([2 - 2 * exp(-2)])
    assert read_problem(problem).petab_version == version


FORMULAS = {
    "sqrt(k) + 1 / sqrt(k + 7)": 2**0.5 + 1 / 3,
    "(-k)^2 - k^-1 + (k^2)^(1/4)": 3.5 + 2**0.5,
    "piecewise(3, k == 2 && supply != 2, 4, !(k < 1) || k >= 9, 5)": 3,
    "piecewise(3, k <= 1, piecewise(4, k > 1 || supply > 9, 5))": 4,
    "log(k, 4) * max(k, 3) + abs(-k) * exp(1) + arctan(k / 2)": 1.5 + 2 * exp(1) + np.pi / 4,
}


@pytest.mark.filterwarnings("ignore")
def test_an_object_means_what_its_files_mean(tmp_path):
    library = pytest.importorskip("petab.v2")
    path = write_problem(
        tmp_path,
        version=2,
        **TURNOVER,
        conditions={"c": {"other": "piecewise(sqrt(k), k > 1 && k != 3, 0)"}},
        observables={f"y{i}": formula for i, formula in enumerate([*FORMULAS, "other"])},
        measurements=[(f"y{i}", 0, 0) for i in range(len(FORMULAS) + 1)],
        estimate={"k": 2},
    )
    expected = pytest.approx([*FORMULAS.values(), 2**0.5], rel=1e-14)
    assert predicted(path).values == expected
    problem = library.Problem.from_yaml(path)
    assert predicted(problem).values == expected
    problem.model.sbml_model.getParameter("supply").setValue(2)
    assert predicted(problem).values[2] == 4


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("version", [1, 2])
def test_an_object_does_not_hide_a_number_that_libsbml_cut_short(tmp_path, version):
    library = pytest.importorskip(f"petab.v{version}")
    path = write_problem(
        tmp_path,
        version=version,
        rate_rules={"A": "7"},
        species={"A": 0},
        **ONE_POINT,
        fixed={"s": 1},
    )
    model = path.with_name("model.xml")
    model.write_text(model.read_text().replace("> 7 <", "> 7.5 <"))
    assert predicted(library.Problem.from_yaml(path)).values == pytest.approx([7.5])


def test_other_objects_are_refused():
    with pytest.raises(InputError, match="not a dict"):
        read_problem({})


def write_halves(directory, version):
    """Two problems on the same model, and the file lists of each."""
    lists = []
    for name, supply in (("one", 2), ("two", 6)):
        path = write_problem(
            directory / name,
            version=version,
            **TURNOVER,
            conditions={f"c_{name}": {"supply": supply}},
            observables={f"y_{name}": f"s_{name} * A"},
            measurements=[(f"y_{name}", 1, 1)],
            estimate={f"s_{name}": supply + 1},
        )
        config = yaml.safe_load(path.read_text())
        files = config["problems"][0] if version == 1 else config
        lists.append(
            {key: [f"{name}/{files[key][0]}"] for key in files if isinstance(files[key], list)}
        )
    return config, lists


@pytest.mark.parametrize("layout", ["v1", "v1 with two entries", "v2"])
def test_tables_may_be_spread_over_files(tmp_path, layout):
    config, (one, two) = write_halves(tmp_path, int(layout[1]))
    both = {key: one[key] + two[key] for key in one}
    if layout == "v2":
        config |= both
        config["model_files"]["model"]["location"] = "one/model.xml"
    else:
        config["parameter_file"] = ["one/parameters.tsv", "two/parameters.tsv"]
        merged = both | {"sbml_files": ["one/model.xml"]}
        config["problems"] = [merged] if layout == "v1" else [one, two]
    (tmp_path / "problem.yaml").write_text(yaml.safe_dump(config))
    expected = np.array([3 * 2, 7 * 6]) * (1 - exp(-1))
    assert predicted(tmp_path / "problem.yaml").values == pytest.approx(expected)
