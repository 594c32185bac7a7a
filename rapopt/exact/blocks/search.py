"""The exact engine for nested blocks.

Fold the limits into one, with the weights that give the best bound. Under a cutoff just over that bound, hand each
module its allowance, and list only the designs within it. Raise the cutoff until a design survives: it is the best.
"""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.exact.blocks import settings
from rapopt.exact.blocks.chain import Chain
from rapopt.exact.blocks.listing import designs_within
from rapopt.exact.blocks.passes import Folding, every_design, make_steps
from rapopt.exact.blocks.sieve import Sieve
from rapopt.exact.blocks.steps import Dead, Lens, Step
from rapopt.exact.designs import CERTAIN, Budget, Designs, picks_in_series
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.series.search import solve_knapsack
from rapopt.tolerances import VALUE_TOLERANCE

FIRST_STEP = 0.7  # of a weight's log; it halves whenever the limit goes from passed to spare, or back
STEP_GROWTH = 1.5  # while it never has
SMALLEST_BOUND = 1e-290  # from which cutoffs rise, where the bound is 0


def best_folding(root: Step, budget: Budget, clock: Clock) -> Folding:
    """Weigh more the limits that the folded optimum passes, and less those that it leaves spare."""
    tuning, count = settings.SETTINGS, len(budget.capacity)
    sizes = np.maximum(budget.capacity, 1e-300)
    logs, steps, before, turned = (
        np.zeros(count),
        np.full(count, FIRST_STEP / 2),
        np.zeros(count),
        np.zeros(count, bool),
    )
    for _ in range(tuning.weight_steps * min(count - 1, 3)):
        shares = np.exp(logs - logs.max())
        used = Folding(root, Lens(shares / sizes, tuning.rough_points, clock)).weights / sizes
        signs = np.sign(used - shares @ used / shares.sum())
        turned |= signs * before < 0
        steps *= np.where(signs * before < 0, 0.5, np.where(turned, 0.6 if count == 2 else 1.1, STEP_GROWTH))
        logs, before = logs + steps * signs, signs
    return Folding(root, Lens(np.exp(logs - logs.max(initial=0)) / sizes, tuning.fine_points, clock))


def _tilted(best: Folding, budget: Budget, tilt: float, clock: Clock) -> list[Folding]:
    """A chain at the top has other parts to restore the balance, so leaning to one limit rules out nothing there."""
    tuning, count = settings.SETTINGS, len(budget.capacity)
    if count == 1 or isinstance(best.root, Chain):
        return []
    shares = best.lens.fold * budget.capacity
    leanings = np.eye(count)[np.argsort(-shares)[: tuning.most_tilted]] * tilt * shares.mean()
    folds = best.lens.fold + leanings / np.maximum(budget.capacity, 1e-300)
    return [Folding(best.root, Lens(fold, tuning.fine_points, clock)) for fold in folds]


def _offer_best(
    parts: Sequence[Designs], budget: Budget, best: Incumbent, clock: Clock, gap: float, rounds: float
) -> float:
    """Offer the best design with one of each of these parts in series, and return a bound on all such designs."""
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    loss, weights = np.concatenate([part.loss for part in parts]), np.hstack([part.weights for part in parts])
    knapsack = make_knapsack(owners, loss, weights.T, budget.capacity, exact=False)
    if knapsack is None:
        return math.inf
    found = solve_knapsack(knapsack, clock, gap, best.value, rounds=rounds)
    if found.picks is not None:
        picks = picks_in_series(budget, parts, knapsack.rows[found.picks])
        best.offer(picks, float(budget.loss_of(picks)))
    return found.bound if found.bound < CERTAIN / 2 else math.inf


def _list_plainly(root: Step, budget: Budget, best: Incumbent, clock: Clock, gap: float, rounds: float) -> bool:
    """Small modules are quicker listed whole than bounded. False if these are not small."""
    most = settings.SETTINGS.plain_products if len(budget.capacity) else math.inf
    try:
        parts = [
            every_design(step, budget, clock, most) for step in (root.parts if isinstance(root, Chain) else [root])
        ]
    except TooLargeError:
        return False
    best.prove(min(_offer_best(parts, budget, best, clock, gap, rounds), best.value))
    return True


class _Rounds:
    def __init__(
        self, folding: Folding, budget: Budget, best: Incumbent, clock: Clock, gap: float, rounds: float
    ) -> None:
        self.budget, self.best, self.clock, self.gap, self.rounds = budget, best, clock, gap, rounds
        self.tuning, self.root = settings.SETTINGS, folding.root
        self.foldings = [folding, *_tilted(folding, budget, self.tuning.tilts[0], clock)]
        self.width = self.tuning.first_width

    @property
    def wanted(self) -> float:
        """The first rounds are cheap, and spend none of the gap."""
        return min(self.best.cutoff(self.gap if self.width > self.tuning.first_width else 0), CERTAIN / 2)

    @property
    def distance(self) -> float:
        """From the bound to the best design, as a log."""
        return math.log(max(self.wanted, SMALLEST_BOUND)) - math.log(max(self.best.bound, SMALLEST_BOUND))

    def _prove(self, bound: float) -> None:
        self.best.prove(min(bound if bound < CERTAIN / 2 else math.inf, self.best.value))

    def _list(self, cutoff: float) -> bool:
        """One round: the designs that can beat the cutoff. False if it was crowded, so that some were left out."""
        folds = [folding.lens.fold for folding in self.foldings]
        sieve = Sieve(self.root.room, self.budget.whole, self.clock, folds=folds, width=self.width)
        try:
            parts = designs_within(self.foldings, cutoff, sieve)
            effort = min(self.rounds, self.tuning.crowded_rounds) if sieve.tally.dropped else self.rounds
            bound = _offer_best(parts, self.budget, self.best, self.clock, self.gap, effort)
        except Dead:
            bound = math.inf
        if not sieve.tally.dropped:
            self._prove(min(bound, cutoff))
        self.clock.check()
        return not sieve.tally.dropped and (bound >= min(cutoff, self.wanted) or math.isinf(self.rounds))

    def ascend(self) -> None:
        """Raise the cutoff from the bound, until a design survives, or a round is crowded with the best in sight."""
        start, reach = max(self.best.bound, SMALLEST_BOUND), self.tuning.first_gap / self.root.leaves
        while not self.best.settled(self.gap):
            near = reach * self.tuning.gap_growth > math.log(max(self.wanted, start) / start)
            whole = self._list(self.wanted if near else math.exp(math.log(start) + reach))
            if not whole and (near or self.distance < self.tuning.in_sight * reach):
                return
            reach *= self.tuning.gap_growth

    def descend(self) -> None:
        """Under the best design, narrow the staircases and look for a better one, for as long as that pays."""
        while not self.best.settled(self.gap):
            before, cutoff = self.distance, self.wanted
            try:
                self.foldings = [folding.narrowed(cutoff) for folding in self.foldings]
            except Dead:
                return self._prove(cutoff)
            self._prove(min(max(folding.bound for folding in self.foldings) * (1 - VALUE_TOLERANCE), cutoff))
            self._list(cutoff)
            if self.distance > self.tuning.descent * before:
                return

    def lean(self) -> bool:
        """Add the other weightings. False if there are none to add."""
        tilts = () if self.best.settled(self.gap) else self.tuning.tilts[1:]
        more = [own for tilt in tilts for own in _tilted(self.foldings[0], self.budget, tilt, self.clock)]
        self.foldings += more
        return bool(more)

    def run(self) -> None:
        done = 0
        while done < self.rounds and not self.best.settled(self.gap):
            self.ascend()
            if not done and math.isinf(self.rounds) and self.lean():
                self.ascend()
            self.descend()
            self.width, done = self.width * self.tuning.width_growth, done + 1


def _steps(budget: Budget, clock: Clock) -> Step:
    """A network that is the whole system is better searched under bounds than listed."""
    tuning, tree = settings.SETTINGS, budget.tree
    most = tuning.widest_network if tree.modules == tree.networks[:1] else tuning.longest_network
    if any(len(network.children) > most for network in tree.networks):
        raise TooLargeError("a network in the structure has too many members to list")
    return make_steps(budget, clock)


def solve_blocks(budget: Budget, best: Incumbent, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits. Raises TooLargeError where a wide network can't be listed.

    `rounds` counts the widths tried; with 0, there is only the bound.
    """
    with contextlib.suppress(OutOfTime):
        root = _steps(budget, clock)
        if _list_plainly(root, budget, best, clock, gap, max(rounds, 1)):
            return
        folding = best_folding(root, budget, clock)
        best.prove(min(folding.bound * (1 - VALUE_TOLERANCE), best.value))
        if rounds and not best.settled(gap):
            _Rounds(folding, budget, best, clock, gap, rounds).run()


def folded_bound(budget: Budget, clock: Clock) -> tuple[float, Floats] | None:
    """The least loss under the best folding of the limits, and the prices of the weights. None if out of reach."""
    try:
        folding = best_folding(_steps(budget, clock), budget, clock)
    except (OutOfTime, TooLargeError):
        return None
    return folding.bound * (1 - VALUE_TOLERANCE), folding.prices()
