"""The two eigenproblems on a coarse block K, neither with a boundary condition.

(κ∇ψ, ∇w)_K = λ (κ̃ψ, w)_K
(κ∇ξ, ∇w)_K = μ (ξ, w)_K     among the ξ with (κ̃ξ, ψ)_K = 0 for every kept ψ
"""

from typing import NamedTuple

from ufl import Argument, Form
from ufl.core.expr import Expr

from forms.transport import mass, stiffness


class BlockForms(NamedTuple):
    """The three bilinear forms of the two eigenproblems."""

    energy: Form
    weighted_mass: Form
    mass: Form


def block_eigenproblems(
    kappa: Expr, weight: Expr, one: Expr, u: Argument, test: Argument
) -> BlockForms:
    """The left side that both problems share, and their two right sides. `weight` is κ̃.

    With `one` a coefficient like the weight, both right sides share one compiled kernel.
    """
    return BlockForms(stiffness(kappa, u, test), mass(weight, u, test), mass(one, u, test))
