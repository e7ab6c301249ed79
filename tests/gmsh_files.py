"""Gmsh files of a box, written from the format's description, with shuffled nodes and cells."""

import itertools

import numpy as np

SIDES = ("left", "right", "bottom", "top", "front", "back")
_TYPES = {(1, 2): 1, (2, 3): 2, (2, 4): 3, (3, 4): 4, (3, 8): 5}  # by dimension and corners
_AROUND = {1: [(0,), (1,)], 2: [(0, 0), (1, 0), (1, 1), (0, 1)]}
_AROUND[3] = [(*corner, z) for z in (0, 1) for corner in _AROUND[2]]


def _elements(numbers, simplices):
    """The cells of a lattice of node numbers."""
    dimension = numbers.ndim
    shapes = [_AROUND[dimension]]
    if simplices:
        steps = np.eye(dimension, dtype=int)
        paths = itertools.permutations(range(dimension))
        shapes = [np.cumsum([0 * steps[0], *steps[list(path)]], axis=0) for path in paths]
    origins = np.argwhere(np.ones(np.subtract(numbers.shape, 1)))
    return np.vstack([numbers[tuple((origins[:, None] + shape).T)].T for shape in shapes])


def write_box(path, size, cells, simplices, version="4.1", warp=0.0):
    """The regions are "sand" and, beyond the middle of x, "clay". `warp` bends the inner lines."""
    random, dimension = np.random.default_rng(0), len(size)
    unit = np.moveaxis(np.indices(np.add(cells, 1)), 0, -1) / cells
    bend = warp * np.sin(2 * np.pi * unit).prod(axis=-1, keepdims=True) * [1, -0.7, 0.5][:dimension]
    numbers = random.permutation(unit[..., 0].size).reshape(unit.shape[:-1])
    points = np.zeros((numbers.size, 3))
    points[numbers, :dimension] = (unit + bend) * size
    solid = random.permutation(_elements(numbers, simplices))
    beyond = points[solid, 0].mean(axis=1) > size[0] / 2
    groups = [
        (SIDES[2 * axis - end], dimension - 1, _elements(numbers.take(end, axis), simplices))
        for axis in range(dimension)
        for end in (0, -1)
    ]
    groups += [("sand", dimension, solid[~beyond]), ("clay", dimension, solid[beyond])]
    lines = ["$MeshFormat", f"{version} 0 8", "$EndMeshFormat", "$PhysicalNames", len(groups)]
    lines += [f'{d} {tag} "{name}"' for tag, (name, d, _) in enumerate(groups, 1)]
    lines += ["$EndPhysicalNames", *(_new if version == "4.1" else _old)(points, groups)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines))
    return path


def _words(values):
    return " ".join(map(repr, np.asarray(values).tolist()))


def _old(points, groups):
    yield from ("$Nodes", len(points))
    yield from (f"{number} {_words(point)}" for number, point in enumerate(points, 1))
    yield from ("$EndNodes", "$Elements", sum(len(rows) for *_, rows in groups))
    count = itertools.count(1)
    for tag, (_, d, rows) in enumerate(groups, 1):
        for row in rows:
            yield f"{next(count)} {_TYPES[d, len(row)]} 2 {tag} {tag} {_words(row + 1)}"
    yield "$EndElements"


def _new(points, groups):
    yield from ("$Entities", _words(np.bincount([d for _, d, _ in groups], minlength=4)))
    yield from (f"{tag} 0 0 0 1 1 1 1 {tag} 0" for tag in range(1, len(groups) + 1))
    yield from ("$EndEntities", "$Nodes", f"1 {len(points)} 1 {len(points)}")
    yield f"{groups[-1][1]} {len(groups)} 0 {len(points)}"
    yield from (*range(1, len(points) + 1), *map(_words, points))
    total, count = sum(len(rows) for *_, rows in groups), itertools.count(1)
    yield from ("$EndNodes", "$Elements", f"{len(groups)} {total} 1 {total}")
    for tag, (_, d, rows) in enumerate(groups, 1):
        yield f"{d} {tag} {_TYPES[d, rows.shape[1]]} {len(rows)}"
        yield from (f"{next(count)} {_words(row + 1)}" for row in rows)
    yield "$EndElements"
