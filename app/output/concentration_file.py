"""concentration.ucn: the snapshots on a flow model's grid, as MODFLOW 6 writes concentrations."""

import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from app.case.schema import Modflow
from app.output.folder import CONCENTRATIONS
from app.output.snapshots import Snapshots
from app.runtime.arrays import Floats, Integers
from app.runtime.errors import agreed
from app.runtime.messages import unbounded
from meshes.domain import Domain

_INACTIVE, _DRY = 1e30, -1e30
_HEADER = struct.Struct("<2i2d16s3i")  # step, period, both times, text, columns, rows, layer


def write_concentrations(snapshots: Snapshots, modflow: Modflow, cells: Integers) -> None:
    """One file per method and scenario. `cells` has the model's cell of each of the mesh's."""
    for number, folder in enumerate(snapshots.folders):
        _write(folder / CONCENTRATIONS, modflow, snapshots.domain, cells, snapshots.stored(number))


def _write(
    path: Path,
    modflow: Modflow,
    domain: Domain,
    cells: Integers,
    snapshots: Iterable[tuple[float, Floats]],
) -> None:
    model, grid, comm = modflow.flow, modflow.flow.grid, domain.comm
    own, places = np.unique(cells, return_inverse=True)
    for number, (time, u) in enumerate(snapshots, 1):
        amounts = domain.with_ghosts(u)[domain.cell_nodes].mean(axis=1) * domain.cell_volumes
        sums = [np.bincount(places, part, len(own)) for part in (amounts, domain.cell_volumes)]
        parts = unbounded(comm).gather((own, *sums))
        with agreed(comm):
            if not parts:
                continue
            where, *sums = map(np.concatenate, zip(*parts, strict=True))
            amount, volume = (np.bincount(where, part, len(grid.top)) for part in sums)
            means = np.where(grid.domain > 0, _DRY, _INACTIVE)
            np.divide(amount, volume, out=means, where=model.is_wet(time))
            with path.open("ab" if number > 1 else "wb") as file:
                for layer, values in enumerate(np.split(grid.turned(means), grid.cells[2]), 1):
                    text = b"CONCENTRATION".ljust(16)
                    file.write(_HEADER.pack(number, 1, time, time, text, *grid.cells[:2], layer))
                    file.write(values.astype("<f8").tobytes())
