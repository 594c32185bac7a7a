"""Files as people save them, and files that are wrong."""

import codecs
import json
import warnings

import openpyxl
import pandas as pd
import pytest
from samples import one

import rapopt

CLEAN = """subsystem,component,reliability,cost,weight
pump,007,0.9,1200.5,4
pump,Größe,0.995,2500,6.25
valve,V-1,0.85,300,1
"""
OPTIONS = {"limits": {"cost": 6000, "weight": 20}, "max_units": 3}
VARIANTS = {
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "thousands": CLEAN.replace("1200.5", '"$1,200.50"').replace("2500", '"$2,500"'),
    "European thousands": CLEAN.replace(",", ";")
    .replace(".", ",")
    .replace("1200,5", "1.200,50 €")
    .replace("2500", "2\xa0500 €"),
    "per cent": CLEAN.replace("0.995", "99.5%").replace("0.9,", "90 %,"),
    "per cent header": CLEAN.replace("reliability", "Reliability (%)")
    .replace("0.995", "99.5")
    .replace("0.9,", "90,")
    .replace("0.85", "85"),
    "headers": CLEAN.replace(
        "subsystem,component,reliability,cost,weight", " Sub-system , Part,RELIABILITY,Unit cost (EUR),Mass [kg]"
    ),
    "title and gaps": "Parts list, rev. 3\n\n" + CLEAN.replace("valve", ",,,,\n\n valve ") + "Total,,,4000.5,11.25\n",
    "a column of remarks": CLEAN.replace("weight", "weight,MTBF source").replace(",4\n", ",4,datasheet\n"),
    "named once": CLEAN.replace("pump,Gr", ",Gr"),
    "protected text": CLEAN.replace("007", '="007"'),
}


def load_text(folder, content, name="parts.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(action="ignore", category=rapopt.InputWarning):
        return rapopt.load(folder / name, **OPTIONS | options)


def test_the_clean_table(tmp_path):
    pump, valve = load_text(tmp_path, CLEAN).subsystems
    assert [component.name for component in pump.components] == ["007", "Größe"]
    assert (valve.max_units, valve.components[0].to_dict()) == (
        3,
        {"name": "V-1", "reliability": 0.85, "uses": {"cost": 300, "weight": 1}},
    )


@pytest.mark.parametrize("variant", VARIANTS)
def test_table_variants(tmp_path, variant):
    assert load_text(tmp_path, VARIANTS[variant]).subsystems == load_text(tmp_path, CLEAN).subsystems


@pytest.mark.parametrize(
    ("names", "encoding"),
    [(("насос основной", "клапан обратный"), "cp1251"), (("冷却ポンプ", "逆止弁バルブ"), "cp932")],
)
def test_other_code_pages(tmp_path, names, encoding):
    text = CLEAN.replace("Größe", "G").replace("pump", names[0]).replace("valve", names[1])
    assert tuple(subsystem.name for subsystem in load_text(tmp_path, text.encode(encoding)).subsystems) == names


def test_a_workbook_and_a_dataframe(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Parts")
    for row in (
        ["Cooling loop"],
        [],
        ["Subsystem", "Part", "Reliability %", "Cost", "Weight"],
        ["pump", 7, 0.9, 1200.5, 4],
        [None, "Größe", 0.995, "2 500", 6.25],
        ["valve", "V-1", 0.85, 300, 1],
    ):
        sheet.append(row)
    sheet.merge_cells("A4:A5")
    sheet["B4"].number_format = "000"
    for (cell,) in sheet["C4:C6"]:
        cell.number_format = "0.0%"
    book.save(tmp_path / "parts.xlsx")
    clean = load_text(tmp_path, CLEAN)
    assert rapopt.load(tmp_path / "parts.xlsx", **OPTIONS) == clean
    assert rapopt.load(pd.read_csv(tmp_path / "parts.csv"), **OPTIONS).subsystems == clean.subsystems
    sheet["D6"] = "=100*3"
    book.save(tmp_path / "parts.xlsx")
    with pytest.raises(rapopt.InputError, match="row 6, column 'Cost': the formula"):
        rapopt.load(tmp_path / "parts.xlsx", **OPTIONS)


@pytest.mark.parametrize(
    ("header", "value"),
    [
        ("MTBF (h)", "87600"),
        ("mtbf_years", "10"),
        ("MTTF [kh]", "87.6"),
        ("Failure rate (1/yr)", "0.1"),
        ("failure rate per 10^6 h", "11.415525"),
        ("FIT", "11415.525"),
    ],
)
def test_units_in_headers(tmp_path, header, value):
    problem = load_text(tmp_path, f"subsystem,component,{header},cost,weight\na,b,{value},1.5,1\n", mission_time=1)
    assert problem.subsystems[0].components[0].constant_rate == pytest.approx(1 / 87600)


def test_laws_and_subsystem_keys_in_a_table_that_a_file_points_at(tmp_path):
    (tmp_path / "t.csv").write_text(
        "subsystem,component,law,scale,shape,mtbf,cost,required,strategy\na,x,Weibull,900,1.5,,1,2,Cold "
        "standby\n,y,,,,700,2,,\n"
    )
    text = 'table = "t.csv"\nmission_time = 10\n[[subsystems]]\nname = "a"\nswitch = { reliability = 0.9 }\n'
    (subsystem,) = load_text(tmp_path, text, "p.toml", limits={"cost": 9}).subsystems
    assert (subsystem.required, subsystem.strategy, subsystem.switch.reliability) == (2, ("cold",), 0.9)
    assert (subsystem.components[0].life.shape, subsystem.components[1].mtbf) == (1.5, 700)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "subsystem\tcomponent\tmtbf\tcost\tweight\na\tb\t9\t1,200\t1\n",
            "row 2, column 'cost': '1,200' could be 1200 or 1.2.*--decimal",
        ),
        (CLEAN.replace("1200.5", "1,200"), "row 2: has more cells"),
        (CLEAN.replace("0.995", "99.5"), "row 3, column 'reliability'.*write 99.5%"),
        (CLEAN.replace(",300,", ",,"), "row 4, column 'cost': is empty"),
        (CLEAN.replace(",300,", ",-3,"), "row 4, column 'cost'"),
        (CLEAN.replace(",300,", ",3 lakh,"), "row 4, column 'cost': the unit 'lakh'"),
        (CLEAN.replace(",300,", ",€300,").replace("2500", "$2500"), "row 4, column 'cost': is in €"),
        (CLEAN.replace("0.85", "tbd"), "row 4, column 'reliability': 'tbd' is not a number"),
        (CLEAN.replace("0.85", ""), "row 4, column 'reliability': is empty"),
        (CLEAN.replace("Größe", "007"), "row 3, column 'component': duplicate"),
        (CLEAN.replace("Größe", '"Größe'), "row 3"),
        (CLEAN.replace("reliability", "MTBF (cycles)"), r"column 'MTBF \(cycles\)': the unit 'cycles'"),
        (CLEAN.replace("weight", "wieght"), "nothing uses 'weight'.*did you mean 'wieght'"),
        (
            "subsystem,component,mtbf,failure_rate,cost,weight\na,b,1000,0.002,1,1\n",
            "row 2: the columns 'failure_rate' and 'mtbf' disagree",
        ),
        ("subsystem,component,mtbf,requried,cost,weight\na,b,1000,2,1,1\n", "did you mean 'required'"),
        ("subsystem\tcomponent\tmtbf\tcost\tweight\na\tb\t40.000\t1\t1\n", "'40.000' could be 40 or 40000"),
        (CLEAN.encode() + b"valve,\xff,0.9,1,1\n", "line 5"),
        ("a,b\n1,2\n", "no header row"),
        (b"\x00\x01\x02\x03\xff\x00\x00\x00", "parts.csv"),
    ],
)
def test_doubt_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(rapopt.InputError, match=message):
        load_text(tmp_path, text, mission_time=1)


def test_doubt_can_be_settled_and_ignored_columns_are_named(tmp_path):
    text = CLEAN.replace("1200.5", '"1,200"').replace("weight", "weight,Vendor").replace(",4\n", ",4,Acme\n")
    (tmp_path / "parts.csv").write_text(text, encoding="utf-8")
    with pytest.warns(rapopt.InputWarning, match="ignored the columns 'Vendor'"):
        problem = rapopt.load(tmp_path / "parts.csv", decimal="point", **OPTIONS)
    assert problem.subsystems[0].components[0].uses["cost"] == 1200


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_problem_design_and_front_files_in_other_encodings(cli, tmp_path, suffix, encoding):
    def resave(name, text=None):
        text = text or (tmp_path / name).read_text("utf-8-sig")
        (tmp_path / name).write_bytes(text.replace("\n", "\r\n").encode(encoding))

    problem = rapopt.load(one({"reliability": 0.9}, name="Kühler", max_units=2))
    rapopt.save(problem, f"p.{suffix}")
    resave(f"p.{suffix}")
    resave("d.json", '{"Kühler": {"c": 2}}\n')
    resave("f.csv", "Reliability;Cost\n0,99;2\n")
    assert cli(f"evaluate p.{suffix} d.json --json").json["reliability"] == pytest.approx(0.99)
    assert cli(f"front p.{suffix} --compare f.csv --json").json["comparison"]["optimal_share"] == 1


def spoiled(component=None, subsystem=None, **top):
    return one({"reliability": 0.9} | (component or {}), **subsystem or {}) | top


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (spoiled({"uses": {"cost": -1}}), "subsystem 's', component 'c', uses.cost"),
        (
            spoiled({"reliability": float("nan")}),
            "subsystem 's', component 'c', reliability: should be a finite number",
        ),
        (spoiled({"reliability": 1.01}), "subsystem 's', component 'c', reliability"),
        (spoiled({"reliability": True}), "reliability: should be a number"),
        (spoiled({"reliability": "0.9"}), "reliability: should be a number"),
        (spoiled({"mtbf": 5}), "found reliability and mtbf"),
        (
            spoiled({"reliabilty": 5}),
            "subsystem 's', component 'c': unknown key 'reliabilty'; did you mean 'reliability'?",
        ),
        (
            spoiled({"reliability": None, "life": {"law": "weibull", "rate": 1}}),
            "life: the weibull law takes scale and shape",
        ),
        (spoiled(subsystem={"required": 13}), "subsystem 's': required (13) is over max_units (12)"),
        (spoiled(subsystem={"max_units": 2.5}), "subsystem 's', max_units"),
        (spoiled(subsystem={"max_units": 10**9}), "subsystem 's', max_units"),
        (spoiled(subsystem={"strategy": "tepid"}), "subsystem 's', strategy"),
        (spoiled(subsystem={"strategy": "cold"}), "has only a reliability"),
        (
            spoiled(subsystem={"switch": {"modle": "bound"}}),
            "subsystem 's', switch: unknown key 'modle'; did you mean 'model'?",
        ),
        (spoiled(subsystem={"components": []}), "subsystem 's', components: can't be empty"),
        (spoiled(subsystems=spoiled()["subsystems"] * 2), "duplicate subsystem name 's'"),
        (spoiled(limits={"cots": 3}), "nothing uses 'cots'"),
        (spoiled(defaults={"max_unit": 3}), "defaults: unknown key 'max_unit'"),
        (spoiled({"reliability": None, "mtbf": 9}, mission_time=None), "mission_time is missing, and subsystem 's'"),
        (
            spoiled(
                subsystem={"activities": [{"name": "a", "reduction": 0.1, "fixed": {"cots": 1}}]}, limits={"cost": 3}
            ),
            "misspelling of 'cost'",
        ),
        (spoiled(format=2), "newer rapopt"),
        ([1, 2], "should hold a problem"),
    ],
)
def test_bad_problems_exit_with_2_and_name_the_place(cli, tmp_path, data, words):
    (tmp_path / "bad.json").write_text(json.dumps(data))
    ran = cli("solve bad.json --json")
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"s": {"d": 1}}, "unknown component 'd'"),
        ({"s": {"c": 13}}, "from 1 to 12"),
        ({"s": {"c": 1.5}}, "whole number"),
        ({"t": {"c": 1}}, "unknown subsystem 't'"),
        ([{"subsystem": "s", "units": {"c": 1}, "activites": []}], "did you mean 'activities'"),
        ([{"subsystem": "s", "units": {"c": 1}, "strategy": "cold"}], "strategy should be 'active'"),
    ],
)
def test_bad_designs(design, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.evaluate(spoiled(), design)


def test_too_many_subsystems_are_refused_before_their_rows_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("rapopt.io.parts.table.MAX_SUBSYSTEMS", 3)
    path, header = tmp_path / "parts.csv", "subsystem,part,reliability,cost\n"
    path.write_text(header + "".join(f"s{row % 3},p{row},0.9,1\n" for row in range(6)) + "a caption,,,\n")
    with warnings.catch_warnings(action="ignore"):
        assert len(rapopt.load(path).subsystems) == 3
    path.write_text(header + "".join(f"s{row},p,unreadable,1\n" for row in range(4)))
    with pytest.raises(rapopt.TooLargeError, match="has 4 subsystems; rapopt takes 3"):
        rapopt.load(path)
