"""A case's files on several ranks. Rank 0 parses each, unless every rank can read its own part."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from app.case.fields import file_fields, load_raster, reading
from app.case.schema import Case
from app.readers.fields import FieldFile
from app.readers.file_cache import current_cache
from app.readers.ground import misplaced
from app.readers.raster import Raster
from app.runtime.arrays import Floats
from app.runtime.display import Notice
from app.runtime.errors import agreed
from app.runtime.messages import unbounded
from meshes.grid import Grid


def read_once[T](comm: MPI.Intracomm, read: Callable[[], T]) -> T:
    """What `read` gives on every rank. The others find in their caches what rank 0 has parsed."""
    if comm.size > 1:
        with agreed(comm):
            if comm.rank == 0:
                read()
        cache = current_cache()
        cache.adopt(unbounded(comm).bcast(cache.unsent()))
    with agreed(comm):
        return read()


def read_rasters(
    comm: MPI.Intracomm,
    case: Case,
    grid: Grid | None,
    bounds: tuple[Floats, Floats],
    notice: Notice,
) -> list[tuple[FieldFile, Raster]]:
    """Check each field file that can lie on this mesh, and give those that have gaps.

    What is odd about one gets a notice.
    """
    found: dict[FieldFile, tuple[FieldFile, Raster]] = {}
    gappy, seen = set[FieldFile](), set[FieldFile]()
    for key, source in file_fields(case):
        if source in seen or not (grid or source.resample):
            continue
        seen.add(source)
        raster, has_gaps = _checked(comm, source, key, grid, case.mesh.dimension)
        found.setdefault(unscaled := replace(source, scale=1.0, floor=None), (source, raster))
        gappy |= {unscaled} if has_gaps else set()
        for text in (*_notices(source, raster, grid), *raster.cautions):
            notice(f"{source.label}: {text}")
        if case.modflow and raster.is_plain and raster.values.shape[-2] > 1:
            notice(
                f"{key}: its first row is taken as the southern one, unlike a MODFLOW array's; for "
                "such an array add flip_y = true"
                + " and flip_z = true"
                * (case.mesh.dimension == 3)
            )
    for source, text in misplaced(list(found.values()), *bounds):
        notice(f"{source.label}: {text}")
    return [pair for unscaled, pair in found.items() if unscaled in gappy]


def _notices(source: FieldFile, raster: Raster, grid: Grid | None) -> list[str]:
    """A graded box takes a file cell by cell, so it matters only whether their widths agree."""
    if not grid or not grid.widths or source.resample:
        return list(raster.notices)
    found = [text for text in raster.notices if text not in raster.uneven]
    for axis, widths in enumerate(grid.widths if raster.size or not raster.is_even else ()):
        own = (*raster.edges, None, None, None)[axis]
        shares = np.full(len(widths), 1 / len(widths)) if own is None else np.diff(own)
        if not np.allclose(shares, np.divide(widths, sum(widths)), rtol=2e-3, atol=0):
            found.append(
                f"its cells along {'xyz'[axis]} are not those of mesh.widths, but each is laid on "
                "one of them; resample = true takes each value by position"
            )
    return found


def _checked(
    comm: MPI.Intracomm, source: FieldFile, key: str, grid: Grid | None, dimension: int
) -> tuple[Raster, bool]:
    """The ranks share the search of an array on the disk. It is read whole only to tell a fault."""
    known = source, key, grid.uncut.cells if grid else None, dimension
    raster, counts = read_once(comm, lambda: load_raster(*known)), np.zeros(3, np.int64)
    with agreed(comm), reading(source, key):
        for values in raster.slabs(comm.rank, comm.size):
            counts += [test(values).sum() for test in (np.isfinite, np.isnan, np.isinf)]
    good, gaps, bad = comm.allreduce(counts)
    if bad or not good:
        raster = read_once(comm, lambda: load_raster(*known, whole=True))
    return raster, bool(gaps)
