"""The list of the equation's operators, as forms, each with its entries in the mass budget."""

import numpy as np
import ufl
from scipy import sparse

from app.case import schema
from app.discrete.equation import Equation, Gains, MemoryOperators, Operator
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.operators import MASS, STIFFNESS, CellForms, Combination, LumpedMass
from app.fine.thin_layers import ThinLayers
from app.fine.water import RELEASES, water_gains, well_upwinding
from app.model.medium import Medium
from app.runtime.arrays import Floats
from forms import transport
from meshes.domain import Domain

SOURCE, REACTION, DIVERGENCE = ("source",), ("reaction",), ("divergence",)


def partly_lumped_mass(forms: CellForms, layers: ThinLayers, weight: Floats) -> Combination:
    """(w u, ψ), lumped in the thin layers. It is the storage, and it weighs a source."""
    return forms.mass(weight, layers.lumped, "lumped storage")


def equation_of(
    case: schema.Case,
    medium: Medium,
    boundary: Boundary,
    conditions: SideConditions,
    layers: ThinLayers,
    forms: CellForms,
) -> Equation[Combination]:
    """The equation of this medium under the conditions of its sides, without immobile water."""
    domain, weighted = boundary.domain, medium.weighted
    mass = forms(MASS, np.ones(len(medium.reaction)))
    storage = partly_lumped_mass(forms, layers, medium.capacity)
    reaction = domain.cell_function(weighted(medium.reaction))
    decayed = domain.integrate(transport.mass(reaction, 1, ufl.TestFunction(domain.space)))
    total_flux = boundary.of_kind(schema.TOTAL_FLUX)
    inflow, absorbed = -conditions.outflow, conditions.absorption.sum(axis=0)
    carried = boundary.gains(inflow) | {DIVERGENCE: sparse.csr_array(-conditions.divergence[None])}
    added, taken = water_gains(conditions.darcy, case.well)
    carried |= added | {entry: added.get(entry, 0) - row for entry, row in taken.items()}
    added |= boundary.gains(np.maximum(inflow, 0), boundary.of_kind(schema.INFLOW))
    operators = {
        "convection": Operator(forms.convection(weighted(medium.velocity)), carried, True),
        "inflow": _inflow(domain, added),
        "total flux": Operator(
            boundary.lumped("total flux", inflow[total_flux].sum(axis=0)),
            boundary.gains(-inflow, total_flux),
            convective=True,
        ),
        "reaction": Operator(
            forms.mass(weighted(medium.reaction), layers.lumped, "lumped reaction"),
            {REACTION: sparse.csr_array(-decayed[None])},
        ),
        "diffusion": Operator(forms(STIFFNESS, weighted(medium.diffusion))),
        "upwinding": Operator(forms(STIFFNESS, weighted(layers.upwinding))),
        "absorption": Operator(
            boundary.lumped("absorbed", absorbed.sum(axis=0)), boundary.gains(-absorbed)
        ),
    }
    terms = []
    for number, term in enumerate(medium.terms):
        stiffness, drift = (
            forms(STIFFNESS, weighted(term.kappa)),
            forms.convection(weighted(term.drift)),
        )
        if drift and conditions.darcy and term.drift.ndim == 3:
            drift += forms(STIFFNESS, well_upwinding(domain, conditions.darcy))
        outlet, gains = conditions.memory_outlet(number, bool(stiffness))
        given = conditions.memory_given(number)
        inlet = boundary.lumped(f"inlet-{number}", conditions.memory_inlet(number).sum(axis=0))
        terms.append(MemoryOperators(stiffness, outlet, drift, term.decay, gains, given, inlet))
    # Checkpoints of format 1 hold these first, in this order. Any other entry follows them.
    entries = [SOURCE, REACTION, DIVERGENCE, *boundary.entries]
    entries += [entry for operator in operators.values() for entry in operator.gains]
    entries += [RELEASES] * case.is_site
    weighted_mass = forms(MASS, medium.capacity) if medium.aquifer and terms else None
    rest = tuple(terms), tuple(dict.fromkeys(entries)), (), weighted_mass
    return Equation(storage, mass, operators, *rest)


def _inflow(domain: Domain, added: Gains) -> Operator[Combination]:
    """Q⁺u, for the water that each entry adds."""
    water = sum((row.toarray()[0] for row in added.values()), start=np.zeros(domain.owned_count))
    is_empty = not domain.comm.allreduce(int(water.any()))
    matrix = () if is_empty else ((1.0, LumpedMass("inflow", water)),)
    return Operator(matrix, {entry: -row for entry, row in added.items()}, convective=True)
