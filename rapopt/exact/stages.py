"""A dynamic programme over stages, with bounds and dominance, on whole arrays of states at a time.

With a narrow width it is a beam search that reports the least bound of what it dropped. If it drops nothing,
or comes back for it depth first, it is a proof in bounded memory.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from rapopt.arrays import Array, undominated
from rapopt.clock import Clock

CHILDREN_AT_ONCE = 30_000  # small enough to stay in the processor's cache
ENTRIES_AT_ONCE = 400_000  # likewise, where states are long
_WORTH_FILTERING = 0.93  # dominance is mostly skipped while it keeps more than this share


class Layer(NamedTuple):
    """States are columns, and less is better in every row."""

    states: Array
    bounds: Array
    parents: Array
    options: Array

    def take(self, kept: Array) -> "Layer":
        return Layer(self.states.take(kept, axis=1), self.bounds[kept], self.parents[kept], self.options[kept])


class Stages(Protocol):
    sizes: list[int]  # the number of options at each stage
    root: Array
    comparable: bool  # whether a state with no more in any row is sure to end no worse

    def expand(self, stage: int, states: Array, cutoff: float) -> Layer:
        """The children whose bound is under the cutoff. After the last stage a bound is the value itself."""


class _Trail(NamedTuple):
    parents: Array
    options: Array
    earlier: "_Trail | None"


@dataclass
class Found:
    path: list[int] | None  # an option for each stage
    value: float
    unseen: float  # the least bound of any state that was not followed


def search(
    stages: Stages, cutoff: float, width: int, clock: Clock, exhaustive: bool = False, slack: float = 0.0
) -> Found:
    """Find the best path of value under `cutoff`. Each one found moves the cutoff to `slack` below it."""
    found, filtering = Found(None, math.inf, math.inf), True
    origin = np.zeros(1, np.int32)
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
        if stage == len(stages.sizes):
            best = int(layer.bounds.argmin())
            found.path, found.value = _path(trail, best), float(layer.bounds[best])
            cutoff = found.value - slack
            continue
        children = _expand(stages, stage, layer.states, cutoff, clock)
        if children is None:
            unfinished = [layer, *(entry[1] for entry in waiting)]
            found.unseen = min(found.unseen, *(float(entry.bounds.min()) for entry in unfinished))
            break
        count = len(children.bounds)
        if (
            stages.comparable
            and count > 8
            and (filtering or count < 300 or (len(children.states) <= 4 and stage % 6 == 0))
        ):
            children = children.take(np.flatnonzero(undominated(children.states.T)))
            filtering = len(children.bounds) < _WORTH_FILTERING * count and len(children.states) <= 8
        if count:
            waiting.append((stage + 1, children, trail))
    return found


def _expand(stages: Stages, stage: int, states: Array, cutoff: float, clock: Clock) -> Layer | None:
    parts, step = [], max(min(CHILDREN_AT_ONCE, ENTRIES_AT_ONCE // len(states)) // stages.sizes[stage], 1)
    for first in range(0, states.shape[1], step):
        if clock.expired:
            return None
        part = stages.expand(stage, states[:, first : first + step], cutoff)
        parts.append(
            part._replace(parents=(part.parents + first).astype(np.int32), options=part.options.astype(np.int32))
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
