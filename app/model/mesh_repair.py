"""A Gmsh mesh as one sound whole: fused where it can be, and with a word where it cannot."""

import numpy as np

from app.runtime.arrays import Floats, Integers
from app.runtime.display import Notice
from app.runtime.errors import InputError
from meshes.cells import Cells
from meshes.contacts import fans_of, parted
from meshes.seams import fused, survey

START_AFRESH = "it goes on so, and a run without --resume gives the right answer"
LEAKS = (
    "mesh: the checkpoint's run let solute pass between cells that touch only at a corner or "
    f"along an edge; {START_AFRESH}"
)


def repaired(drawn: Cells, groups: list[Integers], notice: Notice, first_rules: bool) -> Cells:
    """The same cells, which share nodes just where they meet in facets. Overlaps are refused.

    `groups` holds the facets of each group. With `first_rules` faults are only told.
    """
    named = np.zeros(len(drawn.corners) * len(drawn.facet_corners), bool)
    for facets in groups:
        named[facets] = True
    cells, joints = (drawn, drawn.points[:0]) if first_rules else fused(drawn, named)
    found, parts = survey(cells, named), "surfaces" if cells.dimension == 2 else "volumes"
    cure = "fuse them in Gmsh with BooleanFragments or Coherence, and mesh again"
    if len(found.overlaps):
        text = f"mesh.file: {parts} overlap {_near(found.overlaps)}, so that ground counts twice"
        if not first_rules:
            raise InputError(f"{text}; {cure}")
        notice(f"{text}; {cure}")
    elif len(found.seams):
        notice(
            f"mesh.file: {parts} touch {_near(found.seams)} but are not fused, so neither water "
            f"nor solute crosses there; {cure}"
        )
    elif len(joints):
        notice(
            f"mesh.file: {parts} that were not fused are joined at their duplicate nodes, "
            f"{_near(joints)}; {cure}, or put both faces in a physical group to keep a wall"
        )
    fans = fans_of(cells)
    if first_rules and fans.any():
        notice(LEAKS)
    return cells if first_rules else parted(cells, fans)


def _near(points: Floats) -> str:
    middle = points[np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    return f"near ({', '.join(f'{x:.8g}' for x in middle)})"
