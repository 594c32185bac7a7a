"""A parts table as a problem: the outline of the reading."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

from rapopt.errors import Doubt, InputError, Note, TooLargeError
from rapopt.io.cells import text_of
from rapopt.io.headings import SUPPLY_KEYS, squeezed, unit_factor
from rapopt.io.options import Column
from rapopt.io.parts import doubts, hints, repeats
from rapopt.io.parts.columns import Columns, Question
from rapopt.io.parts.components import alternatives, assembly
from rapopt.io.parts.groups import Group, gather
from rapopt.io.parts.lives import Keys, Lives
from rapopt.io.parts.resources import Resources
from rapopt.io.parts.sizing import is_stress, size, take_installed
from rapopt.io.parts.trains import blocks_of
from rapopt.io.parts.values import SUBSYSTEM_KEYS, Values
from rapopt.io.sheets import CellError, Sheet
from rapopt.io.tidying import drop_struck
from rapopt.io.totals import drop_totals
from rapopt.problem import Component, Problem
from rapopt.problem.problem import MAX_SUBSYSTEMS
from rapopt.problem.quantities import KINDS

_OWN_UNITS = {"time": "hours", "rate": "per hour"}
_MEANT = {"voting": "required, of a fixed number", "either": "component", "label": "component"}
_MODEL_KEYS = {"diagnostic_coverage": "detected_rate"}  # what a column's key becomes


@dataclass
class Parts:
    """The keys of a problem that a table gives."""

    subsystems: list[Keys]
    blocks: list[Keys]
    resource_units: dict[str, str]
    capacity_unit: str
    measure: str | None
    rules: list[str]
    capacity: str  # the header of that column
    rating: bool  # whether it is an optional one, which many tables have only to describe their parts


class PartsTable:
    def __init__(self, sheet: Sheet, question: Question, left_out: Collection[int]) -> None:
        self.notes: list[str] = []
        self.sheet = replace(sheet, rows=[(row, list(cells)) for row, cells in sheet.rows])
        self.columns = Columns(self.sheet, question, left_out, self.notes)
        self.values: Values | None = None
        self._groups: list[Group] = []

    def _drop_rows(self) -> None:
        columns, wanted = self.columns, set(map(squeezed, self.columns.question.wanted))
        summed: dict[int, str | None] = {
            column: heading.key
            for column, heading in enumerate(columns.headings)
            if column in columns.life_columns
            or (not heading.key and (heading.usual or squeezed(heading.name) in wanted))
        }
        shared = [column for key, column in columns.keys.items() if key in (*SUBSYSTEM_KEYS, "train")]
        used = {columns.label, columns.name, *summed, *columns.keys.values()}
        drop_struck(self.sheet, columns.label, columns.name, used, shared, self.notes)
        drop_totals(self.sheet, columns.label, columns.name, summed, columns.keys.get("quantity"), self.notes)

    def _refuse_too_many(self) -> None:
        """Before the slow work of reading each row. A row without a life may be a caption."""
        columns, rows = self.columns, self.sheet.rows
        if len(rows) <= MAX_SUBSYSTEMS:
            return
        lives = columns.life_columns
        names = {text_of(cells[columns.label]).casefold() for _, cells in rows if any(cells[own] for own in lives)}
        if (count := sum(bool(name) and "total" not in name for name in names)) > MAX_SUBSYSTEMS:
            raise TooLargeError(f"{self.sheet.source}: has {count:,} subsystems; rapopt takes {MAX_SUBSYSTEMS:,}")

    def read(self) -> Parts:
        self._refuse_too_many()
        self._drop_rows()
        repeats.fill_modes(self.columns)
        repeats.name_offers(self.columns)
        columns, resources = self.columns, Resources(self.columns)
        self.values = values = Values(columns, resources)
        doubts.refuse_slips(columns, self._used(values))
        lives = Lives(values)
        self._groups = groups = gather(values, lives)
        repeats.join_modes(groups, values)
        take_installed(groups, values)
        self.notes += [*doubts.of_ignored(columns, self._used(values)), *doubts.of_rows(values, groups)]
        self.notes += hints.of_merged(values, groups)
        self.notes += hints.of_places(columns, groups, self._used(values))
        self.notes += [*hints.of_remarks(values), *hints.of_settings(columns), *hints.of_rates(columns)]
        self.notes += hints.of_intervals(values, groups)
        self.notes += doubts.of_names(self.sheet.source, dict.fromkeys(group.name for group in groups))
        make = assembly if columns.question.rows == "parts" else alternatives
        made = [(group, make(group, values)) for group in groups]
        made = [(group, components) for group, components in made if components or not group.parts]
        blocks = blocks_of([group for group, _ in made], columns)
        rules = [rule for group, components in made for rule in size(group, components, values)]
        capacity = columns.keys.get("capacity")
        units = {name: unit for name, column in resources.columns.items() if (unit := values.unit_of(column))}
        return Parts(
            [_subsystem(group, components) for group, components in made],
            blocks,
            {name: unit for name, unit in units.items() if not unit.isdigit() or not unit.strip("01")},
            values.unit_of(capacity),
            "availability" if lives.from_availability else None,
            rules,
            "" if capacity is None else self.sheet.header[capacity],
            capacity is not None and columns.headings[capacity].optional,
        )

    def _used(self, values: Values) -> set[int]:
        columns = self.columns
        return {columns.label, columns.name, *columns.keys.values(), *values.numbers.units, *values.beside.values()}

    def located(self, error: InputError) -> InputError:
        """The data model's error, with the row and the column that it comes from."""
        first = str(error).splitlines()[0]
        for group in self._groups:
            if f"subsystem {group.name!r}" not in first:
                continue
            if not group.parts and group.origins and "components" in first:
                row, life = min(row for row, _ in group.origins.values()), min(self.columns.life_columns)
                return self.sheet.error(row, life, f"is empty, and no other column gives {group.name!r} a life")
            for part in (part for part in group.parts if part.quantity):
                try:
                    Component.parse({"name": part.name or group.name, **part.keys})
                except InputError as own:
                    field = re.search(r"['\"], (?:life\.)?(\w+)[.:]", str(own))
                    return self.sheet.error(part.row, self._column_of(field[1]) if field else None, str(own))
            for key, (row, column) in group.origins.items():
                if f"{group.name!r}, {key.replace('switch_', 'switch.')}:" in first:
                    return self.sheet.error(row, column, first[first.index("subsystem ") :])
        return error

    def _column_of(self, key: str) -> int | None:
        lives = (column for column in self.columns.lives if self.columns.headings[column].key == key)
        return next(lives, self.columns.keys.get(key))

    def dispensable(self, error: InputError) -> set[int]:
        """The columns to go on without: the optional ones that the fault lies in; or further ones; or any optional."""
        headings = self.columns.headings
        lives = () if all(headings[column].optional for column in self.columns.lives) else self.columns.lives
        optional = {column for column in (*lives, *self.columns.keys.values()) if headings[column].optional}
        blamed = {
            column for column in optional if _MODEL_KEYS.get(key := headings[column].key or "", key) in str(error)
        }
        if isinstance(error, CellError):
            blamed |= optional.intersection(error.columns)
        return blamed or self._further(error) or optional

    def _further(self, error: InputError) -> set[int]:
        """Only a table that is whole in its firm columns is read past a fault in these."""
        columns, question, headings = self.columns, self.columns.question, self.columns.headings
        named = columns.label != columns.name and headings[columns.label].firm and headings[columns.name].firm
        if question.rows or question.measure or question.meanings or not named or self.values is None:
            return set()
        if not any(headings[column].firm for column in columns.life_columns):
            return set()
        loose = {
            column for column in self._used(self.values) if not headings[column].firm
        } - self.values.resources.asked
        loose |= set(self.values.beside.values())
        if isinstance(error, CellError) and error.columns:
            return loose.intersection(error.columns)
        return {column for column in loose if (key := headings[column].key) and key in str(error)} or loose

    def described(self) -> list[Column]:
        assert self.values is not None
        columns, values = self.columns, self.values
        meant = {column: columns.headings[column].key or "" for column in self._used(values)}
        meant |= {column: f"resource {name}" for name, column in values.resources.columns.items()}
        meant |= {column: f"{meant[column]}.{name}" for column, name in values.events.items()}
        meant |= {column: f"unit of {self.sheet.header[owner]}" for owner, column in values.beside.items()}
        meant |= {columns.name: "component", columns.label: "subsystem"}
        is_counted = columns.question.rows == "parts" or any(group.installed for group in self._groups)
        if not (is_counted or values.resources.extended):
            meant.pop(columns.keys.get("quantity", -1), None)
        return [
            Column(text, _MEANT.get(meant[column], meant[column]), self._unit(values, column))
            if column in meant
            else Column(text, None, "")
            for column, text in enumerate(self.sheet.header)
            if text or self.sheet.filled(column)
        ]

    def _unit(self, values: Values, column: int) -> str:
        key, stated = self.columns.headings[column].key or "", self.columns.headings[column].unit
        if key in SUPPLY_KEYS and values.supply_units:
            return "; ".join(dict.fromkeys(into for _, into in values.supply_units.values() if into))
        if column in values.amounts or key in SUPPLY_KEYS:
            return values.unit_of(column)
        if column not in values.numbers.units:
            return ""
        own = "FIT" if key == "fit" else _OWN_UNITS.get(KINDS.get(key, ""), "")
        texts = []
        for unit in values.numbers.seen.get(column) or [stated]:
            factor = unit_factor(key, unit) or 1
            texts.append(f"{unit} = {factor:g} {own}".strip() if factor != 1 else own)
        return "; ".join(dict.fromkeys(filter(None, texts)))


def _subsystem(group: Group, components: list[Keys]) -> Keys:
    keys = dict(group.settings)
    if switch := {key: keys.pop(f"switch_{key}") for key in ("reliability", "model") if f"switch_{key}" in keys}:
        keys["switch"] = switch
    return {"name": group.name, **({"components": components} if components or "same_as" not in keys else {}), **keys}


def read_parts(
    sheet: Sheet, question: Question, build: Callable[[Parts, list[str]], Problem], notes: list[str]
) -> tuple[Problem, list[Column]]:
    """`build` makes the problem from the table's keys, and may add notes."""
    left_out: dict[int, str] = {}
    first_error = None
    while True:
        table = PartsTable(sheet, question, left_out)
        try:
            problem = build(table.read(), table.notes)
            break
        except TooLargeError:
            raise
        except InputError as raised:
            error = raised if isinstance(raised, CellError) else table.located(raised)
        first_error = first_error or error
        if not (columns := table.dispensable(error)):
            raise first_error
        left_out |= dict.fromkeys(sorted(columns), str(error).splitlines()[0].removeprefix(sheet.source).lstrip(",: "))
    for column, cause in left_out.items():
        kind = Note if is_stress(table.columns, column) else Doubt
        doubt = kind(f"{sheet.source}: ignored the column {sheet.label(column)}, which may change the model ({cause})")
        notes.append(doubt.ignoring(sheet.header[column]) if table.columns.holds_numbers(column) else doubt)
    notes += [*table.notes, *doubts.of_lives(sheet.source, problem)]
    return problem, table.described()
