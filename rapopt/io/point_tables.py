"""A front as a table: a row for each point."""

from collections.abc import Sequence

from rapopt.io.headings import read_heading, resource_heading, squeezed
from rapopt.io.numbers import NumberReader
from rapopt.io.parts.resources import Amounts
from rapopt.io.sheets import HeaderSearch, read_sheet
from rapopt.io.tidying import drop_struck, with_units_row
from rapopt.problem.quantities import is_money

_CHANCES = ("unreliability", "unavailability", "reliability", "availability")  # those that keep more digits first


def _columns_in(header: list[str], over: Sequence[str]) -> list[int]:
    """The column of the chance, and of each resource; -1 for one that is missing."""
    headings = list(map(read_heading, header))
    keys = [heading.key for heading in headings]
    chance = next((keys.index(key) for key in _CHANCES if key in keys), -1)
    own = [{squeezed(text), squeezed(resource_heading(text).name)} for text in header]
    usual = [{heading.usual or ""} for heading in headings]
    places = (
        [c for names in (own, usual) for c, known in enumerate(names) if squeezed(name) in known] for name in over
    )
    return [chance, *(found[0] if found else -1 for found in places)]


def points_in(source: object, over: Sequence[str], notes: list[str]) -> list[tuple[str, list[float]]]:
    search = HeaderSearch(
        lambda header: -1 not in _columns_in(header, over),
        lambda _: f"It needs the columns reliability, {', '.join(over)}",
    )
    sheet = read_sheet(source, search, notes)
    first, *others = columns = _columns_in(sheet.header, over)
    headings = with_units_row(sheet, list(map(read_heading, sheet.header)), notes)
    drop_struck(sheet, first, first, columns, (), notes)
    numbers = NumberReader(sheet, {column: headings[column].unit for column in columns}, notes)
    amounts = [Amounts(numbers, column, None, is_money(name)) for name, column in zip(over, others, strict=True)]
    key, rows = headings[first].key or "", []
    for row, cells in sheet.rows:
        chance = numbers.quantity("target", row, first, cells[first])
        failure = chance if key.startswith("un") else 1 - chance
        rows.append((sheet.place(row), [failure, *(column.read(row, cells) for column in amounts)]))
    return rows
