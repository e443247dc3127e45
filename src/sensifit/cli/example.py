"""Write an example problem into a directory."""

import argparse
import shlex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", help="the example, such as alpha-pinene")
    parser.add_argument("directory", help="where to write problem.yaml and its files")


def run(arguments: argparse.Namespace) -> int:
    from sensifit.examples import write_example

    path = write_example(arguments.name, arguments.directory)
    print(f"Wrote {path}. To fit it:\n\n    sensifit fit {shlex.quote(str(path))}")
    return 0
