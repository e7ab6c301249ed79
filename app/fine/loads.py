"""What drives the fine model: initial values, sources and the data of the sides."""

import functools
from collections.abc import Sequence

import numpy as np

from app.case import schema
from app.discrete.equation import Entry
from app.discrete.system import Inputs
from app.fine.boundary import Boundary
from app.fine.equation import SOURCE
from app.linalg.matrix import Matrix
from app.linalg.separable import Separable
from app.model.sampling import FieldSampler
from app.model.sources import in_time
from app.runtime.arrays import Floats


def fine_inputs(
    runs: Sequence[schema.Scenario],
    sampler: FieldSampler,
    boundary: Boundary,
    mass: Matrix,
    entries: tuple[Entry, ...],
    absorption: Floats,
) -> Inputs:
    """The inputs of these scenarios at the owned nodes, with their entries in the mass budget."""
    domain = boundary.domain

    def at_nodes(field: schema.Field, time: float = 0.0) -> Floats:
        """Cell values are averaged onto the nodes, which keeps their integral."""
        if not field.is_cellwise:
            return sampler.at_points(field, domain.node_points[: domain.owned_count], time)
        amounts = domain.sum_around_nodes(sampler.cell_data(field, time) * domain.cell_volumes)
        return amounts / domain.sum_around_nodes(domain.cell_volumes)

    def side_data(side: int) -> Separable:
        chosen, conditions = boundary.data_nodes[side], boundary.sides[side].conditions
        points = domain.node_points[boundary.nodes[chosen]]

        def sample(field: schema.Field, time: float) -> Floats:
            values = np.zeros(len(chosen))
            values[chosen] = sampler.at_points(field, points, time)
            return values

        return in_time([data for run in runs if (data := conditions[run.name].data)], sample)

    def with_total(entry: Entry, load: Floats) -> Floats:
        stacked = np.zeros((len(load) + len(entries), load.shape[1]), order="F")
        stacked[: len(load)] = load
        stacked[len(load) + entries.index(entry)] = domain.comm.allreduce(load.sum(axis=0))
        return stacked

    def on_side(side: int, weights: Floats, values: Floats) -> Floats:
        return with_total(boundary.entries[side], boundary.spread(weights[:, None] * values))

    source = in_time([run.source for run in runs], at_nodes)
    forcing = source.mapped(lambda nodal: with_total(SOURCE, mass @ nodal))
    for side in boundary.of_kind(schema.TOTAL_FLUX, schema.DISPERSIVE_FLUX):
        forcing += side_data(side).mapped(functools.partial(on_side, side, boundary.areas[side]))
    zero = np.zeros((len(boundary.nodes), len(runs)))
    values = Separable(zero, zero[:, :0])
    for side in boundary.of_kind(schema.VALUE):
        values += side_data(side)
    values = values.mapped(lambda nodal: nodal[boundary.given[boundary.nodes]])

    initial = np.array([at_nodes(run.initial) for run in runs]).T
    initial[boundary.given] = values(0.0)
    fading = {
        number: np.sum([on_side(*pair, initial[boundary.nodes]) for pair in enumerate(weights)], 0)
        for number, weights in enumerate(absorption)
        if domain.comm.allreduce(int(weights.any() and initial[boundary.nodes].any()))
    }
    return Inputs(initial, forcing, values, fading)
