"""Non-dominated designs of a discrete system: of each network module, and then of the modules in series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Array, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.system import System
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.network.walk import Walk
from rapopt.structure.diagram import Diagram

MAX_MODULE_CHILDREN = 1_500_000
MAX_MODULE_WIDTH = 9
MAX_GRID_CELLS = 16_000_000
MAX_CANDIDATES = 6_000_000
MAX_STORED_STATES = 90_000_000  # five bytes each
LOSS_TIE = 2e-13


@dataclass(frozen=True)
class Module:
    """Some subsystems taken together: its designs, as a knapsack row for each member."""

    members: Sequence[int]
    picks: Array
    loss: Array
    weights: Array


class OutOfTime(Exception):
    pass


def _trace_back(trail: list[tuple[Array, Array]], states: Array) -> list[Array]:
    options = []
    for parents, chosen in reversed(trail):
        options.append(chosen[states])
        states = parents[states]
    return options[::-1]


def _network_module(diagram: Diagram, knapsack: Knapsack, clock: Clock) -> Module:
    walk = Walk(diagram, knapsack)
    states, trail = walk.root, []
    for stage, size in enumerate(walk.sizes):
        if clock.expired:
            raise OutOfTime
        count = states.shape[1] * size
        if count > MAX_MODULE_CHILDREN or (len(walk.moves[stage][0]) > MAX_MODULE_WIDTH and count > 50_000):
            raise TooLargeError("a network in the structure has too many undominated designs to list")
        layer = walk.advance(stage, states)
        layer = layer.take(np.flatnonzero(undominated(layer.states.T)))
        states = layer.states
        trail.append((layer.parents, layer.options))
    options = _trace_back(trail, np.arange(states.shape[1]))
    picks = np.column_stack([rows[chosen] for rows, chosen in zip(walk.rows, options, strict=True)])
    return Module(diagram.members, picks, diagram.loss(knapsack.values[picks]), states[:-1])


def modules_of(system: System, knapsack: Knapsack, clock: Clock) -> list[Module]:
    """The undominated designs of each part that is in series with the rest. The knapsack's values are losses."""
    modules = [_network_module(network, knapsack, clock) for network in system.networks]
    for member in np.flatnonzero(system.in_series).tolist():
        rows = knapsack.starts[member] + np.arange(knapsack.sizes[member])
        rows = rows[undominated(np.vstack([knapsack.weights[:, rows], knapsack.values[rows]]).T)]
        modules.append(Module([member], rows[:, None], knapsack.values[rows], knapsack.weights[:, rows]))
    return modules


def best_points(weights: Array, loss: Array) -> Array:
    """The undominated columns, where losses that differ only by rounding count as equal."""
    order = np.argsort(loss, kind="stable")
    rising = loss[order]
    ranks = np.empty(len(loss))
    ranks[order] = np.cumsum(np.append(0, rising[1:] > rising[:-1] * (1 + LOSS_TIE)))
    return np.flatnonzero(undominated(np.vstack([weights, ranks]).T))


def _merge_on_grid(weights: Array, loss: Array, module: Module, shape: Array, low: Array) -> tuple[Array, Array]:
    """Where whole-number totals are few, the best loss for each is found by indexing, not by sorting."""
    strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    cells = (strides @ (weights - low[:, None])).astype(np.intp)
    best = np.full(int(shape.prod()), np.inf)
    offsets = (strides @ module.weights).astype(np.intp)
    for offset, added in zip(offsets.tolist(), module.loss.tolist(), strict=True):
        shifted = best[offset:]
        shifted[cells] = np.minimum(shifted[cells], loss + added)
    grid = best.reshape(shape)
    reached = grid.copy()
    for axis in range(grid.ndim):
        np.minimum.accumulate(reached, axis=axis, out=reached)
    reached *= 1 - LOSS_TIE
    wins = np.isfinite(grid)
    for axis in range(grid.ndim):
        later, earlier = (slice(None),) * axis + (slice(1, None),), (slice(None),) * axis + (slice(-1),)
        wins[later] &= grid[later] < reached[earlier]
    best[~wins.ravel()] = -1
    parents, options = [], []
    for option, (offset, added) in enumerate(zip(offsets.tolist(), module.loss.tolist(), strict=True)):
        parents.append(np.flatnonzero(best[offset:][cells] == loss + added))
        options.append(np.full(len(parents[-1]), option))
        best[offset:][cells[parents[-1]]] = -1
    order = np.argsort(np.concatenate([cells[p] + o for p, o in zip(parents, offsets, strict=True)]), kind="stable")
    return np.concatenate(parents)[order], np.concatenate(options)[order]


def _merge(weights: Array, loss: Array, module: Module, capacity: Array) -> tuple[Array, Array]:
    """The parents and options of the undominated sums that fit. All weights are whole numbers."""
    count, size = len(loss), len(module.loss)
    low = weights.min(axis=1)
    shape = weights.max(axis=1) + module.weights.max(axis=1) - low + 1
    if len(shape) and shape.prod() <= min(MAX_GRID_CELLS, 12 * count * size):
        parents, options = _merge_on_grid(weights, loss, module, shape.astype(np.intp), low)
        fits = (weights.take(parents, axis=1) + module.weights.take(options, axis=1) <= capacity[:, None]).all(axis=0)
        return parents[fits], options[fits]
    parents = options = np.zeros(0, np.intp)
    at_once = max(MAX_CANDIDATES // count, 1)
    for first in range(0, size, at_once):
        fresh = np.arange(first, min(first + at_once, size))
        parents = np.append(parents, np.tile(np.arange(count), len(fresh)))
        options = np.append(options, fresh.repeat(count))
        totals = weights.take(parents, axis=1) + module.weights.take(options, axis=1)
        kept = np.flatnonzero((totals <= capacity[:, None]).all(axis=0))
        kept = kept[best_points(totals[:, kept], loss[parents[kept]] + module.loss[options[kept]])]
        parents, options = parents[kept], options[kept]
    return parents, options


def _thin(weights: Array, loss: Array, most: int, rest: float) -> tuple[Array, float]:
    """At most `most` states, such that each one dropped has a stand-in that uses no more of anything.

    Also returns the log of the factor by which a finished design's loss can grow through that. `rest` is the
    least loss that the later modules add.
    """
    logs = np.log(np.maximum(loss + rest, 1e-300))
    width = max(float(np.ptp(logs)), 1e-9) / (4 * most)
    while True:
        kept = np.flatnonzero(undominated(np.vstack([weights, np.floor((logs - logs.min()) / width)]).T))
        if len(kept) <= most:
            return kept, width
        if width > np.ptp(logs):
            raise TooLargeError("the resources alone trade off in too many ways; take fewer objectives, or set points")
        width *= max(1.5, len(kept) / most)


@dataclass
class Frontier:
    modules: list[Module]
    trail: list[tuple[Array, Array]]
    weights: Array
    loss: Array
    stretch: float  # every design is matched by a point with no more use, and at most this times its loss
    hurried: bool

    def picks(self, states: Array) -> Array:
        """By state and subsystem, the knapsack row."""
        picks = np.empty((len(states), sum(len(module.members) for module in self.modules)), np.int32)
        for module, options in zip(self.modules, _trace_back(self.trail, states), strict=True):
            picks[:, module.members] = module.picks[options]
        return picks


def merge_modules(modules: list[Module], capacity: Array, clock: Clock) -> Frontier:
    """All undominated totals. They are thinned where memory or time runs out, and the frontier says how far."""
    weights, loss = np.zeros((len(capacity), 1)), np.zeros(1)
    trail, log_stretch, hurried, stored = [], 0.0, False, 0
    rests = np.cumsum([0, *(module.loss.min() for module in reversed(modules))])[-2::-1]
    for stage, module in enumerate(modules):
        parents, options = _merge(weights, loss, module, capacity)
        weights = weights.take(parents, axis=1) + module.weights.take(options, axis=1)
        loss = loss[parents] + module.loss[options]
        if not len(loss):
            return Frontier(modules, [], weights, loss, 1.0, False)
        left = len(modules) - stage
        allowed = min(MAX_CANDIDATES // 3, (MAX_STORED_STATES - stored) // left)
        if clock.expired and left > 1:
            allowed = min(allowed, max(400_000 // left // max(len(capacity), 1) ** 3, 50))
        if len(loss) > allowed:
            try:
                kept, width = _thin(weights, loss, allowed, float(rests[stage]))
            except TooLargeError:
                if not clock.expired:
                    raise
                kept, width = np.argsort(loss)[np.linspace(0, len(loss) - 1, allowed).astype(int)], math.inf
            parents, options, weights, loss = parents[kept], options[kept], weights[:, kept], loss[kept]
            log_stretch, hurried = log_stretch + width, hurried or clock.expired
        trail.append((parents.astype(np.int32), options.astype(np.min_scalar_type(len(module.loss)))))
        stored += len(loss)
    return Frontier(modules, trail, weights, loss, math.exp(log_stretch) if log_stretch < 700 else math.inf, hurried)
