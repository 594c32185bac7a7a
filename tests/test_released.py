"""Files that releases have written. They are never edited, and must keep opening."""

import json
import shutil
from pathlib import Path

import pyomo.environ as pyo
import pytest
from surface import surface

import rapopt

FIRST = Path(__file__).parent / "released" / "format-1"
SECOND = FIRST.with_name("release-0.2")
THIRD = FIRST.with_name("release-0.3")


def test_format_1(tmp_path):
    problem = rapopt.load(FIRST / "problem.toml")
    for name in ("result.json", "result.csv"):
        assert rapopt.evaluate(problem, FIRST / name).reliability == pytest.approx(0.9993506559, abs=1e-9)
    assert rapopt.front(problem, "cost").compare(FIRST / "front.json")["optimal_share"] == 1
    runs = rapopt.Campaign.load(shutil.copy(FIRST / "store.db", tmp_path)).runs
    assert (runs.method.tolist(), runs.hit.tolist()) == (["local", "local"], [True, True])


def saved(name):
    return json.loads((SECOND / name).read_text("utf-8"))


def assert_same_figures(found, then):
    assert found.unreliability == pytest.approx(then["unreliability"], rel=1e-9)
    assert found.uses == pytest.approx(then["uses"])
    assert [block.copies for block in found.blocks] == [block["copies"] for block in then["blocks"]]


@pytest.mark.parametrize("name", ["station", "trip", "bill", "tree"])
def test_problems_and_results_of_0_2(name):
    problem, then = rapopt.load(SECOND / f"{name}.toml", strict=True), saved(f"{name}.result.json")
    now = rapopt.solve(problem, downtime_cost=then["downtime_cost"])
    assert_same_figures(now, then)
    assert (now.status, now.measure, now.sil) == ("optimal", then["measure"], then["sil"])
    for file in SECOND.glob(f"{name}.result.*"):
        assert_same_figures(rapopt.evaluate(problem, file), then)


@pytest.mark.parametrize("name", ["station", "trip"])
def test_sweeps_of_0_2(name):
    for then in saved(f"{name}.sweep.json"):
        problem = rapopt.load(SECOND / f"{name}.toml", mission_time=then["mission_time"])
        assert_same_figures(rapopt.evaluate(problem, then), then)


@pytest.mark.parametrize("goal", [{"minimize": "cost", "target": 0.9}, {"failure_cost": 1000}])
def test_a_program_of_0_2_adds_a_constraint_under_a_goal(goal):
    model = rapopt.formulate("fyffe", **goal)
    model.spares = pyo.Constraint(expr=model.units["1", "A"] >= 3)
    result = rapopt.solve("fyffe", model=model, **goal)
    assert (result.status, result.design[0].units) == ("optimal", {"A": 3})


def test_front_and_store_of_0_2(tmp_path):
    front = rapopt.front(SECOND / "station.toml", "cost")
    for name in ("station.front.json", "station.front.csv"):
        scores = front.compare(SECOND / name)
        assert (scores["points"], scores["optimal_share"]) == (4, 1)
    for then in saved("station.front.json")["points"]:
        assert_same_figures(rapopt.evaluate(front.problem, then), then)
    runs = rapopt.Campaign.load(shutil.copy(SECOND / "store.db", tmp_path)).runs
    assert sorted(zip(runs.method, runs.hit, strict=True)) == [("ga", False)] * 2 + [("local", True)] * 2


@pytest.mark.parametrize("name", ["line", "seasons", "feed", "lasting", "trip", "tree"])
def test_problems_and_results_of_0_3(name):
    problem = rapopt.load(THIRD / f"{name}.toml", strict=True)
    then = json.loads((THIRD / f"{name}.result.json").read_text("utf-8"))
    now = rapopt.solve(problem, alternatives=len(then["alternatives"]))
    assert_same_figures(now, then)
    assert (now.status, now.sil, now.life) == ("optimal", then["sil"], pytest.approx(then["life"]))
    for key in ("alternatives", "scenarios", "levels"):
        for entry, old in zip(getattr(now, key), then[key], strict=True):
            assert entry.unreliability == pytest.approx(old["unreliability"], rel=1e-9)
    for file in THIRD.glob(f"{name}.result.*"):
        assert_same_figures(rapopt.evaluate(problem, file), then)


def test_store_of_0_3(tmp_path):
    summary = rapopt.Campaign.load(shutil.copy(THIRD / "store.db", tmp_path)).summary()
    assert summary[["problem", "measure", "hit_rate"]].values.tolist() == [["feed", "cost", 1.0]]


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
