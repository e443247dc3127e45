"""Runs the examples of the manual's pages and the notebooks, and keeps what they print and draw.

The outputs are kept in build/examples until the example or sensifit changes. The built manual shows
them all. A page's source holds those that a reader of the repository should see too: a `text` block
or links to figures, directly after the example. With --refresh, this program rewrites those.
"""

import argparse
import ast
import base64
import contextlib
import hashlib
import importlib.util
import io
import json
import os
import re
import shlex
import sys
import tempfile
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "build" / "examples"
#: Their examples need a cluster, outside data, or a problem of the reader's.
NOT_RUN = ("clusters", "contributing", "derivatives", "engine", "performance", "result-format")
#: An example, and then the output and the figures that the source holds of it.
EXAMPLE = re.compile(
    r"(?P<example>^```(?P<language>python|sh)\n(?P<code>.*?)^```\n)"
    r"(?P<text>\n```text\n.*?^```\n)?"
    r"(?P<figures>(?:\n!\[[^\]]*\]\((?:docs/)?figures/[^)]+\)\n)*)",
    re.DOTALL | re.MULTILINE,
)
_MOST_LINES, _MOST_PROCESSES = 60, 4
_DOTS_PER_INCH = 100


class Output(NamedTuple):
    text: str
    #: PNG files, in base 64.
    figures: list[str]


def pages() -> list[Path]:
    candidates = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    return [
        path
        for path in candidates
        if path.stem not in NOT_RUN and EXAMPLE.search(path.read_text("utf-8"))
    ]


def notebooks() -> list[Path]:
    return sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs_of_page(path: Path) -> list[Output]:
    """One for each example."""
    return [Output(*one) for one in _outputs(path)]


def executed_cells(path: Path) -> list[dict[str, Any]]:
    return _outputs(path)


def text_block(output: Output) -> str:
    lines = [line.rstrip() for line in output.text.strip("\n").splitlines()]
    shown = [*lines[:_MOST_LINES], "..."] if len(lines) > _MOST_LINES + 1 else lines
    return "\n".join(["", "```text", *shown, "```", ""]) if lines else ""


def _outputs(path: Path) -> Any:
    if not (saved := _saved_in(path)).exists():
        outputs = _run_notebook(path) if path.suffix == ".ipynb" else _run_page(path)
        CACHE.mkdir(parents=True, exist_ok=True)
        for stale in CACHE.glob(f"{path.name}.*"):
            stale.unlink()
        saved.with_suffix(".part").write_text(json.dumps(outputs))
        saved.with_suffix(".part").replace(saved)
    return json.loads(saved.read_text())


def _saved_in(path: Path) -> Path:
    text = path.read_text("utf-8")
    code = [one["example"] for one in EXAMPLE.finditer(text)] if path.suffix == ".md" else [text]
    digest = hashlib.sha256("".join([_digest_of_programs(), *code]).encode()).hexdigest()
    return CACHE / f"{path.name}.{digest[:16]}.json"


@cache
def _digest_of_programs() -> str:
    package = Path(importlib.util.find_spec("sensifit").origin).parent
    files = [Path(__file__), *sorted(package.rglob("*"))]
    contents = (one.read_bytes() for one in files if one.is_file() and one.suffix != ".pyc")
    return hashlib.sha256(b"".join(contents)).hexdigest()


def _run_page(path: Path) -> list[Output]:
    """A warning is an error, since a reader who follows the page should get none."""
    import matplotlib

    import sensifit
    from sensifit.examples import write_example

    matplotlib.use("agg")
    outputs = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        problem = sensifit.load(write_example("alpha-pinene", "."))
        result = sensifit.fit(problem, starts=problem.nominal, workers=1, progress=False)
        names = {"sensifit": sensifit, "problem": problem, "result": result, "x": result.x}
        for found in EXAMPLE.finditer(path.read_text("utf-8")):
            with (
                contextlib.redirect_stdout(io.StringIO()) as printed,
                contextlib.redirect_stderr(io.StringIO()) as errors,
                warnings.catch_warnings(record=True) as caught,
            ):
                if found["language"] == "python":
                    _run_python(found["code"], names, path.name)
                else:
                    _run_commands(found["code"], errors)
            complaints = [str(one.message) for one in caught]
            if complaints := complaints + re.findall("sensifit: warning: .*", errors.getvalue()):
                raise RuntimeError(f"{path.name} warns: {complaints}\n{found['code']}")
            outputs.append(Output(printed.getvalue(), _taken_figures()))
    return outputs


def _run_python(code: str, names: dict[str, Any], name: str) -> None:
    """As a notebook does, it shows the value of a last expression, unless that draws or writes."""
    *statements, last = ast.parse(code, name).body
    if not isinstance(last, ast.Expr):
        statements, last = [*statements, last], ast.Expr(ast.Constant(None))
    exec(compile(ast.Module(statements, []), name, "exec"), names)
    expression = ast.fix_missing_locations(ast.Expression(last.value))
    value = eval(compile(expression, name, "eval"), names)
    first = value[0] if isinstance(value, list) and value else value
    is_plot = type(first).__module__.startswith("matplotlib")
    is_writing = isinstance(first, os.PathLike) or ".write_text(" in ast.unparse(last)
    if not (value is None or is_plot or is_writing):
        print(value)


def _run_commands(code: str, errors: io.StringIO) -> None:
    from sensifit.cli import main

    for arguments in re.findall(r"^sensifit (.*)", code.replace("\\\n", " "), re.MULTILINE):
        if main(shlex.split(arguments, comments=True)) != 0:
            raise RuntimeError(f"sensifit {arguments} failed. {errors.getvalue()}")


def _taken_figures() -> list[str]:
    from matplotlib import pyplot
    from PIL import Image

    figures = []
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(drawn := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH)
        # A palette makes the file a third as large.
        Image.open(drawn).convert("RGB").quantize(256).save(small := io.BytesIO(), "png")
        figures.append(base64.b64encode(small.getvalue()).decode())
    pyplot.close("all")
    return figures


def _run_notebook(path: Path) -> list[dict[str, Any]]:
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: text for name, text in os.environ.items() if name != "MPLBACKEND"}
        client = nbclient.NotebookClient(notebook, resources={"metadata": {"path": folder}})
        client.km = client.create_kernel_manager()
        client.km.transport, client.km.ip = "ipc", f"{folder}/kernel"  # so that it opens no port
        client.execute(env=environment | {"TMPDIR": folder})
    return list(notebook.cells)


def _refresh(path: Path) -> None:
    outputs = iter(outputs_of_page(path))

    def refreshed(found: re.Match[str]) -> str:
        output = next(outputs)
        links = re.findall(r"\]\(([^)]+)\)$", found["figures"], re.MULTILINE)
        if len(links) > len(output.figures):
            raise RuntimeError(f"{path.name} links {links}, but its example draws fewer figures.")
        for link, figure in zip(links, output.figures, strict=False):
            (path.parent / link).parent.mkdir(exist_ok=True)
            (path.parent / link).write_bytes(base64.b64decode(figure))
        return found["example"] + (text_block(output) if found["text"] else "") + found["figures"]

    path.write_text(EXAMPLE.sub(refreshed, path.read_text("utf-8")), "utf-8")


def main() -> None:
    from sensifit.parallel.cores import available_cores

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="default: all pages and notebooks")
    parser.add_argument("--refresh", action="store_true", help="rewrite the outputs in the sources")
    arguments = parser.parse_args()
    paths = [path.resolve() for path in arguments.files] or [*notebooks(), *pages()]
    missing = [path for path in paths if not _saved_in(path).exists()]
    with ProcessPoolExecutor(min(available_cores(), _MOST_PROCESSES), get_context("spawn")) as pool:
        runs = {path: pool.submit(_outputs, path) for path in missing}
    failures = {path: error for path, run in runs.items() if (error := run.exception())}
    for path, error in failures.items():
        print(f"An example of {path.name} failed:", file=sys.stderr)
        traceback.print_exception(error)
    if failures:
        sys.exit(1)
    for path in paths:
        if arguments.refresh and path.suffix == ".md":
            _refresh(path)


if __name__ == "__main__":
    main()
