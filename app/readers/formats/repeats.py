"""Fortran's list-directed numbers: 3*0.5 stands for three values, and 1D-3 for 1e-3."""

import re

import numpy as np

from app.readers import limits
from app.readers.text import ReadError, check_count
from app.runtime.arrays import Floats, Integers

_ITEM = re.compile(r"(?:(\d+)\*)?([-+]?(?:\d+\.?\d*|\.\d+))(?:[ed]([-+]?\d+)|([-+]\d{3}))?", re.I)
_DEFAULT = re.compile(r"(\d{0,9})\*")
_PLAIN = b"0123456789eE+-. \t"


def is_item(word: str) -> bool:
    """Whether a word is a number, a repeated one, or a default such as 3*."""
    return bool(_ITEM.fullmatch(word) or _DEFAULT.fullmatch(word))


def parse_item(word: str, line: int) -> tuple[int, float]:
    """The count and the value of a word such as 3*0.5."""
    found = _ITEM.fullmatch(word) if len(word) < 100 else None
    if not found:
        cure = (
            "write the value after the *, since no default is known"
            if word.endswith("*")
            else "write numbers as 1500.25, 1.5D3 or 3*0.5, with blanks between them"
        )
        raise ReadError(f'line {line}: "{word[:30]}" is not a number; {cure}')
    count = int(found[1] or 1)
    if not 1 <= count <= limits.MAX_VALUES:
        raise ReadError(
            f'line {line}: "{word[:30]}" has a repeat count outside 1 to {limits.MAX_VALUES:,}; '
            "correct it"
        )
    # Fortran drops the letter from an exponent of three digits.
    return count, float(f"{found[2]}e{found[3] or found[4] or 0}")


def parse_runs(rows: list[tuple[int, str]], defaults: bool = False) -> tuple[Floats, Integers]:
    """The values of numbered lines, and how often each stands. With `defaults`, 3* is NaN."""
    text = " ".join(row for _, row in rows)
    if not text.encode(errors="replace").translate(None, _PLAIN):
        try:
            values = np.array(text.split(), float)
            return values, np.ones(len(values), np.int64)
        except ValueError:
            pass  # the loop below finds the line
    items = [
        (int(word[:-1] or 1), np.nan)
        if defaults and word[-1] == "*" and _DEFAULT.fullmatch(word)
        else parse_item(word, line)
        for line, row in rows
        for word in row.split()
    ]
    counts = np.array([count for count, _ in items], np.int64)
    check_count(int(counts.sum()))
    return np.array([value for _, value in items], float), counts
