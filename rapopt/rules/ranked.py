"""The several best designs of any table of options, by Lawler's partition of it around each design in turn."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.ranking import count_classes, counts_of
from rapopt.evaluator.system import System
from rapopt.menus.table import Menus, OptionFigures
from rapopt.rules.search import solve_scored_rows
from rapopt.tolerances import with_tolerance

FEW_LOSSES = 5000  # designs times scenarios: scoring so many takes about as long as the shortest solve
RULED_SOLVES = 4  # a solve under rules takes about as long as this many without
PART_SHARE = 0.3  # of the time left, for one solve

Part = list[Ints]  # by model, the rows that are open


class _Candidate(NamedTuple):
    """The best design of a part, which is None where the others of that part are candidates too."""

    value: float
    loss: float
    order: int
    bound: float
    picks: Ints
    part: Part | None


class Partition:
    """Raises OutOfTime if the options can't be scored under the scenarios in time."""

    def __init__(self, system: System, table: Menus, goal: Goal, clock: Clock, gap: float) -> None:
        self.system, self.table, self.goal, self.clock, self.gap = system, table, goal, clock, gap
        self._columns = system.scenarios.of_menus(table.menus, clock) if system.scenarios else None
        self._obeyed = system.constraints.among(table.menus, table.starts, table.loss, table.uses)
        self._classes = count_classes(table.menus)
        for alternative in system.alternatives.each:  # which is built shows in its members
            self._classes[table.span(alternative.leaf)] = 0
        self._waiting: list[_Candidate] = []
        self._order, self._wanted = itertools.count(), 0
        self._closed = math.inf  # the least bound of the parts that gave no candidate

    def after(self, best: Design, bound: float, count: int) -> list[Outcome]:
        """In order; and last, one with no design if it is proved that there are no more."""
        table, outcomes = self.table, list[Outcome]()
        part: Part | None = np.split(np.arange(len(table.loss)), table.starts[1:-1])
        pairs = zip(table.menus, counts_of(self.system, best), strict=True)
        picks = table.starts[:-1] + [(menu.counts == own).all(axis=1).argmax() if own else 0 for menu, own in pairs]
        for self._wanted in range(count, 0, -1):
            for child in self._around(part, picks) if part else ():
                self._search(child, picks, bound)
            if not self._waiting:
                return outcomes + [Outcome(bound=math.inf, infeasible=True)] * math.isinf(self._closed)
            least = min(self._closed, *(own.bound for own in self._waiting))
            *_, bound, picks, part = heapq.heappop(self._waiting)
            if self.system.score(design := table.design(picks), self.goal) is None:  # it was allowed only by rounding
                break
            outcomes.append(Outcome(design, least))
        return outcomes

    def _is_small(self, part: Part) -> bool:
        losses = math.prod(map(len, part)) * (1 if self._columns is None else self._columns.shape[1])
        return losses <= FEW_LOSSES * (RULED_SOLVES if self.system.constraints else 1)

    def _around(self, part: Part, picks: Ints) -> Iterator[Part]:
        """Each first differs from `picks` at another model, the longest menus first, until the rest is small."""
        part = list(part)
        for owner in sorted(range(len(part)), key=lambda owner: -len(part[owner])):
            if self._is_small(part):
                yield part
                return
            same = self._classes[rows := part[owner]] == self._classes[picks[owner]]
            if not same.all():
                yield [*part[:owner], rows[~same], *part[owner + 1 :]]
            part[owner] = rows[same]

    def _search(self, part: Part, ranked: Ints, bound: float) -> None:
        if self._is_small(part):
            strides = np.cumprod([1, *map(len, part)])
            numbers = np.arange(strides[-1])
            picks = np.column_stack([own[numbers // step % len(own)] for own, step in zip(part, strides, strict=False)])
            self._offer(picks[(self._classes[picks] != self._classes[ranked]).any(axis=1)])
            return
        if self.clock.expired:
            self._closed = min(self._closed, bound)
            return
        table, rows = self.table, np.concatenate(part)

        def menu_of(owner: int) -> Choices:
            return table.menus[owner].take(part[owner] - table.starts[owner])

        enough = len(self._waiting) >= self._wanted
        known = heapq.nsmallest(self._wanted, self._waiting)[-1].value if enough else math.inf
        figures = OptionFigures._make(own[rows] for own in table.rows)
        columns, clock = None if self._columns is None else self._columns[rows], self.clock.share(PART_SHARE)
        found = solve_scored_rows(self.system, figures, columns, menu_of, self.goal, clock, self.gap, known)
        if found.picks is None or not self._offer(rows[found.picks][None], part, max(bound, found.bound)):
            self._closed = min(self._closed, max(bound, found.bound))

    def _offer(self, picks: Ints, part: Part | None = None, bound: float = math.inf) -> bool:
        """Takes the best few that are allowed and differ from each other. False if there are none."""
        table, goal = self.table, self.goal
        picks = picks[self._obeyed(picks)] if self.system.constraints and len(picks) else picks
        if not len(picks):
            return False
        loss, uses, missed = self.system.of_rows(table.loss, table.uses, self._columns, picks)
        fits = ((uses <= with_tolerance(goal.limits)) & np.isfinite(uses)).all(axis=1)
        allowed, values, seen = fits & (loss <= goal.most_loss) & (missed == 0), goal.values(loss, uses), set[bytes]()
        for place in (order := np.lexsort((loss, values)))[allowed[order]]:
            if (key := self._classes[picks[place]].tobytes()) not in seen:
                seen.add(key)
                value = float(values[place])
                own = _Candidate(value, float(loss[place]), next(self._order), min(bound, value), picks[place], part)
                heapq.heappush(self._waiting, own)
            if len(seen) == self._wanted:
                break
        return bool(seen)
