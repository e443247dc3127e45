"""The SBML semantic test suite: each case is right, or refused for a feature that it has."""

import csv

import numpy as np
import pytest

import sensifit
from support.data import data_path, data_root

pytestmark = [
    pytest.mark.suite,
    pytest.mark.filterwarnings("ignore::sensifit.importer.InputWarning"),
]

REFUSED = {"AlgebraicRule": "algebraic", "FastReaction": "fast", "CSymbolDelay": "delay"}


def _cases():
    index = data_root() / "sbml-semantic" / "index.tsv"
    if not index.exists():
        return [pytest.param("absent", "", set(), id="absent")]
    with index.open() as file:
        return [
            pytest.param(
                row["case"],
                row["model"],
                set(row["tags"].split(",")),
                id=row["case"],
                marks=pytest.mark.slow if i % 4 else (),
            )
            for i, row in enumerate(csv.DictReader(file, delimiter="\t"))
        ]


def _ids(text):
    return text.replace(",", " ").split()


@pytest.mark.parametrize(("case", "model", "tags"), _cases())
def test_case_is_right_or_refused(case, model, tags):
    folder = data_path("sbml-semantic", case)
    lines = (folder / f"{case}-settings.txt").read_text().splitlines()
    settings = dict(line.split(":", 1) for line in lines if ":" in line)
    start, duration = float(settings["start"]), float(settings["duration"])
    steps = int(settings["steps"])
    times = start + duration * np.arange(steps + 1) / steps
    try:
        simulated = sensifit.simulate_sbml(
            folder / model, times, _ids(settings["variables"]), amounts=_ids(settings["amount"])
        )
    except sensifit.UnsupportedError as error:
        assert any(REFUSED[tag] in str(error) for tag in tags & REFUSED.keys()), error
        return
    expected = np.loadtxt(folder / f"{case}-results.csv", delimiter=",", skiprows=1, ndmin=2)
    np.testing.assert_allclose(
        simulated.to_numpy(),
        expected[:, 1:],
        rtol=float(settings["relative"]),
        atol=float(settings["absolute"]),
    )
