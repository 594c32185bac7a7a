"""The exact engine for series systems: price, fix by reduced cost, and search the core that is left."""

import math
from contextlib import nullcontext

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.exact.blas import one_blas_thread
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import Relaxation, relax
from rapopt.exact.packing import Packing
from rapopt.exact.series import settings
from rapopt.exact.series.core import Core
from rapopt.exact.series.meeting import Meeting
from rapopt.exact.series.repair import repaired
from rapopt.exact.series.sweep import Fit
from rapopt.exact.series.symmetry import bundle
from rapopt.exact.stages import search
from rapopt.tolerances import VALUE_TOLERANCE

STEP_ROUNDING = 1e-6  # of the step of which all values are multiples


class _Search:
    def __init__(self, knapsack: Knapsack, relaxation: Relaxation, best: Packing, gap: float, step: float) -> None:
        self.knapsack, self.relaxation, self.best, self.gap, self.step = knapsack, relaxation, best, gap, step
        self.reduced = knapsack.reduced_costs(relaxation.prices)
        self.tuning = settings.SETTINGS
        self.size, self.width = self.tuning.first_core, self.tuning.first_width
        self.fits: dict[int, Fit] = {}
        self.attempted = False
        self.exact = len(knapsack.starts) <= self.tuning.exact_groups  # while it is, none of the gap is spent

    def offer(self, picks: Ints | None) -> None:
        if picks is not None:
            self.best.offer(picks, float(self.knapsack.values[picks].sum()))

    def _rounding(self, value: float) -> float:
        """How far a sum of this size may lie from the multiple of the step that it stands for."""
        return max(STEP_ROUNDING * self.step, VALUE_TOLERANCE * abs(value))

    def round_up(self) -> None:
        bound, step = self.best.bound, self.step
        whole = step and math.isfinite(bound)
        self.best.prove(math.ceil((bound - self._rounding(bound)) / step) * step if whole else bound)

    def slack(self, value: float) -> float:
        """By how much a design must beat one of this value to be worth finding."""
        if math.isinf(value):
            return 0.0
        wanted = Packing(value=value).wanted(0.0 if self.exact else self.gap)
        # The bound that this leaves must be clear of the next value down, or it would not round up to the best.
        return max(value - wanted, self.step - 2 * self._rounding(value), 0.0)

    @property
    def settled(self) -> bool:
        best = self.best
        return best.bound >= best.value - self.slack(best.value) or (best.any_will_do and best.picks is not None)

    @property
    def proof_in_sight(self) -> bool:
        """The log of the width that a proof needs grows about as the square root of the gap that it has to close."""
        tuning, floor, width = self.tuning, self.relaxation.bound, self.width / self.tuning.width_growth
        if self.attempted or width < tuning.attempt_from or len(self.knapsack.capacity) < tuning.attempt_resources:
            return False
        closed = (self.best.bound - floor) / (self.best.value - floor)
        return math.log(width) < math.sqrt(closed) * math.log(tuning.attempt_within)

    def _look(self, reach: float, width: int, clock: Clock, exhaustive: bool = False, work: float = math.inf) -> None:
        """Search the alternatives whose reduced cost is within reach, and raise the bound."""
        best, floor, unseen = self.best, self.relaxation.bound, math.inf
        cutoff = best.value - self.slack(best.value)
        slack = min(self.slack(floor), self.slack(best.value))  # no more than that of any design that it finds
        allowed = self.reduced < min(reach, cutoff - floor)
        if not allowed.any():  # the slack has grown, and the bound is already within it
            best.bound = max(best.bound, floor)
            return
        core = Core(self.knapsack, self.relaxation.prices, self.reduced, allowed, self.fits)
        if core.rows:
            width = min(width, self.tuning.longest_trail // (len(core.rows) + 1))
            found = search(core.sweep, cutoff, width, clock, exhaustive, slack, Meeting(core.sweep, work))
            self.offer(None if found.path is None else core.picks(found.path))
            unseen = found.unseen
        elif self.knapsack.fits(core.base):
            self.offer(core.base)
        best.bound = max(best.bound, min(unseen, floor + reach, cutoff, best.value - slack * exhaustive))

    def widen(self, clock: Clock) -> None:
        """A beam over the core; the next will have a larger core and be wider."""
        costs = self.reduced[(self.reduced > 0) & (self.reduced < self.best.value - self.relaxation.bound)]
        reach = float(np.partition(costs, self.size)[self.size]) if self.size < len(costs) else math.inf
        self._look(reach, self.width, clock)
        self.size, self.width = self.size * self.tuning.core_growth, self.width * self.tuning.width_growth
        self.exact &= self.width <= self.tuning.exact_width

    def attempt(self, clock: Clock) -> None:
        """Depth first, which repeats nothing as wider beams would. If that is too much work after all, they go on."""
        self.attempted, self.exact = True, False
        tuning, timer = self.tuning, clock.share(self.tuning.attempt_share)
        self._look(math.inf, tuning.attempt_width, timer, exhaustive=True, work=tuning.attempt_work)

    def exhaust(self, clock: Clock) -> None:
        self._look(math.inf, self.tuning.depth_first_width, clock, exhaustive=True)


def _solve(knapsack: Knapsack, best: Packing, clock: Clock, gap: float, step: float, rounds: float) -> Packing:
    tuning = settings.SETTINGS
    relaxation = relax(knapsack, clock.share(tuning.pricing_share), tolerance=tuning.price_tolerance)
    best.bound = relaxation.bound
    if math.isinf(relaxation.bound):
        return best
    run, done = _Search(knapsack, relaxation, best, gap, step), 0
    run.offer(relaxation.fitting)
    if len(knapsack.starts) > tuning.first_core:  # with many limits, a narrow beam may find nothing that fits
        run.offer(repaired(knapsack, run.reduced))
    while done < rounds and not run.settled and not (done and clock.expired):
        if not done:
            run.widen(Clock(tuning.first_seconds))
        elif math.isinf(rounds) and run.proof_in_sight:
            run.attempt(clock)
        elif run.width <= tuning.widest:
            run.widen(clock)
        else:
            run.exhaust(clock)
        done += 1
        best.watch(best.value, best.bound)
    run.round_up()
    return best


def _solve_bundled(knapsack: Knapsack, best: Packing, clock: Clock, gap: float, step: float, rounds: float) -> Packing:
    first_rounds = settings.SETTINGS.bundled_rounds
    if (bundled := bundle(knapsack)) is None:
        return _solve(knapsack, best, clock, gap, step, rounds)
    _solve(bundled.knapsack, best, clock, gap, step, min(rounds, first_rounds))
    best.picks = None if best.picks is None else bundled.unpack(best.picks, knapsack)
    if best.settled(gap) or rounds <= first_rounds or clock.expired:
        return best
    # An incumbent rules out most options, and fewer options make far fewer bundles.
    relaxation = relax(knapsack, clock)
    kept = np.flatnonzero(knapsack.reduced_costs(relaxation.prices) <= max(best.value - relaxation.bound, 0))
    narrowed, better = knapsack.only(kept), Packing(None, best.value, any_will_do=best.any_will_do)
    better.watch = lambda value, bound: best.watch(value, max(best.bound, min(bound, value)))
    bundled = bundle(narrowed)
    _solve(bundled.knapsack if bundled else narrowed, better, clock, gap, step, rounds)
    if better.picks is not None:
        best.picks = kept[bundled.unpack(better.picks, narrowed) if bundled else better.picks]
    return Packing(best.picks, better.value, max(best.bound, min(better.bound, better.value)))


def pack(
    knapsack: Knapsack,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    step: float = 0.0,
    rounds: float = math.inf,
    any_will_do: bool = False,
    watch: Watch = unwatched,
) -> Packing:
    """Look for a value under `known`, in rounds, until the gap closes.

    `step` is a number of which every value is a multiple, if there is one.
    """
    with one_blas_thread() if knapsack.weights.size > settings.SETTINGS.unthreaded_entries else nullcontext():
        best = Packing(None, known, any_will_do=any_will_do, watch=watch)
        return _solve_bundled(knapsack, best, clock, gap, step, rounds)
