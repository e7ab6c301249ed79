"""The cases that are measured. No two of their blocks are alike."""

import tomllib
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
    """Example 1 on a finer mesh, with a random factor from 1/2 to 2 in every cell.

    Its space is the published one on these blocks; with 0 blocks, it is left to the defaults.
    """
    index = np.arange(cells) * 100 // cells
    field = np.loadtxt(FOLDER / "channels.txt")[np.ix_(index, index)]
    path = folder / f"channels{cells}.npy"
    if not path.exists():
        np.save(path, field * 2 ** np.random.default_rng(0).uniform(-1, 1, field.shape))
    document = {
        "mesh": {"size": [1, 1], "cells": [cells, cells]},
        "transport": {"velocity": [0.1, 0], "initial": "sin(pi*x)*sin(pi*y)"},
        "memory": [{"kappa": {"file": str(path)}, "decay": 1, "drift": [0.05, 0]}],
        "multiscale": {"blocks": [blocks, blocks], "layers": 4} if blocks else {},
    }
    return _quiet(document, steps, methods)


def spill_centres(count: int) -> np.ndarray:
    return np.random.default_rng(1).uniform(0.1, 0.9, (count, 2)).round(3)


def spills(count: int) -> list[Document]:
    return [
        {"name": f"spill{number}", "source": f"exp(-200*((x-{x:.3f})^2 + (y-{y:.3f})^2))"}
        for number, (x, y) in enumerate(spill_centres(count))
    ]


def cube(folder: Path, methods: list[str]) -> Document:
    """48³ cells with 30 straight channels of contrast 1e4, times a random factor."""
    random, field = np.random.default_rng(2), np.ones((48, 48, 48))
    for number, (a, b, start) in enumerate(random.integers(0, (46, 46, 16), (30, 3))):
        np.moveaxis(field, number % 3, 0)[start : start + 32, a : a + 2, b : b + 2] = 1e4
    np.save(folder / "cube.npy", field * 2 ** random.uniform(-1, 1, field.shape))
    kappa = {"file": str(folder / "cube.npy")}
    return _solid([1, 1, 1], kappa, methods)


def spe10(folder: Path, data: Path, methods: list[str]) -> Document:
    """All of SPE10 model 2 with its kx, ky and kz, in thousands of feet."""
    names = [data / "spe10_model2" / f"layer_{layer:02d}.csv.gz" for layer in range(1, 86)]
    layers = np.array([np.loadtxt(name, delimiter=",") for name in names]).reshape(85, 220, 60, 3)
    for axis in range(3):
        np.save(folder / f"spe10_{axis}.npy", layers[..., axis])
    kappa = [{"file": str(folder / f"spe10_{axis}.npy")} for axis in range(3)]
    return _solid([1.2, 2.2, 0.17], kappa, methods)


def _solid(size: list[float], kappa: Any, methods: list[str]) -> Document:
    source = "*".join(f"sin(pi*{axis}/{length})" for axis, length in zip("xyz", size, strict=True))
    document = {
        "mesh": {"size": size},
        "transport": {"velocity": [0.1, 0, 0], "source": source},
        "memory": [{"kappa": kappa, "decay": 1, "drift": [0.05, 0, 0]}],
    }
    return _quiet(document, 100, methods)


def _to_tolerance(document: Document, end: float, probes: list[list[float]], rows: int) -> Document:
    named = {f"probe{number}": point for number, point in enumerate(probes)}
    quiet = {"snapshots": 0, "report": False, "estimates": False}
    return document | {
        "time": {"end": end},
        "solve": {"methods": ["fine"], "tolerance": 0.01},
        "output": quiet | {"probes": named, "times": rows},
    }


def brief_spill(folder: Path, cells: int, number: int = 0, rows: int = 50) -> Document:
    """A source that lasts a fifth of the run, in the channels without flow."""
    kappa = channels(folder, cells, 1, 1, [])["memory"][0]["kappa"]
    document = {
        "mesh": {"size": [1, 1], "cells": [cells, cells]},
        "transport": {"source": f"(t < 0.2) * {spills(number + 1)[number]['source']}"},
        "memory": [{"kappa": kappa, "decay": 100}],
    }
    probes = np.random.default_rng(3).uniform(0.05, 0.95, (10, 2)).round(3).tolist()
    return _to_tolerance(document, 1.0, probes, rows)


def many_spills(folder: Path, cells: int, count: int, method: str) -> Document:
    """The first is the case itself, and all are asked for to 2 %."""
    others = [own | {"source": f"(t < 0.2) * {own['source']}"} for own in spills(count)[1:]]
    solve = {"methods": [method], "tolerance": 0.02}
    return brief_spill(folder, cells) | {"scenario": others, "solve": solve}


def tracer(folder: Path, length: int = 1000) -> Document:
    """Two mean travel times through a log-normal aquifer, at a mean cell Péclet number of 1."""
    shape, correlation = (length // 2, length), length / 50
    waves = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, shape), indexing="ij")) * 2 * np.pi
    noise = np.fft.fft2(np.random.default_rng(4).standard_normal(shape))
    field = np.fft.ifft2(noise * (1 + (waves * correlation) ** 2) ** -0.75).real  # exponential
    np.save(folder / "aquifer.npy", np.exp((field - field.mean()) / field.std()))
    conductivity = {"file": str(folder / "aquifer.npy")}
    document = {
        "mesh": {"size": [length, length // 2]},
        "darcy": {
            "conductivity": conductivity,
            "porosity": 0.25,
            "head": {"left": length / 4, "right": 0},
        },
        "transport": {"diffusion": 1},
        "boundary": {"left": {"value": 1}, "right": "open"},
    }
    probes = [[length * x, length * y] for x in (0.25, 0.5, 0.95) for y in (0.15, 0.35)]
    return _to_tolerance(document, 2.0 * length, probes, 50)


def column(peclet: float, cells: int, pulse: bool) -> Document:
    """A total flux of 1 into a column of length 2 with unit speed."""
    document = {
        "mesh": {"size": [2, 1], "cells": [cells, 1]},
        "transport": {"velocity": [1, 0], "diffusion": 1 / peclet},
        "boundary": {"left": {"total_flux": "t < 0.2" if pulse else 1}, "right": "open"},
    }
    return _to_tolerance(document, 1.5, [[1, 0.5]], 50)


def three_layers() -> Document:
    """A bell that three layers carry at their own speeds."""
    document = {
        "mesh": {"size": [2, 1], "cells": [400, 1]},
        "upscale": {"kind": "layers", "thickness": [0.2, 0.5, 0.3], "velocity": [0.2, 0.5, 1]},
        "transport": {"initial": "exp(-((x - 0.4)/0.08)^2)"},
        "boundary": {"left": {"value": 0}, "right": "open"},
    }
    return _to_tolerance(document, 1.0, [[1, 0.5]], 50)


def first_example() -> Document:
    """The paper's example 1, by `fine`."""
    document = tomllib.loads((FOLDER / "example1.toml").read_text("utf-8"))
    document["memory"][0]["kappa"]["file"] = str(FOLDER / "channels.txt")
    return _to_tolerance(document, 0.05, [[0.3, 0.6]], 50)
