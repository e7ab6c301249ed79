"""Small cases for runs to a tolerance, and their exact curves."""

import numpy as np

from tests.mesh_kinds import along, mesh_of, point
from tests.oracle import exponential
from tests.running import changed, write_case

END, ROWS = 1.6, 40
PULSE = "(t >= 0.2)*(t < 0.36)"
BELL = "exp(-((x - 0.5)^2 + (y - 0.3)^2)/0.03)"


def plume(folder, kind="box", tolerance=1e-4, **changes):
    """A pulse in a rough field with flow, reaction and one memory term."""
    case = {
        "mesh": mesh_of(
            kind, folder, [1.7, 0.8], [13, 6] if kind in ("box", "triangles") else [8, 3]
        ),
        "transport": {
            "velocity": along(kind, 0.6, 0.0),
            "diffusion": "0.03*(1.5 + sin(7*x + 3*y))",
            "reaction": 0.3,
            "source": f"{PULSE}*{BELL}",
        },
        "memory": [{"kappa": "0.2*(1.2 + cos(5*x - 4*y))", "decay": 4.0}],
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": END},
        "solve": {"tolerance": tolerance},
        "output": {
            "times": ROWS,
            "probes": {"near": point(kind, 0.7, 0.35), "far": point(kind, 1.4, 0.6)},
        },
    }
    return changed(case, changes)


def exact_curves(folder, case, column=0, parts=10):
    """The columns of history.csv by the dense matrix exponential."""
    system = exponential.system_of(write_case(folder, case, "exact"))
    rows = case["output"]["times"]
    u = exponential.history(system, case["time"]["end"], rows * parts, column)[:, ::parts]
    found = dict(zip(["mass", *case["output"]["probes"]], system.functionals @ u, strict=True))
    return found | {"l2_norm": np.sqrt(system.equation.mass.quadratic(u))}


def curve_error(history, exact):
    """The worst gap in the norm or at a probe, over that curve's peak."""
    gaps = [np.abs(history[key] - own).max() / np.abs(own).max() for key, own in exact.items()]
    return max(gaps[1:])


def assert_reached(result, exact, method="fine"):
    accuracy = result.summary["accuracy"]
    assert accuracy["reached"] and not result.summary["warnings"]
    assert curve_error(result.history(method), exact) <= accuracy["tolerance"]
