"""Files that releases have written. They are never edited, and must keep opening."""

import json
import shutil
from pathlib import Path

import pytest
from surface import surface

import rapopt

FIRST = Path(__file__).parent / "released" / "format-1"


def test_format_1(tmp_path):
    problem = rapopt.load(FIRST / "problem.toml")
    for name in ("result.json", "result.csv"):
        assert rapopt.evaluate(problem, FIRST / name).reliability == pytest.approx(0.9993506559, abs=1e-9)
    assert rapopt.front(problem, "cost").compare(FIRST / "front.json")["optimal_share"] == 1
    runs = rapopt.Campaign.load(shutil.copy(FIRST / "store.db", tmp_path)).runs
    assert (runs.method.tolist(), runs.hit.tolist()) == (["local", "local"], [True, True])


def missing(then, now, path=""):
    """What was there then, and is gone or changed now. Arguments may be added after the old ones, with defaults."""
    if isinstance(then, list):
        return [path] * (now[: len(then)] != then)
    if not isinstance(then, dict):
        return [path] * (now != then)
    gone = [f"{path}/{key}" for key in then.keys() - now.keys()]
    gone += [f"{path}/{key}" for key in now.keys() - then.keys() if now[key] == "required"]
    return gone + [item for key in then.keys() & now.keys() for item in missing(then[key], now[key], f"{path}/{key}")]


def test_released_names_arguments_flags_and_json_keys_are_all_still_there():
    now = surface()
    for file in FIRST.parent.glob("*/surface.json"):
        assert missing(json.loads(file.read_text()), now) == [], file.parent.name
