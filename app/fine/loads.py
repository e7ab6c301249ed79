"""What drives the fine model: initial values, sources and the data of the sides."""

import functools

import numpy as np

from app.case import schema
from app.discrete.equation import Entry, Equation
from app.discrete.system import Inputs
from app.fine.conditions import SideConditions
from app.fine.data import NodalData
from app.fine.equation import SOURCE
from app.fine.operators import Combination
from app.fine.site_loads import site_loads
from app.linalg.matrix import Matrix
from app.linalg.separable import Separable
from app.model.model import Model
from app.model.sources import Timeline
from app.runtime.arrays import Floats, Mask


def fine_inputs(
    model: Model,
    timeline: Timeline,
    data: tuple[NodalData, NodalData],
    storage: Matrix,
    equation: Equation[Combination],
    conditions: SideConditions,
    carried_in: Mask,
) -> Inputs:
    """The inputs of all scenarios at the owned nodes, with their entries in the mass budget.

    `data` is weighted for the sources, then for the initial values. `carried_in` marks the given
    nodes from which the flow would carry off what their hats hold.
    """
    case, boundary, domain = model.case, conditions.boundary, conditions.domain
    aquifer, (source_data, initial_data) = model.medium.aquifer, data
    runs, entries, size = case.runs, equation.entries, domain.owned_count
    inlets = [conditions.memory_inlet(number) for number in equation.inlets]

    def side_data(side: int) -> Separable:
        own = boundary.sides[side]
        fields = [field for run in runs if (field := own.conditions[run.name].data)]
        sampling = functools.partial(source_data.on_side, side, own.kind == schema.VALUE)
        return timeline.columns(fields, sampling)

    def with_total(entry: Entry, load: Floats) -> Floats:
        stacked = np.zeros((size * (1 + len(inlets)) + len(entries), load.shape[1]), order="F")
        stacked[:size] = load
        stacked[size + entries.index(entry)] = domain.comm.allreduce(load.sum(axis=0))
        return stacked

    def on_side(side: int, weights: Floats, values: Floats) -> Floats:
        return with_total(boundary.entries[side], boundary.spread(weights[:, None] * values))

    def brought_in(side: int, values: Floats) -> Floats:
        stacked = on_side(side, conditions.inflow(side), values)
        for place, own in enumerate(inlets, 1):
            stacked[place * size + len(entries) + boundary.nodes] = own[side, :, None] * values
        return stacked

    bounded = case.transport.stabilisation == schema.BOUNDED
    sources = [run.source for run in runs]
    source = timeline.columns(sources, functools.partial(source_data.source, bounded=bounded))
    forcing = source.mapped(functools.partial(with_total, SOURCE))
    for side in boundary.of_kind(schema.TOTAL_FLUX, schema.DISPERSIVE_FLUX):
        areas = (
            boundary.weighted_areas(side, aquifer.thickness) if aquifer else boundary.areas[side]
        )
        forcing += side_data(side).mapped(functools.partial(on_side, side, areas))
    for side in boundary.of_kind(schema.INFLOW):
        forcing += side_data(side).mapped(functools.partial(brought_in, side))
    for entry, loads in site_loads(model, timeline, conditions.darcy):
        forcing += loads.mapped(functools.partial(with_total, entry))

    zero = np.zeros((len(boundary.nodes), len(runs)))
    values = Separable(zero, zero[:, :0])
    for side in boundary.of_kind(schema.VALUE):
        values += side_data(side)
    values = values.mapped(lambda nodal: nodal[boundary.given[boundary.nodes]])
    if case.is_site:  # many wells and sides often share a few amplitudes
        forcing, values = forcing.merged(), values.merged()

    starts = {run.initial.key: run.initial for run in runs}
    nodal = {key: initial_data.initial(field, bounded) for key, field in starts.items()}
    before = np.array([nodal[run.initial.key] for run in runs]).T
    initial = before.copy(order="F")
    initial[boundary.given] = values(0.0)
    # Setting the given values at t = 0 puts mass into the cells beside them. This takes it out.
    jumps, impulse = (before - initial) * carried_in[:, None], None
    if domain.comm.allreduce(int(jumps.any())):
        own = ((s, boundary.spread(boundary.data_nodes[s])) for s in boundary.of_kind(schema.VALUE))
        parts = [with_total(boundary.entries[s], storage @ (jumps * m[:, None])) for s, m in own]
        impulse = np.sum(parts, axis=0)
    fading = {
        number: np.sum([on_side(*pair, initial[boundary.nodes]) for pair in enumerate(weights)], 0)
        for number, weights in enumerate(conditions.absorption)
        if domain.comm.allreduce(int(weights.any() and initial[boundary.nodes].any()))
    }
    start = None if impulse is None else jumps, before if equation.exchanges else None
    return Inputs(initial, forcing, values, fading, impulse, *start)
