"""The ways of large networks, on grids small enough for brute force.

A bound is tested by itself: in a solve, a false one would hide behind the optimum that annealing has found.
"""

import itertools
import os
import random

import numpy as np
import pytest
from nests import Truth, random_nest

import rapopt
from rapopt.clock import Clock
from rapopt.evaluator.system import System
from rapopt.exact.designs import make_budget
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.labels import label_setting
from rapopt.exact.network import branching
from rapopt.exact.network.annealing import Annealing
from rapopt.exact.network.branching import BranchAndBound
from rapopt.exact.network.information import GridRelaxation, PricedRelaxation
from rapopt.exact.network.members import Members, with_modules_listed
from rapopt.exact.network.stages import DiagramStages
from rapopt.menus.table import MenuCache
from rapopt.structure.diagram import FAILED, WORKS

seeds = pytest.mark.parametrize("seed", range(8 * int(os.environ.get("RAPOPT_TEST_SCALE", "1"))))


def grid(rng, length, height, kinds=1, most=3):
    """Rows from source to sink, with most of the ties between them."""
    edges = [("source", y) for y in range(height)] + [((length - 1) * height + y, "sink") for y in range(height)]
    edges += [(node, node + height) for node in range((length - 1) * height)]
    ties = [(node, node + 1) for node in range(length * height) if (node + 1) % height and rng.random() < 0.9]
    scale = rng.choice([1, 1, 0.1, 1e-4])

    def part(name):
        uses = {"cost": round(rng.uniform(1, 9), 2), "weight": rng.randint(1, 9)}
        return {"name": f"c{name}", "reliability": 1 - scale * rng.uniform(0.02, 0.35), "uses": uses}

    subsystems = [
        {"name": str(node), "max_units": most, "components": list(map(part, range(kinds)))}
        for node in range(length * height)
    ]
    firsts = [subsystem["components"][0]["uses"] for subsystem in subsystems]
    limits = {name: round(rng.uniform(1.3, 2.2) * sum(uses[name] for uses in firsts), 2) for name in firsts[0]}
    arrows = [list(map(str, edge)) for edge in [*edges, *ties, *(tie[::-1] for tie in ties)]]
    return {"subsystems": subsystems, "limits": limits, "structure": {"edges": arrows}}


def is_cut(edges, down):
    reached, before = {"source"}, None
    while reached != before:
        before, reached = reached, reached | {b for a, b in edges if a in reached and b not in down}
    return "sink" not in reached


def budget_of(data):
    system = System(problem := rapopt.load(data))
    limits = np.array([problem.limits.get(name, np.inf) for name in system.resources], float)
    return make_budget(system.tree, MenuCache(system).table(limits).rows, limits)


class Case:
    """Every design's chance of failure, by contracting the table of states with each subsystem's options."""

    def __init__(self, seed):
        rng = random.Random(seed)
        self.data = data = grid(rng, *rng.choice([(4, 2), (3, 3), (5, 2), (2, 4)]))
        names, counts = [s["name"] for s in data["subsystems"]], np.arange(1, 4)
        states = itertools.product((False, True), repeat=len(names))
        table = np.array([is_cut(data["structure"]["edges"], set(itertools.compress(names, s))) for s in states]) * 1.0
        table, cost, weight = table.reshape([2] * len(names)), 0, 0
        for (part,) in (subsystem["components"] for subsystem in data["subsystems"]):
            down = (1 - part["reliability"]) ** counts
            table = np.tensordot(table, [1 - down, down], (0, 0))
            cost = np.add.outer(cost, counts * part["uses"]["cost"])
            weight = np.add.outer(weight, counts * part["uses"]["weight"])
        self.failures = table
        self.fits = (cost <= data["limits"]["cost"] + 1e-9) & (weight <= data["limits"]["weight"])
        self.best = table[self.fits].min()
        budget = budget_of(data)
        self.members = Members(budget, budget.tree, budget.leaves)
        self.stages = self.stages_for(FAILED)

    def stages_for(self, ending):
        leaves, diagram, _ = self.members.flat
        menus = [self.members.menus[leaf] for leaf in leaves]
        return DiagramStages(diagram, menus, self.members.budget.capacity, ending)


@seeds
@pytest.mark.parametrize("cells", [1, 50, 3000])
@pytest.mark.parametrize("ending", [FAILED, WORKS])
def test_the_grid_relaxation_bounds_at_any_fineness_and_leaves_the_optimum(seed, cells, ending):
    case = Case(seed)
    stages, best = case.stages_for(ending), case.best - (ending == WORKS)
    stages.completion_bounds = [grid := GridRelaxation(stages, cells, Clock())]
    assert grid.bound <= best + 1e-13 * abs(best)
    found = label_setting(stages, best + 1e-12 * abs(best), 1000, Clock(), exhaustive=True)
    assert found.value == pytest.approx(best, rel=1e-10, abs=0)


@seeds
@pytest.mark.parametrize("entries", [0, 2000, 1e6])
def test_the_priced_relaxation_bounds_at_any_prices_and_leaves_the_optimum(seed, entries):
    case = Case(seed)
    relaxation, rng = PricedRelaxation(stages := case.stages, Clock()), np.random.default_rng(seed)
    for size in (0.1, 1, 3, 10):
        prices = size * case.best * rng.uniform(0.3, 1, len(stages.capacity)) / stages.capacity[:, 0]
        relaxation.plan(prices, entries, Clock())
        assert -np.expm1(-relaxation.bound(prices, Clock())) <= case.best
        stages.completion_bounds = relaxation.completion_bounds(prices, Clock())
        found = label_setting(stages, case.best * (1 + 1e-9), 1000, Clock(), exhaustive=True)
        assert found.value == pytest.approx(case.best, rel=1e-10, abs=0)


@seeds
@pytest.mark.parametrize("memory", [0, 1e8])
def test_branch_and_bound_has_a_true_bound_at_every_pause_and_ends_at_the_optimum(seed, memory, monkeypatch):
    monkeypatch.setattr(branching, "OPEN_BYTES", memory)
    least = -np.log1p(-(case := Case(seed)).best)
    search, bounds = BranchAndBound(case.members, best := Incumbent(None, 1e3)), [0.0]
    while bounds[-1] < best.cutoff(0):
        bounds.append(search.run(3, 0, Clock()))
    assert len(bounds) > 2
    assert max(bounds) <= least * (1 + 1e-12)
    assert best.value == pytest.approx(least, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(60 * int(os.environ.get("RAPOPT_TEST_SCALE", "1"))))
@pytest.mark.parametrize("listed", [False, True])
def test_branch_and_bound_finds_the_optimum_of_a_nest_with_no_room_to_spare(seed, listed):
    """With votes, copies and common causes. Any bound that is too high cuts the optimum off."""
    truth = Truth(data := random_nest(seed))
    least = truth.loss[truth.fitting(data["limits"])].min(initial=np.inf)
    if not 1e-200 < least < 600:
        assert rapopt.solve(data).status == ("optimal" if truth.fitting(data["limits"]).any() else "infeasible")
        return
    budget, best = budget_of(data), Incumbent(None, least * (1 + 1e-9))
    members = with_modules_listed(budget, Clock()) if listed else Members(budget, budget.tree, budget.leaves)
    for own in members.with_fixed_copies():
        BranchAndBound(own, best).run(np.inf, 0, Clock())
    assert best.picks is not None
    assert best.value == pytest.approx(least, rel=1e-9, abs=0)


@seeds
def test_the_events_to_duplicate_in_a_fault_tree_are_the_best_of_all_choices(seed):
    """Here the submodular bound does the work."""
    rng, names = random.Random(seed), [f"e{place}" for place in range(12)]
    cuts = [[name, *rng.sample([other for other in names if other != name], rng.randint(1, 2))] for name in names]
    downs = np.array([rng.choice([0.01, 0.03, 0.2]) for _ in names])
    states = np.array(list(itertools.product((False, True), repeat=len(names))))
    states = states[np.any([states[:, list(map(names.index, cut))].all(axis=1) for cut in cuts], axis=0)]
    doubled = (downs ** (1 + np.isin(range(len(names)), three)) for three in itertools.combinations(range(12), 3))
    least = -np.log1p(-min(np.where(states, own, 1 - own).prod(axis=1).sum() for own in doubled))
    parts = [[{"name": "c", "unreliability": down, "uses": {"cost": 1}}] for down in downs.tolist()]
    budget = budget_of(
        {
            "subsystems": [{"name": n, "max_units": 2, "components": own} for n, own in zip(names, parts, strict=True)],
            "blocks": [{"name": f"g{place}", "members": cut, "required": 1} for place, cut in enumerate(cuts)],
            "limits": {"cost": len(names) + 3},
        }
    )
    best = Incumbent(None, least * (1 + 1e-9))
    BranchAndBound(Members(budget, budget.tree, budget.leaves), best).run(np.inf, 0, Clock())
    assert best.value == pytest.approx(least, rel=1e-11, abs=0)


def test_branch_and_bound_goes_the_same_way_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(branching, "SHARED_WORK", 0)
    budget, outcomes = budget_of(grid(random.Random(3), 5, 4, kinds=3, most=4)), set()
    for threads in (1, 2, 3):
        monkeypatch.setattr(branching, "_threads", lambda threads=threads: threads)
        search = BranchAndBound(Members(budget, budget.tree, budget.leaves), best := Incumbent(None, 10.0))
        outcomes.add((search.run(200, 0, Clock()), *best.picks))
    assert len(outcomes) == 1


def test_annealing_mostly_finds_the_optimum_of_a_small_grid():
    hits = 0
    for case in map(Case, range(8)):
        (annealing := Annealing(case.stages)).run(25, Clock())
        assert case.stages.fits(annealing.best)
        case.members.offer(annealing.best[np.argsort(case.members.flat.leaves)], best := Incumbent())
        hits += -np.expm1(-best.value) <= case.best * (1 + 1e-9)
    assert hits >= 7


def with_many_limits(rng, count):
    """A mesh of nine with pairs in series, so that it is a network of modules."""
    data = grid(rng, 3, 3, most=8)
    for name in "02468":
        data["subsystems"].append(data["subsystems"][int(name)] | {"name": f"{name}b"})
        edges = data["structure"]["edges"]
        data["structure"]["edges"] = [[name, f"{name}b"], *([f"{a}b" if a == name else a, b] for a, b in edges)]
    for subsystem in data["subsystems"]:
        uses = {f"r{place}": round(rng.uniform(1, 10), 3) for place in range(count)}
        subsystem["components"] = [{"name": "c", "reliability": rng.uniform(0.7, 0.95), "uses": uses}]
    return data | {"limits": {f"r{place}": 16 * len(data["subsystems"]) for place in range(count)}}


@pytest.mark.parametrize("gap", [0.01, 0.3])
def test_a_network_with_five_limits_is_proved_and_a_loose_gap_is_true(gap):
    data = with_many_limits(random.Random(4), 5)
    exact, loose = rapopt.solve(data), rapopt.solve(data, gap=gap)
    assert (exact.status, loose.status) == ("optimal", "optimal")
    assert loose.unreliability_bound <= exact.unreliability <= loose.unreliability <= exact.unreliability / (1 - gap)


@pytest.mark.parametrize("looks", [10, 100])
def test_a_wide_grid_stops_at_its_limit_with_a_true_bound(looks, ticking):
    exact, ticks = rapopt.solve(data := grid(random.Random(3), 5, 4, kinds=3, most=4)), ticking(1 / looks)
    result = rapopt.solve(data, time_limit=1)
    assert ticks.seconds < 1 + 60 / looks
    assert result.unreliability_bound <= exact.unreliability <= result.unreliability * (1 + 1e-6)


def test_a_long_ladder_is_proved_and_agrees_with_its_mirror_image():
    data = grid(random.Random(1), 14, 2, kinds=3, most=4)
    swap = {"source": "sink", "sink": "source"}
    mirror = data | {"structure": {"edges": [[swap.get(b, b), swap.get(a, a)] for a, b in data["structure"]["edges"]]}}
    result, mirrored = rapopt.solve(data), rapopt.solve(mirror)
    assert (result.status, mirrored.status) == ("optimal", "optimal")
    assert result.unreliability == pytest.approx(mirrored.unreliability, rel=2e-6, abs=0)


def test_a_wide_grid_has_a_design_and_a_true_gap_with_no_time_at_all():
    result = rapopt.solve(grid(random.Random(2), 5, 5, kinds=3, most=4), time_limit=0)
    assert (result.status, result.stopped) == ("feasible", "time limit")
    assert 0 < result.unreliability_bound < result.unreliability


@pytest.mark.parametrize("seed", range(4))
def test_perfect_parts_that_are_dear_do_not_upset_branch_and_bound(seed):
    """The descent takes many steps to leave a mixture with one, while the prices rise. Label setting is the check."""
    data = grid(rng := random.Random(seed), 4, 3)
    for subsystem in rng.sample(data["subsystems"], 6):
        subsystem["components"].append({"name": "perfect", "reliability": 1, "uses": {"cost": 30, "weight": 30}})
    data["limits"] = {
        name: 22 + sum(s["components"][0]["uses"][name] for s in data["subsystems"]) + 30 for name in data["limits"]
    }
    budget, best = budget_of(data), Incumbent(None, 10.0)
    BranchAndBound(Members(budget, budget.tree, budget.leaves), best).run(np.inf, 0, Clock())
    assert -np.expm1(-best.value) == pytest.approx(rapopt.solve(data, gap=0).unreliability, rel=1e-9, abs=0)
