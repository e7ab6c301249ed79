"""The installed command:  dememo run …,  dememo fit …  and  dememo example NAME DIR"""

import sys
from collections.abc import Sequence
from pathlib import Path

from app import run
from app.examples import example_paths, write_example
from app.runtime.display import say
from app.runtime.errors import InputError
from app.runtime.version import VERSION

_USAGE = """usage: dememo run [CASE.toml] [options]   solve a case (dememo run --help)
       dememo fit CASE.toml [options]     fit its [parameters] to its [[observation]]s
       dememo example NAME DIR            write a bundled case out, as a starting point
       dememo --version
examples: {}"""


def main(words: Sequence[str] | None = None) -> int:
    """Carry out a subcommand, and return the exit status."""
    usage = _USAGE.format(", ".join(example_paths()))
    match list(sys.argv[1:] if words is None else words):
        case ["run", *rest]:
            return run.main(rest, "dememo run")
        case ["fit", *rest]:
            return run.main(["--fit", *rest], "dememo fit")
        case ["--help" | "-h"] | ["example"] | ["example", "--help" | "-h"]:
            print(usage)
        case ["--version"]:
            print(VERSION)
        case ["example", name, folder]:
            try:
                path = write_example(name, Path(folder))
                say(f"Run it with: dememo run {path}")
                if "[[observation]]" in path.read_text(encoding="utf-8"):
                    say(f"Fit it with: dememo fit {path}")
            except InputError as error:
                print(f"error: {error}", file=sys.stderr)
                return 2
        case _:
            print(usage, file=sys.stderr)
            return 2
    return 0
