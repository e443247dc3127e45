"""Files as people save them give the clean file's problem, or a message."""

import codecs
import socket
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sensifit import InputError, SensifitError, UnsupportedError
from sensifit.importer import InputWarning, limits, measurement_table, read_problem
from sensifit.importer.petab.config import yaml_text
from sensifit.importer.source import ProblemSource
from support.problems import write_problem

pytestmark = pytest.mark.filterwarnings("ignore::sensifit.importer.InputWarning")


@pytest.fixture
def path(tmp_path):
    return write_problem(
        tmp_path / "my modèle",
        species={"A": 1},
        parameters={"k": 1, "dose": 1},
        reactions=[("A ->", "k * dose * A")],
        conditions={"low": {"dose": 0.5}, "high": {"dose": 2.25}},
        observables={"a": {"observableFormula": "A", "observableName": "µg", "noiseFormula": 0.5}},
        measurements=[("a", 0.5, 0.75, "low"), ("a", 2, 1.125, "high")],
        estimate={"k": {"nominalValue": 0.25, "parameterScale": "log10"}},
    )


def summary(source):
    estimation = read_problem(source).estimation
    data = estimation.measurements
    return (
        [(p.id, p.scale, p.lower, p.upper, p.nominal) for p in estimation.parameters],
        [(e.label, repr(e.periods)) for e in estimation.experiments],
        [(o.id, repr(o.formula), repr(o.noise)) for o in estimation.observables],
        [column.tolist() for column in (data.experiment, data.time, data.value)],
    )


def by_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def by_cell(change):
    return by_line(lambda line: "\t".join(map(change, line.split("\t"))))


def edit(path, name, old, new):
    file = path.with_name(name)
    assert old in file.read_text("utf-8")
    file.write_text(file.read_text("utf-8").replace(old, new), "utf-8")


ENCODINGS = {
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "mac roman": lambda text: text.encode("mac-roman"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing blanks": lambda text: text.replace("\n", " \t\n").encode(),
}
LAYOUTS = {
    "empty rows": by_line(lambda line: f"\n{line}\n\t\t"),
    "empty columns": by_line(lambda line: f"{line}\t\t"),
    "padded": by_cell(" {}\xa0".format),
    "quoted": by_cell('"{}"'.format),
    "title": lambda text: f"Table 1: time, dose\n\n{text}",
    "letter case": lambda text: (
        text.partition("\n")[0].upper().replace("DOSE", "dose")
        + "\n"
        + text.partition("\n")[2].replace("log10", "Log10")
    ),
    "formatted numbers": by_cell(lambda cell: "1.00E+00" if cell == "1" else cell),
    "commas": lambda text: text.replace("\t", ","),
    "semicolons": lambda text: text.replace("\t", ";"),
    "decimal commas": lambda text: "sep=;\n" + text.replace("\t", ";").replace(".", ","),
}


@pytest.mark.parametrize("form", ENCODINGS)
def test_encodings_of_every_file(path, form):
    clean = summary(path)
    for file in path.parent.iterdir():
        file.write_bytes(ENCODINGS[form](file.read_text("utf-8")))
    assert summary(path) == clean


@pytest.mark.parametrize("form", LAYOUTS)
def test_layouts_of_every_table(path, form):
    clean = summary(path)
    for file in path.parent.glob("*.tsv"):
        file.write_text(LAYOUTS[form](file.read_text("utf-8")), "utf-8")
    assert summary(path) == clean
    assert measurement_table(read_problem(path).source)["measurement"].tolist() == [0.75, 1.125]


def test_tolerated_forms_are_reported_once_and_clean_files_say_nothing(path):
    with warnings.catch_warnings(action="error"):
        read_problem(path)
    edit(path, "measurements.tsv", "\t", ";")
    edit(path, "problem.yaml", "parameter_file", "Parameter_File")
    with pytest.warns(InputWarning, match="(?s)letter case.*semicolons") as caught:
        read_problem(read_problem(path).source)
    assert [warning.filename for warning in caught] == [__file__]


def test_the_source_needs_no_disk(path):
    clean, source = summary(path), read_problem(path).source
    for file in path.parent.iterdir():
        file.unlink()
    assert summary(source) == clean


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("measurements.tsv", "1.125", "1,125", "row 3: .*'1,125' may be a decimal"),
        ("measurements.tsv", "0.75", "0.75\t9", "row 2: The row has more cells"),
        ("measurements.tsv", "0.75", "1_0", "row 2, column 'measurement': '1_0' is not a number"),
        ("measurements.tsv", "0.5", "NaN", "row 2, column 'time': A number is missing"),
        ("measurements.tsv", "0.5", "-1", "before the start of condition 'low'"),
        ("measurements.tsv", "high", "hihg", "row 3, .*Did you mean 'high'"),
        ("measurements.tsv", "a\tlow", '"a\tlow', "row 2: a quotation mark is not closed"),
        ("measurements.tsv", "time", "minutes", "header lacks 'time'"),
        ("observables.tsv", "observableName", "noiseDistributon", "mean 'noiseDistribution'"),
        ("observables.tsv", "\tA\t", "\tAA\t", "row 2, column 'observableFormula': 'AA'.*'A'"),
        ("conditions.tsv", "dose", "does", "'does' is not in the model.*Did you mean 'dose'"),
        ("conditions.tsv", "dose", "k", "'k' is estimated"),
        ("conditions.tsv", "high", "7", "row 3, column 'conditionId': '7' is no id"),
        ("conditions.tsv", "high", "low", "'low' is already defined in conditions.tsv, row 2"),
        ("parameters.tsv", "1e-06", "-3", "cannot be negative"),
        ("parameters.tsv", "log10", "lg10", "Did you mean 'log10'"),
        ("problem.yaml", "model.xml", "modle.xml", "does not exist. Did you mean 'model.xml'"),
        ("problem.yaml", "sbml_files", "sbml_file", "Did you mean 'sbml_files'"),
        ("problem.yaml", "problems:", "format_version: 2\nproblems:", "line 3.*repeated"),
        ("model.xml", "</sbml>", "", "model.xml, line .*not well-formed"),
    ],
)
def test_a_fault_is_named_with_its_place(path, name, old, new, message):
    edit(path, name, old, new)
    with pytest.raises(InputError, match=message):
        read_problem(path)


def test_all_errors_come_at_once(path):
    edit(path, "measurements.tsv", "0.75", "x")
    edit(path, "measurements.tsv", "high", "top")
    edit(path, "parameters.tsv", "1000", "many")
    with pytest.raises(InputError, match=r"(?s)3 errors.*'many'.*'x'.*'top'"):
        read_problem(path)


def test_a_url_is_refused_without_a_connection(path, monkeypatch):
    monkeypatch.setattr(socket, "socket", None)
    edit(path, "problem.yaml", "model.xml", "https://example.invalid/model.xml")
    with pytest.raises(UnsupportedError, match="no network connection"):
        read_problem(path)


def test_an_oversized_file_is_refused(path):
    with path.open("ab") as file:
        file.write(b"#" * limits.YAML_BYTES)
    with pytest.raises(UnsupportedError, match="bytes is exceeded"):
        read_problem(path)


@settings(
    max_examples=200,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.integers(0, 5),
    st.floats(0, 1),
    st.integers(0, 12),
    st.sampled_from([b"", b"\t", b"\n", b'"', b",", b";", b"-", b"inf", b": ", b"[", b"\xff"]),
)
def test_damage_gives_a_problem_or_a_message(path, which, where, length, inserted):
    source = read_problem(path).source
    name, content = sorted(source.files.items())[which]
    start = int(where * len(content))
    damaged = content[:start] + inserted + content[start + length :]
    try:
        outcome = summary(ProblemSource(source.entry, {**source.files, name: damaged}))
    except SensifitError as error:
        outcome = error
    assert isinstance(outcome, tuple | InputError | UnsupportedError)


def test_the_yaml_that_is_digested_has_sorted_keys_whatever_was_imported():
    pytest.importorskip("oyaml")
    assert yaml_text({"b": {"d": 1, "c": 2}, "a": 3}) == "a: 3\nb:\n  c: 2\n  d: 1\n"
