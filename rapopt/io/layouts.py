"""Tables that come in pieces, as one: several sheets, or vendors side by side."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace

from rapopt.errors import Doubt, listed
from rapopt.io.cells import Cell, RowOf, text_of
from rapopt.io.headings import (
    LIFE_KEYS,
    NAMING_KEYS,
    SUPPLY_KEYS,
    Heading,
    name_and_unit,
    read_heading,
    squeezed,
    unit_factor,
    words,
    words_in,
)
from rapopt.io.sheets import Sheet
from rapopt.io.tidying import headings_of, is_blank, number_in, with_units_row
from rapopt.problem.quantities import KINDS
from rapopt.problem.units import measure_of


def _meaning(heading: Heading, text: str) -> Hashable:
    """The same for two headers whose cells can stand in one column."""
    if heading.key in NAMING_KEYS:
        return heading.key
    name = squeezed(name_and_unit(text)[0])
    if heading.key is None:
        return heading.usual or name, squeezed(heading.unit), heading.extended
    scale = unit_factor(heading.key, heading.unit) if heading.key in KINDS else None
    # The name of a failure rate says which failures it counts.
    return heading.key, scale or squeezed(heading.unit), heading.name, name * (heading.key == "failure_rate")


def _is_measure(unit: str) -> bool:
    return bool((measure := measure_of(unit, True)) and measure.base)


def _with_unit_columns(pieces: Sequence[Sheet], meanings: Mapping[str, str]) -> Iterator[Sheet]:
    """Amounts whose unit differs among the pieces get a column of units, so that they can stand in one column."""
    found: dict[Hashable, dict[tuple[int, int], str]] = defaultdict(dict)
    for place, piece in enumerate(pieces):
        for column, own in enumerate(headings_of(piece.header, meanings)):
            is_amount = own.key in SUPPLY_KEYS or (own.key is None and own.usual and _is_measure(own.unit))
            if is_amount and not own.given and own.unit == name_and_unit(piece.header[column])[1] != "":
                found[own.key or own.usual, own.extended][place, column] = own.unit
    moved: dict[int, dict[int, str]] = defaultdict(dict)
    for units in found.values():
        is_alone = len({place for place, _ in units}) == len(units)
        are_numbers = all(number_in(unit) is not None for unit in units.values())  # as "$000" is, in a cell
        if len(set(units.values())) > 1 and is_alone and not are_numbers:
            for (place, column), unit in units.items():
                moved[place][column] = unit
    for place, piece in enumerate(pieces):
        header = [name_and_unit(text)[0] if c in moved[place] else text for c, text in enumerate(piece.header)]
        header += [f"{header[column]} unit" for column in moved[place]]
        rows = [(row, [*cells, *moved[place].values()]) for row, cells in piece.rows]
        yield replace(piece, header=header, rows=rows)


def stacked(source: str, pieces: Sequence[Sheet], meanings: Mapping[str, str]) -> Sheet:
    """One under another, with every column that any of them has."""
    pieces = list(_with_unit_columns(pieces, meanings))
    whole, places = replace(pieces[0], source=source, header=[], rows=[], titles=[]), []
    columns: dict[Hashable, int] = {}
    whole.struck, whole.merged, whole.remarks = {}, {}, [remark for piece in pieces for remark in piece.remarks]
    for piece in pieces:
        seen, own = Counter[Hashable](), []
        for text, heading in zip(piece.header, headings_of(piece.header, meanings), strict=True):
            seen[meaning := _meaning(heading, text)] += 1
            own.append(columns.setdefault((meaning, seen[meaning]), len(columns)))
            whole.header += [text] * (len(columns) - len(whole.header))
        places.append(own)
    for piece, own in zip(pieces, places, strict=True):
        for number, cells in piece.rows:
            row, placed = RowOf.made(len(whole.rows) + 1, number, piece.title), dict(zip(own, cells, strict=True))
            whole.rows.append((row, [placed.get(column) for column in range(len(columns))]))
            if number in piece.struck:
                whole.struck[row] = {own[column] for column in piece.struck[number] if column < len(own)}
            if number in piece.merged:
                whole.merged[row] = {own[c]: cells for c, cells in piece.merged[number].items() if c < len(own)}
    return whole


def joined_sheets(source: str, sheets: Sequence[Sheet], meanings: Mapping[str, str], notes: list[str]) -> Sheet:
    """Each sheet and vendor has its own units, so a row of them goes into its header first."""
    distinct = list({sheet.title: sheet for sheet in sheets}.values())
    for sheet in distinct if distinct[1:] or any(distinct[0].titles) else ():
        plain = headings_of(sheet.header, meanings)
        for column, heading in enumerate(with_units_row(sheet, plain, notes)):
            sheet.header[column] += f" ({heading.unit})" * (heading.unit != plain[column].unit)
    pieces = [side_by_side(sheet, meanings, notes) for sheet in distinct]
    return stacked(source, pieces, meanings) if pieces[1:] else pieces[0]


def offer_in(text: str) -> tuple[str, str]:
    """The vendor and the rest, from such as `Vendor A MTBF (h)` or `Cost (option 2)`."""
    if found := re.search(rf"(?i)(?<![^\W_])(?:{'|'.join(words('offer'))})(?:[ _][^\W_]+|\d+)", text):
        rest = " ".join(re.sub(r"\(\)|\[\]", "", text.replace(found[0], "", 1)).split()).strip(" _-:,")
        if read_heading(rest).is_known:
            return found[0], rest
    return "", text


def _offers(sheet: Sheet, titles: Sequence[str], headings: Sequence[Heading]) -> dict[str, list[int]]:
    """The columns under each title, if several titles have the same kinds of column, with a life among them."""
    under: dict[str, list[int]] = {}
    for column, title in enumerate(titles):
        under.setdefault(title, []).append(column)
    offers = {t: own for t, own in under.items() if t and any(headings[column].key in LIFE_KEYS for column in own)}
    if len(offers) < 2:
        return {}
    *others, last = offers.values()
    if any(sheet.titles):  # the last title runs on over any columns that have none
        del last[max(map(len, others)) :]
    named = [squeezed(name_and_unit(text)[0]) for text in sheet.header]
    lives = {frozenset(named[c] for c in own if headings[c].key in LIFE_KEYS) for own in offers.values()}
    return offers if len(lives) == 1 or all(map(_names_a_vendor, offers)) else {}


def _names_a_vendor(title: str) -> bool:
    return not words("offer").isdisjoint(words_in(re.sub(r"\d", " ", title)))


def side_by_side(sheet: Sheet, meanings: Mapping[str, str], notes: list[str]) -> Sheet:
    """With a row for each vendor's offer. The vendor's name is the part's, unless a column names parts."""
    spanned = any(sheet.titles)
    titles, header = (sheet.titles, sheet.header) if spanned else zip(*map(offer_in, sheet.header), strict=True)
    headings = headings_of(header, meanings)
    if not (offers := _offers(sheet, titles, headings)):
        return sheet
    offered = set(itertools.chain(*offers.values()))
    shared = [column for column in range(len(header)) if column not in offered]
    naming = [column for column, heading in enumerate(headings) if heading.key in ("subsystem", "component", "either")]
    names = [column for column in naming[1:] if headings[column].key != "subsystem"]
    pieces = []
    for title, own in offers.items():
        kept = [*shared, *own]
        piece = Sheet(sheet.source, [*(header[c] for c in kept), "Vendor" if names else "Option"], [], sheet.delimiter)
        for row, cells in sheet.rows:
            bids = not all(is_blank(cells[c]) or squeezed(text_of(cells[c])) in words("no_offer") for c in own)
            filled: list[Cell] = [cells[column] if bids or column not in (*names, *own) else None for column in kept]
            piece.rows.append((row, [*filled, title if bids else None]))
        piece.struck = {row: {kept.index(c) for c in struck if c in kept} for row, struck in sheet.struck.items()}
        piece.merged = {r: {kept.index(c): own[c] for c in own if c in kept} for r, own in sheet.merged.items()}
        pieces.append(piece)
    note = f"{sheet.source}: took the columns under {listed(offers)} as alternatives"
    priced = all(any(headings[c].usual or c in names for c in own) for own in offers.values())
    sure = priced or all(map(_names_a_vendor, offers))
    notes.append(note if sure else Doubt(f"{note}; if they are estimates for one part, keep one"))
    return replace(stacked(sheet.source, pieces, meanings), remarks=sheet.remarks, title=sheet.title)
