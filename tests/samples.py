"""Small cases with no symmetry, so that a swapped axis or sign shows."""

import numpy as np

from tests.oracle.box import Box
from tests.oracle.schemes import Model, Term
from tests.running import EXAMPLES, METHODS

BOX = Box((1.3, 0.8), (23, 17))
BLOCKS = (5, 3)
PROBES = {"inside": (0.41, 0.57), "corner": (1.3, 0.0)}
INITIAL = "exp(-9*(x - 0.5)^2 - 14*(y - 0.3)^2)"
SOURCE = "(1 + 20*t)*cos(3*x + 1)*(y + 0.2)"


def initial(x, y):
    return np.exp(-9 * (x - 0.5) ** 2 - 14 * (y - 0.3) ** 2)


def source(x, y, t):
    return (1 + 20 * t) * np.cos(3 * x + 1) * (y + 0.2)


def random_field(seed, contrast=1e3):
    """A rough background, with a channel that ends inside the domain."""
    random = np.random.default_rng(seed)
    field = random.uniform(0.5, 2, BOX.cells[::-1])
    field[random.integers(2, 15), : random.integers(12, 21)] *= contrast
    return field


def channels(contrast):
    """The field of the first bundled example, at another contrast."""
    return np.where(np.loadtxt(EXAMPLES / "channels.txt") > 1, contrast, 1.0)


def lopsided_model(seed=0):
    return Model(BOX, [Term(random_field(seed), 1.7, (-0.06, 0.11))], (0.2, -0.07), initial, source)


def case_of(model, step=1e-3, steps=20, **multiscale):
    """The case of an oracle's model whose initial state and source are those of this module."""
    return {
        "mesh": {"size": model.box.size, "cells": model.box.cells},
        "transport": {
            "velocity": model.velocity,
            "initial": INITIAL if model.initial is initial else 0,
            "source": SOURCE if model.source is source else 0,
            "reaction": model.reaction,
            "diffusion": model.diffusion,
        },
        "memory": [dict(vars(term)) for term in model.terms],
        "time": {"end": step * steps, "step": step, "order": 1},
        "multiscale": {"blocks": BLOCKS, "layers": 2, "split": "fixed"} | multiscale,
        "solve": {"methods": METHODS},
        "output": {"probes": PROBES},
    }


def lopsided_case(**multiscale):
    return case_of(lopsided_model(), **multiscale)
