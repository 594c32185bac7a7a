"""Scenarios and demand curves from tables of their own: a row for each scenario, or for each load."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from rapopt.errors import Doubt, InputError, listed, unknown
from rapopt.io.cells import Cell, text_of
from rapopt.io.files import is_table
from rapopt.io.headings import name_and_unit, squeezed
from rapopt.io.numbers import NumberReader
from rapopt.io.options import Data, LoadOptions, Reading
from rapopt.io.sheets import HeaderSearch, Sheet, read_sheet
from rapopt.problem.quantities import read_typed
from rapopt.problem.units import conversion

_SHARES = "share weight probability fraction frequency"
_WORDS = {
    "demand_curve": {"level": "level load demand", "share": f"{_SHARES} hours duration days count time oftime"},
    "scenarios": {
        "name": "scenario name case",
        "weight": _SHARES,
        "rate_factor": "ratefactor factor",
        "mission_time": "missiontime mission",
        "measure": "measure",
        "target": "target floor",
    },
}
COUNTED_ROWS = 12  # from here on, a column that rises by equal steps numbers the rows, and is no share
COUNTED_STEPS = 0.75  # the share of its steps that must be so, since the hours of a day start again
WHOLES = (1, 100, 365, 8760, 8784)  # all of the time: as a share, in percent, and in the days or hours of a year


class _ByHeader(dict[str, float]):
    """Rate factors by the headers of a table's columns, which may differ from the subsystems' names in case."""

    source: str


def _columns(header: Sequence[str], key: str) -> dict[str, list[int]]:
    names = [squeezed(name_and_unit(text)[0]) for text in header]
    found = {own: [c for c, name in enumerate(names) if name in words.split()] for own, words in _WORDS[key].items()}
    return {own: columns for own, columns in found.items() if columns}


class _Table:
    def __init__(self, source: object, key: str, decimal: str | None, notes: list[str]) -> None:
        first, words = next(iter(_WORDS[key].items()))
        search = HeaderSearch(
            lambda header: len(found) if first in (found := _columns(header, key)) else 0,
            lambda _: f"For {key} it needs a column headed {' or '.join(map(repr, words.split()))}",
        )
        self.sheet: Sheet = read_sheet(source, search, notes)
        self.notes, self.units = notes, {c: name_and_unit(text)[1] for c, text in enumerate(self.sheet.header)}
        self.numbers, self.columns = NumberReader(self.sheet, self.units, notes, decimal), dict[str, int]()
        for own, columns in _columns(self.sheet.header, key).items():
            columns = [c for c in columns if own != "share" or (self.is_numeric(c) and not self._counts_rows(c))]
            if len(columns) > 1:
                labels = " and ".join(map(self.sheet.label, columns))
                raise InputError(f"{self.sheet.source}: the columns {labels} could each be the {own}; rename one")
            self.columns |= dict.fromkeys([own] * len(columns), columns[0] if columns else 0)

    def is_numeric(self, column: int) -> bool:
        cells = self.sheet.filled(column)
        return any(self.numbers.typed(text_of(cell)) is not None for cell in cells)

    def _counts_rows(self, column: int) -> bool:
        cells = [read_typed(text_of(cell)) for cell in self.sheet.filled(column)]
        values = [next(iter(typed.readings.values())) for typed in cells if typed]
        steps = Counter(round(later - earlier, 9) for earlier, later in pairwise(values))
        return len(values) >= COUNTED_ROWS and any(
            step > 0 and count >= COUNTED_STEPS * steps.total() for step, count in steps.items()
        )

    def others(self) -> list[int]:
        return [c for c in range(len(self.sheet.header)) if c not in self.columns.values() and self.sheet.filled(c)]

    def ignore(self, columns: Sequence[int]) -> None:
        if columns:
            doubtful = any(self.is_numeric(c) and not self._counts_rows(c) for c in columns)
            note = f"{self.sheet.source}: ignored the columns {listed([self.sheet.header[c] for c in columns])}"
            self.notes.append(Doubt(note) if doubtful else note)

    def number(self, row: int, column: int, cell: Cell) -> tuple[float, str]:
        if cell is None:
            raise self.sheet.error(row, column, "is empty")
        value, unit = self.numbers.read(row, column, cell)
        if value < 0:
            raise self.sheet.error(row, column, f"should be 0 or more, not {value:g}")
        return value, unit or self.units[column]

    def share(self, row: int, column: int, cell: Cell) -> float:
        value, unit = self.number(row, column, cell)
        return value / 100 if unit == "%" and not self.units[column] else value


def _share_doubt(levels: Sequence[float], shares: Sequence[float]) -> str | None:
    """Why a column may hold something other than each level's own share."""
    rising = [share for _, share in sorted(zip(levels, shares, strict=True))]
    for own in (rising, rising[::-1]):
        if len(own) > 2 and own[0] in WHOLES and all(later < earlier for earlier, later in pairwise(own)):
            return "it looks cumulative, as in a load duration curve; give the differences between its rows"
    steps = {later - earlier for earlier, later in pairwise(shares)}
    if len(shares) > 2 and shares[0] <= 1 < shares[-1] - shares[0] and steps <= {0, 1}:
        return "it seems to number the hours or days; rename it, so that each row counts once"
    return None


def _levels(table: _Table) -> list[Data]:
    table.ignore(table.others())
    values, shares = list[float](), list[float]()
    levels, (level, share) = list[Data](), (table.columns.get(key) for key in ("level", "share"))
    assert level is not None
    for row, cells in table.sheet.rows:
        value, unit = table.number(row, level, cells[level])
        if unit == "%":
            raise table.sheet.error(row, level, "a level should be in the unit of the capacities, not in percent")
        levels.append({"level": f"{value:.17e} {unit}" if unit else value})
        if share is not None:
            values.append(value)
            shares.append(table.share(row, share, cells[share]))
            levels[-1]["share"] = shares[-1]
    if share is not None and (doubt := _share_doubt(values, shares)):
        taken = f"took the column {table.sheet.header[share]!r} as each level's own share"
        table.notes.append(Doubt(f"{table.sheet.source}: {taken}, but {doubt}"))
    return levels


def _scenarios(table: _Table) -> list[Data]:
    """Any other column of numbers is headed by a subsystem, and holds its rate factors."""
    sheet, scenarios = table.sheet, list[Data]()
    by_subsystem = list(filter(table.is_numeric, table.others()))
    table.ignore([column for column in table.others() if column not in by_subsystem])
    for row, cells in sheet.rows:
        own: Data = {}
        for key, column in table.columns.items():
            if key in ("name", "measure"):
                own |= {} if cells[column] is None else {key: sheet.text(row, column, cells[column])}
            elif key == "weight":
                own[key] = table.share(row, column, cells[column])
            elif cells[column] is not None:
                own[key] = table.numbers.quantity(key, row, column, cells[column])
        if factors := {
            sheet.header[c]: table.number(row, c, cells[c])[0] for c in by_subsystem if cells[c] is not None
        }:
            if own.get("rate_factor", 1) != 1:
                raise sheet.error(row, table.columns["rate_factor"], "give one factor for all, or those of subsystems")
            own["rate_factor"] = by_header = _ByHeader(factors)
            by_header.source = str(sheet.source)
        scenarios.append(own)
    return scenarios


def with_subsystems_named(data: Data) -> Data:
    """Once the subsystems are known, their names take the place of a scenario table's headers."""
    scenarios, subsystems = data.get("scenarios"), data.get("subsystems")
    if not (isinstance(scenarios, list) and isinstance(subsystems, list | tuple)):
        return data
    names = [str(own.get("name") if isinstance(own, Mapping) else getattr(own, "name", "")) for own in subsystems]
    counts = Counter(map(squeezed, names))
    spelt = {squeezed(name): name for name in names if counts[squeezed(name)] == 1 and squeezed(name)}
    exact = set(names)

    def named(scenario: object) -> object:
        if not (isinstance(scenario, dict) and isinstance(given := scenario.get("rate_factor"), _ByHeader)):
            return scenario
        factors: dict[str, float] = {}
        for header, factor in given.items():
            name = header if header in exact else spelt.get(squeezed(header))
            if name is None or name in factors:
                cause = f"another column is for {name!r} too" if name else unknown("subsystem", header, names)
                raise InputError(
                    f"{given.source}, column {header!r}: {cause}. "
                    "A column of numbers holds a subsystem's rate factors, so rename or delete this one"
                )
            factors[name] = factor
        return scenario | {"rate_factor": factors}

    return data | {"scenarios": list(map(named, scenarios))}


def with_condition_tables(data: Data, folder: Path, options: LoadOptions, notes: list[str]) -> None:
    """Puts the rows of the tables that the options or the data name in their place. The data's are beside its file."""
    for key, read in (("scenarios", _scenarios), ("demand_curve", _levels)):
        given = getattr(options, key)
        source = data.get(key) if given is None else given
        if isinstance(source, str | os.PathLike):
            source = (folder if given is None else Path()) / os.path.expanduser(source)
            if not is_table(source):
                raise InputError(f"{key}: should be a list, or name a CSV, TSV, xlsx, xls or ods file, not {source}")
        if source is not None:
            data[key] = read(_Table(source, key, options.decimal, notes)) if is_table(source) else source


def in_unit_of_capacities(reading: Reading, levels: object) -> Reading:
    """A parts table's capacities are in their column's unit, and the levels as they were given in their first's."""
    texts = (own.get("level") for own in levels if isinstance(own, Mapping)) if isinstance(levels, Sequence) else ()
    unit = next((typed.unit for text in texts if isinstance(text, str) and (typed := read_typed(text))), "")
    wanted = next((column.unit for column in reading.columns if column.meaning == "capacity"), "")
    if not (unit and wanted):
        return reading
    try:
        factor = conversion(unit, wanted, False)
    except ValueError as error:
        raise InputError(f"demand_curve: {error}") from None
    curve = tuple(own.model_copy(update={"level": own.level * factor}) for own in reading.problem.demand_curve)
    return reading._replace(problem=reading.problem.model_copy(update={"demand_curve": curve}))
