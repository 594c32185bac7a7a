"""What every table needs before its cells are read: its headers' meanings, a row of units, and struck-out rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

from rapopt.errors import Doubt, listed
from rapopt.io.cells import Cell, Shown, text_of
from rapopt.io.headings import NAMING_KEYS, TEXT_KEYS, Heading, read_heading, squeezed, unit_factor, words
from rapopt.io.sheets import Sheet
from rapopt.problem.quantities import KINDS, bare_number, read_typed
from rapopt.problem.units import measure_of

IGNORE = "ignore"


def meant_heading(text: str, meanings: Mapping[str, str]) -> Heading | None:
    """What the user has said that this header means, if anything. Its own unit stays unless the meaning has one."""
    plain = re.sub(r"\s*[(\[].*", "", text)
    for header in (text, plain):
        for name, meaning in meanings.items() if header else ():
            if name == header or (squeezed(name) == squeezed(header) != ""):
                if meaning.strip().lower() in (IGNORE, "none"):
                    return Heading(IGNORE, firm=True, given=True)
                meant, unit = read_heading(meaning), read_heading(text).unit
                if not meant.unit and (meant.key is None or unit_factor(meant.key, unit) or text != plain):
                    meant = replace(meant, unit=unit)
                return replace(meant, rank=-1, firm=True, given=True, optional=False)
    return None


def headings_of(header: Sequence[str], meanings: Mapping[str, str]) -> list[Heading]:
    return [(meanings and meant_heading(text, meanings)) or read_heading(text) for text in header]


def is_blank(cell: Cell) -> bool:
    return cell is None or (isinstance(cell, str) and len(cell) < 5 and cell.casefold() in words("nothing"))


def number_in(cell: Cell, mark: str = ".") -> float | None:
    """Roughly, and without its unit: enough to tell what a row or a column is."""
    if isinstance(cell, str):
        if (bare := bare_number(cell)) is not None:
            return bare
        typed = read_typed(cell)
        return typed and typed.readings.get(mark, next(iter(typed.readings.values())))
    value = cell.value if isinstance(cell, Shown) else cell
    return float(value) if isinstance(value, int | float) and not isinstance(value, bool) else None


def with_units_row(sheet: Sheet, headings: list[Heading], notes: list[str]) -> list[Heading]:
    """Takes away a first row that holds units, or the header again in other words, and gives its units to the rest."""
    row, cells = sheet.rows[0]
    texts = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", text_of(cell)).removeprefix("in ") for cell in cells]
    keys = [(h.key, read_heading(text).key) for h, text in zip(headings, texts, strict=True) if h.key and text]
    is_header = len(keys) > 1 and all(own == other for own, other in keys) and any(key in KINDS for key, _ in keys)
    units = {c: text for c, text in enumerate(texts) if text not in ("", "-") and headings[c].key not in TEXT_KEYS}
    known = [c for c, unit in units.items() if _suits(headings[c], unit)]
    # "1000 h" is a unit only in a row that names nothing.
    unnamed = all(cell is None for cell, heading in zip(cells, headings, strict=True) if heading.key in NAMING_KEYS)
    scales = [c for c in known if unnamed and re.match(r"(0+|10*|1,000)(?![\d.,])", units[c])]
    has_data = any(number_in(cells[column]) is not None for column in units.keys() - scales)
    if len(sheet.rows) == 1 or not (is_header or (known and not has_data)):
        return headings
    del sheet.rows[0]
    if is_header:
        return headings
    headings = list(headings)
    for column, unit in units.items():
        heading = headings[column]
        if (
            heading.unit
            and heading.key in KINDS
            and unit_factor(heading.key, heading.unit) != unit_factor(heading.key, unit)
        ):
            raise sheet.error(row, column, f"the unit {unit!r} is not the header's; keep one")
        if not heading.unit and (column in known or heading.key is None or heading.key in KINDS):
            headings[column] = replace(heading, unit=unit)
    notes.append(f"{sheet.place(row)}: took it as the columns' units")
    return headings


def _suits(heading: Heading, unit: str) -> bool:
    if heading.key in KINDS:
        return unit_factor(heading.key, unit) is not None
    return bool(heading.usual or heading.key) and measure_of(unit) is not None


def _leave_out(sheet: Sheet, rows: Collection[int], label: int, handed_down: Collection[int]) -> None:
    """The next row of the same subsystem may lean on these rows' cells, so it gets them."""
    kept, carried = [], dict[int, Cell]()
    for row, cells in sheet.rows:
        if cells[label] not in (None, carried.get(label, cells[label])):
            carried = {}
        if row in rows:
            struck = sheet.struck.get(row, set()) - {label}
            carried |= {c: cells[c] for c in handed_down if cells[c] is not None and c not in struck}
        else:
            kept.append((row, [carried.get(c) if v is None else v for c, v in enumerate(cells)] if carried else cells))
            carried = {}
    sheet.rows = kept


def drop_struck(
    sheet: Sheet, label: int, name: int, used: Collection[int], shared: Collection[int], notes: list[str]
) -> None:
    """A row goes if its `name` is struck out, or most of its cells. `shared` are its subsystem's columns."""
    gone, partly = set(), []
    for row, cells in sheet.rows if sheet.struck else ():
        filled = {column for column in used if cells[column] is not None}
        if struck := sheet.struck.get(row, set()) & filled:
            if name in struck or 2 * len(struck) > len(filled):
                gone.add(row)
            else:
                partly.append(row)
    if len(gone) == len(sheet.rows):
        gone, partly = set(), sorted(gone)
    if partly:
        notes.append(
            Doubt(
                f"{sheet.source}: read the struck-out cells in {rows_text(partly)}; retype them, or strike out the row"
            )
        )
    if gone:
        before = set(map(text_of, sheet.filled(label)))
        _leave_out(sheet, gone, label, [label, *shared] if label != name else ())
        notes.append(f"{sheet.source}: left out the struck-out {rows_text(sorted(gone))}")
        if label != name and (lost := sorted(before - set(map(text_of, sheet.filled(label))))):
            notes.append(
                Doubt(f"{sheet.source}: every row of {listed(lost)} is struck out, so the system is without it")
            )


def rows_text(rows: Sequence[int]) -> str:
    return f"row{'s' * (len(rows) > 1)} {listed(rows)}"
