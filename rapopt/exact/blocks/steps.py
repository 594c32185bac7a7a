"""The tree as steps that join their parts' designs: pairs, copies and small networks.

A step bounds its designs from its parts' staircases, hands its allowance down to them, and lists its designs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.blocks import settings
from rapopt.exact.blocks.products import Cells, Products
from rapopt.exact.blocks.sieve import Sieve
from rapopt.exact.blocks.staircase import Allowance, Staircase, staircase_of, steps_of
from rapopt.exact.designs import CERTAIN, Designs
from rapopt.exact.network.listing import network_designs
from rapopt.exact.series.frontier import undominated_sums
from rapopt.reliability.copies import copies_loss
from rapopt.reliability.probability import complement, failure_of
from rapopt.structure.diagram import Diagram
from rapopt.structure.modules import Copied
from rapopt.tolerances import TIE, VALUE_TOLERANCE

ROUGH_SIDE = 96  # points of each staircase in the first look at which of them can matter
FINE_SIDE = 256  # points of a sibling's staircase in an allowance
CELLS_PER_POINT = 40  # in a network's products, for each point of its staircase
INVERSE_POINTS = 4096  # at which the loss of copies is tabulated, to read one copy's allowance off it
AVERAGED = 4  # the best cells of a network at the limit, whose uses steer the folding
NEVER = 1e4  # stands for -ln of a chance of zero


class Dead(Exception):
    """No design can beat the cutoff."""


@dataclass(frozen=True)
class Lens:
    """How a step's designs are looked at."""

    fold: Floats  # the weights that make one use of all
    points: int  # about this many in a staircase
    clock: Clock


@dataclass(eq=False, repr=False)
class Step(ABC):
    parts: Sequence["Step"]
    least: Floats  # by resource
    room: Floats

    def __post_init__(self) -> None:
        self.leaves: int = sum(part.leaves for part in self.parts) or 1

    @abstractmethod
    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        """With an allowance, the designs outside it may be left out."""

    @abstractmethod
    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        """None for a part that is only a list."""

    @abstractmethod
    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs: ...

    def at_limit(self, parts: Sequence[Staircase], lens: Lens) -> tuple[float, Floats]:
        """The least loss within the folded room, and the weights that go with it."""
        if not len((stairs := self.bound(parts, lens, None)).use):
            raise Dead
        return float(stairs.loss[-1]), stairs.weights[:, -1]

    def folded_room(self, fold: Floats) -> float:
        return float(fold @ self.room) * (1 + VALUE_TOLERANCE)

    def window(self, stairs: Staircase, live: Ints, fold: Floats) -> tuple[float, float, int]:
        """The uses between which its designs can matter, if these points of its staircase can; and cells for them."""
        if not len(live):
            raise Dead
        after = int(live.max()) + 1
        high = stairs.use[after] if after < len(stairs.use) else self.folded_room(fold)
        cells = min(8 * (after - int(live.min())) + 24, settings.SETTINGS.allowance_cells)
        return float(stairs.use[live.min()]), float(high), cells


@dataclass(eq=False, repr=False)
class Listed(Step):
    """A subsystem's options, or the designs of a module that was listed whole."""

    options: Designs

    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        return staircase_of(
            lens.fold @ self.options.weights, self.options.loss, self.options.weights, math.inf, lens.points
        )

    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        return []

    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs:
        return self.options


@dataclass(eq=False, repr=False)
class Pair(Step):
    """Two parts, whose *terms* add up: their losses in series, and ln of their chances of failure in parallel."""

    parallel: bool

    def term(self, loss: Floats) -> Floats:
        return -np.minimum(complement(loss), NEVER) if self.parallel else loss

    def loss(self, term: Floats) -> Floats:
        return complement(np.maximum(-term, 0)) if self.parallel else term

    def allowed_term(self, loss: Floats) -> Floats:
        """A loss too small for a number to hold is 0, whatever its term."""
        return self.term(np.maximum(loss, 1e-300)) * (1 - TIE) if self.parallel else loss

    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        if own is not None:
            own = own.mapped(self.allowed_term)
            parts = [part.take(live) for part, live in zip(parts, self._live(own, parts), strict=True)]
        first, second = (part.thinned(lens.points) for part in parts)
        terms = (self.term(first.loss)[:, None] + self.term(second.loss)).ravel()
        use = (first.use[:, None] + second.use).ravel()
        kept, use = steps_of(
            use if own is None else np.where(terms <= own(use), use, np.inf),
            terms,
            self.folded_room(lens.fold),
            lens.points,
        )
        one, other = np.divmod(kept, len(second.use))
        weights, loss = first.weights[:, one] + second.weights[:, other], np.minimum(self.loss(terms[kept]), CERTAIN)
        return Staircase(use, loss, weights).thinned(2 * lens.points)

    def at_limit(self, parts: Sequence[Staircase], lens: Lens) -> tuple[float, Floats]:
        first, second = parts
        partners = second.use.searchsorted(self.folded_room(lens.fold) - first.use, "right") - 1
        terms = np.where(partners >= 0, self.term(first.loss) + self.term(second.loss)[partners], np.inf)
        best = int(terms.argmin())
        return float(self.loss(terms[best])), first.weights[:, best] + second.weights[:, partners[best]]

    def _live(self, own: Allowance, parts: Sequence[Staircase]) -> list[Ints]:
        """For each part, the points of its staircase that may be within the allowance with some point of the other."""
        first, second = (part.thinned(ROUGH_SIDE) for part in parts)
        passes = self.term(first.loss)[:, None] + self.term(second.loss) <= own(first.use[:, None] + second.use)
        return [
            np.flatnonzero(np.logical_or.reduce(passes, 1 - axis)[rough.use.searchsorted(part.use, "right") - 1])
            for axis, (part, rough) in enumerate(zip(parts, (first, second), strict=True))
        ]

    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        if all(isinstance(part, Listed) for part in self.parts):
            return [None, None]
        own = own.mapped(self.allowed_term)
        live, allowances = self._live(own, parts), list[Allowance | None]()
        for side, step in enumerate(self.parts):
            window = step.window(parts[side], live[side], lens.fold)
            sibling = parts[1 - side].take(live[1 - side]).thinned(FINE_SIDE)

            def allowed(use: Floats, sibling: Staircase = sibling) -> Floats:
                terms = self.term(sibling.loss)
                left = (own(use[:, None] + sibling.use) - (terms - TIE * np.abs(terms))).max(axis=1)
                return np.where(left > -np.inf, self.loss(left), -np.inf)

            allowances.append(None if isinstance(step, Listed) else Allowance.over(*window, allowed))
        return allowances

    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs:
        first, second = parts
        terms = [self.term(part.loss) for part in parts]
        if sieve.allowances:
            sieve = sieve.mapped(self.allowed_term) if self.parallel else sieve
            one, other = sieve.sums(np.vstack([first.weights, terms[0]]), np.vstack([second.weights, terms[1]]))
        else:
            sieve.spend(len(first) * len(second))
            one, other = undominated_sums(
                first.weights, terms[0], second.weights, terms[1], sieve.room, sieve.whole, sieve.clock
            )
        weights = first.weights.take(one, axis=1) + second.weights.take(other, axis=1)
        return Designs.of(parts, [one, other], weights, self.loss(terms[0][one] + terms[1][other]))


@dataclass(eq=False, repr=False)
class Repeat(Step):
    """Copies of its one part."""

    module: Copied
    numbers: Designs  # the options for how many

    @property
    def counts(self) -> Ints:
        return self.module.counts(self.numbers.loss)

    def _all(self, weights: Floats, loss: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        number, body = np.divmod(np.arange(len(self.numbers) * len(loss)), len(loss))
        counts = self.counts[number]
        totals = counts * weights.take(body, axis=1) + self.numbers.weights.take(number, axis=1)
        return body, number, totals, copies_loss(loss[body], counts, self.module.required, self.module.common_cause)

    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        body, number, weights, loss = self._all(parts[0].weights, parts[0].loss)
        use = self.counts[number] * parts[0].use[body] + (lens.fold @ self.numbers.weights)[number]
        return staircase_of(use, np.minimum(loss, CERTAIN), weights, self.folded_room(lens.fold), 2 * lens.points)

    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        if isinstance(self.parts[0], Listed):
            return [None]
        stairs, extra = parts[0], lens.fold @ self.numbers.weights
        body, number, _, loss = self._all(stairs.weights, stairs.loss)
        passes = loss <= own(self.counts[number] * stairs.use[body] + extra[number])
        window, live = self.parts[0].window(stairs, body[passes], lens.fold), stairs.loss[body[passes]]
        losses = np.geomspace(max(live.min(), 1e-300), max(4 * live.max(), 1e-299), INVERSE_POINTS)

        def allowed(use: Floats) -> Floats:
            best = np.full(len(use), -np.inf)
            for option in np.unique(number[passes]).tolist():
                count, module = self.counts[option], self.module
                reached = copies_loss(losses, np.full(len(losses), count), module.required, module.common_cause)
                whole = own(count * use + extra[option])
                above = np.maximum.accumulate(np.minimum(reached, CERTAIN)).searchsorted(whole, "right")
                best = np.maximum(best, np.where(whole >= 0, np.append(losses, np.inf)[above], -np.inf))
            return best

        return [Allowance.over(*window, allowed)]

    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs:
        sieve.spend(len(parts[0]) * len(self.numbers))
        body, number, weights, loss = self._all(parts[0].weights, parts[0].loss)
        every = Designs.of([parts[0], self.numbers], [body, number], weights, loss)
        return every.take(sieve.best(np.vstack([every.weights, every.loss])))


@dataclass(eq=False, repr=False)
class Web(Step):
    """A vote, a bridge or another small network, whose children's fronts are its menus."""

    diagram: Diagram

    def _joined(self, figures: Sequence[Floats]) -> Floats:
        joined = np.sum(figures, axis=0)
        joined[-1] = np.minimum(self.diagram.loss(np.array([own[-1] for own in figures])), CERTAIN)
        return joined

    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        room, known = self.folded_room(lens.fold), np.zeros((2, 0))

        def unbeaten(figures: list[Floats]) -> Bools:
            """At its greatest use, a cell has a point that reaches its least loss."""
            nonlocal known
            low, high, loss = self._joined(figures)
            known = np.hstack([known, [-high, loss]])
            known = known[:, steps_of(known[0], known[1], room, lens.points)[0]]
            cheaper = known[0].searchsorted(low) - 1
            passes = (low <= room) & (loss < np.append(known[1], np.inf)[cheaper])
            return passes if own is None else passes & (loss <= own(low))

        products = Products([np.array([part.use, -part.use, part.loss]) for part in parts], unbeaten, lens.clock)
        cells = products.roughly(CELLS_PER_POINT * lens.points)
        low, _, loss = self._joined(products.figures(cells))
        return staircase_of(low, loss, self._weights(parts, products, cells), room, 2 * lens.points)

    def at_limit(self, parts: Sequence[Staircase], lens: Lens) -> tuple[float, Floats]:
        room, reached = self.folded_room(lens.fold), math.inf

        def unbeaten(figures: list[Floats]) -> Bools:
            nonlocal reached
            low, high, loss = self._joined(figures)
            reached = min(reached, loss[-high <= room].min(initial=math.inf))
            return (low <= room) & (loss <= reached)

        products = Products([np.array([part.use, -part.use, part.loss]) for part in parts], unbeaten, lens.clock)
        cells = products.roughly(CELLS_PER_POINT * lens.points)
        if not cells.size:
            raise Dead
        loss = self._joined(products.figures(cells))[-1]
        return float(loss.min()), self._weights(parts, products, cells)[:, np.argsort(loss)[:AVERAGED]].mean(axis=1)

    def _weights(self, parts: Sequence[Staircase], products: Products, cells: Cells) -> Floats:
        middles = (sum(products.members(cells, which)) // 2 for which in range(len(parts)))
        return np.sum([part.weights[:, middle] for part, middle in zip(parts, middles, strict=True)], axis=0)

    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        def within(figures: list[Floats]) -> Bools:
            use, loss = self._joined(figures)
            return loss <= own(use)

        if all(isinstance(part, Listed) for part in self.parts):
            return [None] * len(parts)
        products = Products([np.array([part.use, part.loss]) for part in parts], within, lens.clock)
        cells = products.roughly(CELLS_PER_POINT * lens.points // 4)
        figures = np.array(products.figures(cells))
        failure = failure_of(own(figures[:, 0].sum(axis=0))) * (1 + VALUE_TOLERANCE)
        allowances: list[Allowance | None] = []
        for which, (step, stairs) in enumerate(zip(self.parts, parts, strict=True)):
            firsts, lasts = products.members(cells, which)
            window = step.window(stairs, np.append(firsts, lasts), lens.fold)
            if isinstance(step, Listed):
                allowances.append(None)
                continue
            by_point = np.full(len(stairs.use), -np.inf)
            np.maximum.at(by_point, lasts, self._most_loss(figures[:, 1].copy(), which, failure))
            by_point = np.maximum.accumulate(by_point[::-1])[::-1]

            def allowed(use: Floats, stairs: Staircase = stairs, by_point: Floats = by_point) -> Floats:
                return by_point[np.maximum(stairs.use.searchsorted(use, "right") - 1, 0)]

            allowances.append(Allowance.over(*window, allowed))
        return allowances

    def _most_loss(self, losses: Floats, which: int, failure: Floats) -> Floats:
        """Of one child, beside the others' losses. The network's chance of failure is linear in the child's."""
        ends = []
        for loss in (0.0, math.inf):
            losses[which] = loss
            ends.append(failure_of(self.diagram.loss(losses)))
        with np.errstate(divide="ignore", invalid="ignore"):
            chance = np.maximum(failure - ends[0], 0) / np.maximum(ends[1] - ends[0], 0) * (1 + VALUE_TOLERANCE)
            return np.where(chance < 0.999, -np.log1p(-chance), np.inf)

    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs:
        if not sieve.allowances:
            sieve.spend(math.prod(map(len, parts)))
            return network_designs(self.diagram, parts, sieve.room, sieve.clock)
        lists = [np.vstack([part.weights, part.loss]) for part in parts]
        entries = sieve.products(lists, self._joined)
        joined = self._joined([own.take(chosen, axis=1) for own, chosen in zip(lists, entries, strict=True)])
        return Designs.of(parts, list(entries), joined[:-1], joined[-1])
