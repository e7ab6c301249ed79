"""Eclipse GRDECL files and decks. Cells run along I, then J, then K from the top."""

import contextlib
import functools
import re
from pathlib import Path

import numpy as np

from app.readers.formats.common import FileArray, Reader, ReadOptions, Shape, choose
from app.readers.formats.deck import ANY_ARRAY, Deck, Load
from app.readers.formats.deck_arrays import (
    FROM_THE_TOP,
    GEOMETRY,
    MULTIPLIERS,
    NOT_PER_CELL,
    DeckArrays,
    fill_from_above,
)
from app.readers.formats.deck_geometry import (
    NearestBox,
    flat_cells,
    left_out,
    length_factor,
    nearest_box,
)
from app.readers.text import ReadError
from app.runtime.arrays import Floats, Mask

_USUAL = "RUNSPEC|GRID|DIMENS|SPECGRID|COORD|ZCORN|ACTNUM|PERM[XYZ]|PORO|INCLUDE|EQUALS"
# Any remark may follow a keyword in capitals.
_USUAL_KEYWORD = re.compile(
    rf"^[ \t]*(?:(?i:{_USUAL})[ \t]*(?:$|--|[ \t][\d'])|(?:{_USUAL})[ \t])", re.MULTILINE
)
_CLOSING = re.compile(r"/(?<![^\s\d'.*]/)[ \t]*(?:$|--)", re.MULTILINE)
_CLOSING_WITH_REMARK = re.compile(r"^[-+.*\deEdD \t]*+/[ \t]", re.MULTILINE)
_ONE_ARRAY = re.compile(
    r"(?:\s*+--.*+)*+\s*+(?!INTERNAL|CONSTANT)"  # which are MODFLOW's
    r"(?:[A-Za-z]\w*+[ \t]*+(?:--.*+)?|[A-Z]{2,8}[ \t].*+)\n"
)
_SETTINGS = re.compile(r".*DIMS|MAPAXES|COORDSYS|MINPV|MINPORV|GRIDFILE|NSTACK|MESSAGES")


def recognises(text: str) -> bool:
    """Whether the text has Eclipse's keywords and closing slashes."""
    if "/" not in text or not (_CLOSING.search(text) or _CLOSING_WITH_REMARK.search(text)):
        return False
    return bool(_USUAL_KEYWORD.search(text) or (_ONE_ARRAY.match(text) and "#" not in text))


def reader(text: str, path: Path, load: Load) -> Reader:
    """The reader of a deck's arrays. `load` gives its includes."""
    deck = Deck(text, path, load)
    arrays = DeckArrays(deck)
    names = [
        name
        for name in arrays.names
        if name not in (*NOT_PER_CELL, ANY_ARRAY) and not _SETTINGS.fullmatch(name)
    ]

    @functools.cache
    def geometry(shape: Shape | None) -> NearestBox:
        def lengths(name: str) -> Floats | None:
            values = arrays.get(name, shape)
            if values is None:
                return None
            return values * length_factor(deck.grid_unit, deck.length_unit)

        try:
            return nearest_box(shape, lengths) if shape else NearestBox()
        except ReadError as error:  # the values are sound, and mesh.size can stand in
            return NearestBox(notices=[f"its cell sizes are not used: {error}"])

    def read(options: ReadOptions) -> FileArray:
        if options.column is not None:
            raise ReadError('an Eclipse file has keywords, not columns; give name = "PERMX"')
        properties = [name for name in names if name not in (*GEOMETRY, "ACTNUM")]
        name = choose(names if options.name else properties or names, options.name, "keyword")
        known = deck.shape or options.shape or options.cells
        shape = (*known, 1)[:3] if known else None
        values, box = arrays.values(name, shape), geometry(shape)
        notices = [*box.notices, *left_out(_in_use(deck, arrays, shape) - {name})]
        missing = _inactive(arrays, name, values, shape, notices)
        _complete(name, values, missing, notices)
        if known and len(known) == 2 and not (deck.shape or options.shape):
            notices.append(
                "it has no SPECGRID, so it is read as one layer; for a vertical section, "
                f"which starts at the top, add shape = [{known[0]}, 1, {known[1]}]"
            )
        return FileArray(
            values,
            has_shape=shape is not None,
            missing=missing,
            top_first=True,
            spacing=box.spacing,
            origin=box.origin,
            notices=tuple(notices),
            advice=_advice(deck, box),
            edges=tuple(box.edges),
            uneven=frozenset(box.uneven),
        )

    return read


def _in_use(deck: Deck, arrays: DeckArrays, shape: Shape | None) -> set[str]:
    """The deck's keywords, less multipliers of 1 and ratios that only make cells inactive."""
    keywords = {*deck.keywords, *arrays.names}
    for name, harmless in {"NTG": (0, 1), **dict.fromkeys(MULTIPLIERS, (1,))}.items():
        with contextlib.suppress(ReadError):
            if (values := arrays.get(name, shape)) is not None and np.isin(values, harmless).all():
                keywords.remove(name)
    return keywords


def _inactive(
    arrays: DeckArrays, name: str, values: Floats, shape: Shape | None, notices: list[str]
) -> Mask:
    """The cells that ACTNUM leaves out, and those without pore volume."""

    def per_cell(keyword: str) -> Floats:
        found = arrays.get(keyword, shape, zeros_only=keyword != "ACTNUM")
        if found is None:
            return np.broadcast_to(np.nan, values.shape)
        if found.shape != values.shape:
            raise ReadError(f"{keyword} and {name} have different lengths; correct one of them")
        if shape and keyword in FROM_THE_TOP:
            fill_from_above(found)
        return found

    inactive = per_cell("ACTNUM") == 0
    try:
        empty = (per_cell("PORO") == 0) | (per_cell("NTG") == 0)
        stated = per_cell("PORV")
        inactive |= np.where(np.isnan(stated), empty, stated == 0) | (per_cell("MULTPV") == 0)
    except ReadError as error:
        notices.append(f"any cells without pore volume stay active: {error}")
    if shape:
        with contextlib.suppress(ReadError):  # the notice on cell sizes tells of it
            inactive |= flat_cells(shape, lambda keyword: arrays.get(keyword, shape))
    return inactive


def _complete(name: str, values: Floats, inactive: Mask, notices: list[str]) -> None:
    """See that every active cell has a value."""
    gaps = int((np.isnan(values) & ~inactive).sum())
    if not gaps:
        return
    if name in FROM_THE_TOP and values.ndim == 3:
        fill_from_above(values)
        notices.append(
            f"{name} has no value in {gaps} cells, which take that of the cell above; "
            "if this is not meant, give them one"
        )
    if (unset := np.isnan(values) & ~inactive).any():
        cell = tuple(int(i) + 1 for i in np.argwhere(unset)[0][::-1])
        raise ReadError(
            f"{name} has no value in cell {cell}, and no default; give every active cell one"
        )


def _advice(deck: Deck, box: NearestBox) -> tuple[tuple[str, str], ...]:
    advice = {}
    if box.y_falls:
        advice["flip_y"] = "its y falls as J rises, unlike the mesh's; flip_y = true mirrors it"
    if dual := deck.dual_porosity:
        advice["layer"] = (
            f"it is a dual-porosity deck ({dual}): the upper half of its layers is the matrix "
            "and the lower half the fractures of the same rock, but the mesh stacks them; choose "
            "one with layer, or export the matrix and the fractures as separate files"
        )
    return tuple(advice.items())
