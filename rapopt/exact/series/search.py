"""The exact engine for series systems: price, fix by reduced cost, and search the core that is left."""

import math

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import Relaxation, relax
from rapopt.exact.packing import Packing
from rapopt.exact.series import settings
from rapopt.exact.series.core import Core
from rapopt.exact.series.repair import repaired
from rapopt.exact.series.symmetry import bundle
from rapopt.exact.stages import search

STEP_ROUNDING = 1e-6  # of the step of which all values are multiples


class _Search:
    def __init__(self, knapsack: Knapsack, relaxation: Relaxation, best: Packing, gap: float, step: float) -> None:
        self.knapsack, self.relaxation, self.best, self.gap, self.step = knapsack, relaxation, best, gap, step
        self.reduced = knapsack.reduced_costs(relaxation.prices)
        self.alternatives = np.sort(self.reduced[self.reduced > 0])
        self.tuning = settings.SETTINGS
        self.size, self.width = self.tuning.first_core, self.tuning.first_width

    def offer(self, picks: Ints | None) -> None:
        if picks is not None:
            self.best.offer(picks, float(self.knapsack.values[picks].sum()))

    @property
    def slack(self) -> float:
        """By how much a design must beat the best to be worth finding."""
        if math.isinf(self.best.value):
            return 0.0
        wanted = self.best.wanted(self.gap if self.width > self.tuning.exact_width else 0)
        return max(self.best.value - wanted, self.step * (1 - STEP_ROUNDING))

    @property
    def settled(self) -> bool:
        best = self.best
        return best.bound >= best.value - self.slack or (best.any_will_do and best.picks is not None)

    def _reach(self) -> float:
        """The reduced cost of the first alternative outside the core."""
        return float(self.alternatives[self.size]) if self.size < len(self.alternatives) else math.inf

    def _look(
        self, reach: float, width: int, clock: Clock, horizon: float = math.inf, exhaustive: bool = False
    ) -> bool:
        """Search the alternatives within reach, and raise the bound. False if any state that mattered was dropped."""
        best, floor, slack = self.best, self.relaxation.bound, self.slack
        cutoff, unseen = best.value - slack, math.inf
        core = Core(self.knapsack, self.relaxation.prices, self.reduced, self.reduced < min(reach, cutoff - floor))
        core.horizon = horizon
        if core.sizes:
            width = min(width, self.tuning.longest_trail // (len(core.sizes) + 1))
            found = search(core, cutoff, width, clock, exhaustive, slack)
            self.offer(None if found.path is None else core.picks(found.path))
            unseen = found.unseen
        elif self.knapsack.fits(core.base):
            self.offer(core.base)
        best.bound = max(best.bound, min(unseen, floor + reach, cutoff, best.value - slack * exhaustive))
        return unseen >= min(horizon, cutoff)

    def widen(self, clock: Clock) -> None:
        """A beam over the core; the next will have a larger core and be wider."""
        self._look(self._reach(), self.width, clock)
        self.size, self.width = self.size * self.tuning.core_growth, self.width * self.tuning.width_growth

    def deepen(self, clock: Clock) -> bool:
        """Look only a little past the bound, where a wide beam's states would mostly be hopeless. True if that paid."""
        tuning, before = self.tuning, self.best.bound
        ruled_on = int(np.searchsorted(self.alternatives, before - self.relaxation.bound))
        self.size = int(tuning.deepen_by * max(ruled_on, tuning.first_core / 2)) + 1
        reach, timer = self._reach(), clock.share(tuning.deepen_share)
        whole = self._look(reach, tuning.deepen_width, timer, horizon=self.relaxation.bound + reach)
        self.width = max(self.width, tuning.exact_width + 1)
        return whole and self.best.bound > before

    def exhaust(self, clock: Clock) -> None:
        self._look(math.inf, self.tuning.depth_first_width, clock, exhaustive=True)


def _solve(knapsack: Knapsack, best: Packing, clock: Clock, gap: float, step: float, rounds: float) -> Packing:
    tuning = settings.SETTINGS
    relaxation = relax(knapsack, clock.share(tuning.pricing_share), tolerance=tuning.price_tolerance)
    best.bound = relaxation.bound
    if math.isinf(relaxation.bound):
        return best
    run = _Search(knapsack, relaxation, best, gap, step)
    run.offer(relaxation.fitting)
    if len(knapsack.starts) > tuning.first_core:  # with many limits, a narrow beam may find nothing that fits
        run.offer(repaired(knapsack, run.reduced))
    deepening, done = math.isinf(rounds) and len(run.alternatives) > tuning.deepen_from, 0
    while done < rounds and not run.settled and not (done and clock.expired):
        if not done:
            run.widen(Clock(tuning.first_seconds))
        elif deepening:
            deepening = run.deepen(clock)
        elif run.width <= tuning.widest:
            run.widen(clock)
        else:
            run.exhaust(clock)
        done += 1
    best.prove(math.ceil(best.bound / step - STEP_ROUNDING) * step if step and best.bound < math.inf else best.bound)
    return best


def pack(
    knapsack: Knapsack,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    step: float = 0.0,
    rounds: float = math.inf,
    any_will_do: bool = False,
) -> Packing:
    """Look for a value under `known`, in rounds, until the gap closes.

    `step` is a number of which every value is a multiple, if there is one.
    """
    best, first_rounds = Packing(None, known, any_will_do=any_will_do), settings.SETTINGS.bundled_rounds
    if (bundled := bundle(knapsack)) is None:
        return _solve(knapsack, best, clock, gap, step, rounds)
    _solve(bundled.knapsack, best, clock, gap, step, min(rounds, first_rounds))
    best.picks = None if best.picks is None else bundled.unpack(best.picks, knapsack)
    if best.settled(gap) or rounds <= first_rounds or clock.expired:
        return best
    # An incumbent rules out most options, and fewer options make far fewer bundles.
    relaxation = relax(knapsack, clock)
    kept = np.flatnonzero(knapsack.reduced_costs(relaxation.prices) <= max(best.value - relaxation.bound, 0))
    narrowed, better = knapsack.only(kept), Packing(None, best.value, any_will_do=any_will_do)
    bundled = bundle(narrowed)
    _solve(bundled.knapsack if bundled else narrowed, better, clock, gap, step, rounds)
    if better.picks is not None:
        best.picks = kept[bundled.unpack(better.picks, narrowed) if bundled else better.picks]
    return Packing(best.picks, better.value, max(best.bound, min(better.bound, better.value)))
