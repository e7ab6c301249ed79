"""A basis as an HDF5 file, which loads on any number of ranks.

Each dataset holds the arrays of all blocks end to end, in the order of the blocks, with their
shapes and checksums beside it. Coarse matrices are kept too, to spare their projection.
"""

import contextlib
import hashlib
import json
import secrets
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np
from petsc4py import PETSc

from app.case.schema import Multiscale
from app.multiscale.condensation import Condensed, Constraints
from app.multiscale.projection import Projector
from app.multiscale.space import BlockBasis, CoarseSpace
from app.runtime import hdf5
from app.runtime.arrays import Floats, Integers, Mask, offsets_of, ranges
from app.runtime.display import Notice
from meshes.blocks import Block, patches, touching_blocks
from meshes.domain import Domain

FORMAT = 1
_SMALL_BYTES = 1e8  # a larger basis is kept only by a run that is long enough to checkpoint
_PARTS: dict[str, Callable[[BlockBasis], Floats]] = {
    "coordinates": lambda basis: basis.coordinates,
    "extension": lambda basis: basis.extension,
    "spectrum": lambda basis: basis.spectrum,
    "skeleton": lambda basis: np.array([basis.condensed.node_ids, basis.condensed.shares]),
    "schur": lambda basis: basis.condensed.schur,
    "coupling": lambda basis: basis.condensed.coupling,
    "first_goal": lambda basis: basis.condensed.constraints[0].stiffness,
    "second_goal": lambda basis: basis.condensed.constraints[1].stiffness,
}


@dataclass(frozen=True, eq=False)
class Basis:
    """A coarse space with the matrices that other cases can reuse, under its hash."""

    name: str
    space: CoarseSpace
    matrices: dict[str, PETSc.Mat]  # by the key of their operator

    def moved_to(self, domain: Domain, blocks: list[Block]) -> "Basis | None":
        """The basis on another copy of its mesh, if that is divided among the ranks alike."""
        if not all(domain.comm.allgather(domain.own_blocks == self.space.domain.own_blocks)):
            return None
        return replace(self, space=replace(self.space, domain=domain, blocks=blocks))


def basis_name(domain: Domain, given: Mask, kappa: Floats, settings: Multiscale) -> str:
    """A hash of all that the basis depends on, and of nothing else."""
    corners = domain.cell_nodes
    built_from = [
        domain.digest(domain.node_ids[corners]),
        domain.digest(domain.node_points[corners]),
        domain.digest((domain.with_ghosts(given) > 0)[corners]),
        domain.digest(kappa),
        settings.layers,
        settings.implicit_modes,
        settings.explicit_modes,
        settings.constraints,
        settings.weight,
    ]
    return hashlib.sha256(json.dumps(built_from).encode()).hexdigest()[:32]


def save(folder: Path, basis: Basis, notice: Notice) -> None:
    """Save a basis. The ranks write in turn, to a draft that is then renamed in one step."""
    space, projector = basis.space, Projector(basis.space)
    comm, path = space.domain.comm, folder / f"{basis.name}.h5"
    arrays = {name: [part(own) for own in space.bases] for name, part in _PARTS.items()}
    for key, mat in basis.matrices.items():
        arrays[f"matrices/{key}"] = projector.split_by_block(projector.entries_of(mat))
    draft = path.with_suffix(f".{comm.bcast(secrets.token_hex(6))}.part")
    failure = None
    for rank in range(comm.size):
        if rank == comm.rank:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                with hdf5.writing(draft, extend=rank > 0, durable=True) as file:
                    file.attrs.update(format=FORMAT, name=basis.name)
                    file.require_group("matrices")
                    if rank == 0:
                        _append(file, "counts", [space.counts.astype(float)])
                    for name, parts in arrays.items():
                        _append(file, name, parts)
                if rank == comm.size - 1:
                    draft.replace(path)
            except OSError as error:
                failure = str(error)
                with contextlib.suppress(OSError):
                    draft.unlink()
        if failure := comm.bcast(failure, root=rank):
            notice(f"the basis was not saved ({failure}); check {folder} and its free space")
            return


def keep_for_resuming(basis: Basis, notice: Notice, folder: Path, midway: bool) -> None:
    """Save the basis beside a checkpoint, once. At a run's end it goes without its matrices."""
    comm, bases = basis.space.domain.comm, basis.space.bases
    kept = comm.bcast(comm.rank == 0 and (folder / f"{basis.name}.h5").exists())
    size = comm.allreduce(sum(own.coordinates.nbytes + own.extension.nbytes for own in bases))
    if not kept and (midway or size < _SMALL_BYTES):
        save(folder, basis if midway else replace(basis, matrices={}), notice)


def load(
    path: Path, domain: Domain, blocks: list[Block], layers: int, keys: list[str], notice: Notice
) -> Basis | None:
    """The saved space with those of these matrices that the file has, or None."""
    comm, own, name = domain.comm, domain.own_blocks, path.stem
    if not comm.bcast(_is_file(path)):
        return None
    touching = touching_blocks(domain, blocks)
    try:
        with hdf5.reading(path) as file:
            if (file.attrs["format"], file.attrs["name"]) != (FORMAT, name):
                raise ValueError("it is not the basis that its name says")
            counts = _read(file, "counts", range(1))[0].astype(np.int64)
            offsets = offsets_of(counts.sum(axis=1))
            functions = [ranges(offsets[n], offsets[n + 1]) for n in patches(touching, own, layers)]
            parts = zip(functions, *(_read(file, part, own) for part in _PARTS), strict=True)
            bases = [_block_basis(*part) for part in parts]
            space = CoarseSpace(domain, blocks, bases, counts, touching, layers)
            held = range(len(counts)) if space.replicated else own
            stored = [key for key in keys if key in file["matrices"]]
            entries = {key: _read_flat(file, f"matrices/{key}", held)[0] for key in stored}
        found: list[str] | None = stored
    except Exception:  # a damaged HDF5 file raises errors of many kinds
        found = None
    # Another job may have replaced the file between two ranks' visits.
    if any(other is None or other != found for other in comm.allgather(found)):
        notice(f"the saved basis {path} is damaged, and is built again")
        return None
    projector = Projector(space)
    return Basis(name, space, {key: projector.from_entries(entries.pop(key)) for key in stored})


def _block_basis(functions: Integers, *parts: Floats) -> BlockBasis:
    coordinates, extension, spectrum, (ids, shares), schur, coupling, first, second = parts
    constraints = (
        Constraints(first, slice(0, len(first))),
        Constraints(second, slice(len(first), len(second))),
    )
    condensed = Condensed(ids.astype(np.int64), shares, schur, coupling, constraints)
    return BlockBasis(functions, coordinates, extension, spectrum, condensed)


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:
        return False


def _append(file: h5py.File, name: str, parts: list[Floats]) -> None:
    """One run of values per rank, so that no dataset needs to grow."""
    group = file.require_group(name)
    if not parts:
        return
    run = group.create_group(str(len(group)))
    parts = [np.ascontiguousarray(part) for part in parts]
    shapes = np.array([part.shape for part in parts])
    run["shapes"] = shapes
    run["checksums"] = [_checksum(part) for part in parts]
    starts = offsets_of(shapes.prod(axis=1))
    values = run.create_dataset("values", (starts[-1],), float)
    for start, part in zip(starts, parts, strict=False):
        values[start : start + part.size] = part.ravel()


def _read(file: h5py.File, name: str, blocks: range) -> list[Floats]:
    return _read_flat(file, name, blocks)[1]


def _read_flat(file: h5py.File, name: str, blocks: range) -> tuple[Floats, list[Floats]]:
    """These blocks' values end to end, and the same memory as one array per block."""
    wanted, first = [], 0
    for number in range(len(file[name])):
        run = file[name][str(number)]
        shapes = run["shapes"][:]
        low, high = np.clip([blocks.start - first, blocks.stop - first], 0, len(shapes))
        starts = offsets_of(shapes.prod(axis=1))
        wanted.append((run, shapes[low:high], run["checksums"][low:high], starts[[low, high]]))
        first += len(shapes)
    flat = np.empty(sum(stop - start for *_, (start, stop) in wanted))
    parts, filled = [], 0
    for run, shapes, checksums, (start, stop) in wanted:
        if stop > start:
            run["values"].read_direct(
                flat, np.s_[start:stop], np.s_[filled : filled + stop - start]
            )
        for shape, checksum in zip(shapes, checksums, strict=True):
            parts.append(flat[filled : filled + shape.prod()].reshape(shape))
            filled += shape.prod()
            if _checksum(parts[-1]) != checksum:
                raise ValueError("a checksum differs")
    if len(parts) != len(blocks):
        raise ValueError("blocks are missing")
    return flat, parts


def _checksum(array: Floats) -> int:
    return zlib.crc32(array.data, zlib.crc32(np.array(array.shape, "<i8").data))
