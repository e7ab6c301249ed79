"""The list of the equation's operators, as forms, each with its entries in the mass budget."""

import numpy as np
import ufl
from scipy import sparse

from app.case import schema
from app.discrete.equation import Equation, MemoryOperators, Operator
from app.fine.boundary import Boundary
from app.fine.conditions import SideConditions
from app.fine.operators import MASS, STIFFNESS, CellForms, Combination
from app.fine.thin_layers import ThinLayers
from app.model.medium import Medium
from forms import transport

SOURCE, REACTION, DIVERGENCE = ("source",), ("reaction",), ("divergence",)


def partly_lumped_mass(forms: CellForms, layers: ThinLayers) -> Combination:
    """(u, w), lumped in the thin layers. It is the storage, and it weighs a source."""
    return forms.mass(np.ones(len(layers.lumped)), layers.lumped, "lumped storage")


def equation_of(
    medium: Medium,
    boundary: Boundary,
    conditions: SideConditions,
    layers: ThinLayers,
    forms: CellForms,
) -> Equation[Combination]:
    """The equation of this medium under the conditions of its sides."""
    domain = boundary.domain
    mass, storage = forms(MASS, np.ones(len(medium.reaction))), partly_lumped_mass(forms, layers)
    reaction = domain.cell_function(medium.reaction)
    decayed = domain.integrate(transport.mass(reaction, 1, ufl.TestFunction(domain.space)))
    total_flux = boundary.of_kind(schema.TOTAL_FLUX)
    inflow, absorbed = -conditions.outflow, conditions.absorption.sum(axis=0)
    carried = boundary.gains(inflow) | {DIVERGENCE: sparse.csr_array(-conditions.divergence[None])}
    operators = {
        "convection": Operator(forms.convection(medium.velocity), carried, convective=True),
        "total flux": Operator(
            boundary.lumped("total flux", inflow[total_flux].sum(axis=0)),
            boundary.gains(-inflow, total_flux),
            convective=True,
        ),
        "reaction": Operator(
            forms.mass(medium.reaction, layers.lumped, "lumped reaction"),
            {REACTION: sparse.csr_array(-decayed[None])},
        ),
        "diffusion": Operator(forms(STIFFNESS, medium.diffusion)),
        "upwinding": Operator(forms(STIFFNESS, layers.upwinding)),
        "absorption": Operator(
            boundary.lumped("absorbed", absorbed.sum(axis=0)), boundary.gains(-absorbed)
        ),
    }
    terms = []
    for number, term in enumerate(medium.terms):
        stiffness, drift = forms(STIFFNESS, term.kappa), forms.convection(term.drift)
        outlet, gains = conditions.memory_outlet(number, bool(stiffness))
        given = conditions.memory_given(number)
        terms.append(MemoryOperators(stiffness, outlet, drift, term.decay, gains, given))
    # Checkpoints of format 1 hold these first, in this order. Any other entry follows them.
    entries = [SOURCE, REACTION, DIVERGENCE, *boundary.entries]
    entries += [entry for operator in operators.values() for entry in operator.gains]
    return Equation(storage, mass, operators, tuple(terms), tuple(dict.fromkeys(entries)))
