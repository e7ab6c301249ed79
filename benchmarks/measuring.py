"""Starting one measurement."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks import cases

type Rows = Iterator[list[str]]


def measure(kind: str, folder: Path, document: cases.Document, ranks: int = 1) -> dict[str, Any]:
    path = folder / "case.toml"
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    command = ["mpirun", "-n", str(ranks), sys.executable, "-m", "benchmarks.job", kind, str(path)]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, env=os.environ | threads, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])
