"""The exact engine for structures that don't split: a walk down the diagram where it is narrow, else planes."""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.designs import CERTAIN, Budget
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.exact.network import settings
from rapopt.exact.network.listing import UNSURE
from rapopt.exact.network.planes import Planes
from rapopt.exact.network.walk import Walk
from rapopt.exact.packing import Packing
from rapopt.exact.stages import search
from rapopt.reliability.probability import complement
from rapopt.structure.diagram import FAILED, WORKS
from rapopt.structure.flatten import flattened

FIRST_SECONDS = 0.3  # a first round takes milliseconds, and gets them whatever the limit


def walk_of(budget: Budget, ending: int) -> tuple[list[int], Walk]:
    order, diagram = flattened(budget.tree)
    return order, Walk(diagram, [budget.leaves[leaf] for leaf in order], budget.capacity, ending)


def _by_walking(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float) -> None:
    """On finer grids and with wider beams, and at last depth first."""
    tuning, walk = settings.SETTINGS, None
    for done, (cells, width) in enumerate((*tuning.rounds, (tuning.rounds[-1][0], 0), (tuning.rounds[-1][0], 0))):
        if done >= max(rounds, 1) or best.settled(gap if done >= tuning.exact_rounds else 0):
            return
        if walk is None or walk.ending != _ending(best):
            order, walk = walk_of(budget, _ending(best))
        timer = clock if done else Clock(max(clock.remaining, FIRST_SECONDS))
        walk.tabulate(cells, timer)
        wanted = best.wanted(gap if done >= tuning.exact_rounds else 0)
        beam = max(min(width or tuning.depth_first_width, tuning.state_entries // walk.diagram.width), 1)
        found = search(walk, walk.value_of(wanted), beam, timer, exhaustive=not width)
        if found.path is not None:
            picks = np.empty(len(order), int)
            picks[order] = [budget.leaves[leaf].trace.entries[0][o] for leaf, o in zip(order, found.path, strict=True)]
            best.offer(picks, float(budget.loss_of(picks)))
        lowest = min(found.value, walk.value_of(wanted))
        if found.unseen >= lowest and (walk.ending == _ending(best) or 1 / UNSURE < best.value <= UNSURE):
            best.prove(min(best.value, wanted))
        else:
            best.prove(min(walk.least_loss(max(min(found.unseen, lowest), walk.root_bound)), best.value))


def _ending(best: Packing) -> int:
    return WORKS if best.value > UNSURE else FAILED


def _with_fixed_copies(budget: Budget) -> Iterator[Knapsack]:
    """A knapsack for each choice of the numbers of copies. Its rows are those of the budget's figures."""
    tree, leaves = budget.tree, budget.leaves
    counted = tree.counts
    for numbers in itertools.product(*(range(len(leaves[leaf])) for leaf in counted)):
        own = list(leaves)
        for leaf, number in zip(counted, numbers, strict=True):
            own[leaf] = leaves[leaf].take(np.array([number]))
        owners = np.repeat(np.arange(len(own)), [len(options) for options in own])
        multiples = tree.multiples(np.array([options.loss[0] for options in own]))
        weights = np.hstack([options.weights for options in own]) * multiples[owners]
        loss, rows = np.concatenate([o.loss for o in own]), np.concatenate([o.trace.entries[0] for o in own])
        if knapsack := make_knapsack(owners, np.minimum(loss, CERTAIN), weights.T, budget.capacity, exact=False):
            yield knapsack.renumbered(rows)


def _under_planes(planes: Planes, budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float) -> float:
    """Beams that learn new planes from the designs that they reach, and at last depth first. Returns a bound."""
    widths, picks = settings.SETTINGS.plane_widths, None
    planes.approach(clock)
    bound = planes.bound
    with contextlib.suppress(OutOfTime):
        for done, width in enumerate((*widths, widths[-1])):
            cutoff = -float(complement(best.wanted(gap)))
            if done >= rounds or bound >= cutoff or best.settled(gap):
                break
            planes.learn(picks)
            planes.tabulate(clock)
            found = search(planes, cutoff, width, clock, exhaustive=done == len(widths))
            picks = None if found.path is None else planes.picks(found.path)
            if picks is not None:
                rows: Ints = planes.knapsack.rows[picks]
                best.offer(rows, float(budget.loss_of(rows)))
            bound = max(bound, planes.bound, min(found.unseen, found.value, cutoff))
    if bound >= -float(complement(best.wanted(gap))):
        return best.wanted(gap)
    return float(complement(-bound)) if bound > -600 else 0.0


def _by_planes(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float) -> None:
    bounds = [math.inf]
    for knapsack in _with_fixed_copies(budget):
        if len(bounds) > 1:
            clock.check()
        bounds.append(_under_planes(Planes(budget.tree, knapsack), budget, best, clock, gap, rounds))
    best.prove(min(*bounds, best.value))


def pack_network(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits."""
    tuning, tree = settings.SETTINGS, budget.tree
    widest = max((network.diagram.width for network in tree.networks), default=0)
    with contextlib.suppress(OutOfTime):
        if tree.copied or widest > tuning.widest_walk:
            _by_planes(budget, best, clock, gap, rounds if math.isinf(rounds) else 2 * rounds)
            return
        if tree.leaves > tuning.walked_whole:
            _by_planes(budget, best, clock, gap, min(rounds, tuning.rounds_before_walk))
        _by_walking(budget, best, clock, gap, rounds)
