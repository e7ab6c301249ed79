"""Steady saturated flow:  −∇·(bK∇h) = the water that wells and recharge add."""

from ufl import Argument, Form, grad
from ufl.core.expr import Expr

from forms.transport import stiffness


def conductance(conductivity: Expr, head: Argument, test: Argument) -> Form:
    """(K∇h, ∇ψ): the flow of water that a head drives."""
    return stiffness(conductivity, head, test)


def specific_discharge(conductivity: Expr, head: Expr) -> Expr:
    """q = −K∇h. The pore velocity is q over the porosity."""
    return -conductivity * grad(head)
