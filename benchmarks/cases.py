"""The cases that are measured. No two of their blocks are alike."""

from pathlib import Path
from typing import Any

import numpy as np

from app.examples import FOLDER

type Document = dict[str, Any]


def _quiet(document: Document, steps: int, methods: list[str]) -> Document:
    return document | {
        "time": {"end": steps * 5e-4, "step": 5e-4},
        "solve": {"methods": methods},
        "output": {"snapshots": 0, "report": False, "estimates": False},
    }


def channels(folder: Path, cells: int, blocks: int, steps: int, methods: list[str]) -> Document:
    """Example 1 on a finer mesh, with a random factor from 1/2 to 2 in every cell."""
    index = np.arange(cells) * 100 // cells
    field = np.loadtxt(FOLDER / "channels.txt")[np.ix_(index, index)]
    path = folder / f"channels{cells}.npy"
    if not path.exists():
        np.save(path, field * 2 ** np.random.default_rng(0).uniform(-1, 1, field.shape))
    document = {
        "mesh": {"size": [1, 1], "cells": [cells, cells]},
        "transport": {"velocity": [0.1, 0], "initial": "sin(pi*x)*sin(pi*y)"},
        "memory": [{"kappa": {"file": str(path)}, "decay": 1, "drift": [0.05, 0]}],
        "multiscale": {"blocks": [blocks, blocks]},
    }
    return _quiet(document, steps, methods)


def spills(count: int) -> list[Document]:
    places = np.random.default_rng(1).uniform(0.1, 0.9, (count, 2))
    return [
        {"name": f"spill{number}", "source": f"exp(-200*((x-{x:.3f})^2 + (y-{y:.3f})^2))"}
        for number, (x, y) in enumerate(places)
    ]


def cube(folder: Path, methods: list[str]) -> Document:
    """48³ cells with 30 straight channels of contrast 1e4, times a random factor."""
    random, field = np.random.default_rng(2), np.ones((48, 48, 48))
    for number, (a, b, start) in enumerate(random.integers(0, (46, 46, 16), (30, 3))):
        np.moveaxis(field, number % 3, 0)[start : start + 32, a : a + 2, b : b + 2] = 1e4
    np.save(folder / "cube.npy", field * 2 ** random.uniform(-1, 1, field.shape))
    kappa = {"file": str(folder / "cube.npy")}
    return _solid([1, 1, 1], kappa, [6, 6, 6], methods)


def spe10_box(folder: Path, data: Path, methods: list[str]) -> Document:
    """The first 60 × 60 cells of SPE10's top ten layers, with kx, ky and kz."""
    names = [data / "spe10_model2" / f"layer_{layer:02d}.csv.gz" for layer in range(1, 11)]
    layers = np.array([np.loadtxt(name, delimiter=",") for name in names]).reshape(10, 220, 60, 3)
    kappa = []
    for axis in range(3):
        np.save(folder / f"spe10_{axis}.npy", layers[:, :60, :, axis])
        kappa.append({"file": str(folder / f"spe10_{axis}.npy")})
    return _solid([1.2, 0.6, 0.02], kappa, [6, 6, 2], methods)


def _solid(size: list[float], kappa: Any, blocks: list[int], methods: list[str]) -> Document:
    source = "*".join(f"sin(pi*{axis}/{length})" for axis, length in zip("xyz", size, strict=True))
    document = {
        "mesh": {"size": size},
        "transport": {"velocity": [0.1, 0, 0], "source": source},
        "memory": [{"kappa": kappa, "decay": 1, "drift": [0.05, 0, 0]}],
        "multiscale": {"blocks": blocks, "layers": 2},
    }
    return _quiet(document, 100, methods)
