"""What the paper proves about V¹ and V²."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy import linalg

from app.case.document import load_case
from app.fine.problem import discretise
from app.model.validation import validate
from app.multiscale.offline import run_offline
from app.multiscale.space import FIRST, SECOND
from app.runtime.display import Display
from tests.running import write_case
from tests.samples import BOX, lopsided_case, random_field


def built_spaces(folder, **multiscale):
    """The program's V¹ and V², as columns in the oracle's order of nodes."""
    case = load_case(write_case(folder, lopsided_case(**multiscale)))
    problem = discretise(validate(MPI.COMM_WORLD, case, print))
    space = run_offline(problem, case.multiscale, Display(False, True)).space
    x, y = np.rint(problem.domain.space.tabulate_dof_coordinates()[:, :2] / BOX.spacing).T
    basis = space.to_fine(np.eye(space.size))[np.lexsort((x, y))]
    return basis[:, space.kinds == FIRST], basis[:, space.kinds == SECOND]


def energy_cosine(first, second):
    """The largest between a function of each basis."""
    a = BOX.stiffness(random_field(0))
    lengths = [np.sqrt(np.sum(basis * (a @ basis), axis=0)) for basis in (first, second)]
    return abs(first.T @ (a @ second) / np.outer(*lengths)).max()


@pytest.mark.parametrize("constraints", ["exact", "relaxed"])
def test_spaces_are_orthogonal_in_energy_when_patches_cover_the_domain(tmp_path, constraints):
    assert energy_cosine(*built_spaces(tmp_path, layers=4, constraints=constraints)) < 1e-9


def test_cut_off_spaces_are_not(tmp_path):
    assert energy_cosine(*built_spaces(tmp_path, layers=1, constraints="exact")) > 1e-4


@pytest.mark.parametrize("layers", [1, 2])
def test_relaxed_space_holds_the_constant(tmp_path, layers):
    first, _ = built_spaces(tmp_path, layers=layers)
    nearest = first @ linalg.lstsq(first, np.ones(len(first)))[0]
    assert nearest == pytest.approx(1, abs=1e-10)
