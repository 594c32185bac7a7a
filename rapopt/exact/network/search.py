"""The exact engine for structures that don't split.

A small one is walked down its diagram. A large one gets its designs by annealing. If it is narrow, its bound comes from
a programme with little foresight, which also guides the walk; if it is wide or has copies, from planes.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.exact.designs import CERTAIN, Budget
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.exact.network import settings
from rapopt.exact.network.annealing import Annealing
from rapopt.exact.network.cut_sum import CutSum
from rapopt.exact.network.foresight import Foresight
from rapopt.exact.network.listing import UNSURE
from rapopt.exact.network.planes import Planes
from rapopt.exact.network.walk import Outlooks, Walk
from rapopt.exact.packing import Packing
from rapopt.exact.stages import search
from rapopt.reliability.probability import complement, failure_of
from rapopt.structure.diagram import FAILED, WORKS
from rapopt.structure.flatten import flattened

FIRST_SECONDS = 0.3  # a first round takes milliseconds, and gets them whatever the limit
STEP_SHARE = 0.3  # of the time left, for a step that others must follow
LEAST_LOG = -600.0  # a lower bound on ln Q that is under this says nothing


def walk_of(budget: Budget, ending: int) -> tuple[list[int], Walk]:
    order, diagram = flattened(budget.tree)
    return order, Walk(diagram, [budget.leaves[leaf] for leaf in order], budget.capacity, ending)


def _widest(budget: Budget) -> int:
    return max((network.diagram.width for network in budget.tree.networks), default=0)


def is_small(budget: Budget) -> bool:
    """Whether few enough subsystems have a choice for the walk alone to be quickest."""
    tuning, choosing = settings.SETTINGS, sum(len(options) > 1 for options in budget.leaves)
    widest = tuning.widest_walk if choosing == len(budget.leaves) else tuning.widest_short_walk
    return not budget.tree.copied and choosing <= tuning.walked_whole and _widest(budget) <= widest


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


class _Search:
    def __init__(self, budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float) -> None:
        self.budget, self.best, self.clock, self.gap, self.rounds = budget, best, clock, gap, rounds
        self.tuning = settings.SETTINGS
        self.priced: Sequence[Outlooks] = ()
        self._walks: dict[int, Walk] = {}

    @property
    def _ending(self) -> int:
        return WORKS if self.best.value > UNSURE else FAILED

    @property
    def _walk(self) -> Walk:
        if self._ending not in self._walks:
            self._walks[self._ending] = walk_of(self.budget, self._ending)[1]
        return self._walks[self._ending]

    @property
    def _done(self) -> bool:
        return self.best.settled(self.gap)

    def _offer(self, rows: Ints) -> None:
        self.best.offer(rows, float(self.budget.loss_of(rows)))

    def _rows(self, path: Sequence[int] | Ints) -> Ints:
        """Of the design that has these options, layer by layer."""
        order, leaves = flattened(self.budget.tree)[0], self.budget.leaves
        rows = np.empty(len(order), int)
        rows[order] = [leaves[leaf].trace.entries[0][option] for leaf, option in zip(order, path, strict=True)]
        return rows

    def _prove(self, bound: float) -> None:
        self.best.prove(min(bound, self.best.value))

    def _walk_once(self, cells: int, width: int, gap: float, clock: Clock) -> None:
        """A beam of that width; with 0, depth first."""
        walk, best, tuning = self._walk, self.best, self.tuning
        walk.priced, wanted = self.priced if walk.ending == FAILED else (), best.wanted(gap)
        walk.tabulate(cells, clock)
        beam = max(min(width or tuning.depth_first_width, tuning.state_entries // walk.diagram.width), 1)
        found = search(walk, walk.value_of(wanted), beam, clock, exhaustive=not width)
        if found.path is not None:
            self._offer(self._rows(found.path))
        lowest = min(found.value, walk.value_of(wanted))
        if found.unseen >= lowest and (walk.ending == self._ending or 1 / UNSURE < best.value <= UNSURE):
            self._prove(wanted)
        else:
            self._prove(walk.least_loss(max(min(found.unseen, lowest), walk.root_bound)))

    def by_walking(self, rounds: float, first: int = 0) -> None:
        """On finer grids and with wider beams, and at last depth first: twice, as the first may change the ending."""
        tuning = self.tuning
        plan = (*tuning.rounds, (tuning.rounds[-1][0], 0), (tuning.rounds[-1][0], 0))
        for done, (cells, width) in list(enumerate(plan))[first:]:
            gap = self.gap if done >= tuning.exact_rounds else 0
            if done >= max(rounds, 1) or self.best.settled(gap):
                return
            small = not done and is_small(self.budget)
            self._walk_once(cells, width, gap, self.clock.at_least(FIRST_SECONDS) if small else self.clock)

    def _loss_under(self, log_failure: float) -> float:
        if log_failure >= -float(complement(wanted := self.best.wanted(self.gap))):
            return wanted
        return float(complement(-log_failure)) if log_failure > LEAST_LOG else 0.0

    def _first_planes(self, knapsack: Knapsack) -> Planes:
        planes = Planes(self.budget.tree, knapsack)
        planes.approach(planes.along_paths, self.tuning.plane_steps[0], self.clock.share(STEP_SHARE))
        return planes

    def _best_planes(self, planes: Planes) -> None:
        """Along the diagram's paths, and then from cut sets."""
        tree, steps, knapsack = self.budget.tree, self.tuning.plane_steps[1], planes.knapsack
        if self.rounds < math.inf or self.clock.expired or self._done:
            return
        planes.approach(planes.along_paths, steps // 3, self.clock.share(STEP_SHARE))
        if not tree.copied and self.best.value < self.tuning.rare and not self.clock.expired:
            with contextlib.suppress(TooLargeError):
                if len(cuts := CutSum(tree, planes.reference, -knapsack.least(-knapsack.values), self.best.value)):
                    planes.approach(cuts.tangent, steps, self.clock.share(STEP_SHARE))

    def _under_planes(self, planes: Planes) -> float:
        """Beams that learn new planes from the designs that they reach, and at last depth first. Returns a bound."""
        widths, picks, bound = self.tuning.plane_widths, None, planes.bound
        with contextlib.suppress(OutOfTime):
            for done, width in enumerate((*widths, widths[-1])):
                cutoff = -float(complement(self.best.wanted(self.gap)))
                if done >= 2 * self.rounds or bound >= cutoff or self._done:
                    break
                planes.learn(picks)
                planes.tabulate(self.clock)
                found = search(planes, cutoff, width, self.clock, exhaustive=done == len(widths))
                picks = None if found.path is None else planes.picks(found.path)
                if picks is not None:
                    self._offer(planes.knapsack.rows[picks])
                bound = max(bound, planes.bound, min(found.unseen, found.value, cutoff))
        return self._loss_under(bound)

    def by_planes(self) -> None:
        """With each choice of the numbers of copies in turn."""
        bounds = [math.inf]
        for knapsack in _with_fixed_copies(self.budget):
            if len(bounds) > 1:
                self.clock.check()
            planes = self._first_planes(knapsack)
            if not self.budget.tree.copied:
                self._best_planes(planes)
            bounds.append(self._under_planes(planes))
        self._prove(min(bounds))

    def _anneal(self, prices: Floats, sweeps: int) -> Floats:
        """Returns the prices that it came to."""
        walk = self._walk
        annealing = Annealing(walk, prices)
        annealing.run(sweeps, self.clock.share(2 * STEP_SHARE))
        if annealing.best is not None and walk.fits(annealing.best):
            self._offer(self._rows(annealing.best))
        return annealing.prices

    def _with_foresight(self, foresight: Foresight, prices: Floats) -> None:
        """Prove its bound at the best prices about these, and have it guide the walk if its tables are small."""
        from scipy.optimize import minimize

        tuning, tried = self.tuning, {}

        def negative_bound(logs: Floats) -> float:
            tried[tuple(logs)] = bound = foresight.bound(prices * np.exp(logs), self.clock)
            self._prove(bound)
            return -bound

        simplex = np.eye(len(prices) + 1, len(prices), -1) * tuning.price_spread
        trials = max(min(tuning.price_trials, int(tuning.tried_entries / foresight.entries)), 1)
        options = {"initial_simplex": simplex, "maxfev": trials, "xatol": tuning.price_spread / 20, "fatol": math.inf}
        minimize(negative_bound, simplex[0], method="Nelder-Mead", options=options)
        if foresight.rows <= tuning.guiding_rows and not self._done:
            self.priced = foresight.outlooks(prices * np.exp(max(tried, key=tried.__getitem__)), self.clock)

    def by_annealing(self, knapsack: Knapsack) -> None:
        """With more effort each time: designs, a bound, and a try at the proof."""
        tuning, best, planes = self.tuning, self.best, self._first_planes(knapsack)
        self._prove(self._loss_under(planes.bound))
        prices, narrow = (
            knapsack.own_prices(planes.prices, len(self.budget.capacity)),
            _widest(self.budget) <= tuning.widest_walk,
        )
        foresight = Foresight(self._walk) if narrow and self._ending == FAILED and len(prices) else None
        for done, (sweeps, entries) in enumerate(tuning.efforts):
            if done >= self.rounds or self._done:
                return
            prices = self._anneal(prices, sweeps)
            in_loss = prices * float(failure_of(best.value)) * math.exp(min(best.value, UNSURE))
            if foresight and not self._done and foresight.plan(in_loss, entries) and foresight.covers_smallest:
                self._with_foresight(foresight, in_loss)
            if done == 1 and not (foresight and foresight.covers_smallest):
                self._best_planes(planes)
                self._prove(self._loss_under(planes.bound))
            if narrow:
                self.by_walking(min(self.rounds, done + 2), first=done + 1 if done else 0)
        if narrow:
            self.by_walking(self.rounds, first=len(tuning.efforts) + 1)
        else:
            self._prove(self._under_planes(planes))


def pack_network(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits."""
    run = _Search(budget, best, clock, gap, rounds)
    with contextlib.suppress(OutOfTime):
        if is_small(budget):
            run.by_walking(rounds)
        elif budget.tree.copied or _widest(budget) > settings.SETTINGS.widest_flattened:
            run.by_planes()
        else:
            for knapsack in _with_fixed_copies(budget):
                run.by_annealing(knapsack)
