"""What transport.stabilisation switches, and what it is refused with."""

import numpy as np
import pytest

from tests.running import changed, run_case
from tests.stepping.bounded_cases import FRONT
from tests.tiers import slow

COVARIANCE = {"kind": "covariance", "mean": [1, 0], "variance": 1, "length": 1}


def with_stabilisation(name, end):
    changes = {"time.order": 2, "time.end": end, "solve.methods": ["fine"]}
    return changed(FRONT, changes | {"transport.stabilisation": name})


@pytest.mark.parametrize("ranks", [1, slow(2)])
def test_none_switches_the_damping_of_fronts_off(tmp_path, ranks):
    """Undamped, the midpoint rule keeps ‖u‖ in a flow that carries nothing across the sides."""
    block = {"transport.initial": "(x > 0.41) * (x < 0.51)", "transport.diffusion": 0}
    kept = {}
    for name in ("none", "auto"):
        case = changed(with_stabilisation(name, 0.06), block | {"boundary": {}})
        norms = run_case(tmp_path / name, case, ranks=ranks).history("fine")["l2_norm"]
        kept[name] = norms[-1] / norms[0]
    assert np.isclose(kept["none"], 1, rtol=0, atol=1e-6) and kept["auto"] < 0.995


@pytest.mark.parametrize(
    ("before", "after"), [("auto", "bounded"), ("bounded", "none"), ("none", "auto")]
)
def test_a_changed_stabilisation_cannot_resume(tmp_path, before, after):
    run_case(tmp_path, with_stabilisation(before, 0.02)).succeeded()
    refused = run_case(tmp_path, with_stabilisation(after, 0.04), "--resume")
    assert refused.status == 2 and "transport.stabilisation" in refused.stderr


@pytest.mark.parametrize("arguments", [(), ("--check",)])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"memory": [{"kappa": 0.1, "decay": 1}]}, "[[memory]]"),
        ({"upscale": COVARIANCE, "transport.velocity": None}, "[upscale]"),
        ({"solve.methods": ["fine", "cem"]}, 'solve.methods = ["fine"]'),
        ({"transport.stabilisation": "bound"}, "bounded"),
    ],
)
def test_bounded_is_refused_where_it_cannot_hold(tmp_path, changes, words, arguments):
    refused = run_case(tmp_path, changed(FRONT, changes), *arguments)
    assert refused.status == 2 and len(refused.stderr.splitlines()) == 1
    assert "transport.stabilisation" in refused.stderr and words in refused.stderr
