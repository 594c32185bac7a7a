"""Branch and bound down the layers of a decision diagram.

The bound lets the rest of the design be chosen after seeing which subsystems before it have failed, from the
budget that is left. That easier problem is a dynamic programme over the diagram's states and a budget grid.
"""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.exact.designs import Designs
from rapopt.exact.network import settings
from rapopt.exact.stages import Layer
from rapopt.reliability.probability import failure_of
from rapopt.structure.diagram import FAILED, UNDECIDED, Diagram
from rapopt.tolerances import TIE

LARGEST_WORTH = 100.0  # of what is left to spend, in loss; long before it, a priced bound is under 0
UNCHECKED_ENTRIES = 20_000  # a step over a smaller table takes little longer than a look at the clock


@lru_cache
def _slices(shape: tuple[int, ...]) -> tuple[list[list[slice]], list[list[slice]]]:
    """By axis and amount: the cells that have that much to spend, and those that they come to."""
    befores = [[slice(used, None) for used in range(size + 1)] for size in shape]
    return befores, [[slice(size - used) for used in range(size + 1)] for size in shape]


class Outlooks(NamedTuple):
    """After each layer, by slot and column, 1 - R exp(-prices x use) of the rest. No ending beats every column."""

    prices: Floats
    tables: Sequence[Floats]


class Walk:
    """A state is the weights so far, and then the chance of being in each slot that can still end as `ending`.

    It minimises the chance of failure; or, where that is too near 1 to resolve, minus the chance of success.
    Weights count from each member's least.
    """

    comparable = True

    def __init__(self, diagram: Diagram, members: Sequence[Designs], room: Floats, ending: int) -> None:
        self.diagram, self.ending, self.sign = diagram, ending, 1 if ending == FAILED else -1
        least = [member.weights.min(axis=1, keepdims=True) for member in members]
        self.weights = [member.weights - own for member, own in zip(members, least, strict=True)]
        self.capacity = room[:, None] - np.sum(least, axis=0)
        self.up = [np.exp(-member.loss) for member in members]
        self.down = [failure_of(member.loss) for member in members]
        self.priced: Sequence[Outlooks] = ()  # further bounds, where the ending is failure
        self.sizes = [len(member) for member in members]
        self.root = np.append(np.zeros(len(room) + 1), self.sign)[:, None]
        pressure = np.sum([own.max(axis=1) for own in self.weights], axis=0) / np.maximum(self.capacity[:, 0], 1e-200)
        self.gridded = np.argsort(-pressure)[: settings.SETTINGS.grid_resources]

    @cached_property
    def moves(self) -> list[list[Floats]]:
        return [
            [(self._tracked(layer + 1)[:, None] == to[self._tracked(layer)]) * 1.0 for to in branches]
            for layer, branches in enumerate(zip(self.diagram.if_up, self.diagram.if_down, strict=True))
        ]

    def _tracked(self, layer: int) -> Ints:
        width = len(self.diagram.if_up[layer]) if layer < len(self.diagram.if_up) else UNDECIDED
        return np.array([self.ending, *range(UNDECIDED, width)])

    def advance(self, stage: int, states: Floats) -> Layer:
        """Every child that fits, without bounds."""
        resources = len(self.capacity)
        fits = (self.weights[stage][:, :, None] <= (self.capacity - states[:resources])[:, None]).all(axis=0)
        options, parents = np.divmod(np.flatnonzero(fits), max(states.shape[1], 1))
        if_up, if_down = ((move @ states[resources:]).take(parents, axis=1) for move in self.moves[stage])
        used = states[:resources].take(parents, axis=1) + self.weights[stage].take(options, axis=1)
        chances = if_up * self.up[stage][options] + if_down * self.down[stage][options]
        return Layer(np.vstack([used, chances]), chances[0], parents, options)

    def tabulate(self, cells: int, clock: Clock) -> None:
        """Work out the bounds on a grid of about this many cells, rounding every use down. Raises OutOfTime."""
        cells = min(cells, settings.SETTINGS.grid_entries // self.diagram.size)
        side = max(round(cells ** (1 / max(len(self.gridded), 1))), 1)
        capacity = np.maximum(self.capacity[self.gridded, 0], 0)
        whole = [all((w[resource] % 1 == 0).all() for w in self.weights) for resource in self.gridded]
        cell = np.where(whole, np.ceil((capacity + 1) / side), np.maximum(capacity, 1e-300) * (1 + 1e-9) / side)
        shape = tuple((capacity // cell).astype(int) + 1)
        table = np.zeros((*shape, UNDECIDED))
        table[..., self.ending] = 1
        outlooks = []
        for stage in reversed(range(len(self.sizes))):
            outlooks.append(table.reshape(-1, table.shape[-1])[:, self._tracked(stage + 1)].T.copy())
            table = self._earlier(table, stage, cell, clock)
        self.outlooks, self.cell, self.shape = outlooks[::-1], cell[:, None], shape
        self.root_bound = self.sign * float(table[(-1,) * len(shape)][UNDECIDED])

    def _earlier(self, table: Floats, stage: int, cell: Floats, clock: Clock) -> Floats:
        """The table before a stage from the one after it. The smaller branch is the base, so that nothing cancels."""
        smaller, larger = (self.diagram.if_up[stage], self.diagram.if_down[stage])[:: self.sign]
        base, shape = table.take(smaller, axis=-1), table.shape[:-1]
        change, chances = table.take(larger, axis=-1) - base, (self.down if self.sign > 0 else self.up)[stage]
        offsets = np.minimum(self.weights[stage][self.gridded].T // cell, shape).astype(int)
        useful = undominated(np.column_stack([offsets, self.sign * chances]))
        # A cell in which no option fits is never reached by a design; the worst ending is true of it.
        earlier, better = np.full(base.shape, float(self.sign > 0)), np.minimum if self.sign > 0 else np.maximum
        earlier[..., :UNDECIDED] = base[..., :UNDECIDED]
        if not stage:  # only the whole budget is left before the first
            fitting = (offsets < shape).all(axis=1)
            left = tuple(-1 - offsets[fitting].T)
            reached = chances[fitting, None] * change[left] + base[left]
            return better(earlier, better.reduce(reached, axis=0, initial=float(self.sign > 0)))
        checked = base.size > UNCHECKED_ENTRIES
        clock.check()
        befores, afters = _slices(shape)
        for offset, chance in zip(offsets[useful].tolist(), chances[useful].tolist(), strict=True):
            if checked:
                clock.check()
            before = earlier[tuple(map(list.__getitem__, befores, offset))]
            after = tuple(map(list.__getitem__, afters, offset))
            reached = chance * change[after]
            reached += base[after]
            better(before, reached, out=before)
        return earlier

    def expand(self, stage: int, states: Floats, cutoff: float) -> Layer:
        children = self.advance(stage, states)
        left = (self.capacity[self.gridded] - children.states[self.gridded]) / self.cell
        cells = np.zeros(left.shape[1], int)
        for size, index in zip(self.shape, (left + 1e-9).astype(int), strict=True):
            cells = cells * size + np.minimum(index, size - 1)
        outlook = self.outlooks[stage].take(cells, axis=1)
        bounds = np.einsum("sn,sn->n", outlook, children.states[len(self.capacity) :])
        children = children._replace(bounds=bounds).take((bounds < cutoff).nonzero()[0])
        for prices, tables in self.priced if stage + 1 < len(self.sizes) else ():
            used, chances = children.states[: len(prices)], children.states[len(prices) :]
            shortfall = (tables[stage][self._tracked(stage + 1)].T @ chances).min(axis=0)
            worth = np.minimum(prices @ (self.capacity - used), LARGEST_WORTH)
            bounds = np.maximum(children.bounds, shortfall * np.exp(worth) - np.expm1(worth))
            children = children._replace(bounds=bounds).take((bounds < cutoff).nonzero()[0])
        return children

    def fits(self, path: Ints) -> bool:
        used = sum(weights[:, option] for weights, option in zip(self.weights, path, strict=True))
        return bool((used <= self.capacity[:, 0]).all())

    def value_of(self, loss: float) -> float:
        return float(failure_of(loss)) if self.sign > 0 else -math.exp(-loss)

    def least_loss(self, value: float) -> float:
        """The bound on the loss that a bound on the value gives, with an allowance for rounding."""
        if self.sign > 0:
            return -math.log1p(-min(max(value, 0), 1) * (1 - TIE))
        return -math.log(min(-value * (1 + TIE), 1)) if value < 0 else math.inf
