"""A user's own front, from a table, a saved front or plain data."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rapopt.arrays import Array
from rapopt.errors import InputError
from rapopt.io.amounts import NumberReader
from rapopt.io.columns import read_heading, squeezed, unit_factor
from rapopt.io.designs import check_format
from rapopt.io.files import read_data
from rapopt.io.problems import warn_of
from rapopt.io.sheets import is_table, read_sheet


def load_points(source: Any, over: Sequence[str]) -> Array:
    """A row for each point: its unreliability, and then these resources."""
    notes: list[str] = []
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    place = str(source) if isinstance(source, Path) else "points"
    if is_table(source):
        rows = _from_table(source, over, notes)
    else:
        if isinstance(source, Path):
            check_format(Path(place), source := read_data(source, notes))
        source = source.get("points") if isinstance(source, Mapping) else getattr(source, "points", source)
        if not isinstance(source, Iterable):
            raise InputError(f"{place}: should be a front, or a list of points")
        rows = [
            (f"{place}, point {n}", _from_point(point, over, f"{place}, point {n}"))
            for n, point in enumerate(source, 1)
        ]
    for where, row in rows:
        if not (0 <= row[0] <= 1 and all(0 <= amount < math.inf for amount in row[1:])):
            raise InputError(f"{where}: a reliability should be from 0 to 1, and a use a number, 0 or more")
    if not rows:
        raise InputError(f"{place}: there are no points")
    warn_of(notes)
    return np.array([row for _, row in rows])


def _from_point(point: Any, over: Sequence[str], where: str) -> list[float]:
    try:
        if not isinstance(point, Mapping):
            reliability, *amounts = map(float, point)
            return [1 - reliability, *(amount for amount, _ in zip(amounts, over, strict=True))]
        uses = point.get("uses", point)
        failure = point["unreliability"] if "unreliability" in point else 1 - point["reliability"]
        return [float(failure), *(float(uses[name]) for name in over)]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{where}: should have numbers for reliability, {', '.join(over)}") from None


def _from_table(source: Any, over: Sequence[str], notes: list[str]) -> list[tuple[str, list[float]]]:
    def columns_in(header: list[str]) -> list[int]:
        names = [{squeezed(text), squeezed(read_heading(text).key or read_heading(text).name)} for text in header]
        first = "unreliability" if any("unreliability" in own for own in names) else "reliability"
        return [next((c for c, own in enumerate(names) if squeezed(name) in own), -1) for name in (first, *over)]

    sheet = read_sheet(source, lambda header: -1 not in columns_in(header), f"reliability, {', '.join(over)}", notes)
    columns = columns_in(sheet.header)
    numbers, heading, rows = NumberReader(sheet, columns), read_heading(sheet.header[columns[0]]), []
    factor = unit_factor("reliability", heading.unit)
    if factor is None:
        raise InputError(f"{sheet.source}, column {sheet.header[columns[0]]!r}: the unit {heading.unit!r} is not known")
    for row, cells in sheet.rows:
        chance, unit = numbers.read(row, columns[0], cells[columns[0]], 1 / factor)
        chance *= 1 if unit == "%" or str(getattr(cells[columns[0]], "text", "")).endswith("%") else factor
        amounts = [numbers.read(row, column, cells[column])[0] for column in columns[1:]]
        rows.append((f"{sheet.source}, row {row}", [1 - chance if heading.key else chance, *amounts]))
    return rows
