"""CSV, TSV, xlsx and DataFrames as one thing: numbered rows of cells under a header."""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from rapopt.errors import InputError, TooLargeError, unknown
from rapopt.io.files import read_bytes, read_text

TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
HEADER_WITHIN = 60  # rows from the top
MAX_CELLS = 30_000_000
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))

IsHeader = Callable[[list[str]], bool]


class DataFrame(Protocol):
    """A pandas DataFrame, named without importing pandas."""

    @property
    def iloc(self) -> object: ...


@dataclass(frozen=True)
class Shown:
    """A workbook's number, with the text that it shows as, such as a part number with leading zeros."""

    value: float
    text: str


@dataclass(frozen=True)
class Uncalculated:
    formula: str


@dataclass
class Sheet:
    source: str
    header: list[str]
    rows: list[tuple[int, list[Any]]]  # each with its number in the file; blank cells are None
    delimiter: str | None = None

    def error(self, row: int, column: int | None, cause: str) -> InputError:
        place = "" if column is None else f", column {self.header[column]!r}"
        return InputError(f"{self.source}, row {row}{place}: {cause}")

    def text(self, row: int, column: int, cell: Any) -> str:
        if isinstance(cell, Uncalculated):
            raise self.error(
                row, column, f"the formula {cell.formula} has no saved value; open the workbook and save it"
            )
        return text_of(cell)


def text_of(cell: Any) -> str:
    if isinstance(cell, Shown):
        return cell.text
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)


def _clean(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE))
    cell = " ".join(cell.split())
    # Spreadsheets protect text as ="007" or with a leading apostrophe.
    if cell.startswith('="') and cell.endswith('"'):
        cell = cell[2:-1]
    return (cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell) or None


def _under_header(
    source: str, rows: list[tuple[int, list[Any]]], is_header: IsHeader, delimiter: str | None = None
) -> Sheet | None:
    tops = ([text_of(_clean(cell)) for cell in cells] for _, cells in rows[:HEADER_WITHIN])
    place, header = next(((place, texts) for place, texts in enumerate(tops) if is_header(texts)), (0, []))
    if not header:
        return None
    sheet = Sheet(source, header, [], delimiter)
    for number, cells in rows[place + 1 :]:
        cells = [_clean(cell) for cell in cells]
        filled = [cell for cell in cells if cell is not None]
        is_comment = len(filled) == 1 and isinstance(cells[0], str) and cells[0].startswith("# ")
        if not filled or is_comment or cells == [name or None for name in header]:
            continue
        if delimiter and len(cells) > len(header) and any(cell is not None for cell in cells[len(header) :]):
            raise sheet.error(
                number, None, f"has more cells than the header; put quotes around any value that holds {delimiter!r}"
            )
        sheet.rows.append((number, (cells + [None] * len(header))[: len(header)]))
    return sheet


def _from_text(path: Path, is_header: IsHeader, notes: list[str], encoding: str | None) -> Sheet | None:
    text, skipped = read_text(path, notes, encoding), 0
    if declared := re.match(r'"?sep=(.)"?[ ,;\t]*\n', text, re.IGNORECASE):
        text, skipped = text[declared.end() :], 1
    for delimiter in declared[1] if declared else "\t;,|":
        top = text[:200_000].split("\n")[:HEADER_WITHIN]
        try:
            rows_at_top = csv.reader(top, delimiter=delimiter, skipinitialspace=True)
            if not any(is_header([text_of(_clean(cell)) for cell in row]) for row in rows_at_top):
                continue
        except csv.Error:
            continue
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows: list[tuple[int, list[Any]]] = []
        try:
            for cells in reader:
                if any(
                    cell.count("\n") and cell.count(delimiter) >= max(len(rows[-1][1]) - 1, 2) for cell in cells if rows
                ):
                    raise csv.Error("a quotation mark is opened and not closed")
                rows.append((len(rows) + 1 + skipped, cells))
        except csv.Error as error:
            raise InputError(f"{path}, row {len(rows) + 1 + skipped}: {error}") from None
        return _under_header(str(path), rows, is_header, delimiter)
    return None


def _workbook_cell(cell: Any) -> Any:
    value = cell.value
    if type(value) in (int, float) and cell.has_style:
        if re.fullmatch("00+", cell.number_format) and value % 1 == 0:
            return Shown(value, f"{int(value):0{len(cell.number_format)}d}")
        if cell.number_format.endswith("%"):
            return Shown(value, f"{100 * value:g}%")
    return value


def _worksheet_rows(sheet: Any, formulas: Any) -> list[tuple[int, list[Any]]]:
    # Only the cells that the file holds are walked: formatting can stretch a sheet over a million empty rows.
    cells = {place: value for place, cell in sheet._cells.items() if (value := _workbook_cell(cell)) is not None}
    for place, cell in formulas._cells.items() if formulas else ():
        if cell.data_type == "f" and place not in cells and sheet._cells[place].data_type == "n":
            cells[place] = Uncalculated(str(cell.value))
    for merged in sheet.merged_cells.ranges:
        if (value := cells.get((merged.min_row, merged.min_col))) is not None:
            cells |= {(row, merged.min_col): value for row in range(merged.min_row, merged.max_row + 1)}
    numbers, width = sorted({row for row, _ in cells}), max((column for _, column in cells), default=0)
    if len(numbers) * width > MAX_CELLS:
        raise TooLargeError(f"the sheet {sheet.title!r} has over {MAX_CELLS:,} cells")
    return [(row, [cells.get((row, column + 1)) for column in range(width)]) for row in numbers]


def _from_workbook(path: Path, is_header: IsHeader, notes: list[str], name: str | None) -> Sheet | None:
    import zipfile

    import openpyxl

    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > 40 * MAX_CELLS:
                raise ValueError("it is too large")
            book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
            parts = (archive.read(entry) for entry in archive.namelist() if "worksheets/" in entry)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
            formulas = openpyxl.load_workbook(io.BytesIO(data)) if has_formulas else None
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"{path}: can't be read as an xlsx workbook ({error}); save it as .xlsx or CSV") from None
    if name is not None and name not in book.sheetnames:
        raise InputError(f"{path}: {unknown('sheet', name, book.sheetnames)}")
    found = {}
    for page in book.worksheets:
        if page.title == name or (name is None and page.sheet_state == "visible"):
            source = f"{path}, sheet {page.title!r}" if len(book.worksheets) > 1 else str(path)
            rows = _worksheet_rows(page, formulas and formulas[page.title])
            if sheet := _under_header(source, rows, is_header):
                found[page.title] = sheet
                if hidden := sum(
                    bool(page.row_dimensions[row].hidden) for row, _ in sheet.rows if row in page.row_dimensions
                ):
                    notes.append(f"{source}: {hidden} hidden rows were read too")
    if len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, found))} could each be meant; choose one with --sheet"
        )
    return next(iter(found.values()), None)


def _from_frame(frame: Any, is_header: IsHeader) -> Sheet | None:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    return _under_header("the table", [(0, list(frame.columns)), *enumerate(cells, 1)], is_header)


def is_table(source: Any) -> bool:
    return source.suffix.lower() in TABLE_SUFFIXES if isinstance(source, Path) else hasattr(source, "iloc")


def read_sheet(
    source: Any,
    is_header: IsHeader,
    wanted: str,
    notes: list[str],
    encoding: str | None = None,
    sheet: str | None = None,
) -> Sheet:
    """`is_header` finds the header below any title; `wanted` says what it looks for, for the error."""
    if not isinstance(source, Path):
        found, source = _from_frame(source, is_header), "the table"
    elif source.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods"):
        found = _from_workbook(source, is_header, notes, sheet)
    else:
        found = _from_text(source, is_header, notes, encoding)
    if found is None:
        raise InputError(f"{source}: found no header row with {wanted}")
    if not found.rows:
        raise InputError(f"{found.source}: there are no rows under the header")
    return found
