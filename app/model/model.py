"""A case on its cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from app.case import schema
from app.model.aquifer import sample_aquifer
from app.model.darcy import DarcyFlows
from app.model.geometry import Geometry
from app.model.medium import Medium, cell_means, sample_flow, sample_media
from app.model.modflow import ModflowFlows
from app.model.places import Places, locate
from app.model.pumping import Pumping, pumping_of
from app.model.sampling import FieldSampler
from app.model.sides import Side, divide_boundary, with_held_zones
from app.model.sources import Timeline
from app.model.statistics import velocity_statistics
from app.model.upscale import Upscaled, derive_terms
from app.runtime.arrays import Floats
from app.runtime.display import Notice


@dataclass(frozen=True, eq=False)
class Model:
    """A valid case on this rank's cells."""

    case: schema.Case  # with its derived terms, and its methods
    geometry: Geometry
    sides: tuple[Side, ...]
    medium: Medium  # under the first flow
    sampler: FieldSampler
    places: Places
    upscaled: Upscaled | None
    pumping: Pumping
    later_medium: Callable[[int], Medium] | None  # under each other flow of `pumping`
    flows: DarcyFlows | ModflowFlows | None

    @property
    def head(self) -> Callable[[int], Floats] | None:
        """That of each flow, at the owned nodes."""
        return self.flows.head if self.flows else None

    def medium_of(self, flow: int) -> Medium:
        """The medium under the flow of this number."""
        return self.later_medium(flow) if flow and self.later_medium else self.medium

    def with_media(self, change: Callable[[Medium], Medium]) -> "Model":
        """The model with this change to its medium, under every flow."""
        return replace(
            self, medium=change(self.medium), later_medium=lambda n: change(self.medium_of(n))
        )


def lay_out(
    case: schema.Case, sampler: FieldSampler, notice: Notice, like: Model | None = None
) -> Model:
    """Place the case on the sampler's cells, and solve for its flow, unless `like` has that."""
    geometry, end = sampler.geometry, case.time.end
    flows: DarcyFlows | ModflowFlows | None = None
    aquifer = sample_aquifer(case, sampler)
    if case.modflow and aquifer:
        flows = ModflowFlows(case, geometry, aquifer.porosity)
        aquifer = replace(
            aquifer, thickness=flows.thickness(0), is_stack=case.modflow.flow.is_stack
        )
    places = locate(case, sampler, aquifer)
    sides = with_held_zones(divide_boundary(geometry, case, notice), case, sampler)
    pumping = (
        flows.pumping
        if isinstance(flows, ModflowFlows)
        else pumping_of(case, Timeline(sampler, end, end))
    )
    if (
        case.darcy
        and like
        and like.geometry is geometry
        and _flow_data(like.case) == _flow_data(case)
    ):
        flows = like.flows
    elif case.darcy:
        flows = DarcyFlows(case, sampler, sides, aquifer, places.wells, pumping)
    first = flows.flow(0) if flows else None
    case, upscaled = derive_terms(
        case,
        lambda flow: velocity_statistics(geometry, cell_means(sample_flow(flow, sampler, first))),
    )
    medium_for = sample_media(case, sampler, aquifer)
    later = (lambda number: medium_for(flows.flow(number))) if flows and pumping.switches else None
    known = medium_for(first), sampler, places, upscaled, pumping
    return Model(case, geometry, sides, *known, later, flows)


def _flow_data(case: schema.Case) -> object:
    """All that the flow of `[darcy]` depends on, beside the cells."""
    wells = [(well.at, well.screen, well.rate) for well in case.well]
    return case.darcy, case.mesh.thickness, case.transport.porosity, wells, case.time.end
