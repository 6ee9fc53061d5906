"""Parse the command line, run one command, and print what came of it."""

import os
import sys
import warnings
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from types import ModuleType

from zakai import __version__
from zakai.cli.commands import COMMANDS
from zakai.cli.outcome import Outcome, Status, aligned, as_json
from zakai.errors import ToleranceWarning, ZakaiError

_STATUSES = """exit status: 0 done, 1 a validation failed, 2 bad input,
             3 tolerance not met or no firm answer (results are still written)"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    name = _top_parser().parse_args(words[:1] or ["--help"]).command
    command = _module(name)
    options = _parser(name, command).parse_intermixed_args(words[1:])
    try:
        return _run(command, options)
    except KeyboardInterrupt:
        print("zakai: interrupted", file=sys.stderr)
        return Status.INTERRUPTED
    except BrokenPipeError:  # as in `zakai ... | head`; Python would complain again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Status.DONE


def _module(name: str) -> ModuleType:
    from zakai.cli.commands import (
        compare,
        convergence,
        filter,
        fit,
        gallery,
        simulate,
        smooth,
        validate,
    )

    modules = filter, smooth, simulate, fit, validate, compare, convergence, gallery
    return next(module for module in modules if module.__name__.endswith(f".{name}"))


def _run(command: ModuleType, options: Namespace) -> int:
    options.locate = str  # `load_data` replaces it, to turn rows in a message into a file's lines
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ToleranceWarning)
        try:
            outcome = command.run(options)
        except ZakaiError as error:
            message = options.locate(str(error))
            print(f"zakai: error: {message}", file=sys.stderr)
            outcome, caught = Outcome("", {"message": message}, Status.BAD_INPUT), []
    doubts = list(dict.fromkeys(options.locate(str(warning.message)) for warning in caught))
    for doubt in doubts:
        print(f"zakai: warning: {doubt}", file=sys.stderr)
    if options.json:
        print(as_json({"status": int(outcome.status), **outcome.fields, "warnings": doubts}))
    elif outcome.text:
        print(outcome.text)
    sys.stdout.flush()
    return int(outcome.status)


def _top_parser() -> ArgumentParser:
    listed = aligned((f"  {name}", text) for name, text in COMMANDS.items())
    parser = ArgumentParser(
        prog="zakai",
        usage="zakai COMMAND ...",
        description=f"Nonlinear filtering to a tolerance.\n\ncommands:\n{listed}",
        epilog="Start with `zakai filter nile`. `zakai COMMAND --help` says more.",
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("command", metavar="COMMAND", choices=COMMANDS, help="one of the above")
    parser.add_argument("--version", action="version", version=f"zakai {__version__}")
    return parser


def _parser(name: str, command: ModuleType) -> ArgumentParser:
    examples = "\n".join(f"  {line.strip()}" for line in command.EXAMPLES.strip().splitlines())
    parser = ArgumentParser(
        prog=f"zakai {name}",
        description=command.__doc__,
        epilog=f"examples:\n{examples}\n\n{_STATUSES}",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    command.add_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object, for scripts")
    return parser
