"""A coarse space with fine corrections."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse.linalg import splu

from tests.oracle.schemes import march
from tests.oracle.spaces import multiscale_spaces
from tests.running import changed, run_case, run_limited
from tests.samples import BLOCKS, BOX, PROBES, case_of, lopsided_case, lopsided_model
from tests.tiers import slow

STEP, STEPS = 1e-3, 20
SIDES = {"left": {"value": "1 + y"}, "top": {"value": "20*t"}, "right": "open"}


def midpoint_states(model, count):
    """u₀, and u after each of so many midpoint steps without the drift. The first is damped."""
    (term,), half = model.terms, STEP * STEPS / count / 2
    mass, stiffness = BOX.mass(), BOX.stiffness(term.kappa)
    gain, u = half / (1 + half * term.decay), BOX.with_its_mass(model.initial)
    solve = splu((mass + half * (BOX.convection(model.velocity) + gain * stiffness)).tocsc()).solve

    def euler(state):
        u, v = state
        new = solve(mass @ u - gain * (stiffness @ v))
        return np.array([new, gain * (v / half + new)])

    third = euler(euler(euler([u, 0 * u])))
    state = 2 * third - euler(third)
    states = [u, state[0]]
    for _ in range(count - 1):
        state = 2 * euler(state) - state
        states.append(state[0])
    return np.transpose(states)


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_space_gains_the_states_of_a_few_midpoint_steps(tmp_path, ranks):
    model = replace(lopsided_model(), source=lambda x, y, t: 0 * x)
    case = case_of(model, STEP, STEPS, constraints="exact", corrections=3)
    result = run_case(tmp_path, case, ranks=ranks)
    first, second = multiscale_spaces(BOX, model.terms[0].kappa, BLOCKS, 2)
    states, both, mass = midpoint_states(model, 3), np.hstack([first, second]), BOX.mass()
    lacking = states - both @ np.linalg.solve(both.T @ mass @ both, both.T @ mass @ states)
    bases = {
        "cem": (np.hstack([first, states]), 0),
        "cem-enriched": (np.hstack([both, states]), 0),
        "partially-explicit": (np.hstack([first, lacking, second]), second.shape[1]),
    }
    for method, (basis, explicit) in bases.items():
        expected = BOX.value_at(march(model, STEP, STEPS, basis, explicit).u, PROBES["inside"])
        assert result.history(method)["inside"] == pytest.approx(expected, rel=1e-6)
        assert result.methods[method]["unknowns"] == basis.shape[1]


def with_sides(count):
    changes = {"boundary": SIDES, "time.order": 2, "scenario": [{"name": "wide", "source": "x"}]}
    return changed(lopsided_case(layers=1, split="auto", corrections=count), changes)


@pytest.mark.parametrize(
    ("changes", "gain"),
    [slow({}, 3), ({"transport.initial": "1 + y", "boundary.top": {"value": "1 + y + 20*t"}}, 100)],
    ids=["jump", "smooth"],
)
def test_they_bring_a_space_with_given_values_near_to_fine(tmp_path, changes, gain):
    cases = (changed(with_sides(count), changes) for count in (0, 20))
    plain, corrected = (run_case(tmp_path / str(n), case) for n, case in enumerate(cases))
    assert corrected.summary["offline"]["corrections"] == 20
    for method in ("cem", "cem-enriched", "partially-explicit"):
        own = corrected.methods[method]
        assert own["error"] < plain.methods[method]["error"] / gain
        assert own["budget"]["relative_residual"] < 1e-9


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_sparse_system_gives_the_same(tmp_path, ranks):
    dense = run_case(tmp_path / "dense", with_sides(3))
    limit = "app.multiscale.space", "_REPLICATE_UP_TO", 0
    sparse = run_limited(tmp_path / "sparse", with_sides(3), ranks, *limit)
    for method, own in dense.methods.items():
        assert sparse.methods[method]["probes"] == pytest.approx(own["probes"], rel=1e-7)
        assert sparse.methods[method]["budget"]["sides"] == pytest.approx(own["budget"]["sides"])


@pytest.mark.slow
def test_a_run_goes_on_with_the_corrections_of_its_first_end(tmp_path):
    case, later = with_sides(4), {"time.end": 0.03}
    histories = []
    for folder, ranks in ((tmp_path / "alone", 1), (tmp_path / "moved", 2)):
        run_case(folder, case).succeeded()
        histories.append(run_case(folder, changed(case, later), "--resume", ranks=ranks))
    alone, moved = (own.history("partially-explicit")["inside"] for own in histories)
    assert len(alone) == 31 and moved == pytest.approx(alone, rel=1e-7)
    refused = run_case(tmp_path / "alone", changed(with_sides(2), later), "--resume")
    assert refused.status == 2 and "multiscale.corrections" in refused.stderr


def test_too_many_are_refused(tmp_path):
    result = run_case(tmp_path, with_sides(2000), "--check")
    assert result.status == 2 and "multiscale.corrections: all scenarios" in result.stderr


@pytest.mark.slow
def test_many_that_are_nearly_dependent_are_alike_on_any_ranks(tmp_path):
    twins = [{"name": name, "source": "x"} for name in ("one", "same")]
    changes = {"solve.methods": ["cem"], "scenario": twins, "transport.diffusion": 0.5}
    case = changed(with_sides(40), changes)
    alone, shared = (run_case(tmp_path / str(n), case, ranks=n).methods["cem"] for n in (1, 2))
    assert shared["unknowns"] == alone["unknowns"] < 45 + 3 * 41
    assert shared["probes"] == pytest.approx(alone["probes"], rel=1e-7)
