"""A row's cells as the values of keys."""

import datetime
import itertools
import re
from collections.abc import Iterator

from rapopt.errors import Doubt
from rapopt.io.cells import Cell, text_of
from rapopt.io.headings import SUPPLY_KEYS, TEXT_KEYS, section, squeezed, words
from rapopt.io.numbers import NumberReader
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.resources import Amounts, Resources
from rapopt.io.parts.unit_columns import units_beside
from rapopt.io.settings import read_flag, read_scheme, read_strategies, read_vote
from rapopt.io.tidying import is_blank
from rapopt.problem.quantities import is_money
from rapopt.problem.units import conversion, measure_of, scaled

SUBSYSTEM_KEYS = (
    *("required", "voting", "min_units", "max_units", "strategy", "mixing"),
    *("switch_reliability", "switch_model", "demand", "test_interval", "same_as"),
)


class Values:
    def __init__(self, columns: Columns, resources: Resources) -> None:
        self.columns, self.resources, self.sheet, self.keys = columns, resources, columns.sheet, columns.keys
        headings = columns.headings
        amounts = [*resources.columns.values(), *columns.events]
        measured: dict[int, str | None] = {column: headings[column].key for column in columns.lives}
        measured |= {column: key for key, column in self.keys.items() if key not in TEXT_KEYS} | dict.fromkeys(amounts)
        self.beside = units_beside(columns, measured)
        supplies = [self.keys[key] for key in SUPPLY_KEYS if key in self.keys]
        for own, other in itertools.permutations(supplies, 2):
            if other in self.beside and not headings[own].unit:
                self.beside.setdefault(own, self.beside[other])
        units = {column: headings[column].unit for column in measured}
        self.numbers = NumberReader(self.sheet, units, columns.notes, columns.question.decimal)
        self.amounts = {
            column: Amounts(
                self.numbers, column, self.beside.get(column), is_money(headings[column].usual or headings[column].name)
            )
            for column in [*amounts, *supplies]
        }
        self.supply_units = self._supply_units(supplies)
        for column in amounts if self.supply_units else self.amounts:
            columns.notes += self.amounts[column].doubts()
        self.settings = [(key, self.keys[key]) for key in SUBSYSTEM_KEYS if key in self.keys]
        self.events = {column: self._resource_of(column) for column in columns.events}

    def _supply_units(self, supplies: list[int]) -> dict[tuple[int, int], tuple[str, str]]:
        """Where ratings and loads are of several kinds, such as power and flow: each cell's unit, and its kind's."""
        if len(supplies) < 2 or "demand" in self.columns.question.stated:
            return {}
        found, first = {}, dict[str, str]()
        for (row, cells), column in itertools.product(self.sheet.rows, reversed(supplies)):
            if not is_blank(cells[column]):
                unit = self.amounts[column].unit_in(cells) or self.numbers.units[column]
                kind = measure.base if (measure := measure_of(unit)) else squeezed(unit)
                found[row, column] = (unit, first.setdefault(kind, unit)) if kind else (unit, "")
        return found if len(first) > 1 else {}

    def _resource_of(self, column: int) -> str:
        """The resource that a column such as `Cost per test` adds to."""
        headings = self.columns.headings
        own = headings[column]
        same = (name for name in self.resources.columns if squeezed(name) == squeezed(own.name))
        kin = (
            name for name, other in self.resources.columns.items() if own.usual and headings[other].usual == own.usual
        )
        return next(same, None) or next(kin, own.name)

    def unit_of(self, column: int | None) -> str:
        return "" if column is None else self.amounts[column].unit

    def word(self, row: int, cells: list[Cell], key: str) -> str:
        column = self.keys.get(key)
        return "" if column is None or is_blank(cells[column]) else self.sheet.text(row, column, cells[column])

    def at(self, row: int, cells: list[Cell], key: str, column: int, cell: Cell = None) -> float:
        """`cell` is one item of a list in that column."""
        beside = self.beside.get(column)
        unit = "" if beside is None or is_blank(cells[beside]) else text_of(cells[beside])
        return self.numbers.quantity(key, row, column, cells[column] if cell is None else cell, unit, beside)

    def number(self, row: int, cells: list[Cell], key: str) -> float | None:
        column = self.keys.get(key)
        if column is None or is_blank(cells[column]):
            return None
        if key in SUPPLY_KEYS and self.supply_units:
            unit, into = self.supply_units[row, column]
            if not into:  # a bare number, a share, or such as "2k"
                return self.amounts[column].read(row, cells, 1)
            factor = conversion(unit, into) if measure_of(unit) else 1
            return scaled(self.numbers.read(row, column, cells[column])[0], factor)
        if key in SUPPLY_KEYS:
            return self._in_unit_of(self.keys.get("capacity"), row, column, self.amounts[column].read(row, cells, 1))
        return self.at(row, cells, key, column)

    def _in_unit_of(self, other: int | None, row: int, column: int, amount: float) -> float:
        unit, into = self.unit_of(column), self.unit_of(other)
        try:
            return scaled(amount, conversion(unit, into)) if unit and into else amount
        except ValueError as error:
            raise self.sheet.error(row, column, str(error)) from None

    def uses(self, row: int, cells: list[Cell]) -> dict[str, float]:
        uses = {name: self.amounts[column].read(row, cells) for name, column in self.resources.columns.items()}
        for name, column in self.resources.columns.items() if self.resources.extended else ():
            if column in self.resources.extended:
                uses[name] = scaled(uses[name], 1 / (self.quantity(row, cells) or 1))
        return uses

    def quantity(self, row: int, cells: list[Cell]) -> float:
        if "quantity" not in self.keys:
            return 1.0
        if isinstance(cell := cells[self.keys["quantity"]], str) and squeezed(cell) in words("unfitted"):
            return 0.0
        count = self.number(row, cells, "quantity")
        if count is None or not 0 <= count < 1e12:
            raise self.sheet.error(row, self.keys["quantity"], "should say how many, 0 or more")
        return count

    def for_each(self, key: str, row: int, cells: list[Cell]) -> dict[str, float]:
        """The amounts for each test, or each repair."""
        return {
            name: self._in_unit_of(self.resources.columns.get(name), row, column, self.amounts[column].read(row, cells))
            for column, name in self.events.items()
            if self.columns.headings[column].key == key and not is_blank(cells[column])
        }

    def items(self, row: int, cells: list[Cell], key: str, separators: str) -> list[float]:
        """A cell that may hold a list. A unit after its last item is for them all."""
        column = self.keys[key]
        if not isinstance(cell := cells[column], str):
            return [self.at(row, cells, key, column)]
        texts = [text for text in re.split(separators, cell.strip("[]() ")) if text] or [cell]
        last = self.numbers.typed(texts[-1])
        found = []
        for text in texts:
            typed = self.numbers.typed(text)
            if named := key == "test_interval" and section("intervals").get(squeezed(text)):
                found.append(float(named))
            else:
                shared = f" {last.unit}" if last and last.unit and typed and not typed.unit else ""
                found.append(self.at(row, cells, key, column, text + shared))
        return found

    def subsystem_keys(self, row: int, cells: list[Cell]) -> Iterator[tuple[str, object, int]]:
        """Each key that this row gives its subsystem, with the value and the column."""
        for key, column in self.settings:
            if not is_blank(cells[column]) or self._says_none(key, cells[column]):
                try:
                    yield from ((own, value, column) for own, value in self._setting(row, cells, key).items())
                except ValueError as error:
                    raise self.sheet.error(row, column, str(error)) from None
        if self.events and (amounts := self.for_each("per_test", row, cells)):
            yield "per_test", amounts, next(c for c in self.events if self.columns.headings[c].key == "per_test")

    def _says_none(self, key: str, cell: Cell) -> bool:
        """Elsewhere the word is a blank; and under `Standby`, it only says that no unit waits."""
        if key not in ("voting", "strategy") or "standby" in squeezed(self.sheet.header[self.keys[key]]):
            return False
        return squeezed(text_of(cell)) == "none"

    def _setting(self, row: int, cells: list[Cell], key: str) -> dict[str, object]:
        column = self.keys[key]
        text = self.sheet.text(row, column, cells[column])
        if key in ("required", "voting", "strategy") and (vote := read_vote(text)):
            required, units = vote
            if not 0 < required <= (required if units is None else units):
                raise ValueError(f"{text!r} requires {required} of {units} units")
            if text[-1] in "dD":
                cause = f"took {text!r} as {text[:-1]}, with no credit for a vote that changes on a detected failure"
                self.numbers.tell("diagnosed", column, Doubt(f"{self.sheet.place(row, column)}: {cause}; write it so"))
            if "stand" in text.lower() and self.keys.get("strategy", column) == column:
                cause = f"took {text!r} as {required}oo{units}; for spares that wait cold, add a column 'Strategy'"
                self.numbers.tell("standby", column, f"{self.sheet.place(row, column)}: {cause}")
            return {"required": required} | dict.fromkeys(("min_units", "max_units") if units else (), units)
        scheme = read_scheme(text)
        if scheme and (key in ("voting", "strategy") or (key == "required" and scheme != (1, 0))):
            return {"redundancy": scheme}
        if key == "same_as":
            return {key: text}
        if key == "voting" and isinstance(cells[column], datetime.date):
            raise ValueError("the spreadsheet made the vote a date; write it as 2oo3")
        if key == "voting":
            raise ValueError(f"should be a vote such as 2oo3, not {text!r}")
        if key == "strategy":
            return {key: read_strategies(text)}
        if key == "mixing":
            return {key: read_flag(text)}
        if key == "test_interval":
            return {key: self.items(row, cells, key, r", | ?[;|] ?| / | or ")}
        return {key: text.casefold() if key == "switch_model" else self.number(row, cells, key)}
