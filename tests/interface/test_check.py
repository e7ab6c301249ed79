"""`--check` refuses a formula that fails for a short while only, as the run does."""

import pytest

from tests.gmsh_files import write_box
from tests.running import changed, run_case
from tests.tiers import slow

CASE = {
    "mesh": {"size": [1.3, 0.8], "cells": [8, 6]},
    "transport": {"diffusion": 0.1},
    "time": {"end": 1, "step": 0.01},
    "solve": {"methods": ["fine"]},
}
SOLID = {"mesh": {"size": [1, 2, 3], "cells": [3, 4, 5]}}
FAILING = {
    "in t alone": {"transport.source": "x*sqrt(t - 1e-6)"},
    "in the first step": {"transport.source": "sqrt(x + t - 0.004)"},
    "in the first instants": {"transport.source": "log(1.3 - x + t - 1e-7)"},
    "inside": {"transport.source": "sqrt((x - 0.65)^2 + (y - 0.4)^2 + t - 1e-4)"},
    "later": {"transport.source": "sqrt((t - 0.31)^2 + x - 1e-4)"},
    "after a jump": {"transport.source": "where(t > 0.3, sqrt(x + t - 0.3001), 0)"},
    "a value": {"boundary.top": {"value": "sqrt((t - 0.02)^2 + x - 1e-5)"}},
    "a flux": {"boundary.left": {"total_flux": "sqrt(y + t - 0.003)"}},
    "a scenario": {"scenario": [{"name": "a", "source": "(y + t - 0.003)^1.5"}]},
    "3D": SOLID | {"transport.source": "sqrt(x + 2 - y + z + (t - 0.7)^2 - 1e-4)"},
}


def assert_refused(folder, case, ranks):
    checked, run = (run_case(folder, case, *flag, ranks=ranks) for flag in (["--check"], []))
    assert (checked.status, checked.stderr) == (run.status, run.stderr)
    assert run.status == 2 and "at t = " in run.stderr and not run.folder.exists()


@pytest.mark.parametrize("ranks", [1, slow(3)])
@pytest.mark.parametrize("changes", FAILING.values(), ids=FAILING)
def test_a_formula_that_fails_for_a_short_while_is_refused(tmp_path, changes, ranks):
    assert_refused(tmp_path, changed(CASE, changes), ranks)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_so_is_such_a_formula_in_a_region(tmp_path, ranks):
    write_box(tmp_path / "box.msh", (1.3, 0.8), (8, 6), simplices=True)
    regions = {"sand": 0, "clay": "sqrt(t - 1e-4*x)"}
    changes = {"mesh": {"file": "box.msh"}, "transport.source": {"regions": regions}}
    assert_refused(tmp_path, changed(CASE, changes), ranks)


@pytest.mark.parametrize(
    "changes",
    [
        {"transport.source": "exp(-x^2/t)/sqrt(t)"},
        {"transport.source": "sin(x*(t - 0.5))/(t - 0.5)"},
        {"transport.source": "where(t > 0.3, sqrt(x + t - 0.3), 0)"},
        {"transport.source": "sqrt(1 - t + x)"},
        {"boundary.right": {"value": "sqrt(x + t - 1)"}},  # it fails only away from its side
        {"transport.source": "sqrt(x + y + t - 0.3)", "mesh.active": "x + y > 0.6"},
    ],
)
def test_a_formula_that_has_a_value_where_it_is_needed_runs(tmp_path, changes):
    case = changed(CASE, changes | {"time.step": 0.1})
    assert [run_case(tmp_path, case, *flag).status for flag in (["--check"], [])] == [0, 0]
