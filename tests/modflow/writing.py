"""MODFLOW 6's binary files, written from given flows by the layout in its manual.

Arrays are in MODFLOW's order: by layer from the top, row from the north, and column.
"""

import itertools
import struct
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Step:
    """Each cell's flows to the east, to the south and downwards, and what else it gains."""

    time: float
    head: np.ndarray
    east: np.ndarray | float = 0.0
    south: np.ndarray | float = 0.0
    down: np.ndarray | float = 0.0
    packages: dict = field(default_factory=dict)  # by type and name, as "WEL WEL-1"
    storage: np.ndarray | None = None


def links(domain):
    """For each cell, itself and its neighbours. A cell of −1 is passed through."""
    numbers, found = np.arange(domain.size).reshape(domain.shape), {}
    for cell in zip(*np.nonzero(domain > 0), strict=True):
        found[cell] = [cell]
        for axis, way in [(0, -1), (1, -1), (2, -1), (2, 1), (1, 1), (0, 1)]:
            other = list(cell)
            while 0 <= (place := other[axis] + way) < domain.shape[axis]:
                other[axis] = place
                if domain[tuple(other)] > 0:
                    found[cell].append(tuple(other))
                if axis or domain[tuple(other)] >= 0:
                    break
    counts = [len(found.get(cell, ())) for cell in np.ndindex(domain.shape)]
    pairs = [(cell, other) for cell, others in found.items() for other in others]
    return np.cumsum([1, *counts]), np.array([numbers[other] + 1 for _, other in pairs]), pairs


def write_model(folder, columns, rows, levels, steps, domain=1, convertible=0, place=(0, 0, 0)):
    """`levels` has the top, then each layer's bottom. `place` is the origin, then the angle."""
    shape = len(levels) - 1, len(rows), len(columns)
    domain = np.broadcast_to(domain, shape)
    levels = np.array([np.broadcast_to(own, shape[1:]) for own in levels], float)
    starts, others, pairs = links(domain)
    folder.mkdir(parents=True, exist_ok=True)
    counts = dict(zip(("NCELLS", "NLAY", "NROW", "NCOL"), (domain.size, *shape), strict=True))
    entries = {
        **{name: np.int32(own) for name, own in (counts | {"NJA": len(others)}).items()},
        **dict(zip(("XORIGIN", "YORIGIN", "ANGROT"), np.array(place, float), strict=True)),
        "DELR": np.array(columns, float),
        "DELC": np.array(rows, float),
        "TOP": levels[0],
        "BOTM": levels[1:],
        "IA": starts.astype(np.int32),
        "JA": others.astype(np.int32),
        "IDOMAIN": domain.astype(np.int32),
        "ICELLTYPE": np.broadcast_to(convertible, shape).astype(np.int32),
    }
    with (folder / "flow.dis.grb").open("wb") as file:
        for line in ("GRID DIS", "VERSION 1", f"NTXT {len(entries)}", "LENTXT 100"):
            file.write(f"{line:49}\n".encode())
        for name, own in entries.items():
            kind = "INTEGER" if own.dtype.kind == "i" else "DOUBLE"
            line = f"{name} {kind} NDIM " + (f"1 {own.size}" if own.ndim else f"0 # {own}")
            file.write(f"{line:99}\n".encode())
        file.writelines(own.tobytes() for own in entries.values())
    with (folder / "flow.hds").open("wb") as heads, (folder / "flow.cbc").open("wb") as budget:
        spans = itertools.pairwise([0, *(step.time for step in steps)])
        for period, (step, (start, end)) in enumerate(zip(steps, spans, strict=True), 1):
            _write_heads(heads, period, end - start, step, domain)
            _write_budget(budget, period, end - start, step, shape, pairs)
    return folder


def _write_heads(file, period, length, step, domain):
    for layer, own in enumerate(np.where(domain > 0, step.head, 1e30), 1):
        text = b"HEAD".ljust(16)
        file.write(struct.pack("<2i2d16s", 1, period, length, step.time, text))
        file.write(struct.pack("<3i", *own.shape[::-1], layer) + own.astype(float).tobytes())


def _write_budget(file, period, length, step, shape, pairs):
    def begin(text, sizes, method):
        file.write(struct.pack("<2i16s3i", 1, period, text.rjust(16).encode(), *sizes))
        file.write(struct.pack("<i3d", method, length, length, step.time))

    flows = [np.broadcast_to(own, shape) for own in (step.down, step.south, step.east)]
    whole = shape[2], shape[1], -shape[0]
    if step.storage is not None:
        begin("STO-SY", whole, 1)
        file.write(np.broadcast_to(step.storage, shape).astype(float).tobytes())
    begin("FLOW-JA-FACE", (len(pairs), 1, -1), 1)
    gains = []
    for cell, other in pairs:
        own = flows[int(np.argmax(np.not_equal(cell, other)))][min(cell, other)]
        gains.append(own * (int(other < cell) - int(other > cell)))
    file.write(np.array(gains, float).tobytes())
    for label, own in step.packages.items():
        (kind, name), own = label.split(), np.broadcast_to(own, shape).ravel()
        begin(kind, whole, 6)
        file.write(b"FLOW".ljust(16) * 3 + name.ljust(16).encode())
        file.write(struct.pack("<2i", 1, np.count_nonzero(own)))
        file.writelines(struct.pack("<2id", n + 1, n + 1, own[n]) for n in np.flatnonzero(own))
