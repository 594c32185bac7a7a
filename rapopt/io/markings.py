"""What a workbook shows beside its values: number formats, struck-out text, merged cells and hidden rows."""

import io
import posixpath
import re
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple
from zipfile import ZipFile

from rapopt.io.cells import Cell, Shown, Uncalculated, text_of

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}  # the others have no unit, or one that depends on the reader's country


class NumberFormat(NamedTuple):
    unit: str = ""
    zeros: int = 0  # the digits that a whole number is padded to

    def shown(self, value: float) -> Shown:
        if self.unit == "%":
            return Shown(value, f"{100 * value:g}%", "%")
        padded = self.zeros and value % 1 == 0
        return Shown(value, f"{int(value):0{self.zeros}d}" if padded else text_of(value), self.unit)


@lru_cache(maxsize=1024)
def number_format(code: str) -> NumberFormat | None:
    """From a code such as `0.0 "years"` or `[$€-407] #,##0`. None if it adds nothing to the value."""
    if re.fullmatch("00+", code):
        return NumberFormat(zeros=len(code))
    unit, pattern = "", ""
    for token in re.findall(r'"[^"]*"|\[[^\]]*\]|[\\_*].|General|[Ee][-+]|.', code):
        if token == ";":
            break
        if token.startswith("[$"):
            unit += token[2:-1].partition("-")[0]
        elif token[0] in '"\\':
            unit += token[1:].removesuffix('"')
        elif token in "0#?.,%":
            pattern += token
        elif len(token) == 1 and token not in "@()+-":
            unit += token
    if "%" in pattern:
        return NumberFormat("%")
    if pattern.endswith(","):  # it shows thousands, so its "k" is not the value's
        unit = re.sub(r"(?i)^(\W*)(k|m|mio\.?|tsd\.?|t(?=€))", r"\1", unit.strip())
    unit = unit.strip()
    return NumberFormat("percent" if unit == "%" else unit) if unit else None


@dataclass
class Markings:
    """Rows are numbered from 1, and columns from 0."""

    formats: dict[tuple[int, int], NumberFormat] = field(default_factory=dict)
    replaced: dict[tuple[int, int], Cell] = field(default_factory=dict)  # errors, and formulas without a value
    struck: dict[int, set[int]] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # the first row, the last, and the column
    hidden: set[int] = field(default_factory=set)
    height: int = 0
    width: int = 0

    def style(self, row: int, column: int, form: NumberFormat | None, struck: bool) -> None:
        if form:
            self.formats[row, column] = form
        if struck:
            self.struck.setdefault(row, set()).add(column)


def _xml(archive: ZipFile, name: str) -> "Element":
    from defusedxml.ElementTree import fromstring

    return fromstring(archive.read(name))


def _own(element: "Element", name: str, default: str = "") -> str:
    """An attribute, in whatever namespace."""
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), default)


def _is_struck(font: "Element | None") -> bool:
    strike = None if font is None else font.find("{*}strike")
    return strike is not None and strike.get("val", "1") not in ("0", "false")


def _related(archive: ZipFile, part: str) -> dict[str, tuple[str, str]]:
    """The kind and the name of each part that this one points to, by its id."""
    folder, name = posixpath.split(part)
    return {
        link.get("Id", ""): (
            link.get("Type", "").rpartition("/")[2],
            posixpath.normpath(posixpath.join(folder, link.get("Target", ""))).lstrip("/"),
        )
        for link in _xml(archive, posixpath.join(folder, "_rels", f"{name}.rels"))
    }


def _xlsx_styles(styles: "Element") -> dict[str, tuple[NumberFormat | None, bool]]:
    codes = _BUILT_IN_FORMATS | {e.get("numFmtId", ""): e.get("formatCode", "") for e in styles.findall("{*}numFmts/*")}
    struck = {str(place) for place, font in enumerate(styles.findall("{*}fonts/*")) if _is_struck(font)}
    found = (
        (number_format(codes.get(style.get("numFmtId", ""), "")), style.get("fontId") in struck)
        for style in styles.findall("{*}cellXfs/*")
    )
    return {str(place): style for place, style in enumerate(found) if any(style)}


def _wholly_struck(text: "Element") -> bool:
    runs = [run for run in text.findall("{*}r") if (run.findtext("{*}t") or "").strip()]
    return bool(runs) and all(_is_struck(run.find("{*}rPr")) for run in runs)


@lru_cache(maxsize=20_000)
def _column_of(letters: str) -> int:
    return sum((ord(letter) - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _xlsx_sheet(data: bytes, styles: dict[str, tuple[NumberFormat | None, bool]], struck_texts: set[str]) -> Markings:
    from xml.etree.ElementTree import fromstring

    # ElementTree's own parser is several times quicker than defusedxml's, and entities need a document type.
    if b"<!DOCTYPE" in data or b"\0" in data:
        raise ValueError("a sheet declares entities")
    sheet, marks, row = fromstring(data), Markings(), 0
    space = sheet.tag.removesuffix("worksheet")
    has_formulas, has_rich_text = b"<f" in data or b":f" in data, b"strike" in data  # or may have
    kinds_matter = has_formulas or has_rich_text or struck_texts or b'"e"' in data or b"'e'" in data
    height = width = 0
    for line in sheet.iter(f"{space}row"):
        row, column = int(line.get("r") or row + 1), -1
        if line.get("hidden") in ("1", "true"):
            marks.hidden.add(row)
        for cell in line:
            column = _column_of(place.rstrip("0123456789")) if (place := cell.get("r")) else column + 1
            if not len(cell):
                continue
            if column >= width:
                width = column + 1
            if row > height:
                height = row
            if style := styles.get(cell.get("s", "0")):
                marks.style(row, column, *style)
            if not kinds_matter:
                continue
            if (kind := cell.get("t", "n")) == "e":
                marks.replaced[row, column] = cell.findtext(f"{space}v")
            elif has_formulas and kind == "n" and cell[0].tag == f"{space}f" and not cell.findtext(f"{space}v"):
                marks.replaced[row, column] = Uncalculated(f"={cell[0].text or ''}")
            elif struck_texts and kind == "s":
                marks.style(row, column, None, cell.findtext(f"{space}v") in struck_texts)
            elif has_rich_text and kind == "inlineStr":
                marks.style(row, column, None, _wholly_struck(cell[0]))
    marks.height, marks.width = height, width
    for merged in sheet.findall("{*}mergeCells/*"):
        if span := re.fullmatch(r"([A-Z]+)(\d+):[A-Z]+(\d+)", merged.get("ref", "")):
            marks.merged.append((int(span[2]), int(span[3]), _column_of(span[1])))
    return marks


def xlsx_markings(archive: ZipFile) -> dict[str, Markings]:
    book = dict(_related(archive, "").values())["officeDocument"]
    links = _related(archive, book)
    parts = {kind: name for kind, name in links.values() if name in archive.namelist()}
    styles = _xlsx_styles(_xml(archive, parts["styles"])) if "styles" in parts else {}
    struck_texts = set()
    if "sharedStrings" in parts and b"strike" in archive.read(parts["sharedStrings"]):
        texts = _xml(archive, parts["sharedStrings"])
        struck_texts = {str(place) for place, text in enumerate(texts) if _wholly_struck(text)}
    sheets = {sheet.get("name", ""): links[_own(sheet, "id")] for sheet in _xml(archive, book).findall("{*}sheets/*")}
    return {
        title: _xlsx_sheet(archive.read(name), styles, struck_texts)
        for title, (kind, name) in sheets.items()
        if kind == "worksheet"
    }


def _ods_format(cell: "Element", text: str) -> NumberFormat | None:
    """From the text that is shown, which this format saves beside the value."""
    kind = _own(cell, "value-type")
    if kind == "percentage":
        return NumberFormat("%")
    if kind not in ("float", "currency"):
        return None
    if re.fullmatch(r"0\d+", text):
        return NumberFormat(zeros=len(text))
    unit = re.sub(r"[-+]?\d[\d\s.,']*(?:[Ee][-+]?\d+)?", "", text, count=1).strip()
    return number_format(f'0"{unit}"')


def _ods_sheet(table: "Element", struck: set[str]) -> Markings:
    marks, row = Markings(), 1
    for line in table.iterfind(".//{*}table-row"):
        rows, column = range(row, row + int(_own(line, "number-rows-repeated", "1"))), 0
        for cell in line:
            columns = range(column, column + int(_own(cell, "number-columns-repeated", "1")))
            column = columns.stop
            if not (len(cell) or _own(cell, "value-type")):
                continue
            marks.height, marks.width = rows.stop - 1, max(marks.width, column)
            if len(rows) * len(columns) > 100_000:  # too many to be a table's own; the caller sees the size
                continue
            text = "".join(piece for part in cell.findall("{*}p") for piece in part.itertext())
            spans = [span for span in cell.findall("{*}p/{*}span") if _own(span, "style-name") in struck]
            style = _own(cell, "style-name") or _own(line, "default-cell-style-name")
            is_struck = style in struck or (bool(spans) and "".join(span.text or "" for span in spans) == text)
            for place in ((r, c) for r in rows for c in columns):
                marks.style(*place, _ods_format(cell, text), is_struck)
                if text.startswith(("#", "Err:")) and _own(cell, "formula"):
                    marks.replaced[place] = text
            if (spanned := int(_own(cell, "number-rows-spanned", "1"))) > 1:
                marks.merged.append((row, row + spanned - 1, columns.start))
        if _own(line, "visibility", "visible") != "visible" and marks.height >= row:
            marks.hidden.update(rows[:100_000])
        row = rows.stop
    return marks


def ods_markings(archive: ZipFile) -> dict[str, Markings]:
    content = _xml(archive, "content.xml")
    struck = {
        _own(style, "name")
        for style in content.findall("{*}automatic-styles/*")
        if any(_own(part, "text-line-through-style", "none") != "none" for part in style)
    }
    return {_own(table, "name"): _ods_sheet(table, struck) for table in content.findall("{*}body/*/{*}table")}


def xls_markings(data: bytes) -> dict[str, Markings]:
    import xlrd

    book, sheets = xlrd.open_workbook(file_contents=data, formatting_info=True, logfile=io.StringIO()), {}
    codes = {key: form.format_str or "" for key, form in book.format_map.items() if key in (9, 10) or key > 49}
    styles = [
        (number_format(codes.get(style.format_key, "")), bool(book.font_list[style.font_index].struck_out))
        for style in book.xf_list
    ]
    for sheet in book.sheets():
        marks = sheets[sheet.name] = Markings(height=sheet.nrows, width=sheet.ncols)
        marks.merged = [(first + 1, last, column) for first, last, column, _ in sheet.merged_cells]
        marks.hidden = {row + 1 for row, facts in sheet.rowinfo_map.items() if facts.hidden}
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    marks.replaced[row + 1, column] = xlrd.error_text_from_code.get(cell.value, "#ERROR")
                elif cell.value != "":
                    marks.style(row + 1, column, *styles[cell.xf_index])
    return sheets
