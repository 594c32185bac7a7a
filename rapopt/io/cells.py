"""A table's cells, and a page of them as a file holds it."""

import unicodedata
from dataclasses import dataclass, field

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


@dataclass(frozen=True)
class Shown:
    """A workbook's number, with the text that it shows as (leading zeros too) and the unit in its number format."""

    value: float
    text: str
    unit: str = ""


@dataclass(frozen=True)
class Uncalculated:
    formula: str


class RowOf(int):
    """Tells a row from all others in a table that was put together, and shows as its number on its own sheet."""

    number: int
    sheet: str

    @classmethod
    def made(cls, place: int, number: int, sheet: str) -> "RowOf":
        row = cls(place)
        row.number, row.sheet = number, sheet
        return row

    def __repr__(self) -> str:
        return f"{self.number} of {self.sheet!r}" if self.sheet else repr(self.number)


Cell = object  # text, a number, `Shown`, `Uncalculated`, a date, a truth value; or None, if it is blank
Row = tuple[int, list[Cell]]  # with its number in the file


@dataclass
class Page:
    source: str
    rows: list[Row]
    title: str = ""
    delimiter: str | None = None
    struck: dict[int, set[int]] = field(default_factory=dict)  # the struck-out columns of a row
    hidden: set[int] = field(default_factory=set)
    merged: dict[int, dict[int, str]] = field(default_factory=dict)  # by row and column, a range such as "D2:D3"


def text_of(cell: Cell) -> str:
    if isinstance(cell, str):
        return cell
    if isinstance(cell, Shown):
        return cell.text
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def cleaned_texts(texts: list[str]) -> list[Cell]:
    """One look at the whole row shows that most need nothing done."""
    line = " ".join(texts)
    is_clean = line.isascii() and "=" not in line and "'" not in line and line.split() == line.split(" ")
    return [*texts] if is_clean else list(map(cleaned, texts))


def cleaned(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = " ".join(cell.split())
    if cell[:1] not in "='":
        return cell
    # Spreadsheets protect text as ="007" or with a leading apostrophe.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return (cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell) or None
