"""Run the program, and have something happen to one rank at the n-th call of a function.

python -m tests.sabotage FUNCTION N RANK EVENT ARGUMENTS...
"""

import errno
import importlib
import itertools
import os
import pkgutil
import signal
import sys
import time

from app import run
from app.runtime import launch


def _happen(event):
    if event == "raise":
        raise ZeroDivisionError("a fault on one rank")
    if event == "full":
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    if event == "delay":
        time.sleep(2)
    else:
        os.kill(os.getpid(), getattr(signal, event))


def main(function, count, rank, event, *arguments):
    importlib.import_module("app.simulation")
    place, name = function.rsplit(".", 1)
    owner, calls = pkgutil.resolve_name(place), itertools.count(1)
    original = getattr(owner, name)

    def watched(*words, **keys):
        if next(calls) == int(count):
            _happen(event)
        return original(*words, **keys)

    if launch.world().rank == int(rank):
        setattr(owner, name, watched)
    return run.main(arguments)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
