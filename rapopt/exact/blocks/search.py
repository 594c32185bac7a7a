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
from rapopt.exact.blocks.passes import Folding, designs_within, every_design, make_steps
from rapopt.exact.blocks.sieve import Sieve
from rapopt.exact.blocks.steps import Dead, Step
from rapopt.exact.designs import CERTAIN, Budget, Designs
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.packing import Packing
from rapopt.exact.series.search import pack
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
        used = Folding(root, shares / sizes, tuning.rough_points, clock).weights / sizes
        signs = np.sign(used - shares @ used / shares.sum())
        turned |= signs * before < 0
        steps *= np.where(signs * before < 0, 0.5, np.where(turned, 0.6 if count == 2 else 1.1, STEP_GROWTH))
        logs, before = logs + steps * signs, signs
    return Folding(root, np.exp(logs - logs.max(initial=0)) / sizes, tuning.fine_points, clock)


def _tilted(best: Folding, budget: Budget, clock: Clock) -> list[Folding]:
    """A chain at the top has other parts to restore the balance, so leaning to one limit rules out nothing there."""
    tuning, count = settings.SETTINGS, len(budget.capacity)
    if count == 1 or isinstance(best.root, Chain):
        return []
    shares = best.fold * budget.capacity
    leanings = np.eye(count)[np.argsort(-shares)[: tuning.most_tilted]] * math.expm1(tuning.tilt) * shares.mean()
    folds = best.fold + leanings / np.maximum(budget.capacity, 1e-300)
    return [Folding(best.root, fold, tuning.fine_points, clock) for fold in folds]


def _offer_best(
    parts: Sequence[Designs], budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float
) -> float:
    """Offer the best design with one of each of these parts in series, and return a bound on all such designs."""
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    loss, weights = np.concatenate([part.loss for part in parts]), np.hstack([part.weights for part in parts])
    knapsack = make_knapsack(owners, loss, weights.T, budget.capacity, exact=False)
    if knapsack is None:
        return math.inf
    found = pack(knapsack, clock, gap, best.value, rounds=rounds)
    if found.picks is not None:
        picks, entries = np.zeros((1, budget.tree.leaves), int), knapsack.rows[found.picks]
        for part, entry in zip(parts, entries - owners.searchsorted(owners[entries]), strict=True):
            part.trace.fill(picks, np.array([entry]))
        best.offer(picks[0], float(budget.loss_of(picks[0])))
    return found.bound if found.bound < CERTAIN / 2 else math.inf


def _list_plainly(root: Step, budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float) -> bool:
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


def _raise_cutoff(
    foldings: list[Folding], budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float
) -> None:
    tuning, root = settings.SETTINGS, foldings[0].root
    start, width, found = max(best.bound, SMALLEST_BOUND), tuning.first_width, 0
    reach = tuning.first_gap / (len(root.parts) if isinstance(root, Chain) else 1)
    while not best.settled(gap) and found < rounds:
        wanted = best.wanted(gap if width > tuning.first_width else 0)
        cutoff, before = min(math.exp(min(math.log(start) + reach, 700)), wanted, CERTAIN / 2), best.value
        sieve = Sieve(root.room, budget.whole, clock, folds=[folding.fold for folding in foldings], width=width)
        try:
            bound = _offer_best(designs_within(foldings, cutoff, sieve), budget, best, clock, gap, rounds)
        except Dead:
            bound = math.inf
        if sieve.tally.dropped:
            width *= tuning.width_growth
        else:
            best.prove(min(bound, cutoff if cutoff < CERTAIN / 2 else math.inf, best.value))
        if not sieve.tally.dropped or best.value > cutoff / (1 - gap):
            reach *= tuning.gap_growth
        found += sieve.tally.dropped or best.value < before or bound < cutoff
        clock.check()


def pack_blocks(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits. Raises TooLargeError where a wide network can't be listed.

    `rounds` counts those that find a design or leave some out; with 0, there is only the bound.
    """
    with contextlib.suppress(OutOfTime):
        root = make_steps(budget, clock)
        if _list_plainly(root, budget, best, clock, gap, max(rounds, 1)):
            return
        folding = best_folding(root, budget, clock)
        best.prove(min(folding.bound * (1 - VALUE_TOLERANCE), best.value))
        if rounds and not best.settled(gap):
            _raise_cutoff([folding, *_tilted(folding, budget, clock)], budget, best, clock, gap, rounds)


def folded_bound(budget: Budget, clock: Clock) -> tuple[float, Floats] | None:
    """The least loss under the best folding of the limits, and the prices of the weights. None if out of reach."""
    try:
        folding = best_folding(make_steps(budget, clock), budget, clock)
    except (OutOfTime, TooLargeError):
        return None
    return folding.bound * (1 - VALUE_TOLERANCE), folding.prices()
