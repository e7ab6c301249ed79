"""The damping of fronts in a coarse space, by local projection.

Each block adds  ‖w·∇u − (its mean over the block)‖²,  with w along the flow. That is 0 for a linear
u, keeps mass, and couples only functions that meet anyway, so it suits a system of any size.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from app.fine.assembly import BlockAssembler
from app.fine.operators import CONVECTION, STIFFNESS, cell_form
from app.runtime.arrays import Floats


class BlockDamping:
    """The forms of one flow's damping, compiled."""

    def __init__(self, assembler: BlockAssembler, weights: Floats) -> None:
        self._assembler, domain = assembler, assembler.domain
        tensor = weights[:, :, None] * weights[:, None, :]
        self.key = f"block-damping-{domain.digest(weights + 0.0)}"
        pairs = (STIFFNESS, tensor), (CONVECTION, weights)
        self._forms = [assembler.compiled(cell_form(domain, *pair, self.key)) for pair in pairs]

    def assemble(self) -> list[LinearOperator]:
        """Each block's matrix: a sparse one less one of rank 1."""
        assembler, volumes = self._assembler, self._assembler.domain.cell_volumes
        parts = zip(assembler.blocks, *map(assembler.assemble, self._forms), strict=True)
        return [_less_mean(a, b, volumes[block.cells].sum()) for block, a, b in parts]


def _less_mean(square: sparse.csr_array, slope: sparse.csr_array, volume: float) -> LinearOperator:
    mean = aslinearoperator(slope.sum(axis=0)[None] / np.sqrt(volume))
    return aslinearoperator(square) - mean.T @ mean
