"""Which column of a parts table gives which key."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from rapopt.errors import Doubt, InputError, Note, listed, unknown
from rapopt.io.cells import Cell, Shown, text_of
from rapopt.io.headings import (
    EVENT_KEYS,
    LAW_KEYS,
    LIFE_KEYS,
    NAMING_KEYS,
    SIMPLE_LIVES,
    SUPPLY_KEYS,
    TEXT_KEYS,
    Heading,
    hours_spanned,
    meanings,
    resource_heading,
    section,
    spellings,
    squeezed,
    unit_factor,
    words,
    words_in,
)
from rapopt.io.layouts import offer_in
from rapopt.io.settings import read_scheme, read_vote
from rapopt.io.sheets import HeaderSearch, Sheet
from rapopt.io.tidying import IGNORE, headings_of, is_blank, meant_heading, number_in, with_units_row
from rapopt.io.totals import is_only_total
from rapopt.problem.quantities import KINDS, read_typed, unit_error
from rapopt.problem.units import measure_of

SAMPLE = 200  # cells that are looked at to tell what kind of column it is
_HOW_TO_SAY = 'Say what a column means with --column "HEADER=mtbf"'
_UNIT = re.compile(r"[(\[].*")
_RELIABILITIES = ("reliability", "unreliability")
_AVAILABILITIES = ("availability", "unavailability")


@dataclass(frozen=True)
class Question:
    """What a table's meaning depends on, beside itself. `wanted` are the resources that must have a column."""

    wanted: Collection[str]
    mission_time: float | None
    measure: str | None
    rows: str | None
    meanings: Mapping[str, str]
    decimal: str | None
    stated: Collection[str]  # the subsystems' keys that are given outside the table


def header_search(meanings: Mapping[str, str]) -> HeaderSearch:
    def score(header: list[str]) -> float:
        headings = headings_of([offer_in(text)[1] for text in header], meanings)
        keys, firm = {h.key for h in headings}, {h.key for h in headings if h.firm}
        has_life, has_names = not keys.isdisjoint(LIFE_KEYS), {"subsystem", "component"} <= keys
        if not has_life or keys.isdisjoint(NAMING_KEYS):
            return int(has_names)
        return 2 + has_names + ({"subsystem", "component"} <= firm and not firm.isdisjoint(LIFE_KEYS)) / 2

    def lack(header: list[str]) -> str:
        keys, needs = {heading.key for heading in headings_of(header, meanings)}, []
        if keys.isdisjoint(NAMING_KEYS):
            needs.append("a column that names the subsystem or the component")
        if keys.isdisjoint(LIFE_KEYS):
            needs.append("a column with a life (mtbf, failure_rate, fit, reliability or availability)")
        return f"It needs {' and '.join(needs)}. {_HOW_TO_SAY}, or =subsystem, =component, =cost and so on"

    return HeaderSearch(score, lack)


def _are_alike(first: str, second: str) -> bool:
    """Whether a load in one unit is meant to be set against a rating in the other. One of 60% isn't, against 50 V."""
    if ("%" in first) != ("%" in second):
        return False
    bases = {measure.base if (measure := measure_of(unit)) else squeezed(unit) for unit in (first, second) if unit}
    return len(bases) < 2 or bases == {"W", "VA"}  # which is then said to need converting


class Columns:
    """`label` names the subsystem and `name` the component; they are one column where each row is a subsystem."""

    def __init__(self, sheet: Sheet, question: Question, left_out: Collection[int], notes: list[str]) -> None:
        self.sheet, self.question, self.notes = sheet, question, notes
        self._check_meanings()
        self.headings = with_units_row(sheet, headings_of(sheet.header, question.meanings), notes)
        self.keys: dict[str, int] = {}
        self.lives: list[int] = []  # several may say the same, in other units
        self.events: list[int] = []  # amounts for each test or repair
        self.spans: dict[int, float] = {}  # the hours that a reliability is for, where its header says
        self.told = set(left_out)  # unused, and in no need of a note
        # The test intervals come first, since other columns depend on them.
        for column in sorted(range(len(self.headings)), key=lambda c: self.headings[c].key != "test_interval"):
            self.headings[column] = Heading(IGNORE) if column in left_out else self._by_its_cells(column)
        for column in [column for column, heading in enumerate(self.headings) if not self._counts(column, heading)]:
            self.headings[column] = resource_heading(sheet.header[column])
        self.label, self.name = self._find_names()
        self._find_keys()

    def _check_meanings(self) -> None:
        header, wanted = self.sheet.header, set(map(squeezed, self.question.wanted))
        for name, meaning in self.question.meanings.items():
            found = [heading for text in header if (heading := meant_heading(text, {name: meaning}))]
            if not found:
                raise InputError(
                    f"{self.sheet.source}: --column: there is no header {name!r} among {listed(header, 30)}"
                )
            if not (found[0].key or found[0].usual or squeezed(found[0].name) in wanted):
                keys = [*(own.key for own in spellings().values()), *EVENT_KEYS, *section("resources"), IGNORE]
                keys = [key for key in dict.fromkeys(keys) if key not in ("either", "label", "layout")]
                raise InputError(f"--column {name}: {unknown('meaning', meaning, keys)}; or a resource with a limit")

    def sample(self, column: int) -> list[Cell]:
        filled = self.sheet.filled(column)
        return [cell for cell in filled[:: len(filled) // SAMPLE + 1] if not is_blank(cell)]

    def _by_its_cells(self, column: int) -> Heading:
        """A header that could mean two things is settled by the rest of the table."""
        heading, text = self.headings[column], self.sheet.header[column]
        is_chance = heading.key in _RELIABILITIES and unit_factor(heading.key, heading.unit) is None
        if is_chance and (hours := hours_spanned(heading.unit)):
            self.spans[column] = hours
            return replace(heading, unit="")
        if heading.key is None or heading.given:
            return heading
        keys = {other.key for other in self.headings}
        if not heading.firm:
            as_resource = resource_heading(text)
            if {squeezed(as_resource.name), squeezed(text)} & set(map(squeezed, self.question.wanted)):
                return as_resource
        if heading.key in ("layout", "strategy"):
            return self._as_vote(column, heading)
        if heading.key == "law" and self.holds_numbers(column) and self.mode is not None:
            return resource_heading(text)  # the modes' ratios
        is_uncertain = heading.key == "law" and "error_factor" in keys and keys.isdisjoint(LAW_KEYS)
        if is_uncertain and {squeezed(text_of(cell)) for cell in self.sample(column)} == {"lognormal"}:
            return Heading(IGNORE)  # the law of the rate's uncertainty, and not of the life
        if heading.key == "test_interval" and heading.optional:
            rates = (c for c, other in enumerate(self.headings) if other.key in LIFE_KEYS)
            is_safety = any(self.says(c, "undetected") or self.says(c, "dangerous") for c in rates)
            return heading if is_safety and unit_factor(heading.key, heading.unit) else resource_heading(text)
        if heading.key == "mrt" and not ("mttr" in keys and self.is_tested):
            return replace(heading, key="mttr")
        is_count = self.plain(column) == "n" and keys.isdisjoint(("required", "demand"))
        if is_count and any(map(self.has_spares, range(len(self.headings)))):
            return replace(heading, key="required")  # the N of N+1
        lacks_quantity = self.question.rows == "parts" and "quantity" not in keys
        if heading.key == "required" and lacks_quantity and re.search("qty|quant|qte|cantidad", squeezed(text)):
            return replace(heading, key="quantity")
        if (
            heading.key == "shape"
            and squeezed(text) in ("beta", "β")
            and keys.isdisjoint({"law", *LAW_KEYS} - {"shape"})
        ):
            cells = self.sample(column)
            if cells and ("%" in heading.unit or all("%" in text_of(c) or (number_in(c) or 0) <= 1 for c in cells)):
                way_out = "if it is a Weibull shape, add a column 'law'"
                note = f"{self.sheet.place(None, column)}: took it as common_cause; {way_out}"
                self.notes.append(note if self.is_tested else Doubt(note))  # a tested unit has no Weibull life
                return replace(heading, key="common_cause")
        return heading

    def _as_vote(self, column: int, heading: Heading) -> Heading:
        """So that `Redundancy` can say how many units there are, beside a column that says how they wait."""
        texts, keys = list(map(text_of, self.sample(column))), [other.key for other in self.headings]
        if heading.key == "strategy":
            counts = keys.count("strategy") > 1 and texts and all(read_vote(t) or read_scheme(t) for t in texts)
            return replace(heading, key="voting") if counts and "voting" not in keys else heading
        if any(map(read_vote, texts)):
            return replace(heading, key="voting")
        return replace(heading, key="voting", optional=True) if self.has_spares(column) else heading

    def has_spares(self, column: int) -> bool:
        """Whether a cell is a scheme such as N+1 or 2N. A 5N is more likely a force, or a purity."""
        schemes = filter(None, map(read_scheme, map(text_of, self.sample(column))))
        return any(scheme.spares or scheme.times == 2 for scheme in schemes)

    @property
    def life_columns(self) -> list[int]:
        """With those of a law's parameters."""
        return [*self.lives, *(self.keys[key] for key in LAW_KEYS if key in self.keys)]

    @property
    def is_tested(self) -> bool:
        return "test_interval" in (*self.question.stated, *(heading.key for heading in self.headings))

    def holds_numbers(self, column: int) -> bool:
        cells = self.sample(column)
        return bool(cells) and 2 * sum(number_in(cell) is not None for cell in cells) >= len(cells)

    def _counts(self, column: int, heading: Heading) -> bool:
        """An optional column counts beside its companions, and where no other says the same."""
        if not heading.optional or heading.key is None:
            return True
        others = {c: other for c, other in enumerate(self.headings) if c != column and other.key and self.sample(c)}
        if heading.key in LIFE_KEYS:
            lives = [c for c, other in others.items() if other.key in LIFE_KEYS]
            if self.is_tested and any(self.says(c, "undetected") for c in (column, *lives)):
                return True  # `_drop_whole_rates` chooses
            rows = (cells for _, cells in self.sheet.rows if not is_blank(cells[column]))
            return not all(any(cells[c] is not None for c in lives if others[c].rank < heading.rank) for cells in rows)
        if heading.key != "safe_rate" and any(o.key == heading.key and o.rank < heading.rank for o in others.values()):
            return False
        if heading.key == "mttr":  # a bare chance has no use for it
            return any(other.key in LIFE_KEYS and other.key not in _RELIABILITIES for other in others.values())
        if heading.key == "error_factor":  # an EF with a unit, or under 1, is such as an emission factor
            is_other = heading.unit or any((number_in(cell) or 1) < 1 for cell in self.sample(column))
            return not (is_other and self.plain(column) == "ef")
        companion = meanings("companions").get(heading.key)
        if companion in self.question.stated:
            return True
        if companion not in SUPPLY_KEYS:
            return companion is None or self.is_tested
        # In a bill of materials, a rating and a load are a part's stress.
        units = [self._unit(c) for c, other in others.items() if other.key == companion]
        return self.question.rows != "parts" and any(_are_alike(self._unit(column), unit) for unit in units)

    def _unit(self, column: int) -> str:
        """Its header's, or else the first that a cell has."""
        cells = (cell if isinstance(cell, Shown) else read_typed(text_of(cell)) for cell in self.sample(column))
        return self.headings[column].unit or next((cell.unit for cell in cells if cell and cell.unit), "")

    def plain(self, column: int) -> str:
        """Its header as the vocabulary would spell it, without a unit."""
        return squeezed(_UNIT.sub("", self.sheet.header[column]))

    def says(self, column: int, kind: str) -> bool:
        """Whether its header has one of these words."""
        return not words(kind).isdisjoint([*words_in(self.sheet.header[column]), self.plain(column)])

    def _find_names(self) -> tuple[int, int]:
        by_rank = sorted(range(len(self.headings)), key=lambda column: self.headings[column].rank)
        naming = [c for c in by_rank if self.headings[c].key in NAMING_KEYS]
        naming = [c for c in naming if self.headings[c].firm or self.sheet.filled(c)] or naming
        found = {key: [c for c in naming if self.headings[c].key == key] for key in NAMING_KEYS}
        for key in ("subsystem", "component"):
            if len(found[key]) > 1 and len({self.headings[c].rank for c in found[key][:2]}) == 1:
                raise self.both(found[key][0], found[key][1], key)
        names = [*found["component"], *found["either"], *found["label"]]
        if found["subsystem"]:
            return found["subsystem"][0], (names or found["subsystem"])[0]
        if not names:
            raise InputError(f"{self.sheet.source}: no column names the subsystem or the component. {_HOW_TO_SAY}")
        if found["either"] and (found["component"] or (found["label"] and self.repeats(found["either"][0]))):
            return found["either"][0], (found["component"] or found["label"])[0]
        first, *others = sorted(found["component"]) or names
        if others and self.repeats(first) and squeezed(self.sheet.header[first]) != "type":
            way_out = f'if so, say it with --column "{self.sheet.header[first]}=subsystem"'
            self.notes.append(Doubt(f"{self.sheet.place(None, first)}: took it as the subsystem; {way_out}"))
            return first, others[0]
        name = next((c for c in names if not self.repeats(c) and not self.is_numbering(c)), names[0])
        return name, name

    def is_numbering(self, column: int) -> bool:
        return all(text_of(cell).isdigit() for cell in self.sample(column))

    def repeats(self, column: int) -> bool:
        """Whether it groups the rows, by a name that comes again or by blanks under it."""
        rows = (row for row in self.sheet.rows if row[1][column] is not None or not any(map(is_only_total, row[1])))
        return len(set(map(text_of, self.sheet.filled(column)))) < sum(map(self._has_figures, rows))

    def is_headed(self, column: int, kind: str) -> bool:
        """Whether it gives no key, and has one of these words as its whole header."""
        heading = self.headings[column]
        return heading.key is None and not heading.given and self.plain(column) in words(kind)

    def headed(self, kind: str) -> int | None:
        return next((column for column in range(len(self.headings)) if self.is_headed(column, kind)), None)

    @property
    def mode(self) -> int | None:
        """The column of failure modes. A bare `Mode` is that only beside such as `Mode ratio`."""
        headers = list(map(self.plain, range(len(self.headings))))
        is_bare = "mode" in headers and any("mode" in header for header in words("mode_share").intersection(headers))
        named = self.headed("failure_mode")
        return headers.index("mode") if named is None and is_bare else named

    def _has_figures(self, row: tuple[int, list[Cell]]) -> bool:
        return any(cell is not None and h.key in LIFE_KEYS for cell, h in zip(row[1], self.headings, strict=True))

    def is_caption(self, cells: list[Cell]) -> bool:
        """A row that names no component and gives no life: a heading or a remark."""
        if cells[self.name] is not None and self.name != self.label:
            return False
        figures = self.life_columns
        if self.name == self.label and cells[self.name] is not None:  # with amounts, it is a part that lacks a life
            figures += [column for column, heading in enumerate(self.headings) if heading.usual]
        return all(is_blank(cells[column]) for column in figures)

    def both(self, first: int, second: int, key: str) -> InputError:
        cause = f"the columns {self.sheet.label(first)} and {self.sheet.label(second)} both give {key}"
        return self.sheet.error(None, None, f'{cause}; keep one, or say --column "HEADER=ignore"', [first, second])

    def _find_keys(self) -> None:
        for column in sorted(
            range(len(self.headings)), key=lambda c: (not self.headings[c].firm, self.headings[c].rank)
        ):
            key, heading = self.headings[column].key, self.headings[column]
            if key is None or key in (*NAMING_KEYS, "layout", IGNORE) or self._is_remark(column, key):
                continue
            if unit_factor(key, heading.unit) is None:
                if not heading.firm and (self.lives or key not in LIFE_KEYS):
                    continue
                raise self.sheet.error(None, column, f"{unit_error(key, heading.unit)}, as in 'MTBF (h)'")
            if key in EVENT_KEYS:
                self.events.append(column)
            elif key == "safe_rate":
                self._leave(column, "safe failures trip the function, so they are no part of its PFDavg")
            elif key in SIMPLE_LIVES:
                self.lives.append(column)
            elif key not in self.keys:
                self.keys[key] = column
            elif heading.firm and heading.given == self.headings[self.keys[key]].given:
                raise self.both(self.keys[key], column, key)
        given = {self.headings[column].key for column in self.lives if self.headings[column].given}
        self.lives = [c for c in self.lives if self.headings[c].given or self.headings[c].key not in given]
        self._drop_spare_availability()
        self._drop_whole_rates()
        if not self.life_columns:  # so that the fault is named in its cell
            self.lives = [c for c, own in enumerate(self.headings) if own.key in SIMPLE_LIVES and own.is_known]
        if not self.life_columns:
            raise InputError(
                f"{self.sheet.source}: no column gives a life: it needs one of {', '.join(SIMPLE_LIVES)}. "
                f"Found {listed(filter(None, self.sheet.header), 30)}. {_HOW_TO_SAY}"
            )

    def _is_remark(self, column: int, key: str) -> bool:
        """Such as 'MTBF source': it begins like a key, but holds only words."""
        heading = self.headings[column]
        if squeezed(heading.unit) in words("extended"):
            return True
        if heading.firm and unit_factor(key, heading.unit) is not None:
            return False
        if key == "same_as":  # a remark, unless it names a subsystem
            return set(map(text_of, self.sample(column))).isdisjoint(map(text_of, self.sheet.filled(self.label)))
        if key == "keep" and all(number_in(cells[column]) in (0, 1) for _, cells in self.sheet.rows):
            return True  # it may mark the rows to keep
        if key in (*TEXT_KEYS, "required", "test_interval"):
            return not self.sample(column)
        cells = self.sheet.filled(column)
        if heading.optional and key in KINDS and key not in LIFE_KEYS:  # such as "about 3", or a coverage of "high"
            return not any(self.is_tested or re.search(r"[\d#]", text_of(cell)) for cell in self.sample(column))
        if key in _AVAILABILITIES:  # in a parts list, it is often the time to deliver
            cells = [cell for cell in cells if not re.search("[a-df-z]", text_of(cell).lower())]
        return all(number_in(cell) is None for cell in cells)

    def _drop_spare_availability(self) -> None:
        """Beside a life, an availability is worked out from it; unless that is the measure, and no repair is given."""
        spare = [column for column in self.lives if self.headings[column].key in _AVAILABILITIES]
        others = [column for column in self.life_columns if column not in spare]
        repaired = not self.keys.keys().isdisjoint(("mttr", "repair_rate"))
        if not spare or not others or (self.question.measure == "availability" and not repaired):
            return
        if all(
            any(cells[c] is not None for c in others) for _, cells in self.sheet.rows if cells[spare[0]] is not None
        ):
            self.lives = [column for column in self.lives if column not in spare]
            self.told.update(spare)
            note = f"{self.sheet.place(None, spare[0])}: ignored it, since other columns give the lives"
            said = Note(note) if repaired else Doubt(f"{note}; --measure availability uses it")
            self.notes.append(said.ignoring(*(self.sheet.header[column] for column in spare)))

    def _leave(self, column: int, cause: str) -> None:
        """A column that is known to change nothing."""
        self.told.add(column)
        self.notes.append(f"{self.sheet.place(None, column)}: did not count it, since {cause}")

    def _drop_whole_rates(self) -> None:
        """On a safety sheet, an MTBF or a total rate beside λDU counts other failures too."""
        hidden = [column for column in self.lives if self.says(column, "undetected")]
        others = [column for column in self.lives if column not in hidden]
        if not (hidden and self.is_tested):
            return
        rows = (cells for _, cells in self.sheet.rows if not all(is_blank(cells[column]) for column in others))
        if not any(is_blank(cells[hidden[0]]) for cells in rows):
            self.lives = hidden
            for column in others:
                self._leave(column, f"{self.sheet.label(hidden[0])} gives the failures that are dangerous and hidden")
        if {"detected_rate", "diagnostic_coverage"} <= self.keys.keys():
            self._leave(self.keys.pop("diagnostic_coverage"), "the rates say the same")
