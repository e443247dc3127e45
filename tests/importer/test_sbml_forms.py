"""Flawed SBML is read as it is meant, with a warning, or refused. It is never misread."""

import warnings
from math import pi

import pytest

from sensifit import InputError, InputWarning, UnsupportedError
from sensifit.importer import read_time_course
from sensifit.symbolic.traversal import evaluate

COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
LAYOUT = 'xmlns:layout="http://www.sbml.org/sbml/level3/version1/layout/version1"'
LEVEL_2 = 'xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"'
LEVEL_3 = 'xmlns="http://www.sbml.org/sbml/level3/version1/core" level="3" version="1"'


def math(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>'


def functions(*lambdas):
    listed = (f'<functionDefinition id="f">{math(text)}</functionDefinition>' for text in lambdas)
    return f"<listOfFunctionDefinitions>{''.join(listed)}</listOfFunctionDefinitions>"


def model(rate="<ci>k</ci>", *, first="", last="", rules="", initial="", k='value="2"', own=""):
    """The attributes and content of a model in which A' is `rate`."""
    return f"""id="m" {own}>{first}
      <listOfCompartments><compartment id="c" size="1" constant="true"/></listOfCompartments>
      <listOfSpecies><species id="A" compartment="c" initialConcentration="1" {initial}
        hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/></listOfSpecies>
      <listOfParameters><parameter id="k" {k} constant="true"/></listOfParameters>
      <listOfRules><rateRule variable="A">{math(rate)}</rateRule>{rules}</listOfRules>{last}"""


def write(folder, content, form="plain", root=""):
    """The model on its own, or as a submodel. Gives the path and the id of A."""
    outer = """<model id="outer"><comp:listOfSubmodels>
      <comp:submodel comp:id="s" comp:modelRef="m"/></comp:listOfSubmodels></model>"""
    alone = (
        f"<sbml {LEVEL_2 if form == 'level 2' else LEVEL_3} {root}><model {content}</model></sbml>"
    )
    (folder / "inner.xml").write_text(alone)
    text = {
        "comp declared": f"<sbml {LEVEL_3} {COMP} {root}><model {content}</model></sbml>",
        "submodel": f"""<sbml {LEVEL_3} {COMP} {root}>{outer}<comp:listOfModelDefinitions>
          <comp:modelDefinition {content}</comp:modelDefinition>
          </comp:listOfModelDefinitions></sbml>""",
        "external": f"""<sbml {LEVEL_3} {COMP}>{outer}<comp:listOfExternalModelDefinitions>
          <comp:externalModelDefinition comp:id="m" comp:source="inner.xml"/>
          </comp:listOfExternalModelDefinitions></sbml>""",
    }.get(form, alone)
    (folder / "model.xml").write_text(text)
    return folder / "model.xml", "s__A" if form in ("submodel", "external") else "A"


def initial_rate(path, name="A"):
    problem = read_time_course(path, [0], [name], ())
    values = {s: value.value for s, value in problem.experiments[0].periods[0].changes.items()}
    (rate,) = evaluate(problem.model.rhs, values)
    return rate


every_form = pytest.mark.parametrize(
    "form", ["level 2", "plain", "comp declared", "submodel", "external"]
)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ('<cn type="integer">3000000000</cn>', 3e9),
        ('<cn type="rational">1<sep/>4000000000</cn>', 2.5e-10),
        ('<cn type="double">0.5</cn>', 0.5),
        ("<cn>0.30000000000000004</cn>", 0.1 + 0.2),
        ("<apply><log/><cn>8</cn><logbase><cn>2</cn></logbase></apply>", 3),
        ("<apply><root/><cn>16</cn><degree><cn>4</cn></degree></apply>", 2),
        (
            "<piecewise><otherwise><cn>3</cn></otherwise>"
            "<piece><cn>1</cn><false/></piece></piecewise>",
            3,
        ),
    ],
)
@pytest.mark.parametrize("form", ["plain", "external"])
def test_valid_mathml_is_read_exactly_and_without_a_word(tmp_path, form, rate, expected):
    with warnings.catch_warnings(action="error"):
        assert initial_rate(*write(tmp_path, model(rate), form)) == expected


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("<cn>0,5</cn>", "line 6: '0,5' is not a number.*with a point"),
        ("<cn>1 000</cn>", "'1 000' is not a number"),
        ("<cn>1D-3</cn>", "'1D-3' is not a number"),
        ("<cn>1<sep/>3</cn>", "of the type 'real'"),
        ('<cn type="e-notation">1<sep/>-0.5</cn>', "of the type 'e-notation'"),
        ('<cn type="rational">1/3</cn>', "of the type 'rational'"),
        ("<apply><times/>3<ci>k</ci></apply>", "The text '3'"),
        ("<apply><times/><plus/><ci>k</ci></apply>", "<plus> stands in <apply>"),
        ("<apply><log/><cn>8</cn><cn>2</cn></apply>", "<log> takes one value"),
        ("<apply><plus><cn>1</cn></plus></apply>", "<plus> cannot hold <cn>"),
        ("<semantics><cn>1</cn><cn>2</cn></semantics>", "takes 1 value"),
    ],
)
def test_mathml_is_not_cut_short(tmp_path, rate, message):
    with pytest.raises(InputError, match=message):
        initial_rate(*write(tmp_path, model(rate)))


def test_a_number_in_another_base_is_refused(tmp_path):
    with pytest.raises(UnsupportedError, match="base 10"):
        initial_rate(*write(tmp_path, model('<cn type="integer" base="16">10</cn>')))


UNIT = """<unitDefinition id="u">
  <listOfUnits><unit kind="mole" scale="milli"/></listOfUnits></unitDefinition>"""
TOLERATED = {
    "fraction": (model('<cn type="integer">2.5</cn>'), 2.5, "the integer '2.5'"),
    "exponent": (model('<cn type="integer">1e-3</cn>'), 1e-3, "the integer '1e-3'"),
    "constant": (
        model(rules=f'<assignmentRule variable="k">{math("<cn>5</cn>")}</assignmentRule>'),
        5,
        "marked constant",
    ),
    "no formula": (model(rules='<assignmentRule variable="k"/>'), 2, "k' .*has no formula"),
    "notes": (model(first="<notes>a</notes><notes>b</notes>"), 2, "notes"),
    "units": (model(first=f"<listOfUnitDefinitions>{UNIT}</listOfUnitDefinitions>"), 2, "units"),
    "metaid": (model(k='value="2" metaid="1 2"'), 2, "metaid"),
}


@every_form
@pytest.mark.parametrize("flaw", TOLERATED)
def test_the_same_forms_are_tolerated_with_comp_as_without(tmp_path, flaw, form):
    content, expected, message = TOLERATED[flaw]
    with pytest.warns(InputWarning, match=message):
        assert initial_rate(*write(tmp_path, content, form)) == expected


@every_form
def test_an_undefined_unit_has_no_effect(tmp_path, form):
    assert initial_rate(*write(tmp_path, model(k='value="2" units="per_day"'), form)) == 2


@every_form
@pytest.mark.parametrize("required", ['layout:required="false"', 'layout:required="true"', ""])
def test_a_flawed_diagram_has_no_effect(tmp_path, form, required):
    diagram = "<layout:listOfLayouts><layout:drawing/></layout:listOfLayouts>"
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        written = write(tmp_path, model(last=diagram), form, f"{LAYOUT} {required}")
        assert initial_rate(*written) == 2


X = "<bvar><ci>x</ci></bvar>"
AMBIGUOUS = {
    "both an initialAmount": model(initial='initialAmount="5"'),
    "f' is defined twice|Duplicate": model(
        first=functions(*[f"<lambda>{X}<cn>{n}</cn></lambda>" for n in (1, 2)])
    ),
    "two arguments of the same name": model(
        "<apply><ci>f</ci><cn>1</cn><cn>2</cn></apply>",
        first=functions(f"<lambda>{X}{X}<ci>x</ci></lambda>"),
    ),
    "takes one formula": model(first=functions(f"<lambda>{X}<cn>1</cn><cn>2</cn></lambda>")),
    "named by <ci>": model(first=functions("<lambda><bvar><pi/></bvar><pi/></lambda>")),
    "two rules": model(rules=f'<rateRule variable="A">{math("<cn>5</cn>")}</rateRule>'),
}


@every_form
@pytest.mark.parametrize("message", AMBIGUOUS)
def test_what_has_no_single_meaning_is_refused(tmp_path, message, form):
    with pytest.raises(InputError, match=message):
        initial_rate(*write(tmp_path, AMBIGUOUS[message], form))


@pytest.mark.parametrize(
    "argument",
    [
        '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>',
        "<ci>pi</ci>",
    ],
)
def test_an_argument_wins_over_a_built_in_name(tmp_path, argument):
    definition = functions(f"<lambda><bvar>{argument}</bvar>{argument}</lambda>")
    content = model("<apply><ci>f</ci><cn>7</cn></apply>", first=definition)
    assert initial_rate(*write(tmp_path, content)) == 7


@pytest.mark.filterwarnings("ignore::sensifit.importer.InputWarning")
@pytest.mark.parametrize("required", ['comp:required="false"', ""])
def test_submodels_count_even_if_comp_is_not_marked_as_required(tmp_path, required):
    path, name = write(tmp_path, model(), "submodel")
    path.write_text(path.read_text().replace('comp:required="true"', required))
    assert initial_rate(path, name) == 2


def test_the_rules_of_comp_itself_still_hold(tmp_path):
    path, name = write(tmp_path, model(), "submodel")
    deletion = '><comp:listOfDeletions><comp:deletion comp:idRef="kk"/></comp:listOfDeletions>'
    path.write_text(path.read_text().replace('"m"/>', f'"m"{deletion}</comp:submodel>'))
    with pytest.raises(InputError, match="kk"):
        initial_rate(path, name)


@pytest.mark.parametrize("form", ["plain", "submodel", "external"])
def test_a_submodel_keeps_its_conversion_factor(tmp_path, form):
    reaction = f"""<listOfReactions><reaction id="r" reversible="false" fast="false">
      <listOfProducts><speciesReference species="A" stoichiometry="1" constant="true"/>
      </listOfProducts><kineticLaw>{math("<cn>3</cn>")}</kineticLaw></reaction></listOfReactions>"""
    content = model(own='conversionFactor="k"').partition("<listOfRules>")[0] + reaction
    assert initial_rate(*write(tmp_path, content, form)) == 6


def test_parts_in_the_wrong_order_are_all_read(tmp_path):
    reaction = f"""<listOfReactions><reaction id="r"><kineticLaw>
      <listOfParameters><parameter id="k" value="7"/></listOfParameters>{math("<ci>k</ci>")}
      </kineticLaw>
      <listOfProducts><speciesReference species="A" stoichiometry="3"/></listOfProducts>
      </reaction></listOfReactions>"""
    content = model(first=reaction).partition("<listOfRules>")[0]
    with pytest.warns(InputWarning, match="order"):
        assert initial_rate(*write(tmp_path, content, "level 2")) == 21


def level_1(folder, name, formula):
    (folder / "model.xml").write_text(
        f"""<sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="m">
        <listOfCompartments><compartment name="c"/></listOfCompartments>
        <listOfParameters><parameter name="A" value="0"/><parameter name="{name}" value="2"/>
        </listOfParameters>
        <listOfRules><parameterRule name="A" type="rate" formula="{formula}"/></listOfRules>
        </model></sbml>"""
    )
    return folder / "model.xml"


@pytest.mark.parametrize("name", ["Pi", "inf", "NaN", "true", "exponentiale", "time", "pow", "e"])
def test_a_declared_id_wins_over_a_built_in_name_in_level_1(tmp_path, name):
    assert initial_rate(level_1(tmp_path, name, f"pow({name}, 3) + 1e1")) == 18


def test_level_1_keeps_its_constants_and_whole_numbers(tmp_path):
    assert initial_rate(level_1(tmp_path, "k", "pi")) == pi
    assert initial_rate(level_1(tmp_path, "k", "1" + "0" * 22)) == 1e22
    with pytest.raises(InputError, match="'2e' is not a number"):
        initial_rate(level_1(tmp_path, "k", "2e * k"))
