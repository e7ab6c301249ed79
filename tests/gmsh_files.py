"""Gmsh files of a box, written from the format's description, with shuffled nodes and cells."""

import itertools
import struct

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


def lattice(low, high, cells, simplices=True):
    """The points of a box, its node numbers as a lattice, and its cells."""
    unit = np.moveaxis(np.indices(np.add(cells, 1)), 0, -1) / cells
    numbers = np.arange(unit[..., 0].size).reshape(unit.shape[:-1])
    points = (low + unit * np.subtract(high, low)).reshape(-1, len(cells))
    return points, numbers, _elements(numbers, simplices)


def facets_of(numbers, simplices=True):
    """The elements of a line or plane of a lattice."""
    return _elements(numbers, simplices)


def msh_bytes(points, entities, names=(), version="4.1", binary=False):
    """Any mesh. An entity is (dimension, physical tags, rows), and a name (dimension, tag, text).

    Node tags are far apart and fall.
    """
    points = np.pad(np.array(points, float), [(0, 0), (0, 3 - len(points[0]))])
    tags = 1000 * np.arange(len(points), 0, -1)
    kinds = _TYPES | {(3, 6): 6, (3, 5): 7}
    blocks = [(d, own, kinds[d, len(rows[0])], tags[np.array(rows)]) for d, own, rows in entities]

    def row(codes, *values):
        if binary:
            return struct.pack("<" + codes, *values)
        return " ".join(map(str, values)).encode() + b"\n"

    def section(name, *parts):
        return f"${name}\n".encode() + b"".join(parts) + b"\n" * binary + f"$End{name}\n".encode()

    head = section("MeshFormat", f"{version} {binary:d} 8\n".encode(), row("i", 1) * binary)
    listed = "".join(f'{d} {tag} "{text}"\n' for d, tag, text in names)
    head += f"$PhysicalNames\n{len(names)}\n{listed}$EndPhysicalNames\n".encode()
    count, rows = itertools.count(1), []
    if version == "2.2":
        for entity, (_, own, kind, nodes) in enumerate(blocks, 1):
            for tag, each in itertools.product(own or [0], nodes):
                start = (kind, 1, 2, next(count)) if binary else (next(count), kind, 2)
                rows.append(row(f"{len(start) + 2 + len(each)}i", *start, tag, entity, *each))
        nodes = [row("i3d", tag, *point) for tag, point in zip(tags, points, strict=True)]
        return (
            head
            + section("Nodes", b"%d\n" % len(nodes), *nodes)
            + section("Elements", b"%d\n" % len(rows), *rows)
        )
    owners = [row("4Q", *np.bincount([block[0] for block in blocks], minlength=4))]
    for entity, (d, own, kind, nodes) in enumerate(sorted(blocks, key=lambda b: b[0]), 1):
        owners.append(row(f"i6dQ{len(own)}iQ", entity, *[0] * 6, len(own), *own, 0))
        rows.append(row("3iQ", d, entity, kind, len(nodes)))
        rows += [row(f"{1 + len(each)}Q", next(count), *each) for each in nodes]
    nodes = [row("4Q", 1, len(tags), tags[-1], tags[0]), row("3iQ", d, entity, 0, len(tags))]
    nodes += [*(row("Q", tag) for tag in tags), *(row("3d", *point) for point in points)]
    total = next(count) - 1
    return (
        head
        + section("Entities", *owners)
        + section("Nodes", *nodes)
        + section("Elements", row("4Q", len(blocks), total, 1, total), *rows)
    )
