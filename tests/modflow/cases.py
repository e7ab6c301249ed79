"""Small flow models whose flows are known in closed form."""

import numpy as np

from tests.modflow.writing import Step, write_model


def gains(shape, east=0.0, south=0.0, down=0.0):
    """These flows, with none through the sides, and the water that each cell then needs."""
    flows, needed = [], np.zeros(shape)
    for axis, own in zip((2, 1, 0), (east, south, down), strict=True):
        own = np.array(np.broadcast_to(own, shape), float)
        np.moveaxis(own, axis, 0)[-1] = 0
        needed += np.diff(own, axis=axis, prepend=0)
        flows.append(own)
    return flows, needed


def steady(shape, head=50.0, time=1.0, **flows):
    """A step in which CHD brings all water that is needed, and DRN takes the rest."""
    flows, needed = gains(shape, **flows)
    needed[np.abs(needed) < 1e-12 * np.abs(needed).max()] = 0
    packages = {"CHD INLET": np.maximum(needed, 0), "DRN DRN-1": np.minimum(needed, 0)}
    return Step(time, np.broadcast_to(head, shape), *flows, packages)


def valley(folder, place=(0, 0, 0), transient=False):
    """Two layers that slope, with a water table, an inactive corner, a well and recharge."""
    shape, (layer, row, column) = (2, 4, 6), np.indices((2, 4, 6))
    domain, steps = np.where((row == 0) & (column == 5), 0, 1), []
    for time, rate, level in [(40, 1, 0), (90, 2, -0.2), (200, 0.5, -0.05)][: 1 + 2 * transient]:
        east, south = (
            (3 + layer + 0.3 * row) * ((row > 0) | (column < 4)),
            0.4 * rate * (column < 5),
        )
        step = steady(
            shape, 17 + level - 0.2 * column, time, east=east, south=south, down=0.1 * rate * domain
        )
        rain = 0.05 * rate * domain * (layer == 0)
        step.storage = 0.02 * domain * (layer == 0) * (rate - 1) if transient else None
        step.packages |= {
            "RCHA RCH-1": rain,
            "EVT EVT-1": -rain - (step.storage if transient else 0),
        }
        steps.append(step)
    levels = 20, 12 - 0.3 * column[0], 5 - 0.5 * row[0]
    return write_model(
        folder, [8, 10, 12, 9, 11, 10], [7, 9, 8, 12], levels, steps, domain, layer == 0, place
    )


def in_valley(folder):
    return {
        "modflow": {"folder": folder, "concentrations": {"RCH": "0.5 * (t < 60)"}},
        "transport": {"porosity": {"layers": [0.25, 0.15]}, "dispersivity": [8, 3, 1]},
        "release": [{"cell": [1, 2, 2], "rate": 1.5}],
        "time": {"end": 150},
        "output": {
            "probes": {"deep": {"cell": [2, 3, 5]}, "drain": {"package": "DRN"}},
            "times": 15,
        },
    }
