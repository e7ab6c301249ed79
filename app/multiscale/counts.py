"""How many modes each block keeps.

With "auto", V¹ takes every mode below a fixed eigenvalue, so that each block's first mode left out
is as stiff as a uniform block's. V² takes the slowest modes of all blocks together.
"""

import numpy as np

from app.case.multiscale import USUAL_AUTO_MODES
from app.case.schema import Multiscale
from app.multiscale.condensation import skeleton_of
from app.runtime.arrays import Floats
from app.runtime.messages import unbounded
from meshes.blocks import Block
from meshes.domain import Domain

_FIRST_BELOW = 0.6  # a uniform square has 0, 0.41, 0.41, 0.82
_MOST_FIRST, _MOST_SECOND = 12, 16
_LEAST_SECOND = 1


def _inner_nodes(block: Block) -> int:
    return int(np.sum(~skeleton_of(block)))


def most_first(block: Block, settings: Multiscale) -> int:
    """How many modes of the first eigenproblem to compute."""
    first, second, inner = settings.implicit_modes, settings.explicit_modes, _inner_nodes(block)
    if isinstance(first, int):
        return min(first, inner)
    return max(1, min(_MOST_FIRST, inner // 3, inner - (0 if isinstance(second, str) else second)))


def first_count(values: Floats, settings: Multiscale) -> int:
    """How many of them to keep. `values` has the eigenvalues after the constant's."""
    if isinstance(settings.implicit_modes, int):
        return 1 + len(values)
    return 1 + int(np.sum(values < _FIRST_BELOW))


def most_second(block: Block, settings: Multiscale, first: int) -> int:
    """How many modes of the second eigenproblem to compute."""
    inner = _inner_nodes(block) - first
    if isinstance(settings.explicit_modes, int):
        return min(settings.explicit_modes, inner)
    return min(_MOST_SECOND, inner // 2)


def second_counts(domain: Domain, spectra: list[Floats], settings: Multiscale) -> list[int]:
    """How many of them each own block keeps."""
    if isinstance(settings.explicit_modes, int):
        return [len(values) for values in spectra]
    by_rank = unbounded(domain.comm).allgather(np.concatenate([[], *spectra]))
    pooled = np.sort(np.concatenate([[0], *by_rank]))
    # Just under a mode, so that all its copies are left out together.
    bound = pooled[min(USUAL_AUTO_MODES * len(domain.block_positions) + 1, len(pooled) - 1)] * (
        1 - 1e-6
    )
    return [max(int(np.sum(values < bound)), min(_LEAST_SECOND, len(values))) for values in spectra]
