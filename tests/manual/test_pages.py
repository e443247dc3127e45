import re
import shlex
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import sensifit
from sensifit.cli import main
from sensifit.examples import write_example

DOCS = Path(__file__).parents[2] / "docs"
# The examples of the other pages need a cluster, outside data or a problem of the reader's.
PAGES = [
    *("index", "tutorial", "own-model", "choosing", "changing-a-problem", "from-pypesto"),
    *("plots", "fitting", "optimizers", "checking", "command-line"),
    *("uncertainty", "predictions", "global-methods"),
    *("define", "noise", "oral-doses", "epidemic"),
]


@pytest.mark.manual
@pytest.mark.parametrize("page", PAGES)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    problem = sensifit.load(write_example("alpha-pinene", "."))
    result = sensifit.fit(problem, starts=problem.nominal, workers=1)
    names = {"sensifit": sensifit, "problem": problem, "result": result, "x": result.x}

    text = (DOCS / f"{page}.md").read_text("utf-8")
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(compile(code, f"{page}.md", "exec"), names)
        else:
            for arguments in re.findall(r"^sensifit (.*)", code, re.MULTILINE):
                assert main(shlex.split(arguments, comments=True)) == 0, arguments
    pyplot.close("all")


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: sensifit\.(\w+)", (DOCS / "api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(sensifit.__all__)
