"""A user's formulas and functions: what they are told, what is refused, and how a file or a worker comes by them."""

import json
import math
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import rapopt

PLUGIN = """
import math
import rapopt

def crowded(units, time, care):
    return (1 - math.exp(-units[0].failure_rate * time)) ** len(units) + 0.01 * len(units) / care + 0.002 * care

mine = rapopt.Strategy("crowded", crowded, {"care": [1, 3, 9]})
"""


def one(strategy, part=None, **keys):
    component = {"name": "A", "uses": {"cost": 1}, **(part or {"mtbf": 5000})}
    subsystem = {"name": "s", "strategy": strategy, "max_units": 6, "components": [component], **keys}
    return {"mission_time": 1000, "limits": {"cost": 6}, "subsystems": [subsystem]}


def test_a_function_is_given_its_units_after_their_activities():
    seen = []
    upgrade = {"name": "coat", "reduction": 0.75}
    parts = [
        {"name": "A", "mtbf": 100},
        {"name": "B", "life": {"law": "weibull", "scale": 10, "shape": 2}},
        {"name": "C", "reliability": 0.0625},
    ]
    own = rapopt.Strategy("own", lambda units, time: seen.append((units, time)) or 0.5)
    problem = one(own, components=parts, mixing="all", activities=[upgrade]) | {"limits": {}}
    rapopt.evaluate(problem, [{"subsystem": "s", "units": {"A": 2, "B": 1, "C": 1}, "activities": ["coat"]}])
    (first, second, third, fourth), time = seen[0]
    assert (first, first.mtbf, first.failure_rate, third.life.scale, fourth.reliability, time) == (
        second,
        400,
        0.0025,
        40,
        0.5,
        1000,
    )


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (
            lambda units, time: 1 / (len(units) - 3) ** 2 / 9,
            r"for 3 x A: its function raised ZeroDivisionError.*test_own.py, line",
        ),
        (lambda units, time: len(units) / 4, "for 5 x A: its function gave 1.25, not a chance"),
        (lambda units, time: math.nan, "gave nan"),
        (lambda units, time: "0.1", "gave '0.1'"),
        ("n / 4", "for 5 x A: the formula gives 1.25"),
        ("log(q)", "the formula gives -1.7"),
    ],
)
def test_a_bad_value_is_refused_with_the_option_that_gave_it(function, words):
    with pytest.raises(rapopt.InputError, match=f"subsystem 's', strategy 'own', .*{words}"):
        rapopt.solve(one(rapopt.Strategy("own", function)))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: one(rapopt.Strategy("own", "q^m")), "unknown name 'm'"),
        (lambda: one(rapopt.Strategy("own", "q"), max_units=None), "needs max_units"),
        (lambda: one(rapopt.Strategy("cold", "q")), "name of a built-in"),
        (lambda: one([rapopt.Strategy("a", "q"), rapopt.Strategy("a", "q^n")]), "duplicate strategy name 'a'"),
        (lambda: one(rapopt.Strategy("own", lambda units: 0)), r"can't be called with \(units, time\)"),
        (lambda: one(rapopt.Strategy("own", "q", {"k": 3})), "choices.k: should be a list"),
        (lambda: one(rapopt.Strategy("own", lambda units, time: 0), common_cause=0.1), "can't go with common_cause"),
        (lambda: one({"name": "own", "unreliability": "__import__('os').getpid()"}), "is not allowed"),
        (lambda: one("this:s"), "unknown strategy 'this:s'.*--plugin"),
        (lambda: one("mixd"), "did you mean 'mixed'"),
    ],
)
def test_a_faulty_strategy_is_refused_when_it_is_read(make, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.load(make())
    assert "this" not in sys.modules


def test_repair_is_left_to_a_function_and_a_formula_has_no_first_failure():
    spec = {"name": "s", "max_units": 2, "components": [{"name": "A", "mtbf": 3000, "mttr": 10}]}

    def solved(unreliability):
        own = spec | {"strategy": rapopt.Strategy("own", unreliability)}
        return rapopt.solve({"measure": "reliability", "mission_time": 1000, "subsystems": [own]})

    with pytest.raises(rapopt.InputError, match="says nothing of a first failure"):
        solved("q^n")
    assert "to give the chance of a failure in the mission" in " ".join(solved(lambda units, time: 0.1).notes)
    assert "returns None in subsystem 's'" in solved(lambda units, time: None).message


def test_a_formula_takes_common_causes_and_proof_tests():
    problem = one({"name": "tmr", "unreliability": "3 * q^2 - 2 * q^3"}, common_cause=0.1, test_interval=700)
    found = rapopt.evaluate(problem | {"measure": "availability"}, {"s": 3})

    def down(hour):
        q = 1 - math.exp(-0.9 * hour / 5000)
        return 1 - math.exp(-0.1 * hour / 5000) * (1 - 3 * q**2 + 2 * q**3)

    assert found.unreliability == pytest.approx(integrate.quad(down, 0, 700)[0] / 700, rel=1e-10)


@pytest.mark.parametrize(
    "formula", ["q^n + 0.02 * n * r^8", "min(1, abs(q - 0.2) / n + (0.05 if q < 0.25 else 0.1) * n * q)"]
)
def test_a_formula_is_proved_over_a_range_in_which_a_better_unit_may_hurt(formula):
    part = {"reliability": {"min": 0.5, "max": 0.99}, "total": {"cost": "n / (1.3 - reliability)"}, "uses": {}}
    found = rapopt.solve(one({"name": "own", "unreliability": formula}, part))
    grid = [(n, r) for n in range(1, 7) for r in np.linspace(0.5, 0.99, 2451).tolist() if n / (1.3 - r) <= 6]
    code = compile(formula.replace("^", "**"), "formula", "eval")
    best = min(eval(code, {"n": n, "r": r, "q": 1 - r}) for n, r in grid)
    assert found.status == "optimal"
    assert found.unreliability_bound <= best
    assert found.unreliability == pytest.approx(best, rel=2e-3)


def test_a_function_over_a_range_is_never_called_optimal():
    own = rapopt.Strategy("own", lambda units, time: 0.1 + abs(units[0].reliability - 0.7))
    problem = one(own, {"reliability": {"min": 0.5, "max": 0.99}})
    found = rapopt.solve(problem)
    assert (found.status, found.unreliability_bound, found.method) == ("feasible", 0, "local")
    with pytest.raises(rapopt.TooLargeError, match="nothing bounds the strategy 'own'"):
        rapopt.solve(problem, "exact")


def test_a_plugin_serves_a_file_workers_and_sweeps_and_its_store_opens_without_it(cli):
    Path("plugin.py").write_text(PLUGIN)
    Path("problem.json").write_text(json.dumps(one("crowded")))
    assert "--plugin" in cli("solve problem.json").err
    best = cli("solve problem.json --plugin plugin.py --json -o design.csv -o report.html").json
    assert (best["design"][0]["units"], best["design"][0]["choices"]) == ({"A": 4}, {"care": 3})
    assert cli("evaluate problem.json design.csv --plugin plugin.py --json").json["design"] == best["design"]
    swept = cli("sweep problem.json --plugin plugin.py --vary mission_time=10,1000 --json").json
    assert swept[1]["unreliability"] == best["unreliability"] > swept[0]["unreliability"]
    bench = "bench problem.json --plugin plugin.py --methods ga --runs 2 --evaluations 200 --store runs.db"
    assert cli(f"{bench} --jobs 2").status == 0
    Path("plugin.py").write_text(PLUGIN.replace("0.002", "0.02"))
    assert cli(bench).status == 0
    Path("plugin.py").unlink()
    runs = rapopt.Campaign.load("runs.db").runs
    assert (len(runs), runs.problem_hash.nunique(), runs.hit.all()) == (4, 2, True)


def test_an_installed_entry_point_supplies_a_strategy(tmp_path, monkeypatch):
    (tmp_path / "crowding.py").write_text(PLUGIN)
    (info := tmp_path / "crowding-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: crowding\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[rapopt.strategies]\ncrowded = crowding:mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert rapopt.solve(one("crowded")).design[0].choices == {"care": 3}


@pytest.mark.parametrize(("text", "words"), [("1 / 0", "ZeroDivisionError.*line 1"), ("x = 1", "has no strategy")])
def test_a_faulty_plugin_is_named(cli, text, words):
    Path("plugin.py").write_text(text)
    ran = cli("solve fyffe --plugin plugin.py")
    assert ran.status == 2
    assert re.search(f"plugin.py: {words}", " ".join(ran.err.split()))
