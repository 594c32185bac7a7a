"""Optima that were computed independently of rapopt."""

import csv
from pathlib import Path

import pytest

import rapopt

ROWS = list(csv.DictReader((Path(__file__).parent.parent / "optima.csv").read_text().splitlines()))


def problem_of(row):
    return rapopt.load(row["instance"]).with_limits(cost=float(row["cost"]), weight=float(row["weight"]))


def named(row):
    return "-".join(list(row.values())[:3])


DISCRETE = [row for row in ROWS if row["instance"] != "zoulfaghari"]
# The solver is slow, and its model of an instance differs only in the limits: it gets each instance, and some limits.
BY_SOLVER = [
    row for place, row in enumerate(DISCRETE) if place % 6 == 0 or row["instance"] != DISCRETE[place - 1]["instance"]
]
CASES = [*((row, "exact") for row in DISCRETE), *((row, "milp") for row in BY_SOLVER)]


@pytest.mark.parametrize(("row", "method"), CASES, ids=[f"{named(row)}-{method}" for row, method in CASES])
def test_discrete_optimum(row, method):
    result = rapopt.solve(problem_of(row), method)
    assert result.status == "optimal"
    assert result.reliability == pytest.approx(float(row["optimum"]), abs=1e-9)
    assert result.bound >= result.reliability


@pytest.mark.parametrize("method", ["exact", "milp"])
def test_eleven_nines(method):
    data = rapopt.load("fyffe").to_dict()
    for subsystem in data["subsystems"]:
        subsystem["max_units"] = 12
    result = rapopt.solve(rapopt.load(data).with_limits(cost=500, weight=800), method)
    assert result.status == "optimal"
    assert result.unreliability == pytest.approx(3.3955e-11, rel=2e-5, abs=0)


def test_the_methods_agree_far_past_double_precision_of_reliability():
    problem = rapopt.generate(8, max_units=40, budget=110, seed=3)
    exact, milp = (rapopt.solve(problem, method) for method in ("exact", "milp"))
    assert (exact.status, milp.status) == ("optimal", "optimal")
    assert 0 < exact.unreliability < 1e-17
    assert milp.unreliability == pytest.approx(exact.unreliability, rel=1e-6, abs=0)


@pytest.mark.parametrize(("model", "optimum"), [("demand", 0.98741786), ("continuous", 0.99003460)])
def test_other_switch_models(model, optimum):
    data = rapopt.load("coit-choice").to_dict()
    for subsystem in data["subsystems"]:
        subsystem["switch"]["model"] = model
    assert rapopt.solve(data).reliability == pytest.approx(optimum, abs=1e-8)


@pytest.mark.parametrize("row", [row for row in ROWS if row["instance"] == "zoulfaghari"], ids=named)
def test_zoulfaghari(row):
    result = rapopt.solve(problem_of(row))
    assert result.status == "optimal"
    assert result.gap <= 1e-4
    # The listed value at cost 3000 is 2e-8 short of a design that test_continuous checks by hand.
    assert -1e-8 < result.reliability - float(row["optimum"]) < (3e-8 if row["cost"] == "3000" else 1e-8)
    assert all(result.uses[name] <= limit for name, limit in result.limits.items())
