"""conda-forge's stack and the extra `wheel` give the same numbers, and open each other's files.

DEMEMO_OTHER_ENV names the environment of the stack that these tests do not run on.
"""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests.ranks import ENVIRONMENT, HANG_SECONDS, ROOT
from tests.running import EXAMPLES, Result, run_program

pytestmark = pytest.mark.slow

QUICK = ("--set", "output.report=false", "--set", "output.estimates=false")
STEPS = ("--set", "time.step=2", "--set", "time.order=2")
# METIS cuts the aquifer's mesh into blocks, and a Darcy flow is solved on it.
AQUIFER = (EXAMPLES / "aquifer.toml", *QUICK, "--set", "output.compare=[]", *STEPS)
END = {"half": ("--set", "time.end=30"), "whole": ("--set", "time.end=60")}


def run_here(*arguments, output):
    return run_program(*arguments, output=output).succeeded()


def run_there(*arguments, output):
    """Run the program on two ranks of the other stack."""
    if not (folder := os.environ.get("DEMEMO_OTHER_ENV")):
        pytest.skip("DEMEMO_OTHER_ENV is not set")
    programs, own = Path(folder, "bin").resolve(), os.environ.get("CONDA_PREFIX")
    path = [part for part in os.get_exec_path() if not own or not part.startswith(own)]
    start = [programs / "mpirun", "-n", "2", programs / "python", "-m", "app.run"]
    done = subprocess.run(
        [*start, *arguments, "-o", output],
        cwd=ROOT,
        env=ENVIRONMENT | {"PATH": os.pathsep.join([str(programs), *path])},
        capture_output=True,
        text=True,
        timeout=HANG_SECONDS,
    )
    return Result(done.returncode, done.stdout, done.stderr, output).succeeded()


def test_example_1_has_its_reference_errors_there(tmp_path):
    found = run_there(*QUICK, "--set", "multiscale.constraints=exact", output=tmp_path)
    errors = [
        found.methods[name]["error"] for name in ("cem", "cem-enriched", "partially-explicit")
    ]
    assert found.summary["ranks"] == 2
    assert errors == pytest.approx([0.091912, 0.058787, 0.058931], abs=1e-6)


@pytest.mark.parametrize(("first", "second"), [(run_here, run_there), (run_there, run_here)])
def test_a_run_resumes_on_the_other_stack_with_its_basis(tmp_path, first, second):
    """Against the same extension on the first stack, since a run's first end shapes its basis."""
    first(*AQUIFER, *END["half"], output=tmp_path / "out")
    shutil.copytree(tmp_path / "out", tmp_path / "whole")
    whole = first(*AQUIFER, *END["whole"], "--resume", output=tmp_path / "whole")
    resumed = second(*AQUIFER, *END["whole"], "--resume", output=tmp_path / "out")
    assert resumed.summary["resumed_from"] == 30 and resumed.summary["offline"]["reused"]
    for method in whole.methods:
        for title, values in whole.history(method).items():
            bound = 1e-8 * np.nanmax(np.abs(values), initial=0)
            np.testing.assert_allclose(
                resumed.history(method)[title], values, 0, bound, err_msg=title
            )
