"""Order 2 in space, with every coefficient of a site varying."""

import numpy as np
import pytest
import sympy

from tests.mesh_kinds import mesh_of
from tests.running import run_case
from tests.tiers import slow

SIZE, END = [1.2, 0.8, 0.9], 0.5


def dispersion(alphas, a):
    """Burnett and Frind's tensor, entry by entry."""
    size, speed = len(a), sympy.sqrt(sum(part**2 for part in a))

    def across(i, j):
        return alphas[2 if 2 in (i, j) else 1]

    def entry(i, j):
        if i != j:
            return (alphas[0] - across(i, j)) * a[i] * a[j] / speed
        others = sum(across(i, k) * a[k] ** 2 for k in range(size) if k != i)
        return (alphas[0] * a[i] ** 2 + others) / speed

    return sympy.Matrix(size, size, entry)


def manufactured(size, with_memory):
    """w is chosen, and gives u. With memory, u gives v, since the term has no drift."""
    t, *axes = sympy.symbols("t x y z")[: size + 1]
    x, y, z = (*axes, 0.3, 0.4)[:3]
    b = 2 + x - y / 2 if size < 3 else 1
    phi, held = 0.25 + 0.1 * sympy.sin(x + 2 * y), 0.1 + x * y / 10
    slowed, k, zeta = 1.7 if with_memory else 1.5 + x * y, 0.2 + x / 3, 0.3 + y / 2
    flux = [0.3 + y / 5, 0.1 - x / 4, 0.05 + x * z / 5][:size]
    alphas, kappa, decay = [0.3 + x / 5, 0.1 + y / 10, 0.04 + z / 20][:size], 0.2 + x * y / 4, 1.5
    w = t**2 * (2 + sympy.cos(2 * x + y - z))
    u = w + held * slowed * (w.diff(t) + k * w) / zeta
    rate = decay / slowed
    kept = sympy.Symbol("kept")  # exp(−rate t)
    first, second = (
        t / rate - (1 - kept) / rate**2,
        t**2 / rate - 2 * t / rate**2 + 2 * (1 - kept) / rate**3,
    )
    v = (
        (u.diff(t).subs(t, 0) * first + u.diff(t, 2) / 2 * second) / slowed
        if with_memory
        else 0 * t
    )
    gradient, of_v = (sympy.Matrix([own.diff(axis) for axis in axes]) for own in (u, v))
    tensor = dispersion(alphas, [part / phi for part in flux]) + 0.02 * sympy.eye(size)
    spread = b * phi * (tensor * gradient + kappa * of_v)
    source = phi * slowed * (u.diff(t) + k * u) + sympy.Matrix(flux).dot(gradient) + zeta * (u - w)
    source -= sum(part.diff(axis) for part, axis in zip(spread, axes, strict=True)) / b

    def in_products(field):
        terms = (
            f"t^{n} * ({field.diff(t, n).subs({t: 0, kept: 0}) / max(n, 1)})" for n in range(3)
        )
        return f"{' + '.join(terms)} + exp(-{decay / 1.7} * t) * ({field.diff(kept)})"

    transport = {"porosity": phi, "retardation": slowed, "reaction": k}
    transport["source"] = in_products(source)
    case = {
        "transport": {key: str(own) for key, own in transport.items()}
        | {"darcy_flux": [*map(str, flux)], "dispersivity": [*map(str, alphas)], "diffusion": 0.02},
        "immobile": [{"porosity": str(held), "exchange": str(zeta)}],
        "memory": [{"kappa": str(kappa), "decay": decay}] * with_memory,
        "boundary": {"all": {"value": in_products(u)}},
        "time": {"end": END},
        "solve": {"tolerance": 1e-6},
        "output": {"snapshots": 1, "times": 1},
    }
    exact = {"u": u, "w": w} | ({"v1": v} if with_memory else {})
    at_end = {t: END, kept: np.exp(-decay / 1.7 * END)}
    fields = {name: sympy.lambdify(axes, own.subs(at_end)) for name, own in exact.items()}
    return case, {"thickness": str(b)} if size < 3 else {}, fields


@pytest.mark.parametrize(
    ("kind", "size", "with_memory", "ranks"),
    [
        slow("graded", 1, True, 3),
        slow("graded", 2, True, 1),
        slow("triangles", 2, False, 1),
        slow("graded", 3, False, 1),
    ],
)
def test_order_two(tmp_path, kind, size, with_memory, ranks):
    (case, thickness, fields), errors = manufactured(size, with_memory), []
    for cells in (6, 12) if size == 3 else (16, 32):
        counts = [cells * 3 // 2, cells, cells][:size]
        shares = [np.linspace(0, 1, count + 1) for count in counts]
        edges = [own * (s + s**2 / 2) / 1.5 for own, s in zip(SIZE, shares, strict=False)]
        mesh = {"widths": [np.diff(own).tolist() for own in edges]}
        if kind != "graded":
            mesh = mesh_of(kind, tmp_path, SIZE[:size], counts, warp=0.03)
        last = run_case(tmp_path, case | {"mesh": mesh | thickness}, ranks=ranks)
        last = last.snapshot("fine")
        points = last["points"][:, :size]
        # On the boundary, a node's immobile water has the rate of the cells on one side of it.
        inside = np.all((points > 1e-9) & (points < np.subtract(SIZE[:size], 1e-9)), axis=1)
        pairs = [(last[name][inside], own(*points[inside].T)) for name, own in fields.items()]
        errors.append(
            [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]
        )
    assert np.log2(np.divide(*errors)).min() > 1.8 and max(errors[1]) < 0.01
