"""The first stage of every run, and all of `--check`: whatever a case can be refused for.

It works on plain arrays. Only a Darcy flow and a measured covariance need the DOLFINx mesh.
"""

from dataclasses import replace

from mpi4py import MPI

from app.case import schema
from app.case.timing import least_parts
from app.linalg.choice import iterative_kinds
from app.linalg.rehearsal import rehearse
from app.model.absent_data import absent_data
from app.model.defaults import (
    MOST_CORRECTIONS,
    EarlierDefaults,
    blocks_and_modes,
    with_defaults,
    with_earlier_space,
)
from app.model.flow_probes import check_flow_probes
from app.model.geometry import create_geometry
from app.model.idle_data import idle_data, idle_parameters
from app.model.layered_solution import check_closed_form
from app.model.medium import Medium
from app.model.model import Model, lay_out
from app.model.point_sources import probes_on_releases
from app.model.sampling import FieldSampler
from app.model.sources import check_sources
from app.model.space_size import with_space_size
from app.model.thin_features import thin_features
from app.readers.file_cache import sampling_fields
from app.runtime.display import Notice
from app.runtime.errors import InputError
from meshes.partition import Partition


@sampling_fields()
def validate(
    comm: MPI.Intracomm,
    case: schema.Case,
    notice: Notice,
    earlier: EarlierDefaults | None = None,
    parts: int = 1,
    like: Model | None = None,
) -> Model:
    """Lay the case on its cells, and read and check every field. Only a valid case gets notices.

    With `mesh.refine = "auto"`, each cell is cut into `parts` along each axis. A model `like`
    it, on the same ranks, lends its mesh and its flow where they are the same. The search for what
    is doubtful is then left out, since that one has had it.
    """
    notices = [f"modflow: {text}" for text in case.modflow.flow.notices] if case.modflow else []
    first_rules = earlier is not None and earlier.first_mesh_rules
    parts = parts if case.mesh.refine == schema.AUTO else schema.parts_of(case.mesh)
    case = with_earlier_space(case, earlier) if earlier else with_space_size(case)
    if like and like.geometry.parts == parts and _cell_data(like.case) == _cell_data(case):
        geometry = like.geometry
    else:
        geometry = create_geometry(comm, case, notices.append, first_rules, parts)
    model = lay_out(case, FieldSampler(geometry), notices.append, like)
    sampler, sides, medium, upscaled = model.sampler, model.sides, model.medium, model.upscaled
    case = with_defaults(model.case, medium, geometry, sides, earlier)
    check_sources(case, sampler, sides)
    if not like:
        notices += [*check_flow_probes(model), *idle_data(model), *idle_parameters(case)]
        notices += absent_data(case, sampler)
        if case.mesh.refine != schema.AUTO:  # which looks for them on the cells that it ends with
            notices += thin_features(case, geometry)
    if not case.solve.tolerance:
        least_parts(case, model.pumping.switches)
    for name in probes_on_releases(model):
        notices.append(
            f"output.probes.{name}: it lies on a point release, where u grows without limit as the "
            "mesh is refined, so the mesh error leaves it out; move it, or give a region with over"
        )
    _check_petsc_options(case, geometry.partition, medium)
    if schema.EXACT in case.output.compare:
        check_closed_form(case, upscaled.source if upscaled else None)
    if schema.FICKIAN in case.output.compare and not all(term.decay for term in case.memory):
        raise InputError(
            'output.compare: a term without decay has no Fickian limit; use "best-dispersion"'
        )
    if case.is_multiscale:
        _check_coarse_space(case, model, blocks_and_modes(geometry, sides)[1])
        if (count := (case.multiscale.corrections or 0) * len(case.runs)) > MOST_CORRECTIONS:
            raise InputError(
                f"multiscale.corrections: all scenarios together would have {count:,}, but at most "
                f'{MOST_CORRECTIONS:,} can be held; ask for fewer, or use methods = ["fine"]'
            )
    for text in dict.fromkeys([*notices, *(upscaled.notices if upscaled else ())]):
        notice(text)
    return replace(model, case=case)


def _cell_data(case: schema.Case) -> object:
    """All that the cells and their blocks depend on, since no parameter makes a gap in a file."""
    return replace(case.mesh, thickness=None), case.multiscale.blocks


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


def _check_coarse_space(case: schema.Case, model: Model, least: int) -> None:
    first, second = case.multiscale.implicit_modes, case.multiscale.explicit_modes
    if case.held and not least:
        raise InputError(
            "held: a zone fills a coarse block, which then has no functions; use fewer "
            'multiscale.blocks, or methods = ["fine"]'
        )
    needed = (1 if isinstance(first, str) else first) + (0 if isinstance(second, str) else second)
    if least < needed:
        raise InputError(
            f"multiscale.implicit_modes: with explicit_modes it asks for {needed} modes, but a "
            f"block can give only {least}; ask for fewer, or use fewer multiscale.blocks"
        )
    media = map(model.medium_of, range(len(model.pumping.rates)))
    if not any(own.comm.allreduce(int(own.total_kappa().any())) for own in media):
        raise InputError(
            'memory: kappa is 0 everywhere, so there is no coarse space; use methods = ["fine"]'
        )
