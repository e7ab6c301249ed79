"""Many runs under one mpirun, since starting the ranks takes longer than a small case does."""

import json
import sys
from pathlib import Path

from tests.running import Result, launch, run_program, write_case


def run_batch(folder, cases, ranks):
    """A Result per named case. It has the ranks' joint output; they must agree on the status."""
    paths = [write_case(folder / name, case) for name, case in cases.items()]
    if ranks > 1:
        Result(*launch(ranks, "-m", "tests.batch", *paths)).succeeded()
    else:
        _run_each(paths)
    results = {}
    for name, path in zip(cases, paths, strict=True):
        statuses, stdout, stderr = zip(*json.loads(_record(path).read_text()), strict=True)
        assert statuses == statuses[:1] * ranks, name
        results[name] = Result(statuses[0], "".join(stdout), "".join(stderr), path.parent / "out")
    return results


def _record(path):
    return path.with_name("ranks.json")


def _run_each(paths):
    for path in paths:
        result = run_program(path, output=path.parent / "out")
        from mpi4py import MPI  # after the program, which sets MPI's environment

        found = MPI.COMM_WORLD.gather((result.status, result.stdout, result.stderr))
        if found:
            _record(path).write_text(json.dumps(found))


if __name__ == "__main__":
    _run_each(map(Path, sys.argv[1:]))
