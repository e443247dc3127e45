import io

import numpy as np
import pandas as pd
import pytest

from sensifit.cli import main
from support.uncertain import decay, fitted, region_of_decay


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decay")
    fitted(decay(folder), output=folder / "fit.h5")
    return folder / "fit.h5"


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_a_band_and_a_derived_quantity_reach_the_table_the_picture_and_the_report(file, capsys):
    picture, options = file.with_name("band.png"), ("--band", "profile", "--workers", 1)
    changes = ("--set", "c=10", "--set", "k = k / 2")
    assert (
        run("predict", file, "x", "--times", "0:2:3", 4, *changes, *options, "--plot", picture) == 0
    )
    table = pd.read_csv(io.StringIO(capsys.readouterr().out), sep="\t")
    k = region_of_decay()[0][[-1, 0]]
    expected = 10 * np.exp(-np.outer([0, 1, 2, 4], k / 2))
    np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=1e-3)
    assert picture.read_bytes().startswith(b"\x89PNG")

    assert run("profile", file, "<b>tau=1 / k", "--workers", 1) == 0
    assert run("report", file) == 0
    page = file.with_suffix(".html").read_text()
    assert "x with c = 10, k = k / 2, and the 95 % profile band" in page
    assert "&lt;b&gt;tau" in page and "<b>tau" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--times", "0:1:x"), "a range such as"),
        (("--times", "1", "--set", "k"), "ID=VALUE"),
        (("--times", "1", "-o", "{file}"), "would overwrite"),
        (("--times", "1", "--plot", "{file}.unknown"), "Cannot write"),
    ],
)
def test_bad_options_are_named(file, capsys, options, message):
    assert run("predict", file, "x", *(one.format(file=file) for one in options)) == 1
    assert message in capsys.readouterr().err
