"""A design as a table: a row for each subsystem and component, with its number of units."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace

from rapopt.errors import Doubt, listed
from rapopt.io.cells import Cell, text_of
from rapopt.io.headings import DESIGN_KEYS, LIFE_KEYS, NAMING_KEYS, Heading, squeezed, unit_factor, words_in
from rapopt.io.headings import meanings as meanings_of
from rapopt.io.numbers import NumberReader
from rapopt.io.options import LoadOptions
from rapopt.io.settings import read_strategies, read_vote
from rapopt.io.sheets import HeaderSearch, Sheet, read_sheet
from rapopt.io.tidying import IGNORE, drop_struck, headings_of, is_blank, number_in, rows_text, with_units_row
from rapopt.io.totals import is_only_total, says_total
from rapopt.problem import Problem
from rapopt.problem.quantities import unit_error

COPIES = "copies"  # a block's row has this in place of a component
_OWN = {squeezed(key): key for key in DESIGN_KEYS if key != "units"}
_NUMBERS = ("quantity", "repairers", "reserve_percent", "test_interval", "running", COPIES)
_KEYS = (*_OWN.values(), *_NUMBERS, "strategy", "voting", "required")
_FIGURES = ("unreliability", "unavailability", "measure", "birnbaum", "criticality")


def _headings(header: list[str], meanings: Mapping[str, str]) -> list[Heading]:
    own = {squeezed(name): squeezed(meaning) for name, meaning in meanings.items()}
    return [
        Heading(key, firm=True) if (key := _OWN.get(own.get(squeezed(text), squeezed(text)))) else heading
        for text, heading in zip(header, headings_of(header, meanings), strict=True)
    ]


def _search(meanings: Mapping[str, str]) -> HeaderSearch:
    def score(header: list[str]) -> int:
        keys = {heading.key for heading in _headings(header, meanings)}
        if keys.isdisjoint(NAMING_KEYS) or keys.isdisjoint(("quantity", "voting")):
            return 0
        is_parts_table = not keys.isdisjoint(set(LIFE_KEYS) - {"unreliability"})
        return 1 + 2 * ({"subsystem", "component", "quantity"} <= keys) + (not is_parts_table)

    needs = 'It needs the columns subsystem, component and units. Say what a column means with --column "HEADER=units"'
    return HeaderSearch(score, lambda _: needs)


def _columns(headings: list[Heading]) -> dict[str, int]:
    columns: dict[str, int] = {}
    for column, heading in enumerate(headings):
        if heading.key in (*NAMING_KEYS, *_KEYS) and (heading.key not in columns or heading.given):
            columns[heading.key] = column
    spare = [columns.pop(key) for key in ("either", "label") if key in columns]
    for key in ("subsystem", "component"):
        if key not in columns and spare:
            columns[key] = spare.pop(0)
    if "voting" in columns:
        columns.setdefault("quantity", columns["voting"])
    return columns


def _loosely(name: str) -> str:
    """A spreadsheet takes the leading zeros off a part number."""
    return name.lstrip("0") if name.isdigit() else re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name.casefold())


class _Names:
    """The problem's own spelling of a name that differs only in case, spaces or signs."""

    def __init__(self, names: Iterable[str]) -> None:
        self.exact = set(names)
        self._loose: dict[str, list[str]] = {}
        for name in self.exact:
            self._loose.setdefault(_loosely(name), []).append(name)

    def find(self, text: str) -> str:
        alike = self._loose.get(_loosely(text), [])
        return alike[0] if text not in self.exact and len(alike) == 1 else text


@dataclass
class _Entry:
    units: dict[str, float] = field(default_factory=dict)
    activities: list[str] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    choices: dict[str, object] = field(default_factory=dict)


class _DesignTable:
    def __init__(
        self, sheet: Sheet, headings: list[Heading], problem: Problem, decimal: str | None, notes: list[str]
    ) -> None:
        self.sheet, self.notes, self.columns = sheet, notes, _columns(headings)
        units = {column: headings[column].unit for key, column in self.columns.items() if key in _NUMBERS}
        for key, column in self.columns.items():
            if key in _NUMBERS and unit_factor(key, units[column]) is None:
                raise sheet.error(None, column, unit_error(key, units[column]))
        self.numbers = NumberReader(sheet, units, notes, decimal)
        self.parts = {s.name: [part.name for part in s.components] for s in problem.subsystems}
        self.required = {s.name: s.required for s in problem.subsystems if s.demand is None}
        self.strategies = {strategy.name for s in problem.subsystems if not s.is_plain for strategy in s.redundancies}
        self.blocks = {block.name for block in problem.blocks}
        self.names = _Names([*self.parts, *self.blocks])
        self.entries: dict[str, _Entry] = {}
        self._owners: dict[str, list[str]] = {}
        for name, parts in self.parts.items() if "subsystem" not in self.columns else ():
            for part in parts:
                self._owners.setdefault(part.casefold(), []).append(name)

    def text(self, row: int, cells: list[Cell], key: str) -> str:
        column = self.columns.get(key)
        if column is None or (key not in NAMING_KEYS and is_blank(cells[column])):
            return ""
        return self.sheet.text(row, column, cells[column])

    def _spelt(self, row: int, text: str, names: _Names) -> str:
        if (name := names.find(text)) != text:
            self.numbers.tell(f"spelt {text}", None, f"{self.sheet.place(row)}: took {text!r} as {name!r}")
        return name

    def subsystem(self, row: int, cells: list[Cell], above: str) -> str:
        if "subsystem" in self.columns:
            return self._spelt(row, self.text(row, cells, "subsystem") or above, self.names)
        part = self.text(row, cells, "component")
        owners = self._owners.get(part.casefold(), [])
        return owners[0] if len(owners) == 1 else self.names.find(part)

    def _component(self, row: int, cells: list[Cell], subsystem: str) -> str:
        text, parts = self.text(row, cells, "component"), self.parts.get(subsystem, [])
        if subsystem in self.blocks and text.casefold() in ("", COPIES, subsystem.casefold()):
            return COPIES
        if len(parts) == 1 and (not text or ("subsystem" not in self.columns and text != parts[0])):
            return parts[0]
        if not text:
            raise self.sheet.error(row, self.columns.get("component"), f"name the component of {subsystem!r}")
        return text if text in parts else self._spelt(row, text, _Names(parts))

    def _number(self, row: int, cells: list[Cell], key: str) -> float:
        column, text = self.columns[key], self.text(row, cells, key)
        if not text:
            raise self.sheet.error(row, column, "is empty")
        if key == "quantity" and (vote := read_vote(text)) and vote[1]:
            return float(vote[1])
        if key == "reserve_percent" and text.endswith("%"):
            return self.numbers.read(row, column, text[:-1])[0]
        return self.numbers.quantity(key, row, column, cells[column])

    def _choices(self, row: int, cells: list[Cell]) -> dict[str, object]:
        keys = ("repairers", "reserve_percent", "test_interval", "running")
        choices: dict[str, object] = {key: self._number(row, cells, key) for key in keys if self.text(row, cells, key)}
        if text := self.text(row, cells, "choices"):
            pairs = (setting.partition("=") for setting in text.split(";") if setting.strip())
            choices["choices"] = {key.strip(): value.strip() for key, _, value in pairs}
        if (text := self.text(row, cells, "strategy")) in self.strategies:
            choices["strategy"] = text
        elif text:
            try:
                (choices["strategy"],) = read_strategies(text)
            except ValueError:
                raise self.sheet.error(
                    row,
                    self.columns["strategy"],
                    f"should be one of the problem's strategies, such as active, not {text!r}",
                ) from None
        return choices

    def _check_votes(self, row: int, cells: list[Cell], subsystem: str) -> None:
        """How many must work is the problem's to say, so a design that says otherwise is not the one scored."""
        for key in ("quantity", "voting", "required"):
            text, required = self.text(row, cells, key), self.required.get(subsystem)
            vote = read_vote(text)
            said = vote[0] if vote else None
            if key == "required" and text.isdecimal():
                said = int(text)
            if said and required and said != required:
                cause = f"says that {said} must work, but {subsystem!r} was scored with the problem's {required}"
                note = f"{self.sheet.place(row, self.columns[key])}: {cause}; set `required` in the problem"
                self.numbers.tell(f"required {subsystem}", None, Doubt(note))

    def add(self, row: int, cells: list[Cell], subsystem: str) -> None:
        is_block = subsystem not in self.parts and self.text(row, cells, COPIES)
        if not is_block and self.text(row, cells, COPIES) and self._number(row, cells, COPIES) != 1:
            raise self.sheet.error(
                row, self.columns[COPIES], f"{subsystem!r} is no block; give a block's copies in its own row"
            )
        if not (is_block or self.text(row, cells, "component") or self._number(row, cells, "quantity")):
            self.entries.setdefault(subsystem, _Entry())  # it is left out
            return
        component = COPIES if is_block else self._component(row, cells, subsystem)
        self._check_votes(row, cells, subsystem)
        entry = self.entries.setdefault(subsystem, _Entry())
        if component in entry.units:
            raise self.sheet.error(
                row, self.columns.get("component"), f"{component!r} is there twice in subsystem {subsystem!r}"
            )
        entry.units[component] = self._number(row, cells, COPIES if is_block else "quantity")
        for key, value in self._choices(row, cells).items():
            if entry.choices.setdefault(key, value) != value:
                raise self.sheet.error(row, self.columns[key], "differs from an earlier row of the same subsystem")
        entry.activities += [word.strip() for word in self.text(row, cells, "activities").split(";") if word.strip()]
        for setting in filter(str.strip, self.text(row, cells, "parameters").split(";")):
            label, _, number = setting.rpartition("=")
            try:
                entry.parameters[label.strip()] = float(number.replace(",", "."))
            except ValueError:
                cause = f"should be like 'failure_rate=0.001', not {setting!r:.60}"
                raise self.sheet.error(row, self.columns["parameters"], cause) from None

    def is_total(self, cells: list[Cell], subsystem: str) -> bool:
        """A name that the problem has is never one."""
        named = [cells[self.columns[key]] for key in ("subsystem", "component") if key in self.columns]
        if subsystem in self.names.exact and (
            self.names.find(text_of(named[-1])) == subsystem or text_of(named[-1]) in self.parts.get(subsystem, ())
        ):
            return False
        return any(map(says_total, named)) or (not any(named) and any(map(is_only_total, cells)))


def design_entries(source: object, problem: Problem, options: LoadOptions, notes: list[str]) -> list[dict[str, object]]:
    meanings = options.columns or {}
    sheet = read_sheet(source, _search(meanings), notes, options.encoding, options.sheets)
    headings = with_units_row(sheet, _headings(sheet.header, meanings), notes)
    if not any(subsystem.test_interval for subsystem in problem.subsystems):
        headings = [replace(h, key=None) if h.key == "test_interval" else h for h in headings]
    table = _DesignTable(sheet, headings, problem, options.decimal, notes)
    columns = table.columns
    naming = [columns[key] for key in ("subsystem", "component") if key in columns]
    drop_struck(sheet, naming[0], naming[-1], columns.values(), (), notes)
    _note_ignored(sheet, headings, columns.values(), problem.resources, notes)
    name, skipped = "", []
    for row, cells in sheet.rows:
        own = table.subsystem(row, cells, name)
        if table.is_total(cells, own):
            skipped.append(row)
            continue
        name = own
        if any(table.text(row, cells, key) for key in ("component", "quantity", COPIES)):
            table.add(row, cells, name)
        else:
            skipped.append(row)
    if skipped:
        notes.append(f"{sheet.source}: found no part in {rows_text(skipped)}")
    return [
        {"subsystem": name, "units": e.units, "activities": e.activities, "parameters": e.parameters, **e.choices}
        for name, e in table.entries.items()
    ]


def _note_ignored(
    sheet: Sheet, headings: list[Heading], used: Collection[int], resources: Collection[str], notes: list[str]
) -> None:
    known = {"", *(squeezed(name + end) for name in (*resources, *_FIGURES) for end in ("", "use"))}
    ignored = [
        c
        for c, text in enumerate(sheet.header)
        if c not in used and headings[c].key != IGNORE and squeezed(text) not in known
    ]
    if ignored:
        note = f"{sheet.source}: ignored the columns {listed((sheet.header[column] for column in ignored), 30)}"
        counts = [column for column in ignored if _counts_units(sheet, column, headings[column])]
        way_out = '; put all of a part\'s units, spares too, in one column, or say --column "HEADER=ignore"'
        notes.append(Doubt(note + way_out) if counts else note)


def _counts_units(sheet: Sheet, column: int, heading: Heading) -> bool:
    is_spares = any(meanings_of("suspects").get(word) == "strategy" for word in words_in(sheet.header[column]))
    return heading.key == "quantity" or (is_spares and any(map(number_in, sheet.filled(column))))
