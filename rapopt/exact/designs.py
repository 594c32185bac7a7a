"""Lists of designs of a part of the system, each of which can be traced back to its subsystems' options."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts, undominated, undominated_in_groups
from rapopt.clock import Clock, OutOfTime
from rapopt.menus.table import OptionFigures
from rapopt.structure.modules import Copied
from rapopt.structure.tree import Tree
from rapopt.tolerances import common_step, with_tolerance

CERTAIN = 1e9  # stands for an infinite loss, so that differences stay numbers


class Trace(NamedTuple):
    """For each source, every design's entry in it. A source is another trace, or a leaf whose entries are rows."""

    sources: Sequence["Trace | int"]
    entries: Sequence[Ints]

    def fill(self, picks: Ints, designs: Ints) -> None:
        """Write the rows of these designs into `picks`, which is by design and leaf."""
        waiting = [(self, designs)]
        while waiting:
            trace, chosen = waiting.pop()
            for source, entries in zip(trace.sources, trace.entries, strict=True):
                if isinstance(source, Trace):
                    waiting.append((source, entries[chosen]))
                else:
                    picks[:, source] = entries[chosen]


@dataclass(frozen=True)
class Designs:
    """Some designs of a part: their figures, and the way back to their options."""

    weights: Floats  # by resource and design
    loss: Floats
    trace: Trace

    def __len__(self) -> int:
        return len(self.loss)

    @classmethod
    def of(cls, parts: Sequence["Designs"], entries: Sequence[Ints], weights: Floats, loss: Floats) -> "Designs":
        small = [own.astype(np.min_scalar_type(len(part))) for part, own in zip(parts, entries, strict=True)]
        return cls(weights, np.minimum(loss, CERTAIN), Trace([part.trace for part in parts], small))

    def take(self, kept: Ints) -> "Designs":
        trace = Trace(self.trace.sources, [entries[kept] for entries in self.trace.entries])
        return Designs(self.weights.take(kept, axis=1), self.loss[kept], trace)

    def undominated(self, clock: Clock | None = None) -> "Designs":
        return self.take(np.flatnonzero(undominated(np.vstack([self.weights, self.loss]).T, clock)))

    def within(self, room: Floats) -> "Designs":
        fits = (self.weights <= room[:, None]).all(axis=0)
        return self if fits.all() else self.take(np.flatnonzero(fits))


@dataclass(frozen=True)
class Budget:
    """A tree's options against the limits that matter. Decimal amounts are whole steps, so that they add exactly."""

    tree: Tree
    rows: OptionFigures
    resources: Ints
    steps: Floats  # one unit of weight, in the resource's own units
    whole: bool  # whether every weight is a whole number
    least: Floats  # by place and resource, for one copy
    rooms: Floats  # likewise, what is left when everything else takes its least
    leaves: list[Designs]

    @property
    def capacity(self) -> Floats:
        return self.rooms[-1]

    def loss_of(self, picks: Ints) -> Floats:
        return self.tree.loss(self.rows.loss[picks])

    def picks(self, designs: Designs, chosen: Ints) -> Ints:
        picks = np.zeros((len(chosen), self.tree.leaves), np.int32)
        designs.trace.fill(picks, chosen)
        return picks


def _totals(tree: Tree, own: Floats, counts: Floats) -> Floats:
    """By place, the sum of the leaves' amounts, with the numbers of copies that `counts` stands for."""
    totals = np.empty((tree.size, own.shape[1]))
    totals[: tree.leaves] = own
    for place, module, children in tree.upwards():
        totals[place] = totals[children].sum(axis=0)
        if isinstance(module, Copied):
            totals[place] = module.counts(counts[children[1]]) * totals[children[0]] + totals[children[1]]
    return totals


def _rooms(tree: Tree, least: Floats, capacity: Floats, fewest: Floats) -> Floats:
    rooms = np.empty(least.shape)
    rooms[-1] = capacity
    for place, module, children in tree.downwards():
        # Rounding must not shut out a design on the edge; the root's own test is exact.
        spare = rooms[place] * (1 + 1e-14) - least[place]
        rooms[children] = least[children] + spare
        if isinstance(module, Copied):
            rooms[children[0]] = least[children[0]] + spare / module.counts(fewest[children[1]])
    return rooms


def make_budget(
    tree: Tree, rows: OptionFigures, limits: Floats, kept: Sequence[int] = (), clock: Clock | None = None
) -> Budget | None:
    """None if the limits plainly can't be met. The resources in `kept` come first, and stay even if they can't bind.

    Dominated options are dropped, unless they are so many that the clock runs out.
    """
    usable = np.flatnonzero(np.isfinite(rows.uses).all(axis=1))
    starts = group_starts(rows.owners[usable])
    if len(starts) < tree.leaves:
        return None
    uses, loss, limits = rows.uses[usable], rows.loss[usable], with_tolerance(limits)
    most_copies, fewest_copies = np.minimum.reduceat(loss, starts), np.maximum.reduceat(loss, starts)
    binding = _totals(tree, np.maximum.reduceat(uses, starts), most_copies)[-1] > limits
    resources = np.array(list(dict.fromkeys([*kept, *np.flatnonzero(binding).tolist()])), int)
    found = [common_step(uses[:, resource]) for resource in resources]
    steps, stepped = np.array([step or 1.0 for step in found]), np.array([step is not None for step in found], bool)
    weights, capacity = uses[:, resources] / steps, limits[resources] / steps
    weights, capacity = np.where(stepped, np.rint(weights), weights), np.where(stepped, np.floor(capacity), capacity)
    least = _totals(tree, np.minimum.reduceat(weights, starts), fewest_copies)
    rooms, owners = _rooms(tree, least, capacity, fewest_copies), rows.owners[usable]
    counts, idle = np.isin(owners, tree.counts), np.isin(owners, list(tree.idle_leaves()))
    loss, kept_rows = (
        np.minimum(loss, CERTAIN) * (counts | ~idle),
        np.flatnonzero((weights <= rooms[owners]).all(axis=1)),
    )
    with contextlib.suppress(OutOfTime):
        best = undominated_in_groups(owners[kept_rows], np.column_stack([weights, loss])[kept_rows], clock)
        kept_rows = kept_rows[best | counts[kept_rows]]  # more copies multiply other uses
    if len(starts := group_starts(owners[kept_rows])) < tree.leaves:
        return None
    columns, loss, usable = weights[kept_rows].T.copy(), loss[kept_rows], usable[kept_rows]
    spans = map(slice, starts.tolist(), [*starts[1:].tolist(), None])
    leaves = [Designs(columns[:, own], loss[own], Trace([leaf], [usable[own]])) for leaf, own in enumerate(spans)]
    return Budget(tree, rows, resources, steps, bool(stepped.all()), least, rooms, leaves)


def side_by_side(parts: Sequence[Designs]) -> OptionFigures:
    """As the options of a series, with a subsystem for each part."""
    owners = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    return OptionFigures(
        owners, np.hstack([part.loss for part in parts]), np.hstack([part.weights for part in parts]).T
    )


def picks_in_series(budget: Budget, parts: Sequence[Designs], entries: Ints) -> Ints:
    """The rows of the design with one of each part. The entries are those of `side_by_side`."""
    picks = np.zeros((1, budget.tree.leaves), int)
    for part, entry in zip(parts, entries - np.cumsum([0, *map(len, parts[:-1])]), strict=True):
        part.trace.fill(picks, np.array([entry]))
    return picks[0]
