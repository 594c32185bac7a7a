"""Scenarios, demand curves, uncertain rates and lifetimes, in random combinations, against `scenario_oracle`."""

import math
import random

import numpy as np
import pytest
from scenario_oracle import Oracle, random_problem, reported

import rapopt
from rapopt.exact.scenarios import search, series

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def assert_is_best(result, data, goal):
    oracle = Oracle(data)
    if (best := oracle.best(goal)) is None:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal"
    assert reported(result) == pytest.approx(best, rel=2e-5)
    assert oracle.value(oracle.design_of(result), goal) == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("seed", [*range(4), *range(5, 41)])
def test_the_optimum(seed):
    data, goal = random_problem(seed)
    assert_is_best(rapopt.solve(data, **goal), data, goal)


@pytest.mark.parametrize("seed", [1, 7, 11, 14, 16, 22, 23, 28])
def test_a_structure_too_large_to_list_is_decomposed(seed, monkeypatch):
    whole = search._by_modules
    monkeypatch.setattr(search, "FEW_DESIGNS", 8)
    monkeypatch.setattr(
        search, "_by_modules", lambda own, table, *more: len(table.owners) < 9 and whole(own, table, *more)
    )
    data, goal = random_problem(seed)
    assert_is_best(rapopt.solve(data, **goal), data, goal)


@pytest.mark.parametrize(
    ("seed", "method"), [(9, "minlp"), (13, "minlp"), (16, "minlp"), (27, "minlp"), (12, "enumerate")]
)
def test_other_methods_agree(seed, method):
    data, goal = random_problem(seed)
    assert_is_best(rapopt.solve(data, method, **goal), data, goal)


@pytest.mark.parametrize(("seed", "method"), [(9, "local"), (15, "ga"), (16, "sa"), (27, "ipso"), (30, "ga")])
def test_a_heuristic_is_scored_and_bounded_truly(seed, method):
    data, goal = random_problem(seed)
    result = rapopt.solve(data, method, **goal, params={} if method == "local" else {"evaluations": 500})
    oracle = Oracle(data)
    assert oracle.value(oracle.design_of(result), goal) == pytest.approx(reported(result), rel=2e-5)
    for bounded in (result, rapopt.bound(data, **goal)):
        least, best = -bounded.bound if goal or result.mttf else bounded.unreliability_bound, oracle.best(goal)
        assert least <= best + 2e-5 * abs(best)


@pytest.mark.parametrize("seed", [13, 14, 16, 27, 30])
def test_the_front(seed, tmp_path):
    data, goal = random_problem(seed)
    oracle, steps = Oracle(data), {}
    scored = ((round(oracle.use(own, "cost"), 9), oracle.value(own, goal)) for own in oracle.designs())
    for cost, failure in sorted(pair for pair in scored if pair[1] is not None):
        if failure + 1e-6 * abs(failure) < min(steps.values(), default=2):
            steps[cost] = failure
    front = rapopt.front(data, over=["cost"], **goal)
    assert front.complete
    assert {round(cost, 9): first for first, cost in front.objectives.tolist()} == pytest.approx(steps, rel=2e-5)
    if (objective := data["objective"]) != "reliability":
        assert front.cheapest_for(front.points[-1][objective]) == front.best_within() == front.points[-1]
        rapopt.save(front, tmp_path / "front.html")
        assert "(hours)" in (tmp_path / "front.html").read_text("utf-8")


@pytest.mark.parametrize("seed", [2, 3, 8, 22, 25, 36])
def test_the_simulation_draws_the_scenario_the_rates_and_the_demand(seed):
    data, goal = random_problem(seed)
    scored = rapopt.evaluate(data, rapopt.solve(data, **goal), simulate=20_000)
    assert abs(scored.simulation["reliability"] - scored.reliability) < 4 * scored.simulation["standard_error"]


@pytest.mark.parametrize(("risk", "split"), [("expected", False), ("expected", True), ("worst", True)])
def test_a_series_of_middle_size(risk, split, monkeypatch):
    """1.7 million designs, under factors wide enough to need the linear programmes and the splitting of ranges."""
    if split:
        for name, value in {"CHEAP_BEAM": 0, "BEAM_CELLS": 0, "FEWEST_LABELS": 1, "WORTH_SPLITTING": 0.05}.items():
            monkeypatch.setattr(series, name, value)
    rng = random.Random(risk)
    parts = [[(rng.uniform(0.6, 0.97), rng.randint(10, 60)) for _ in "AB"] for _ in range(8)]
    factors = np.array([[rng.lognormvariate(0, 1) for _ in parts] for _ in range(5)])
    chances, costs = np.ones((1, 5)), np.zeros(1)
    for kinds, own in zip(parts, factors.T, strict=True):
        options = np.array([[1 - (1 - r**own) ** n for n in (1, 2, 3)] for r, _ in kinds]).reshape(6, 5)
        costs = np.add.outer(costs, [n * cost for _, cost in kinds for n in (1, 2, 3)]).ravel()
        chances, costs = (chances[:, None] * options).reshape(-1, 5)[costs <= 480], costs[costs <= 480]
    components = [
        [{"name": f"c{j}", "reliability": r, "uses": {"cost": c}} for j, (r, c) in enumerate(k)] for k in parts
    ]
    data = {
        "limits": {"cost": 480},
        "risk": risk,
        "subsystems": [{"name": f"s{i}", "max_units": 3, "components": own} for i, own in enumerate(components)],
        "scenarios": [
            {"name": f"k{k}", "rate_factor": {f"s{i}": x for i, x in enumerate(row)}}
            for k, row in enumerate(factors.tolist())
        ],
    }
    best = (chances.min(axis=1) if risk == "worst" else chances.mean(axis=1)).max()
    result, loose = rapopt.solve(data), rapopt.solve(data, gap=0.05)
    assert result.status == "optimal" and math.isclose(result.reliability, best, rel_tol=1e-6)
    assert loose.reliability <= best * (1 + 1e-12) <= loose.bound * (1 + 1e-9)
