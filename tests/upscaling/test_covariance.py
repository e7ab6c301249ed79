import math

import numpy as np
import pytest

import dememo
from tests.gmsh_files import write_box
from tests.running import changed, run_case
from tests.tiers import slow

STRIP = {
    "mesh": {"size": [2.0, 0.1], "cells": [160, 2]},
    "transport": {"initial": "exp(-((x - 0.4)/0.1)^2)", "reaction": 0.8},
    "time": {"end": 0.8, "step": 4e-3},
    "solve": {"methods": ["fine"]},
    "output": {"snapshots": 1, "every": 1000},
}


def test_the_term_of_an_exponential_covariance():
    found = dememo.upscale_covariance([0.3, -0.4], [0.02, 0.005], 2.5, reaction=0.1)
    assert found.decay == pytest.approx(0.1 + 0.5 / 2.5)
    assert found.kappa == pytest.approx(np.diag([0.02, 0.005]))
    assert found.fluctuation == pytest.approx(math.sqrt(0.02) / 0.5)


@pytest.mark.parametrize(
    ("keys", "ranks"),
    [
        ({"mean": [0.7, 0], "variance": [[0.04, 0], [0, 0]], "length": math.inf}, 1),
        ({"velocity": ["where(y < 0.05, 0.5, 0.9)", 0]}, 1),
        slow({"velocity": ["where(y < 0.05, 0.5, 0.9)", 0]}, 3),
    ],
)
def test_two_equal_layers_are_a_covariance_of_infinite_length(tmp_path, keys, ranks):
    layers = run_case(
        tmp_path / "layers", STRIP | {"upscale": {"kind": "layers", "velocity": [0.5, 0.9]}}
    )
    random = run_case(tmp_path, STRIP | {"upscale": {"kind": "covariance"} | keys}, ranks=ranks)
    assert random.summary["memory"][0]["decay"] == 0.8
    assert random.snapshot("fine")["u"] == pytest.approx(layers.snapshot("fine")["u"], abs=1e-10)


def test_large_fluctuations_are_warned_of(tmp_path):
    keys = {"kind": "covariance", "mean": [0.5, 0], "length": 0.3}
    small, large = (
        run_case(tmp_path, STRIP | {"upscale": keys | {"variance": v}}) for v in (0.01, 0.2)
    )
    assert "fluctuations" in large.stderr and "fluctuations" not in small.succeeded().stderr


def gaussian_field(seed, shape, length):
    """Of variance 1 and covariance exp(−|lag|/length), in cells."""
    wraps = np.meshgrid(*(np.minimum(np.arange(n), n - np.arange(n)) for n in shape), indexing="ij")
    spectrum = np.fft.fft2(np.exp(-np.hypot(*wraps) / length)).real.clip(0)
    noise = np.random.default_rng(seed).standard_normal(shape)
    return np.fft.ifft2(np.sqrt(spectrum) * np.fft.fft2(noise)).real


@pytest.mark.parametrize("direction", [(1, 0), (0, -1), (0.6, 0.8)])
def test_a_length_is_measured_along_the_flow(direction):
    """Cells of 0.5 × 0.25 stretch a field of 6 cells' length to 3 along x and 1.5 along y."""
    speed = 2 + 0.3 * gaussian_field(2, (500, 700), 6)
    found = dememo.measure_covariance(speed[..., None] * direction, (0.5, 0.25))
    assert found.mean == pytest.approx(2 * np.array(direction), abs=0.03)
    assert found.variance == pytest.approx(0.09 * np.outer(direction, direction), abs=0.005)
    assert found.length == pytest.approx(1 / np.hypot(*np.divide(direction, (3, 1.5))), rel=0.1)


def test_a_gmsh_mesh_gives_the_statistics_of_its_box(tmp_path):
    flow = {"kind": "covariance", "velocity": ["1 + 0.2*sin(9*x)*cos(7*y)", "0.1*sin(11*y)"]}
    case = changed(
        STRIP, {"upscale": flow, "time.end": 4e-3, "mesh": {"size": [2, 1], "cells": [60, 30]}}
    )
    mesh = {"file": write_box(tmp_path / "m.msh", (2, 1), (60, 30), True, warp=0.02)}
    box, cut = (run_case(tmp_path, own).summary["upscale"] for own in (case, case | {"mesh": mesh}))
    assert cut["length"] == pytest.approx(box["length"], rel=0.05)
    assert np.ravel(cut["variance"]) == pytest.approx(np.ravel(box["variance"]), abs=2e-4)


def tracked_variances(velocity, spacing, starts, times):
    """Particles by the midpoint rule, in a velocity that is constant in each cell."""

    def at(points):
        cells = (points / spacing).astype(int).clip(0, np.subtract(velocity.shape[1::-1], 1))
        return velocity[cells[:, 1], cells[:, 0]]

    points, found = starts.copy(), []
    for step in np.diff(times, prepend=0) / 20:
        for _ in range(20):
            points += step * at(points + step / 2 * at(points))
        found.append(np.var(points[:, 0] - starts[:, 0]))
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_plume_spreads_as_particles_do_in_a_log_normal_field(tmp_path, seed):
    """Lengths are in correlation lengths of the log-conductivity, whose variance is 0.25."""
    size, spacing = (80.0, 50.0), 0.25
    conductivity = np.exp(0.5 * gaussian_field(seed, (200, 320), 1 / spacing))
    darcy = {"conductivity": conductivity, "porosity": 0.3, "head": {"left": 24, "right": 0}}
    base = {"mesh": {"size": size}, "darcy": darcy, "solve": {"methods": ["fine"]}}
    once = {"time": {"end": 1e-3, "step": 1e-3}, "output": {"snapshots": 1}}
    resolved = run_case(tmp_path / "flow", base | once | {"transport": {"diffusion": 1}})
    velocity = resolved.snapshot("fine")["velocity"][:, :2].reshape(200, 320, 2)
    times = np.arange(1, 11) / resolved.summary["velocity"][0]
    starts = np.random.default_rng(seed).uniform(0, (60, 50), (20000, 2))

    upscaled = {
        "upscale": {"kind": "covariance", "velocity": "darcy"},
        "transport": {"initial": "exp(-(x - 25)^2/8)"},
        "time": {"end": times[-1], "step": times[-1] / 50, "order": 2},
        "output": {"snapshots": 10, "every": 50},
    }
    result, spreads = run_case(tmp_path, base | upscaled), []
    for snapshot in result.snapshots("fine"):
        x, u = snapshot["points"][:, 0], snapshot["u"]
        spreads.append(np.average((x - np.average(x, weights=u)) ** 2, weights=u))
    assert not result.summary["warnings"]
    ratios = np.subtract(spreads[1:], spreads[0]) / tracked_variances(
        velocity, spacing, starts, times
    )
    assert ratios == pytest.approx(1, abs=0.15)
