"""The values below one control record of MODFLOW or MT3DMS."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from app.readers.formats.control_records import BLOCKS, LIST, ZONES, Control
from app.readers.formats.fortran import Format, is_aligned, read_line
from app.readers.formats.repeats import is_item, parse_runs
from app.readers.text import ReadError, check_count
from app.runtime.arrays import Floats, Integers

type Rows = list[tuple[int, str]]  # lines with their numbers

# Words after the last value of a line, which Fortran never reaches.
_REMARK = re.compile(r"(?<=[\d.,])\s+(?:/|(?!nan|inf)[A-Z(][A-Z ]).*|/\s*$", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Numbers:
    """Values in the order of the file, and how many stand on each line."""

    values: Floats
    widths: Integers


@dataclass(eq=False)
class Layer:
    """A control record and its lines. In MODFLOW 6 they may hold all layers of a grid."""

    control: Control
    rows: Rows = field(default_factory=list)  # with the blank ones, which a format reads as 0
    ready: Numbers | None = None  # of a plain table or a binary file

    @cached_property
    def numbers(self) -> Numbers | None:
        """What the lines show without the grid's size; None for a constant or for blocks."""
        if self.ready or self.control.constant or self._blocks is not None:
            return self.ready
        if not self._format:
            return _listed(self._filled)
        first, again, parts = self._format.first[0], self._format.again[0], []
        for line, row in self._filled:
            bare = _REMARK.sub("", row)
            slots = first if first is again or is_aligned(bare, first) else again
            parts.append(read_line(bare, [s for s in slots if s.start < len(bare)], line))
        values = np.array([value for part in parts for value in part], float)
        return Numbers(values, np.array([len(part) for part in parts], np.int64))

    @property
    def fills_its_lines(self) -> bool:
        """Whether a row can go on below the first line, as far as the format tells."""
        if not self._format or not self.numbers:
            return True
        return int(self.numbers.widths[0]) == len(self._format.first[0])

    def values(self, columns: int, rows: int, notices: list[str]) -> Floats | None:
        """Those of a grid of this size, without the factor; None if the lines do not make one."""
        if self.control.constant:
            return np.ones(columns * rows)
        if self._blocks is not None:
            return self._painted(self._blocks, columns, rows)
        values = self._by_format(self._format, columns, rows, notices) if self._format else None
        if values is None:
            values = self._by_list(columns, rows, notices)
        if values is None or self._zones is None:
            return values
        if not np.isin(values, np.arange(len(self._zones[0]) + 1)).all():
            raise ReadError(
                f"line {self.control.line}: its array has a zone without a value; "
                f"use the zones 1 to {len(self._zones[0])}"
            )
        return np.append(0.0, self._zones[0])[values.astype(int)]

    def _by_format(
        self, form: Format, columns: int, rows: int, notices: list[str]
    ) -> Floats | None:
        """One READ for each row of the grid."""
        layout = form.lines_for(columns)
        count = rows * len(layout)
        lines = self._filled if len(self._filled) >= count else self._body[:count]
        if len(lines) != count or (self._filled and self._filled[-1] > lines[-1]):
            return None
        pairs = list(zip(lines, layout * rows, strict=True))
        # A blank is 0, but a column that no row reaches is a mistake in the grid's size.
        last_lines = lines[len(layout) - 1 :: len(layout)]
        if not any(len(row) > layout[-1][-1].start for _, row in last_lines):
            return None
        spare = form.lines_for(columns + 1)[len(layout) - 1][len(layout[-1]) :]
        for line, row in last_lines:
            if spare and is_item(row[spare[0].start : spare[0].end].strip()):
                if self.numbers and len(self.numbers.values) == columns * rows:
                    return None  # one value for each cell, so its writer let the rows run on
                notices.append(_unread(line, columns))
                break
        return np.array([v for (line, row), slots in pairs for v in read_line(row, slots, line)])

    def _by_list(self, columns: int, rows: int, notices: list[str]) -> Floats | None:
        assert self.numbers
        values, widths = self.numbers.values, self.numbers.widths
        if len(values) == columns * rows:
            return values
        if self.control.version != "older" or self.control.unit == LIST or self._format:
            return None
        # Each row starts a line, and the rest of its last line is not read.
        ends, starts, unread = np.cumsum(widths), [0], []
        for _ in range(rows):
            if (last := int(np.searchsorted(ends, starts[-1] + columns))) == len(ends):
                return None
            if ends[last] > starts[-1] + columns:
                unread.append(self._filled[last][0])
            starts.append(int(ends[last]))
        if starts.pop() != len(values):
            return None
        notices.append(_unread(unread[0], columns))
        return values[np.add.outer(starts, np.arange(columns))].ravel()

    def _painted(self, blocks: Floats, columns: int, rows: int) -> Floats:
        values = np.zeros((rows, columns))
        for (line, _), block in zip(self._filled[1:], blocks, strict=True):
            north, south, west, east = map(int, block[:4])
            if not (north <= south <= rows and west <= east <= columns):
                raise ReadError(
                    f"line {line}: this block does not lie in {columns} columns and {rows} rows; "
                    "correct it, or give shape = [ncol, nrow]"
                )
            values[north - 1 : south, west - 1 : east] = block[4]
        return values.ravel()

    @cached_property
    def _body(self) -> Rows:
        """The lines of the array itself."""
        return [row for row in self.rows if row[0] > self._zones[1]] if self._zones else self.rows

    @cached_property
    def _filled(self) -> Rows:
        return [(line, row) for line, row in self._body if row]

    @cached_property
    def _format(self) -> Format | None:
        """The record's format, unless the values ignore its columns and have blanks between."""
        form = self.control.format
        rows = [row for _, row in self._filled]
        if form is None or (self.control.unit == LIST and all(map(_is_list, rows))):
            return None
        lines = (form.first[0], form.again[0])
        bare = [_REMARK.sub("", row) for row in rows]
        return form if all(any(is_aligned(row, own) for own in lines) for row in bare) else None

    def _counted(self, unit: int) -> tuple[int, Rows]:
        """MT3DMS's blocks and zones start with their number, alone on a line."""
        rows = [(line, row) for line, row in self.rows if row]
        first = _words(rows[0][1]) if rows and self.control.unit == unit else []
        return (int(first[0]), rows[1:]) if len(first) == 1 and first[0].isdecimal() else (0, [])

    @cached_property
    def _blocks(self) -> Floats | None:
        """Rows of the first and last row, the first and last column, and the value."""
        count, rows = self._counted(BLOCKS)
        if not count or len(rows) != count or any(len(_words(row)) != 5 for _, row in rows):
            return None
        blocks = _listed(rows).values.reshape(count, -1)
        bounds = blocks[:, :4]
        whole = (bounds >= 1) & (bounds < 2**31) & (bounds == np.floor(bounds))
        return blocks if whole.all() else None

    @cached_property
    def _zones(self) -> tuple[Floats, int] | None:
        """The value of each zone, and the line on which they end."""
        count, rows = self._counted(ZONES)
        values: list[float] = []
        for line, row in rows[:-1]:
            values += _listed([(line, row)]).values.tolist()
            if len(values) >= count:
                return (np.array(values), line) if len(values) == count else None
        return None


def _unread(line: int, columns: int) -> str:
    return (
        f"line {line} has values beyond the {columns} of a row, which MODFLOW does not read; "
        "if they are cells, correct mesh.cells or shape"
    )


def _words(row: str) -> list[str]:
    row = _REMARK.sub("", row).strip().rstrip(",")
    words = re.split(r"\s*,\s+|\s+,?\s*", row)
    return words[0].split(",") if len(words) == 1 else words


def _is_list(row: str) -> bool:
    return all(map(is_item, _words(row)))


def _listed(rows: Rows) -> Numbers:
    parts = []
    for line, row in rows:
        if not all(words := _words(row)):
            raise ReadError(f"line {line} has an empty value; give every cell a number")
        parts.append(parse_runs([(line, " ".join(words))]))
    widths = np.array([counts.sum() for _, counts in parts], np.int64)
    check_count(int(widths.sum()))
    return Numbers(np.concatenate([np.empty(0), *(np.repeat(*part) for part in parts)]), widths)
