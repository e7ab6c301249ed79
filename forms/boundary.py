"""Integrals over one side of the domain. n is the outward normal."""

from ufl import Argument, FacetNormal, Form, Measure, dot, dx, grad
from ufl.core.expr import Expr


def area(test: Argument, side: Measure) -> Form:
    """⟨1, ψ⟩: the area that belongs to each node."""
    return test * side


def outflow(velocity: Expr, test: Argument, side: Measure) -> Form:
    """⟨a·n, ψ⟩: the flow out of the domain."""
    return dot(velocity, FacetNormal(side.ufl_domain())) * test * side


def weak_outflow(velocity: Expr, test: Argument) -> Form:
    """(a, ∇ψ) = ⟨a·n, ψ⟩ − (∇·a, ψ): what the convection matrix really carries out."""
    return dot(velocity, grad(test)) * dx


def normal_part(kappa: Expr, test: Argument, side: Measure) -> Form:
    """⟨n·κn, ψ⟩: the part of a tensor across the side."""
    normal = FacetNormal(side.ufl_domain())
    return dot(normal, kappa * normal) * test * side


def outlet(kappa: Expr, weight: Expr, v: Argument, test: Expr, side: Measure) -> Form:
    """−⟨w κ∇v·n, ψ⟩: the memory flux that leaves where the weight w is 1."""
    return -weight * dot(kappa * grad(v), FacetNormal(side.ufl_domain())) * test * side
