"""The combinations of several modules' designs that are within their completion bounds."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.exact.blocks import kernels
from rapopt.exact.blocks.staircase import LOSS, USE, offsets, some
from rapopt.exact.designs import Designs
from rapopt.exact.labels import FEWEST_FILTERED, worth_filtering
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram

IN_SERIES, IN_PARALLEL = np.zeros((0, 3), np.int64), np.array([[1, 1, 0], [0, 1, 2]])  # as `kernels.refine` reads them
FIRST_CELLS, CELLS_AT_ONCE = 512, 32_768  # few enough to stay in the processor's cache
# Times the width, the cells after which a node's other combinations are left out: while it has no design; once it
# has; and once the round can prove nothing anyway.
CELLS_PER_DESIGN = (600, 150, 30)
ORDERED_FROM = 4096  # combinations; with fewer, it is not worth putting like designs together
CURVE_BITS = 10  # for each resource, in that order
BANDS = (8, 3)  # of surrogate use, and of the balance between the limits


def diagram_rows(diagram: Diagram) -> Ints:
    """Each question, after those that it leads to: its member, and the rows that follow if that works and if not."""
    rows = np.append([FAILED, WORKS], np.arange(len(diagram.up) - 1, WORKS, -1))
    return np.column_stack([diagram.members, rows[diagram.up[UNDECIDED:]], rows[diagram.down[UNDECIDED:]]])[::-1].copy()


class Cells:
    """The nodes of a branch and bound over the combinations of some lists, whose rows are amounts and then a loss."""

    def __init__(
        self, lists: list[Floats], diagram: Ints, room: Floats, completions: list[Floats], clock: Clock
    ) -> None:
        """The first amounts are surrogate uses, one for each completion bound."""
        self.starts, self.diagram, self.room, self.clock = offsets(lists), diagram, room, clock
        self.sizes, self.combinations = self.starts[1:] - self.starts[:-1], math.prod(map(len, lists))
        self.limits, self.ends = np.concatenate(completions), offsets(completions)
        self.table = np.empty((2 * self.starts[-1], len(room) + 3))
        # A heap's leftmost node is a power of two. With a list's first entry there, each node's entries are a run.
        self.leftmost = [1 << (len(own) - 1).bit_length() for own in lists]
        cuts = [(own, 2 * len(own) - node) for own, node in zip(lists, self.leftmost, strict=True)]
        halves = [half for own, cut in cuts for half in (own[cut:], own[:cut])]
        np.concatenate(halves, out=self.table[: self.starts[-1], :-2])

    def refine(self, most: int, cells: Ints | None = None, lowering: int = kernels.FIXED) -> tuple[Ints, Floats]:
        """The cells that pass, and their figures; split until they are single, or about that many."""
        most, size = min(most, 2 * self.combinations), FIRST_CELLS if cells is None else most
        while True:  # most searches are over in small arrays, and in a call that need not wait for the compiler
            size, count = min(size, most), 0 if cells is None else len(cells)
            kernels.KERNELS.prepare(20 * len(self.sizes) * size, self.clock)
            nodes = np.empty((2 * size + 1, len(self.sizes)), np.int64)
            out = np.empty((size + len(self.diagram) + 2, len(self.room) + 1))
            assert 2 * max(count, 1) <= size  # else the kernel would leave their figures unwritten
            nodes[:count] = 0 if cells is None else cells
            arguments = self.table, self.starts, self.diagram, self.room, self.limits, self.ends
            cells = nodes[: kernels.refine(*arguments, lowering, count, nodes, out)]
            if not size < 2 * len(cells) <= most:  # they are single, or there is no room to split them again
                return cells, out[: len(cells)]
            size *= 8

    def least(self, cells: Ints) -> Floats:
        """By list and cell, the least of each figure."""
        return self.table[(self.starts[:-1] + cells + np.where(cells < self.sizes, self.starts[-1], -self.sizes)).T]


def _like_uses_together(weights: Floats) -> Ints:
    """Morton's order, over the first three resources."""
    low, code = weights[:3].min(axis=1, keepdims=True), np.zeros(weights.shape[1], int)
    spans = np.maximum(weights[:3].max(axis=1, keepdims=True) - low, 1e-300)
    digits = ((weights[:3] - low) / spans * (2**CURVE_BITS - 1)).astype(int)
    for bit in reversed(range(CURVE_BITS)):
        for row in digits:
            code = 2 * code + (row >> bit & 1)
    return np.argsort(code, kind="stable")


class Keep(enum.Enum):
    """Which of a node's designs its parent needs."""

    BEST = enum.auto()  # at the root
    MANY = enum.auto()  # for the series engine, which rules most of them out sooner than a filter would
    SOME = enum.auto()


@dataclass
class Beam:
    """Keeps the undominated designs of each module that are within its completion bounds, up to a width."""

    multipliers: Floats  # by surrogate and resource
    width: int
    clock: Clock
    crowded: bool = False  # whether a design that might have mattered was left out
    longest: int = 0  # the most designs that a node had
    _columns: Floats = field(init=False)

    def __post_init__(self) -> None:
        self._columns = np.vstack([self.multipliers, np.eye(self.multipliers.shape[1])]).T

    def figures(self, designs: Designs) -> Floats:
        """By design: the surrogate uses, the weights and the loss."""
        figures = np.empty((len(designs), self._columns.shape[1] + 1))
        figures[:, :-1], figures[:, -1] = designs.weights.T @ self._columns, designs.loss
        return figures

    def combine(
        self, parts: Sequence[Designs], diagram: Ints, room: Floats, completions: list[Floats], keep: Keep
    ) -> Designs:
        """Of one design from each part. Depth first where they are many, the most promising first."""
        if math.prod(map(len, parts)) > ORDERED_FROM:
            parts = [part.take(_like_uses_together(part.weights)) for part in parts]
        count, work = len(completions), 0
        room = np.concatenate([[math.inf] * count, room])
        search = Cells([self.figures(part) for part in parts], diagram, room, completions, self.clock)
        waiting, found = list[Ints | None]([None]), list[tuple[Ints, Floats]]()
        while waiting and work <= self.width * CELLS_PER_DESIGN[bool(found) * (1 + self.crowded)]:
            cells, figures = search.refine(CELLS_AT_ONCE, waiting.pop())
            work += max(len(cells), CELLS_AT_ONCE // 4)
            if (cells < search.sizes).any():
                waiting += np.array_split(cells[self._most_promising(figures, completions)], 3)[::-1]
            elif len(cells):
                found.append((cells[kept := self.best(figures, completions, keep)], figures[kept]))
                if keep is Keep.BEST:
                    np.minimum(search.limits[:, LOSS], figures[kept[0], -1], out=search.limits[:, LOSS])
        self.crowded |= bool(waiting)
        cells, figures = found[0] if len(some(found)) == 1 else map(np.concatenate, zip(*found, strict=True))
        if len(found) > 1:
            cells, figures = cells[kept := self.best(figures, completions, keep)], figures[kept]
        entries = (cells - search.leftmost) % search.sizes
        return Designs.of(parts, list(entries.T), figures[:, count:-1].T, figures[:, -1])

    def best(self, figures: Floats, completions: list[Floats], keep: Keep) -> Ints:
        """Those of these designs to keep."""
        if keep is Keep.BEST:
            return figures[:, -1].argmin(axis=0, keepdims=True)
        kept: Ints = np.arange(len(figures))
        few_limits = self.multipliers.shape[1] < 3
        if self.crowded and not few_limits and len(kept) > 2 * self.width:  # the filter would take most of the time
            kept = self._most_promising(figures, completions)[: 2 * self.width]
        points = figures[kept, len(completions) :]
        if len(kept) >= FEWEST_FILTERED and (keep is Keep.SOME or few_limits) and worth_filtering(points.T):
            kept = kept[undominated(points, self.clock)]
        self.longest = max(self.longest, len(kept))
        if len(kept) <= self.width or keep is Keep.MANY:
            return kept
        self.crowded = True
        return kept[self._most_promising(figures[kept], completions)[: self.width]]

    def _most_promising(self, figures: Floats, completions: list[Floats]) -> Ints:
        """In order of the use that they could spare, taken from bands of use and of balance in turn: any may fit."""
        uses, spare = figures[:, : len(completions)].T, np.full(len(figures), np.inf)
        for use, completion in zip(uses, completions, strict=True):
            most = completion[np.maximum((-completion[:, LOSS]).searchsorted(-figures[:, -1], "right") - 1, 0), USE]
            spare = np.minimum(spare, most - use)
        balance = uses[-1] / max(uses[-1].mean(), 1e-300) - uses[0] / max(uses[0].mean(), 1e-300)
        bands = np.zeros(len(figures), np.int16)
        for figure, parts in zip((uses[0], balance), BANDS, strict=True):
            shares = (figure - figure.min()) / max(np.ptp(figure), 1e-300)
            bands = bands * parts + np.minimum(shares * parts, parts - 1).astype(np.int16)
        order = np.argsort(-spare)
        order = order[np.argsort(bands[order], kind="stable")]
        return order[np.argsort(np.arange(len(order)) - bands[order].searchsorted(bands[order]), kind="stable")]
