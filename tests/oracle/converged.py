"""A case on a 2D or 3D box, by plain Galerkin elements on a finer mesh and an L-stable scheme.

It reads the case's own tables. Data that vary in time are given as "(shape) * (course)", and jump
only at the ends of its steps. Sides are not open to memory terms.
"""

import functools

import numpy as np
from scipy import sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import splu

STEPS = 400
SIDES = ["left", "right", "bottom", "top", "front", "back"]
GAMMA = 1 - 0.5**0.5
NAMES = {name: getattr(np, name) for name in ("exp", "sin", "cos", "abs", "where", "pi", "tanh")}


def evaluate(formula, points=(), time=0.0):
    known = NAMES | dict(zip("xyz", points, strict=False)) | {"t": time}
    value = eval(formula.replace("^", "**"), known) if isinstance(formula, str) else formula
    return value * np.ones(len(points[0])) if len(points) else float(value)


def product(parts):
    return sparse.csr_array(functools.reduce(sparse.kron, parts))


class Mesh:
    """Values and gradients at the Gauss points. The last axis runs fastest."""

    def __init__(self, size, cells):
        self.axes = [np.linspace(0, length, n + 1) for length, n in zip(size, cells, strict=True)]
        self.size, self.shape = size, [n + 1 for n in cells]
        gauss = (1 + np.array([[-1], [1]]) / 3**0.5) / 2
        values, slopes = [], []
        for length, n in zip(size, cells, strict=True):
            low, high = sparse.eye(n, n + 1), sparse.eye(n, n + 1, 1)
            values.append(sparse.kron(low, 1 - gauss) + sparse.kron(high, gauss))
            slopes.append(sparse.kron(high - low, [[1], [1]]) * n / length)
        self.value = product(values)
        self.slopes = [product([*values[:k], s, *values[k + 1 :]]) for k, s in enumerate(slopes)]
        self.nodes = [own.ravel() for own in np.meshgrid(*self.axes, indexing="ij")]
        self.points = [self.value @ own for own in self.nodes]
        self.weight = np.prod(size) / self.value.shape[0]

    def field(self, given):
        if not isinstance(given, np.ndarray):
            return evaluate(given, self.points)
        places = zip(self.points, given.T.shape, self.size, strict=True)
        return given.T[tuple((x * n / length).astype(int) for x, n, length in places)]

    def form(self, test, weights, trial):
        return test.T @ sparse.diags_array(self.weight * weights) @ trial

    def stiffness(self, tensor):
        parts = tensor if isinstance(tensor, list) else [tensor] * len(self.size)
        return sum(self.form(s, self.field(k), s) for k, s in zip(parts, self.slopes, strict=True))

    def convection(self, flow):
        return sum(self.form(self.value, a, s) for a, s in zip(flow, self.slopes, strict=True))

    def side(self, name):
        """Each node's share of the side's area."""
        axis, upper = divmod(SIDES.index(name), 2)
        parts = [np.convolve(np.diff(own), [0.5, 0.5]) for own in self.axes]
        parts[axis] = 1.0 * (self.axes[axis] == self.axes[axis][-upper])
        return functools.reduce(np.multiply.outer, parts).ravel()


def darcy_flow(mesh, darcy):
    matrix, head = mesh.stiffness(darcy["conductivity"]), np.full(len(mesh.nodes[0]), np.nan)
    for name, value in darcy["head"].items():
        head[mesh.side(name) > 0] = value
    free = np.isnan(head)
    head[free] = splu(matrix[free][:, free].tocsc()).solve(-matrix[free][:, ~free] @ head[~free])
    return [
        -mesh.field(darcy["conductivity"]) * (s @ head) / darcy["porosity"] for s in mesh.slopes
    ]


def split(data):
    shape, _, course = str(data).partition(") * (")
    return (shape + ")", "(" + course) if course else (shape, "1")


def solve(case, refinement=3, steps=STEPS):
    """u at each probe after every step, and u as a function of place at 11 even times."""
    mesh = Mesh(case["mesh"]["size"], [n * refinement for n in case["mesh"]["cells"]])
    own, terms, count = case["transport"], case.get("memory", []), len(mesh.nodes[0])
    still = [0] * len(mesh.size)

    def flow(given):
        return darcy_flow(mesh, case["darcy"]) if given == "darcy" else [*map(mesh.field, given)]

    def load(shape):
        return mesh.value.T @ (mesh.weight * mesh.field(shape))

    mass = mesh.form(mesh.value, mesh.field(1), mesh.value)
    carried = mesh.convection(flow(own.get("velocity", still)))
    first = carried + mesh.stiffness(own.get("diffusion", 0))
    first += mesh.form(mesh.value, mesh.field(own.get("reaction", 0)), mesh.value)
    shape, course = split(own.get("source", 0))
    loads, values, given = [(load(shape), course)], [], np.zeros(count, bool)
    for name, condition in case.get("boundary", {}).items():
        areas = mesh.side(name)
        for kind, data in condition.items() if isinstance(condition, dict) else ():
            shape, course = split(data)
            nodal = evaluate(shape, mesh.nodes) * (areas > 0)
            if kind == "value":
                values.append((nodal * ~given, course))
                given |= areas > 0
            else:
                loads.append((nodal * areas, course))
            if kind == "total_flux":
                first -= sparse.diags_array(carried.sum(axis=0) * (areas > 0))
    rows = [[first, *(mesh.stiffness(term["kappa"]) for term in terms)]]
    storages = [sparse.diags_array(1.0 * ~given) @ mass]
    for number, term in enumerate(terms, 1):
        # A drift enters through the left side, where v follows the given u.
        entry = given & (mesh.side("left") > 0) & ("drift" in term)
        inner, held = sparse.diags_array(1.0 * ~entry), sparse.diags_array(1.0 * entry)
        storages.append(inner @ mass + held)
        rows.append([-storages[-1], *[None] * len(terms)])
        drift = inner @ mesh.convection(flow(term.get("drift", still)))
        rows[-1][number] = term["decay"] * storages[-1] + drift
    rows[0] = [sparse.diags_array(1.0 * ~given) @ part for part in rows[0]]
    rows[0][0] += sparse.diags_array(1.0 * given)
    storage, step = sparse.block_diag(storages, "csr"), case["time"]["end"] / steps
    matrix = (storage + GAMMA * step * sparse.block_array(rows)).tocsc()
    factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)

    def stage(state, time):
        right = storage @ state
        for nodal, course in [*((own * ~given, course) for own, course in loads), *values]:
            right[:count] += GAMMA * step * evaluate(course, time=time) * nodal
        return factor.solve(right)

    state = np.zeros(storage.shape[0])
    state[:count] = splu(mass.tocsc(), "MMD_AT_PLUS_A").solve(load(own.get("initial", 0)))
    probes, curves, fields = list(case["output"]["probes"].values()), [], []
    at_probes = [_weights(mesh, point) for point in probes]
    for index in range(steps + 1):
        curves.append([weights @ state[:count] for weights in at_probes])
        fields += [state[:count].reshape(mesh.shape)] * (index % (steps // 10) == 0)
        early = stage(state, (index + GAMMA) * step)
        state = stage(state + (1 - GAMMA) / GAMMA * (early - state), (index + 1 - 1e-9) * step)
    return np.array(curves), [
        RegularGridInterpolator(mesh.axes, f, "linear", False, None) for f in fields
    ]


def _weights(mesh, point):
    hats = [
        np.maximum(1 - np.abs(axis - x) / axis[1], 0)
        for axis, x in zip(mesh.axes, point, strict=True)
    ]
    return functools.reduce(np.multiply.outer, hats).ravel()
