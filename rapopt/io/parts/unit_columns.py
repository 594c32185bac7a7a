"""Finds the columns that hold other columns' units, such as `MTBF unit` or `Currency`."""

import re
from collections.abc import Mapping

from rapopt.errors import Doubt
from rapopt.io.cells import text_of
from rapopt.io.headings import SUPPLY_KEYS, squeezed, unit_factor, words
from rapopt.io.parts.columns import Columns
from rapopt.io.tidying import headings_of, number_in
from rapopt.problem.quantities import KINDS
from rapopt.problem.units import measure_of

Measured = Mapping[int, str | None]  # the key of each column of numbers, or None for a resource
_BASES = {"weight": ("kg",), "volume": ("l",), "power": ("W", "VA")}


def _is_unit_word(text: str) -> bool:
    return squeezed(re.sub(r"\.\d$", "", text)) in words("unit") | words("currency")  # pandas numbers a repeated header


def _named_owners(columns: Columns, text: str, measured: Measured) -> list[int]:
    """The MTBF column, for `MTBF unit` or `Unit of MTBF`."""
    parts = re.findall(r"[^\W_]+", text)
    whose = " ".join(part for part in parts if not _is_unit_word(part) and part.lower() not in ("of", "de", "du"))
    if not whose or not any(map(_is_unit_word, parts)):
        return []
    (meant,) = headings_of([whose], columns.question.meanings)
    keys = ("failure_rate", "rate") if meant.key == "rate" else (meant.key,)
    return [
        owner
        for owner, key in measured.items()
        if (key and key in keys)
        or (meant.usual and meant.usual == columns.headings[owner].usual)
        or squeezed(columns.sheet.header[owner]) == squeezed(whose)
    ]


def _suits(columns: Columns, owner: int, key: str | None, unit: str) -> bool:
    if key in KINDS:
        return (number_in(unit) is None or not unit.isdigit()) and unit_factor(key, unit) is not None
    measure, usual = measure_of(unit), columns.headings[owner].usual
    if measure is None or key not in (None, *SUPPLY_KEYS):
        return False
    if usual:
        return measure.money if usual == "cost" else measure.base in _BASES[usual]
    return bool(measure.base) and owner + 1 < len(columns.headings) and unit in columns.sample(owner + 1)


def _owners(columns: Columns, column: int, measured: Measured) -> list[int]:
    header, text = columns.sheet.header, columns.sheet.header[column]
    if _is_unit_word(text):
        possible = list(measured)
    elif named := _named_owners(columns, text, measured):
        return (
            []
            if all(number_in(cell) is not None and "/" not in text_of(cell) for cell in columns.sample(column))
            else named
        )
    else:
        possible = [column - 1] if not text and column - 1 in measured else []
    units = {text_of(cell) for cell in columns.sample(column)} if possible else set()
    fitting = [owner for owner in possible if any(_suits(columns, owner, measured[owner], unit) for unit in units)]
    bare = [owner for owner in fitting if not columns.headings[owner].unit]
    if squeezed(text) in words("currency"):
        return fitting
    if re.search("time|zeit", squeezed(text)):
        return bare
    if len(fitting := bare or [owner for owner in fitting if owner == column - 1]) < 2:
        return fitting
    nearest = min(fitting, key=lambda owner: (owner > column, abs(owner - column)))
    if not all(owner + 1 < len(header) and _is_unit_word(header[owner + 1]) for owner in fitting):
        cause = f"took it as the unit of {columns.sheet.label(nearest)} alone; put the others' units in their headers"
        columns.notes.append(Doubt(f"{columns.sheet.place(None, column)}: {cause}"))
    return [nearest]


def units_beside(columns: Columns, measured: Measured) -> dict[int, int]:
    """For each column of numbers that has one, the column of its units."""
    taken = {columns.label, columns.name, *columns.keys.values(), *columns.told, *measured}
    found: dict[int, int] = {}
    for column in range(len(columns.headings)):
        for owner in () if column in taken or columns.headings[column].given else _owners(columns, column, measured):
            if owner not in found or owner == column - 1:
                found[owner] = column
    return found
