"""A problem with constraints, restated as one without that a native engine can solve.

It begins by ignoring them all. One that a solution breaks is then kept exactly by merging its subsystems, or else
becomes a row; what can be neither is left to branching.
"""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, group_starts
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.ranking import NEXT_BEST
from rapopt.evaluator.system import System
from rapopt.menus.table import OptionFigures
from rapopt.rules.branching import split
from rapopt.rules.domains import Domains, Open
from rapopt.rules.merging import WIDE_FROM, Cluster, Clustering, Combined, Lister, tree_with
from rapopt.rules.rows import rows_of
from rapopt.tolerances import with_tolerance

MOST_ROWS = 16  # constraints that become rows, since each makes every solve harder
MOST_LISTS = 2000  # of clusters that are remembered


class PlainProblem(NamedTuple):
    """What an engine takes, and the way from its picks back to the rows of the whole table."""

    system: System
    rows: OptionFigures
    goal: Goal
    original: Callable[[Ints], Ints]  # of picks by design and leaf
    kept: Ints  # the whole table's rows that stand first in `rows`


class RuledTable:
    """A table of options under the system's constraints. `kept` resources matter even without a limit."""

    def __init__(
        self,
        system: System,
        rows: OptionFigures,
        menu_of: Callable[[int], Choices],
        goal: Goal,
        kept: Sequence[int] = (),
    ) -> None:
        self.system, self.rows, self.goal = system, rows, goal
        self.starts = np.append(group_starts(rows.owners), len(rows.owners))
        values: dict[int, Floats] = {}
        for owner in system.constraints.features_of:
            own = self.span(owner)
            values |= system.constraints.values(owner, Scored(menu_of(owner), rows.loss[own], rows.uses[own]))
        self.domains = Domains(system.constraints, {f: Interval.number(own) for f, own in values.items()})
        self._kept = [*kept, *([] if goal.minimize is None else [goal.minimize])]
        self._built = frozenset(alternative.leaf for alternative in system.alternatives.each)
        self._tried: set[Constraint] = set()
        self._lifted: list[Constraint] = []
        self._clusters: list[Cluster] = []
        self._lists: dict[tuple[object, ...], Combined | None] = {}

    def span(self, owner: int) -> slice:
        return slice(self.starts[owner], self.starts[owner + 1])

    @cached_property
    def _clustering(self) -> Clustering:
        return Clustering(self.system.tree, self.domains.constraints)

    @cached_property
    def _most_copies(self) -> Floats:
        return self.system.tree.multiples(np.minimum.reduceat(self.rows.loss, self.starts[:-1]))

    def root(self, clock: Clock) -> Open | None:
        """The options that propagation leaves. Alternatives are merged at once, since a relaxation builds them all."""
        if (open_ := self.domains.narrowed(self.domains.whole())) is None:
            return None
        either = [own for own in self.domains.constraints if own.source == "either" and len(own.features) > 1]
        blocks = {own.leaf: own.block for own in self.system.alternatives.each}

        def outermost(constraint: Constraint) -> tuple[int, str]:
            """The depth and the name of the outermost block whose alternatives it names."""
            return min((self._depth(blocks[owner]), blocks[owner]) for owner in constraint.features if owner in blocks)

        for _, group in groupby(sorted(either, key=outermost, reverse=True), outermost):
            self._tried.update(constraints := list(group))
            self._merge(constraints, open_, clock)
        # A relaxation without them would find the better designs again, one by one.
        self.tighten((own for own in self.domains.constraints if own.label == NEXT_BEST), open_, clock)
        return open_

    def _depth(self, block: str) -> int:
        either = self.system.alternatives
        outer = (own.block for own in either.each if own.leaf in either.built_by.get(block, ()))
        return 1 + max(map(self._depth, outer), default=0)

    def obeyed(self, picks: Ints) -> Bools:
        """By constraint, and by design where `picks` has a row for each."""
        offsets = (picks - self.starts[:-1]).T
        return np.array([own.holds(self.domains.at(own, offsets)) for own in self.domains.constraints])

    def broken(self, picks: Ints) -> list[Constraint]:
        return [own for own, holds in zip(self.domains.constraints, self.obeyed(picks), strict=True) if not holds]

    def holds(self, open_: Open, picks: Ints) -> bool:
        return all(own[picks[owner] - self.starts[owner]] for owner, own in open_.items())

    def tighten(self, broken: Iterable[Constraint], open_: Open, clock: Clock) -> bool:
        """Takes in those that have not been tried. False if that changed nothing."""
        changed = False
        for constraint in (own for own in broken if own not in self._tried):
            self._tried.add(constraint)
            wide = len(constraint.features) >= WIDE_FROM
            is_row = len(constraint.features) > 2 and any(rows_of(constraint, self.domains, open_))
            if not (wide and is_row and len(self._lifted) < MOST_ROWS) and self._merge([constraint], open_, clock):
                changed = True
            elif len(constraint.features) > 2 and len(self._lifted) < MOST_ROWS:
                self._lifted.append(constraint)  # branching may yet make a row of it
                changed = changed or is_row
        return changed

    def halves(self, constraint: Constraint, open_: Open, picks: Ints) -> list[Open]:
        """The open options in two parts, less those in which nothing is possible. The design's own part is last."""
        offsets = dict(enumerate((picks - self.starts[:-1]).tolist()))
        first = self._built.union(self.system.tree.counts)
        found = split(self.domains, constraint, open_, offsets, lambda owner: self.rows.loss[self.span(owner)], first)
        if found is None:
            return []
        owner, side = found
        parts = (self.domains.narrowed(open_ | {owner: open_[owner] & own}, [owner]) for own in (side, ~side))
        return [part for part in parts if part is not None]

    def _with_rows(self, open_: Open) -> tuple[Floats, Floats]:
        """The uses and the limits, with a column for each row. Engines multiply a use by the copies of its block."""
        columns, limits = [], []
        for row in (row for own in self._lifted for row in rows_of(own, self.domains, open_)):
            columns.append(column := np.zeros(len(self.rows.loss)))
            limits.append(row.limit)
            for owner in row.terms:
                amounts = row.amounts(owner, self.domains.spans) / self._most_copies[owner]
                column[self.span(owner)] = np.where(open_[owner], amounts, 0)
        if not columns:
            return self.rows.uses, self.goal.limits
        return np.column_stack([self.rows.uses, *columns]), np.append(self.goal.limits, limits)

    def _merge(self, constraints: Sequence[Constraint], open_: Open, clock: Clock) -> bool:
        if self.system.scenarios:  # a cluster's list is pruned by a single loss
            return False
        cluster = self._clustering.around(constraints, self._clusters)
        if cluster is None or self._listed(cluster, open_, *self._with_rows(open_), clock) is None:
            return False
        self._tried.update(cluster.constraints)
        self._clusters = [*(other for other in self._clusters if other.leaves.isdisjoint(cluster.leaves)), cluster]
        return True

    def _listed(self, cluster: Cluster, open_: Open, uses: Floats, limits: Floats, clock: Clock) -> Combined | None:
        """None where it is too long to list."""
        leaves, extra = sorted(cluster.leaves), slice(len(self.goal.limits), None)
        key = cluster.constraints, limits.tobytes(), *(uses[self.span(leaf), extra].tobytes() for leaf in leaves)
        key += tuple(open_[leaf].tobytes() for leaf in leaves if leaf in open_)
        if key not in self._lists:
            if len(self._lists) >= MOST_LISTS:
                self._lists.clear()
            menus = {}
            for leaf in leaves:
                loss = self.rows.loss[own := self.span(leaf)]
                menus[leaf] = Combined([leaf], np.arange(len(loss), dtype=np.int32)[:, None], loss, uses[own])
            least = np.nan_to_num(np.minimum.reduceat(uses, self.starts[:-1]), posinf=0.0)
            compared = np.union1d(np.flatnonzero(np.isfinite(limits)), self._kept).astype(int)
            roomy = with_tolerance(with_tolerance(limits))
            try:
                lister = Lister(cluster, self.domains, menus, least, roomy, compared, self._built, clock)
                self._lists[key] = lister.designs(open_)
            except (TooLargeError, OutOfTime):
                self._lists[key] = None
        return self._lists[key]

    def restated(self, open_: Open, clock: Clock) -> PlainProblem | None:
        """None where nothing fits."""
        uses, limits = self._with_rows(open_)
        lists = [(own, self._listed(own, open_, uses, limits, clock)) for own in self._clusters]
        merged = [(cluster, designs) for cluster, designs in lists if designs is not None]
        if (limits < 0).any() or not all(len(designs.loss) for _, designs in merged):
            return None
        tree, leaves = tree_with(self.system.tree, [cluster for cluster, _ in merged])
        owners = np.full(len(self.starts) - 1, -1)
        owners[leaves] = np.arange(len(leaves))
        usable = owners[self.rows.owners] >= 0
        for owner, own in open_.items():
            usable[self.span(owner)] &= own
        rows = np.flatnonzero(usable)
        parts = [(owners[self.rows.owners[rows]], self.rows.loss[rows], uses[rows])]
        parts += [(np.full(len(d.loss), leaf), d.loss, d.uses) for leaf, (_, d) in enumerate(merged, len(leaves))]
        firsts = np.cumsum([len(part[0]) for part in parts])

        def original(picks: Ints) -> Ints:
            whole = np.empty((len(picks), len(owners)), int)
            whole[:, leaves] = rows[picks[:, : len(leaves)]]
            for (_, designs), entries, first in zip(merged, picks.T[len(leaves) :], firsts, strict=False):
                whole[:, designs.leaves] = designs.picks[entries - first] + self.starts[designs.leaves]
            return whole

        figures = OptionFigures._make(map(np.concatenate, zip(*parts, strict=True)))
        system = self.system.over(tree) if merged else self.system
        return PlainProblem(system, figures, dataclasses.replace(self.goal, limits=limits), original, rows)
