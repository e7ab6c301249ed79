"""Whether a case can fit in memory. Every figure is a floor, so only a sure failure is refused."""

import math
import os
from pathlib import Path

import numpy as np
from mpi4py import MPI

from app.case import model
from app.errors import InputError
from meshes.fields import FieldFile

# Bytes per cell, rounded well down from measured runs in 2D. In 3D both are higher.
_MESH_AND_FIELDS = 500
_FINE_SOLVER = 1000
_MASK = 16  # per cell of the box, active or not, on every rank

type _Limits = dict[str, int]  # bytes, by the name of the machine or control group that sets them


def check_mask_fits(comm: MPI.Intracomm, box: model.Box) -> None:
    cells = math.prod(box.cells)
    if fault := _shortage(comm, _MASK * cells * comm.size, f"a box of {cells:,} cells"):
        raise InputError(f"mesh.cells: {fault}; use fewer cells")


def check_capacity(comm: MPI.Intracomm, case: model.Case, cells: int, checking: bool) -> list[str]:
    """`cells` counts the active ones. Under --check, default methods only get a warning."""
    key = "mesh.cells" if isinstance(case.mesh, model.Box) else "mesh.file"
    nodes = case.mesh.nodes if isinstance(case.mesh, model.MeshFile) else cells
    states = 8 * nodes * len(case.scenario)
    mesh = _MESH_AND_FIELDS * min(cells, nodes) + states
    fine = _FINE_SOLVER * nodes + (2 + len(case.memory)) * states
    basis = _basis_bytes(case, cells)
    if methods := case.solve.methods:
        needed = mesh + fine * (model.FINE in methods) + basis * case.is_multiscale
    else:
        needed = mesh + (basis if _has_full_kappa(case) else min(fine, basis))
    what = f"{cells:,} cells" + f" with {len(case.scenario)} scenarios" * bool(case.scenario)
    if fault := _shortage(comm, mesh, f"a mesh of {what}"):
        raise InputError(f"{key}: {fault}; use fewer cells or scenarios, or more nodes")
    if not (fault := _shortage(comm, needed, f"a run on {what}")):
        return []
    cure = "use fewer cells or scenarios, or more nodes"
    if methods != (model.FINE,) and basis > fine:
        key = "multiscale"
        cure = 'use fewer layers or modes, more nodes, or solve.methods = ["fine"]'
    if checking and not methods:
        return [f"{key}: with the default method {fault}, so it would be refused; {cure}"]
    raise InputError(f"{key}: {fault}; {cure}")


def _has_full_kappa(case: model.Case) -> bool:
    """Then the default method is a multiscale one."""

    def positive(part: object) -> bool:
        value = part.value if isinstance(part, model.Field) else None
        return isinstance(value, FieldFile) or (isinstance(value, float) and value > 0)

    tensors = [term.kappa for term in case.memory] or [case.transport.diffusion]
    return any(all(map(positive, t if isinstance(t, tuple) else (t,))) for t in tensors)


def _basis_bytes(case: model.Case, cells: int) -> float:
    """Each block keeps (functions in its patch + its nodes) × its skeleton nodes."""
    box, settings = case.mesh, case.multiscale
    if not isinstance(box, model.Box):
        return 0.0
    blocks = np.array(settings.blocks, float)
    side, share = box.cells / blocks, cells / math.prod(box.cells)
    reach = np.minimum(settings.layers, blocks - 1)
    patch = max(1.0, share * np.prod(2 * reach + 1 - reach * (reach + 1) / blocks))
    counts = (settings.implicit_modes, settings.explicit_modes)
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


def memory_limits(root: Path = Path("/")) -> _Limits:
    """The machine's memory, and the limit of each control group above this process."""
    host, limits = MPI.Get_processor_name(), {}
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        limits[host] = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for entry in _text(root / "proc/self/cgroup").splitlines():
        controllers, _, group = entry.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            limit = _text(root / "sys/fs/cgroup" / mount / folder / name).strip()
            if limit.isdigit():
                limits[f"{host}/{folder}"] = int(limit)
    return limits


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
