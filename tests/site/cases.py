"""Small sites that several tests share."""

from pathlib import Path

import numpy as np

from tests.mesh_kinds import mesh_of
from tests.running import changed

EXACT = Path(__file__).parent / "exact"
COLUMN = {
    "mesh": {"size": [35.0], "cells": [140]},
    "transport": {"porosity": 0.3, "darcy_flux": [0.15], "dispersivity": [1]},
    "time": {"end": 40},
    "solve": {"tolerance": 1e-4},
    "output": {"times": 20},
}


def table(name):
    return np.genfromtxt(EXACT / f"{name}.csv", delimiter=",", names=True)


def aquifer(kind="box", folder=None):
    """A rough map with two wells, recharge, a side with a flux, and immobile water."""
    rough = np.random.default_rng(3).lognormal(0, 1.2, (12, 18))
    case = {
        "mesh": mesh_of(kind, folder, [180.0, 96.0], [18, 12]) | {"thickness": "8 + x/30 - y/40"},
        "darcy": {
            "conductivity": 12 * rough if kind == "box" else "12 * exp(sin(x/9) * cos(y/7 + x/20))",
            "head": {"right": "20 + y/300"},
            "flux": {"left": 0.06},
            "recharge": "0.004 * cos(x/40)",
        },
        "transport": {
            "porosity": "0.2 + 0.1 * sin(x/23 + y/17)",
            "retardation": "1.5 + x/200",
            "dispersivity": [12, 4],
        },
        "immobile": [{"porosity": "0.1 + y/1000", "exchange": 0.002}],
        "well": [
            {"name": "in", "at": [43, 35], "rate": 25, "concentration": 1},
            {"name": "out", "at": [120, 56], "rate": -40},
        ],
        "time": {"end": 600},
        "output": {"probes": {"middle": [85, 45], "river": {"side": "right"}}, "times": 12},
    }
    if kind in ("solid", "tetrahedra"):
        flux = {"left": 0.06, "back": "0.0004 * cos(x/40)"}
        changes = {"mesh.thickness": None, "darcy.recharge": None, "darcy.flux": flux}
        changes |= {"well.0.rate": 2.5, "well.1.rate": -4, "well.1.screen": [0.2, 0.9]}
        case = changed(case, changes | {"output.probes.middle": [85, 45, 0.5]})
    return case


def laplace_inverse(transform, times, terms=24):
    """By Talbot's fixed contour."""
    angles = np.arange(1, terms) * np.pi / terms
    cot = 1 / np.tan(angles)
    path, slopes = angles * (cot + 1j), 1 + 1j * (angles + (angles * cot - 1) * cot)
    found = []
    for time in times:
        scale = 2 * terms / (5 * time)
        values = [np.exp(time * scale * z) * transform(scale * z) for z in (1 + 0j, *path)]
        found.append(scale / terms * np.real(np.dot([0.5, *slopes], values)))
    return np.array(found)
