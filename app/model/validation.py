"""The first stage of every run, and all of `--check`: whatever a case can be refused for.

It works on plain arrays. Only a Darcy flow and a measured covariance need the DOLFINx mesh.
"""

from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from app.case import schema
from app.linalg.choice import iterative_kinds
from app.linalg.rehearsal import rehearse
from app.model.absent_data import absent_data
from app.model.darcy import darcy_flow
from app.model.defaults import (
    MOST_CORRECTIONS,
    EarlierDefaults,
    blocks_and_modes,
    with_defaults,
    with_earlier_space,
)
from app.model.geometry import Geometry, create_geometry
from app.model.layered_solution import check_closed_form
from app.model.medium import Medium, cell_means, sample_flow, sample_medium
from app.model.sampling import FieldSampler
from app.model.sides import Side, divide_boundary
from app.model.sources import check_sources
from app.model.space_size import with_space_size
from app.model.statistics import velocity_statistics
from app.model.thin_features import thin_features
from app.model.upscale import Upscaled, derive_terms
from app.readers.file_cache import sampling_fields
from app.runtime.display import Notice
from app.runtime.errors import InputError
from meshes.partition import Partition
from meshes.points import PointWeights, point_weights


@dataclass(frozen=True, eq=False)
class Model:
    """A valid case on this rank's cells."""

    case: schema.Case  # with its derived terms, and its methods
    geometry: Geometry
    sides: tuple[Side, ...]
    medium: Medium
    sampler: FieldSampler
    probes: list[PointWeights]
    upscaled: Upscaled | None


@sampling_fields()
def validate(
    comm: MPI.Intracomm,
    case: schema.Case,
    notice: Notice,
    earlier: EarlierDefaults | None = None,
    parts: int = 1,
) -> Model:
    """Lay the case on its cells, and read and check every field. Only a valid case gets notices.

    With `mesh.refine = "auto"`, each cell is cut into `parts` along each axis.
    """
    notices: list[str] = []
    first_rules = earlier is not None and earlier.first_mesh_rules
    parts = parts if case.mesh.refine == schema.AUTO else schema.parts_of(case.mesh)
    case = with_earlier_space(case, earlier) if earlier else with_space_size(case)
    geometry = create_geometry(comm, case, notices.append, first_rules, parts)
    sampler, probes = FieldSampler(geometry), _probes(geometry.partition, case.output)
    sides = divide_boundary(geometry, case, notices.append)
    darcy = darcy_flow(case.darcy, sampler, sides) if case.darcy else None
    case, upscaled = derive_terms(
        case,
        lambda flow: velocity_statistics(geometry, cell_means(sample_flow(flow, sampler, darcy))),
    )
    medium = sample_medium(case, sampler, darcy)
    case = with_defaults(case, medium, geometry, sides, earlier)
    check_sources(case, sampler, sides)
    notices += absent_data(case, sampler)
    if case.mesh.refine != schema.AUTO:  # which looks for them on the cells that it ends with
        notices += thin_features(case, geometry)
    _check_petsc_options(case, geometry.partition, medium)
    if schema.EXACT in case.output.compare:
        check_closed_form(case, upscaled.source if upscaled else None)
    if schema.FICKIAN in case.output.compare and not all(term.decay for term in case.memory):
        raise InputError(
            'output.compare: a term without decay has no Fickian limit; use "best-dispersion"'
        )
    if case.is_multiscale:
        _check_coarse_space(case.multiscale, medium, blocks_and_modes(geometry, sides)[1])
        if (count := (case.multiscale.corrections or 0) * len(case.runs)) > MOST_CORRECTIONS:
            raise InputError(
                f"multiscale.corrections: all scenarios together would have {count:,}, but at most "
                f'{MOST_CORRECTIONS:,} can be held; ask for fewer, or use methods = ["fine"]'
            )
    for text in dict.fromkeys([*notices, *(upscaled.notices if upscaled else ())]):
        notice(text)
    return Model(case, geometry, sides, medium, sampler, probes, upscaled)


def _probes(partition: Partition, output: schema.Output) -> list[PointWeights]:
    found = point_weights(partition, np.array(list(output.probes.values())))
    for (name, point), weights in zip(output.probes.items(), found, strict=True):
        if weights is None:
            low, high = (corner.round(9).tolist() for corner in partition.bounds)
            raise InputError(
                f"output.probes.{name}: {list(point)} is outside the domain, whose active cells "
                f"lie between {low} and {high}; move the probe inside"
            )
    return [weights for weights in found if weights]


def _check_petsc_options(case: schema.Case, partition: Partition, medium: Medium) -> None:
    """Refuse those that no solver of their method could take."""
    if not case.solve.petsc:
        return
    comm, petsc = partition.comm, case.solve.petsc
    nodes = comm.allreduce(len(partition.node_run))
    drifts = comm.allreduce(any(term.drift.any() for term in medium.terms))
    for method in case.solve.methods:
        prefix = schema.options_prefix(method)
        # A coarse system may be held whole by every rank.
        comms = [comm] if method == schema.FINE else [comm, MPI.COMM_SELF]
        may_be_definite = case.time.order == 1 or bool(case.solve.tolerance)
        rehearse(comms, prefix, petsc, [True] * may_be_definite + [False])
        if drifts and case.time.order == 1:
            rehearse(comms, f"{prefix}mass_", petsc, [True])
        if method == schema.FINE and case.time.order == 1 and f"{prefix}pc_type" not in petsc:
            for kind in iterative_kinds(nodes, partition.cells.dimension, comm.size):
                rehearse(comms, prefix, petsc, [True], kind)


def _check_coarse_space(settings: schema.Multiscale, medium: Medium, least: int) -> None:
    first, second = settings.implicit_modes, settings.explicit_modes
    needed = (1 if isinstance(first, str) else first) + (0 if isinstance(second, str) else second)
    if least < needed:
        raise InputError(
            f"multiscale.implicit_modes: with explicit_modes it asks for {needed} modes, but a "
            f"block can give only {least}; ask for fewer, or use fewer multiscale.blocks"
        )
    if not medium.comm.allreduce(int(medium.total_kappa().any())):
        raise InputError(
            'memory: kappa is 0 everywhere, so there is no coarse space; use methods = ["fine"]'
        )
