"""Write a PEtab problem from a model and a table of data.

The files can then be edited, and given to the other commands. Without options, the columns that are
named as variables of the model are the measurements, and all constant parameters are estimated.
"""

import argparse
import re
import shlex
from typing import Any

from sensifit.cli import common
from sensifit.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="an Antimony or SBML file")
    parser.add_argument("data", help="a CSV, TSV, xlsx or ods file")
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="where to write")
    parser.add_argument("--overwrite", action="store_true", help="replace files that are there")
    parser.add_argument("--sheet", help="of a workbook (default: the one that has the columns)")
    parser.add_argument("--time", metavar="COLUMN", help="the times (default: found by its title)")
    for name, metavar, text in (
        ("observables", "COLUMN=FORMULA", "what each measured column is in the model"),
        ("estimate", "ID[=LOWER:UPPER]", "what to estimate, and within which bounds"),
        ("by", "COLUMN", "what sorts the rows into groups, such as subjects"),
        ("inputs", "COLUMN=ID", "what a column sets in the model, for each group"),
        ("separate", "ID", "what to estimate for each group on its own"),
        (
            "noise",
            "[COLUMN=]NOISE",
            "normal (default), log-normal, laplace, log-laplace, poisson or negative-binomial",
        ),
        ("sigma", "[COLUMN=]SIGMA", "a number, a formula or a column (default: estimated)"),
    ):
        parser.add_argument(f"--{name}", nargs="+", action="extend", metavar=metavar, help=text)


def run(arguments: argparse.Namespace) -> int:
    from sensifit.problem import define

    if arguments.model.lower().endswith((".csv", ".tsv", ".xlsx", ".ods")):
        raise InputError(
            f"{arguments.model} is a table. The model comes first: sensifit new MODEL DATA -o DIR."
        )
    options = common.given(arguments, "sheet", "time", "by", "separate")
    for name, items in common.given(arguments, "observables", "inputs", "noise", "sigma").items():
        pairs = dict(map(_pair, items))
        options[name] = pairs
        if name in ("noise", "sigma") and None in pairs.values():
            if len(items) > 1:
                raise InputError(
                    f"--{name} takes one value for all columns, or COLUMN=VALUE for each."
                )
            options[name] = items[0]
    if arguments.estimate:
        options["estimate"] = {
            name: _bounds(name, ends) for name, ends in map(_pair, arguments.estimate)
        }
    problem = define(arguments.model, arguments.data, **options)
    path = problem.write_petab(arguments.output, overwrite=arguments.overwrite)
    print(f"{problem}\n\nWrote {path}. To fit it:\n\n    sensifit fit {shlex.quote(str(path))}")
    return 0


def _pair(item: str) -> tuple[str, Any]:
    """Split at the last = that is no part of a comparison."""
    found = re.fullmatch(r"(.*[^<>=!])=(?!=)(.*)", item)
    return (found[1].strip(), found[2].strip()) if found else (item, None)


def _bounds(name: str, ends: str | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    try:
        lower, upper = map(float, ends.split(":"))
    except ValueError:
        raise InputError(f"--estimate takes bounds as in {name}=0.01:100, not {ends!r}.") from None
    return lower, upper
