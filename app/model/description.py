"""What the output says of a model: its part of the summary, and its fields for a viewer."""

from typing import Any

import numpy as np

from app.model.medium import Medium, cell_means, eigenvalues, extremes
from app.model.model import Model
from app.runtime.arrays import Floats


def describe(model: Model) -> dict[str, Any]:
    """The part of the summary that is known before any solve."""
    geometry, partition, medium = (
        model.geometry,
        model.geometry.partition,
        model.medium.unretarded(),
    )
    comm, cells = partition.comm, len(partition.cell_ids)
    weights = (
        np.ones(cells)
        if geometry.grid and not geometry.grid.widths
        else geometry.domain.cell_volumes
    )

    def mean(values: Floats) -> Any:
        """Rounded, so that a mean of equal values reads as that value."""
        sums = np.sum(np.multiply(values.T, weights, order="C"), axis=-1)
        means = comm.allreduce(sums) / comm.allreduce(weights.sum())
        return np.vectorize(lambda value: float(f"{value:.12g}"))(means).tolist()

    def spread(tensor: Floats) -> dict[str, float]:
        values = eigenvalues(tensor)[:, -1]
        low, high = extremes(comm, values)
        return {"min": low, "max": high, "mean": mean(values)}

    of_site = {key: spread(values) for key, values in _site_fields(medium).items()}
    if model.case.modflow and model.case.mesh.dimension == 3:
        del of_site["thickness"]  # of a cell over that of its layer, which is no length
    parameters = {name: own.value for name, own in model.case.parameters.items()}
    return {
        "ranks": comm.size,
        "cells": comm.allreduce(cells),
        "refine": geometry.parts,
        "inactive_cells": geometry.inactive,
        "nodes": comm.allreduce(len(partition.node_run)),
        "blocks": len(partition.block_positions),
        "velocity": mean(cell_means(medium.velocity)),
        "reaction": spread(medium.reaction),
        "diffusion": spread(medium.diffusion),
        "memory": [
            {"decay": t.decay, "drift": mean(cell_means(t.drift)), "kappa": spread(t.kappa)}
            for t in medium.terms
        ],
        **({"site": of_site} if of_site else {}),
        "darcy": medium.darcy.summary if medium.darcy else None,
        "upscale": model.upscaled.summary if model.upscaled else None,
        **({"modflow": model.case.modflow.flow.summary} if model.case.modflow else {}),
        **({"parameters": parameters} if parameters else {}),
    }


def cell_fields(medium: Medium) -> dict[str, Floats]:
    """The coefficients that stand beside the snapshots, by their names there."""
    medium = medium.unretarded()
    kappas = {f"kappa{i}": term.kappa for i, term in enumerate(medium.terms, 1)}
    found = kappas or {"diffusion": medium.diffusion}
    return found | {"velocity": cell_means(medium.velocity)} | _site_fields(medium)


def _site_fields(medium: Medium) -> dict[str, Floats]:
    keys = ("porosity", "retardation", "thickness", "immobile_porosity")
    return {key: getattr(medium.aquifer, key) for key in keys} if medium.aquifer else {}
