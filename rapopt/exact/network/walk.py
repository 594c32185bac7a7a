"""The exact engine for networks: branch and bound down the layers of the decision diagram.

The bound lets the rest of the design be chosen after seeing which subsystems before it have failed, from the
budget that is left. That easier problem is a dynamic programme over the diagram's states and a budget grid.
"""

import math

import numpy as np

from rapopt.arrays import Array, undominated
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.series.search import Packing
from rapopt.exact.stages import Layer, search
from rapopt.reliability.probability import failure_of
from rapopt.structure.diagram import FAILED, WORKS, Diagram
from rapopt.tolerances import TIE

GRID_RESOURCES = 3
MAX_GRID_ENTRIES = 40_000_000
MAX_STATE_ENTRIES = 4_000_000
# Grid cells and beam width for each round; after the last, the search is exhaustive.
ROUNDS = ((144, 150), (900, 2000), (4000, 15_000), (16_000, 60_000), (60_000, 150_000))


class Walk:
    """A state is the weights so far, and then the chance of being in each slot that can still end as `ending`.

    It minimises the chance of failure; or, where that is too near 1 to resolve, minus the chance of success.
    """

    def __init__(self, diagram: Diagram, knapsack: Knapsack, ending: int = FAILED) -> None:
        self.diagram, self.capacity, self.ending = diagram, knapsack.capacity[:, None], ending
        self.sign = 1 if ending == FAILED else -1
        self.rows, self.weights, self.up, self.down, self.moves = [], [], [], [], []
        for layer, member in enumerate(diagram.members):
            rows = knapsack.starts[member] + np.arange(knapsack.sizes[member])
            rows = rows[undominated(np.vstack([knapsack.weights[:, rows], knapsack.values[rows]]).T)]
            self.rows.append(rows)
            self.weights.append(knapsack.weights[:, rows])
            self.up.append(np.exp(-knapsack.values[rows]))
            self.down.append(failure_of(knapsack.values[rows]))
            slots = self._tracked(layer + 1)[:, None]
            self.moves.append(
                [(slots == to[layer][self._tracked(layer)]) * 1.0 for to in (diagram.if_up, diagram.if_down)]
            )
        self.sizes = [len(rows) for rows in self.rows]
        self.root = np.append(np.zeros(len(self.capacity) + 1), self.sign)[:, None]
        most = np.maximum.reduceat(knapsack.weights, knapsack.starts, axis=1).sum(axis=1)
        self.gridded = np.argsort(-most / np.maximum(knapsack.capacity, 1e-200))[:GRID_RESOURCES]

    def _tracked(self, layer: int) -> Array:
        width = len(self.diagram.if_up[layer]) if layer < len(self.diagram.members) else 2
        return np.array([self.ending, *range(2, width)])

    def advance(self, stage: int, states: Array) -> Layer:
        """Every child that fits, without bounds."""
        resources = len(self.capacity)
        fits = (self.weights[stage][:, :, None] <= (self.capacity - states[:resources])[:, None]).all(axis=0)
        options, parents = np.divmod(np.flatnonzero(fits), states.shape[1])
        if_up, if_down = ((move @ states[resources:]).take(parents, axis=1) for move in self.moves[stage])
        used = states[:resources].take(parents, axis=1) + self.weights[stage].take(options, axis=1)
        chances = if_up * self.up[stage][options] + if_down * self.down[stage][options]
        return Layer(np.vstack([used, chances]), chances[0], parents, options)

    def tabulate(self, cells: int, clock: Clock) -> bool:
        """Work out the bounds on a grid of about this many cells, rounding every use down. False if out of time."""
        cells = min(cells, MAX_GRID_ENTRIES // sum(map(len, self.diagram.if_up)))
        side = max(round(cells ** (1 / max(len(self.gridded), 1))), 1)
        capacity = self.capacity[self.gridded, 0]
        whole = [all((w[resource] % 1 == 0).all() for w in self.weights) for resource in self.gridded]
        cell = np.where(whole, np.ceil((capacity + 1) / side), capacity * (1 + 1e-9) / side)
        shape = tuple((capacity // cell).astype(int) + 1)
        better = np.minimum if self.sign > 0 else np.maximum
        table = np.zeros((*shape, 2))
        table[..., self.ending] = 1
        outlooks = []
        for stage in reversed(range(len(self.sizes))):
            if clock.expired:
                return False
            outlooks.append(table.reshape(-1, table.shape[-1])[:, self._tracked(stage + 1)].T.copy())
            if_up = table.take(self.diagram.if_up[stage], axis=-1)
            change = table.take(self.diagram.if_down[stage], axis=-1) - if_up
            if self.sign < 0:
                if_up, change = if_up + change, -change
            chances = (self.down if self.sign > 0 else self.up)[stage]
            offsets = (self.weights[stage][self.gridded].T // cell).astype(int)
            useful = undominated(np.column_stack([offsets, self.sign * chances]))
            # A cell in which no option fits is never reached by a design; the worst ending is true of it.
            table = np.full(if_up.shape, float(self.sign > 0))
            table[..., :2] = if_up[..., :2]
            for offset, chance in zip(offsets[useful].tolist(), chances[useful].tolist(), strict=True):
                before = tuple(slice(used, None) for used in offset)
                after = tuple(slice(size - used) for size, used in zip(shape, offset, strict=True))
                reached = chance * change[after]
                reached += if_up[after]
                better(table[before], reached, out=table[before])
        self.outlooks, self.cell, self.shape = outlooks[::-1], cell[:, None], shape
        self.root_bound = self.sign * float(table[(-1,) * len(shape)][2])
        return True

    def expand(self, stage: int, states: Array, cutoff: float) -> Layer:
        children = self.advance(stage, states)
        left = (self.capacity[self.gridded] - children.states[self.gridded]) / self.cell
        cells = np.zeros(left.shape[1], int)
        for size, index in zip(self.shape, (left + 1e-9).astype(int), strict=True):
            cells = cells * size + np.minimum(index, size - 1)
        outlook = self.outlooks[stage].take(cells, axis=1)
        bounds = np.einsum("sn,sn->n", outlook, children.states[len(self.capacity) :])
        return children._replace(bounds=bounds).take((bounds < cutoff).nonzero()[0])

    def picks(self, path: list[int]) -> Array:
        picks = np.empty(len(path), int)
        picks[self.diagram.members] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks

    def value_of(self, loss: float) -> float:
        return float(failure_of(loss)) if self.sign > 0 else -math.exp(-loss)

    def loss_of(self, value: float) -> float:
        if self.sign > 0:
            return -math.log1p(-min(max(value, 0), 1 - 1e-12))
        return -math.log(min(-value, 1)) if value < 0 else math.inf


def pack_network(
    diagram: Diagram, knapsack: Knapsack, clock: Clock, gap: float, known: float = math.inf, rounds: float = math.inf
) -> Packing:
    """Look for a loss under `known`, on finer grids and with wider beams. The knapsack's values are losses."""
    best, walk = Packing(None, known, 0.0), Walk(diagram, knapsack)
    widest = MAX_STATE_ENTRIES // max(map(len, diagram.if_up))
    for done, (cells, width) in enumerate((*ROUNDS, (0, 10_000))):
        if done >= rounds or (done and clock.expired):
            break
        if 7 < best.value < math.inf and walk.sign > 0:
            walk = Walk(diagram, knapsack, WORKS)
        timer = clock if done else Clock(max(clock.remaining, 0.5))
        if cells and not walk.tabulate(cells, timer):
            break
        wanted = best.value * (1 - (max(gap * 0.999, TIE) if done > 1 else TIE))
        cutoff = math.inf if math.isinf(wanted) else walk.value_of(wanted)
        found = search(walk, cutoff, max(min(width, widest), 1), timer, exhaustive=not cells)
        if found.path is not None:
            best.picks = walk.picks(found.path)
            best.value = float(diagram.loss(knapsack.values[best.picks[diagram.members]]))
        lowest = min(found.unseen, found.value, cutoff)
        if lowest == math.inf:
            return Packing(None, known, math.inf)
        best.bound = max(best.bound, walk.loss_of(max(lowest, walk.root_bound)))
        if found.unseen >= min(found.value, cutoff) and (walk.sign < 0 or best.value <= 7):
            best.bound = best.value if done <= 1 else min(best.value, wanted)
            break
        if math.isinf(best.value) and best.picks is not None:
            best.value = 746.0  # where exp(-loss) is 0, so that any chance of success counts as better
    return best
