"""Flow makes no energy, and layers thinner than a cell make no waves."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.linalg import expm

from tests.mesh_kinds import KINDS, along, mesh_of
from tests.running import changed, run_case
from tests.tiers import slow

FINE = {"solve": {"methods": ["fine"]}, "output": {"snapshots": 1}}


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_rough_darcy_flow_makes_no_energy(tmp_path, kind, ranks):
    """Where u is 0 at all nodes that water may enter by, the norm falls without any damping."""
    shape = (2, 9, 14)[-len(along(kind, 0, 0)) :]
    field = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal(shape), 0.6)
    np.save(tmp_path / "k.npy", np.exp(2.5 * field / field.std()))
    conductivity = {"file": tmp_path / "k.npy", "resample": True}
    case = FINE | {
        "mesh": mesh_of(kind, tmp_path, [21.0, 9.0], [14, 9]),
        "darcy": {"conductivity": conductivity, "porosity": 0.3, "head": {"left": 4, "right": 0}},
        "transport": {
            "velocity": "darcy",
            "diffusion": 1e-7,
            "initial": "sin(pi*x/21)*(1 + sin(2*y))",
            "stabilisation": "none",
        },
        "boundary": {"left": {"value": 0}, "right": {"value": 0}},
        "time": {"end": 300, "step": 3, "order": 2},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    # The first step gives back the initial mass that the inlet's nodes held.
    norms = result.history("fine")["l2_norm"][1:]
    assert np.diff(norms).max() < 1e-9 * norms[0] and norms[-1] < norms[0]
    assert result.methods["fine"]["budget"]["relative_residual"] < 1e-8
    # Water enters at a few nodes of a rough outlet too. The default damping holds those.
    usual = changed(case, {"boundary.right": "open", "transport.stabilisation": "auto"})
    norms = run_case(tmp_path, usual, ranks=ranks).history("fine")["l2_norm"]
    assert norms.max() < 1.01 * norms[0] and norms[-1] < 0.8 * norms[0]


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_a_value_at_the_outlet_stays_there(tmp_path, kind, ranks):
    """The steady state is 3 − 2 exp(−70 x), with the flow towards x = 0."""
    case = FINE | {
        "mesh": mesh_of(kind, tmp_path, [30.0, 4.0], [20, 3]),
        "transport": {"velocity": along(kind, -1.4, 0.0), "diffusion": 0.02},
        "boundary": {"right": {"value": 3}, "left": {"value": 1}},
        "time": {"end": 60, "step": 0.5},
    }
    last = run_case(tmp_path, case, ranks=ranks).snapshot("fine")
    assert last["u"].max() < 3.03 and np.abs(last["u"][last["points"][:, 0] > 4] - 3).max() < 0.04


@pytest.mark.parametrize(("kind", "ranks"), KINDS)
def test_clay_beside_a_channel_stays_in_range(tmp_path, kind, ranks):
    case = FINE | {
        "mesh": mesh_of(kind, tmp_path, [2.0, 1.2], [10, 12]),
        "transport": {"diffusion": "where(abs(x - 0.7) < 0.1, 2, 1e-7)"},
        "boundary": {"top": {"value": 5}},
        "time": {"end": 4, "step": 0.05},
    }
    result = run_case(tmp_path, case, ranks=ranks)
    last = result.snapshot("fine")
    assert result.methods["fine"]["min"] > -0.05 and result.methods["fine"]["max"] < 5.05
    assert last["u"][np.abs(last["points"][:, 0] - 0.7) < 0.11].min() > 4.7


@pytest.mark.parametrize("courant", [0.35, 0.7, slow(1.1)])
@pytest.mark.parametrize("method", ["fine", slow("partially-explicit")])
def test_waves_of_middle_length_do_not_grow(tmp_path, courant, method):
    """A front along y, at order 1. It holds a t + D/a per width."""
    step = courant * 1.5 / 2
    case = {
        "mesh": {"size": [2.0, 300.0], "cells": [2, 200]},
        "transport": {"velocity": [0, 2], "diffusion": 0.6},
        "boundary": {"bottom": {"value": 1}, "top": "open"},
        "time": {"end": step * round(100 / step), "step": step},
        "multiscale": {"blocks": [1, 20], "implicit_modes": 12},
        "solve": {"methods": [method]},
    }
    found = run_case(tmp_path, case).methods[method]
    assert found["min"] > -0.1 and found["max"] < 1.1
    assert found["mass"] == pytest.approx(2 * (2 * case["time"]["end"] + 0.3), rel=0.01)


def test_unlike_drifts_match_their_fourier_modes(tmp_path):
    speed, terms, end = -0.6, [(0.2, 0.15, -2.2), (3.0, 0.1, 0.4)], 5.0
    case = FINE | {
        "mesh": {"size": [70.0, 0.1], "cells": [560, 1]},
        "transport": {"velocity": [speed, 0], "initial": "exp(-(x - 38)^2/16)"},
        "memory": [{"kappa": k, "decay": d, "drift": [a, 0]} for k, d, a in terms],
        "boundary": {"left": {"value": 0}, "right": {"value": 0}},
        "time": {"end": end, "step": 0.025},
    }
    x = np.arange(560) / 8
    waves = 2 * np.pi * np.fft.rfftfreq(560, 1 / 8)
    rates = np.zeros((len(waves), 3, 3), complex)
    rates[:, 0, 0] = -1j * waves * speed
    for i, (kappa, decay, drift) in enumerate(terms, 1):
        rates[:, 0, i], rates[:, i, 0] = -kappa * waves**2, 1
        rates[:, i, i] = -decay - 1j * waves * drift
    gains = expm(end * rates)[:, 0, 0]
    exact = np.fft.irfft(gains * np.fft.rfft(np.exp(-((x - 38) ** 2) / 16)))
    for order, error in ((1, 0.03), (2, 1e-3)):
        last = run_case(tmp_path, changed(case, {"time.order": order})).snapshot("fine")
        assert np.abs(last["u"] - np.interp(last["points"][:, 0], x, exact)).max() < error
