"""The exact engine for series systems: price the limits, fix by reduced cost, and label the core that is left."""

import math
from contextlib import nullcontext
from functools import partial

import numpy as np

from rapopt.arrays import FILTERED_AT_ONCE, Floats, Ints, group_starts, undominated_in_groups
from rapopt.clock import Clock
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.exact.blas import one_blas_thread
from rapopt.exact.incumbent import WIDTH_GROWTH, Incumbent, Widening, cutoff_for
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.labels import FEWEST_FILTERED, label_setting
from rapopt.exact.lagrange import Relaxation, relax
from rapopt.exact.series import settings
from rapopt.exact.series.bidirectional import BackwardLabels
from rapopt.exact.series.repair import repaired
from rapopt.exact.series.stages import FILTERED_RESOURCES, SAMPLE, Effort, KnapsackStages
from rapopt.exact.series.symmetry import bundle

PRICE_TOLERANCE = 1e-7  # the Lagrangian bound is this near its best, which is a tenth of the usual gap
LEADING_SHARE = 0.8  # of the time left, for a step that others may have to follow
FIRST_SECONDS = 0.3  # that the first round gets whatever the limit, so that there is a design
LONGEST_TRAIL = 30_000_000  # stages times width: the entries, of eight bytes, that lead back to a design
TIED = 1e-5  # a reduced cost under this share of the step's priced weight is rounding
BUNDLED_ROUNDS = 3  # on all the bundles of identical subsystems, whose design then rules out most of them
UNTHREADED_ENTRIES = 600  # a knapsack with no more weights is over before BLAS's threads are worth stopping


class Core:
    """The core problem: the groups that still have a choice among the rows whose reduced cost is within reach.

    Groups whose alternatives cost most come first, so that the labels multiply as late as possible. Huge ones come
    last, where a label looks its best option up.
    """

    def __init__(
        self, knapsack: Knapsack, prices: Floats, reduced: Floats, reach: float, effort: Effort, filtered: bool = True
    ) -> None:
        """Unless it is `filtered`, a row stays though another has no more weight or value."""
        rows = np.flatnonzero((reduced < reach) | (reduced == 0))
        owners = knapsack.owners[rows]
        many = np.flatnonzero((np.bincount(owners)[owners] >= FEWEST_FILTERED) & filtered)
        if len(prices) <= FILTERED_RESOURCES and 0 < len(many) <= FILTERED_AT_ONCE[min(len(prices), 3) + 1] // 2:
            points = np.vstack([knapsack.weights[:, rows[many]], knapsack.values[rows[many]]]).T
            rows = np.delete(rows, many[~undominated_in_groups(owners[many], points)])
        rows = rows[np.lexsort((reduced[rows], knapsack.owners[rows]))]
        firsts = group_starts(knapsack.owners[rows])
        counts, self.base = np.diff(firsts, append=len(rows)), rows[firsts]
        open_groups = np.flatnonzero(counts > 1)
        # Ties, which rounding would otherwise order, go from the largest step in weight to the smallest.
        seconds, bases = rows[firsts[open_groups] + 1], self.base[open_groups]
        tied = reduced[seconds] < TIED * (prices @ np.abs(knapsack.weights[:, seconds] - knapsack.weights[:, bases]))
        heaviest = np.maximum.reduceat(prices @ knapsack.weights[:, rows], firsts)[open_groups]
        huge = counts[open_groups] * (counts[open_groups] > SAMPLE)
        self.groups = open_groups[np.lexsort((-heaviest, -np.where(tied, 0, reduced[seconds]), huge))]
        points = np.vstack([knapsack.weights.take(rows, axis=1), knapsack.values[rows]])
        spans = list(map(slice, firsts[self.groups].tolist(), (firsts + counts)[self.groups].tolist()))
        self.rows, options = [rows[own] for own in spans], [np.ascontiguousarray(points[:, own]) for own in spans]
        root = points[:, firsts[counts == 1]].sum(axis=1, keepdims=True)
        self.stages = KnapsackStages(root, options, knapsack.capacity, prices, effort)

    def picks(self, path: list[int]) -> Ints:
        picks = self.base.copy()
        picks[self.groups] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks


class _CoreSearch:
    """The rounds of label setting on one knapsack, at the prices of its relaxation."""

    def __init__(self, knapsack: Knapsack, relaxation: Relaxation, rounds: Widening) -> None:
        self.knapsack, self.prices, self.floor = knapsack, relaxation.prices, relaxation.bound
        self.rounds, self.best, self.effort = rounds, rounds.best, Effort(rounds.clock)
        self.reduced, self.size = knapsack.reduced_costs(relaxation.prices), settings.SETTINGS.first_core

    def offer(self, picks: Ints | None) -> None:
        if picks is not None:
            self.best.offer(picks, float(self.knapsack.values[picks].sum()))

    def beam(self, width: int, clock: Clock) -> None:
        """Over the cheapest alternatives. The next has more; and far more if they, not its width, held the bound."""
        costs, size = self.reduced[(self.reduced > 0) & (self.reduced < self.best.value - self.floor)], self.size
        reach = float(np.partition(costs, size)[size]) if size < len(costs) else math.inf
        self._label(reach, width, clock, False, math.inf)
        few = len(self.knapsack.starts) <= settings.SETTINGS.first_core  # with many, each alternative is one more stage
        self.size *= 8 if few and self.best.bound >= self.floor + reach else 2

    def depth_first(self, width: int, clock: Clock, most_children: float = math.inf) -> None:
        """Over all the alternatives. It repeats nothing, as wider beams would, but proves little until it ends."""
        self.rounds.exact_width = 0
        self._label(math.inf, width, clock, True, most_children)

    def _label(self, reach: float, width: int, clock: Clock, exhaustive: bool, most_children: float) -> None:
        bound = cutoff = self.rounds.cutoff
        core = Core(self.knapsack, self.prices, self.reduced, min(reach, cutoff - self.floor), self.effort)
        if core.rows:
            width, after = min(width, LONGEST_TRAIL // (len(core.rows) + 1)), partial(cutoff_for, step=self.best.step)
            complete = BackwardLabels(core.stages, clock, most_children).complete
            found = label_setting(
                core.stages, cutoff, width, clock, exhaustive, partial(after, gap=self.rounds.gap), complete
            )
            self.offer(None if found.path is None else core.picks(found.path))
            bound = found.bound
        elif self.knapsack.fits(core.base):
            self.offer(core.base)
        self.best.prove(min(bound, self.floor + reach))

    def proof_in_sight(self, width: float) -> bool:
        """After a beam of this width. The log of the width that a proof needs grows about as the root of its gap.

        With one or two limits it never is: dominance drops most labels there, and needs the whole layers of a beam.
        """
        tuning, best = settings.SETTINGS, self.best
        if width < tuning.attempt_from or len(self.prices) < 3 or best.value <= self.floor:
            return False
        closed = max(best.bound - self.floor, 0) / (best.value - self.floor)
        return math.log(width) < math.sqrt(closed) * math.log(tuning.attempt_within)


def _solve(knapsack: Knapsack, best: Incumbent, clock: Clock, gap: float, most_rounds: float) -> None:
    tuning, groups = settings.SETTINGS, len(knapsack.starts)
    relaxation = relax(knapsack, clock.share(LEADING_SHARE), tolerance=PRICE_TOLERANCE)
    best.prove(relaxation.bound)
    if math.isinf(relaxation.bound):
        return
    exact_width = tuning.exact_width if groups <= tuning.exact_width else 0
    rounds = Widening(best, clock, gap, most_rounds, tuning.first_width, exact_width)
    search, may_attempt = _CoreSearch(knapsack, relaxation, rounds), math.isinf(most_rounds)
    search.offer(relaxation.fitting)
    if groups > tuning.first_core:  # with many limits, a narrow beam may find nothing that fits
        search.offer(repaired(knapsack, search.reduced))
    for width in rounds:
        if may_attempt and rounds.done and search.proof_in_sight(width / WIDTH_GROWTH):
            search.depth_first(tuning.depth_first_width, clock.share(LEADING_SHARE), tuning.attempt_work)
            may_attempt = False
        if rounds.settled:
            break
        if width > tuning.widest and rounds.done:
            search.depth_first(WIDTH_GROWTH * tuning.depth_first_width, clock)
        else:
            search.beam(width, clock if rounds.done else Clock(FIRST_SECONDS))


def _solve_bundled(knapsack: Knapsack, best: Incumbent, clock: Clock, gap: float, rounds: float) -> None:
    if (bundled := bundle(knapsack)) is None:
        return _solve(knapsack, best, clock, gap, rounds)
    _solve(bundled.knapsack, best, clock, gap, min(rounds, BUNDLED_ROUNDS))
    best.picks = None if best.picks is None else bundled.unpack(best.picks, knapsack)
    if best.settled(gap) or rounds <= BUNDLED_ROUNDS or clock.expired:
        return
    # An incumbent rules out most options, and fewer options make far fewer bundles.
    relaxation, picks = relax(knapsack, clock), best.picks
    kept = np.flatnonzero(knapsack.reduced_costs(relaxation.prices) <= max(best.value - relaxation.bound, 0))
    bundled, best.picks = bundle(narrowed := knapsack.only(kept)), None
    _solve(bundled.knapsack if bundled else narrowed, best, clock, gap, rounds)
    if best.picks is not None:
        picks = kept[bundled.unpack(best.picks, narrowed) if bundled else best.picks]
    best.picks = picks


def solve_knapsack(
    knapsack: Knapsack,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    step: float = 0.0,
    rounds: float = math.inf,
    any_will_do: bool = False,
    watch: Watch = unwatched,
) -> Incumbent:
    """Look for a value under `known`, in rounds, until the gap closes.

    `step` is a number of which every value is a multiple, if there is one.
    """
    with one_blas_thread() if knapsack.weights.size > UNTHREADED_ENTRIES else nullcontext():
        _solve_bundled(knapsack, best := Incumbent(None, known, 0.0, any_will_do, watch, step), clock, gap, rounds)
    return best
