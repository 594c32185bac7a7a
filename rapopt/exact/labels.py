"""Label setting: a dynamic programme over stages that extends, bounds and filters whole arrays of labels at a time.

A *label* is a partial design: its state, a lower bound on the value of its completions, and where it came from.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock, OutOfTime

ENTRIES_AT_ONCE = 400_000  # of the children's states: few enough to stay in the processor's cache
PILE = 200_000  # children that may wait for the filter, beyond as many as it has kept
MOST_CHILDREN = 2_000_000  # of the labels that a depth-first search extends together, which bounds its memory
WORTH_FILTERING = (0.93, 0.7)  # the filter rests while it keeps more than this share of short states, or of long ones
FEWEST_FILTERED = 9  # fewer labels hide no dominated ones
SHORT_STATE, LONG_STATE = (
    4,
    8,
)  # rows: under the first the filter only sorts, and over the second it never pays for long
MOST_FILTERED = 20_000  # labels with long states, for which the time grows nearly as their square
LONGEST_REST = (5, 20)  # calls, with short states and with others
PROBE = 1000  # neighbouring labels, which show whether many are worth filtering


class Labels(NamedTuple):
    """States are columns, and less is better in every row. Each label is a parent's, extended by an option."""

    states: Floats
    bounds: Floats
    parents: NDArray[np.signedinteger]
    options: NDArray[np.signedinteger]

    def take(self, kept: Ints) -> "Labels":
        return Labels(self.states.take(kept, axis=1), self.bounds[kept], self.parents[kept], self.options[kept])


Filter = Callable[[Labels], Labels]


def next_labels(
    states: Floats, options: int, extend: Callable[[Floats], Labels], clock: Clock, keep: Filter | None = None
) -> Labels:
    """Extend, bound and filter, in pieces of bounded time and memory. Raises OutOfTime.

    `extend` gives the children of some of the states, by that many options, that their bounds don't rule out.
    """

    def joined() -> Labels:
        whole = parts[0] if len(parts) == 1 else Labels(*(np.hstack(own) for own in zip(*parts, strict=True)))
        return whole if keep is None else keep(whole)

    parts, waiting, count = list[Labels](), 0, states.shape[1]
    step = max(ENTRIES_AT_ONCE // (max(len(states), LONG_STATE) * max(options, 1)), 1)
    for first in range(0, max(count, 1), step):
        clock.check()
        if keep is not None and waiting > PILE:
            parts = [joined()]
            waiting = -len(parts[0].bounds)
        part = extend(states[:, first : first + step])
        parts.append(Labels(*part[:2], (part.parents + first).astype(np.int32), part.options.astype(np.int32)))
        waiting += len(part.bounds)
    return joined()


class DominanceFilter:
    """Drops the labels that another is no worse than in every row, and rests ever longer while that does not pay."""

    def __init__(self, clock: Clock) -> None:
        self.clock, self.rest, self.resting = clock, 0, 0

    def __call__(self, labels: Labels) -> Labels:
        (rows, count), self.resting = labels.states.shape, self.resting - 1
        if count < FEWEST_FILTERED or self.resting >= 0:
            return labels
        tried = np.arange(count if worth_filtering(labels.states) else 0)
        if rows > SHORT_STATE and len(tried) > MOST_FILTERED:  # a label's betters have lower bounds than it
            tried = np.argpartition(labels.bounds, MOST_FILTERED)[:MOST_FILTERED]
        if len(dominated := tried[~undominated(labels.states.take(tried, axis=1).T, self.clock)]):
            labels = labels.take(np.delete(np.arange(count), dominated))
        paid = len(dominated) > (1 - WORTH_FILTERING[rows > SHORT_STATE]) * len(tried) and (
            rows <= LONG_STATE or count < PROBE // 3
        )
        self.rest = self.resting = 0 if paid else min(2 * self.rest + 1, LONGEST_REST[rows >= SHORT_STATE])
        return labels


def worth_filtering(states: Floats) -> bool:
    """Whether it is cheap; or many are dominated among those nearest to the middle, where their betters lie too."""
    if len(states) < SHORT_STATE or states.shape[1] <= 4 * PROBE:
        return True
    offsets = np.abs(states - states.mean(axis=1, keepdims=True))
    distances = (offsets / np.maximum(offsets.mean(axis=1, keepdims=True), np.finfo(float).tiny)).max(axis=0)
    return bool(
        undominated(states[:, np.argpartition(distances, PROBE)[:PROBE]].T).mean()
        < WORTH_FILTERING[len(states) > SHORT_STATE]
    )


class StagedProblem(Protocol):
    """What an engine supplies: its stages, and the completion bounds of their labels."""

    sizes: list[int]  # the number of options at each stage
    root: Floats
    comparable: bool  # whether a state with no more in any row is sure to end no worse

    def expand(self, stage: int, states: Floats, cutoff: float) -> Labels:
        """The children whose bound is under the cutoff. After the last stage a bound is the value itself."""


class Completion(NamedTuple):
    """The best way to finish any of some labels."""

    label: int
    path: list[int]  # an option for each stage that is left
    value: float  # infinite if none can end under the cutoff


# Sees a stage's states and the cutoff first, and may finish them by other means. It may raise OutOfTime.
Completer = Callable[[int, Floats, float], Completion | None]


class _Trail(NamedTuple):
    """The way back from a stage's labels to the root."""

    parents: Ints
    options: Ints
    earlier: "_Trail | None"

    def path(self, label: int) -> list[int]:
        path, trail = [], self
        while trail.earlier is not None:
            path.append(int(trail.options[label]))
            label, trail = int(trail.parents[label]), trail.earlier
        return path[::-1]


@dataclass
class BestPath:
    """What label setting found, and what it left open."""

    path: list[int] | None  # an option for each stage
    value: float
    unseen: float  # the least bound of any label that was not followed
    cutoff: float  # the last at which labels were ruled out

    @property
    def bound(self) -> float:
        """On the value of every path."""
        return min(self.value, self.unseen, self.cutoff)


def label_setting(
    stages: StagedProblem,
    cutoff: float,
    width: int,
    clock: Clock,
    exhaustive: bool = False,
    cutoff_after: Callable[[float], float] = float,
    complete: Completer | None = None,
) -> BestPath:
    """The best path of value under `cutoff`, by a beam of that width.

    If it is `exhaustive`, it comes back depth first for the labels beyond the width: a proof in bounded memory.
    """
    best, origin = BestPath(None, math.inf, math.inf, cutoff), np.zeros(1, np.int32)
    undominated_labels = DominanceFilter(clock)

    def keep(labels: Labels) -> Labels:
        labels = undominated_labels(labels) if stages.comparable else labels
        if exhaustive or len(labels.bounds) <= width:
            return labels
        order = np.argpartition(labels.bounds, width)
        best.unseen = min(best.unseen, float(labels.bounds[order[width]]))
        return labels.take(order[:width])

    waiting: list[tuple[int, Labels, _Trail | None]] = [
        (0, Labels(stages.root, np.full(1, -np.inf), origin, origin), None)
    ]
    while waiting:
        stage, labels, earlier = waiting.pop()
        best.cutoff = cutoff
        if labels.bounds.min(initial=math.inf) >= cutoff:
            continue
        most = min(width, MOST_CHILDREN // max(stages.sizes[stage : stage + 1], default=1) + 1)
        if exhaustive and (count := len(labels.bounds)) > most:
            pieces = np.array_split(np.argsort(labels.bounds), -(-count // most))
            waiting += [(stage, labels.take(piece), earlier) for piece in pieces[::-1]]
            continue
        trail = _Trail(labels.parents, labels.options, earlier)
        try:
            if stage == len(stages.sizes):
                ending = Completion(int(labels.bounds.argmin()), [], float(labels.bounds.min()))
            elif (completed := complete(stage, labels.states, cutoff) if complete else None) is not None:
                ending = completed
            else:
                extend = partial(stages.expand, stage, cutoff=cutoff)
                waiting.append((stage + 1, next_labels(labels.states, stages.sizes[stage], extend, clock, keep), trail))
                continue
        except OutOfTime:
            best.unseen = min(best.unseen, *(float(own.bounds.min()) for own in [labels, *(w[1] for w in waiting)]))
            break
        if ending.value < cutoff:
            best.path, best.value = trail.path(ending.label) + ending.path, ending.value
            cutoff = cutoff_after(ending.value)
    return best
