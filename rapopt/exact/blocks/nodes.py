"""The tree as nodes that join their parts' designs: pairs, copies and small networks.

Going up, a node makes its front from its parts'. Going down, it makes their completion bounds from its own. Going up
again, it lists its designs within its bound.
"""

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints, ramps
from rapopt.clock import Clock
from rapopt.exact.blocks import kernels
from rapopt.exact.blocks.combinations import IN_PARALLEL, IN_SERIES, Beam, Cells, Keep, diagram_rows
from rapopt.exact.blocks.staircase import (
    LOSS,
    USE,
    NoDesign,
    allowed,
    completion_of,
    front_of,
    most_loss,
    some,
    thinned,
)
from rapopt.exact.designs import CERTAIN, Budget, Designs
from rapopt.exact.network.listing import network_designs
from rapopt.exact.series.frontier import undominated_sums
from rapopt.reliability.copies import copies_loss
from rapopt.reliability.probability import complement, failure_of
from rapopt.structure.diagram import Diagram
from rapopt.structure.modules import Copied
from rapopt.tolerances import VALUE_TOLERANCE

LONGEST = 8  # times the points of a surrogate: what a staircase may have where they cost little
CELLS_PER_POINT = 64  # in a network's branch and bound
NEAR_PRICES = (0.5, 1.3)  # times a price; a sample's is mostly too high, since its designs are not the best
NEAR_LOSS = 0.5  # of the loss of the cheapest design: how much dearer one may be, and still be near

Completions = Callable[[int], Floats]  # of a part, by its place


@dataclass
class Surrogate:
    """Surrogate multipliers, which fold the limits into one, and the resolution of the staircases under them."""

    multipliers: Floats
    points: int
    clock: Clock
    sampled: bool = False  # whether fronts are samples of real designs, with their weights, and so no bounds
    _scratch: Floats = field(default_factory=lambda: np.zeros((5, 0, 4)))

    @property
    def longest(self) -> int:
        return self.points if self.sampled else LONGEST * self.points

    def thinned(self, front: Floats) -> Floats:
        if self.sampled and len(front) > self.points:
            return front[np.arange(self.points) * (len(front) - 1) // (self.points - 1)]
        return thinned(front, self.longest)

    def pareto_sum(self, first: Floats, second: Floats, limit: Floats, parallel: bool, backward: bool) -> Floats:
        """See `kernels.pareto_sum`."""
        sums, kind = len(first) * len(second), kernels.COMPLETION if backward else int(self.sampled)
        kernels.KERNELS.prepare(3 * min(sums, self.points**2), self.clock)
        if (rows := 2 * self.longest + max(len(first), len(second), len(limit)) + 1) > self._scratch.shape[1]:
            self._scratch = np.empty((5, 2 * rows, 4))
        out = np.empty((max(min(sums, self.longest), 2), first.shape[1]))
        count = kernels.pareto_sum(first, second, limit, parallel, kind, self.points, self._scratch, out)
        return some(out[:count].copy())


@dataclass(eq=False, repr=False)
class Leaf:
    """A subsystem's options, or the designs of a module that was listed whole."""

    least: Floats
    options: Designs
    parts: Sequence["Part"] = ()
    leaves: int = 1


@dataclass(eq=False, repr=False)
class Composite(ABC):
    """A module, or some of its members. The methods raise NoDesign where nothing passes."""

    parts: Sequence["Part"]
    least: Floats  # by resource, what it must use
    room: Floats  # and what it may

    def __post_init__(self) -> None:
        self.leaves: int = sum(part.leaves for part in self.parts)

    @abstractmethod
    def front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        """From its parts' fronts. Designs outside its own completion bound may be left out."""

    @abstractmethod
    def completions(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Completions:
        """Each is made when it is asked for, so that it gains from any front that has been tightened by then."""

    @abstractmethod
    def designs(self, parts: list[Designs], own: list[Floats], beam: Beam, keep: Keep) -> Designs:
        """Those within its completion bounds, of which it has one for each of the beam's surrogates."""

    def every_design(self, parts: list[Designs], budget: Budget, clock: Clock) -> Designs:
        """All that fit and are undominated. A chain is listed as pairs instead."""
        raise NotImplementedError

    def optimum(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        """The point of least loss on its front, within a bound that is one point."""
        return self.front(fronts, own, surrogate)[-1]


Part = Leaf | Composite


@dataclass(eq=False, repr=False)
class Pair(Composite):
    """Two parts in series or in parallel."""

    parallel: bool

    def _terms(self, loss: Floats) -> Floats:
        """They add up."""
        return -np.minimum(complement(loss), kernels.NEVER) if self.parallel else loss

    def _loss(self, terms: Floats) -> Floats:
        return complement(np.maximum(-terms, 0)) if self.parallel else terms

    def front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        return surrogate.pareto_sum(fronts[0], fronts[1], own, self.parallel, False)

    def optimum(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        first, second = fronts
        first = some(first[first[:, USE] + second[0, USE] <= own[0, USE]])
        second = second[np.maximum(second[:, USE].searchsorted(own[0, USE] - first[:, USE], "right") - 1, 0)]
        terms = self._terms(first[:, LOSS]) + self._terms(second[:, LOSS])
        point = first[best := terms.argmin()] + second[best]
        point[LOSS] = min(self._loss(terms[best]), CERTAIN)
        return point

    def completions(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Completions:
        def of_part(which: int) -> Floats:
            front, other = fronts[which], fronts[1 - which]
            if len(own) * len(other) > surrogate.points**2:  # it would be thinned, so its useless points go first
                rough = surrogate.pareto_sum(own, thinned(front, surrogate.points // 4), other, self.parallel, True)
                other = some(other[allowed(rough, other)])
            return surrogate.pareto_sum(own, other, front, self.parallel, True)

        return of_part

    def designs(self, parts: list[Designs], own: list[Floats], beam: Beam, keep: Keep) -> Designs:
        return beam.combine(parts, IN_PARALLEL if self.parallel else IN_SERIES, self.room, own, keep)

    def every_design(self, parts: list[Designs], budget: Budget, clock: Clock) -> Designs:
        (first, second), terms = parts, [self._terms(part.loss) for part in parts]
        one, other = undominated_sums(first.weights, terms[0], second.weights, terms[1], self.room, budget.whole, clock)
        weights = first.weights.take(one, axis=1) + second.weights.take(other, axis=1)
        return Designs.of(parts, [one, other], weights, self._loss(terms[0][one] + terms[1][other]))


def in_pairs(parts: Sequence[Part], least: Floats, room: Floats, parallel: bool) -> Part:
    """A module of any number of parts, which are joined from the smallest."""
    joined, *others = sorted(parts, key=lambda part: part.leaves)
    for done, part in enumerate(others, 1):
        own = joined.least + part.least
        joined = Pair((joined, part), own, room if done == len(others) else own + room * (1 + 1e-14) - least, parallel)
    return joined


@dataclass(eq=False, repr=False)
class Repeated(Composite):
    """Copies of its one part."""

    module: Copied
    numbers: Designs  # the options for how many

    @cached_property
    def _counts(self) -> Ints:
        return self.module.counts(self.numbers.loss)

    def _loss(self, loss: Floats, number: Ints) -> Floats:
        module = self.module
        return np.minimum(copies_loss(loss, self._counts[number], module.required, module.common_cause), CERTAIN)

    def _points(self, front: Floats, surrogate: Surrogate) -> tuple[Ints, Ints, Floats]:
        """Each number of copies with each point."""
        number, point = np.divmod(np.arange(len(self.numbers) * len(front)), len(front))
        extra = np.vstack([surrogate.multipliers @ self.numbers.weights, 0 * self._counts, self.numbers.weights]).T
        points = self._counts[number, None] * front[point] + extra[number, : front.shape[1]]
        points[:, LOSS] = self._loss(front[point, LOSS], number)
        return number, point, points

    def front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        points = self._points(fronts[0], surrogate)[2]
        return surrogate.thinned(front_of(points[allowed(own, points)]))

    def completions(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Completions:
        """One copy's greatest loss is read off a table, since the loss of copies has no inverse in closed form."""
        number, point, points = self._points(fronts[0], surrogate)
        live = allowed(own, points)
        worst, best = some(fronts[0][point[live], LOSS]).max(), fronts[0][point[live], LOSS].min()
        table = np.geomspace(max(best, 1e-300), max(2 * worst, 1e-299), 2 * surrogate.points)
        options, (use, loss) = np.unique(number[live]), own.T * (1 + VALUE_TOLERANCE)
        reached = self._loss(np.tile(table, len(options)), options.repeat(len(table))).reshape(len(options), -1)
        above = np.concatenate([np.maximum.accumulate(row).searchsorted(loss, "right") for row in reached])
        uses = (use - (surrogate.multipliers @ self.numbers.weights)[options, None]) / self._counts[options, None]
        useful = (above > 0) | (best < table[0])  # no point of the front that passes has a loss under the table's
        return lambda _: completion_of(uses.ravel()[useful], np.append(table, np.inf)[above[useful]])

    def _fitting(self, body: Designs) -> Designs:
        number, entry = np.divmod(np.arange(len(self.numbers) * len(body)), len(body))
        weights = self._counts[number] * body.weights.take(entry, axis=1) + self.numbers.weights.take(number, axis=1)
        loss = self._loss(body.loss[entry], number)
        return Designs.of([body, self.numbers], [entry, number], weights, loss).within(self.room)

    def designs(self, parts: list[Designs], own: list[Floats], beam: Beam, keep: Keep) -> Designs:
        figures = beam.figures(designs := self._fitting(parts[0]))
        kept = some(
            np.flatnonzero(
                np.all([designs.loss <= most_loss(*each) for each in zip(own, figures.T, strict=False)], axis=0)
            )
        )
        return designs.take(kept[beam.best(figures[kept], own, keep)])

    def every_design(self, parts: list[Designs], budget: Budget, clock: Clock) -> Designs:
        return self._fitting(parts[0]).undominated(clock)


@dataclass(eq=False, repr=False)
class SmallNetwork(Composite):
    """A module that is not series-parallel, such as a vote or a bridge, whose members' fronts are its menus."""

    diagram: Diagram

    @cached_property
    def _rows(self) -> Ints:
        return diagram_rows(self.diagram)

    def _cells(self, fronts: list[Floats], own: Floats, clock: Clock) -> Cells:
        """The figures are the use, minus the use, any weights and the loss."""
        columns = [USE, USE, *range(2, fronts[0].shape[1]), LOSS]
        lists, room = [front[:, columns] for front in fronts], np.full(len(columns) - 1, math.inf)
        room[0] = own[-1, USE]
        for figures in lists:
            figures[:, 1] *= -1
        return Cells(lists, self._rows, room, [own], clock)

    def _front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate, lowering: int) -> Floats:
        figures = self._cells(fronts, own, surrogate.clock).refine(CELLS_PER_POINT * surrogate.points, None, lowering)[
            1
        ]
        if surrogate.sampled:  # a real design has a cell's least loss at its greatest use
            figures[:, 0] = np.minimum(-figures[:, 1], own[-1, USE])
        return front_of(figures[:, [0, -1, *range(2, figures.shape[1] - 1)]])

    def front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        """The bound gets more steps, so that each design that is met can lower those after it."""
        lightest, heaviest = (sum(front[end, USE] for front in fronts) for end in (0, -1))
        uses = np.union1d(np.linspace(lightest, min(heaviest, own[-1, USE]), 2 * surrogate.points), own[:, USE])
        steps = np.column_stack([uses, most_loss(own, uses)])
        return surrogate.thinned(self._front(fronts, steps, surrogate, kernels.AT_GREATER_USE))

    def front_near(self, price: float, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        """In a tenth of the time: exact only for the designs that are nearly the cheapest at about this price.

        They lie under two lines, which are drawn from a sample. The lines themselves bound all the other designs.
        """
        sample = self.front(
            fronts, own, Surrogate(surrogate.multipliers, surrogate.points // 16 + 2, surrogate.clock, True)
        )
        prices = price * np.array(NEAR_PRICES)[:, None]
        worth = sample[:, LOSS] + prices * sample[:, USE]
        heights = worth.min(axis=1, keepdims=True) + NEAR_LOSS * sample[worth[-1].argmin(), LOSS]
        lightest = sum(front[0, USE] for front in fronts)
        uses = np.linspace(lightest, max((heights / prices).max(), lightest), surrogate.points)
        edge = np.column_stack([uses, np.append(np.maximum(heights - prices * uses[:-1], 0).max(axis=0), 0)])
        with contextlib.suppress(NoDesign):
            edge = np.vstack([edge, self.front(fronts, np.column_stack([uses[1:], edge[:-1, LOSS]]), surrogate)])
        return front_of(edge)

    def optimum(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        return self._front(fronts, own, surrogate, kernels.AT_ANY_USE)[-1]

    def completions(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Completions:
        """From each cell that passes, with each point of the bound that lets it."""
        search, most = self._cells(fronts, own, surrogate.clock), CELLS_PER_POINT * surrogate.points // 4 + 2
        cells, figures = search.refine(most)
        while True:
            firsts = own[:, USE].searchsorted(some(figures)[:, 0])
            counts = (-own[:, LOSS]).searchsorted(-figures[:, -1], "right") - firsts
            if counts.sum() <= most:
                break
            own = thinned(own, max(len(own) // 4, 1), completion=True)
        (cell, offset), least = ramps(counts), search.least(cells)
        use, loss = own[firsts[cell] + offset].T * (1 + VALUE_TOLERANCE)

        def of_part(which: int) -> Floats:
            """The network's chance of failure is linear in the part's."""
            losses = np.tile(least[:, :, -3], 2)
            losses[which] = np.repeat([0.0, math.inf], len(cells))
            if_up, if_down = failure_of(self.diagram.loss(losses)).reshape(2, -1)[:, cell]
            with np.errstate(divide="ignore", invalid="ignore"):
                spare = np.maximum(failure_of(loss) * (1 + VALUE_TOLERANCE) - if_up, 0)
                chance = spare / np.maximum(if_down - if_up, 0) * (1 + VALUE_TOLERANCE)
                most = np.where(chance < 0.999, -np.log1p(-chance), np.inf)
            return completion_of(use - (figures[:, 0] - least[which, :, 0])[cell], most)

        return of_part

    def designs(self, parts: list[Designs], own: list[Floats], beam: Beam, keep: Keep) -> Designs:
        return beam.combine(parts, self._rows, self.room, own, keep)

    def every_design(self, parts: list[Designs], budget: Budget, clock: Clock) -> Designs:
        return network_designs(self.diagram, parts, self.room, clock)
