"""The least total cost against brute force, by every route."""

import math
import os
import random

import numpy as np
import oracle
import pyomo.environ as pyo
import pytest
import samples
from nests import Truth, random_nest

import rapopt

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


def check(problem, costs, failures, seed, *methods):
    """`costs` and `failures` are of every design within the limits."""
    rng = random.Random(seed)
    goal = {"failure_cost": rng.choice([0, 3, 30, 1e3, 1e7])}
    if len(costs) and seed % 3 == 0 and (failure := float(rng.choice(failures))) < 0.9:
        goal["target"] = 1 - 1.001 * failure - 1e-15
    totals = (costs + goal["failure_cost"] * failures)[failures <= 1 - goal.get("target", 0) + 1e-16]
    for method in methods:
        result = rapopt.solve(problem, method, **goal)
        assert result.status == ("optimal" if len(totals) else "infeasible"), method
        if len(totals):
            assert result.total_cost == pytest.approx(result.uses["cost"] + goal["failure_cost"] * result.unreliability)
            assert result.bound * (1 - 1e-9) <= totals.min() <= result.total_cost * (1 + 1e-9) + 1e-7, method
            assert result.total_cost <= totals.min() * (1 + 1.001e-6) + 1e-7, method
    if len(totals):
        assert max(rapopt.bound(problem, **goal).bounds.values()) <= totals.min() * (1 + 1e-9) + 1e-7
        guess = rapopt.solve(problem, ("ga", "local")[seed % 2], params={"evaluations": (300, 3)[seed % 2]}, **goal)
        assert (
            not guess.design or guess.bound <= totals.min() * (1 + 1e-9) + 1e-7 <= guess.total_cost * (1 + 2e-9) + 2e-7
        )


@seeds(16)
def test_in_series(seed):
    problem = samples.any_features(seed + 9000, most_designs=400)
    figures = np.array([(float(uses["cost"]), float(1 - r)) for r, uses, _ in oracle.designs(problem)]).reshape(-1, 2)
    check(problem, *figures.T, seed, "exact", "enumerate", *["milp"] * (seed % 8 == 1))


@pytest.mark.parametrize("listed", [True, False], ids=["modules", "budgets"])
@seeds(10)
def test_in_nests(seed, listed, monkeypatch):
    if not listed:
        monkeypatch.setattr("rapopt.exact.discrete.LISTED_PRODUCTS", 0)
    problem = random_nest(seed + 9500, most_designs=2000)
    truth = Truth(problem)
    fits = truth.fitting(problem["limits"])
    check(problem, truth.uses["cost"][fits].astype(float), truth.down[fits].astype(float), seed, "exact")


def test_with_a_continuous_reliability():
    part = {
        "reliability": {"min": 0.5, "max": 0.999},
        "uses": {},
        "total": {"cost": "n * (1 + 0.2 / (1 - reliability))"},
    }
    problem = samples.one(part, max_units=4)
    problem["subsystems"].append(problem["subsystems"][0] | {"name": "t", "max_units": 1})
    failure = np.linspace(0.001, 0.5, 1500)
    each = 1 + 0.2 / failure
    best = min(
        ((n * each)[:, None] + each + 500 * (1 - np.outer(1 - failure**n, 1 - failure))).min() for n in range(1, 5)
    )
    result = rapopt.solve(problem, failure_cost=500)
    assert result.status == "optimal"
    assert result.bound <= result.total_cost <= best * (1 + 1e-6)
    assert result.total_cost == pytest.approx(best, rel=1e-4)


def test_a_users_rule_and_the_stated_objective():
    problem = samples.one({"reliability": 0.8}, max_units=6)
    model = rapopt.formulate(problem, failure_cost=1000)
    assert rapopt.solve(problem, model=model, failure_cost=1000).total_cost == pytest.approx(5 + 1000 * 0.2**5)
    model.few = pyo.Constraint(expr=model.units["s", "c"] <= 3)
    result = rapopt.solve(problem, model=model, failure_cost=1000)
    assert (result.status, result.total_cost, pyo.value(model.total_cost)) == ("optimal", *[pytest.approx(11)] * 2)
    with pytest.raises(rapopt.InputError, match="same cost of failure"):
        rapopt.solve(problem, model=model, failure_cost=5)


def test_downtime_is_a_failure_cost_for_each_hour():
    problem = samples.one({"failure_rate": 0.01, "mttr": 10}, max_units=6) | {"measure": "availability"}
    result, down = rapopt.solve(problem, downtime_cost=7), 0.1 / 1.1
    assert result.total_cost == pytest.approx(min(n + 7 * 100 * down**n for n in range(1, 7)))
    assert result.downtime_hours_per_year == pytest.approx(8760 * result.unreliability)
    assert (result.downtime_cost, result.failure_cost, result.measure) == (7, None, "availability")


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"downtime_cost": 1}, "needs the measure 'availability'"),
        ({"downtime_cost": 1, "failure_cost": 1}, "can't go together"),
        ({"failure_cost": -1}, "failure_cost should be a number"),
        ({"failure_cost": math.nan}, "failure_cost should be a number"),
        ({"failure_cost": 1, "minimize": "weight"}, "unknown resource 'weight'"),
    ],
)
def test_senseless_goals(goal, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.solve(samples.one({"reliability": 0.8}), **goal)


def test_sweeps_over_the_settings():
    problem = samples.one({"failure_rate": 0.002}, max_units=9)
    sweep = rapopt.sweep(problem, {"mission_time": [300, 50], "failure_cost": [10, 1e4]})
    totals = [min(n + x * (1 - math.exp(-0.002 * t)) ** n for n in range(1, 10)) for t in (300, 50) for x in (10, 1e4)]
    assert [result.total_cost for result in sweep] == pytest.approx(totals)
    assert sweep.varied == ["mission_time", "failure_cost"]
    assert sweep.to_frame().mission_time.tolist() == [300, 300, 50, 50]
    assert [r.uses["cost"] for r in rapopt.sweep(problem, {"target": [0.5, 0.99]}, minimize="cost")] == [1, 3]
    with pytest.warns(rapopt.InputWarning, match="gives a reliability"):
        rapopt.sweep(samples.one({"reliability": 0.9}), {"mission_time": [1, 2]})
    with pytest.raises(rapopt.InputError, match="both given and varied"):
        rapopt.sweep(problem, {"target": [0.5]}, minimize="cost", target=0.9)
