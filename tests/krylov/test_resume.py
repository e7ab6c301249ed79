"""A run to a tolerance stops and goes on as one with steps does."""

import pytest

from app.krylov import window
from tests.krylov.cases import END, ROWS, assert_reached, exact_curves, plume
from tests.output.test_resume import sabotaged
from tests.running import changed, run_case, run_limited
from tests.studies.test_tolerance import MOVING
from tests.tiers import slow

ROW = "app.output.history._line"
COARSE = {"mesh.cells": [24, 12], "multiscale.blocks": [4, 2], "solve.tolerance": 0.01}
KINDS = {
    "krylov": {},
    "steps": MOVING | {"solve.tolerance": 3e-3},
    "coarse": COARSE | {"solve.methods": ["cem-enriched", "partially-explicit"]},
}


@pytest.mark.parametrize(
    ("kind", "first", "second"), [("krylov", 1, 2), slow("steps", 3, 1), slow("coarse", 2, 3)]
)
def test_a_finished_run_is_extended(tmp_path, kind, first, second):
    case = plume(tmp_path, **KINDS[kind], **{"output.snapshots": 2})
    half = {"time.end": END / 2, "output.times": ROWS // 2}
    run_case(tmp_path, changed(case, half), ranks=first).succeeded()
    result = run_case(tmp_path, changed(case, half | {"time.end": END}), "--resume", ranks=second)
    assert result.summary["resumed_from"] == END / 2
    for method, own in result.methods.items():
        assert_reached(result, exact_curves(tmp_path, case), method)
        assert own["budget"]["relative_residual"] < 1e-6
        assert [own["time"] for own in result.snapshots(method)] == [0, END / 4, END / 2, END]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "function", "count", "event", "status"),
    [
        ("krylov", "app.krylov.arnoldi.Arnoldi.step", 5, "SIGTERM", 75),
        ("krylov", ROW, 25, "SIGKILL", None),
        ("steps", ROW, 25, "SIGKILL", None),
        ("steps", "app.stepping.planned.PlannedStepper.advance_to", 5, "SIGINT", 75),
        ("coarse", ROW, 50, "SIGKILL", None),
    ],
)
def test_a_stopped_run_resumes_on_other_ranks(tmp_path, kind, function, count, event, status):
    case = plume(tmp_path, **KINDS[kind], **{"output.checkpoint_every": 7})
    stopped = sabotaged(tmp_path, 2, function, count, 0, event, case=case)
    assert stopped.status == status if status else stopped.status not in (0, 1, 2)
    result = run_case(tmp_path, case, "--resume", ranks=3)
    assert status or 0 < result.summary["resumed_from"] < END
    for method in result.methods:
        assert_reached(result, exact_curves(tmp_path, case), method)


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_a_run_with_restarts_goes_on_from_the_last_one(tmp_path, ranks):
    case = plume(tmp_path, tolerance=1e-6, **{"boundary.left": {"value": "0.02*sin(9*t)"}})
    half = {"time.end": END / 2, "output.times": ROWS // 2}
    run_limited(tmp_path, changed(case, half), 1, window.__name__, "_VECTORS", (32, 32)).succeeded()
    result = run_case(tmp_path, changed(case, half | {"time.end": END}), "--resume", ranks=ranks)
    assert_reached(result, exact_curves(tmp_path, case))
    assert result.methods["fine"]["budget"]["relative_residual"] < 1e-9


@pytest.mark.parametrize("changes", [{"solve.tolerance": 0.01}, {"mesh.refine": 2}])
def test_a_change_is_refused_by_its_key(tmp_path, changes):
    run_case(tmp_path, plume(tmp_path)).succeeded()
    result = run_case(tmp_path, plume(tmp_path, **changes), "--resume")
    assert result.status == 2 and f"{min(changes)}: it has changed" in result.stderr


def test_a_long_extension_spaces_its_rows_more_widely(tmp_path):
    run_case(tmp_path, plume(tmp_path, **{"time.end": END / 1000})).succeeded()
    result = run_case(tmp_path, plume(tmp_path), "--resume")
    history, exact = result.history("fine"), exact_curves(tmp_path, plume(tmp_path))
    assert len(history["time"]) == 1 + 11 * ROWS
    assert history["far"][ROWS + 10 :: 10] == pytest.approx(
        exact["far"][1:], abs=1e-4 * max(exact["far"])
    )
