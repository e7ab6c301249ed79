"""Connected coarse blocks on a mesh that is not a full box."""

import numpy as np
import pymetis
from scipy import sparse

from app.runtime.arrays import Floats, Integers, narrowed
from meshes.cells import Cells, components

_SMALLEST = 0.25  # of the usual size: a smaller piece joins a neighbour


def metis_labels(cells: Cells, count: int) -> Integers:
    """Each cell's part, among about equal parts with few facets between them."""
    if count == 1:
        return np.zeros(len(cells.corners), np.int64)
    graph, index = cells.neighbours, pymetis.zero_copy_dtype()  # some builds have 32 bits
    adjacency = pymetis.CSRAdjacency(narrowed(graph.indptr, index), narrowed(graph.indices, index))
    options = pymetis.Options(seed=1, contig=int(not cells.pieces.any()))
    return np.array(pymetis.part_graph(count, adjacency, recursive=False, options=options)[1])


def connected_labels(cells: Cells, labels: Integers, usual_size: float) -> Integers:
    """Split parts that fall apart, and join each small piece to its nearest block by facets."""
    first, second = cells.neighbours.nonzero()
    alike = labels[first] == labels[second]
    labels = components(len(labels), first[alike], second[alike])
    while True:
        sizes = np.bincount(labels)
        loose = (labels[first] != labels[second]) & (sizes[labels[first]] < _SMALLEST * usual_size)
        if not loose.any():
            return labels
        pairs = labels[first[loose]], labels[second[loose]]
        shared = sparse.csr_array((np.ones(loose.sum()), pairs), (len(sizes),) * 2)
        small = np.unique(pairs[0])
        labels = components(len(sizes), small, shared[small].argmax(axis=1))[labels]


def ranked_positions(cells: Cells, labels: Integers) -> Floats:
    """Each block's place in a lattice whose planes hold equally many blocks."""
    sizes = np.bincount(labels)
    centres = np.array([np.bincount(labels, along) / sizes for along in cells.centres.T]).T
    extent = np.ptp(cells.points, axis=0)
    planes = np.maximum(1, np.round(extent * (len(sizes) / extent.prod()) ** (1 / len(extent))))
    return np.floor(centres.argsort(axis=0).argsort(axis=0) * planes / len(sizes))
