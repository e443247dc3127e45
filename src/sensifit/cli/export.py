"""Write a saved fit as tables that spreadsheets and other PEtab programs read.

The tables are the estimates with their errors and intervals, PEtab's parameter and simulation
tables at the best fit, the starts, and the summary. All numbers are on the linear scale.
"""

import argparse
from pathlib import Path

from sensifit.cli import common
from sensifit.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", help="the HDF5 file that `sensifit fit -o` wrote")
    parser.add_argument("directory", nargs="?", metavar="DIR", help="the same as -o")
    parser.add_argument(
        "-o", "--output", metavar="DIR", help="default: the result's name, ending in -tables"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace files that are there")


def run(arguments: argparse.Namespace) -> int:
    from sensifit.problem.export import write_files
    from sensifit.report.tables import exported_files

    if arguments.directory and arguments.output:
        raise InputError("Give the directory once: either after the result, or with -o.")
    result = common.saved_fit(arguments.result)
    default = f"{Path(arguments.result).with_suffix('')}-tables"
    files = exported_files(result)
    directory = arguments.output or arguments.directory or default
    for path in write_files(directory, files, arguments.overwrite):
        print(f"Wrote {path}")
    return 0
