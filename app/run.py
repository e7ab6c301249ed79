"""The entry point:  mpirun -n 4 python -m app.run [CASE.toml] [-o DIR] [--set table.key=VALUE]"""

import json
import sys
import time
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING

from app.interface.arguments import Arguments, TextWanted, parse_arguments
from app.runtime import launch
from app.runtime.arrays import IndexOverflow
from app.runtime.display import Display, say
from app.runtime.errors import CompileError, InputError, RunError, lacks_memory
from app.runtime.invocation import is_first_copy
from app.runtime.signals import StopFlag, Stopped, listening

if TYPE_CHECKING:
    from mpi4py import MPI

_STATUS = {InputError: 2, RunError: 1, CompileError: 1, Stopped: 75}


def _run(comm: "MPI.Intracomm", arguments: Arguments, stop: StopFlag) -> None:
    # Loaded late, so that a missing FEniCSx gets a message and not a traceback.
    from app import simulation
    from app.case.document import load_case_once

    check, solve = simulation.check, simulation.simulate
    if arguments.fit:
        from app import calibration  # a plain run need not load the optimiser

        check, solve = calibration.check, calibration.calibrate
    stop.listen()
    speaks = comm.rank == 0
    display = Display(speaks and not arguments.quiet, speaks)
    try:
        case = load_case_once(comm, arguments.case, arguments.settings)
        if comm.allreduce(stop.raised):
            raise Stopped(None)
        options = simulation.RunOptions(arguments.output, resume=arguments.resume, stop=stop)
        if arguments.check:
            summary, text = check(comm, case, options, display)
        else:
            results, _ = solve(comm, case, options, display)
            summary, text = results.summary, f"{results}\n\nResults are in {arguments.output}"
    except InputError as error:
        raise InputError(f"{arguments.case}: {error}") from None
    finally:
        display.clear()
    if speaks and (arguments.json or not arguments.quiet):
        say(json.dumps(summary, indent=2) if arguments.json else text)


def main(words: Sequence[str] | None = None, program: str = "python -m app.run") -> int:
    """Run the command line, turn errors into one message, and return the exit status."""
    comm = None
    try:
        arguments = parse_arguments(sys.argv[1:] if words is None else words, program)
        with listening() as stop:
            comm = launch.world(lone_copies=arguments.check)
            _run(comm, arguments, stop)
    except TextWanted as wanted:
        if is_first_copy():
            say(str(wanted))
    except (InputError, RunError, CompileError, Stopped) as error:
        # A launcher may end all ranks when the first one leaves, so none leaves before the message.
        if comm.rank == 0 if comm else is_first_copy():
            print(f"{'error: ' * (type(error) is not Stopped)}{error}", file=sys.stderr, flush=True)
        elif comm is None:
            time.sleep(2)
        if comm:
            comm.Barrier()
        return _STATUS[type(error)]
    except (Exception, KeyboardInterrupt) as error:
        _abort(comm, error)
        return 1
    return 0


def _abort(comm: "MPI.Intracomm | None", error: BaseException) -> None:
    """This rank may be alone in its trouble, and the others would wait for it for ever."""
    if isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif lacks_memory(error):
        message = "out of memory; use more nodes, fewer cells or fewer scenarios"
    elif isinstance(error, IndexOverflow):
        message = str(error)
    else:
        traceback.print_exception(error)
        message = f"{type(error).__name__}: {error}"
    where = f" on rank {comm.rank}" if comm and comm.size > 1 else ""
    print(f"error: the run failed{where}: {message}", file=sys.stderr, flush=True)
    if comm and comm.size > 1:
        time.sleep(0.5)  # an abort also ends the launcher, which has yet to pass the message on
        comm.Abort(1)


if __name__ == "__main__":
    sys.exit(main())
