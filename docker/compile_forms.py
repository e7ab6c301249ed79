"""Fills the form cache and Matplotlib's font cache, by running tiny cases of every usual kind."""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dememo

QUICK = {
    "time": {"end": 0.01, "step": 0.005},
    "solve": {"methods": ["fine", "partially-explicit"]},
    "output": {"report": False},
}


def variants(case: dememo.Case, dimension: int, inlet: str, outlet: str) -> Iterator[dememo.Case]:
    """A form depends on the cell, on the shapes of its coefficients and on the kinds of side."""
    tensor = [[1.0 if i == j else 0.1 for j in range(dimension)] for i in range(dimension)]
    along = [1.0, *[0.0] * (dimension - 1)]
    darcy = {"conductivity": 1, "porosity": 0.3, "head": {inlet: 1, outlet: 0}}
    for kappa, weight in ((1.0, "constant"), (tensor, "hats")):
        common: dict[str, Any] = {
            "boundary": {inlet: {"total_flux": 1}, outlet: "open"},
            "multiscale.weight": weight if inlet == "left" else "constant",
        }
        for flow in (along, "darcy"):
            moving = {
                "transport": {"velocity": flow, "reaction": 0.1, "diffusion": kappa, "initial": 1},
                "memory": [{"kappa": kappa, "decay": 1, "drift": flow}],
            }
            heads = {"darcy": darcy | {"conductivity": kappa}} if flow == "darcy" else {}
            yield case.updated(common | moving | heads)


def plain(mesh: dict[str, Any], blocks: int | list[int]) -> dememo.Case:
    tables = {
        "mesh": mesh,
        "transport": {"initial": "x"},
        "memory": [{"kappa": 1, "decay": 1}],
        "multiscale": {"blocks": blocks, "layers": 1, "implicit_modes": 2, "explicit_modes": 1},
    }
    return dememo.Case(tables | QUICK)


def main() -> None:
    warnings.simplefilter("ignore", UserWarning)  # these cases are too coarse to be accurate
    square, cube = (plain({"size": [1] * d, "cells": [6] * d}, [2] * d) for d in (2, 3))
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "dememo", "example", "aquifer", scratch], check=True)
        valley = plain({"file": Path(scratch, "aquifer.msh")}, 40)
        for case, dimension, inlet, outlet in (
            (square, 2, "left", "right"),
            (cube, 3, "left", "right"),
            (valley, 2, "inlet", "river"),
        ):
            for variant in (case, *variants(case, dimension, inlet, outlet)):
                dememo.run(variant)
        dememo.run(dememo.Case.from_file(Path(scratch, "aquifer.toml"), QUICK))
        dememo.run(square.updated({"output.report": True}), Path(scratch, "report"))


if __name__ == "__main__":
    main()
