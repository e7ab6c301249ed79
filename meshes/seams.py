"""Surfaces or volumes that were meshed apart: they meet without sharing nodes, or overlap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from app.runtime.arrays import Floats, Integers, Mask, renumbered, row_numbers
from meshes.cells import Cells, components

_NEAR = 1e-4  # of a cell's width: a narrower gap is no gap, and a thinner overlap no overlap
_OFF_CORNER = 0.1  # of the way from a facet's corner to its centre
_LEAST_TWINS = 3  # fewer nodes in common places are corners that touch
_TIP = 1e-3  # of the way from a cell's corner to its centre
_CHUNK = 100_000  # cells or facets at a time, which bounds the memory


@dataclass(frozen=True, eq=False)
class Survey:
    """The points at which a mesh is not one sound whole, a row each."""

    overlaps: Floats
    seams: Floats  # where cells meet, but nothing can cross


def fused(cells: Cells, named: Mask) -> tuple[Cells, Floats]:
    """Join separate pieces where their facets coincide, and give those facets' centres.

    `named` marks the facets in groups. A seam with both faces in groups is meant as a boundary.
    """
    facets = cells.exterior
    if not cells.pieces.any() or not len(facets) or not (twins := _twins(cells)).size:
        return cells, cells.points[:0]
    nodes, place = cells.facet_nodes(facets), components(len(cells.points), *twins)
    numbers = row_numbers(place[nodes])
    order = np.argsort(numbers, kind="stable")
    alike = np.flatnonzero(np.diff(numbers[order]) == 0)
    pairs = order[np.stack([alike, alike + 1])]
    pieces = cells.pieces[facets[pairs] // len(cells.facet_corners)]
    apart = (pieces[0] != pieces[1]) & ~_on_one_side(cells, facets[pairs])
    pairs = pairs[:, apart & ~named[facets[pairs]].all(axis=0)]
    if not pairs.size:
        return cells, cells.points[:0]
    faces = nodes[pairs]
    first, second = np.take_along_axis(faces, np.argsort(place[faces], axis=2), axis=2)
    joined = components(len(cells.points), first.ravel(), second.ravel())
    kept, corners = renumbered(np.unique(joined, return_index=True)[1][joined][cells.corners])
    return Cells(cells.points[kept], corners), cells.points[first].mean(axis=1)


def survey(cells: Cells, named: Mask) -> Survey:
    """Look for other cells just inside and just outside the boundary. `named` is as for `fused`.

    Cells overlap only if two lie on one side of their facet, or if the boundary runs through one.
    """
    if len(folds := _folds(cells)):  # such a mesh may have no boundary at all
        return Survey(folds, folds[:0])
    facets, points = _boundary_points(cells)
    owners = facets // len(cells.facet_corners)
    inwards = _NEAR * (cells.centres[owners] - points)
    overlaps, seams = [_buried_corners(cells)], [_loose_twins(cells)]
    for at, others in _cells_near(cells, points, np.abs(inwards).max(axis=0)):
        at, others = at[others != owners[at]], others[others != owners[at]]
        depths = _depths(cells, others, points[at] + np.stack([inwards[at], -inwards[at]]))
        covered, touched = depths.min(axis=2) >= -1e-6 * _NEAR
        overlaps.append(points[at[covered]])
        facing = others * len(cells.facet_corners) + depths[1].argmin(axis=1)
        # A slit whose two faces are in groups is a wall that somebody drew.
        if (drawn := touched & named[facets[at]] & named[facing]).any():
            touched &= ~drawn | (cells.pieces[others] != cells.pieces[owners[at]])
        seams.append(points[at[touched]])
    return Survey(np.concatenate(overlaps), np.concatenate(seams))


def _twins(cells: Cells) -> Integers:
    """The pairs of boundary nodes that lie in one place, as two rows."""
    nodes = cells.facet_nodes(cells.exterior)
    rim, edges = np.unique(nodes), np.diff(cells.points[nodes], axis=1)
    reach = _NEAR * np.linalg.norm(edges, axis=2).min(initial=np.ptp(cells.points))
    return rim[_tree(cells.points[rim]).query_pairs(reach, output_type="ndarray").T]


def _loose_twins(cells: Cells) -> Floats:
    """Where two pieces have nodes in common places, as on a curve that each meshed by itself."""
    twins = _twins(cells)
    if not twins.size:
        return cells.points[:0]
    piece = np.empty(len(cells.points), np.int64)
    piece[cells.corners] = cells.pieces[:, None]
    twins = twins[:, piece[twins[0]] != piece[twins[1]]]
    pair, found = row_numbers(piece[twins].T), [cells.points[:0]]
    for number in np.flatnonzero(np.bincount(pair) >= _LEAST_TWINS):
        points = cells.points[twins[0, pair == number]]
        spread = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if spread[cells.dimension - 2] > _NEAR * spread[0]:  # volumes may share a straight edge
            found.append(points)
    return np.concatenate(found)


def _buried_corners(cells: Cells) -> Floats:
    """The boundary nodes of one piece that lie inside another."""
    found = [cells.points[:0]]
    if not cells.pieces.any():
        return found[0]
    nodes = cells.facet_nodes(cells.exterior)
    rim, first = np.unique(nodes, return_index=True)
    owners = cells.exterior[first // nodes.shape[1]] // len(cells.facet_corners)
    points = cells.points[rim] + _TIP * (cells.centres[owners] - cells.points[rim])
    for at, others in _cells_near(cells, points, np.zeros(cells.dimension)):
        foreign = cells.pieces[others] != cells.pieces[owners[at]]
        at, others = at[foreign], others[foreign]
        found.append(points[at[_depths(cells, others, points[None, at])[0].min(axis=1) > 0]])
    return np.concatenate(found)


def _folds(cells: Cells) -> Floats:
    """The facets that have two of their cells on one side, or more than two cells."""
    first, second = cells.facet_pairs
    found = [second[:-1][second[:-1] == first[1:]]]
    for start in range(0, len(first), _CHUNK):
        pairs = cells.facet_pairs[:, start : start + _CHUNK]
        found.append(pairs[0, _on_one_side(cells, pairs)])
    return cells.points[cells.facet_nodes(np.concatenate(found))].mean(axis=1)


def _on_one_side(cells: Cells, pairs: Integers) -> Mask:
    """For two rows of facets that coincide, whether their cells do not face each other."""
    middles, normals = _planes(cells.points[cells.facet_nodes(pairs[0])])
    offsets = cells.centres[pairs // len(cells.facet_corners)] - middles
    sides = np.einsum("sfx,fx->sf", offsets, normals) > 0
    return sides[0] == sides[1]


def _boundary_points(cells: Cells) -> tuple[Integers, Floats]:
    """The centre of each exterior facet and a point beside each of their nodes, with the facets."""
    facets, nodes = cells.exterior, cells.facet_nodes(cells.exterior)
    centres = cells.points[nodes].mean(axis=1)
    if cells.shape == "hexahedron":  # off its centre, a warped face leaves its plane
        return facets, centres
    rim, first = np.unique(nodes, return_index=True)
    first //= nodes.shape[1]
    beside = cells.points[rim] + _OFF_CORNER * (centres[first] - cells.points[rim])
    return np.concatenate([facets, facets[first]]), np.vstack([centres, beside])


def _cells_near(cells: Cells, points: Floats, slack: Floats) -> Iterator[tuple[Integers, Integers]]:
    """Pairs of a point and a cell whose bounding box holds it, in batches."""
    low = high = cells.points[cells.corners[:, 0]]
    for corner in cells.corners.T[1:]:
        low, high = np.minimum(low, at := cells.points[corner]), np.maximum(high, at)
    unit = np.median((high - low)[:: 1 + len(low) // 1000], axis=0)  # aquifers have flat cells
    middles, halves = (low + high) / (2 * unit), ((high - low) / 2 + slack) / unit
    tree, radii = _tree(points / unit), halves.max(axis=1)
    sizes = np.floor(2 * np.log2(radii))  # cells of like size are searched together
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for part in np.split(alike, range(_CHUNK, len(alike), _CHUNK)):
            near = _tree(middles[part]).sparse_distance_matrix(
                tree, radii[part].max(), p=np.inf, output_type="ndarray"
            )
            at, others = near["j"], part[near["i"]]
            inside = (np.abs(tree.data[at] - middles[others]) <= halves[others]).all(axis=1)
            yield at[inside], others[inside]


def _depths(cells: Cells, chosen: Integers, points: Floats) -> Floats:
    """Per set of points, cell and facet: 0 on the facet, and 1 as deep as the cell's centre."""
    distinct, place = np.unique(chosen, return_inverse=True)
    corners = cells.points[cells.corners[distinct]] - cells.centres[distinct, None]
    middles, normals = _planes(corners[:, cells.facet_corners])
    normals /= np.einsum("cfx,cfx->cf", middles, normals)[..., None]
    return 1 - np.einsum("scx,cfx->scf", points - cells.centres[chosen], normals[place])


def _planes(corners: Floats) -> tuple[Floats, Floats]:
    """The centres and normals of facets. A quadrilateral's normal is that of its diagonals."""
    first, second, *others = np.moveaxis(corners, -2, 0)
    middles = sum(others, first + second) / corners.shape[-2]
    if not others:
        return middles, (second - first)[..., ::-1] * [1, -1]
    return middles, np.cross(others[-1] - first, others[0] - second)


def _tree(points: Floats) -> KDTree:
    return KDTree(points, balanced_tree=False, compact_nodes=False)
