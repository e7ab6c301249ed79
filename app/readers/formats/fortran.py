"""Numbers in fixed columns, as a Fortran format such as (1X,10F6.1) reads them."""

import re
from dataclasses import dataclass

from app.readers.text import ReadError

_DESCRIPTOR = re.compile(
    r"(?P<count>-?\d{1,6})?(?:(?P<mark>[(XP/])|(?:E[SN]?|[FGDI])(?P<width>[1-9]\d{0,2})"
    r"(?:\.(?P<decimals>\d{1,2}))?(?:E\d)?)|T(?P<tab>[LR]?)(?P<column>\d{1,4})|BN|SP|[),:]"
)
_NUMBER = re.compile(r"([-+]?)(\d*)(\.?)(\d*)(?:[EDQ]([-+]?\d{1,4})|([-+]\d{1,4}))?", re.I)
_MOST_DESCRIPTORS = 200_000


@dataclass(frozen=True)
class Slot:
    """The columns of one value on a line."""

    start: int
    end: int
    decimals: int  # of a number that is written without a point
    shift: int  # the power of ten that divides a number without an exponent

    def value(self, text: str, line: int) -> float:
        """The number in the slot's text. Blanks are 0."""
        found = _NUMBER.fullmatch(text.replace(" ", ""))
        if not found or (text.strip() and not (found[2] or found[4])):
            raise ReadError(
                f'line {line}: "{text.strip()}" in columns {self.start + 1} to {self.end} is not '
                "a number; correct it, or the format of the control record"
            )
        sign, whole, point, fraction, *exponents = found.groups()
        stated = exponents[0] or exponents[1]
        power = (int(stated) if stated else -self.shift) - (0 if point else self.decimals)
        return float(f"{sign}0{whole}.{fraction}e{power}")


type Line = list[Slot]


@dataclass(frozen=True)
class Format:
    """The lines that one READ takes: the first ones once, and then the others again and again."""

    first: list[Line]
    again: list[Line]

    def lines_for(self, count: int) -> list[Line]:
        """The slots of this many values, line by line."""
        lines: list[Line] = []
        while count > 0:
            later = len(lines) - len(self.first)
            slots = self.first[later] if later < 0 else self.again[later % len(self.again)]
            lines.append(slots[:count])
            count -= len(slots)
        return lines


def parse_format(text: str) -> Format | None:
    """None for (FREE), and for anything else that is no format of numbers."""
    text = text.upper().replace(" ", "")
    found = list(_DESCRIPTOR.finditer(text))
    if "".join(item[0] for item in found) != text or text[:1] + text[-1:] != "()":
        return None
    groups: list[tuple[int, list[re.Match[str]]]] = [(1, [])]
    restart = 0  # Fortran goes back to the last group when the format is used up
    for item in found[1:-1]:
        count = int(item["count"] or 1)
        if item["mark"] == "(":
            restart = len(groups[0][1]) if len(groups) == 1 else restart
            groups.append((count, []))
            continue
        if item[0] == ")" and len(groups) == 1:
            return None
        repeats, items = groups.pop() if item[0] == ")" else (1, [item])
        repeats = count if item["width"] or item["mark"] == "/" else repeats
        if len(groups[-1][1]) + repeats * len(items) > _MOST_DESCRIPTORS:
            return None
        groups[-1][1].extend(items * repeats)
    first, shift = _laid_out(groups[0][1], 0)
    again, _ = _laid_out(groups[0][1][restart:], shift)
    if len(groups) > 1 or not first[0] or not any(again):
        return None
    return Format(first, first if again == first else again)


def _laid_out(items: list[re.Match[str]], shift: int) -> tuple[list[Line], int]:
    lines: list[Line] = [[]]
    at = 0
    for item in items:
        if item["width"]:
            end, whole = at + int(item["width"]), "I" in item[0]
            decimals = 0 if whole else int(item["decimals"] or 0)
            lines[-1].append(Slot(at, end, decimals, 0 if whole else shift))
            at = end
        elif item["mark"] == "X":
            at += int(item["count"] or 1)
        elif item["mark"] == "P":
            shift = int(item["count"] or 0)
        elif item["mark"] == "/":
            lines.append([])
            at = 0
        elif item["column"]:
            column = int(item["column"])
            at = max({"": column - 1, "L": at - column, "R": at + column}[item["tab"]], 0)
    return lines, shift


def read_line(row: str, slots: Line, line: int) -> list[float]:
    """The values of these slots. Fortran ignores what stands in no slot."""
    texts = [row[slot.start : slot.end] for slot in slots]
    if row.count(".") == len(slots) and "_" not in row and not any(s.shift for s in slots):
        try:  # the usual line, with a point in every number
            return [float(text) for text in texts if text.index(".") >= 0]
        except ValueError:
            pass
    return [slot.value(text, line) for slot, text in zip(slots, texts, strict=True)]


def is_aligned(row: str, slots: Line) -> bool:
    """Whether no slot holds parts of two words."""
    if "\t" in row or "," in row[: slots[-1].end if slots else 0]:
        return False
    texts = (row[slot.start : slot.end].strip() for slot in slots)
    # Some compilers write the plus of an exponent as a blank.
    return not any(" " in text and not re.fullmatch(r"\S+[EeDd] \d+", text) for text in texts)
