"""The command line. See docs/command-line.md.

A command is a module named in `_COMMANDS`. The first line of its docstring is its help, and it has
`add_arguments(parser)` and `run(arguments) -> exit status`. It imports anything heavy inside `run`,
so that `--help` is quick. It may have `hint(arguments, extra)`, a sentence on left-over arguments.
"""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from sensifit import SensifitError, __version__
from sensifit.cli.common import BROKEN_PIPE, FAILURE, INTERRUPTED, with_flags

_COMMANDS = (
    "new",
    "fit",
    "profile",
    "sample",
    "predict",
    "select",
    "simulate",
    "check",
    "report",
    "export",
    "example",
)


def main(argv: Sequence[str] | None = None) -> int:
    arguments, extra = _parser().parse_known_args(argv)
    if extra:
        hint = arguments.hint(arguments, extra) if arguments.hint else ""
        arguments.parser.error(f"unrecognized arguments: {' '.join(extra)}. {hint}".rstrip())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status: int = arguments.run(arguments)
        sys.stdout.flush()
    except SensifitError as error:
        print(f"sensifit: error: {with_flags(str(error))}", file=sys.stderr)
        return FAILURE
    except KeyboardInterrupt:
        print("sensifit: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would flush again as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        print(f"sensifit: error: {error}", file=sys.stderr)
        return FAILURE
    return status


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sensifit",
        description="Fast parameter estimation for ODE models in PEtab and SBML.",
        epilog="To begin: sensifit example alpha-pinene demo && sensifit fit demo/problem.yaml",
    )
    parser.add_argument("--version", action="version", version=f"sensifit {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"sensifit.cli.{name}")
        description = module.__doc__ or ""
        command = commands.add_parser(
            name, help=description.partition("\n")[0], description=description
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command, hint=vars(module).get("hint"))
    return parser


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"sensifit: warning: {with_flags(str(message))}", file=sys.stderr)
