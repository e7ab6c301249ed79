"""The keywords of an Eclipse deck, up to the end of its grid, as a list of steps."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from app.readers import limits
from app.readers.formats.common import Shape
from app.readers.formats.repeats import is_item, parse_item
from app.readers.text import ReadError, check_count, check_size, decode

ARRAY = "array"
ARITHMETIC = ("EQUALS", "ADD", "MULTIPLY", "MINVALUE", "MAXVALUE")
ANY_ARRAY = "*"
# The place in a record of the array that each of these changes.
NOT_APPLIED = {
    **dict.fromkeys(["OPERATE", "OPERATER", "EQUALREG", "ADDREG", "MULTIREG", "COPYBOX"], 0),
    "COPYREG": 1,
}
_OPAQUE = ("IMPORT", "PYINPUT")
# Their records hold words, which must not pass for keywords.
_ONE_RECORD = (
    *("RPTGRID", "RPTGRIDL", "RPTRUNSP", "RPTINIT", "MAPUNITS", "FILEUNIT"),
    *("GDFILE", "GDORIENT", "GRIDOPTS", "PINCH", "START"),
)
_MANY_RECORDS = ("FAULTS", "MULTFLT", "NNC", "EDITNNC", "MULTREGT", "THPRESFT")
_LOCAL_GRIDS = ("CARFIN", "RADFIN", "RADFIN4", "REFINE")
_AFTER_THE_GRID = ("PROPS", "REGIONS", "SOLUTION", "SUMMARY", "SCHEDULE", "END")
_COMMANDS = {*ARITHMETIC, *NOT_APPLIED, *_OPAQUE, "COPY", "BOX", "ENDBOX", "INCLUDE", "ENDINC"}
_UNIT_SYSTEMS = {"METRIC": "METRES", "PVT-M": "METRES", "FIELD": "FEET", "LAB": "CM"}

_KEYWORD = re.compile(r"([A-Za-z](?:[\w+]|-(?!-))*)(.*)")
_WORD = re.compile(r"""'[^']*'|"[^"]*"|--.*|/|(?:[^\s/'"-]|-(?!-))+|['"]""")
_FILE_NAME = re.compile(r"""'([^']+)'|"([^"]+)"|(\S+?)/?(?:\s|$)""")
_STARTS_NUMBER = re.compile(r"[-+.]*\d")

type Box = tuple[int | None, ...]  # i1 i2 j1 j2 k1 k2 from 1; None is the grid's own end
type Load = Callable[[Path], bytes]
type _Lines = Iterator[tuple[int, str]]

WHOLE: Box = (None,) * 6


@dataclass(frozen=True, eq=False)
class Step:
    """One array of a deck, or one record that changes an array."""

    keyword: str
    target: str
    file: str  # for messages; empty for the deck itself
    line: int
    box: Box = WHOLE
    operand: float | str = 0.0  # a number, or the array to copy
    rows: list[tuple[int, str]] = field(default_factory=list)

    @property
    def sets_every_cell(self) -> bool:
        """Whether nothing that the array held before is left."""
        if self.box != WHOLE or self.keyword not in (ARRAY, "EQUALS", "COPY"):
            return False
        return not any("*" in row and re.search(r"\*(?!\S)", row) for _, row in self.rows)

    @property
    def place(self) -> str:
        return f"{self.file}line {self.line}"


class Deck:
    """A deck with its includes, as the steps that make its arrays."""

    def __init__(self, text: str, path: Path, load: Load) -> None:
        self.steps: list[Step] = []
        self.shape: Shape | None = None
        self.keywords: set[str] = set()
        self.length_unit: str | None = None  # of the deck; a lone grid file has none
        self.grid_unit: str | None = None
        self._load, self._open, self._aliases = load, [path], dict[str, str]()
        self._box, self._ended, self._local = WHOLE, False, False
        self._includes = self._size = 0
        self._read(text)

    @property
    def dual_porosity(self) -> str | None:
        """The keyword, if any, that makes the lower half of the layers fractures."""
        return min(self.keywords & {"DUALPORO", "DUALPERM"}, default=None)

    def _read(self, text: str) -> None:
        lines = _filled_lines(text)
        waiting: tuple[str, int] | None = None  # a keyword that may or may not have numbers
        for line, row in lines:
            found = _KEYWORD.match(row)
            if found:
                keyword, rest = found[1].upper(), found[2].strip()
                if keyword == "ENDINC":
                    return
                if not _holds_data(keyword, rest):
                    rest = ""
                waiting = None if self._command(keyword, line, rest, lines) else (keyword, line)
                row = rest
            if waiting and (_STARTS_NUMBER.match(row) or not (found or row[0] in "/'\"")):
                self._array(*waiting, _chained(line, row, lines))
            if row and not row.startswith("--"):
                waiting = None
            if self._ended:
                return

    def _command(self, keyword: str, line: int, rest: str, lines: _Lines) -> bool:
        """Act on a keyword that is no array, and say whether it was one."""
        self.keywords.add(keyword)
        own = _chained(line, rest, lines)
        if keyword in _AFTER_THE_GRID:
            self._ended = True
        elif keyword == "TITLE":
            next(own, None)
        elif keyword == "RUNSPEC":
            self.length_unit = self.length_unit or _UNIT_SYSTEMS["METRIC"]
        elif keyword in _UNIT_SYSTEMS and not self.keywords & {"GRID", "EDIT"}:
            self.length_unit = _UNIT_SYSTEMS[keyword]
        elif keyword == "GRIDUNIT":
            unit = "".join(_record(keyword, line, own)[1][:1]).upper()
            self.grid_unit = "METRES" if unit in ("", "1*", "2*") else unit
        elif keyword in ("SKIP", "SKIP100"):
            next((row for _, row in lines if row.upper().startswith("ENDSKIP")), None)
        elif keyword == "INCLUDE":
            self._include(line, own)
        elif keyword == "PATHS":
            self._aliases |= {w[0]: w[1] for _, w in _records(keyword, line, own) if w[1:]}
        elif keyword in (*_LOCAL_GRIDS, "ENDFIN"):
            self._local, self._box = keyword != "ENDFIN", WHOLE
        elif keyword in ("DIMENS", "SPECGRID"):
            self._dimensions(keyword, *_record(keyword, line, own))
        elif keyword == "BOX":
            self._box = _box(*_record(keyword, line, own), self._box)
        elif keyword in ("ENDBOX", "EDIT"):
            self._box = WHOLE
        elif keyword in (*ARITHMETIC, "COPY", *NOT_APPLIED):
            self._operations(keyword, line, own)
        elif keyword in _OPAQUE:
            self._add(Step(keyword, ANY_ARRAY, self._file, line))
        elif keyword in _ONE_RECORD:
            _record(keyword, line, own)
        elif keyword in _MANY_RECORDS:
            list(_records(keyword, line, own))
        else:
            return False
        return True

    @property
    def _file(self) -> str:
        return f"{self._open[-1].name}, " * (len(self._open) > 1)

    def _add(self, step: Step) -> None:
        if len(self.steps) >= limits.MAX_OPERATIONS:
            raise ReadError(
                f"line {step.line}: the deck has over {limits.MAX_OPERATIONS:,} arrays and "
                "records; export the finished array"
            )
        if not self._local:
            self.steps.append(step)

    def _array(self, keyword: str, start: int, lines: _Lines) -> None:
        rows = []
        for line, row in lines:
            numbers, slash, _ = row.partition("--")[0].partition("/")
            found = _KEYWORD.match(numbers)
            if found and _is_keyword(found[1], alone=not (slash or found[2].strip())):
                break
            rows.append((line, numbers))
            if slash:
                self._add(Step(ARRAY, keyword, self._file, start, self._box, rows=rows))
                return
        raise ReadError(f"line {start}: the values of {keyword} have no end; close them with /")

    def _dimensions(self, keyword: str, line: int, words: list[str]) -> None:
        shape = _whole_numbers(line, words, 3)
        if None in shape:
            raise ReadError(f"line {line}: {keyword} lacks a count; give nx, ny and nz")
        nx, ny, nz = (count or 1 for count in shape)
        check_count(nx * ny * nz)
        if self._local:
            return
        if self.shape not in (None, (nx, ny, nz)):
            raise ReadError(f"line {line}: {keyword} differs from an earlier size; correct one")
        self.shape = nx, ny, nz

    def _operations(self, keyword: str, start: int, lines: _Lines) -> None:
        box = self._box
        for line, words in _records(keyword, start, lines):
            if len(words) < 2:
                raise ReadError(f"line {line}: this record of {keyword} is too short; complete it")
            if keyword in NOT_APPLIED:
                target = words[NOT_APPLIED[keyword]].upper()
                known = keyword == "MULTIREG" and is_item(words[1]) and words[1][-1] != "*"
                factor = parse_item(words[1], line)[1] if known else 0.0
                self._add(Step(keyword, target, self._file, line, operand=factor))
                continue
            box = _box(line, words[2:], box)
            if keyword == "COPY":
                self._add(Step(keyword, words[1].upper(), self._file, line, box, words[0].upper()))
            else:
                value = parse_item(words[1], line)[1]
                self._add(Step(keyword, words[0].upper(), self._file, line, box, value))

    def _include(self, start: int, lines: _Lines) -> None:
        line, row = next(lines, (start, ""))
        if not (found := _FILE_NAME.match(row)):
            raise ReadError(f"line {start}: INCLUDE names no file; add its name")
        name = next(filter(None, found.groups())).strip().replace("\\", "/")
        name = re.sub(r"\$(\w+)", lambda alias: self._aliases.get(alias[1], alias[0]), name)
        self._includes += 1
        try:
            path = self._locate(name)
            if path in self._open:
                raise ReadError("it includes itself; remove that INCLUDE")
            if len(self._open) > limits.MAX_INCLUDE_DEPTH or self._includes > limits.MAX_INCLUDES:
                raise ReadError(
                    f"over the limit of {limits.MAX_INCLUDES} INCLUDEs, "
                    f"{limits.MAX_INCLUDE_DEPTH} deep; join the files"
                )
            content = self._load(path)
            self._size += len(content)
            check_size(self._size)
            self._open.append(path)
            self._read(decode(content))
            self._open.pop()
        except _InInclude:
            raise
        except ReadError as error:
            raise _InInclude(f"{name}, included at line {line}: {error}") from None

    def _locate(self, name: str) -> Path:
        """Beside the deck, as Eclipse has it, or else beside the file that names it."""
        try:
            paths = [file.parent / name for file in (self._open[0], self._open[-1])]
            for path in paths:
                if path.exists():
                    return path.resolve()
            # Decks from Windows rarely spell the capitals of a name as the disk does.
            folder, folded = paths[0].parent, paths[0].name.casefold()
            alike = [p for p in folder.iterdir() if p.name.casefold() == folded]
            return alike[0].resolve() if len(alike) == 1 else paths[0]
        except (OSError, ValueError, RuntimeError):
            raise ReadError("there is no such file; check the path") from None


class _InInclude(ReadError):
    """It names its file already."""


def _filled_lines(text: str) -> _Lines:
    for line, written in enumerate(text.replace("\u00a0", " ").split("\n"), 1):
        if (row := written.strip()) and not row.startswith(("--", "#")):
            yield line, row


def _is_keyword(word: str, alone: bool) -> bool:
    """Whether a word among an array's numbers starts the next keyword, and is no bad value."""
    return alone or word.upper() in _COMMANDS or (word.isupper() and len(word) > 3)


def _holds_data(keyword: str, rest: str) -> bool:
    """Whether the text after a keyword is its data. Eclipse takes all such text for a remark."""
    if keyword == "TITLE":
        return True
    text = rest.partition("--")[0].rstrip()
    if keyword == "INCLUDE":
        return bool(re.fullmatch(r"""['"].*|\S+\s*/(?:\s.*)?|\S+\.\w+""", text))
    before, *after = re.split(r"/(?!\S)", text, maxsplit=1)
    words = before.split()
    if after == [""]:
        return True
    if keyword in (*ARITHMETIC, "COPY"):
        numbers = words[2 if keyword == "COPY" else 1 :]
        named = bool(after) or text.startswith("'")
        return named and len(words) > 1 and all(map(is_item, numbers))
    if keyword in ("BOX", "DIMENS", "SPECGRID"):
        return len(words) >= 3 - 2 * len(after) and all(map(is_item, words[:3]))
    if keyword in (*_ONE_RECORD, *_MANY_RECORDS, *NOT_APPLIED, "GRIDUNIT", "PATHS"):
        return text.startswith("'") or (bool(after) and before.isupper())
    return bool(words) and all(map(is_item, words))


def _chained(line: int, rest: str, lines: _Lines) -> _Lines:
    if rest and not rest.startswith("--"):
        yield line, rest
    while entry := next(lines, None):  # `yield from` would close the lines along with this view
        yield entry


def _record(keyword: str, start: int, lines: _Lines) -> tuple[int, list[str]]:
    """Its first line, and its words up to the slash. What follows that is a comment."""
    words: list[str] = []
    first = None
    for line, row in lines:
        first = first or line
        if row.upper() in _COMMANDS:
            break
        for word in _WORD.findall(row):
            if word == "/":
                return first, words
            if not word.startswith("--"):
                words.append(word.strip("'\" "))
    raise ReadError(f"line {start}: {keyword} has no end; close each record, and the list, with /")


def _records(keyword: str, start: int, lines: _Lines) -> Iterator[tuple[int, list[str]]]:
    while (record := _record(keyword, start, lines))[1]:
        yield record


def _whole_numbers(line: int, words: list[str], count: int) -> Box:
    """The first few, with None for a default such as 2*."""
    found: list[int | None] = []
    for word in words:
        if len(found) >= count:
            break
        if default := re.fullmatch(r"([0-9]{0,3})\*", word):
            found += [None] * int(default[1] or 1)
            continue
        repeats, value = parse_item(word, line)
        if not 1 <= value < 2**31 or value % 1:
            raise ReadError(f'line {line}: "{word}" is no count of cells; give 1 or more')
        found += [int(value)] * min(repeats, count)
    return (*found, *[None] * count)[:count]


def _box(line: int, words: list[str], before: Box) -> Box:
    """As OPM has it: a default is the grid's own end, unless all six bounds are defaulted."""
    given = _whole_numbers(line, words, 6)
    return before if given == WHOLE else given
