"""The exact engine for nested blocks.

Fold the limits into one, with the surrogate multipliers that give the best bound. Under a cutoff just over that bound,
list only each module's designs within its completion bound. Raise the cutoff until a design survives: it is the best.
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
from rapopt.exact.blocks.combinations import Beam
from rapopt.exact.blocks.kernels import KERNELS
from rapopt.exact.blocks.nodes import Surrogate
from rapopt.exact.blocks.passes import Decomposition, SurrogateRelaxation, designs_within, every_design
from rapopt.exact.blocks.staircase import NoDesign
from rapopt.exact.designs import CERTAIN, Budget, Designs, picks_in_series, side_by_side
from rapopt.exact.incumbent import Incumbent, Widening
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.series.search import solve_knapsack
from rapopt.tolerances import SMALLEST_GAP

FIRST_RADIUS = 0.6  # of a step in a multiplier's log; it halves whenever the limit goes from passed to spare, or back
GAINS = (1.5, 1000)  # the range of a step, for each share by which a limit is passed
LEAST_STEP = 0.02  # under which a sample's noise hides any gain
REPRICING = 0.2  # of a cutoff's distance from the bound: what new multipliers must promise
STEPS_PER_LIMIT = 9  # after the first, and up to the fourth
# How far other multipliers lean to one limit, to cut off unbalanced designs. The first is used alone until a round is
# crowded, since far apart designs may each need multipliers of their own.
TILTS = (0.65, 0.1, 0.3, 1.2, 2.5)
MOST_TILTED = 4  # limits; each costs a pass down the tree in every round
SMALLEST_BOUND = 1e-290  # from which cutoffs rise, where the bound is 0
LEAST_ELASTICITY = 0.02  # of the loss against the limits, which scales the first cutoff
SHORT_LIST = 100  # after lists no longer, a cutoff goes four times as far rather than twice
IN_SIGHT = 16  # while the best design is this many times further than the cutoff, even crowded rounds go on
DESCENT = 0.6  # rounds under the best design go on while each leaves no more than this share of the gap
SAMPLED = 4000  # products in a node, for a good design that needs no compiled kernel
QUICK_ROUNDS = 3  # of the series engine, where only a good design is wanted


def _relaxed(tree: Decomposition, shares: Floats, clock: Clock, sampled: bool = False) -> SurrogateRelaxation:
    """`shares` are the multipliers times the limits. With one limit the multiplier is 1, so whole uses stay whole."""
    multipliers, tuning = shares / np.maximum(tree.budget.capacity, 1e-100), settings.SETTINGS
    points = tuning.rough_points if sampled else tuning.fine_points
    return SurrogateRelaxation(tree, Surrogate(multipliers / multipliers.max(initial=1e-300), points, clock, sampled))


def surrogate_dual(tree: Decomposition, clock: Clock) -> SurrogateRelaxation:
    """Weigh more the limits that a sample's optimum passes, and less those that it leaves spare.

    The steps are Barzilai and Borwein's. Whole units make the uses jump, so a step is also held within a trust region.
    """
    count, gain = len(capacity := np.maximum(tree.budget.capacity, 1e-100)), GAINS[0]
    shares, radii, step, before = np.ones(count), np.full(count, FIRST_RADIUS), np.zeros(count), np.zeros(count)
    for _ in range(1 + STEPS_PER_LIMIT * min(max(count - 1, 0), 3)):
        try:
            sample = _relaxed(tree, shares, clock, sampled=True)
        except NoDesign:  # which proves nothing, since a sample may lack the lightest designs
            return _relaxed(tree, shares, clock)
        used = sample.weights / capacity
        excess = used / max(shares @ used / max(shares.sum(), 1e-100), 1e-100) - 1
        gain = np.clip(step @ step / change if (change := step @ (before - excess)) > 0 else 2 * gain, *GAINS)
        radii *= np.where(excess * before < 0, 0.5, np.where(np.abs(step) < radii, 1.0, 1.2))
        step, before = np.clip(gain * excess, -radii, radii), excess
        if (np.maximum(step, -step * shares / shares.max(initial=1e-100)) <= LEAST_STEP).all():
            break
        shares = shares * np.exp(step)
    return sample.refined(sample.surrogate.multipliers)


def _offer_best(
    parts: Sequence[Designs], budget: Budget, rounds: Widening, effort: float, under: float = math.inf
) -> float:
    """Offer the best design with one of each of these parts in series, and return a bound on all such designs."""
    if (knapsack := make_knapsack(*side_by_side(parts), budget.capacity, exact=False)) is None:
        return math.inf
    found = solve_knapsack(knapsack, rounds.clock, rounds.gap, min(rounds.best.value, under), rounds=effort)
    if found.picks is not None:
        picks = picks_in_series(budget, parts, knapsack.rows[found.picks])
        rounds.best.offer(picks, float(budget.loss_of(picks)))
    return found.bound if found.bound < CERTAIN / 2 else math.inf


class _CutoffSearch:
    """The listings of one tree under rising and falling cutoffs."""

    def __init__(self, dual: SurrogateRelaxation, rounds: Widening) -> None:
        self.tree, self.relaxations, self.rounds, self.best = dual.tree, [dual], rounds, rounds.best
        self.listed, self.longest = math.inf, 0  # the last listing's cutoff, and the most designs of a node in it
        worth = float(dual.prices() @ dual.tree.budget.capacity)  # little where most of the loss can't be bought off
        self.elasticity = min(max(worth / max(dual.bound, SMALLEST_BOUND), LEAST_ELASTICITY), 1 / LEAST_ELASTICITY)

    @property
    def cutoff(self) -> float:
        """The first round is cheap, and spends none of the gap."""
        return min(self.best.cutoff(self.rounds.gap if self.rounds.done else 0), CERTAIN / 2)

    @property
    def distance(self) -> float:
        """From the bound to the best design, as a log."""
        return math.log(max(self.cutoff, SMALLEST_BOUND)) - math.log(max(self.best.bound, SMALLEST_BOUND))

    def _prove(self, bound: float) -> None:
        self.best.prove(bound if bound < CERTAIN / 2 else math.inf)

    def _list(self, cutoff: float) -> bool:
        """The designs that can beat the cutoff. False if some were left out, or were not searched to the end."""
        self.listed = cutoff
        rounds, multipliers = self.rounds, np.array([each.surrogate.multipliers for each in self.relaxations])
        beam, bound, parts = Beam(multipliers, rounds.width, rounds.clock), math.inf, list[Designs]()
        with contextlib.suppress(NoDesign):
            parts, budget, bound = designs_within(self.relaxations, cutoff, beam), self.tree.budget, 0.0
            if beam.crowded or cutoff < self.cutoff:  # a design over the cutoff is welcome, but can't be proved
                bound = _offer_best(parts, budget, rounds, min(rounds.rounds, QUICK_ROUNDS))
            if not beam.crowded and bound < min(cutoff, rounds.cutoff):
                under = cutoff / max(1 - rounds.gap - SMALLEST_GAP, SMALLEST_GAP)  # whose own cutoff is no lower
                bound = _offer_best(parts, budget, rounds, rounds.rounds, under)
        self.longest = beam.longest
        if not beam.crowded:
            self._prove(min(bound, cutoff))
        if len(parts) > 1 and len(multipliers[0]) > 1 and 2 * beam.longest > SHORT_LIST and not rounds.settled:
            self._reprice(parts, cutoff)
        rounds.clock.check()
        return not beam.crowded and (bound >= min(cutoff, self.cutoff) or math.isinf(rounds.rounds))

    def _reprice(self, parts: Sequence[Designs], cutoff: float) -> None:
        """Column generation: the prices of a chain's listed designs may be better multipliers."""
        (dual,), budget, clock = self.relaxations, self.tree.budget, self.rounds.clock
        if (knapsack := make_knapsack(*side_by_side(parts), budget.capacity, exact=False)) is None:
            return
        relaxation = relax(knapsack, clock)
        prices = knapsack.own_prices(relaxation.prices, len(budget.capacity))
        if dual.bound + REPRICING * (cutoff - dual.bound) < relaxation.bound < math.inf and prices.any():
            other = dual.refined(prices / prices.max())
            self._prove(other.bound)
            self.relaxations = [max(dual, other, key=lambda each: each.bound)]

    def tilt(self, tilts: Sequence[float]) -> bool:
        """False where that would rule nothing out: a chain at the top has other parts to restore the balance."""
        capacity = self.tree.budget.capacity
        if len(capacity) < 2 or isinstance(self.tree.root, Chain) or self.rounds.settled:
            return False
        shares = self.relaxations[0].surrogate.multipliers * capacity
        leanings = np.eye(len(shares))[np.argsort(-shares)[:MOST_TILTED]] * shares.mean()
        for tilted in (shares + tilt * leaning for tilt in tilts for leaning in leanings):
            self.relaxations.append(_relaxed(self.tree, tilted, self.rounds.clock))
        return True

    def ascend(self) -> None:
        """Raise the cutoff from the bound, until a design survives, or a crowded round has one in sight."""
        proved, reach = self.best.bound, settings.SETTINGS.first_gap * self.elasticity / self.tree.root.leaves
        while not self.rounds.settled:
            start = max(proved, SMALLEST_BOUND, *(each.bound for each in self.relaxations))
            near = 2 * reach > math.log(max(self.cutoff, start)) - math.log(start)
            whole = self._list(self.cutoff if near else math.exp(math.log(start) + reach))
            if not whole and (near or self.distance < IN_SIGHT * reach):
                return
            reach *= 4 if self.longest < SHORT_LIST else 2

    def descend(self) -> None:
        """Under the best design, narrow the fronts and look for a better one, for as long as that pays."""
        while not self.rounds.settled:
            before, cutoff = self.distance, self.cutoff
            try:
                self.relaxations = [each.narrowed(cutoff) for each in self.relaxations]
            except NoDesign:
                return self._prove(cutoff)
            self._prove(min(max(each.bound for each in self.relaxations), cutoff))
            if cutoff < self.listed or self.distance < before:
                self._list(cutoff)
            if self.distance > DESCENT * before:
                return


def _decomposed(budget: Budget, clock: Clock) -> Decomposition:
    """A network that is the whole system is better searched under bounds than listed."""
    tuning, tree = settings.SETTINGS, budget.tree
    most = tuning.widest_network if tree.modules == tree.networks[:1] else tuning.longest_network
    if any(len(network.children) > most for network in tree.networks):
        raise TooLargeError("a network in the structure has too many members to list")
    return Decomposition(budget, clock)


def solve_blocks(budget: Budget, best: Incumbent, clock: Clock, gap: float, most_rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits. Raises TooLargeError where a wide network can't be listed.

    With 0 rounds, there is only the bound.
    """
    tuning = settings.SETTINGS
    rounds = Widening(best, clock, gap, most_rounds, tuning.first_width)
    with contextlib.suppress(OutOfTime):
        tree = _decomposed(budget, clock)
        with contextlib.suppress(TooLargeError):  # small modules are quicker listed whole than bounded
            most = tuning.plain_products / max(len(budget.capacity) - 1, 1) ** 2 if len(budget.capacity) else math.inf
            parts = [every_design(part, budget, clock, most) for part in tree.in_series]
            return best.prove(_offer_best(parts, budget, rounds, max(most_rounds, 1)))
        if math.isfinite(clock.remaining) and not KERNELS.ready(math.inf):  # the compiler may outlast the time limit
            with contextlib.suppress(NoDesign, TooLargeError):
                parts = [every_design(part, budget, clock, SAMPLED, sampled=True) for part in tree.in_series]
                _offer_best(parts, budget, rounds, QUICK_ROUNDS)
        best.prove((dual := surrogate_dual(tree, clock)).bound)
        for _ in rounds:
            if not rounds.done:
                (search := _CutoffSearch(dual, rounds)).tilt(TILTS[:1])
            search.ascend()
            if not rounds.done and math.isinf(most_rounds) and search.tilt(TILTS[1:]):
                search.ascend()
            search.descend()


def surrogate_bound(budget: Budget, clock: Clock) -> tuple[float, Floats] | None:
    """The least loss under the best surrogate multipliers, and the prices of the weights. None if out of reach."""
    try:
        dual = surrogate_dual(_decomposed(budget, clock), clock)
        return dual.bound, dual.prices()
    except (OutOfTime, TooLargeError):
        return None
