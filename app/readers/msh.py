"""The syntax of Gmsh's files: versions 2, 4.0 and 4.1, as text or binary."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.readers.text import ReadError, decode
from app.runtime.arrays import Floats, Integers

SAVE_AGAIN = "save it again from Gmsh, in format 4.1 or 2.2"
# The types of elements of order 1, by Gmsh's numbers.
POINT, LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON, PRISM, PYRAMID = 15, *range(1, 8)
DIMENSIONS = {POINT: 0, LINE: 1, TRIANGLE: 2, QUADRILATERAL: 2} | dict.fromkeys(range(4, 8), 3)
_CORNERS = {POINT: 1} | dict(enumerate((2, 3, 4, 4, 8, 6, 5), LINE))
_LAST_TYPE = 140

_FORMAT = re.compile(rb"\$MeshFormat\s+(\d(?:\.\d+)?)\s+([01])\s+([48])[^\n]*\n")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'^[ \t]*(\d)[ \t]+-?(\d{1,18})[ \t]+(?:"(.*)"|(\S+))', re.MULTILINE)


@dataclass(frozen=True, eq=False)
class Elements:
    """Elements of one type, a row each."""

    type: int
    nodes: Integers  # their tags
    groups: Integers  # physical tags. A sign gives only a direction, and 0 is no group


@dataclass(eq=False)
class MshFile:
    """What a file lists, in its own order."""

    names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag
    nodes: list[tuple[Integers, Floats]] = field(default_factory=list)  # tags and points
    elements: list[Elements] = field(default_factory=list)


class _Text:
    """The numbers of a section, from first to last. `kind` matters in a binary file only."""

    def __init__(self, body: bytes) -> None:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns of a word
            self._values, self.at = np.fromstring(body.strip(), sep=" "), 0

    def rest(self, kind: str) -> np.ndarray:
        """All that has not been taken."""
        return self._values[self.at :]

    def skip(self, kind: str, count: int) -> None:
        self.at += count

    def take(self, kind: str, count: int) -> np.ndarray:
        """The next numbers, of the kind "int", "size" or "float"."""
        values = self.rest(kind)[:count]
        if len(values) != count:
            raise ValueError("a count is wrong")
        self.skip(kind, count)
        return values.astype(float) if kind == "float" else _whole(values)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def count(self) -> int:
        """The count that heads a section of version 2."""
        return self.one("int")

    def tagged_points(self, count: int, width: int) -> tuple[Integers, Floats]:
        """Rows of a tag and `width` coordinates."""
        rows = self.take("float", count * (1 + width)).reshape(count, 1 + width)
        return _whole(rows[:, 0]), rows[:, 1:4]

    def is_spent(self) -> bool:
        return not len(self.rest("int"))


class _Binary(_Text):
    def __init__(self, body: bytes, order: str, size: int) -> None:
        self._body, self.at = body, 0
        codes = {"int": "i4", "size": f"i{size}", "float": "f8"}
        self._types = {kind: np.dtype(order + code) for kind, code in codes.items()}

    def rest(self, kind: str) -> np.ndarray:
        count = (len(self._body) - self.at) // self._types[kind].itemsize
        return np.frombuffer(self._body, self._types[kind], count, self.at)

    def skip(self, kind: str, count: int) -> None:
        self.at += count * self._types[kind].itemsize

    def count(self) -> int:
        self.at = self._body.index(b"\n") + 1
        return int(self._body[: self.at])

    def tagged_points(self, count: int, width: int) -> tuple[Integers, Floats]:
        row = np.dtype([("tag", self._types["int"]), ("point", self._types["float"], (width,))])
        rows = np.frombuffer(self._body, row, count, self.at)
        self.at += rows.nbytes
        return _whole(rows["tag"]), rows["point"][:, :3].astype(float)


def read_msh(content: bytes) -> MshFile:
    """The names, nodes and elements in a file's bytes."""
    header = _FORMAT.search(content, 0, 4000)
    if not header or header[2] == b"0":  # text, saved in any way
        content = decode(content).encode()
        header = _FORMAT.search(content, 0, 4000)
    if not header or b"$EndElements" not in content:
        raise ReadError(f"it is not a whole Gmsh mesh; {SAVE_AGAIN}")
    if int(version := float(header[1])) not in (2, 4):
        raise ReadError(f"it has Gmsh's format {version:g}; {SAVE_AGAIN}")
    order = "<" if content[header.end() : header.end() + 1] == b"\1" else ">"
    file, groups = MshFile(), dict[tuple[int, int], Integers]()
    for name, body in _sections(content, header.start()):
        if name == "PhysicalNames":
            for dimension, tag, quoted, bare in _NAME.findall(body.decode(errors="replace")):
                file.names[int(dimension), int(tag)] = quoted or bare
        if name not in ("Entities", "PartitionedEntities", "Nodes", "Elements"):
            continue
        try:
            numbers = _Text(body) if header[2] == b"0" else _Binary(body, order, int(header[3]))
            if name == "Nodes":
                file.nodes += _nodes(numbers, version)
            elif name == "Elements":
                old = version < 4
                file.elements += _old(numbers) if old else _elements(numbers, version, groups)
            else:
                groups |= _entities(numbers, version, name != "Entities")
            if not numbers.is_spent():
                raise ValueError("a count is wrong")
        except ReadError:
            raise
        except (ValueError, OverflowError, DeprecationWarning):
            raise ReadError(
                f"its ${name} has a word that is no number, or a wrong count; {SAVE_AGAIN}"
            ) from None
    if not file.nodes:
        raise ReadError(f"it has no $Nodes; {SAVE_AGAIN}, without parametric coordinates")
    return file


def _sections(content: bytes, at: int) -> Iterator[tuple[str, bytes]]:
    while found := _SECTION.search(content, at):
        name, at = found[1].decode(), content.find(b"$End" + found[1], found.end())
        if at < 0:
            raise ReadError(f"its ${name[:30]} has no end; {SAVE_AGAIN}")
        yield name, content[found.end() : at]
        at += 1


def _whole(values: np.ndarray) -> Integers:
    with np.errstate(invalid="ignore"):
        whole = values.astype(np.int64)
    if (whole != values).any():
        raise ValueError("a tag or count is not whole")
    return whole


def _entities(
    numbers: _Text, version: float, partitioned: bool
) -> Iterator[tuple[tuple[int, int], Integers]]:
    """The physical tags of each entity, by its dimension and tag."""
    if partitioned:
        numbers.take("size", 1)
        numbers.take("int", 2 * numbers.one("size"))  # ghosts
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            tag, parent = numbers.one("int"), dimension
            if partitioned:
                parent = numbers.take("int", 2)[0]
                numbers.take("int", numbers.one("size"))
            numbers.take("float", 6 if dimension or version == 4 else 3)
            groups = numbers.take("int", numbers.one("size"))
            if dimension:
                numbers.take("int", numbers.one("size"))
            if parent == dimension:  # a cut between partitions inherits groups that it is not in
                yield (dimension, tag), groups


def _blocks(numbers: _Text, version: float) -> Iterator[tuple[int, int, int, int]]:
    """Per block of version 4: its entity's dimension and tag, its type, and its length."""
    blocks, left = numbers.take("size", 2 if version == 4 else 4)[:2].tolist()
    for _ in range(blocks):
        first, second, kind = numbers.take("int", 3).tolist()
        dimension, tag = (second, first) if version == 4 else (first, second)
        left -= (count := numbers.one("size"))
        yield dimension, tag, kind, count
    if left:
        raise ValueError("a count is wrong")


def _nodes(numbers: _Text, version: float) -> Iterator[tuple[Integers, Floats]]:
    if version < 4:
        yield numbers.tagged_points(numbers.count(), 3)
        return
    for dimension, _, parametric, count in _blocks(numbers, version):
        width = 3 + (dimension if parametric and 0 < dimension <= 3 else 0)
        if version == 4:
            yield numbers.tagged_points(count, width)
        else:
            tags = numbers.take("size", count)
            yield tags, numbers.take("float", count * width).reshape(count, width)[:, :3]


def _elements(
    numbers: _Text, version: float, groups: dict[tuple[int, int], Integers]
) -> Iterator[Elements]:
    for dimension, tag, kind, count in _blocks(numbers, version):
        width = 1 + _corner_count(kind)
        rows = numbers.take("int" if version == 4 else "size", count * width).reshape(count, width)
        own = groups.get((dimension, tag), np.empty(0, np.int64))
        yield Elements(kind, rows[:, 1:], np.broadcast_to(own, (count, len(own))))


def _old(numbers: _Text) -> Iterator[Elements]:
    """Version 2 gives each element its own type and tags, so take runs of like rows."""
    left, binary = numbers.count(), isinstance(numbers, _Binary)
    while left > 0:
        head = _whole(numbers.rest("int")[:3]).tolist()
        if binary:
            kind, count, tags = head
            start, alike = 4, slice(0, 3)
        else:
            (_, kind, tags), count = head, 1
            start, alike = 3, slice(1, 3)
        if tags < 0 or count < 1:
            raise ValueError("a count is wrong")
        if count > 1:  # one head for many rows
            numbers.skip("int", 3)
            start = 1
        width = start + tags + _corner_count(kind)
        if count == 1:
            count = _run_length(numbers.rest("int"), width, alike)
        rows = numbers.take("int", count * width).reshape(count, width)
        yield Elements(kind, rows[:, start + tags :], rows[:, start : start + min(tags, 1)])
        left -= count
    if left:
        raise ValueError("a count is wrong")


def _run_length(values: np.ndarray, width: int, alike: slice) -> int:
    """How many rows start as the first does. It looks little further than the run goes."""
    rows, reach = values[: len(values) // width * width].reshape(-1, width)[:, alike], 16
    while not (differs := (rows[:reach] != rows[:1]).any(axis=1)).any():
        if reach >= len(rows):
            return max(len(rows), 1)
        reach *= 8
    return int(differs.argmax())


def _corner_count(kind: int) -> int:
    if kind in _CORNERS:
        return _CORNERS[kind]
    if not 0 < kind <= _LAST_TYPE:
        raise ValueError("no such type")
    raise ReadError(
        f"it has elements of Gmsh's type {kind}, which are not of order 1; "
        "mesh it with Mesh.ElementOrder = 1"
    )
