"""Which column gives each resource, and its amounts in one unit."""

import math
from collections import Counter
from collections.abc import Iterator

from rapopt.errors import Doubt, InputError, unknown
from rapopt.io.cells import Cell, Shown, text_of
from rapopt.io.headings import Heading, meanings, read_heading, squeezed
from rapopt.io.numbers import NumberReader
from rapopt.io.parts.columns import Columns
from rapopt.io.tidying import number_in
from rapopt.problem.units import conversion, currency_of, measure_of, own_unit, scaled

ROUNDING = 0.006  # an extended cost is rounded to a cent, and so was the unit price that is shown


class Resources:
    """A column is a resource if it is asked for, or if it is a usual one and all numbers."""

    def __init__(self, columns: Columns) -> None:
        self._columns, self._sheet, self._headings = columns, columns.sheet, columns.headings
        self._free = [c for c, heading in enumerate(self._headings) if heading.key is None and self._sheet.header[c]]
        self._free = [column for column in self._free if not self._holds_units(column)]
        self._quantity = columns.keys.get("quantity")
        self.columns: dict[str, int] = {}
        self.extended: set[int] = set()  # to be divided by the quantity
        for name in columns.question.wanted:
            self.columns[name] = self._for_one_unit(name, self._asked_for(name))
        self.asked = set(self.columns.values())
        for column in sorted(
            self._free, key=lambda column: (not self._headings[column].firm, self._headings[column].extended)
        ):
            self._count_if_usual(column, self._headings[column])
        self.columns = dict(sorted(self.columns.items(), key=lambda item: item[1]))

    def _holds_units(self, column: int) -> bool:
        """A `Cost unit` that says "k$" is no unit cost."""
        cells = self._columns.sample(column) if self._headings[column].per_unit else ()
        is_unit = all(isinstance(cell, str) and measure_of(cell, True) for cell in cells)
        return is_unit and any(number_in(cell) is None for cell in cells)

    def _count_if_usual(self, column: int, heading: Heading) -> None:
        name = heading.name if heading.firm else heading.usual
        if (
            not (heading.usual and name)
            or name in self.columns
            or column in {*self.columns.values(), *self._columns.told}
        ):
            return
        if not heading.firm and any(self._headings[other].usual == heading.usual for other in self.columns.values()):
            return
        if self._is_all_amounts(column):
            chosen = self._for_one_unit(name, column)
            if chosen not in self.columns.values():
                self.columns[name] = chosen

    def _is_all_amounts(self, column: int) -> bool:
        return all(
            ((value := number_in(cells[column])) is not None and value >= 0) or self._columns.is_caption(cells)
            for _, cells in self._sheet.rows
        )

    def _asked_for(self, name: str) -> int:
        headings, wanted = self._headings, squeezed(name)
        usual = (meanings("resources") | meanings("foreign_resources")).get(wanted)
        kin = [column for column in self._free if usual and headings[column].usual == usual]
        same = [c for c in self._free if wanted in (squeezed(headings[c].name), squeezed(self._sheet.header[c]))]
        matches = [c for c in same + kin if headings[c].given] or same or [c for c in kin if headings[c].firm] or kin
        if not matches:
            cause = unknown("column", name, [headings[column].name for column in self._free])
            way_out = f'say which column it is with --column "HEADER={name}"'
            raise InputError(f"{self._sheet.source}: limits: nothing uses {name!r} ({cause}); {way_out}")

        def vagueness(column: int) -> tuple[bool, bool]:
            return headings[column].extended, not headings[column].per_unit

        best, *others = sorted(dict.fromkeys(matches), key=vagueness)
        if others and vagueness(others[0]) == vagueness(best):
            raise self._columns.both(best, others[0], name)
        if others:
            self._prefer(best, others[0], name)
        return best

    def _prefer(self, column: int, other: int, name: str) -> None:
        self._columns.told.add(other)
        self._columns.notes.append(
            f"{self._sheet.source}: took {name} from {self._sheet.label(column)}, which is for one unit, "
            f"and not from {self._sheet.label(other)}"
        )

    def _for_one_unit(self, name: str, column: int) -> int:
        """This column, or the unit price that it is a multiple of."""
        heading, place = self._headings[column], self._sheet.place(None, column)
        if heading.given or (heading.per_unit and not heading.extended):
            return column
        if read_heading(name).extended and self._columns.question.rows != "parts":
            return column
        for other in self._free:
            if other != column and heading.usual and self._headings[other].usual == heading.usual:
                says_so = heading.extended and not self._headings[other].extended
                is_price = (says_so or self._is_extension(column, other)) and self._is_all_amounts(other)
                if is_price and not read_heading(name).extended:
                    self._prefer(other, column, name)
                    return other
                if self._headings[other].per_unit and self._differ(column, other):
                    way_out = f'if that is the one for a unit, say --column "{self._sheet.header[other]}={name}"'
                    cause = f"took {name} from it, and not from {self._sheet.label(other)}"
                    self._columns.notes.append(Doubt(f"{place}: {cause}; {way_out}"))
        if heading.extended and self._quantity is not None:
            self.extended.add(column)
            self._columns.notes.append(
                f"{place}: divided it by {self._sheet.label(self._quantity)}, for one unit's {name}"
            )
        elif heading.extended:
            self._columns.notes.append(Doubt(f"{place}: took it as one unit's {name}; if it is for several, divide it"))
        return column

    def _differ(self, column: int, other: int) -> bool:
        return any(number_in(cells[column]) != number_in(cells[other]) for _, cells in self._sheet.rows)

    def _is_extension(self, column: int, price: int) -> bool:
        if self._quantity is None or not self._differ(column, price):
            return False
        places = (column, price, self._quantity)
        rows = [cells for _, cells in self._sheet.rows if all(cells[place] is not None for place in places)]

        def holds(cells: list[Cell], mark: str) -> bool:
            total, each, count = (number_in(cells[place], mark) or 0 for place in places)
            return math.isclose(total, each * count, rel_tol=1e-3, abs_tol=ROUNDING * max(count, 1))

        return bool(rows) and any(all(holds(cells, mark) for cells in rows) for mark in ".,")


class Amounts:
    """A column of amounts. Its `unit` is the header's, or else the commonest among its cells."""

    def __init__(self, numbers: NumberReader, column: int, beside: int | None, money: bool) -> None:
        self._numbers, self._sheet, self._column, self._beside, self._money = (
            numbers,
            numbers.sheet,
            column,
            beside,
            money,
        )
        self._factors: dict[str, float] = {}
        stated = numbers.units[column]
        units = Counter(self.unit_in(cells) for _, cells in self._sheet.rows if cells[column] is not None)
        self._uniform, self._plain = len(units) == 1, not any(units)
        own = [unit for unit, _ in units.most_common() if unit and unit != "%"]
        self._stated = bool(stated) and (measure_of(stated, money) is not None or not own)
        self.unit = stated if self._stated else self._commonest(own)
        self._several = len({measure_of(unit, money) for unit in own if not self._is_money(unit)}) > 1

    def doubts(self) -> Iterator[str]:
        if self._several and not self._stated:
            cause = f"has several units, and was converted to {self.unit}, which a plain limit is then in"
            yield Doubt(f"{self._sheet.place(None, self._column)}: {cause}; name the unit in the header")

    def _is_money(self, unit: str) -> bool:
        measure = measure_of(unit, self._money)
        return measure is not None and (measure.money or not measure.base)

    def _commonest(self, units: list[str]) -> str:
        if len(units) == 1 and currency_of(units[0]) and not currency_of(units[0][0]):
            return units[0]  # a column that is all in "k€" has its limit in that too
        return next(filter(None, (own_unit(unit, self._money) for unit in units)), "")

    def unit_in(self, cells: list[Cell]) -> str:
        cell = cells[self._column]
        if (
            isinstance(cell, str)
            and not cell.replace(".", "").isdigit()
            and (typed := self._numbers.typed(cell))
            and typed.unit
        ):
            return typed.unit
        if self._beside is not None and cells[self._beside] is not None:
            return text_of(cells[self._beside])
        return cell.unit if isinstance(cell, Shown) else ""

    def _factor(self, unit: str) -> float:
        if unit == self.unit and not (self._stated or self._uniform or measure_of(unit, self._money)):
            raise ValueError(f"the unit {unit!r} is not known; write the plain number")
        factor, measure = conversion(unit, self.unit, self._money), measure_of(unit, self._money)
        # Under "Cost ($000)", a cell's "$" is only decoration.
        return 1.0 if measure and measure.money and measure.size == 1 else factor

    def read(self, row: int, cells: list[Cell], percent: float = 0.01) -> float:
        """`percent` is what 1% counts as."""
        column, cell = self._column, cells[self._column]
        if cell is None:
            raise self._sheet.error(row, column, "is empty; write 0 if the part uses none")
        value, typed = self._numbers.read(row, column, cell)
        if not 0 <= value < math.inf:
            raise self._sheet.error(row, column, f"should be a number, 0 or more, not {value:g}")
        if self._plain or not (unit := typed or self.unit_in(cells)):
            return value
        if unit == "%":
            return scaled(value, percent if typed or not isinstance(cell, Shown) else 100 * percent)
        from_format = not typed and isinstance(cell, Shown) and unit == cell.unit
        try:
            factor = self._factors.get(unit) or self._factors.setdefault(unit, self._factor(unit))
        except ValueError as error:
            if not from_format:
                also = [] if typed or self._beside is None else [self._beside]
                raise self._sheet.error(row, column, str(error), also) from None
            factor = math.nan
        if from_format and factor != 1 and (self._stated or math.isnan(factor)):
            cause = f"its number format shows {unit!r}, but it was taken as {self.unit or 'a plain number'}"
            self._numbers.tell("format", column, Doubt(f"{self._sheet.place(row, column)}: {cause}; make them agree"))
            return value
        return scaled(value, factor)
