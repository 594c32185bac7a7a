"""Branch and bound for a series under scenarios: tighten the chords, label what is left, and split a range."""

import copy
import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts
from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.scenarios import Scenarios
from rapopt.exact.incumbent import Incumbent, cutoff_for
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.labels import Labels, label_setting
from rapopt.exact.lagrange import relax
from rapopt.exact.scenarios.chords import Chords, Ranges, narrowed_by_prices, narrowed_by_programmes
from rapopt.exact.scenarios.table import ScenarioTable, values_of
from rapopt.exact.series.search import Core, solve_knapsack
from rapopt.exact.series.stages import Effort
from rapopt.tolerances import VALUE_TOLERANCE, common_step, with_tolerance

SURE_LOSS = 1e3  # stands for an infinite one: its chance underflows to 0
MOST_TIGHT = 12  # cases that become rows, since each makes every knapsack harder
PROGRESS = 0.8  # narrowing goes on while a round leaves less than this share of the chords' error, or of the options
BEAM_CELLS, DEPTH_FIRST_CELLS = 40_000, 2_000_000  # labels times the rows of their states
CHEAP_BEAM = 40_000  # options times columns; with more, a beam waits for the linear programmes to narrow the ranges
FEWEST_LABELS = 16
PROGRAMMES = 12  # the fewest columns that one round narrows by linear programmes
PROGRAMMED_SHARE = 0.5  # of the chords' error, which those columns must hold
WORTH_SPLITTING = 0.3  # the chords' share of a node's gap, under which the rest is for label setting
FIRST_SECONDS = 0.3  # for a first design, whatever the limit


class _Relaxed(NamedTuple):
    """A node's chord relaxation. `table` has the knapsack's own rows, and `losses` is the relaxed optimum's."""

    chords: Chords
    knapsack: Knapsack
    table: ScenarioTable
    prices: Floats
    least: float  # the knapsack's Lagrangian bound
    losses: Floats

    @property
    def errors(self) -> Floats:
        return self.chords.in_all * self.chords.errors(self.losses)


class _ColumnStages:
    """A knapsack's stages, whose labels also carry the use of a minimised resource, and every column's loss."""

    def __init__(self, core: Core, relaxed: _Relaxed) -> None:
        self.inner, self.chords, goal = core.stages, relaxed.chords, relaxed.chords.goal
        self.goal = Goal(np.array([np.inf]), goal.minimize and 0, goal.target, failure_cost=goal.failure_cost)
        spent = relaxed.table.uses[:, goal.minimize] if goal.minimize is not None else 0 * relaxed.table.owners
        carried = np.vstack([spent, relaxed.table.losses.T])
        self.sizes, self.comparable, self.points = self.inner.sizes, True, [carried[:, rows] for rows in core.rows]
        self.root = np.vstack([self.inner.root, carried[:, np.delete(core.base, core.groups)].sum(1, keepdims=True)])
        scenarios = self.chords.scenarios  # without a ceiling, the chords say nearly all that the least losses would
        self.ceilings = scenarios.worst or bool(goal.target) or np.isfinite(scenarios.most_losses).any()
        self.least, self.most = (
            np.cumsum([0 * carried[:, 0], *(end(own, axis=1) for own in self.points[::-1])], axis=0)[::-1]
            for end in (np.min, np.max)
        )

    def expand(self, stage: int, states: Floats, cutoff: float) -> Labels:
        chords, split = self.chords, len(self.inner.root)
        children = self.inner.expand(stage, states[:split], chords.total_at(cutoff))
        carried = states[split:].take(children.parents, axis=1) + self.points[stage].take(children.options, axis=1)
        least, bounds = carried + self.least[stage + 1, :, None], np.zeros(len(children.bounds))
        if self.ceilings or stage + 1 == len(self.sizes):
            bounds = values_of(chords.scenarios, self.goal, least[1:].T, least[:1].T)
        if stage + 1 < len(self.sizes):
            error = chords.least_error(least[1:], carried[1:] + self.most[stage + 1, 1:, None])
            bounds = np.maximum(bounds * (1 - VALUE_TOLERANCE), chords.value_at(children.bounds + chords.price * error))
        kept = np.flatnonzero(bounds < cutoff)
        return Labels(np.vstack([children.states, carried]), bounds, children.parents, children.options).take(kept)


class ChordSearch:
    """Best bound first. A node that label setting can't finish is split where a chord is furthest from the truth."""

    def __init__(
        self, scenarios: Scenarios, table: ScenarioTable, goal: Goal, best: Incumbent, clock: Clock, gap: float
    ) -> None:
        self.scenarios, self.goal, self.best, self.clock, self.gap = scenarios, goal, best, clock, gap
        self.table = table._replace(losses=np.minimum(table.losses, SURE_LOSS))
        self.groups, self.usable = table.owners[-1] + 1, np.flatnonzero(np.isfinite(table.uses).all(axis=1))
        if goal.minimize is not None and not goal.failure_cost:
            best.step = common_step(table.uses[self.usable, goal.minimize]) or 0.0

    @property
    def cutoff(self) -> float:
        return self.best.cutoff(self.gap)

    def _ceilings(self) -> tuple[Floats, float]:
        """The most loss that is of interest: by case, and of the whole design."""
        scenarios, most = self.scenarios, self.cutoff if self.goal.minimize is None else self.goal.most_loss
        worst = np.where((scenarios.weights > 0) & scenarios.worst, most, np.inf)
        return np.minimum(scenarios.most_losses, worst), most

    def run(self, rounds: float) -> None:
        ends = np.zeros(self.scenarios.size), np.full(self.scenarios.size, np.inf)
        waiting = [(0.0, 0, Ranges(self.usable, *ends, self.scenarios.weights))]
        order, closed = itertools.count(1), math.inf
        while waiting and waiting[0][0] < self.cutoff:
            node = heapq.heappop(waiting)[2]
            children = self._children(node, math.isinf(rounds))
            closed = closed if children else min(closed, node.bound)
            for child in children:
                heapq.heappush(waiting, (child.bound, next(order), child))
            self.best.prove(min([closed, *(bound for bound, *_ in waiting[:1])]))
            if self.clock.expired:
                return
        self.best.prove(min([closed, *(bound for bound, *_ in waiting[:1])]))

    def _children(self, node: Ranges, thorough: bool) -> list[Ranges]:
        """None where the node is done with, and its bound stands."""
        if (relaxed := self._tightened(node, by_programmes=False)) is None:
            return []
        early = not thorough or math.isinf(self.best.value) or len(node.rows) * self.scenarios.size < CHEAP_BEAM
        if (early and self._label(node, relaxed, BEAM_CELLS, False)) or not thorough:
            return []
        if (relaxed := self._tightened(node, by_programmes=True)) is None:
            return []
        if not early and self._label(node, relaxed, BEAM_CELLS, False):
            return []
        gap = relaxed.chords.total_at(self.cutoff) - relaxed.least
        if relaxed.chords.price * relaxed.errors.sum() < WORTH_SPLITTING * gap or self.clock.expired:
            self._label(node, relaxed, DEPTH_FIRST_CELLS, True)
            return []
        column, children = int(relaxed.errors.argmax()), [copy.deepcopy(node), node]
        children[0].high[column] = children[1].low[column] = (node.low[column] + node.high[column]) / 2
        for child, side in zip(children, (1, -1), strict=True):
            child.faces = [*dict.fromkeys([*child.faces, (column, side)])]
        return children

    def _tightened(self, node: Ranges, by_programmes: bool) -> _Relaxed | None:
        """Relax, fix options by their reduced costs, and narrow the ranges, while that pays. None closes the node."""
        before = math.inf, math.inf
        while (relaxed := self._relaxed(node)) is not None:
            chords, knapsack, table, prices, least, _ = relaxed
            # The errors as they would be, if they did not level off.
            now = float((chords.in_all * (node.high - node.low) ** 2).sum()), len(node.rows)
            if not by_programmes and not node.faces:
                self._round(node, relaxed)
            if node.bound >= self.cutoff:
                return None
            if self.clock.expired or all(own >= PROGRESS * old for own, old in zip(now, before, strict=True)):
                return relaxed
            before, slack = now, max(chords.total_at(self.cutoff) - least, 1e-300)
            node.low, node.high = node.low.copy(), node.high.copy()
            if by_programmes:
                errors = chords.in_all * chords.errors((node.low + node.high) / 2)
                order = np.argsort(-errors, kind="stable")
                count = max(PROGRAMMES, errors[order].cumsum().searchsorted(PROGRAMMED_SHARE * errors.sum()))
                columns = np.sort(order[:count])
                narrowed_by_programmes(node, knapsack, table.losses, least + slack, columns, self.clock)
            kept = np.flatnonzero(knapsack.reduced_costs(prices) <= slack)
            narrowed_by_prices(node, knapsack.only(kept), table.losses[kept], prices, slack)
            node.rows = node.rows[kept]
        node.bound = max(node.bound, self.cutoff)
        return None

    def _within_ranges(self, node: Ranges) -> ScenarioTable | None:
        """Narrows the ranges to what the options and the ceilings allow, and drops the options that pass them."""
        table = self.table.take(node.rows)
        if len(starts := group_starts(table.owners)) < self.groups:
            return None
        least = np.minimum.reduceat(table.losses, starts)
        node.low = np.maximum(node.low, least.sum(axis=0) * (1 - VALUE_TOLERANCE))
        node.high = np.minimum(node.high, with_tolerance(np.maximum.reduceat(table.losses, starts).sum(axis=0)))
        if (node.low > node.high).any():
            return None
        node.high = np.minimum(node.high, Chords(self.scenarios, self.goal, node).highs_under(*self._ceilings()))
        room = least + (with_tolerance(node.high) - least.sum(axis=0))
        kept = np.flatnonzero((table.losses <= room[table.owners]).all(axis=1))
        node.rows = node.rows[kept]
        whole = (node.low <= node.high).all() and len(group_starts(table.owners[kept])) == self.groups
        return table.take(kept) if whole else None

    def _relaxed(self, node: Ranges) -> _Relaxed | None:
        """A case becomes a row once the relaxed optimum passes its ceiling. None where nothing is of interest."""
        if (table := self._within_ranges(node)) is None:
            return None
        chords, (ceilings, most) = Chords(self.scenarios, self.goal, node), self._ceilings()
        while True:
            if (knapsack := chords.knapsack(table, ceilings, most)) is None:
                return None
            relaxation = relax(knapsack, self.clock)
            if math.isinf(relaxation.bound):
                return None
            mixture = relaxation.mixture or [(1.0, knapsack.cheapest(knapsack.reduced_costs(relaxation.prices)))]
            losses = np.sum([share * table.losses[knapsack.rows[picks]].sum(axis=0) for share, picks in mixture], 0)
            overruns = chords.overruns(losses, ceilings)
            overruns[node.tight] = 0
            if overruns.max() <= 0 or len(node.tight) >= MOST_TIGHT or self.clock.expired:
                break
            node.tight.append(int(overruns.argmax()))
        node.rows, prices = node.rows[knapsack.rows], relaxation.prices
        node.bound = max(node.bound, min(float(chords.value_at(relaxation.bound)), self.cutoff))
        losses = losses.clip(node.low, node.high)
        if self.scenarios.worst:
            self._reweigh(node, chords, knapsack.own_prices(prices, len(self.goal.limits) + MOST_TIGHT), losses)
        return _Relaxed(chords, knapsack, table.take(knapsack.rows), prices, relaxation.bound, losses)

    def _reweigh(self, node: Ranges, chords: Chords, prices: Floats, losses: Floats) -> None:
        """Towards the mean of the cases that is as bad as their worst: by the prices of their rows, where any binds."""
        counted, gained = self.scenarios.weights > 0, np.zeros(len(node.weights))
        gained[node.tight] = prices[len(self.goal.limits) :][: len(node.tight)] / (chords.price or 1.0)
        if not (gained * counted).any():
            gained[np.where(counted, self.scenarios.case_losses(losses), -1).argmax()] = 1
        weights = node.weights + gained * counted
        node.weights = weights / weights.sum()

    def _offer(self, picks: Ints) -> None:
        totals = (own[picks].sum(axis=0) for own in self.table[1:])
        if (value := float(values_of(self.scenarios, self.goal, *totals))) < math.inf:
            self.best.offer(picks, value)

    def _round(self, node: Ranges, relaxed: _Relaxed) -> None:
        """A design, from the tangents at the relaxed optimum."""
        tangents = Chords(self.scenarios, self.goal, node, relaxed.losses)
        if (knapsack := tangents.knapsack(relaxed.table, *self._ceilings())) is not None:
            picks = solve_knapsack(knapsack, self.clock, self.gap, rounds=1).picks
            if picks is not None:
                self._offer(node.rows[knapsack.rows[picks]])

    def _label(self, node: Ranges, relaxed: _Relaxed, cells: int, exhaustive: bool) -> bool:
        """Lists the designs whose chords are under the best value. True if none is left."""
        chords, knapsack, _, prices, least, _ = relaxed
        clock = self.clock.at_least(FIRST_SECONDS) if math.isinf(self.best.value) and not exhaustive else self.clock
        reach = chords.total_at(self.cutoff) - least
        core = Core(knapsack, prices, knapsack.reduced_costs(prices), reach, Effort(clock), filtered=False)
        path: list[int] | None = None
        bound = self.cutoff
        if core.rows:
            stages = _ColumnStages(core, relaxed)

            def after(value: float) -> float:
                return cutoff_for(value, self.gap, self.best.step)

            found = label_setting(
                stages, self.cutoff, max(cells // len(stages.root), FEWEST_LABELS), clock, exhaustive, after
            )
            path, bound = found.path, found.bound
        self._offer(node.rows[core.base if path is None else core.picks(path)])
        node.bound = max(node.bound, min(bound, self.best.value))
        return node.bound >= self.cutoff
