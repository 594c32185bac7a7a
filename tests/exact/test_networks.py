"""The ways of large networks, on grids small enough for brute force.

A bound is tested by itself: in a solve, a false one would hide behind the optimum that annealing has found.
"""

import itertools
import os
import random

import numpy as np
import pytest

import rapopt
from rapopt.clock import Clock
from rapopt.evaluator.system import System
from rapopt.exact.designs import make_budget
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.network.annealing import Annealing
from rapopt.exact.network.cut_sum import CutSum
from rapopt.exact.network.foresight import Foresight
from rapopt.exact.network.planes import Planes
from rapopt.exact.network.rounds import walk_of
from rapopt.exact.stages import search
from rapopt.menus.table import MenuCache
from rapopt.structure.diagram import FAILED
from rapopt.structure.flatten import flattened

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
        system, limits = System(rapopt.load(data)), np.array(list(data["limits"].values()))
        self.budget = make_budget(system.tree, MenuCache(system).table(limits).rows, limits)
        self.order, self.walk = flattened(system.tree)[0], walk_of(self.budget, FAILED)


@seeds
@pytest.mark.parametrize("entries", [0, 2000, 1e6])
def test_little_foresight_bounds_at_any_prices_and_guides_the_walk_to_the_optimum(seed, entries):
    case = Case(seed)
    foresight, rng = Foresight(case.walk, Clock()), np.random.default_rng(seed)
    for size in (0.1, 1, 3, 10):
        prices = size * case.best * rng.uniform(0.3, 1, len(case.budget.capacity)) / case.walk.capacity[:, 0]
        foresight.plan(prices, entries)
        assert -np.expm1(-foresight.bound(prices, Clock())) <= case.best
        case.walk.priced = foresight.outlooks(prices, Clock())
        case.walk.tabulate(1, Clock())
        found = search(case.walk, case.best * (1 + 1e-9), 1000, Clock(), exhaustive=True)
        assert found.value == pytest.approx(case.best, rel=1e-10, abs=0)


@seeds
def test_planes_from_cut_sets_lie_under_every_design_below_their_ceiling(seed):
    case, rng = Case(seed), np.random.default_rng(seed)
    downs = np.array([(1 - s["components"][0]["reliability"]) ** np.arange(1, 4) for s in case.data["subsystems"]])
    ceiling, leaves = np.quantile(case.failures, 0.8), np.arange(len(downs))
    for _ in range(4):
        reference = downs[leaves, rng.integers(3, size=len(downs))]
        cuts = CutSum(case.budget.tree, reference, -np.log1p(-downs[:, 0]), -np.log1p(-ceiling), Clock())
        plane, failed, worked = cuts.tangent(np.log(reference), np.log1p(-reference))
        for leaf in leaves:
            plane = np.add.outer(plane, failed[leaf] * np.log(downs[leaf]) + worked[leaf] * np.log1p(-downs[leaf]))
        slack = (np.log(case.failures) - plane)[case.failures <= ceiling]
        assert -1e-9 < slack.min() < 0.5


@seeds
def test_the_search_under_planes_finds_the_optimum_with_no_room_to_spare(seed):
    case = Case(seed)
    leaves, tree = case.budget.leaves, case.budget.tree
    owners = np.repeat(np.arange(len(leaves)), list(map(len, leaves)))
    losses, weights = np.concatenate([own.loss for own in leaves]), np.hstack([own.weights for own in leaves])
    planes = Planes(tree, knapsack := make_knapsack(owners, losses, weights.T, case.budget.capacity, exact=False))
    planes.approach(planes.along_paths, 10, Clock())
    cuts = CutSum(tree, planes.reference, -knapsack.least(-knapsack.values), -np.log1p(-1.001 * case.best), Clock())
    planes.approach(cuts.tangent, 30, Clock())
    planes.learn(None)
    planes.tabulate(Clock())
    assert planes.bound <= np.log(case.best)
    found = search(planes, np.log(case.best) + 1e-9, 1000, Clock(), exhaustive=True)
    assert found.value == pytest.approx(np.log(case.best))


def test_annealing_mostly_finds_the_optimum_of_a_small_grid():
    hits = 0
    for case in map(Case, range(8)):
        annealing = Annealing(case.walk, -np.log(case.best) / 4 / case.walk.capacity[:, 0])
        annealing.run(25, Clock())
        losses, leaves = np.empty(len(case.order)), case.budget.leaves
        losses[case.order] = [
            leaves[leaf].loss[option] for leaf, option in zip(case.order, annealing.best, strict=True)
        ]
        assert case.walk.fits(annealing.best)
        hits += -np.expm1(-case.budget.tree.loss(losses)) <= case.best * (1 + 1e-9)
    assert hits >= 7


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
