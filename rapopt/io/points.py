"""A user's own front, from a table, a saved front or plain data."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.io.designs import read_saved
from rapopt.io.headings import read_heading, squeezed
from rapopt.io.numbers import NumberReader
from rapopt.io.parts.resources import Amounts
from rapopt.io.problems import warn_of
from rapopt.io.sheets import HeaderSearch, is_table, read_sheet
from rapopt.io.tidying import drop_struck, with_units_row
from rapopt.problem.quantities import is_money

_CHANCES = ("unreliability", "unavailability", "reliability", "availability")  # those that keep more digits first


def load_points(source: object, over: Sequence[str]) -> Floats:
    notes: list[str] = []
    points = read_points(source, over, notes)
    warn_of(notes)
    return points


def read_points(source: object, over: Sequence[str], notes: list[str]) -> Floats:
    """A row for each point: its unreliability, and then these resources."""
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    place = str(source) if isinstance(source, Path) else "points"
    if is_table(source):
        rows = _from_table(source, over, notes)
    else:
        if isinstance(source, Path):
            source = read_saved(source, notes)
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
    return np.array([row for _, row in rows])


def _from_point(point: object, over: Sequence[str], where: str) -> list[float]:
    try:
        if not isinstance(point, Mapping):
            reliability, *amounts = map(float, cast(Iterable[float], point))
            return [1 - reliability, *(amount for amount, _ in zip(amounts, over, strict=True))]
        uses = point.get("uses", point)
        failure = point["unreliability"] if "unreliability" in point else 1 - point["reliability"]
        return [float(failure), *(float(uses[name]) for name in over)]
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{where}: should have numbers for reliability, {', '.join(over)}") from None


def _columns_in(header: list[str], over: Sequence[str]) -> list[int]:
    """The column of the chance, and of each resource; -1 for one that is missing."""
    headings = list(map(read_heading, header))
    keys = [heading.key for heading in headings]
    chance = next((keys.index(key) for key in _CHANCES if key in keys), -1)
    own = [{squeezed(text), squeezed(heading.name)} for text, heading in zip(header, headings, strict=True)]
    usual = [{heading.usual or ""} for heading in headings]
    places = (
        [c for names in (own, usual) for c, known in enumerate(names) if squeezed(name) in known] for name in over
    )
    return [chance, *(found[0] if found else -1 for found in places)]


def _from_table(source: object, over: Sequence[str], notes: list[str]) -> list[tuple[str, list[float]]]:
    search = HeaderSearch(
        lambda header: -1 not in _columns_in(header, over),
        lambda _: f"It needs the columns reliability, {', '.join(over)}",
    )
    sheet = read_sheet(source, search, notes)
    first, *others = columns = _columns_in(sheet.header, over)
    headings = with_units_row(sheet, list(map(read_heading, sheet.header)), notes)
    drop_struck(sheet, first, first, columns, (), notes)
    numbers = NumberReader(sheet, {column: headings[column].unit for column in columns}, notes)
    amounts = [Amounts(numbers, column, None, is_money(name)) for name, column in zip(over, others, strict=True)]
    key, rows = headings[first].key or "", []
    for row, cells in sheet.rows:
        chance = numbers.quantity("target", row, first, cells[first])
        failure = chance if key.startswith("un") else 1 - chance
        rows.append((sheet.place(row), [failure, *(column.read(row, cells) for column in amounts)]))
    return rows
