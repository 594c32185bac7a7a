"""Units in flags, notes on the terminal, `check`, and inputs that must not be lost."""

import os

import openpyxl
import pytest

TABLE = "Subsystem,Part,MTBF (years),Cost (k$),Maker,Spares\npump,P1,5.7,1.2,Acme,1\nvalve,V1,11.4,0.3,Acme,\n"
LOOP = 'table = "parts.csv"\nmission_time = "1y"\nlimits.cost = "$4k"\ndefaults.max_units = 3\n'


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "parts.csv").write_text(TABLE)
    (tmp_path / "loop.toml").write_text(LOOP)


def test_units_in_flags(cli):
    result = cli(
        "solve parts.csv --mission-time 1y --limit Cost=$50,000 --max-units 4 --minimize Cost --target 99.9% --json"
    ).json
    assert (result["limits"], result["target"]) == ({"Cost": 50}, 0.999)
    assert cli("solve fyffe --limit Cost=0.12k --json").json["limits"]["cost"] == 120


@pytest.mark.parametrize(
    "values",
    [
        "30,000,40,000",
        "30k,40k",
        "$30,000,$40,000",
        "30,000:40,000:10,000",
        "30000;40000",
        "30k:40k:10k",
        "30,000, 40,000",
    ],
)
def test_thousands_in_a_sweep(cli, values):
    swept = cli("sweep fyffe --json --vary", f"cost={values}").json
    assert [result["limits"]["cost"] for result in swept] == [30000, 40000]


def test_commas_in_a_sweep_that_leave_a_doubt(cli):
    assert [r["limits"]["cost"] for r in cli("sweep fyffe --json --vary cost=100,000,200,000").json] == [1e5, 2e5]
    assert [r["limits"]["cost"] for r in cli("sweep loop.toml --json --vary cost=$3k:$5k").json] == [3, 4, 5]
    assert "could part values or thousands" in cli("sweep fyffe --vary cost=500,1,000").err
    assert "warning: --vary cost: took 1,200,1,500 as 4 values" in cli("sweep fyffe --vary cost=1,200,1,500").err
    assert cli("sweep fyffe --vary cost=1,200,1,500 --strict").status == 2


@pytest.mark.parametrize("command", ["solve", "sweep --vary cost=3,4", "front", "evaluate"])
def test_each_note_and_the_unit_reach_the_terminal_and_every_report(cli, tmp_path, command):
    (tmp_path / "d.csv").write_text("subsystem,units\npump,1\nvalve,1\n")
    ran = cli(f"{command} loop.toml {'d.csv' * (command == 'evaluate')} -o r.html -o r.md -o r.tex -o r.xlsx")
    assert (
        "warning: parts.csv, column 'Spares'" in ran.err and "note: parts.csv: ignored the columns 'Maker'" in ran.err
    )
    cells = " ".join(
        str(c.value) for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet for c in row
    )
    for text in (ran.out + ran.err, cells, *((tmp_path / f"r.{end}").read_text() for end in ("html", "md", "tex"))):
        assert (text.count("Maker"), text.count("changes the model"), "k$" in text.replace("\\", "")) == (1, 1, True)


def test_strict_refuses_warnings_and_not_notes(cli):
    assert [cli(f"{command} loop.toml --strict").status for command in ("solve", "check")] == [2, 2]
    assert cli("solve loop.toml --strict --column Spares=ignore").status == 0


def test_check(cli):
    ran = cli("check parts.csv")
    assert ran.status == 0
    assert all(
        words in ran.out
        for words in (
            "years = 8760 hours",
            "mtbf 49932",
            "in series",
            "reliability",
            "'Maker'",
            "mission_time is missing",
        )
    )
    data = cli("check loop.toml --json").json
    assert data["columns"][3] == {"header": "Cost (k$)", "meaning": "resource cost", "unit": "k$"}
    assert (data["measure"], data["mission_time"], data["limits"], len(data["warnings"])) == (
        "reliability",
        8760,
        {"cost": 4},
        1,
    )


def test_a_column_flag_reaches_the_design(cli, tmp_path):
    (tmp_path / "d.csv").write_text("subsystem,Kpl\npump,2\nvalve,1\n")
    ran = cli("evaluate loop.toml d.csv --column Kpl=units --column Spares=ignore --strict --json")
    assert ran.json["uses"] == {"cost": 2.7}


@pytest.mark.parametrize(
    "line",
    [
        "solve loop.toml -o parts.csv",
        "solve loop.toml -o soft.csv",
        "solve loop.toml -o hard.csv",
        "solve loop.toml --warm-start d.json -o d.json",
        "evaluate loop.toml d.json -o ./d.json",
        "front loop.toml --compare f.csv -o f.csv",
        "bench loop.toml --store s.json -o s.json",
        "export loop.toml -o m.nl",
        "generate -o loop.toml",
    ],
)
def test_no_input_is_lost(cli, tmp_path, line):
    (tmp_path / "d.json").write_text('{"pump": 1, "valve": 1}')
    (tmp_path / "f.csv").write_text("reliability,cost\n0.5,3\n")
    for link in ("soft.csv", "m.row"):
        os.symlink("parts.csv", link)
    os.link("parts.csv", "hard.csv")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    ran = cli(line)
    assert ran.status == 2 and "choose another name" in ran.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_generate_replaces_a_file_only_by_force(cli, tmp_path):
    assert cli("generate 2 -o loop.toml --force").status == 0
    assert (tmp_path / "loop.toml").read_text() != LOOP


def test_help_shows_the_groups_as_panels(cli):
    assert all(
        f"─ {panel} ─" in cli("solve --help").out for panel in ("Problem", "Reading", "Goal", "Search", "Output")
    )
