import pytest

import sensifit
from sensifit.importer.petab.model_space import read_model_space
from support.selection import polynomial, write_selection

ARGUMENTS = "candidate_space_arguments"


@pytest.mark.parametrize(
    ("method", "rows", "more", "message"),
    [
        ("foreward", None, {}, "unknown method 'foreward'. Did you mean 'forward'"),
        ("forward", None, {"criterion": "DIC"}, "unknown criterion 'DIC'"),
        ("lateral", None, {}, "needs a model to set out from"),
        ("forward", {"M": {"sigm": 1}}, {}, "row 2, column 'sigm'.*Did you mean 'sigma'"),
        ("forward", {"M": {"b": "0;estimat"}}, {}, "row 2, column 'b'.*Did you mean 'estimate'"),
        ("forward", {"M": {"b": "0;0.0"}}, {}, "each of its choices once"),
        ("forward", {"M": {"b": 1}, "N": {"c": 1}}, {}, "row 2, column 'c': Give a number"),
        ("forward", {"M": {"b": 1}, "M ": {"b": 2}}, {}, "'M' is already defined in models.tsv"),
        ("forward", {"M": {"model_subspace_petab_yaml": "p.yaml"}}, {}, "row 2.*does not exist"),
        ("forward", None, {ARGUMENTS: {"max_step": 1}}, "Did you mean 'max_steps'"),
        ("forward", None, {ARGUMENTS: {"limit": 0}}, "whole number from 1 on for 'limit'"),
        ("famos", None, {ARGUMENTS: {"swap_parameter_sets": [["q"]]}}, "'q'.*is no parameter"),
        ("forward", None, {"first": {"parameters": {"q": 1}}}, "first.yaml.*unknown parameter"),
        ("forward", {"M": {"g": 0, "b": 0}}, {"metaparameters": {"g": ["b"]}}, "sets 'b' too"),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, method, rows, more, message):
    with pytest.raises(sensifit.InputError, match=f"(?s){message}"):
        read_model_space(write_selection(tmp_path, method, rows, **more))


def test_a_plain_petab_problem_is_sent_to_fit(tmp_path):
    with pytest.raises(sensifit.InputError, match="one PEtab problem, which 'sensifit fit' takes"):
        read_model_space(polynomial(tmp_path))


def test_what_is_not_applied_is_warned_of(tmp_path):
    with pytest.warns(sensifit.InputWarning, match="'constraint_files' is not applied"):
        read_model_space(write_selection(tmp_path, "forward", constraint_files=["c.tsv"]))


def test_a_spreadsheets_table_gives_the_same_choices(tmp_path):
    path = write_selection(tmp_path, "Forward", criterion="aicc")
    text = 'Model subspace ID\tpetab_yaml\tb\r\n1\t.\\problem.yaml\t"0,5; Estimate"\r\n\t\t\r\n'
    (tmp_path / "models.tsv").write_bytes(text.encode("utf-16"))
    with pytest.warns(sensifit.InputWarning):
        space = read_model_space(path)
    assert (space.criterion, space.method) == ("AICc", "forward")
    assert [(one.id, one.choices) for one in space.subspaces] == [("1", {"b": (0.5, None)})]
