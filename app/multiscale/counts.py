"""How many modes each block keeps."""

import numpy as np

from app.case.model import Multiscale
from app.errors import InputError
from app.multiscale.condensation import skeleton_of
from meshes.arrays import Floats
from meshes.blocks import Block
from meshes.domain import Domain


def check_block_sizes(domain: Domain, blocks: list[Block], settings: Multiscale) -> None:
    """Each mode is a constraint, which the inside of its block must be free to meet."""
    needed = settings.implicit_modes + settings.explicit_modes
    least = min(domain.comm.allgather(min([needed, *(_room(b) for b in blocks)])))
    if least < needed:
        raise InputError(
            f"multiscale.implicit_modes: with explicit_modes it asks for {needed} modes, but the "
            f"smallest block can give {least}; ask for fewer, or use fewer multiscale.blocks"
        )


def _room(block: Block) -> int:
    return int(np.sum(~skeleton_of(block)))


def most_modes(block: Block, settings: Multiscale, dimension: int) -> tuple[int, int]:
    return settings.implicit_modes, settings.explicit_modes


def first_count(values: Floats, settings: Multiscale, dimension: int) -> int:
    return len(values) + 1


def second_counts(
    domain: Domain, spectra: list[tuple[Floats, Floats]], settings: Multiscale
) -> list[int]:
    return [len(second) for _, second in spectra]
