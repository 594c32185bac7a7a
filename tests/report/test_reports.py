import csv
import json
import os
import re

import openpyxl
import pytest

import rapopt
from rapopt.report import what_if

NASTY = ['=cmd|"/c calc"!A1', "<script>alert(1)</script>", "[bold]$x_1^{$ & 50% \\input", "泵 \x1b[2J"]


@pytest.fixture(scope="module")
def problem():
    components = [{"name": name, "mtbf": 900 + 99 * n, "uses": {NASTY[2]: 1 + n}} for n, name in enumerate(NASTY[:2])]
    subsystems = [{"name": name, "max_units": 3, "components": components} for name in NASTY]
    return rapopt.load({"name": NASTY[1], "mission_time": 100, "limits": {NASTY[2]: 9}, "subsystems": subsystems})


@pytest.fixture(scope="module")
def items(problem):
    return {
        "solve": rapopt.solve(problem),
        "infeasible": rapopt.solve(problem.with_limits({NASTY[2]: 1})),
        "evaluate": rapopt.evaluate(problem, rapopt.solve(problem)),
        "bound": rapopt.bound(problem),
        "sweep": rapopt.sweep(problem, {NASTY[2]: [1, 5, 9]}),
        "front": rapopt.front(problem),
        "empty front": rapopt.front(problem.with_limits({NASTY[2]: 1})),
        "bench": rapopt.bench(problem, {NASTY[2]: "ga", NASTY[1]: "sa"}, runs=2, evaluations=200),
    }


@pytest.mark.parametrize("kind", ["solve", "infeasible", "evaluate", "bound", "sweep", "front", "empty front", "bench"])
def test_names_stay_text_in_every_format(items, kind, tmp_path):
    item = items[kind]
    for suffix in rapopt.report.saving.SUFFIXES[type(item)]:
        rapopt.save(item, tmp_path / f"out{suffix}")
    for text in [
        item._repr_html_(),
        *(path.read_text() for path in tmp_path.iterdir() if path.suffix in (".html", ".svg", ".md")),
    ]:
        assert not re.search(r"(?<!\\)<script>alert", text)
    assert "\\input" not in (tmp_path / "out.tex").read_text()
    assert not any(
        cell.startswith("=") for row in csv.reader((tmp_path / "out.csv").read_text().splitlines()) for cell in row
    )
    assert not any(
        cell.data_type == "f"
        for sheet in openpyxl.load_workbook(tmp_path / "out.xlsx")
        for row in sheet
        for cell in row
    )
    assert json.loads((tmp_path / "out.json").read_text(), parse_constant=pytest.fail)


def test_names_stay_text_on_the_terminal(cli, problem):
    rapopt.save(problem, "p.json")
    out = cli("solve p.json").out
    assert NASTY[2] in out
    assert "\x1b" not in out


@pytest.mark.parametrize("name", ["fakhredaie", "tillman-bridge"])
def test_reports_of_other_kinds_of_problem(name, tmp_path, monkeypatch):
    monkeypatch.setattr(what_if, "SECONDS", 0.6)
    rapopt.save(rapopt.solve(name, gap=0.05), tmp_path / "r.html")
    assert ("estimates" if name == "fakhredaie" else "follows the arrows") in (tmp_path / "r.html").read_text()


def test_a_failed_write_loses_nothing(items, tmp_path, monkeypatch):
    path = tmp_path / "r.json"
    path.write_text("earlier")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(rapopt.InputError, match="No space left"):
        rapopt.save(items["solve"], path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_an_input_is_not_overwritten(cli):
    cli("init p.csv")
    assert "also an input" in cli("solve p.csv --output p.csv").err
