"""All the undominated sums of parts in series."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Designs
from rapopt.exact.labels import Labels, next_labels
from rapopt.tolerances import TIE

MAX_GRID_CELLS = 16_000_000
CELLS_PER_SUM = 12  # a grid pays while it has no more cells than this for each sum
MAX_STATES = 2_000_000
MAX_STORED_STATES = 90_000_000  # five bytes each
HURRIED_STATES = 100_000  # for all the stages that are left when the time is up, with one resource
FEWEST_STATES = 20
LOSS_TIE = 2 * TIE  # losses that went through logs and back


def ranks(values: Floats, tolerance: float) -> Floats:
    """The values' order, in which those that differ only by rounding are equal."""
    order = np.argsort(values, kind="stable")
    rising, result = values[order], np.empty(len(values))
    with np.errstate(invalid="ignore"):
        result[order] = np.cumsum(np.append(0, np.diff(rising) > tolerance * np.abs(rising[:-1])))[: len(values)]
    return result


def best_points(weights: Floats, loss: Floats, tolerance: float = 0.0, clock: Clock | None = None) -> Ints:
    """The undominated columns. Losses that differ only by rounding are equal, and so are weights within `tolerance`."""
    rows = [ranks(row, tolerance) if tolerance else row for row in weights]
    return np.flatnonzero(undominated(np.column_stack([*rows, ranks(loss, LOSS_TIE)]), clock))


def _sums_on_grid(
    weights: Floats, loss: Floats, added: Floats, extra: Floats, shape: Ints, clock: Clock
) -> tuple[Ints, Ints]:
    """Where whole-number totals are few, the best loss for each is found by indexing, not by sorting."""
    strides = np.append(np.cumprod(shape[:0:-1])[::-1], 1)
    cells, offsets = ((strides @ (own - own.min(axis=1, keepdims=True))).astype(np.intp) for own in (weights, added))
    best = np.full(int(shape.prod()), np.inf)
    for offset, more in zip(offsets.tolist(), extra.tolist(), strict=True):
        clock.check()
        shifted = best[offset:]
        shifted[cells] = np.minimum(shifted[cells], loss + more)
    grid = best.reshape(shape)
    reached = grid.copy()
    for axis in range(grid.ndim):
        np.minimum.accumulate(reached, axis=axis, out=reached)
    reached *= 1 - math.copysign(LOSS_TIE, loss.min() + extra.min())
    wins = np.isfinite(grid)
    for axis in range(grid.ndim):
        later, earlier = (slice(None),) * axis + (slice(1, None),), (slice(None),) * axis + (slice(-1),)
        wins[later] &= grid[later] < reached[earlier]
    best[~wins.ravel()] = np.nan
    parents, options = [], []
    for option, (offset, more) in enumerate(zip(offsets.tolist(), extra.tolist(), strict=True)):
        clock.check()
        parents.append(np.flatnonzero(best[offset:][cells] == loss + more))
        options.append(np.full(len(parents[-1]), option))
        best[offset:][cells[parents[-1]]] = np.nan
    order = np.argsort(np.concatenate([cells[p] + o for p, o in zip(parents, offsets, strict=True)]), kind="stable")
    return np.concatenate(parents)[order], np.concatenate(options)[order]


def _sums_by_labels(
    weights: Floats, loss: Floats, added: Floats, extra: Floats, room: Floats, tolerance: float, clock: Clock
) -> tuple[Ints, Ints]:
    points = np.vstack([added, extra])

    def extend(states: Floats) -> Labels:
        sums = (states[:, :, None] + points[:, None]).reshape(len(points), -1)
        fits = np.flatnonzero((sums[:-1] <= room[:, None]).all(axis=0))
        return Labels(sums.take(fits, axis=1), sums[-1, fits], *np.divmod(fits, len(extra)))

    def keep(labels: Labels) -> Labels:
        return labels.take(best_points(labels.states[:-1], labels.bounds, tolerance, clock))

    return next_labels(np.vstack([weights, loss]), len(extra), extend, clock, keep)[2:]


def undominated_sums(
    weights: Floats, loss: Floats, added: Floats, extra: Floats, room: Floats, whole: bool, clock: Clock
) -> tuple[Ints, Ints]:
    """The entries, in each of two lists, of the sums that fit and that no other beats. Raises OutOfTime."""
    if len(extra) > len(loss):
        return undominated_sums(added, extra, weights, loss, room, whole, clock)[::-1]
    shape = np.ptp(weights, axis=1) + np.ptp(added, axis=1) + 1
    if not (whole and len(shape) and shape.prod() <= min(MAX_GRID_CELLS, CELLS_PER_SUM * len(loss) * len(extra))):
        return _sums_by_labels(weights, loss, added, extra, room, 0.0 if whole else TIE / 10, clock)
    parents, options = _sums_on_grid(weights, loss, added, extra, shape.astype(np.intp), clock)
    fits = (weights.take(parents, axis=1) + added.take(options, axis=1) <= room[:, None]).all(axis=0)
    return parents[fits], options[fits]


def _thinned(designs: Designs, most: int, rest: float) -> tuple[Designs, float]:
    """At most `most` designs, such that each one dropped has a stand-in that uses no more of anything.

    Also returns the log of the factor by which a finished design's loss can grow through that. `rest` is the
    least loss that the other parts add.
    """
    logs = np.log(np.maximum(designs.loss + rest, 1e-300))
    width = max(float(np.ptp(logs)), 1e-9) / (4 * most)
    while True:
        kept = np.flatnonzero(undominated(np.vstack([designs.weights, np.floor((logs - logs.min()) / width)]).T))
        if len(kept) <= most:
            return designs.take(kept), width
        if width > np.ptp(logs):
            raise TooLargeError("the resources alone trade off in too many ways; take fewer objectives, or set points")
        width *= max(1.5, len(kept) / most)


def _hurried(designs: Designs, most: int, rest: float) -> tuple[Designs, float]:
    """As `_thinned` where that is quick; else a sample, with no promise."""
    if len(designs) <= most:
        return designs, 0.0
    if len(designs.weights) == 1:
        return _thinned(designs, most, rest)
    return designs.take(np.argsort(designs.loss)[np.linspace(0, len(designs) - 1, most).astype(int)]), math.inf


@dataclass
class Frontier:
    """The undominated designs of a series, or a thinned set of them."""

    designs: Designs
    stretch: float  # every design is matched by one here with no more use, and at most this times its loss
    hurried: bool


def merge_in_series(parts: Sequence[Designs], capacity: Floats, whole: bool, clock: Clock) -> Frontier:
    """All undominated totals. They are thinned where memory or time runs out, and the frontier says how far."""
    sums, log_stretch, hurried, stored = parts[0].within(capacity), 0.0, False, 0
    least = np.cumsum(
        [[0] * (len(capacity) + 1), *([*p.weights.min(axis=1), p.loss.min()] for p in parts[::-1])], axis=0
    )
    for left, part in zip(range(len(parts) - 1, 0, -1), parts[1:], strict=True):
        if not len(sums):
            break
        room = capacity if left == 1 else capacity * (1 + 1e-14) - least[left - 1, :-1]
        try:
            clock.check()
            entries = undominated_sums(sums.weights, sums.loss, part.weights, part.loss, room, whole, clock)
        except OutOfTime:
            allowed = max(HURRIED_STATES // len(parts) // max(len(capacity), 1) ** 3, FEWEST_STATES)
            (sums, first), (part, second) = _hurried(sums, allowed, least[left, -1]), _hurried(part, FEWEST_STATES, 0)
            log_stretch, hurried, clock = log_stretch + first + second, True, Clock(0)
            entries = undominated_sums(sums.weights, sums.loss, part.weights, part.loss, room, whole, Clock())
        weights = sums.weights.take(entries[0], axis=1) + part.weights.take(entries[1], axis=1)
        sums = Designs.of([sums, part], entries, weights, sums.loss[entries[0]] + part.loss[entries[1]])
        if len(sums) > (allowed := min(MAX_STATES, (MAX_STORED_STATES - stored) // left)):
            sums, width = _thinned(sums, allowed, float(least[left - 1, -1]))
            log_stretch += width
        stored += len(sums)
    return Frontier(sums, math.exp(log_stretch) if log_stretch < 700 else math.inf, hurried)
