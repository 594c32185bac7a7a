"""What a workbook shows beside its values, in each format."""

import zipfile
from pathlib import Path

import openpyxl
import pytest
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont
from openpyxl.styles import Font

import rapopt

FILES = Path(__file__).parent / "tables"
ROWS = [
    ["Subsystem", "Part", "MTBF", "Cost"],
    ["pump", "P-OLD", 99, 1],
    [None, 7, 5.7, 1200],
    ["valve", "V1", 11.4, 300],
]


def workbook(path, change=None):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    for row in book.active["B2:D4"]:
        for cell, code in zip(row, ["000", '0.0 "years"', "[$$-409]#,##0;[Red]-#,##0"], strict=True):
            cell.number_format = code
    book.active["B2"] = CellRichText(TextBlock(InlineFont(strike=True), "P-OLD"))
    if change:
        change(book.active)
    book.save(path)
    return path


def open_document(path):
    def cell(value, shown=None, style="plain"):
        typed = f'office:value-type="float" office:value="{value}"' if shown else 'office:value-type="string"'
        text = f"<text:p>{shown or value}</text:p>"
        return f'<table:table-cell table:style-name="{style}" {typed}>{text}</table:table-cell>'

    rows = [
        "".join(map(cell, ROWS[0])),
        cell("pump") + cell("P-OLD", style="out") + cell(99, "99.0 years") + cell(1, "$1"),
        "<table:table-cell/>" + cell(7, "007") + cell(5.7, "5.7 years") + cell(1200, "$1,200"),
        cell("valve") + cell("V1") + cell(11.4, "11.4 years") + cell(300, "$300"),
    ]
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text", "style")
    )
    content = (
        f'<office:document-content {spaces}><office:automatic-styles><style:style style:name="out">'
        '<style:text-properties style:text-line-through-style="solid"/></style:style></office:automatic-styles>'
        '<office:body><office:spreadsheet><table:table table:name="parts">'
        + "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
        + '<table:table-row table:number-rows-repeated="1048000">'
        '<table:table-cell table:number-columns-repeated="1024"/>'
        "</table:table-row></table:table></office:spreadsheet></office:body></office:document-content>"
    )
    with zipfile.ZipFile(FILES / "ref.ods") as model, zipfile.ZipFile(path, "w") as archive:
        for name in model.namelist():
            archive.writestr(name, content if name == "content.xml" else model.read(name))
    return path


def far_flung(path):
    return workbook(path, lambda sheet: sheet.cell(1_000_000, 16_000, "x"))


@pytest.mark.parametrize(
    ("name", "make"),
    [("t.xlsx", workbook), ("misnamed.xls", workbook), ("t.xlsx", far_flung), ("t.ods", open_document), ("", None)],
)
def test_formats_and_struck_out_rows(tmp_path, name, make):
    checked = rapopt.check(make(tmp_path / name) if make else FILES / "marked.xls", mission_time=1)
    found = [(s.name, c.name, c.mtbf, c.uses["cost"]) for s in checked.problem.subsystems for c in s.components]
    assert found == [("pump", "007", 5.7 * 8760, 1200), ("valve", "V1", 11.4 * 8760, 300)]
    assert (checked.problem.resource_units, checked.warnings) == ({"cost": "$"}, [])
    assert "struck-out row 2" in checked.notes[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sheet: setattr(sheet["D4"], "font", Font(strike=True)), "struck-out cells in row 4"),
        (lambda sheet: setattr(sheet["B4"], "font", Font(strike=True)), "every row of 'valve'"),
        (lambda sheet: setattr(sheet.row_dimensions[4], "hidden", True), "hidden rows 4"),
        (lambda sheet: setattr(sheet["C1"], "value", "MTBF (h)"), "in place of 'h'"),
        (lambda sheet: setattr(sheet["D4"], "number_format", '0 "€"'), "make them agree"),
    ],
)
def test_markings_that_leave_a_doubt(tmp_path, change, words):
    (warning,) = rapopt.check(workbook(tmp_path / "t.xlsx", change), mission_time=1).warnings
    assert words in warning


def test_an_error_cell_is_not_a_blank(tmp_path):
    def change(sheet):
        sheet["E1"], sheet["E4"] = "Required", "#REF!"

    with pytest.raises(rapopt.InputError, match="row 4, column 'Required': '#REF!' is not a number"):
        rapopt.check(workbook(tmp_path / "t.xlsx", change))


@pytest.mark.parametrize("name", ["ref.xls", "ref.ods", "strike.xlsx"])
def test_a_damaged_workbook_is_refused_in_plain_words(tmp_path, name):
    (tmp_path / name).write_bytes((FILES / name).read_bytes()[:700])
    with pytest.raises(rapopt.InputError, match=r"as a workbook: it is damaged, [a-z ,;]+ CSV$"):
        rapopt.load(tmp_path / name)


def test_shared_texts_and_saved_formulas_as_excel_writes_them(tmp_path):
    main = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    texts = [f"<t>{text}</t>" for text in ("Subsystem", "Part", "MTBF", "pump", "P1")]
    texts.append("<r><rPr><strike/></rPr><t>P-OLD</t></r>")
    rows = [
        '<c t="s"><v>0</v></c><c t="s"><v>1</v></c><c t="s"><v>2</v></c>',
        '<c t="s"><v>3</v></c><c t="s"><v>5</v></c><c><v>9</v></c>',
        '<c/><c t="s"><v>4</v></c><c><f>2*25000</f><v>50000</v></c><c t="str"><f>""</f><v></v></c>',
    ]
    own = {
        "xl/sharedStrings.xml": f'<sst xmlns="{main}"><si>{"</si><si>".join(texts)}</si></sst>',
        "xl/worksheets/sheet1.xml": f'<worksheet xmlns="{main}"><sheetData><row>{"</row><row>".join(rows)}</row>'
        '</sheetData><mergeCells><mergeCell ref="A2:A3"/></mergeCells></worksheet>',
    }
    link = '<Relationship Id="texts" Type="x/sharedStrings" Target="sharedStrings.xml"/></Relationships>'
    with zipfile.ZipFile(FILES / "strike.xlsx") as model, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as archive:
        parts = {name: model.read(name).decode() for name in model.namelist()}
        parts["xl/_rels/workbook.xml.rels"] = parts["xl/_rels/workbook.xml.rels"].replace("</Relationships>", link)
        for name, text in (parts | own).items():
            archive.writestr(name, text)
    (pump,) = rapopt.check(tmp_path / "t.xlsx").problem.subsystems
    assert (pump.name, [(part.name, part.mtbf) for part in pump.components]) == ("pump", [("P1", 50000)])
