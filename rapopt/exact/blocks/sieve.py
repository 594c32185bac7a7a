"""Decides which of a step's designs are kept."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.blocks.products import AT_FIRST, AT_ONCE, Cells, Products, like_uses_together
from rapopt.exact.blocks.staircase import Allowance, Staircase

FEW = 12  # designs; against so short a list, every sum is simply tried
SAMPLES = 200  # of an allowance, to read uses off it
BANDS = (8, 3)  # of folded use, and of the balance between the limits
CELLS_PER_DESIGN = 20  # of the width, that are split at one level of a product
MOST_CELLS = 10_000_000

Join = Callable[[list[Floats]], Floats]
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

    def passes(self, figures: Floats) -> Bools:
        passes: Bools = np.logical_and.reduce(figures[:-1] <= self.room[:, None])
        for fold, allowed in zip(self.folds, self.allowances, strict=True):
            passes &= figures[-1] <= allowed(fold @ figures[:-1])
        return passes

    def best(self, figures: Floats) -> Ints:
        """Those that pass, and that no other beats."""
        kept = np.flatnonzero(self.passes(figures))
        if self.only_best:
            return kept[np.argsort(figures[-1, kept])[:1]]
        kept = kept[undominated(figures.take(kept, axis=1).T)]
        if len(kept) <= self.width:
            return kept
        figures = figures.take(kept, axis=1)
        return kept[self._spread(figures, self._spare(figures), int(self.width))]

    def _spare(self, figures: Floats) -> Floats:
        """How much more each design could use and still pass, as a share of the room: the least over the folds."""
        spare = np.full(figures.shape[1], np.inf)
        for fold, allowed in zip(self.folds, self.allowances, strict=True):
            use, ceiling = fold @ figures[:-1], 2 * np.abs(figures[-1]).max() + 1e-300
            samples = np.linspace(use.min(), 2 * use.max() - use.min(), SAMPLES)
            most = np.interp(-figures[-1], -np.clip(allowed(samples), -ceiling, ceiling), samples)
            spare = np.minimum(spare, (most - use) / max(fold @ self.room, 1e-300))
        return spare

    def _spread(self, figures: Floats, merit: Floats, count: int) -> Ints:
        """That many designs: the best of each band of use and of balance, since any may be the one that fits."""
        self.tally.dropped = True
        uses = [fold @ figures[:-1] for fold in (self.folds[0], self.folds[-1])]
        balance = uses[1] / max(uses[1].mean(), 1e-300) - uses[0] / max(uses[0].mean(), 1e-300)
        bands = np.zeros(len(merit), np.int16)
        for figure, parts in zip((uses[0], balance), BANDS, strict=True):
            shares = (figure - figure.min()) / max(np.ptp(figure), 1e-300)
            bands = bands * parts + np.minimum(shares * parts, parts - 1).astype(np.int16)
        order = np.argsort(-merit)
        order = order[np.argsort(bands[order], kind="stable")]
        places = np.arange(len(order)) - bands[order].searchsorted(bands[order])
        return order[np.argpartition(places, count)[:count]]

    def _fewer(self, figures: Floats, count: int) -> Ints:
        """Of a part's designs, those that use least beyond the leanest that is as good."""
        order = np.argsort(figures[-1])
        use, merit = (self.folds[0] @ figures[:-1])[order], np.empty(len(order))
        merit[order] = np.minimum.accumulate(use) - use
        return self._spread(figures, merit, count)

    def sums(self, first: Floats, second: Floats) -> Ints:
        """By list, the members of the best sums of two."""
        counts = first.shape[1], second.shape[1]
        if min(counts) > FEW and math.prod(counts) > AT_FIRST:
            return self.products([first, second], lambda figures: figures[0] + figures[1])
        self.clock.check()
        fold, allowed = self.folds[0], self.allowances[0]
        use = ((fold @ first[:-1])[:, None] + fold @ second[:-1]).ravel()
        entries = np.array(
            np.divmod(np.flatnonzero((first[-1, :, None] + second[-1]).ravel() <= allowed(use)), counts[1])
        )
        return entries[:, self.best(first.take(entries[0], axis=1) + second.take(entries[1], axis=1))]

    def products(self, lists: Sequence[Floats], join: Join) -> Ints:
        """By list, the members of the best combinations. Where too many pass, the longest lists are cut."""
        members = [like_uses_together(own[:-1]) for own in lists]
        while (entries := self._combinations([own[:, m] for own, m in zip(lists, members, strict=True)], join)) is None:
            count = max(map(len, members)) // 2
            members = [
                m[np.sort(self._fewer(own[:, m], count))] if len(m) > count else m
                for own, m in zip(lists, members, strict=True)
            ]
        return np.array([own[chosen] for own, chosen in zip(members, entries, strict=True)])

    def _combinations(self, lists: Sequence[Floats], join: Join) -> Ints | None:
        """A group's folded uses say more than its least weights, so they are figures too."""
        folds, count = np.array(self.folds), len(self.folds)

        def test(figures: list[Floats]) -> Bools:
            joined = join(figures)
            passes: Bools = np.logical_and.reduce(joined[count:-1] <= self.room[:, None])
            for use, allowed in zip(joined, self.allowances, strict=False):
                passes &= joined[-1] <= allowed(use)
            return passes

        products = Products([np.vstack([folds @ own[:-1], own]) for own in lists], test, self.clock)
        cells = products.roughly(int(min(CELLS_PER_DESIGN * self.width, MOST_CELLS)))
        if cells.size and any(cells.levels):
            return None
        batches = np.array_split(cells.groups, cells.size // AT_ONCE + 1, axis=1)
        figures = np.hstack([join(products.figures(Cells(cells.levels, groups)))[count:] for groups in batches])
        return cells.groups[:, self.best(figures)]
