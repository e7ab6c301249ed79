"""What drives the fine model: initial values, sources and the data of the sides."""

import functools
from dataclasses import dataclass

import numpy as np

from app.case import model
from app.fine.boundary import Boundary
from app.fine.fields import Sampler
from app.fine.signal import Signal
from app.linalg import Matrix
from app.system import FIRST_SIDE, SOURCE, Data, Forcing
from meshes.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Inputs:
    initial: Floats
    forcing: Signal  # the load, and under it each budget entry's part of its total
    values: Signal  # of the given unknowns
    fading: dict[int, Floats]  # by term, laid out as the forcing

    def data(self) -> Data:
        size = len(self.initial)

        def split(stacked: Floats) -> Forcing:
            return Forcing(np.asfortranarray(stacked[:size]), stacked[size:])

        return Data(
            initial=self.initial,
            forcing=lambda time: split(self.forcing(time)),
            values=self.values,
            steady=self.forcing.steady and self.values.steady,
            fading={number: split(stacked) for number, stacked in self.fading.items()},
        )


def sample_inputs(
    case: model.Case, sampler: Sampler, boundary: Boundary, mass: Matrix, absorption: Floats
) -> Inputs:
    domain, runs = boundary.domain, case.runs

    def booked(entry: int, load: Floats) -> Floats:
        stacked = np.zeros((len(load) + FIRST_SIDE + len(boundary.sides), load.shape[1]), order="F")
        stacked[: len(load)] = load
        stacked[len(load) + entry] = domain.comm.allreduce(load.sum(axis=0))
        return stacked

    def on_side(side: int, weights: Floats, values: Floats) -> Floats:
        return booked(FIRST_SIDE + side, boundary.spread(weights[:, None] * values))

    source = Signal.of([run.source for run in runs], sampler.at_nodes)
    forcing = source.mapped(lambda nodal: booked(SOURCE, mass @ nodal))
    for side in boundary.of_kind(model.TOTAL_FLUX, model.DISPERSIVE_FLUX):
        flux = _side_data(sampler, boundary, side, boundary.areas[side] > 0)
        forcing += flux.mapped(functools.partial(on_side, side, boundary.areas[side]))
    values = Signal.zero(len(boundary.nodes), len(runs))
    for side in boundary.of_kind(model.VALUE):
        values += _side_data(sampler, boundary, side, boundary.holders == side)
    values = values.mapped(lambda nodal: nodal[boundary.holders >= 0])

    initial = np.array([sampler.at_nodes(run.initial) for run in runs]).T
    initial[boundary.given] = values(0.0)
    forcing(case.time.end), values(case.time.end)  # a bad formula shows before any work is done
    fading = {
        number: np.sum([on_side(*pair, initial[boundary.nodes]) for pair in enumerate(weights)], 0)
        for number, weights in enumerate(absorption)
        if domain.comm.allreduce(int(weights.any() and initial[boundary.nodes].any()))
    }
    return Inputs(initial, forcing, values, fading)


def _side_data(sampler: Sampler, boundary: Boundary, side: int, chosen: Mask) -> Signal:
    """At all boundary nodes; 0 outside the chosen ones."""
    points = boundary.domain.node_points[boundary.nodes[chosen]]

    def sample(field: model.Field, time: float) -> Floats:
        values = np.zeros(len(chosen))
        values[chosen] = sampler.at_points(field, points, time)
        return values

    return Signal.of([c.data for c in boundary.sides[side].conditions if c.data], sample)
