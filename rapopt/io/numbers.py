"""A table's numbers: which mark is the decimal one, and the unit that each cell is in."""

import datetime
import math
import numbers
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from functools import cached_property

from rapopt.errors import Doubt
from rapopt.io.cells import Cell, Shown
from rapopt.io.headings import unit_factor
from rapopt.io.sheets import Sheet
from rapopt.problem.quantities import KINDS, MARKS, Typed, bare_number, evident_mark, read_typed, unit_error
from rapopt.problem.units import currency_of, factor_of, multiplier, scaled

_MARK_NAMES = {mark: name for name, mark in MARKS.items()}
_MARK_BY_DELIMITER = {",": ".", ";": ","}  # as spreadsheets save them
_ROUGH = re.compile(r"(?:[~≈<>≤≥]=?|ca\.|approx\.?|about|typ\.?|min\.|max\.) ?(?=\D{0,4}\d)", re.IGNORECASE)
_CLOCK = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9]))?")
_HOURS_AND_MINUTES = re.compile(r"([0-9]{1,9}) ?h(?:rs?)? ?([0-5]?[0-9]) ?(?:m|mins?)?()")
_NUMBERS = (float, int, numbers.Real, Decimal)
_LONG_LIVES = ("mtbf", "scale", "median")  # where "1.2M" is millions, not months


class NumberReader:
    """Reads these columns' numbers. `units` has those that the header gives."""

    def __init__(self, sheet: Sheet, units: Mapping[int, str], notes: list[str], decimal: str | None = None) -> None:
        self.sheet, self.units, self.notes, self.decimal = sheet, units, notes, MARKS.get(decimal or "", decimal)
        self.seen: dict[int, dict[str, None]] = defaultdict(dict)  # the units of each column
        self._typed: dict[str, Typed | None] = {}
        self._told: set[tuple[int | None, str]] = set()
        self._first_in: dict[tuple[int, bool], int] = {}  # a column's first row with a unit, and first without

    def typed(self, text: str) -> Typed | None:
        if (typed := self._typed.get(text)) is None:
            typed = self._typed[text] = read_typed(text) or read_typed(_ROUGH.sub("", text, count=1))
        return typed

    def tell(self, kind: str, column: int | None, note: str) -> None:
        """Only the first of each kind in a column."""
        if (column, kind) not in self._told:
            self._told.add((column, kind))
            self.notes.append(note)

    def _marks_in(self, columns: Iterable[int]) -> set[str]:
        texts = {cell for column in columns for cell in self.sheet.filled(column) if isinstance(cell, str)}
        return {mark for text in texts if (t := self.typed(text)) and len(t.readings) == 1 for mark in t.readings}

    @cached_property
    def _marks(self) -> dict[int, set[str]]:
        return {column: self._marks_in([column]) for column in self.units}

    @cached_property
    def _other_marks(self) -> set[str]:
        return self._marks_in(set(range(len(self.sheet.header))) - self.units.keys())

    def _settle(self, row: int, column: int, text: str, typed: Typed) -> str:
        """For such as `1,200`. The nearest evidence wins: the column, the other columns, and then the file's kind."""
        for marks in (self._marks.get(column, set()), set().union(*self._marks.values())):
            if len(marks) == 1:
                return next(iter(marks))
        currency = currency_of(typed.unit) or currency_of(self.units.get(column, ""))
        usual = _MARK_BY_DELIMITER.get(self.sheet.delimiter or "")
        if evident_mark(typed.unit) or (usual == "." and "." in text and not marks):
            signs: Collection[str] = {"."}
        else:
            signs = {*marks, *filter(None, [usual, evident_mark(f"{text} {currency}")])} or self._other_marks
        if not signs and currency:  # a price has two decimals or none
            signs = {"," if "." in text else "."}
        if len(signs) != 1:
            raise self.sheet.error(
                row,
                column,
                f"{text!r} could be {typed.readings['.']:g} or {typed.readings[',']:g}; write it without a thousands "
                "separator, or say which mark is the decimal one with --decimal point or --decimal comma",
            )
        (mark,) = signs
        evident = evident_mark(f"{text} {currency}") == mark or (mark == "," and ".000" in text)
        if not evident and (mark == "," or "," in text or currency):
            other = _MARK_NAMES["," if mark == "." else "."]
            cause = f"took {text!r} as {typed.readings[mark]:g}; if not, give --decimal {other}"
            note = f"{self.sheet.place(row, column)}: {cause}"
            self.tell("mark", None, note if (usual, currency) == (".", None) else Doubt(note))
        return mark

    def read(self, row: int, column: int, cell: Cell, at_most: float = math.inf) -> tuple[float, str]:
        """The number, and the unit that was typed with it. A reading over `at_most` is ruled out."""
        if not isinstance(cell, str):
            value = cell.value if isinstance(cell, Shown) else cell
            if isinstance(value, _NUMBERS) and not isinstance(value, bool):
                return float(value), ""
            hint = "; the spreadsheet made it a date, so retype it" if isinstance(cell, datetime.date) else ""
            raise self.sheet.error(row, column, f"{self.sheet.text(row, column, cell)!r} is not a number{hint}")
        if (bare := bare_number(cell)) is not None and not (self.decimal == "," and "." in cell):
            return bare, ""
        if (typed := self.typed(cell)) is None:
            raise self.sheet.error(row, column, f"{cell!r:.60} is not a number")
        readings = typed.readings
        if not cell[0].isdigit() and _ROUGH.match(cell):
            self.tell("rough", column, Doubt(f"{self.sheet.place(row, column)}: took {cell!r} as an exact figure"))
        if self.decimal:
            if self.decimal not in readings:
                cause = f"{cell!r} is not a number with a decimal {_MARK_NAMES[self.decimal]}"
                raise self.sheet.error(row, column, cause)
            return readings[self.decimal], typed.unit
        possible = set(readings.values())
        if len(possible) > 1:
            most = 100 if typed.unit == "%" and at_most < math.inf else at_most
            possible = {value for value in possible if value <= most} or possible
        return possible.pop() if len(possible) == 1 else readings[self._settle(row, column, cell, typed)], typed.unit

    def quantity(
        self, key: str, row: int, column: int, cell: Cell, beside: str = "", origin: int | None = None
    ) -> float:
        """In the key's own unit. The cell's unit goes before the one `beside` it (from `origin`) and the header's."""
        kind, stated = KINDS.get(key), beside or self.units[column]
        if kind == "time" and (hours := _duration(cell)) is not None:
            return hours
        if (factor := unit_factor(key, stated)) is None:
            raise self.sheet.error(row, column if origin is None else origin, unit_error(key, stated))
        value, unit = self.read(row, column, cell, 1 / factor if kind == "chance" else math.inf)
        if isinstance(cell, Shown) and cell.unit:
            if cell.unit == "%":  # the value is already a share
                if kind == "chance":
                    return value if value <= 1 else scaled(value, factor)
                return scaled(value, factor * (100 if "%" in stated else 1))
            unit = self._unit_in_format(key, row, column, cell.unit, stated)
        if kind in ("time", "rate") and not self.units[column]:
            self._check_alike(key, row, column, unit or beside)
        self.seen[column][unit or stated] = None
        if unit:
            factor = self._own_factor(key, row, column, unit, stated)
        elif kind == "chance":
            self._check_chance(key, row, column, value, factor)
        return scaled(value, factor)

    def _own_factor(self, key: str, row: int, column: int, unit: str, stated: str) -> float:
        if unit == "%" and KINDS.get(key) == "rate" and stated:
            unit = stated if "%" in stated else "%" + stated.removeprefix("1")
        elif key in _LONG_LIVES and (times := multiplier(unit)):
            return times * ((unit_factor(key, stated) or 1) if multiplier(stated) is None else 1)
        if (factor := unit_factor(key, unit)) is None:
            raise self.sheet.error(row, column, unit_error(key, unit))
        return factor

    def _unit_in_format(self, key: str, row: int, column: int, unit: str, stated: str) -> str:
        if key not in KINDS:
            return ""
        where = f"{self.sheet.place(row, column)}: its number format shows the unit {unit!r}"
        if (factor := unit_factor(key, unit)) is None:
            self.tell("format", column, Doubt(f"{where}, which is not known for {key}, and was ignored"))
            return ""
        if stated and factor != unit_factor(key, stated):
            self.tell("format", column, Doubt(f"{where}, which was used in place of {stated!r}; make them agree"))
        return unit

    def _check_alike(self, key: str, row: int, column: int, unit: str) -> None:
        if (column, bool(unit)) in self._first_in or (unit and factor_of(KINDS[key], unit) == 1):
            return
        self._first_in[column, bool(unit)] = row
        if (column, not unit) in self._first_in:
            own = {"time": "hours", "rate": "FIT" if key == "fit" else "per hour"}[KINDS[key]]
            place = self.sheet.place(self._first_in[column, False], column)
            self.notes.append(Doubt(f"{place}: has no unit, though other rows do, and was taken as {own}; give it one"))

    def _check_chance(self, key: str, row: int, column: int, value: float, factor: float) -> None:
        if factor == 0.01 and 0 < value <= 1 and key in ("reliability", "switch_reliability", "availability"):
            cause = f"{value:g} could be {value:g}% or {value:.4%}; put the % sign in the cell, not in the header"
            raise self.sheet.error(row, column, cause)
        if 1 < value * factor <= 100:
            raise self.sheet.error(row, column, f"{value:g} is over 1; if it is a percentage, write {value:g}%")


def _duration(cell: Cell) -> float | None:
    """A time that is written as hours and minutes."""
    if isinstance(cell, str):
        clock = _CLOCK.fullmatch(cell) if ":" in cell else _HOURS_AND_MINUTES.fullmatch(cell) if "h" in cell else None
        return int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600 if clock else None
    if isinstance(cell, datetime.time):
        return cell.hour + cell.minute / 60 + cell.second / 3600
    return cell.total_seconds() / 3600 if isinstance(cell, datetime.timedelta) else None
