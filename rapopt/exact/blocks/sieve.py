"""Decides which of a step's designs are kept."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.blocks.products import AT_FIRST, Products, like_uses_together
from rapopt.exact.blocks.staircase import Allowance, Staircase
from rapopt.exact.designs import Designs

HELD_WIDTHS = 8  # the designs that pass are thinned whenever there are this many times the width
HELD_AT_MOST = 2_000_000

Allowed = Callable[[Floats], Floats]


@dataclass
class Tally:
    """What all the steps of one listing share."""

    dropped: bool = False  # whether a design that might have mattered was left out


@dataclass(frozen=True)
class Sieve:
    """Figures are by row and design: the weights, and then the loss, or another term that rises with it."""

    room: Floats
    whole: bool
    clock: Clock
    most_products: float = math.inf  # that a step without allowances may go through
    folds: Sequence[Floats] = ()
    allowances: Sequence[Allowed] = ()  # one for each fold
    stairs: Sequence[Sequence[Staircase]] = ()  # for each fold, those of the step's parts
    width: float = math.inf
    only_best: bool = False
    tally: Tally = field(default_factory=Tally)

    def mapped(self, function: Allowed) -> "Sieve":
        allowances = [own.mapped(function) for own in self.allowances if isinstance(own, Allowance)]
        return dataclasses.replace(self, allowances=allowances)

    def spend(self, products: int) -> None:
        self.clock.check()
        if products > self.most_products and not self.allowances:
            raise TooLargeError("a module of the structure has too many undominated designs to list")

    def in_order(self, part: Designs, combinations: int) -> Designs:
        worth_it = self.allowances and combinations > AT_FIRST and len(part) > 1
        return part.take(like_uses_together(part.weights)) if worth_it else part

    def passes(self, figures: Floats) -> Bools:
        passes: Bools = np.logical_and.reduce(figures[:-1] <= self.room[:, None])
        for fold, allowed in zip(self.folds, self.allowances, strict=True):
            passes &= figures[-1] <= allowed(fold @ figures[:-1])
        return passes

    def best(self, figures: Floats) -> Ints:
        """Those that pass, and that no other beats. Past the width, those that pass by most."""
        kept = np.flatnonzero(self.passes(figures))
        if self.only_best:
            return kept[np.argsort(figures[-1, kept])[:1]]
        kept = kept[undominated(figures.take(kept, axis=1).T)]
        if len(kept) <= self.width:
            return kept
        self.tally.dropped, figures = True, figures.take(kept, axis=1)
        limits = [allowed(fold @ figures[:-1]) for fold, allowed in zip(self.folds, self.allowances, strict=True)]
        margins = np.minimum(np.min(limits, axis=0), 1e3 * np.abs(figures[-1]).max()) - figures[-1]
        return kept[np.argpartition(-margins, int(self.width))[: int(self.width)]]

    def products(self, lists: Sequence[Floats], join: Callable[[list[Floats]], Floats]) -> Ints:
        """By list, the members of the best combinations. A group's folded uses say more than its least weights."""
        folds, count, cutoff = np.array(self.folds), len(self.folds), math.inf

        def test(figures: list[Floats]) -> Bools:
            joined = join(figures)
            passes = (joined[count:-1] <= self.room[:, None]).all(axis=0) & (joined[-1] < cutoff)
            for use, allowed in zip(joined, self.allowances, strict=False):
                passes &= joined[-1] <= allowed(use)
            return passes

        def thinned(batches: list[Ints]) -> tuple[Ints, Floats]:
            entries = np.hstack(batches)
            figures = join([own.take(chosen, axis=1) for own, chosen in zip(lists, entries, strict=True)])
            kept = self.best(figures)
            return entries[:, kept], figures[-1, kept]

        held, fresh = [np.zeros((len(lists), 0), int)], 0
        for batch in Products([np.vstack([folds @ own[:-1], own]) for own in lists], test).exactly(self.clock):
            held, fresh = [*held, batch], fresh + batch.shape[1]
            if fresh > (0 if self.only_best else min(HELD_WIDTHS * self.width, HELD_AT_MOST)):
                entries, terms = thinned(held)
                held, fresh = [entries], 0
                cutoff = terms.min(initial=math.inf) if self.only_best else math.inf
        return thinned(held)[0]
