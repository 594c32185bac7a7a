"""A dynamic programme over stages, with bounds and dominance, on whole arrays of states at a time.

With a narrow width it is a beam search that reports the least bound of what it dropped. If it drops nothing,
or comes back for it depth first, it is a proof in bounded memory.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock, OutOfTime

CHILDREN_AT_ONCE = 30_000  # small enough to stay in the processor's cache
ENTRIES_AT_ONCE = 400_000  # likewise, where states are long
WORTH_SIFTING = 0.93  # dominance is mostly skipped while it keeps more than this share
ALWAYS_SIFTED = range(9, 300)  # fewer states hide no beaten ones, and these take no time
SHORT_STATE, LONG_STATE = 4, 8  # rows, up to which dominance is tried again now and then, and goes on while it pays
RETRY_STAGES = 6
PROBE = 1000  # neighbouring states, which show whether a large layer is worth sifting
QUICK_STATE = 3  # rows, up to which sifting takes no longer than sorting

Places = NDArray[np.signedinteger]  # of four bytes where they are kept


class Layer(NamedTuple):
    """States are columns, and less is better in every row."""

    states: Floats
    bounds: Floats
    parents: Places
    options: Places

    def take(self, kept: Ints) -> "Layer":
        return Layer(self.states.take(kept, axis=1), self.bounds[kept], self.parents[kept], self.options[kept])


class Stages(Protocol):
    sizes: list[int]  # the number of options at each stage
    root: Floats
    comparable: bool  # whether a state with no more in any row is sure to end no worse

    def expand(self, stage: int, states: Floats, cutoff: float) -> Layer:
        """The children whose bound is under the cutoff. After the last stage a bound is the value itself."""


class Ending(NamedTuple):
    state: int
    path: list[int]  # an option for each stage that is left
    value: float  # infinite if no state can end under the cutoff


class Guide(Protocol):
    """Sees each layer whole, before it is expanded."""

    def finish(self, stage: int, states: Floats, cutoff: float, clock: Clock) -> Ending | None:
        """The best way for any of these states to end, or None to have them expanded. May raise OutOfTime."""

    def prepare(self, stage: int, states: Floats, cutoff: float) -> None:
        """These states are about to be expanded."""


class _Trail(NamedTuple):
    parents: Places
    options: Places
    earlier: "_Trail | None"


@dataclass
class Found:
    path: list[int] | None  # an option for each stage
    value: float
    unseen: float  # the least bound of any state that was not followed


class Sieve:
    """Drops beaten states, as long as that pays."""

    def __init__(self) -> None:
        self.paying = True

    def sift(self, stage: int, layer: Layer) -> Layer:
        rows, count = layer.states.shape
        retry = rows <= SHORT_STATE and stage % RETRY_STAGES == 0
        if count < ALWAYS_SIFTED.start or not (self.paying or retry or count in ALWAYS_SIFTED):
            return layer
        if rows > QUICK_STATE and count > 4 * PROBE and not _crowded(layer.states):
            self.paying = False
            return layer
        layer = layer.take(np.flatnonzero(undominated(layer.states.T)))
        self.paying = len(layer.bounds) < WORTH_SIFTING * count and rows <= LONG_STATE
        return layer


def _crowded(states: Floats) -> bool:
    """Whether many are beaten among the states nearest to the middle. A state that beats another lies near it."""
    offsets = np.abs(states - states.mean(axis=1, keepdims=True))
    distances = (offsets / np.maximum(offsets.mean(axis=1, keepdims=True), np.finfo(float).tiny)).max(axis=0)
    return bool(undominated(states[:, np.argpartition(distances, PROBE)[:PROBE]].T).mean() < WORTH_SIFTING)


def search(
    stages: Stages,
    cutoff: float,
    width: int,
    clock: Clock,
    exhaustive: bool = False,
    slack: float = 0.0,
    guide: Guide | None = None,
) -> Found:
    """Find the best path of value under `cutoff`. Each one found moves the cutoff to `slack` below it."""
    found, sieve, origin = Found(None, math.inf, math.inf), Sieve(), np.zeros(1, np.int32)
    waiting: list[tuple[int, Layer, _Trail | None]] = [
        (0, Layer(stages.root, np.full(1, -np.inf), origin, origin), None)
    ]
    while waiting:
        stage, layer, earlier = waiting.pop()
        if layer.bounds.min() >= cutoff:
            continue
        if len(layer.bounds) > width:
            order = np.argpartition(layer.bounds, width)
            if exhaustive:
                waiting.append((stage, layer.take(order[width:]), earlier))
            else:
                found.unseen = min(found.unseen, float(layer.bounds[order[width]]))
            layer = layer.take(order[:width])
        trail = _Trail(layer.parents, layer.options, earlier)
        try:
            outcome = _advance(stages, guide, stage, layer, cutoff, clock)
        except OutOfTime:
            unfinished = [layer, *(entry[1] for entry in waiting)]
            found.unseen = min(found.unseen, *(float(entry.bounds.min()) for entry in unfinished))
            break
        if isinstance(outcome, Layer):
            if len(outcome.bounds):
                waiting.append((stage + 1, sieve.sift(stage, outcome) if stages.comparable else outcome, trail))
        elif outcome.value < cutoff:
            found.path, found.value = _path(trail, outcome.state) + outcome.path, outcome.value
            cutoff = found.value - slack
    return found


def _advance(
    stages: Stages, guide: Guide | None, stage: int, layer: Layer, cutoff: float, clock: Clock
) -> Layer | Ending:
    if stage == len(stages.sizes):
        return Ending(int(layer.bounds.argmin()), [], float(layer.bounds.min()))
    if guide is not None:
        if (ending := guide.finish(stage, layer.states, cutoff, clock)) is not None:
            return ending
        guide.prepare(stage, layer.states, cutoff)
    return expand_all(stages, stage, layer.states, cutoff, clock)


def expand_all(stages: Stages, stage: int, states: Floats, cutoff: float, clock: Clock) -> Layer:
    """The next layer, made a piece at a time. Raises OutOfTime."""
    parts, step = [], max(min(CHILDREN_AT_ONCE, ENTRIES_AT_ONCE // len(states)) // stages.sizes[stage], 1)
    for first in range(0, states.shape[1], step):
        clock.check()
        part = stages.expand(stage, states[:, first : first + step], cutoff)
        parts.append(
            Layer(part.states, part.bounds, (part.parents + first).astype(np.int32), part.options.astype(np.int32))
        )
    return (
        parts[0] if len(parts) == 1 else Layer(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))
    )


def _path(trail: _Trail, state: int) -> list[int]:
    path = []
    while trail.earlier is not None:
        path.append(int(trail.options[state]))
        state, trail = int(trail.parents[state]), trail.earlier
    return path[::-1]
