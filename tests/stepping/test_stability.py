"""The step limits of the partially explicit scheme."""

import re

import numpy as np
import pytest

from tests.oracle.limits import step_limits
from tests.oracle.schemes import Model, Term, march
from tests.oracle.spaces import multiscale_spaces
from tests.running import changed, run_case
from tests.samples import BLOCKS, BOX, case_of, channels, initial, random_field

METHOD = "partially-explicit"
TERM = Term(random_field(3), 1.7)
STILL = Model(BOX, [TERM], initial=initial)


def still_case(step, steps, **multiscale):
    return changed(case_of(STILL, step, steps, **multiscale), {"solve.methods": [METHOD]})


@pytest.mark.slow
@pytest.mark.parametrize("constraints", ["exact", "relaxed"])
def test_energy_never_grows_under_the_proven_step(tmp_path, constraints):
    spaces = multiscale_spaces(BOX, TERM.kappa, BLOCKS, 4, constraints=constraints)
    step = step_limits(BOX, TERM, *spaces)["proven_step"]
    result = run_case(tmp_path, still_case(step, 2000, layers=4, constraints=constraints))
    energy = result.history(METHOD)["energy"]
    assert len(energy) == 2001
    assert np.diff(energy).max() <= 0
    assert energy[-1] < energy[0]


@pytest.mark.slow
@pytest.mark.parametrize("constraints", ["exact", "relaxed"])
def test_only_the_fully_explicit_step_feels_the_contrast(tmp_path, constraints):
    def limits(contrast):
        case = {
            "mesh": {"size": [1, 1]},
            "memory": [{"kappa": channels(contrast), "decay": 1}],
            "time": {"end": 5e-4, "step": 5e-4},
            "multiscale": {"constraints": constraints, "split": "fixed"},
        }
        return run_case(tmp_path, case).summary["stability"]

    contrasts = [1e4, 1e6, 1e8]
    found = [limits(contrast) for contrast in contrasts]
    stable, explicit = (
        np.array([f[key] for f in found]) for key in ("stable_step", "explicit_step")
    )
    assert stable.max() < 1.05 * stable.min()
    assert explicit * np.sqrt(contrasts) == pytest.approx(explicit[0] * 100, rel=0.05)
    if constraints == "exact":  # from a separate implementation, to the digits it gave
        assert found[0]["gamma"] == pytest.approx(0.944, abs=5e-4)
        assert found[0]["proven_step"] == pytest.approx(4.2e-6, abs=5e-8)
        assert stable[:2] == pytest.approx(0.017, abs=5e-4)
        assert explicit[:2] * [1, 10] == pytest.approx(4.1e-4, abs=5e-6)


@pytest.mark.slow
def test_stable_step_is_where_the_scheme_turns_unstable(tmp_path):
    result = run_case(tmp_path, still_case(1e-3, 1, layers=4, constraints="exact"))
    limit = result.summary["stability"]["stable_step"]
    first, second = multiscale_spaces(BOX, TERM.kappa, BLOCKS, 4)

    def growth(step):
        energy = march(STILL, step, 500, np.hstack([first, second]), second.shape[1]).energy
        return energy[-1] / energy[0]

    assert growth(0.98 * limit) < 1
    assert growth(1.02 * limit) > 1e6


def test_unstable_step_is_refused_with_one_that_works(tmp_path):
    case = still_case(0.2, 50)
    refused = run_case(tmp_path, case)
    assert refused.status == 2
    offered = float(re.search(r"step = (\d[\d.e+-]*\d)", refused.stderr)[1])

    result = run_case(tmp_path, changed(case, {"time.step": offered}))
    assert offered > 0.5 * result.summary["stability"]["stable_step"]
    norm = result.history(METHOD)["l2_norm"]
    assert norm.max() < 1.05 * norm[0]
