"""Cases for the bounded scheme, whose data have a known range."""

import numpy as np
from scipy import ndimage

from tests.gmsh_files import SIDES, write_box

FRONT = {  # a cell Péclet number of 100
    "mesh": {"size": [1, 0.06], "cells": [50, 2]},
    "transport": {"velocity": [1, 0], "diffusion": 2e-4, "stabilisation": "bounded"},
    "boundary": {"left": {"value": 1}, "right": "open"},
    "time": {"end": 0.6, "step": 0.01},
    "output": {"snapshots": 6},
}


def log_normal(cells, seed=1):
    """A conductivity whose logarithm has the deviation 3."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=cells[::-1]), 1)
    return np.exp(3 * (field - field.mean()) / field.std())


def flush(cells):
    """Clean water enters an aquifer that holds u = 1."""
    heads = {"left": 1, "right": 0}
    return {
        "mesh": {"size": [2, 1, 0.5][: len(cells)], "cells": cells},
        "darcy": {"conductivity": log_normal(cells), "porosity": 0.3, "head": heads},
        "transport": {"initial": 1, "diffusion": 1e-5, "stabilisation": "bounded"},
        "boundary": {"left": {"value": 0}, "right": "open"},
        "time": {"end": 1},
        "output": {"snapshots": 10},
    }


def random_case(seed, folder):
    """A case with a scenario, and the range of its data, whose ends it reaches."""
    random = np.random.default_rng(seed)

    def one_of(*options):
        return options[random.integers(len(options))]

    dimension = one_of(2, 2, 3)
    size, cells = ([1.3, 0.9], [13, 8]) if dimension == 2 else ([1.3, 0.9, 0.7], [6, 4, 3])
    mesh = {"size": size, "cells": cells}
    if (simplices := one_of(None, True, False)) is not None:
        mesh = {"file": write_box(folder / "box.msh", size, cells, simplices, warp=0.05)}
    elif one_of(True, False):
        mesh["active"] = "(abs(x - 0.6) > 0.15) + (abs(y - 0.4) > 0.15)"
    low, span = one_of((0, 1), (0, 1e-6), (2, 3), (-400, 1000))

    def scaled(*shapes):
        return f"({low} + {span} * ({one_of(*shapes)}))"

    def data():
        return scaled("1", "0", "t < 0.23", "(y > 0.33) * (t > 0.1)", "sin(5*y - 9*t)^2")

    turn = np.linalg.qr(random.normal(size=(dimension, dimension)))[0]
    tensor = turn * [1, 1e-3, 0.03][:dimension] @ turn.T
    diffusion = one_of(0, 1e-4, 1e-2, 10) * one_of(np.eye(dimension), (tensor + tensor.T) / 2)
    rate, level = one_of(0, 0, 2, 3000), scaled("0.5", "t < 0.4")
    reaction, source = rate, f"{rate} * {level}"
    if rate > 2 and "file" in mesh:  # a zone that holds u at that level
        reaction, source = ({"regions": {"sand": 0, "clay": own}} for own in (reaction, source))
    elif rate > 2:
        reaction, source = (f"{own} * (y > 0.45)" for own in (reaction, source))
    transport = {
        "stabilisation": "bounded",
        "diffusion": diffusion.tolist(),
        "initial": scaled("x < 0.47", "(x - 0.5)^2 + (y - 0.3)^2 > 0.04", "sin(9*x*y)^2", "0"),
        "reaction": reaction,
        "source": source,
    }
    case = {"mesh": mesh, "transport": transport}
    sides = {side: one_of("no-flux", "open", {"value": data()}) for side in SIDES[: 2 * dimension]}
    flow = one_of("darcy", "even", "whirl", "diverging", "still")
    if flow == "darcy":
        rough = "exp(6 * sin(23*x + 3*y) * cos(17*y))"
        case["darcy"] = {"conductivity": rough, "porosity": 0.3, "head": {"left": 1, "right": 0}}
        sides["left"] = {"total_flux": 0} if low == 0 else sides["left"]
    elif flow == "even":
        transport["velocity"] = [1.7, -0.6, 0.3][:dimension]
        sides["left"] = {"total_flux": f"1.7 * {data()}"}
    elif flow != "still":
        whirl, diverging = ["3*(0.4 - y)", "3*(x - 0.7)", 0.2], ["1 + sin(6*x)", "-y", "z*x"]
        transport["velocity"] = (whirl if flow == "whirl" else diverging)[:dimension]
    steps = one_of(1, 3, 10, 30)
    end = one_of(0.01, 1, 1, 1e4) if "sin" not in str(sides) else 1
    return case | {
        "boundary": sides,
        "time": {"end": end, "step": end / steps, "order": one_of(1, 2)},
        "scenario": [{"name": "other", "initial": scaled("y < 0.5", "1")}],
        "output": {"snapshots": steps},
    }, (low, low + span)
