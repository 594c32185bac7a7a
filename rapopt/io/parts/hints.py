"""Signs, outside the cells that are read, that those cells mean something else."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from typing import cast

from rapopt.errors import Doubt, listed
from rapopt.io.cells import RowOf, Shown, text_of
from rapopt.io.headings import MAX_HEADER, read_heading, section, squeezed, unit_factor, words, words_in
from rapopt.io.parts.columns import Columns
from rapopt.io.parts.groups import Group
from rapopt.io.parts.values import Values
from rapopt.io.settings import read_scheme, read_vote
from rapopt.io.sheets import Sheet
from rapopt.io.tidying import is_blank, number_in
from rapopt.problem.quantities import KINDS
from rapopt.problem.units import factor_of, measure_of

LONGEST_UNIT = 4  # words, as in "failures per million hours"
MAX_REMARKS = 200  # beyond that many, they are the headings of a long table
HIGH_AFR = 0.2  # as a share, far above any data sheet's; as a percentage, an ordinary one
MOST_MONTHS = 120  # between proof tests; as hours, it is under a week
_SETTING = re.compile(r"(?P<label>.+?)[ :=]+(?P<value>(?:\d|N\+)[^\s;]*?(?: ?%)?)\.?(?= |$)")


def of_places(columns: Columns, groups: Sequence[Group], used: Collection[int]) -> Iterator[str]:
    """The pump of one system and the pump of another are not alternatives."""
    sheet = columns.sheet
    for group in groups if columns.question.rows is None else ():
        if len(titles := dict.fromkeys(part.row.sheet for part in group.parts if isinstance(part.row, RowOf))) > 1:
            cause = f"{group.name!r} is on the sheets {listed(titles)}, and was taken as one subsystem"
            yield Doubt(f"{sheet.source}: {cause}; name them apart, or else give --rows alternatives")
            break
    for column, text in enumerate(sheet.header):
        if column in used or not columns.is_headed(column, "place"):
            continue
        places, place = {}, ""
        for row, cells in sheet.rows:
            places[row] = place = place if is_blank(cells[column]) else text_of(cells[column]).casefold()
        for group in groups:
            if len({places[part.row] for part in group.parts} - {""}) > 1:
                yield Doubt(
                    f"{sheet.place(None, column)}: differs among the rows of {group.name!r}, which were taken as one "
                    f'subsystem; if they are several, name them apart, or else say --column "{text}=ignore"'
                )
                break


def of_merged(values: Values, groups: Sequence[Group]) -> Iterator[str]:
    """A price that is merged over several rows may be for them all together. Of alternatives, only one is bought."""
    sheet, each_is_bought = values.sheet, values.columns.question.rows == "parts"
    for name, column in values.resources.columns.items() if sheet.merged else ():
        buyers: dict[tuple[str, str], set[object]] = {}
        for place, group in enumerate(groups):
            for part in group.parts:
                if cells := sheet.merged.get(part.row, {}).get(column):
                    own = buyers.setdefault((getattr(part.row, "sheet", ""), cells), set())
                    own.add(part.row if each_is_bought else place)
        if shared := [cells for (_, cells), own in buyers.items() if len(own) > 1]:
            cause = f"the merged cells {listed(shared)} were taken as the {name} of each of their rows"
            yield Doubt(f"{sheet.place(None, column)}: {cause}; unmerge them, and give each row its own share")


def _phrases(clause: str) -> Iterator[str]:
    """The runs of words that could be a unit, longest first. A short word, such as "a", is too common to be one."""
    parts = re.findall(r"[^\s():=]+", clause)
    for size in range(LONGEST_UNIT, 0, -1):
        runs = (" ".join(parts[start : start + size]).strip(".,") for start in range(len(parts) - size + 1))
        yield from (run for run in runs if len(run) > 2 or not run.isalpha())


def _unit_named(values: Values, column: int, clause: str) -> str | None:
    """The unit that a remark gives a column without one, if that changes its numbers."""
    heading, is_named = values.columns.headings[column], squeezed(values.sheet.header[column]) in squeezed(clause)
    if column in values.amounts:
        own = measure_of(values.unit_of(column), True)
        if heading.usual != "cost" or (own and own.size != 1):
            return None
        scales = (run for run in _phrases(clause) if (m := measure_of(run, True)) and m.money and m.size != 1)
        unit = next((run for run in scales if not re.search("(?i)[1-9]|^(in|en) ", run)), None)  # "$100" is an amount
        spelt = re.search(r"(?i)\b(?:in|en) (thousands|millions|tausend|milliers|miles)\b", clause)
        return unit or (spelt[1] if spelt and is_named else None)
    key = heading.key or ""
    if not is_named or KINDS.get(key) not in ("time", "rate") or any(values.numbers.seen.get(column, ())):
        return None
    unit = next((run for run in _phrases(clause) if run[:1].isalpha() and factor_of(KINDS[key], run)), None)
    return unit if unit and unit_factor(key, unit) != 1 else None


def _clauses(sheet: Sheet) -> list[str]:
    """Of the titles and the footnotes."""
    lone = (cells for _, cells in sheet.rows if cells.count(None) == len(cells) - 1)
    texts = [*sheet.remarks, *(cell for cells in lone for cell in cells if isinstance(cell, str))]
    clauses = [c for text in dict.fromkeys(texts) for c in re.split(r"[;,] |(?<=\w{4})\. ", text) if " " in c]
    return [clause[: 2 * MAX_HEADER] for clause in clauses[:MAX_REMARKS]]


def of_remarks(values: Values) -> Iterator[str]:
    """A title or a footnote such as "All costs in $000"."""
    sheet, clauses = values.sheet, _clauses(values.sheet)
    for column in values.numbers.units:
        for clause in clauses:
            if unit := _unit_named(values, column, clause):
                cause = f"was not taken in {unit!r}, though a remark says {clause[:60]!r}"
                yield Doubt(f"{sheet.place(None, column)}: {cause}; put the unit in the header")
                break


def _is_unread(columns: Columns, label: str, value: str) -> bool:
    """Whether a remark's label and value would change the answer, and nothing else gives them."""
    heading, question = read_heading(label), columns.question
    given, number = {*columns.keys, *question.stated}, number_in(value)
    if heading.key in ("voting", "layout", "strategy"):
        return bool(read_vote(value) or read_scheme(value)) and given.isdisjoint(("voting", "strategy", "max_units"))
    key = "common_cause" if heading.key == "shape" and "shape" not in given else heading.key
    if key == "demand":
        return key not in given and any(read_heading(text).key == "capacity" for text in columns.sheet.header)
    matters = {
        "common_cause": "%" in value + label or (number or 1) < 1,
        "test_interval": any(columns.says(life, "undetected") for life in columns.lives),
        "test_coverage": columns.is_tested and value not in ("1", "100%"),
        "diagnostic_coverage": columns.is_tested and "detected_rate" not in given,
        "mttr": (columns.is_tested or question.measure == "availability") and "repair_rate" not in given,
    }
    return bool(number) and key not in given and matters.get(key or "", False)


def of_settings(columns: Columns) -> Iterator[str]:
    """A figure for the whole table that stands above it or below it, such as "Beta = 10%"."""
    for clause in _clauses(columns.sheet):
        for found in _SETTING.finditer(clause):
            parts = re.findall(r"[^\s:=#]+", found["label"])
            labels = (" ".join(parts[-size:]) for size in range(LONGEST_UNIT, 0, -1))
            if label := next((own for own in labels if _is_unread(columns, own, found["value"])), ""):
                way_out = "give it as a column, or as a key of a problem file"
                cause = f"did not read {label!r} from the remark {clause[:60]!r}"
                yield Doubt(f"{columns.sheet.source}: {cause}; {way_out}").ignoring(label)


def of_intervals(values: Values, groups: Sequence[Group]) -> Iterator[str]:
    """A bare 12 is more likely months than hours; but the key's own spelling is documented as hours."""
    column = values.keys.get("test_interval")
    if column is None or values.sheet.header[column] == "test_interval" or list(values.numbers.seen[column]) != [""]:
        return
    intervals = [hours for group in groups for hours in cast("list[float]", group.settings.get("test_interval", ()))]
    if (shortest := min(intervals, default=math.inf)) <= MOST_MONTHS and max(intervals) <= MOST_MONTHS:
        way_out = f"put the unit in the header, as in '{values.sheet.header[column]} (months)'"
        yield Doubt(f"{values.sheet.place(None, column)}: has no unit, so {shortest:g} was taken as hours; {way_out}")


def of_rates(columns: Columns) -> Iterator[str]:
    sheet, quantity = columns.sheet, columns.keys.get("quantity")
    is_multiplied = columns.question.rows == "parts" and quantity is not None
    for column in columns.lives:
        text, place = sheet.header[column], sheet.place(None, column)
        if section("rates").get(squeezed(text)) == columns.headings[column].unit == "1/yr" and "%" not in text:
            bare = (c for c in sheet.filled(column) if not (c.unit if isinstance(c, Shown) else "%" in text_of(c)))
            if (most := max((number_in(cell) or 0 for cell in bare), default=0)) >= HIGH_AFR:
                way_out = f"head it '{text} (%)' for percentages, or else '{text} (1/yr)'"
                yield Doubt(f"{place}: took {most:g} as failures a year, which is {most:.0%}; {way_out}")
        if is_multiplied and not words("extended").isdisjoint(words_in(text)):
            yield Doubt(
                f"{place}: took it as one piece's, and multiplied it by the quantity; if it is for all, divide it"
            )
