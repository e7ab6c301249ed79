"""Bilinear forms with their coefficients, before they are assembled on any space."""

from collections.abc import Callable
from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from app.model.medium import normalised
from app.runtime.arrays import Floats, Mask
from forms import transport
from forms.boundary import weak_outflow
from meshes.domain import Domain

_SAME_SHAPE = 1e-14  # relative: two multiples of one field differ by no more once normalised


@dataclass(frozen=True)
class Integrand:
    """A form of `forms/` that takes one coefficient."""

    key: str  # a saved basis holds its matrices under it, so it never changes
    form: Callable[[ufl.core.expr.Expr, ufl.Argument, ufl.Argument], ufl.Form]
    definite: bool = False  # symmetric and positive semi-definite
    of_flow: bool = False  # the coefficient is a velocity, which may vary within a cell


MASS = Integrand("mass", transport.mass, definite=True)
STIFFNESS = Integrand("stiffness", transport.stiffness, definite=True)
CONVECTION = Integrand("convection", transport.convection, of_flow=True)
SKEW_CONVECTION = Integrand("skew-convection", transport.skew_convection, of_flow=True)


@dataclass(frozen=True, eq=False)
class BilinearForm:
    """A form that any space can take. Forms with one key have one matrix."""

    key: str
    bilinear: Callable[[ufl.Argument, ufl.Argument], ufl.Form]
    reusable: bool = True  # the key holds for other cases on this mesh too
    definite: bool = False

    def on(self, space: dolfinx.fem.FunctionSpace) -> ufl.Form:
        """The UFL form on this space."""
        return self.bilinear(ufl.TrialFunction(space), ufl.TestFunction(space))


@dataclass(frozen=True, eq=False)
class LumpedMass:
    """A diagonal matrix."""

    key: str
    weights: Floats  # at the owned nodes
    reusable: bool = False
    definite: bool = False


type Form = BilinearForm | LumpedMass
type Combination = tuple[tuple[float, Form], ...]  # a sum of multiples


class CellForms:
    """Makes forms. Proportional coefficients share one, which spares a coarse projection."""

    def __init__(self, domain: Domain) -> None:
        self.domain, self._known = domain, list[tuple[Integrand, Floats, BilinearForm]]()
        self._leaving: dict[Form, LumpedMass] = {}

    def __call__(self, integrand: Integrand, coefficient: Floats) -> Combination:
        scale, shape = normalised(self.domain.comm, coefficient)
        if scale == 0:
            return ()
        for other, other_shape, form in self._known:
            if other is integrand and other_shape.shape == shape.shape:
                close = np.allclose(shape, other_shape, rtol=_SAME_SHAPE, atol=0)
                if self.domain.comm.allreduce(close, MPI.LAND):
                    return ((scale, form),)
        key = f"{integrand.key}-{self.domain.digest(shape + 0.0)}"  # −0 becomes 0
        self._known.append((integrand, shape, cell_form(self.domain, integrand, shape, key)))
        return ((scale, self._known[-1][2]),)

    def mass(self, weight: Floats, lumped: Mask, key: str) -> Combination:
        """(w u, ψ), with each row's entries summed onto the diagonal in the marked cells."""
        domain, test = self.domain, ufl.TestFunction(self.domain.space)
        if not domain.comm.allreduce(int(np.any(weight * lumped))):
            return self(MASS, weight)
        sums = domain.integrate(transport.mass(domain.cell_function(weight * lumped), 1, test))
        return (*self(MASS, weight * ~lumped), (1.0, LumpedMass(key, sums, definite=True)))

    def convection(self, flow: Floats) -> Combination:
        """(a·∇u, ψ), in a form that makes energy only at the nodes where water enters.

        With r = (a, ∇ψ), the water that leaves at each node, it is the skew part plus ½ diag(r).
        A uniform flow needs no such care.
        """
        domain, axes = self.domain, tuple(range(flow.ndim - 1))
        low = np.min(domain.comm.allgather(flow.min(axis=axes, initial=np.inf)), axis=0)
        if domain.comm.allreduce(bool((flow == low).all()), MPI.LAND):
            return self(CONVECTION, flow)
        ((scale, skew),) = self(SKEW_CONVECTION, flow)
        if skew not in self._leaving:
            test, shape = ufl.TestFunction(domain.space), domain.flow_function(flow / scale)
            leaving = domain.integrate(weak_outflow(shape, test))
            self._leaving[skew] = LumpedMass(f"leaving-{skew.key}", leaving, reusable=True)
        return (scale, skew), (scale / 2, self._leaving[skew])


def cell_form(domain: Domain, integrand: Integrand, coefficient: Floats, key: str) -> BilinearForm:
    """An integrand with its coefficient on each cell."""
    function = domain.flow_function if integrand.of_flow else domain.cell_function

    def bilinear(u: ufl.Argument, test: ufl.Argument) -> ufl.Form:
        return integrand.form(function(coefficient), u, test)

    return BilinearForm(key, bilinear, definite=integrand.definite)
