"""The sheets of xlsx, xls and ods workbooks. Calamine reads the values, and `markings` how they are shown."""

import io
import warnings
import zipfile
from pathlib import Path

from rapopt.errors import InputError, RapoptError, TooLargeError, unknown
from rapopt.io.cells import Cell, Page, Row
from rapopt.io.markings import Markings, ods_markings, xls_markings, xlsx_markings

MAX_CELLS = 30_000_000
MAX_UNPACKED = 40 * MAX_CELLS  # bytes
MAX_DENSE = 5_000_000  # Calamine holds a sheet's whole rectangle, so one with far-flung cells is read another way
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def _markings(path: Path, data: bytes) -> tuple[dict[str, Markings], bool]:
    """Each sheet's, by its title; and whether the workbook is an xlsx."""
    if data.startswith(_COMPOUND):
        return xls_markings(data), False
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED:
            raise TooLargeError(f"{path}: unpacks to over {MAX_UNPACKED // 10**6:,} MB")
        if "content.xml" not in archive.namelist():
            return xlsx_markings(archive), True
        sheets = ods_markings(archive)
    if any(marks.height * marks.width > MAX_CELLS for marks in sheets.values()):
        raise TooLargeError(f"{path}: has a sheet of over {MAX_CELLS:,} cells")
    return sheets, False


def _sparse_values(path: Path, data: bytes, title: str) -> dict[int, list[Cell]]:
    import openpyxl

    cells = openpyxl.load_workbook(io.BytesIO(data), data_only=True)[title]._cells
    values = {place: cell.value for place, cell in cells.items() if cell.value is not None}
    numbers, width = sorted({row for row, _ in values}), max((column for _, column in values), default=0)
    if len(numbers) * width > MAX_CELLS:
        raise TooLargeError(f"{path}: the sheet {title!r} has over {MAX_CELLS:,} cells")
    return {row: [values.get((row, column + 1)) for column in range(width)] for row in numbers}


def _marked_rows(rows: dict[int, list[Cell]], marks: Markings) -> list[Row]:
    def put(row: int, column: int, cell: Cell) -> None:
        cells = rows.setdefault(row, [])
        cells += [None] * (column + 1 - len(cells))
        cells[column] = cell

    for (row, column), form in marks.formats.items():
        cells = rows.get(row, [])
        if column < len(cells) and isinstance(value := cells[column], int | float) and not isinstance(value, bool):
            cells[column] = form.shown(value)
    for (row, column), cell in marks.replaced.items():
        put(row, column, cell)
    for first, last, column in marks.merged:
        if column < len(cells := rows.get(first, [])) and cells[column] not in (None, ""):
            for row in range(first + 1, min(last, marks.height) + 1):
                put(row, column, cells[column])
    return sorted(rows.items())


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column > 25 else "") + chr(ord("A") + column % 26)


def _ranges(marks: Markings) -> dict[int, dict[int, str]]:
    ranges: dict[int, dict[int, str]] = {}
    for first, last, column in marks.merged:
        for row in range(first, min(last, marks.height) + 1) if last > first else ():
            ranges.setdefault(row, {})[column] = f"{_letters(column)}{first}:{_letters(column)}{last}"
    return ranges


def _pages(path: Path, data: bytes, name: str | None) -> list[Page]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    markings, is_xlsx = _markings(path, data)
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if name is not None:
        titles = [name] if name in book.sheet_names else [t for t in book.sheet_names if t.lower() == name.lower()]
        if not titles:
            raise InputError(f"{path}: {unknown('sheet', name, book.sheet_names)}")
    pages = []
    for title in titles:
        marks = markings[title]
        rows: dict[int, list[Cell]]
        if is_xlsx and marks.height * marks.width > MAX_DENSE:
            rows = _sparse_values(path, data, title)
        else:
            values = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            rows = {number: [*row] for number, row in enumerate(values, 1) if row.count("") < len(row)}
        source = f"{path}, sheet {title!r}" if len(sheets) > 1 else str(path)
        pages.append(Page(source, _marked_rows(rows, marks), title, None, marks.struck, marks.hidden, _ranges(marks)))
    return pages


def read_workbook(path: Path, data: bytes, name: str | None) -> list[Page]:
    """The sheet of that name, or else all the visible ones."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _pages(path, data, name)
    except (RapoptError, KeyboardInterrupt, SystemExit, MemoryError, ImportError):
        raise
    except BaseException:  # a damaged file fails in many ways, and a panic in Rust is no Exception
        raise InputError(
            f"{path}: can't be read as a workbook: it is damaged, has a password, or is another kind of file; "
            "open it, and save it as xlsx or CSV"
        ) from None
