"""Runs inside the image, started by docker/check:  check_inside.py own | mounted"""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any

ENTRYPOINT = "/opt/dememo/bin/entrypoint"
ERRORS = {"cem": 0.091912, "cem-enriched": 0.058787, "partially-explicit": 0.058931}
FINE_NORM = 0.4669768
QUICK = ("--set", "output.report=false", "--set", "output.estimates=false")
OWN_CASE = """
mesh = { size = [2, 1], cells = [24, 12] }
transport = { velocity = [0.5, 0] }
memory = [{ kappa = { file = "kappa.txt" }, decay = 1 }]
boundary = { left = { value = 1 }, right = "open" }
time = { end = 0.2, step = 0.01 }
multiscale = { blocks = [4, 2] }
"""


def require(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {complaint}")


def run(*words: str) -> dict[str, Any]:
    done = subprocess.run(
        [ENTRYPOINT, *words, "--json"], capture_output=True, text=True, timeout=180
    )
    require(done.returncode == 0, f"{words} gave status {done.returncode}:\n{done.stderr}")
    require("matplotlib" not in done.stderr.lower(), f"Matplotlib complains:\n{done.stderr}")
    return json.loads(done.stdout)


def check_example() -> None:
    summary = run("-n", "2", "--set", "multiscale.constraints=exact", *QUICK)
    require(summary["ranks"] == 2, f"it ran on {summary['ranks']} ranks")
    figures = [(name, "error", error) for name, error in ERRORS.items()]
    for method, key, expected in (*figures, ("fine", "l2_norm", FINE_NORM)):
        got = summary["methods"][method][key]
        print(f"example 1 on 2 ranks: {method} {key} {got:.7f}", flush=True)
        require(math.isclose(got, expected, abs_tol=1e-6), f"it should be {expected}")


def check_stop() -> None:
    """SIGTERM goes to the first process alone, as with `docker stop`."""
    words = ["-n", "2", "mine.toml", "-o", "stopped", *QUICK, "--set", "output.snapshots=0"]
    endless = ["--set", "time.end=1e4", "--set", "output.checkpoint_every=100"]
    with subprocess.Popen([ENTRYPOINT, *words, *endless]) as first:
        try:
            deadline = time.monotonic() + 120
            while not any(Path("stopped").rglob("checkpoint.h5")):
                require(first.poll() is None and time.monotonic() < deadline, "it never stepped")
                time.sleep(0.1)
            first.send_signal(signal.SIGTERM)
            status = first.wait(10)
        finally:
            first.kill()
    require(status == 75, f"SIGTERM gave status {status}, not 75")
    print("SIGTERM gives a checkpoint, and mpirun passes on status 75")


def check_stack() -> None:
    """DOLFINx is conda-forge's, and the compiler still works after the image was trimmed."""
    require(any(Path(sys.prefix).glob("conda-meta/fenics-dolfinx-*")), "no official DOLFINx")
    require(not any(metadata.distributions(name="dolfinx-solver-real")), "it holds the wheel")
    with tempfile.TemporaryDirectory() as empty:
        words = [
            ENTRYPOINT,
            "-o",
            f"{empty}/out",
            *QUICK,
            "--set",
            "solve.methods=['fine']",
            "--quiet",
        ]
        subprocess.run(words, check=True, env=os.environ | {"XDG_CACHE_HOME": empty}, timeout=180)
        require(any(Path(empty).glob("dememo/*.so")), "it compiled nothing")
    print("DOLFINx is conda-forge's, and forms compile into an empty cache", flush=True)


def main(part: str) -> None:
    require(os.getuid() != 0, "it runs as root")
    check_stack()
    os.environ["CC"] = "false"  # so a form that the image lacks is a failure
    check_example()
    if part == "own":
        subprocess.run([ENTRYPOINT], check=True, stdout=subprocess.DEVNULL, timeout=180)
        require(Path("results/example1/report.html").exists(), "no arguments gave no report")
        print("with no arguments it runs example 1")
        return
    require(not os.access(Path.home(), os.W_OK), "the home folder is writable")
    Path("mine.toml").write_text(OWN_CASE)
    Path("kappa.txt").write_text(("0.01 1 " * 12 + "\n") * 12)
    require(run("-n", "2", "mine.toml")["cells"] == 288, "it ran another case")
    print("the mounted case runs", flush=True)
    check_stop()


if __name__ == "__main__":
    main(sys.argv[1])
