"""The command line of a run."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from app.examples import DEFAULT, example_paths
from app.runtime.errors import InputError
from app.runtime.version import VERSION


@dataclass(frozen=True)
class Arguments:
    """What the command line asks for."""

    case: Path
    output: Path
    settings: list[str]
    fit: bool
    check: bool
    resume: bool
    json: bool
    quiet: bool


class TextWanted(Exception):
    """A request for --help or --version. It carries the text, so that only one rank prints it."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; --help lists the options")


def parse_arguments(words: Sequence[str], program: str) -> Arguments:
    """Read the words of the command line."""
    parser = _Parser(
        prog=program,
        description="Solve transport with memory. Start it under mpirun to use several ranks.",
        epilog="Exit status: 0 done, 2 bad input, 1 the run failed, 75 stopped with a checkpoint.",
        add_help=False,
        allow_abbrev=False,
    )
    add, examples = parser.add_argument, example_paths()
    add("case", nargs="?", help=f"a case file, or one of {', '.join(examples)}; default {DEFAULT}")
    add("-o", "--output", metavar="DIR", help="the output folder; default results/<case name>")
    add("--set", action="append", default=[], metavar="table.key=VALUE", help="change one key")
    add("--fit", action="store_true", help="fit the parameters first; the same as dememo fit")
    add("--check", action="store_true", help="validate, print what would run, and stop")
    add("--resume", action="store_true", help="go on from the folder's checkpoint or trials")
    add("--json", action="store_true", help="print the summary, and nothing else, on stdout")
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--version", action="store_true", help="print the version")
    add("-h", "--help", action="store_true", help="print this text")
    given = parser.parse_args(words)
    if given.help or given.version:
        raise TextWanted(parser.format_help().rstrip() if given.help else VERSION)
    if given.output == "":
        raise InputError("-o: the folder's name is empty; give one")
    if given.fit and given.case is None:
        raise InputError(
            "a fit needs a case with [parameters]; name one, or try the bundled tracer"
        )
    case = examples[DEFAULT] if given.case is None else Path(given.case)
    if given.case in examples and not case.is_file():
        case = examples[given.case]
    output = Path(given.output).expanduser() if given.output else Path("results", case.stem)
    flags = given.fit, given.check, given.resume, given.json, given.quiet
    return Arguments(case, output, given.set, *flags)
