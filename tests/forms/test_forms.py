"""The forms' matrices, against those of the oracle, which uses no UFL."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI

from forms import transport
from meshes.box import partition_box
from meshes.domain import Domain
from meshes.grid import Grid
from tests.samples import BOX, random_field

FIELD = random_field(0)
FLOW = np.stack([FIELD, -3 * FIELD[::-1]])


@pytest.mark.parametrize(
    ("form", "coefficient", "expected"),
    [
        (transport.mass, FIELD.ravel(), BOX.mass(FIELD)),
        (transport.stiffness, FIELD.ravel(), BOX.stiffness(FIELD)),
        (transport.convection, FLOW.reshape(2, -1).T, BOX.convection(FLOW)),
    ],
    ids=["mass", "stiffness", "convection"],
)
def test_a_form_gives_its_matrix(form, coefficient, expected):
    domain = Domain(partition_box(MPI.COMM_WORLD, Grid((0, 0), BOX.size, BOX.cells), (2, 3)))
    arguments = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
    found = domain.matrix(form(domain.cell_function(coefficient[domain.cell_ids]), *arguments))
    in_its_order = expected.toarray()[np.ix_(domain.node_ids, domain.node_ids)]
    np.testing.assert_allclose(found.convert("dense").getDenseArray(), in_its_order, atol=1e-10)
