"""The exact engine for series systems: price, fix by reduced cost, and search the core that is left."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rapopt.arrays import Array, group_starts, undominated
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.series.repair import repaired
from rapopt.exact.series.symmetry import bundle
from rapopt.exact.stages import Layer, search
from rapopt.tolerances import TIE

FIRST_CORE, FIRST_WIDTH = 48, 96
MAX_WIDTH, MAX_TRAIL, DEPTH_FIRST_WIDTH = 400_000, 30_000_000, 20_000
DEEPEN_FROM, DEEPEN_BY, DEEPEN_WIDTH = 5000, 1.25, 40_000  # options in all; growth of the core; states
LAST_STAGES = 3  # past the horizon, since a design that is nearly whole may make a better incumbent


@dataclass
class Packing:
    picks: Array | None  # a knapsack row for each group
    value: float
    bound: float  # infinite where nothing fits


@lru_cache
def _price_shifts(resources: int) -> Array:
    """Relative changes of the prices. Each gives another true bound for a part-built design."""
    axes = np.vstack([np.eye(resources), np.ones((1, resources))])
    if resources == 2:
        axes = np.vstack([axes, [1, -1]])
    elif resources > 2:
        axes = np.vstack([axes, np.random.default_rng(0).uniform(-1, 1, (8, resources))])
    directions = np.unique(np.vstack([axes, -axes]), axis=0)
    shifts = [scale * directions for scale in (0.012, 0.05, 0.2, 0.7)]
    return np.vstack([np.zeros((1, resources)), *shifts, np.full((1, resources), 6.0)])


class Core:
    """The groups that still have a choice, as stages. A state is the weights so far, and then the value.

    Groups whose alternatives cost most come first, so that the states multiply as late as possible.
    """

    def __init__(self, knapsack: Knapsack, prices: Array, reduced: Array, allowed: Array) -> None:
        rows = np.flatnonzero(allowed)
        rows = rows[np.lexsort((reduced[rows], knapsack.owners[rows]))]
        firsts = group_starts(knapsack.owners[rows])
        counts = np.diff(firsts, append=len(rows))
        self.base = rows[firsts]
        self.horizon = math.inf  # states with a bound beyond it are not followed
        open_groups = np.flatnonzero(counts > 1)
        # Ties, which rounding would otherwise order, go from the largest step in weight to the smallest.
        seconds, bases = rows[firsts[open_groups] + 1], self.base[open_groups]
        steps = np.abs(knapsack.weights[:, seconds] - knapsack.weights[:, bases])
        tied = reduced[seconds] < 1e-5 * (prices @ steps)
        spans = np.maximum.reduceat(prices @ knapsack.weights[:, rows], firsts)[open_groups]
        self.groups = open_groups[np.lexsort((-spans, -np.where(tied, 0, reduced[seconds])))]
        points = np.vstack([knapsack.weights.take(rows, axis=1), knapsack.values[rows]])
        self.root = points[:, firsts[counts == 1]].sum(axis=1, keepdims=True)
        self.rows, self.points = [], []
        for first, count in zip(firsts[self.groups].tolist(), counts[self.groups].tolist(), strict=True):
            kept = slice(first, first + count)
            useful = undominated(points[:, kept].T) if count > 6 else slice(None)
            self.rows.append(rows[kept][useful])
            self.points.append(points[:, kept][:, useful])
        self.sizes = [len(options) for options in self.rows]
        # A resource that is free at the root may bind later, so its price is shifted by a typical amount.
        typical = np.where(
            prices > 0, prices, 0.3 * (prices @ knapsack.capacity) / knapsack.capacity / max(len(prices), 1)
        )
        shifted = np.maximum(prices + _price_shifts(len(prices)) * typical, 0)
        self.forms = np.column_stack([shifted, np.ones(len(shifted))])
        joined = np.hstack([*self.points, np.zeros_like(self.root)])
        starts = np.cumsum([0, *self.sizes])

        def least_from_each_stage(numbers: Array) -> Array:
            return np.cumsum(np.minimum.reduceat(numbers, starts, axis=1)[:, ::-1], axis=1)[:, ::-1].T[:, :, None]

        self.room = knapsack.capacity[:, None] - least_from_each_stage(joined[:-1])
        self.outlook = least_from_each_stage(self.forms @ joined) - (shifted @ knapsack.capacity)[:, None]

    def expand(self, stage: int, states: Array, cutoff: float) -> Layer:
        if stage < len(self.sizes) - LAST_STAGES:
            cutoff = min(cutoff, self.horizon)
        points, outlook = self.points[stage], self.outlook[stage + 1]
        promising = (self.forms[0] @ states)[:, None] + self.forms[0] @ points < cutoff - outlook[0, 0]
        parents, options = promising.nonzero()
        children = states.take(parents, axis=1) + points.take(options, axis=1)
        if stage + 1 == len(self.sizes):
            bounds = children[-1]
        else:
            priced = self.forms @ children
            priced += outlook
            bounds = priced.max(axis=0)
        kept = (bounds < cutoff) & (children[:-1] <= self.room[stage + 1]).all(axis=0)
        return Layer(children, bounds, parents, options).take(kept.nonzero()[0])

    def picks(self, path: list[int]) -> Array:
        picks = self.base.copy()
        picks[self.groups] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks


def search_core(
    knapsack: Knapsack, core: Core, cutoff: float, width: int, clock: Clock, exhaustive: bool = False, slack: float = 0
) -> tuple[Array | None, float]:
    """The best picks found under the cutoff, and the least bound of what was not looked at."""
    if not core.sizes:
        better = knapsack.fits(core.base) and knapsack.values[core.base].sum() < cutoff
        return core.base if better else None, math.inf
    found = search(core, cutoff, width, clock, exhaustive, slack)
    return None if found.path is None else core.picks(found.path), found.unseen


def pack(
    knapsack: Knapsack, clock: Clock, gap: float, known: float = math.inf, step: float = 0.0, rounds: float = math.inf
) -> Packing:
    """Look for a value under `known`, in rounds of a larger core and a wider beam, until the gap closes.

    `step` is a number of which every value is a multiple, if there is one.
    """
    if (bundled := bundle(knapsack)) is None:
        return _widen(knapsack, clock, gap, known, step, rounds)
    best = _widen(bundled.knapsack, clock, gap, known, step, min(rounds, 3))
    best.picks = None if best.picks is None else bundled.unpack(best.picks, knapsack)
    if best.bound >= best.value * (1 - gap) or rounds <= 3 or clock.expired:
        return best
    # An incumbent rules out most options, and fewer options make far fewer bundles.
    relaxation = relax(knapsack, clock)
    kept = np.flatnonzero(knapsack.reduced_costs(relaxation.prices) <= max(best.value - relaxation.bound, 0))
    narrowed = knapsack.only(kept)
    bundled = bundle(narrowed)
    better = _widen(bundled.knapsack if bundled else narrowed, clock, gap, best.value, step, rounds)
    if better.picks is not None:
        best.picks = kept[bundled.unpack(better.picks, narrowed) if bundled else better.picks]
    return Packing(best.picks, better.value, max(best.bound, min(better.bound, better.value)))


def _widen(knapsack: Knapsack, clock: Clock, gap: float, known: float, step: float, rounds: float) -> Packing:
    relaxation = relax(knapsack, clock.share(0.7), tolerance=1e-7)
    best = Packing(None, known, relaxation.bound)
    if math.isinf(relaxation.bound):
        return best

    def offer(picks: Array | None) -> None:
        if picks is not None and (value := float(knapsack.values[picks].sum())) < best.value:
            best.picks, best.value = picks, value

    offer(relaxation.fitting)
    reduced = knapsack.reduced_costs(relaxation.prices)
    if len(knapsack.starts) > FIRST_CORE:  # with many limits, a narrow beam may find nothing that fits
        offer(repaired(knapsack, reduced))
    alternatives = np.sort(reduced[reduced > 0])
    size, width, done = FIRST_CORE, FIRST_WIDTH, 0
    deepening = math.isinf(rounds)
    while done < rounds:
        # The gap is spent only once a search gets costly, so that small problems are solved exactly.
        tolerance = max(gap * 0.999, TIE) if width > 2000 else TIE
        slack = 0.0 if math.isinf(best.value) else max(tolerance * abs(best.value), step * (1 - 1e-6))
        cutoff = best.value - slack
        if best.bound >= cutoff or (done and clock.expired):
            break
        # Where the optimum is just over the bound, looking only a little further each time beats a wide beam,
        # whose states would mostly be hopeless. That goes on for as long as no state has to be dropped.
        deepen = deepening and done > 0 and len(alternatives) > DEEPEN_FROM
        exhaustive = width > MAX_WIDTH
        if deepen:
            seen = int(np.searchsorted(alternatives, best.bound - relaxation.bound))
            size = int(DEEPEN_BY * max(seen, FIRST_CORE / 2)) + 1
        outside = float(alternatives[size]) if size < len(alternatives) and not exhaustive else math.inf
        core = Core(knapsack, relaxation.prices, reduced, reduced < min(outside, cutoff - relaxation.bound))
        beam = DEPTH_FIRST_WIDTH if exhaustive else DEEPEN_WIDTH if deepen else width
        core.horizon = relaxation.bound + outside if deepen else math.inf
        # The first round takes milliseconds, and gets them whatever the limit.
        timer = clock.share(0.5) if deepen else clock if done else Clock(0.3)
        picks, unseen = search_core(
            knapsack, core, cutoff, min(beam, MAX_TRAIL // (len(core.sizes) + 1)), timer, exhaustive, slack
        )
        offer(picks)
        reached = min(unseen, relaxation.bound + outside, cutoff, best.value - slack * exhaustive)
        if deepen:
            deepening = unseen >= min(core.horizon, cutoff) and reached > best.bound
            width = max(width, 2048)
        else:
            size, width = size * 2, width * 4
        best.bound, done = max(best.bound, reached), done + 1
    if step and math.isfinite(best.bound):
        best.bound = math.ceil(best.bound / step - 1e-7) * step
    if best.bound >= best.value - 10 * TIE * abs(best.value):
        best.bound = best.value
    return best
