"""Measured values at their own times. Unlike a series, they may have gaps and repeats."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from app.readers.series import SeriesOptions, series_cells
from app.readers.series_sheet import SeriesColumns, series_columns
from app.readers.series_times import model_times
from app.readers.series_values import Column, is_blank, is_censored, is_number, numbers
from app.readers.text import ReadError


@dataclass(frozen=True)
class Measurements:
    """One entry per row that has a value, in the file's order."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    sigmas: tuple[float, ...]
    is_limit: tuple[bool, ...]  # whether the true value is only known to lie below this one


def detection_limit(cell: str) -> str | None:
    """The number of a cell such as <0.01."""
    found = re.fullmatch(r"\s*(?:<=?|\u2264)\s*(.+?)\s*", cell)
    return found[1] if found and is_number(found[1]) else None


def read_measurements(
    path: Path, options: SeriesOptions, sigma: str | None = None, follows_unit: bool = True
) -> Measurements:
    """`sigma` is the title of their errors. `follows_unit` converts a unit in that of the times."""
    cells = series_cells(path, options.sheet)
    errors = series_columns(cells, options.time, sigma, key="sigma").values if sigma else None
    whole = series_columns(cells, options.time, options.column, errors)
    if not (kept := [i for i, cell in enumerate(whole.values.texts) if not is_blank(cell)]):
        raise ReadError("its values are all gaps; choose another column, or fill them")
    rows = [whole.values.rows[index] for index in kept]
    clocks = _on_rows(whole.clocks, rows) if whole.clocks else None
    when, what = _on_rows(whole.times, rows), _on_rows(whole.values, rows)
    limits = [detection_limit(cell) for cell in what.texts]
    what = replace(what, texts=[own or cell for own, cell in zip(limits, what.texts, strict=True)])
    for index in [i for i, cell in enumerate(what.texts) if is_censored(cell)][:1]:
        raise what.error(
            index,
            f'"{what.texts[index][:30]}" is no measured value; write a detection limit with its '
            "number, as <0.01, or leave the cell empty",
        )
    columns = SeriesColumns(when, clocks, what, whole.time_heading * follows_unit)
    times = model_times(columns, options.start, options.unit)
    values, is_limit = numbers(what, "value", when), [own is not None for own in limits]
    sigmas = _sigmas(_on_rows(errors, rows), what, is_limit) if errors else [1.0] * len(rows)
    return Measurements(tuple(times.tolist()), tuple(values.tolist()), (*sigmas,), (*is_limit,))


def _on_rows(column: Column, rows: list[int]) -> Column:
    texts = dict(zip(column.rows, column.texts, strict=True))
    return replace(column, texts=[texts.get(row, "") for row in rows], rows=rows)


def _sigmas(column: Column, values: Column, is_limit: list[bool]) -> list[float]:
    """A detection limit that has no error of its own takes itself for one."""
    triples = zip(column.texts, values.texts, is_limit, strict=True)
    texts = [value if limit and is_blank(own) else own for own, value, limit in triples]
    found = numbers(replace(column, texts=texts), "sigma", values)
    for index in np.flatnonzero(found <= 0)[:1]:
        raise column.error(index, f'its sigma is "{texts[index]}"; give one above 0')
    return list(found.tolist())
