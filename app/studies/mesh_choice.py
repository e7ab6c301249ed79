"""`mesh.refine = "auto"`: halve the cells until the mesh's error is within its share."""

from collections.abc import Callable

import numpy as np

from app.case.choices import Choices
from app.case.schema import FINE
from app.discrete.schedule import OutputTimes
from app.fine.problem import discretise
from app.model.model import Model
from app.runtime.arrays import Floats
from app.runtime.display import Progress
from app.studies.integrators import to_tolerance
from app.studies.mesh_error import MeshPair

MESH_SHARE = 0.7  # of the tolerance
_TIME_SHARE = 0.1  # of it, for the trials
MOST_CELLS = {1: 140_000, 2: 1_100_000, 3: 140_000}  # by dimension
_GAINS = 1.3, 3.5  # the least and the most that a halving is trusted to divide the error by
_FIRST_GAIN = 2  # before two distances have shown it

type Refined = Callable[[int], Model]  # the model with each cell cut into so many parts


def choose_parts(
    refined: Refined,
    choices: Choices,
    schedule: OutputTimes,
    tolerance: float,
    kept: int | None,
    progress: Progress,
) -> tuple[int, Floats | None]:
    """The parts per axis, and the error with them. A resumed run has `kept` its own.

    With d the distance between two meshes, and g the gain from the distance before, the finer one
    has the error d/(g − 1). But a run on it would misplace a jump within its cells, which the
    trial does not. So where there is one, only the wider mesh is judged.
    """
    parts, error, earlier, stops = 1, None, None, range(1, schedule.last + 1)
    while True:
        model = refined(parts)
        partition, goal = model.geometry.partition, MESH_SHARE * tolerance
        cells, dimension = (
            partition.comm.allreduce(len(partition.cell_ids)),
            model.case.mesh.dimension,
        )
        if cells * 2**dimension > MOST_CELLS[dimension]:
            return kept or parts, error
        pair = MeshPair(model, discretise(model, choices))
        asked = schedule, _TIME_SHARE * tolerance, progress
        both = [to_tolerance(own, FINE, *asked) for own in pair.methods]
        distance = partition.comm.bcast(pair.distance(both, stops, stops, progress))
        is_cut = pair.has_cut_cells
        del pair, both, model
        with np.errstate(all="ignore"):
            gain = _FIRST_GAIN if earlier is None else np.nan_to_num(earlier / distance, nan=np.inf)
        error = distance / (np.clip(gain, *_GAINS) - 1)
        if parts == kept if kept else np.all(distance + error <= goal):
            return parts, distance + error
        parts, earlier, error = 2 * parts, distance, distance + error if is_cut else error
        if not is_cut and (parts == kept if kept else np.all(error <= goal)):
            return parts, error
