"""Array types, and the index arithmetic that several modules share."""

import numpy as np
from numpy.typing import DTypeLike, NDArray

type Floats = NDArray[np.float64]
type Integers = NDArray[np.int64]
type Mask = NDArray[np.bool_]


class IndexOverflow(OverflowError):
    """An index does not fit the integers of a library. One rank may be alone in this."""


def narrowed(indices: np.ndarray, dtype: DTypeLike = np.int32) -> np.ndarray:
    """The indices in a library's integer type. A plain cast would wrap a large one round."""
    if not np.can_cast(indices.dtype, dtype) and indices.size:
        limits = np.iinfo(np.dtype(dtype).name)
        if indices.max() > limits.max or indices.min() < limits.min:
            raise IndexOverflow(
                f"an index of {int(np.abs(indices).max()):,} does not fit in {limits.bits} bits; "
                "use more ranks, fewer cells or modes, or a PETSc with 64-bit indices"
            )
    return indices.astype(dtype, copy=False)


def offsets_of(counts: Integers | list[int]) -> Integers:
    """Where each run starts if runs of these lengths are laid end to end, then their total."""
    return np.concatenate(([0], np.cumsum(counts))).astype(np.int64)


def ranges(starts: Integers, stops: Integers) -> Integers:
    """`range(start, stop)` for each pair, end to end."""
    counts = stops - starts
    return np.repeat(starts - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())


def even_split(total: int, parts: int) -> Integers:
    """The offsets of `parts` runs whose lengths differ by one at most."""
    return np.arange(parts + 1, dtype=np.int64) * total // parts


def own_run(total: int, rank: int, ranks: int) -> slice:
    """One rank's run of an even split."""
    return slice(*even_split(total, ranks)[rank : rank + 2])


def contains(ordered: Integers, values: Integers) -> Mask:
    """Which of the values are in a rising list."""
    if not len(ordered):
        return np.zeros(len(values), bool)
    return ordered[np.searchsorted(ordered, values) % len(ordered)] == values


def renumbered(ids: Integers) -> tuple[Integers, Integers]:
    """The distinct ids in rising order, and each id's place among them. It needs no sort."""
    used = np.zeros(ids.max(initial=0) + 1, bool)
    used[ids] = True
    distinct, places = np.flatnonzero(used), np.empty(len(used), np.int64)
    places[distinct] = np.arange(len(distinct))
    return distinct, places[ids]


def row_numbers(rows: Integers) -> Integers:
    """One number for rows that hold the same nodes, in any order."""
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), np.int64)
    numbers[order[1:]] = np.diff(rows[order], axis=0).any(axis=1).cumsum()
    return numbers
