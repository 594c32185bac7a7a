"""The exact engine for structures that don't split.

Two searches take turns, with ever more effort, and share the best design. Label setting down the diagram suits a small
or a narrow network, and needs no compiled code. Branch and bound suits any other. Annealing feeds both with designs.
"""

import contextlib
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Budget
from rapopt.exact.incumbent import Incumbent, Widening
from rapopt.exact.labels import label_setting
from rapopt.exact.network import settings
from rapopt.exact.network.annealing import Annealing
from rapopt.exact.network.branching import BranchAndBound
from rapopt.exact.network.information import GridRelaxation, PricedRelaxation
from rapopt.exact.network.members import Members, with_modules_listed
from rapopt.exact.network.stages import UNSURE, CompletionBound, DiagramStages, ending_for
from rapopt.structure.diagram import FAILED
from rapopt.structure.tree import Tree

FIRST_WIDTH = 300  # of the beam. Every other effort of a round is in proportion to the width, or to its root
EASY_WIDTH = 1200  # up to which a small network has only label setting, and spends none of the gap
FIRST_SECONDS = 0.3  # a small network's first round takes milliseconds, and gets them whatever the limit
CELLS, NODES, ENTRIES = 0.5, 2.0, 500  # for each unit of width: of the grid, of branching, and of the priced tables
TRAILING = 0.5  # branch and bound's share of its nodes while label setting leads, times the ratio of their gaps
NEAR = 0.5  # a bound over this share of the best design ends the annealing: a proof is in sight
FIRST_ENTRIES = 1e6  # enough for the priced tables of a ladder
FIRST_SWEEPS, ANNEALING_SHARE = 25, 0.6  # the second of the time left
WIDEST_BEAM, BEAM_ENTRIES = 150_000, 20_000_000  # the second is labels times slots and layers: within 200 MB
MOST_MOVES = 1e7  # from a slot to a slot, in all the layers: 160 MB. Networks within networks multiply their widths
DEPTH_FIRST_WIDTH = 10_000  # the labels that are extended together once the beam can grow no more


def _widest(tree: Tree) -> int:
    return max((network.diagram.width for network in tree.networks), default=0)


def _choosing(budget: Budget) -> int:
    return sum(len(options) > 1 for options in budget.leaves)


def is_small(budget: Budget) -> bool:
    """Whether few enough subsystems have a choice for label setting alone to be quickest."""
    tuning, choosing = settings.SETTINGS, _choosing(budget)
    widest = tuning.widest_walk if choosing == len(budget.leaves) else tuning.widest_short_walk
    return not budget.tree.copied and choosing <= tuning.walked_whole and _widest(budget.tree) <= widest


class NetworkSearch:
    """The steps of a round, and what each keeps for the next. They raise OutOfTime."""

    def __init__(self, budget: Budget, best: Incumbent, clock: Clock) -> None:
        self.best, self.clock, self.small = best, clock, is_small(budget)
        self.members = Members(budget, budget.tree, budget.leaves) if self.small else with_modules_listed(budget, clock)
        self.long = not self.members.tree.copied and _choosing(budget) > settings.SETTINGS.walked_whole
        self._stages: dict[int, DiagramStages] = {}
        self._priced_bounds: list[CompletionBound] = []
        self._by_labels = self._by_branching = 0.0  # the bound of each

    @property
    def narrow(self) -> bool:
        """Whether label setting applies."""
        widest = settings.SETTINGS.widest_short_walk if self.best.value > UNSURE else settings.SETTINGS.widest_walk
        if self.members.tree.copied or not (self.small or _widest(self.members.tree) <= widest):
            return False
        return bool(np.square(self.members.flat.diagram.widths).sum() <= MOST_MOVES)

    @property
    def stages(self) -> DiagramStages:
        if (ending := ending_for(self.best.value)) not in self._stages:
            members, (leaves, diagram, _) = self.members, self.members.flat
            menus = [members.menus[leaf] for leaf in leaves]
            self._stages[ending] = DiagramStages(diagram, menus, members.budget.capacity, ending)
        return self._stages[ending]

    @cached_property
    def _annealing(self) -> Annealing:
        return Annealing(self.stages)

    @cached_property
    def _priced(self) -> PricedRelaxation:
        return PricedRelaxation(self.stages, self.clock)

    @cached_property
    def _branching(self) -> BranchAndBound:
        return BranchAndBound(self.members, self.best)

    def _offer(self, path: Sequence[int] | Ints) -> None:
        """The design that has these options, level by level."""
        self.members.offer(np.array(path)[np.argsort(self.members.flat.leaves)], self.best)

    def _prove_by_labels(self, bound: float) -> None:
        self._by_labels = max(self._by_labels, bound)
        self.best.prove(bound)

    def anneal(self, width: int) -> None:
        with contextlib.suppress(OutOfTime):
            self._annealing.run(round(FIRST_SWEEPS * math.sqrt(width / FIRST_WIDTH)), self.clock.share(ANNEALING_SHARE))
        if self._annealing.best is not None and self.stages.fits(self._annealing.best):
            self._offer(self._annealing.best)

    def price(self, width: int) -> None:
        """Bound by the priced relaxation, where that now covers more cut sets. It starts from annealing's prices."""
        prices = self._annealing.prices * math.expm1(min(self.best.value, UNSURE))
        entries = max(ENTRIES * width, FIRST_ENTRIES)
        if len(prices) and self.stages.ending == FAILED and self._priced.plan(prices, entries, self.clock):
            prices, bound = self._priced.best_prices(prices, 10 * entries, self.clock)
            if bound > self.best.bound:
                self._prove_by_labels(bound)
                self._priced_bounds = self._priced.completion_bounds(prices, self.clock) or self._priced_bounds

    def grid(self, width: int, clock: Clock) -> GridRelaxation:
        grid = GridRelaxation(self.stages, int(CELLS * width), clock)
        self._prove_by_labels(self.stages.least_loss(grid.bound))
        return grid

    def set_labels(self, width: int, gap: float) -> None:
        """A beam, unless branch and bound has got further. One too wide goes depth first, over as many labels."""
        stages, cutoff = self.stages, self.best.cutoff(gap)
        if width > EASY_WIDTH and self._by_branching > self._by_labels:
            return
        clock = self.clock.at_least(FIRST_SECONDS) if self.small and width == FIRST_WIDTH else self.clock
        widest = min(WIDEST_BEAM, BEAM_ENTRIES // (4 * stages.diagram.width + len(stages.sizes)))
        deep, left = width > max(widest, EASY_WIDTH), width * len(stages.sizes)

        def count(_stage: int, states: Floats, _cutoff: float) -> None:
            nonlocal left
            if (left := left - states.shape[1]) < 0:
                raise OutOfTime

        stages.completion_bounds = [self.grid(width, clock), *self._priced_bounds]
        beam = min(DEPTH_FIRST_WIDTH if deep else width, widest)
        found = label_setting(stages, stages.value_of(cutoff), beam, clock, exhaustive=deep, complete=count)
        stages.completion_bounds = ()
        if found.path is not None:
            self._offer(found.path)
        precise = stages is self.stages or self.best.value > 1 / UNSURE  # a better design may need the other ending
        whole = found.unseen >= min(found.value, found.cutoff)
        self._prove_by_labels(cutoff if whole and precise else stages.least_loss(found.bound))

    def branch(self, width: int, gap: float) -> None:
        """Label setting goes on alone while the compiler works, and where failure is all but sure.

        With copies, each choice of their numbers has a search of its own, which starts afresh in each round.
        """
        if self.members.tree.copied:
            lowest = math.inf
            for members in self.members.with_fixed_copies():
                self.clock.check()
                lowest = min(lowest, BranchAndBound(members, self.best).run(NODES * width, gap, self.clock))
            self.best.prove(lowest)
        elif not self.narrow or (self.stages.ending == FAILED and self._branching.is_ready()):
            own_gap, other_gap = (self.best.value - bound for bound in (self._by_branching, self._by_labels))
            share = TRAILING * other_gap / own_gap if self.narrow and other_gap <= own_gap else 1.0
            self._by_branching = self._branching.run(NODES * width * share, gap, self.clock)
            self.best.prove(self._by_branching)


def solve_network(budget: Budget, best: Incumbent, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits. There is at least one round."""
    with contextlib.suppress(OutOfTime, TooLargeError):  # the second, where the tree is too large to be one diagram
        search = NetworkSearch(budget, best, clock)
        widening = Widening(best, clock, gap, max(rounds, 1), FIRST_WIDTH, EASY_WIDTH if search.small else 0)
        for width in widening:
            if search.long and (not widening.done or best.bound < NEAR * best.value):
                search.anneal(width)
            if not widening.settled and not (search.small and search.narrow and width <= EASY_WIDTH):
                search.branch(width, widening.gap)
            if not widening.settled and search.narrow and search.long:
                search.price(width)
            if not widening.settled and search.narrow:
                search.set_labels(width, widening.gap)


def network_bound(budget: Budget, clock: Clock) -> float:
    """A small network's is the grid's alone. A large one's is from the first round of its search."""
    best = Incumbent(None, float(budget.tree.loss(np.array([options.loss.max() for options in budget.leaves]))))
    if not is_small(budget):
        solve_network(budget, best, clock, 0.0, rounds=1)
        return best.bound
    with contextlib.suppress(OutOfTime):
        NetworkSearch(budget, best, clock).grid(DEPTH_FIRST_WIDTH, clock)
    return best.bound
