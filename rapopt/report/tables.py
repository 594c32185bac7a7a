"""Tables as CSV, xlsx, Markdown and LaTeX. Users' names stay text in each."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from rapopt.errors import InputError
from rapopt.problem import Problem
from rapopt.report.wording import cell
from rapopt.results.terms import with_unit

if TYPE_CHECKING:
    import pandas as pd

MAX_SHEET_ROWS = 1_048_575
MAX_CELL_TEXT = 32_767
LATEX_SIGNS = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
}


def printable(text: str) -> str:
    """Control characters could move a terminal's cursor, or spoil a workbook."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]", " ", text)


def labelled(frame: "pd.DataFrame", problem: Problem) -> "pd.DataFrame":
    """With each resource's unit in its headers."""
    names = {name: with_unit(name, problem) for name in problem.resource_units}
    return frame.rename(columns=names | {f"{name}_limit": f"{label} limit" for name, label in names.items()})


def _rows(frame: "pd.DataFrame") -> Iterator[list[object]]:
    yield list(map(str, frame.columns))
    for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
        yield list(row)


def to_delimited(frame: "pd.DataFrame", delimiter: str = ",") -> bytes:
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    for row in _rows(frame):
        texts = [printable(value) if isinstance(value, str) else value for value in row]
        writer.writerow(
            ["'" + v if isinstance(v, str) and v.lstrip().startswith(("=", "+", "-", "@")) else v for v in texts]
        )
    text = stream.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel takes UTF-8 only with the mark


def to_workbook(sheets: Mapping[str, "pd.DataFrame"]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    for title, frame in sheets.items():
        too_long = any(isinstance(value, str) and len(value) > MAX_CELL_TEXT for row in _rows(frame) for value in row)
        if len(frame) > MAX_SHEET_ROWS or too_long:
            raise InputError(f"the table {title!r} is too large for a workbook; write it as CSV")
    book = Workbook(write_only=True)
    for title, frame in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for place, column in enumerate(zip(*_rows(frame.head(50)), strict=True), 1):
            sheet.column_dimensions[get_column_letter(place)].width = min(
                max(len(cell(value)) for value in column) + 3, 60
            )
        for number, row in enumerate(_rows(frame)):
            for place, value in enumerate(row):
                if isinstance(value, str) or (isinstance(value, float) and math.isinf(value)):
                    row[place] = text = WriteOnlyCell(sheet, printable(str(value)))
                    text.data_type = "s"  # never a formula
                    if not number:
                        text.font = Font(bold=True)
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def to_markdown(frame: "pd.DataFrame", notes: Sequence[str] = ()) -> bytes:
    def escaped(value: object) -> str:
        return re.sub(r"([\\`*\[\]<>|&~$]|(?<!\w)_|_(?!\w))", r"\\\1", printable(cell(value)))

    lines = ["| " + " | ".join(map(escaped, row)) + " |" for row in _rows(frame)]
    under = ["", "Notes:", "", *(f"- {escaped(note)}" for note in notes)] if notes else []
    return "\n".join([lines[0], "|" + "---|" * len(frame.columns), *lines[1:], *under, ""]).encode()


def to_latex(frame: "pd.DataFrame", notes: Sequence[str] = ()) -> bytes:
    def escaped(value: object) -> str:
        return "".join(LATEX_SIGNS.get(sign, sign) for sign in printable(cell(value)))

    lines = [" & ".join(map(escaped, row)) + r" \\" for row in _rows(frame)]
    columns = "".join("r" if kind.kind in "if" else "l" for kind in frame.dtypes)
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            lines[0],
            r"\hline",
            *lines[1:],
            r"\hline",
            r"\end{tabular}",
            *(rf"\par{{\footnotesize {escaped(note)}\par}}" for note in notes),
            "",
        ]
    ).encode()
