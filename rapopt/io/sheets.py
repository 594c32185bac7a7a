"""CSV, TSV, workbooks and DataFrames as one thing: numbered rows of cells under a header."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

from rapopt.errors import Doubt, InputError, listed, refuse_unwritable
from rapopt.io.cells import Cell, Page, Row, Uncalculated, cleaned, cleaned_texts, text_of
from rapopt.io.files import WORKBOOK_SUFFIXES, decoded, read_bytes
from rapopt.io.two_rows import two_rows
from rapopt.io.workbooks import is_workbook, read_workbook

if TYPE_CHECKING:
    import pandas as pd

HEADER_WITHIN = 60  # rows from the top
DELIMITERS = "\t;,|"


@dataclass(frozen=True)
class HeaderSearch:
    """`score` is 0 for a row that is no header, and the highest wins; a fraction only breaks ties.

    `lack` says what a row would need to be one.
    """

    score: Callable[[list[str]], float]
    lack: Callable[[list[str]], str]


class CellError(InputError):
    """A fault that lies in these columns."""

    columns: tuple[int, ...] = ()


@dataclass
class Sheet:
    source: str
    header: list[str]
    rows: list[Row]  # as wide as the header
    delimiter: str | None = None
    struck: dict[int, set[int]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # the texts above the header, and the comments under it
    merged: dict[int, dict[int, str]] = field(default_factory=dict)
    titles: list[str] = field(default_factory=list)  # over each column, where the header has two rows
    title: str = ""  # in its workbook

    def place(self, row: int | None = None, column: int | None = None) -> str:
        return (
            self.source + (f", row {row}" if row else "") + ("" if column is None else f", column {self.label(column)}")
        )

    def label(self, column: int) -> str:
        return repr(self.header[column]) if self.header[column] else f"number {column + 1}, which has no header"

    def error(self, row: int | None, column: int | None, cause: str, also: Iterable[int] = ()) -> CellError:
        error = CellError(f"{self.place(row, column)}: {cause}")
        error.columns = (*([] if column is None else [column]), *also)
        return error

    def text(self, row: int, column: int, cell: Cell) -> str:
        if isinstance(cell, Uncalculated):
            raise self.error(
                row, column, f"the formula {cell.formula} has no saved value; open the workbook and save it"
            )
        return text_of(cell)

    def filled(self, column: int) -> list[Cell]:
        return [cells[column] for _, cells in self.rows if cells[column] is not None]


def _texts(cells: list[Cell]) -> list[str]:
    return [text_of(cleaned(cell)) for cell in cells]


class _Header(NamedTuple):
    score: float
    place: int  # among the rows
    end: int
    texts: list[str]
    titles: list[str]


def _best_header(page: Page, search: HeaderSearch) -> _Header:
    """Two rows go before either of them alone."""
    top = [_texts(cells) for _, cells in page.rows[:HEADER_WITHIN]] or [[]]
    scores = list(map(search.score, top))
    first = scores.index(score := max(scores))
    best = _Header(score, first, first + 1, top[first], [])
    for place, both in enumerate(itertools.starmap(two_rows, itertools.pairwise(top))):
        holds_best = not best.titles and first in (place, place + 1)
        if both and int(score := search.score(both.header)) + holds_best > int(best.score):
            best = _Header(max(score, best.score), place, place + 2, *both)
    return best


def _under_header(page: Page, found: _Header, notes: list[str]) -> Sheet:
    (_, place, end, header, titles), width = found, len(found.texts)
    sheet = Sheet(page.source, header, [], page.delimiter, page.struck, [], page.merged, titles, page.title)
    sheet.remarks = [" ".join(filter(None, _texts(cells))) for _, cells in page.rows[: end - 1]]
    repeated = [[name or None for name in _texts(cells)] for _, cells in page.rows[place:end]]
    for number, raw in page.rows[end:]:
        cells = cleaned_texts(cast("list[str]", raw)) if page.delimiter else list(map(cleaned, raw))
        filled = len(cells) - cells.count(None)
        is_comment = filled == 1 and isinstance(cells[0], str) and cells[0].startswith("# ")
        if is_comment:
            sheet.remarks.append(text_of(cells[0]))
        if not filled or is_comment or cells in repeated:
            continue
        if len(cells) != width:
            if page.delimiter and any(cell is not None for cell in cells[width:]):
                cause = f"has more cells than the header; put quotes around any value that holds {page.delimiter!r}"
                raise sheet.error(number, None, cause)
            cells = (cells + [None] * width)[:width]
        sheet.rows.append((number, cells))
    if hidden := [number for number, _ in sheet.rows if number in page.hidden]:
        notes.append(
            Doubt(f"{page.source}: the hidden rows {listed(hidden)} were read too; delete any that are not meant")
        )
    return sheet


def _split(source: str, text: str, delimiter: str, first: int) -> Page:
    page = Page(source, [], delimiter=delimiter)
    rows, unclosed = page.rows, "a quotation mark is opened and not closed"
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        line = 0
        for cells in reader:
            if reader.line_num > line + 1 or (cells and "\n" in cells[-1]):
                swallowed = max(len(rows[-1][1]) - 1, 2) if rows else len(text)
                if any("\n" in cell and cell.count(delimiter) >= swallowed for cell in cells):
                    raise InputError(f"{source}, row {len(rows) + first}: {unclosed}")
            line = reader.line_num
            rows.append((len(rows) + first, cast("list[Cell]", cells)))
    except csv.Error:
        raise InputError(f"{source}, row {len(rows) + first}: a cell is far too long, or {unclosed}") from None
    return page


def _text_page(source: str, text: str, search: HeaderSearch) -> Page:
    if declared := re.match(r'"?sep=([^"\n])"?[ ,;\t]*\n', text, re.IGNORECASE):
        return _split(source, text[declared.end() :], declared[1], 2)
    top = text[:200_000].split("\n")[:HEADER_WITHIN]

    def promise(delimiter: str) -> tuple[float, int]:
        try:
            rows = [list[Cell](row) for row in csv.reader(top, delimiter=delimiter, skipinitialspace=True)]
        except csv.Error:
            return 0, 0
        score = max(search.score(_texts(row)) for row in rows)
        return score, 0 if score else max(map(len, rows))

    return _split(source, text, max(DELIMITERS, key=promise), 1)


def _frame_page(frame: "pd.DataFrame") -> Page:
    if frame.ndim != 2:
        raise InputError(f"a table should be a DataFrame, not a {type(frame).__name__}")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    page = Page("the table", [(0, list(frame.columns)), *enumerate(cells, 1)])
    for number, row in page.rows:
        refuse_unwritable(row, f"the table, row {number}, cell ")
    return page


def _no_header(source: str, pages: list[Page], search: HeaderSearch) -> InputError:
    """The row with the most words in it is the likeliest to have been meant."""
    tops = [_texts(cells) for page in pages for _, cells in page.rows[:HEADER_WITHIN]]
    header = max(tops, key=lambda texts: sum(text[:1].isalpha() for text in texts), default=[])
    if not any(header):
        return InputError(f"{source}: found no header row, and no cells")
    found = listed((text[:40] for text in header if text), 20)
    return InputError(f"{source}: found no header row that fits. The likeliest has {found}. {search.lack(header)}")


def _pages(
    source: object, search: HeaderSearch, notes: list[str], encoding: str | None, sheet: str | None
) -> list[Page]:
    if not isinstance(source, Path):
        return [_frame_page(cast("pd.DataFrame", source))]
    data = read_bytes(source)
    if is_workbook(data):
        return read_workbook(source, data, sheet)
    if source.suffix.lower() in WORKBOOK_SUFFIXES and (b"\0" in data[:8] or data.lstrip()[:1] == b"<"):
        raise InputError(f"{source}: is not a workbook, whatever its name says; open it, and save it as xlsx or CSV")
    return [_text_page(str(source), decoded(source, data, notes, encoding), search)]


def read_sheet(
    source: object, search: HeaderSearch, notes: list[str], encoding: str | None = None, sheet: Sequence[str] = ()
) -> Sheet:
    """From a path or a DataFrame. The header may lie below a title, and on any visible sheet."""
    name = str(source) if isinstance(source, Path) else "the table"
    if len(sheet) > 1:
        raise InputError(f"{name}: only a parts table can be on several sheets; give one --sheet")
    pages = _pages(source, search, notes, encoding, sheet[0] if sheet else None)
    headers = [(_best_header(page, search), page) for page in pages]
    best = max((header.score for header, _ in headers), default=0)
    if not best:
        raise _no_header(name, pages, search)
    (header, page), *rivals = [pair for pair in headers if pair[0].score == best]
    if rivals:
        titles = listed([page.title, *(rival.title for _, rival in rivals)])
        way_out = "choose one with --sheet, or repeat that to read several as one table"
        raise InputError(f"{name}: the sheets {titles} could each be meant; {way_out}")
    if others := [other.title for own, other in headers if 1 < own.score < best]:
        notes.append(f"{page.source}: was read, and not {listed(others)}; --sheet chooses another")
    found = _under_header(page, header, notes)
    if not found.rows:
        raise InputError(f"{found.source}: there are no rows under the header")
    return found
