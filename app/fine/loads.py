"""What drives the fine model: initial values, sources and the data of the sides."""

import functools

import numpy as np

from app.case import schema
from app.discrete.equation import Entry
from app.discrete.system import Inputs
from app.fine.conditions import SideConditions
from app.fine.data import NodalData
from app.fine.equation import SOURCE
from app.linalg.matrix import Matrix
from app.linalg.separable import Separable
from app.model.sources import Timeline
from app.runtime.arrays import Floats, Mask


def fine_inputs(
    case: schema.Case,
    data: NodalData,
    storage: Matrix,
    entries: tuple[Entry, ...],
    conditions: SideConditions,
    carried_in: Mask,
    horizon: float,
) -> Inputs:
    """The inputs of all scenarios at the owned nodes, with their entries in the mass budget.

    `carried_in` marks the given nodes from which the flow would carry off what their hats hold.
    """
    boundary, domain, runs = data.boundary, data.domain, case.runs
    # The fine corrections cover the first end, even if a resume stops before it.
    end = max(case.time.end, horizon) if case.multiscale.corrections else case.time.end
    timeline = Timeline(data.sampler, end, horizon)

    def side_data(side: int) -> Separable:
        own = boundary.sides[side]
        fields = [field for run in runs if (field := own.conditions[run.name].data)]
        sampling = functools.partial(data.on_side, side, own.kind == schema.VALUE)
        return timeline.columns(fields, sampling)

    def with_total(entry: Entry, load: Floats) -> Floats:
        stacked = np.zeros((len(load) + len(entries), load.shape[1]), order="F")
        stacked[: len(load)] = load
        stacked[len(load) + entries.index(entry)] = domain.comm.allreduce(load.sum(axis=0))
        return stacked

    def on_side(side: int, weights: Floats, values: Floats) -> Floats:
        return with_total(boundary.entries[side], boundary.spread(weights[:, None] * values))

    bounded = case.transport.stabilisation == schema.BOUNDED
    sources = [run.source for run in runs]
    source = timeline.columns(sources, functools.partial(data.source, bounded=bounded))
    forcing = source.mapped(functools.partial(with_total, SOURCE))
    for side in boundary.of_kind(schema.TOTAL_FLUX, schema.DISPERSIVE_FLUX):
        forcing += side_data(side).mapped(functools.partial(on_side, side, boundary.areas[side]))
    zero = np.zeros((len(boundary.nodes), len(runs)))
    values = Separable(zero, zero[:, :0])
    for side in boundary.of_kind(schema.VALUE):
        values += side_data(side)
    values = values.mapped(lambda nodal: nodal[boundary.given[boundary.nodes]])

    starts = {run.initial.key: run.initial for run in runs}
    nodal = {key: data.initial(field, bounded) for key, field in starts.items()}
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
    return Inputs(initial, forcing, values, fading, impulse, None if impulse is None else jumps)
