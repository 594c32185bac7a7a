"""Finds the rows of a table that add up other rows."""

import math
import re
from collections.abc import Collection, Mapping
from enum import Enum
from functools import cache

from rapopt.errors import Doubt
from rapopt.io.cells import Cell, text_of
from rapopt.io.headings import squeezed, words, words_in
from rapopt.io.sheets import Sheet
from rapopt.io.tidying import is_blank, number_in, rows_text
from rapopt.problem.units import folded

SUM_TOLERANCE = 1e-3  # a total is often typed, or saved, as it was shown


@cache
def _total_word() -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{'|'.join(words('total'))})(?![^\W_])")


def says_total(cell: Cell) -> bool:
    return isinstance(cell, str) and _total_word().search(folded(cell)) is not None


def is_only_total(cell: Cell) -> bool:
    return isinstance(cell, str) and squeezed(cell) in words("total")


class _Sums:
    """Of the rows so far, in each way that a total could have been worked out."""

    def __init__(self) -> None:
        self.rows = 0
        self.sums: dict[tuple[int, str], float] = {}

    def add(self, terms: Mapping[tuple[int, str], float]) -> None:
        self.rows += 1
        for key, term in terms.items():
            self.sums[key] = self.sums.get(key, 0.0) + term

    def matched(self, terms: Mapping[tuple[int, str], float]) -> set[int]:
        """The columns in which these terms are the sums."""
        return {
            column
            for (column, mark), term in terms.items()
            for way in (mark, f"{mark} each")
            if term and math.isclose(term, self.sums.get((column, way), 0), rel_tol=SUM_TOLERANCE)
        }


def _terms(cells: list[Cell], summed: Mapping[int, str | None]) -> dict[tuple[int, str], float]:
    """What adds up over parts in series, under each decimal mark."""
    terms = {}
    for column, key in summed.items():
        for mark in ".,":
            if (value := number_in(cells[column], mark)) and 0 < value < math.inf:
                if key in ("reliability", "availability"):
                    value = math.log(value / 100 if value > 1 else value)
                terms[column, mark] = 1 / value if key == "mtbf" else value
    return terms


def _added_up(
    sheet: Sheet, asked: Collection[int], label: int, summed: Mapping[int, str | None], quantity: int | None
) -> dict[int, int]:
    """For each row asked about that is the sum of its subsystem, its section or the table: in how many columns."""
    found: dict[int, int] = {}
    own, section, whole, name = _Sums(), _Sums(), _Sums(), None
    waiting = {}

    def matches(sums: _Sums, terms: Mapping[tuple[int, str], float]) -> int:
        columns = len(sums.matched(terms))
        return columns if sums.rows > 1 or columns == len({column for column, _ in terms}) else 0

    for row, cells in sheet.rows:
        terms = _terms(cells, summed)
        if row in asked:
            if columns := max(matches(sums, terms) for sums in (own, section, whole)):
                found[row], section = columns, _Sums()
                continue
            waiting[row] = terms
            if any(map(is_only_total, cells)):
                continue
        if cells[label] not in (None, name):
            own, name = _Sums(), cells[label]
        if quantity is not None and (times := number_in(cells[quantity])):
            terms = terms | {(column, f"{mark} each"): term * times for (column, mark), term in terms.items()}
        for sums in (own, section, whole) if terms else ():
            sums.add(terms)
    above = (
        row for row, terms in waiting.items() if row == sheet.rows[0][0] and whole.rows > 1 and whole.matched(terms)
    )
    return found | dict.fromkeys(above, 1)


def _could_be_a_sum(sheet: Sheet, summed: Mapping[int, str | None]) -> bool:
    """A quick look at the last row, which spares most tables the adding up."""
    last = _terms(sheet.rows[-1][1], summed)
    others = [_terms(cells, summed) for _, cells in sheet.rows[-20:-1]]
    return len(others) > 1 and any(all(abs(term) > abs(o.get(key, 0)) for o in others) for key, term in last.items())


class _Verdict(Enum):
    PART = ""
    TOTAL = "left out {rows} as a total"
    LIKELY = "left out {rows} as a total, though it is not the sum of the others; if it is a part, rename it"
    POSSIBLE = "read {rows} as a part, but it looks like a total; if so, delete it"


def _names_a_total(cell: Cell, subsystems: Collection[str]) -> bool:
    """Such as "System total" or "Total for pumps", where the other words name nothing new."""
    rest = [word for word in words_in(text_of(cell)) if word not in words("total") | words("whole") | words("of_total")]
    return says_total(cell) and (not rest or "".join(rest).removesuffix("s") in subsystems)


def _judge(
    cells: list[Cell], names: tuple[Cell, Cell], named: bool, has_life: bool, sums: int, is_last: bool
) -> _Verdict:
    """`named` says that one of its names is a total's, and `sums` in how many columns it adds up other rows."""
    label, name = names
    only, remarked = any(map(is_only_total, names)), any(map(is_only_total, cells))
    if name is None:
        is_heading = not has_life and label is not None and not named
        return _Verdict.TOTAL if not is_heading and (sums or any(map(says_total, cells))) else _Verdict.PART
    if (named and (sums or not has_life)) or (remarked and sums > (0 if is_last and label is None else 1)):
        return _Verdict.TOTAL
    if is_only_total(label) or (only and is_last):
        return _Verdict.LIKELY
    is_whole = squeezed(text_of(label)) in words("whole")
    ends_so = any(words_in(text_of(cell))[-1:] == ["total"] for cell in names)
    if (sums and is_whole and remarked) or (ends_so and sums > 1):
        return _Verdict.TOTAL
    return _Verdict.POSSIBLE if named or ends_so or sums > 1 or (sums and (is_whole or remarked)) else _Verdict.PART


def _drop_charges(sheet: Sheet, label: int, name: int, lives: Collection[int], notes: list[str]) -> None:
    """A quote's lines for tax, freight or a discount. They have no life, which a "Delivery pump" has."""
    charges = [
        row
        for row, cells in sheet.rows
        if all(map(is_blank, map(cells.__getitem__, lives)))
        and _is_charge(cells[label] if cells[name] is None else cells[name])
        and (cells[name] is not None or cells.count(None) < len(cells) - 1)  # or else it heads the rows under it
    ]
    if 0 < len(charges) < len(sheet.rows):
        gone = set(charges)
        sheet.rows = [(row, cells) for row, cells in sheet.rows if row not in gone]
        notes.append(
            f"{sheet.source}: left out {rows_text(charges)} as tax, freight or discount, which no cost includes"
        )


def _is_charge(cell: Cell) -> bool:
    said = [word for word in words_in(text_of(cell)) if not word.isdigit()]
    return not words("charge").isdisjoint(said) and set(said) <= words("charge") | words("of_charge")


def drop_totals(
    sheet: Sheet, label: int, name: int, summed: Mapping[int, str | None], quantity: int | None, notes: list[str]
) -> None:
    """The word alone proves little, as in "Total flow meter", so the figures of a row that has it are checked too.

    `summed` has the key of each column that a total would add up, or None for a resource.
    """
    _drop_charges(sheet, label, name, [column for column, key in summed.items() if key], notes)
    texts = [cell for _, cells in sheet.rows for cell in cells if isinstance(cell, str) and not cell[0].isdigit()]
    whole = folded("\n".join(texts))  # one look at it all spares most tables a search of each cell
    worded = set(filter(says_total, set(texts))) if any(word in whole for word in words("total")) else set()
    asked = {
        row: cells
        for row, cells in (sheet.rows if worded else ())
        if any(isinstance(cell, str) and cell in worded for cell in cells)
    }
    asked |= dict(sheet.rows[-1:]) if _could_be_a_sum(sheet, summed) else {}
    sums = _added_up(sheet, asked, label, summed, quantity) if asked else {}
    found: dict[_Verdict, list[int]] = {verdict: [] for verdict in _Verdict}
    labels = set(map(text_of, sheet.filled(label))) if worded else ()
    subsystems = {squeezed(text).removesuffix("s") for text in labels}
    for row, cells in asked.items():
        names = cells[label], cells[name]
        named = any(_names_a_total(cell, subsystems) for cell in names)
        has_life = any(key and cells[column] is not None for column, key in summed.items())
        found[_judge(cells, names, named, has_life, sums.get(row, 0), row == sheet.rows[-1][0])].append(row)
    found[_Verdict.POSSIBLE] += [
        row
        for row, cells in sheet.rows[-3:]
        if row not in asked and squeezed(text_of(cells[label])) in words("statistic")
    ]
    gone = {*found[_Verdict.TOTAL], *found[_Verdict.LIKELY]}
    if len(gone) == len(sheet.rows):
        gone, found = set(), {_Verdict.POSSIBLE: sorted(gone)}
    sheet.rows = [(row, cells) for row, cells in sheet.rows if row not in gone]
    for verdict, rows in found.items():
        if rows and verdict is not _Verdict.PART:
            note = f"{sheet.source}: {verdict.value.format(rows=rows_text(rows))}"
            notes.append(note if verdict is _Verdict.TOTAL else Doubt(note))
