"""Small everyday cases with the default settings, each drawn from its seed."""

import numpy as np
from scipy import ndimage

from tests.oracle.converged import STEPS


def random_case(seed):
    random = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    def one_of(*kinds):
        return kinds[random.integers(len(kinds))]

    cells = one_of(
        *[[int(random.integers(20, 45)), int(random.integers(10, 24))]] * 6,
        *[[int(random.integers(30, 130)), int(random.integers(1, 3))]] * 3,
        [int(random.integers(14, 24)), 3, 2],
    )
    width, plane = spread(0.01, 50), cells[1] > 3
    size = [n * width * (spread(0.7, 1.5) if axis else 1) for axis, n in enumerate(cells)]
    length, height, speed = *size[:2], spread(0.01, 10)
    flow = one_of("none", "uniform", "uniform", *["shear", "darcy"] * plane)
    spreading = speed * width / spread(0.2, 8)  # by the cell Péclet number
    end = spread(0.3, 2) * length / speed
    if flow == "none":
        end = (spread(0.1, 0.7) * length) ** 2 / spreading

    def rough(deviation):
        field = ndimage.gaussian_filter(random.standard_normal(cells[::-1]), spread(1.5, 4))
        return np.exp(deviation * field / field.std())

    def coefficient(value):
        kind = one_of("plain", "plain", "rough", *["layered", "anisotropic"] * plane)
        if kind == "layered":
            rows = np.arange(cells[1]) // int(random.integers(2, 6)) % 2
            return value * np.outer(np.where(rows, spread(0.01, 0.5), 1), np.ones(cells[0]))
        if kind == "anisotropic":
            return [value, value * spread(0.1, 1)]
        return value * rough(spread(0.3, 1.5)) if kind == "rough" else value

    def course():
        start, duration = int(one_of(0, random.uniform(0, 0.4)) * STEPS), int(spread(3, 200))
        on, off = start * end / STEPS, (start + duration) * end / STEPS
        pulse = f"(t >= {on!r})*(t < {off!r})"
        return one_of("1", pulse, pulse, f"exp(-t/{end / 3!r})", f"sin({5 / end!r}*t)^2")

    centre = [random.uniform(0.2, 0.4) * length, random.uniform(0.3, 0.7) * height]

    def patch():
        radius = spread(2, 6) * width
        offsets = [f"({x} - {c!r})" for x, c in zip("xy"[: 1 + plane], centre, strict=False)]
        bell = f"exp(-({' + '.join(f'{d}^2' for d in offsets)})/{radius**2!r})"
        return one_of(bell, bell, "*".join(f"(abs{d} < {radius!r})" for d in offsets))

    case = {"mesh": {"size": size, "cells": cells}, "time": {"end": end}}
    own, sides, still = {}, {}, [0.0] * (len(cells) - 1)
    if flow == "darcy":
        head = {"left": speed * length * 0.3, "right": 0.0}
        case["darcy"] = {"conductivity": rough(spread(0.3, 1.5)), "porosity": 0.3, "head": head}
        own["velocity"] = "darcy"
    elif flow != "none":
        shear = f"{speed!r}*(1 + 0.5*sin({spread(2, 8) / height!r}*y))"
        own["velocity"] = [speed if flow == "uniform" else shear, *still]
    terms = []
    for _ in range(one_of(0, 0, 1, 1, 2)):
        decay = spread(3, 100) / end
        terms.append({"kappa": coefficient(spreading * decay * spread(0.3, 1)), "decay": decay})
    own["diffusion"] = coefficient(spreading * (spread(0.05, 1) if terms else 1))
    if random.random() < 0.3:
        own["reaction"] = spread(0.3, 5) / end
    level, release = spread(0.01, 100), one_of("value", "value", "flux", "slug", "source")
    if flow != "none":
        sides = {"left": one_of({"value": 0}, {"total_flux": 0})}
        sides["right"] = "no-flux" if terms else one_of("open", "open", "no-flux")
    elif random.random() < 0.3:
        sides["right"] = {"value": 0}
    if release == "value":
        across = one_of("1", f"exp(-((y - {centre[1]!r})/{height / 3!r})^2)") if plane else "1"
        sides["left"] = {"value": f"({level!r}*{across}) * ({course()})"}
    elif release == "flux":
        sides["left"] = {"total_flux": f"({level * speed!r}) * ({course()})"}
    elif release == "slug":
        own["initial"] = f"{level!r}*{patch()}"
    else:
        own["source"] = f"({level / end!r}*{patch()}) * ({course()})"
    for term in terms if flow == "uniform" and "value" in sides["left"] else ():
        term |= one_of({}, {"drift": [speed * spread(0.5, 1.2), *still]})
    probes = {
        f"well{number}": [
            random.uniform(0.15, 0.7) * length,
            *(random.uniform(0.3, 0.7) * s for s in size[1:]),
        ]
        for number in range(random.integers(0, 3))
    }
    return case | {
        "transport": own,
        "memory": terms,
        "boundary": sides,
        "output": {"probes": probes},
    }
