"""Whether a case fits the memory and the indices. Figures are floors: only sure failures count."""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from app.case import schema
from app.case.multiscale import usual_modes
from app.readers.fields import FieldFile
from app.runtime.errors import InputError
from app.runtime.resources import memory_limits
from meshes.grid import Grid

# Bytes per cell, rounded well down from measured runs in 2D. In 3D both are higher.
_MESH_AND_FIELDS = 500
_FINE_SOLVER = 1000
_MASK = 16  # per cell of the box, active or not, on every rank


def check_mask_fits(comm: MPI.Intracomm, box: Grid) -> None:
    """Refuse a box whose list of active cells cannot fit."""
    cells = math.prod(box.cells)
    if fault := _shortage(comm, _MASK * cells * comm.size, f"a box of {cells:,} cells"):
        raise InputError(f"mesh.cells: {fault}; use fewer cells")


def check_capacity(comm: MPI.Intracomm, case: schema.Case, cells: int, parts: int = 1) -> None:
    """Refuse a run that cannot fit. It has so many active cells once each is cut into `parts`."""
    if isinstance(own := case.mesh, schema.Box):
        key, nodes = "mesh.cells", cells
        case = replace(case, mesh=replace(own, cells=own.cut_cells(parts)))
    else:
        key, nodes = "mesh.file", own.nodes * parts**own.dimension
    key = "mesh.refine" if parts > 1 else key
    states = 8 * nodes * len(case.scenario)
    mesh = _MESH_AND_FIELDS * min(cells, nodes) + states
    fine = _FINE_SOLVER * nodes + (2 + len(case.memory)) * states
    basis = _basis_bytes(case, cells) + 8 * nodes * len(case.runs) * (
        case.multiscale.corrections or 0
    )
    if methods := case.solve.methods or (schema.FINE,) * bool(case.solve.tolerance):
        needed = mesh + fine * (schema.FINE in methods) + basis * (methods != (schema.FINE,))
    else:
        needed = mesh + (basis if _has_full_kappa(case) else min(fine, basis))
    what = f"{cells:,} cells" + f" with {len(case.scenario)} scenarios" * bool(case.scenario)
    if fault := _shortage(comm, mesh, f"a mesh of {what}"):
        raise InputError(f"{key}: {fault}; use fewer cells or scenarios, or more nodes")
    if not (fault := _shortage(comm, needed, f"a run on {what}")):
        return _check_indices(comm, case, cells)
    cure = "use fewer cells or scenarios, or more nodes"
    if methods != (schema.FINE,) and basis > fine:
        key = "multiscale"
        cure = 'use fewer layers, modes or corrections, more nodes, or solve.methods = ["fine"]'
    raise InputError(f"{key}: {fault}; {cure}")


def _check_indices(comm: MPI.Intracomm, case: schema.Case, cells: int) -> None:
    """DOLFINx numbers a rank's corners in 32 bits, and PETSc its entries in its own integers."""
    if not isinstance(box := case.mesh, schema.Box):  # a Gmsh file cannot hold that many
        return
    most = min(
        np.iinfo(np.int32).max // 2**box.dimension, np.iinfo(PETSc.IntType).max // 3**box.dimension
    )
    blocks = int(np.prod(case.multiscale.blocks))
    is_whole = cells == math.prod(box.cells)  # or its blocks are not known yet
    own = cells * math.ceil(blocks / comm.size) // blocks if is_whole else cells // comm.size
    if own > most:
        raise InputError(
            f"mesh.cells: a rank would have {own:,} cells, but can number only {most:,}; use at "
            f"least {math.ceil(cells / most)} ranks, and as many multiscale.blocks"
        )


def _has_full_kappa(case: schema.Case) -> bool:
    """Then the default method is a multiscale one."""

    def positive(part: object) -> bool:
        value = part.value if isinstance(part, schema.Field) else None
        return isinstance(value, FieldFile) or (isinstance(value, float) and value > 0)

    tensors = [term.kappa for term in case.memory] or [case.transport.diffusion]
    return any(all(map(positive, t if isinstance(t, tuple) else (t,))) for t in tensors)


def _basis_bytes(case: schema.Case, cells: int) -> float:
    """Each block keeps (functions in its patch + its nodes) × its skeleton nodes."""
    box, settings = case.mesh, case.multiscale
    if not isinstance(box, schema.Box):
        return 0.0
    blocks = np.array(settings.blocks, float)
    side, share = box.cells / blocks, cells / math.prod(box.cells)
    reach = np.minimum(settings.layers, blocks - 1)
    patch = max(1.0, share * np.prod(2 * reach + 1 - reach * (reach + 1) / blocks))
    counts = (settings.implicit_modes or usual_modes(box), settings.explicit_modes)
    first, second = (1 if isinstance(count, str) else count for count in counts)
    nodes = np.prod(side + 1)
    # Only faces between blocks belong to the skeleton.
    skeleton = nodes - np.prod(side + 1 - 2 * (blocks - 1) / blocks)
    functions = min(first + second, nodes - skeleton) * patch
    return float(8 * share * blocks.prod() * (functions + nodes - skeleton) * skeleton)


def _shortage(comm: MPI.Intracomm, needed: float, what: str) -> str | None:
    """The ranks share the need evenly, and those under one limit share that limit."""
    by_rank = comm.allgather(memory_limits())
    sharing: dict[str, list[int]] = {}
    for limits in by_rank:
        for name, limit in limits.items():
            sharing.setdefault(name, []).append(limit)
    room = min((min(own) / len(own) for own in sharing.values()), default=math.inf) * comm.size
    if needed <= room:
        return None
    return (
        f"{what} needs at least {needed / 1e9:,.1f} GB of memory, "
        f"but the ranks have {room / 1e9:,.1f} GB"
    )
