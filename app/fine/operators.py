"""The equation's bilinear forms, before they are assembled on any space."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import dolfinx
import numpy as np
import ufl
from mpi4py import MPI

from app.fine.medium import Medium, flow_function
from forms import transport
from meshes.arrays import Floats
from meshes.domain import Domain

_SAME_SHAPE = 1e-14  # relative: two multiples of one field differ by no more once normalised

type Integrand = Callable[[ufl.core.expr.Expr, ufl.Argument, ufl.Argument], ufl.Form]


@dataclass(frozen=True, eq=False)
class Operator:
    """A bilinear form. Operators with one key have one matrix."""

    key: str
    bilinear: Callable[[ufl.Argument, ufl.Argument], ufl.Form]
    reusable: bool = True  # the key holds for other cases on this mesh too
    definite: bool = False  # symmetric and positive semi-definite

    def form(self, space: dolfinx.fem.FunctionSpace) -> ufl.Form:
        return self.bilinear(ufl.TrialFunction(space), ufl.TestFunction(space))


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A lumped mass on the boundary."""

    key: str
    weights: Floats  # at the owned nodes
    reusable: bool = False
    definite: bool = False


# A sum of multiples. Proportional coefficients, such as a drift along the velocity, so share one
# matrix, which spares the offline stage a projection.
type Combination = tuple[tuple[float, Operator | Diagonal], ...]


@dataclass(frozen=True)
class TermOperators:
    stiffness: Combination
    drift: Combination
    decay: float
    outlet: Combination = ()


@dataclass(frozen=True)
class Equation:
    mass: Combination
    convection: Combination
    damping: Combination
    terms: tuple[TermOperators, ...]

    def operators(self) -> list[Operator | Diagonal]:
        parts = [self.mass, self.convection, self.damping]
        parts += [part for t in self.terms for part in (t.stiffness, t.drift, t.outlet)]
        return list({operator.key: operator for part in parts for _, operator in part}.values())


def equation_of(medium: Medium) -> Equation:
    comm = medium.domain.comm
    known: list[tuple[Integrand, Floats, Operator]] = []

    def term(integrand: Integrand, coefficient: Floats) -> Combination:
        scale, shape = normalised(comm, coefficient)
        if scale == 0:
            return ()
        for other, other_shape, operator in known:
            if other is integrand and other_shape.shape == shape.shape:
                close = np.allclose(shape, other_shape, rtol=_SAME_SHAPE, atol=0)
                if comm.allreduce(close, MPI.LAND):
                    return ((scale, operator),)
        key = f"{integrand.__name__}-{digest(medium.domain, shape + 0.0)}"  # −0 becomes 0
        known.append((integrand, shape, cell_operator(medium.domain, integrand, shape, key)))
        return ((scale, known[-1][2]),)

    return Equation(
        mass=term(transport.mass, np.ones(len(medium.reaction))),
        convection=term(transport.convection, medium.velocity),
        damping=term(transport.mass, medium.reaction) + term(transport.stiffness, medium.diffusion),
        terms=tuple(
            TermOperators(
                term(transport.stiffness, t.kappa), term(transport.convection, t.drift), t.decay
            )
            for t in medium.terms
        ),
    )


def cell_operator(domain: Domain, integrand: Integrand, coefficient: Floats, key: str) -> Operator:
    def bilinear(u: ufl.Argument, test: ufl.Argument) -> ufl.Form:
        if integrand is transport.convection:
            return integrand(flow_function(domain, coefficient), u, test)
        return integrand(domain.cell_function(coefficient), u, test)

    return Operator(key, bilinear, definite=integrand is not transport.convection)


def normalised(comm: MPI.Intracomm, values: Floats) -> tuple[float, Floats]:
    """The entry of greatest size on any rank, and the values divided by it."""
    high = comm.allreduce(float(values.max(initial=0)), MPI.MAX)
    low = comm.allreduce(float(values.min(initial=0)), MPI.MIN)
    scale = high if high >= -low else low
    return scale, values / (scale or 1)


def digest(domain: Domain, values: np.ndarray) -> str:
    """A hash of one row of values per cell, the same on any number of ranks."""
    parts = [hashlib.sha256(values[cells].tobytes()).digest() for cells in domain.block_cells]
    return hashlib.sha256(b"".join(domain.comm.allgather(b"".join(parts)))).hexdigest()[:32]
