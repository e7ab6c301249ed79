"""What the output says of a model: its part of the summary, and its fields for a viewer."""

from typing import Any

import numpy as np
from mpi4py import MPI

from app.model.medium import Medium, cell_means, eigenvalues
from app.model.validation import Model
from app.runtime.arrays import Floats


def describe(model: Model) -> dict[str, Any]:
    """The part of the summary that is known before any solve."""
    geometry, partition, medium = model.geometry, model.geometry.partition, model.medium
    comm, cells = partition.comm, len(partition.cell_ids)
    weights = np.ones(cells) if geometry.grid else geometry.domain.cell_volumes

    def mean(values: Floats) -> Any:
        """Rounded, so that a mean of equal values reads as that value."""
        sums = np.sum(np.multiply(values.T, weights, order="C"), axis=-1)
        means = comm.allreduce(sums) / comm.allreduce(weights.sum())
        return np.vectorize(lambda value: float(f"{value:.12g}"))(means).tolist()

    def spread(tensor: Floats) -> dict[str, float]:
        values = eigenvalues(tensor)[:, -1]
        low = comm.allreduce(float(values.min(initial=np.inf)), MPI.MIN)
        high = comm.allreduce(float(values.max(initial=-np.inf)), MPI.MAX)
        return {"min": low, "max": high, "mean": mean(values)}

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
        "darcy": medium.darcy.summary if medium.darcy else None,
        "upscale": model.upscaled.summary if model.upscaled else None,
    }


def cell_fields(medium: Medium) -> dict[str, Floats]:
    """The coefficients that stand beside the snapshots, by their names there."""
    kappas = {f"kappa{i}": term.kappa for i, term in enumerate(medium.terms, 1)}
    return (kappas or {"diffusion": medium.diffusion}) | {"velocity": cell_means(medium.velocity)}
