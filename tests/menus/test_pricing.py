"""Priced mixes against brute force and against whole lists, on menus that are small enough for both."""

import itertools
import math
import os
import random

import numpy as np
import pytest

import rapopt
from rapopt.clock import Clock
from rapopt.evaluator.system import System
from rapopt.exact import engine
from rapopt.exact.pricing.mixes import Mixes
from rapopt.menus.listing import list_options

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
LIVES = (
    lambda rng: rng.uniform(0.6, 0.99),
    lambda rng: 1 - 10 ** rng.uniform(-7, -1),
    lambda rng: rng.uniform(0.01, 0.5),
    lambda rng: rng.choice([0.0, 0.5, 0.9, 0.9, 1.0]),
)


def subsystem(rng, name, kinds, most, extras):
    life, related = rng.choice(LIVES[:1] * 2 + LIVES), rng.random() < 0.5
    parts = [{"name": f"c{kind}", "reliability": life(rng)} for kind in range(kinds)]
    for part in parts:
        cost = round(1 - math.log(1.0000001 - part["reliability"]), 1) if related else rng.randint(0, 9)
        part["uses"] = {"cost": cost, "weight": rng.randint(1, 9)}
    required = rng.randint(1, 3)
    made = {"name": name, "components": parts, "mixing": True, "required": required, "max_units": most}
    made["min_units"] = required + (rng.random() < 0.2)
    extra = rng.choice(extras)
    for part in parts[1:] if extra in ("stock", "common_cause") else ():
        part[extra] = rng.choice([0, 1, 2] if extra == "stock" else [0, 0.02, 0.3])
    for part in parts if extra in ("cold", "per_repair") else ():
        part["failure_rate"] = -math.log(max(part.pop("reliability"), 0.01)) / 100 + 1e-9
        part |= {"mttr": rng.randint(20, 200), "per_repair": {"cost": 2}} if extra == "per_repair" else {}
    made |= {
        "cold": {"strategy": ["active", "cold"], "switch": {"reliability": 0.9}},
        "unmixed": {"mixing": False},
        "activity": {"activities": [{"name": "coat", "reduction": 0.5, "fixed": {"cost": 3}}]},
    }.get(extra, {})
    return made


def sample(seed, count, kinds, most, extras=(None,)):
    rng = random.Random(seed)
    subsystems = [subsystem(rng, f"s{place}", kinds, most, extras) for place in range(count)]
    units = sum(own["min_units"] for own in subsystems)
    limits = {name: round(units * rng.uniform(2.5, 9)) for name in ("cost", "weight")[: rng.choice([1, 2, 2])]}
    return {"mission_time": 100, "limits": limits, "subsystems": subsystems}


EVERYTHING = (None, None, "stock", "common_cause", "cold", "per_repair", "unmixed", "activity")


@pytest.fixture
def price_all(tune):
    return lambda **more: tune("pricing", priced_from=0, loosely_priced_from=0, **more)


def by_hand(spec):
    """Each mix's reliability, cost and weight, from every pattern of working units."""
    for units in range(spec["min_units"], spec["max_units"] + 1):
        for mix in itertools.combinations_with_replacement(spec["components"], units):
            up = sum(
                math.prod(p["reliability"] if on else 1 - p["reliability"] for p, on in zip(mix, state, strict=True))
                for state in itertools.product((0, 1), repeat=units)
                if sum(state) >= spec["required"]
            )
            yield up, *(sum(part["uses"][name] for part in mix) for name in ("cost", "weight"))


@pytest.mark.parametrize("seed", range(20 * SCALE))
def test_every_goal_against_brute_force(seed, price_all):
    price_all()
    problem = sample(seed, 2, 4, 5)
    first, second = (np.array(list(by_hand(spec))) for spec in problem["subsystems"])
    up, cost, weight = np.outer(first[:, 0], second[:, 0]), *(first[:, None, k] + second[:, k] for k in (1, 2))
    fits = (cost <= problem["limits"]["cost"] + 1e-9) & (weight <= problem["limits"].get("weight", math.inf))
    result = rapopt.solve(problem, gap=0)
    if not fits.any():
        assert result.status == "infeasible"
        return
    assert (result.status, result.reliability) == ("optimal", pytest.approx(up[fits].max(), abs=1e-12))
    if target := 0.987 * up[fits].max():
        leanest = rapopt.solve(problem, minimize="cost", target=target, gap=0)
        assert (leanest.status, leanest.uses["cost"]) == ("optimal", pytest.approx(cost[fits & (up >= target)].min()))
    cheapest = rapopt.solve(problem, failure_cost=200, gap=1e-9)
    assert (cheapest.status, cheapest.total_cost) == ("optimal", pytest.approx((cost + 200 * (1 - up))[fits].min()))


def value(result):
    if result.status == "infeasible":
        return math.inf
    return result.total_cost or (result.uses["cost"] if result.minimize else result.unreliability)


@pytest.mark.parametrize("seed", range(24 * SCALE))
def test_pricing_agrees_with_listing_whatever_the_subsystems_are(seed, price_all):
    problem = sample(seed, 1 + seed % 5, 5, 5, EVERYTHING)
    best = rapopt.solve(problem, gap=0).reliability or 0.5
    goals = [{}, {"failure_cost": 500}, {"minimize": "cost", "target": min(best * (0.99, 1.001)[seed % 4 == 0], 1)}]
    listed = [rapopt.solve(problem, gap=1e-9, **goal) for goal in goals]
    price_all(**({"pricing_width": 2, "listing_width": 5, "grid": 3} if seed % 3 == 0 else {}))
    for goal, right in zip(goals, listed, strict=True):
        result, found = rapopt.solve(problem, gap=1e-9, **goal), rapopt.bound(problem, **goal)
        assert value(result) == pytest.approx(value(right), rel=1e-8, abs=0)
        assert result.status in ("optimal", right.status)
        bound = found.bound if goal else found.unreliability_bound
        assert (math.inf if found.infeasible else bound) <= value(right) * (1 + 1e-12)


@pytest.mark.parametrize("seed", range(30 * SCALE))
def test_a_search_finds_every_mix_within_its_reach(seed, tune):
    tune("pricing", grid=(2, 5, 48)[seed % 3])
    rng, room = random.Random(seed), np.array([60.0, 45.0])
    model = System(rapopt.load(sample(seed, 1, 6, 7, (None, "stock", "common_cause")))).models[0]
    menu = list_options(model, room * 100)
    uses, loss = model.uses(menu), np.minimum(model.loss(menu), 1e4)
    worth = np.array([rng.random(), rng.choice([0, 0.2]), 10 ** rng.uniform(0, 9)])
    costs, mixes = np.column_stack([uses, loss]) @ worth, Mixes(model, room * 100)
    top = np.quantile(costs, 0.05) * (1 + 1e-6) + 1e-6
    cheapest = mixes.search(worth, top, 0.0, rng.choice(loss), Clock())
    assert min((cheapest.figures @ worth).min(initial=math.inf), cheapest.unseen) <= costs.min() * (1 + 1e-12)
    found = Mixes(model, room).search(worth, top, top - costs.min(), rng.choice(loss), Clock())
    wanted = menu.counts[(costs <= top) & (uses <= room).all(axis=1)]
    assert sorted(found.counts.tolist()) == sorted(wanted.tolist())


def crowded(count=6, kinds=20):
    """Dearer components are better, so none can be set aside, and each subsystem has 30 million mixes."""
    rng = random.Random(0)

    def part(kind):
        strength = rng.uniform(1.2, 4)
        uses = {"cost": round(strength**1.3 * rng.uniform(0.9, 1.1), 2), "weight": rng.randint(3, 6)}
        return {"name": f"c{kind}", "reliability": 1 - math.exp(-strength), "uses": uses}

    return {
        "limits": {"cost": 18 * count, "weight": 24 * count},
        "defaults": {"mixing": True, "required": 3, "max_units": 10},
        "subsystems": [{"name": f"s{i}", "components": [part(k) for k in range(kinds)]} for i in range(count)],
    }


def test_millions_of_mixes_are_proved_without_a_list(monkeypatch):
    monkeypatch.setattr(engine, "_among", None)
    problem, seen = crowded(), []
    result, found = rapopt.solve(problem, "exact", progress=seen.append), rapopt.bound(problem)
    assert result.status == "optimal"
    assert any(len(entry.units) > 1 for entry in result.design)
    assert 0.95 * result.unreliability < found.unreliability_bound <= result.unreliability
    assert len(seen) > 1
    leanest = rapopt.solve(problem, minimize="cost", target=result.reliability)
    assert (leanest.status, leanest.uses["cost"]) == ("optimal", result.uses["cost"])


def test_with_no_time_there_is_a_design_and_a_true_bound(tune):
    right = rapopt.solve(crowded())
    tune("pricing", pricing_seconds=0.0)
    hurried = rapopt.solve(crowded(), time_limit=0)
    assert (hurried.status, hurried.stopped) == ("feasible", "time limit")
    assert hurried.unreliability_bound <= right.unreliability <= hurried.unreliability


def test_a_search_that_is_too_narrow_says_so(tune, monkeypatch):
    right = rapopt.solve(crowded(2, 14))
    tune("pricing", listing_width=1)
    assert rapopt.solve(crowded(2, 14)).status == "optimal"  # a list takes over
    monkeypatch.setattr("rapopt.menus.counts.MAX_MENU", 100)
    result = rapopt.solve(crowded(2, 14))
    assert result.status == "feasible"
    assert "unfinished" in result.message
    assert result.unreliability_bound <= right.unreliability <= result.unreliability


def test_a_bound_prices_what_it_can_and_stands_in_for_the_rest():
    problem = crowded(3)
    right = rapopt.solve(problem)
    idle = [{"name": f"a{n}", "reduction": 0, "fixed": {"cost": 1}} for n in range(30)]
    part = {"name": "c", "reliability": 1, "uses": {"cost": 0}}
    problem["subsystems"].append({"name": "last", "components": [part], "activities": idle})
    assert 0.9 * right.unreliability < rapopt.bound(problem).unreliability_bound <= right.unreliability
