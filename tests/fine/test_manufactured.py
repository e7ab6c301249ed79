"""Orders of convergence, with two terms, a full tensor, drifts and values on every side.

With L_i w = w_t + β_i w + ã_i·∇w, the fields v₁ = L₂w, v₂ = L₁w and u = L₁L₂w solve the equations
for v. w is flat where the drifts enter, so v needs no source or boundary data of its own.
"""

import functools

import numpy as np
import pytest
import sympy
from scipy.linalg import expm

from tests.gmsh_files import write_box
from tests.running import METHODS, changed, run_case
from tests.tiers import slow

SIZE, END = (1.2, 0.8, 0.9), 0.5
FULL = np.array([[0.9, 0.3, -0.1], [0.3, 0.6, 0.2], [-0.1, 0.2, 0.7]])


@functools.cache
def manufactured(dimension, diffusion, curved):
    t, *axes = sympy.symbols("t x y z")[: dimension + 1]
    x, y = axes[:2]

    def along(flow, field):
        return sum(speed * field.diff(axis) for speed, axis in zip(flow, axes, strict=True))

    def flux(tensor, field):
        return sum(along(row, field).diff(axis) for row, axis in zip(tensor, axes, strict=True))

    velocity = [0.4 + 0.2 * y, -0.3 * x, 0.1][:dimension]
    terms = [
        (FULL[:dimension, :dimension] * (1 + x / 2), 1.5, [0.2, 0.1, 0.15][:dimension]),
        (np.diag([0.4, 0.0, 0.2][:dimension]), 0.0, [0.3, 0.25, 0.1][:dimension]),
    ]

    def carried(term, field):
        return field.diff(t) + term[1] * field + along(term[2], field)

    bumps = [sympy.sin(sympy.pi * axis / size) ** 4 for axis, size in zip(axes, SIZE, strict=False)]
    if curved:  # also where the drifts leave
        bumps = [sympy.sin(1.3 * axis) ** 3 for axis in axes]
    w = t**2 * sympy.exp(-t) * (0.2 + sympy.prod(bumps))
    v = [carried(terms[1], w), carried(terms[0], w)]
    u = carried(terms[0], v[0])
    source = u.diff(t) + along(velocity, u) + 0.7 * u - flux(diffusion * np.eye(dimension), u)
    source -= sum(flux(term[0], own) for term, own in zip(terms, v, strict=True))

    def in_products(field):
        """A polynomial of degree 2 in t, times exp(−t). Each shape is then sampled only once."""
        shapes = ((field * sympy.exp(t)).diff(t, n).subs(t, 0) / max(n, 1) for n in range(3))
        return " + ".join(f"t^{n} * exp(-t) * ({shape})" for n, shape in enumerate(shapes))

    case = {
        "transport": {
            "velocity": [str(part) for part in velocity],
            "initial": str(u),
            "source": str(source) if diffusion else in_products(source),
            "reaction": 0.7,
            "diffusion": diffusion,
        },
        "memory": [
            {"kappa": kappa.astype(str).tolist(), "decay": decay, "drift": drift}
            for kappa, decay, drift in terms
        ],
        "boundary": {"all": {"value": str(u)}},
        "solve": {"methods": ["fine"]},
        "output": {"snapshots": 1},
    }
    return case, sympy.lambdify(axes, u.subs(t, END))


def solve(folder, kind, dimension, cells, steps, order, ranks=1, diffusion=0, curved=False, **more):
    case, exact = manufactured(dimension, diffusion, curved)
    size, shape = SIZE[:dimension], [cells * 3 // 2, cells, cells][:dimension]
    mesh = {"size": size, "cells": shape}
    if kind != "box":
        mesh = {"file": write_box(folder / "m.msh", size, shape, kind == "simplex", warp=0.03)}
    time = {"end": END, "step": END / steps, "order": order}
    return run_case(folder, case | {"mesh": mesh, "time": time} | more, ranks=ranks), exact


def error(*arguments, **more):
    result, exact = solve(*arguments, **more)
    last = result.snapshot("fine")
    true = exact(*last["points"].T)
    return np.linalg.norm(last["u"] - true) / np.linalg.norm(true)


@pytest.mark.parametrize(
    ("kind", "dimension", "cells", "ranks"),
    [
        slow("box", 2, 16, 1),
        slow("box", 3, 8, 1),
        slow("simplex", 2, 16, 3),
        slow("tensor", 2, 16, 1),
    ],
)
def test_order_two_in_space_and_time(tmp_path, kind, dimension, cells, ranks):
    coarse = error(tmp_path, kind, dimension, cells, cells, 2)
    fine = error(tmp_path, kind, dimension, 2 * cells, 2 * cells, 2, ranks)
    assert np.log2(coarse / fine) > 1.85
    assert fine < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "dimension", "cells"), [("box", 2, 16), ("simplex", 2, 16)])
def test_order_one_in_time(tmp_path, kind, dimension, cells):
    """Against short steps of order 2 on the same mesh, which leaves out the error in space."""
    limit, *finals = (
        solve(tmp_path, kind, dimension, cells, steps, order)[0].snapshot("fine")["u"]
        for steps, order in ((128, 2), (64, 1), (128, 1))
    )
    coarse, fine = (np.linalg.norm(u - limit) / np.linalg.norm(limit) for u in finals)
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.15)
    assert fine < 0.02


@pytest.mark.slow
@pytest.mark.parametrize(("diffusion", "order"), [(1, 2), (0, 1)])
def test_v_that_curves_where_it_leaves_needs_diffusion_for_order_two(tmp_path, diffusion, order):
    """A limit of leaving v free there, which docs/method.md states."""
    # On a coarser mesh the source is scaled to its mass, which lowers that mesh's error.
    coarse, fine = (error(tmp_path, "box", 2, n, n, 2, 1, diffusion, True) for n in (32, 64))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.15)
    assert fine < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
def test_every_method_has_the_order_in_time(tmp_path, order):
    more = {"solve": {"methods": METHODS}, "multiscale": {"blocks": [4, 3], "split": "fixed"}}
    finals = []
    for steps in (40, 80, 160):
        result, _ = solve(tmp_path, "box", 2, 16, steps, order, curved=True, **more)
        finals.append({method: result.snapshot(method)["u"] for method in METHODS})
    for method in METHODS:
        first, second = np.linalg.norm(np.diff([final[method] for final in finals], axis=0), axis=1)
        assert np.log2(first / second) == pytest.approx(order, abs=0.15), method
        assert result.methods[method]["error"] < 0.03
        assert result.methods[method]["budget"]["relative_residual"] < 1e-10


@pytest.mark.parametrize(("order", "steps", "tolerance"), [slow(1, 4000, 2e-3), (2, 400, 2e-4)])
def test_one_fourier_mode_follows_its_matrix_exponential(tmp_path, order, steps, tolerance):
    waves = np.array([2 * np.pi / 1.2, np.pi / 0.8])
    kappas, decays = np.array([[0.3, 0.7], [0.2, 0.0], [5.0, 8.0]]), np.array([1.5, 0.0, 60.0])
    small = np.diag([-0.4 - 0.02 * waves @ waves, *-decays])
    small[0, 1:], small[1:, 0] = -kappas @ waves**2, 1
    case = {
        "mesh": {"size": [1.2, 0.8], "cells": [30, 20]},
        "transport": {
            "initial": "cos(2*pi*x/1.2)*cos(pi*y/0.8)",
            "reaction": 0.4,
            "diffusion": 0.02,
        },
        "memory": [{"kappa": k, "decay": d} for k, d in zip(kappas.tolist(), decays, strict=True)],
        "time": {"end": 0.6, "step": 0.6 / steps, "order": order},
        "solve": {"methods": ["fine"]},
        "output": {"probes": {"corner": [0, 0]}, "every": steps // 10},
    }
    coarse, fine = (
        run_case(tmp_path, changed(case, {"mesh.cells": cells})).history("fine")
        for cells in ([30, 20], [60, 40])
    )
    exact = [expm(time * small)[0, 0] for time in fine["time"]]
    assert (4 * fine["corner"] - coarse["corner"]) / 3 == pytest.approx(exact, abs=tolerance)
