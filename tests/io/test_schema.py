"""The schema must take what `load` takes, and refuse the slips that an editor can see."""

import json
import re
import tomllib
from importlib import resources
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

import rapopt
from rapopt.io.schema import problem_schema

ROOT = Path(__file__).parents[2]
SHIPPED = json.loads((resources.files("rapopt") / "problem.schema.json").read_text("utf-8"))
VALIDATOR = Draft7Validator(SHIPPED)
FILES = sorted(
    file for folder in ("instances", "tests/released", "tests/api/systems") for file in (ROOT / folder).rglob("*.toml")
)


def faults(data):
    return [error.message for error in VALIDATOR.iter_errors(data)]


def problem(component=(), subsystem=(), **top):
    part = {"name": "P", "mtbf": 1000, "uses": {"cost": 1}, **dict(component)}
    pump = {"name": "pump", "max_units": 2, "components": [part], **dict(subsystem)}
    return {"mission_time": 100, "subsystems": [pump], **top}


def test_the_shipped_schema_is_current():
    Draft7Validator.check_schema(SHIPPED)
    assert problem_schema() == SHIPPED, "run: python -m rapopt.io.schema > rapopt/problem.schema.json"


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_problem_files_are_valid(file):
    assert faults(tomllib.loads(file.read_text("utf-8"))) == []


def test_what_rapopt_writes_and_the_manual_shows_is_valid(cli):
    assert cli("init example.toml").status == 0
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    shown = re.findall(r"<!-- file: \S+ -->\n```toml\n(.*?)```", pages, re.DOTALL)
    assert len(shown) > 5
    for text in [*shown, Path("example.toml").read_text("utf-8")]:
        assert faults(tomllib.loads(text)) == []
    for written in (rapopt.generate(8, nested=True), rapopt.load(ROOT / "tests/released/release-0.2/station.toml")):
        assert faults(written.to_dict()) == faults(written.model_dump(mode="json")) == []


@pytest.mark.parametrize(
    "data",
    [
        problem(mission_time="1.5 years", limits={"cost": "$50,000"}),
        problem({"name": 7, "mtbf": None, "failure_rate": {"min": "10 FIT", "max": 1e-3}}),
        problem(subsystem={"strategy": "cold", "switch": {"reliability": "99%"}}),
        problem(**{"$schema": "problem.schema.json"}),
        problem({"mttr": "8 h"}, {"crew": {"max": 1, "reserve_percent": 5, "hourly_cost": "$2"}}, limits={"cost": 9}),
        problem(subsystem={"test_interval": "1y"}, measure="availability"),
        {"subsystems": [{"name": "a"}], "defaults": {"max_units": 1, "components": [{"name": "A", "reliability": 1}]}},
    ],
)
def test_both_take(data):
    assert rapopt.load(data).subsystems
    assert faults(data) == []


@pytest.mark.parametrize(
    "data",
    [
        {},
        {"subsystems": []},
        {"subsystems": [{"name": "pump"}]},
        {"subsystems": [{"components": [{"name": "P", "reliability": 0.9}]}]},
        problem(format=2),
        problem(limit={"cost": 1}),
        problem(limits={"cost": -1}),
        problem(limits={"cost": "plenty"}),
        problem(measure="uptime"),
        problem(rows="parts"),
        problem(defaults={"max_unit": 2}),
        problem(structure={"edges": [["source", "pump", "sink"]]}),
        problem(blocks=[{"name": "train", "members": []}]),
        problem(blocks=[{"name": "train", "members": ["pump"], "copies": {"required": 2}}]),
        problem(subsystem={"required": 0}),
        problem(subsystem={"max_units": 2.5}),
        problem(subsystem={"max_units": 10**7}),
        problem(subsystem={"max_units": "2 units"}),
        problem(subsystem={"strategy": ["active", ["cold"]]}),
        problem(subsystem={"mixing": "yes"}),
        problem(subsystem={"common_cause": 1.5}),
        problem({"mtbf": 0}),
        problem({"mtbf": "1000"}),
        problem({"mtbf": None}),
        problem({"reliability": 0.9}),
        problem({"mtfb": 1000}),
        problem({"mtbf": None, "life": {"law": "normal", "scale": 1}}),
        problem({"mtbf": None, "failure_rate": {"min": 0}}),
    ],
)
def test_both_refuse(data):
    with pytest.raises(rapopt.InputError):
        rapopt.load(data)
    assert faults(data)
