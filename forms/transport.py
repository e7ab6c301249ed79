"""The terms of  u_t + a·∇u + k u − ∇·(D∇u) − Σ ∇·(κ∇v) = f  and  v_t + β v + ã·∇v = u."""

from ufl import Argument, Form, dot, dx, grad, inner
from ufl.core.expr import Expr


def mass(weight: Expr, u: Argument, test: Argument) -> Form:
    """(w u, ψ): storage with w = 1, reaction with w = k."""
    return weight * u * test * dx


def stiffness(kappa: Expr, v: Argument, test: Argument) -> Form:
    """(κ∇v, ∇ψ): the flux of one memory term, or of local diffusion. κ is a scalar or a tensor."""
    return inner(kappa * grad(v), grad(test)) * dx


def convection(velocity: Expr, u: Argument, test: Argument) -> Form:
    """(a·∇u, ψ): transport by the mean flow, or by a memory term's drift."""
    return dot(velocity, grad(u)) * test * dx


def skew_convection(velocity: Expr, u: Argument, test: Argument) -> Form:
    """½(a·∇u, ψ) − ½(u, a·∇ψ): the part of convection that changes no energy."""
    return (dot(velocity, grad(u)) * test - u * dot(velocity, grad(test))) / 2 * dx
