"""How many modes each block keeps.

With "auto", V¹ takes every mode below a fixed eigenvalue, so that each block's first mode left out
is as stiff as a uniform block's. V² takes the slowest modes of all blocks together.
"""

import numpy as np

from app.case.model import Multiscale
from app.fine.geometry import Geometry
from app.fine.refusals import check_rooms
from app.multiscale.condensation import skeleton_of
from meshes.arrays import Floats
from meshes.blocks import Block
from meshes.domain import Domain

_FIRST_BELOW = 0.6  # a uniform square has 0, 0.41, 0.41, 0.82
_MOST_FIRST, _MOST_SECOND = 12, 16
_USUAL_SECOND = 6  # per block, on average
_LEAST_SECOND = 1


def check_block_sizes(geometry: Geometry, blocks: list[Block], settings: Multiscale) -> None:
    rooms = geometry.domain.comm.allreduce([_room(block) for block in blocks])
    check_rooms(settings, rooms, geometry.is_regular)


def _room(block: Block) -> int:
    return int(np.sum(~skeleton_of(block)))


def most_first(block: Block, settings: Multiscale) -> int:
    first, second, room = settings.implicit_modes, settings.explicit_modes, _room(block)
    if isinstance(first, int):
        return min(first, room)
    return max(1, min(_MOST_FIRST, room // 3, room - (0 if isinstance(second, str) else second)))


def first_count(values: Floats, settings: Multiscale) -> int:
    """`values` has the eigenvalues after the constant's."""
    if isinstance(settings.implicit_modes, int):
        return 1 + len(values)
    return 1 + int(np.sum(values < _FIRST_BELOW))


def most_second(block: Block, settings: Multiscale, first: int) -> int:
    room = _room(block) - first
    if isinstance(settings.explicit_modes, int):
        return min(settings.explicit_modes, room)
    return min(_MOST_SECOND, room // 2)


def second_counts(domain: Domain, spectra: list[Floats], settings: Multiscale) -> list[int]:
    if isinstance(settings.explicit_modes, int):
        return [len(values) for values in spectra]
    pooled = np.sort(np.concatenate([[0], *domain.comm.allreduce(spectra)]))
    # Just under a mode, so that all its copies are left out together.
    bound = pooled[min(_USUAL_SECOND * len(domain.block_positions) + 1, len(pooled) - 1)] * (
        1 - 1e-6
    )
    return [max(int(np.sum(values < bound)), min(_LEAST_SECOND, len(values))) for values in spectra]
