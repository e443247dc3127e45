"""SBML's semantics against closed forms, on the reference simulator, which needs no compiler."""

import subprocess
import sys
from math import exp

import libsbml
import pytest

from sensifit import InputError, UnsupportedError
from sensifit.checking.reference import simulate_reference
from sensifit.importer import InputWarning, limits, read_problem, read_time_course
from support.problems import sbml_text, write_problem, write_sbml

DECAY = {"species": {"A": 3}, "parameters": {"k": 0.5}, "reactions": [("A ->", "k * A")]}


def at(path, time, *variables, amounts=()):
    estimation = read_time_course(path, [time], variables, amounts)
    return pytest.approx(simulate_reference(estimation).values.tolist(), rel=1e-7)


def test_reactions_change_amounts(tmp_path):
    path = write_sbml(
        tmp_path,
        compartments={"small": 2, "large": 8},
        species={
            "A": 3,
            "B": {"initialAmount": 0, "compartment": "large", "conversionFactor": "c"},
        },
        parameters={"k": 9, "c": 5},
        reactions=[("A -> 2 B", "k * A", {"k": 1})],
    )
    a = 3 * exp(-1 / 2)
    assert at(path, 1, "A", "B", "r0") == [a, 5 * 2 * 2 * (3 - a) / 8, a]
    assert at(path, 1, "A", amounts=["A"]) == [2 * a]


def test_a_growing_compartment_dilutes(tmp_path):
    path = write_sbml(
        tmp_path,
        species={"A": 3, "B": 1},
        rate_rules={"cell": "1", "B": "2"},
        assignment_rules={"derivative": "rateOf(A)"},
    )
    assert at(path, 1, "A", "B", "derivative") == [3 / 2, 3, -3 / 4]


def test_an_event_that_resizes_keeps_amounts(tmp_path):
    event = {"trigger": "time >= 1", "assignments": {"cell": "4"}}
    path = write_sbml(tmp_path, species={"A": 8, "B": 0}, rate_rules={"B": "2"}, events=[event])
    assert at(path, 2, "A", "B") == [2, 2 / 4 + 2]


def test_initial_assignments_chain_through_rules_and_functions(tmp_path):
    path = write_sbml(
        tmp_path,
        species={"E": None},
        parameters={"lambda_": None, "t": 2},
        functions={"f": "lambda(t, y0, t - 2 * y0)"},
        assignment_rules={"double": "f(10, t) + time"},
        initial_assignments={"E": "lambda_^2", "lambda_": "double"},
    )
    assert at(path, 1, "E", "double") == [36, 7]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("rem(-7, x) + 10 * quotient(-7, x)", -21),
        ("root(3, -8) * factorial(x)", -12),
        ("log(x, 81) + log(100)", 6),
        ("xor(x > 1, x > 2, x > 0) + lt(1, 2, x) + implies(x > 5, false)", 3),
        ("max(1, x, 2) - min(x, -1)", 4),
        ("piecewise(1, x == 2, 5, x != 2)", 5),
        ("avogadro / 1e23", 6.02214179),
    ],
)
def test_mathml(tmp_path, formula, expected):
    path = write_sbml(tmp_path, parameters={"x": 3}, assignment_rules={"y": formula})
    assert at(path, 0, "y") == [expected]


@pytest.mark.parametrize("level", [(1, 2), (2, 1), (2, 4), (3, 1)])
def test_older_levels(tmp_path, level):
    document = libsbml.readSBMLFromString(sbml_text(**DECAY))
    assert document.setLevelAndVersion(*level, False)
    path = tmp_path / "model.xml"
    path.write_text(libsbml.writeSBMLToString(document))
    assert at(path, 2, "A") == [3 * exp(-1)]


def test_long_chains_of_rules_need_no_recursion(tmp_path):
    rules = {f"y{i + 1}": f"y{i} + 1" for i in range(1200)}
    path = write_sbml(tmp_path, parameters={"y0": 0}, assignment_rules=rules)
    assert at(path, 0, "y1200") == [1200]


def comp_model(source):
    return f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2"
      xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true">
      <model id="outer"><comp:listOfSubmodels>
        <comp:submodel comp:id="sub" comp:modelRef="inner"/></comp:listOfSubmodels></model>
      <comp:listOfExternalModelDefinitions>
        <comp:externalModelDefinition comp:id="inner" comp:source="{source}"/>
      </comp:listOfExternalModelDefinitions></sbml>"""


def test_external_models_travel_with_the_source(tmp_path):
    path = write_problem(tmp_path, observables={"a": "sub__A"}, measurements=[("a", 2, 0)])
    (tmp_path / "model.xml").write_text(comp_model("my%20parts/inner.xml"))
    inner = write_sbml(tmp_path / "my parts", "inner.xml", **DECAY)
    source = read_problem(path).source
    inner.unlink()
    assert simulate_reference(read_problem(source).estimation).values == pytest.approx(
        [3 * exp(-1)]
    )


def algebraic(model):
    model.createAlgebraicRule().setMath(libsbml.parseL3Formula("k - 1"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (sbml_text(**DECAY, edit=algebraic), "line .*algebraic rules"),
        (sbml_text(**DECAY, assignment_rules={"y": "delay(A, 1)"}), r"'y': delay\(\)"),
        (
            sbml_text(**DECAY)
            .replace("version2", "version1")
            .replace('version="2"', 'version="1"')
            .replace("reversible=", 'fast="true" reversible='),
            "reaction 'r0': fast reactions",
        ),
        (comp_model("a.xml").replace("version1/comp/", "version1/qual/"), "package 'qual'"),
        (comp_model("http://example.invalid/a.xml"), "no network connection"),
        ('<model xmlns="http://www.cellml.org/cellml/2.0#"/>', "CellML"),
        ('<!DOCTYPE sbml [<!ENTITY a "b">]><sbml/>', "entity declarations"),
    ],
    ids=["algebraic", "delay", "fast", "package", "url", "cellml", "entity"],
)
def test_refusals_name_the_element(tmp_path, text, message):
    (tmp_path / "model.xml").write_text(text)
    with pytest.raises(UnsupportedError, match=message):
        read_time_course(tmp_path / "model.xml", [0], ["A"], ())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameters": {"kk": 1}}, "reaction 'r0': 'k' is not defined.*'kk'"),
        ({"parameters": {"k": None}}, "parameter 'k' has no initial value"),
        ({"parameters": {"k": 1, "A": 1}}, "'A' is defined twice"),
        ({"assignment_rules": {"k": "m", "m": "2 * k"}}, "defined by each other: k -> m -> k"),
        ({"rate_rules": {"A": "1"}}, "Both a rule and reactions"),
        ({"functions": {"f": "lambda(x, f(x))"}, "rate_rules": {"k": "f(1)"}}, "calls itself"),
    ],
)
def test_faulty_models(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        read_time_course(write_sbml(tmp_path, **DECAY | change), [0], ["A"], ())


def test_a_model_that_contains_itself(tmp_path):
    (tmp_path / "model.xml").write_text(comp_model("model.xml"))
    with pytest.raises(InputError, match="contains itself"):
        read_time_course(tmp_path / "model.xml", [0], ["A"], ())


def test_only_a_value_that_is_read_must_be_given(tmp_path):
    event = {"trigger": "A < 2", "assignments": {"when": "time", "count": "count + when"}}
    unset = {"parameters": {"k": 0.5, "when": None, "count": None, "area": None}}
    path = write_sbml(tmp_path, **DECAY | unset, events=[event], rate_rules={"area": "A"})
    assert at(path, 2, "A") == [3 * exp(-1)]
    for name in ("when", "area"):
        with pytest.raises(InputError, match=f"'{name}' has no initial value"):
            at(path, 2, name)


def test_an_assumed_size_is_said(tmp_path):
    path = write_sbml(tmp_path, **DECAY, compartments={"cell": None})
    with pytest.warns(InputWarning, match="'cell' has no value, and is taken as 1"):
        assert at(path, 2, "A") == [3 * exp(-1)]


@pytest.mark.parametrize(
    ("times", "variables", "message"),
    [([-1], ["A"], "0 or later"), ([], ["A"], "shape"), ([0], ["a"], "mean 'A'"), ([0], [], "one")],
)
def test_faulty_arguments(tmp_path, times, variables, message):
    with pytest.raises(InputError, match=message):
        read_time_course(write_sbml(tmp_path, **DECAY), times, variables, ())


_UNDER_A_CAP = """
import resource, sys
from sensifit import UnsupportedError
from sensifit.importer import read_time_course
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
for path in sys.argv[1:]:
    try:
        read_time_course(path, [0], ["y"], ())
    except UnsupportedError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
def test_input_past_the_limits_is_refused_in_bounded_time_and_memory(tmp_path):
    doubling = {f"f{i + 1}": f"lambda(x, f{i}(f{i}(x)))" for i in range(40)}
    functions = {"f0": "lambda(x, sin(x))", **doubling}
    plain, leaf = sbml_text(assignment_rules={"y": "pi"}), "<pi/>"
    texts = [
        sbml_text(functions=functions, assignment_rules={"y": "f40(time)"}),
        plain.replace(leaf, "<apply><sin/>" * 100_000 + leaf + "</apply>" * 100_000),
        plain.replace(leaf, f"<apply><plus/>{leaf * (limits.OPERANDS + 1)}</apply>"),
    ]
    paths = [tmp_path / f"{i}.xml" for i in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    command = [sys.executable, "-c", _UNDER_A_CAP, *paths]
    lines = subprocess.check_output(command, text=True, timeout=60).splitlines()
    for line, what in zip(
        lines, ("expanded operations", "nested elements", "operands"), strict=True
    ):
        assert what in line
