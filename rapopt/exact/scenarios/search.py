"""The door to the engine for scenarios, and scenario decomposition for the structures that can't be made a series."""

import dataclasses
import heapq
import itertools
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from rapopt.arrays import FINITE, Floats, Ints, group_starts
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal, Watch, unwatched
from rapopt.evaluator.scenarios import Scenarios, mean_loss
from rapopt.evaluator.system import System
from rapopt.exact.blas import one_blas_thread
from rapopt.exact.discrete import solve_rows
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.scenarios.modules import ModuleLists
from rapopt.exact.scenarios.series import ChordSearch
from rapopt.exact.scenarios.table import ScenarioTable, values_of
from rapopt.exact.total_cost import INNER_SHARE, Cheapest, Reply, by_budgets, value_to_beat
from rapopt.menus.table import OptionFigures
from rapopt.tolerances import VALUE_TOLERANCE, with_tolerance

LISTING_SHARE, EXCHANGE_SHARE = 0.4, 0.3  # of the time left
FEW_DESIGNS = 200_000  # a node with no more is listed whole; so is a neighbourhood in an exchange
EXCHANGE_TRIES = 2  # for each subsystem, without a gain


def solve_scenarios(
    system: System,
    table: ScenarioTable,
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    rounds: float = math.inf,
    watch: Watch = unwatched,
) -> Incumbent:
    """As `solve_rows`, under the system's scenarios."""
    scenarios = system.scenarios
    assert scenarios is not None
    if scenarios.size == 1 and np.isinf(scenarios.most_losses[0]) and not scenarios.adds:
        rows = OptionFigures(table.owners, table.losses[:, 0], table.uses)
        return solve_rows(system, rows, goal, clock, gap, known, rounds, watch)
    best = Incumbent(None, known, watch=watch)
    with one_blas_thread():
        if not system.nested:
            ChordSearch(scenarios, table, goal, best, clock, gap).run(rounds)
        elif not _by_modules(scenarios, table, goal, best, clock, gap, rounds):
            _by_decomposition(system, scenarios, table, goal, best, clock, gap, rounds)
    best.value, best.bound = (math.inf if own > FINITE / 2 else own for own in (best.value, best.bound))
    return best


def _by_modules(
    scenarios: Scenarios, table: ScenarioTable, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float
) -> bool:
    """False, and nothing is changed, where the modules can't be listed."""
    with suppress(TooLargeError, OutOfTime):
        lists = ModuleLists(scenarios, table, goal, clock.share(LISTING_SHARE))
        if (series := lists.in_series) is None:
            best.prove(math.inf)
            return True
        found = dataclasses.replace(best, picks=None)
        ChordSearch(scenarios, series, goal, found, clock, gap).run(rounds)
        if found.picks is not None:
            best.offer(lists.original(found.picks), found.value)
        best.prove(found.bound)
        return True
    return False


def _by_decomposition(
    system: System,
    scenarios: Scenarios,
    table: ScenarioTable,
    goal: Goal,
    best: Incumbent,
    clock: Clock,
    gap: float,
    rounds: float,
) -> None:
    if (resource := goal.minimize) is None:
        return _Decomposition(system, scenarios, table, goal, best, clock, gap).run(rounds)

    inner = INNER_SHARE * gap * bool(goal.failure_cost)

    def best_within(amount: float, useless: float) -> Reply[Ints]:
        found = Incumbent(None, value_to_beat(useless, inner), any_will_do=not goal.failure_cost)
        plain = Goal(goal.limits).with_limit(resource, amount)
        _Decomposition(system, scenarios, table, plain, found, clock, inner).run(rounds)
        if found.picks is None or found.value > goal.most_loss:
            return Reply(None, math.inf, found.bound, found.picks is None and math.isinf(found.bound))
        uses = system.totals(table.losses[found.picks, 0], table.uses[found.picks])
        return Reply(found.picks, float(goal.values(np.array(found.value), uses)), found.bound, False)

    least = float(np.minimum.reduceat(table.uses[:, resource], group_starts(table.owners)).sum())
    priced = dataclasses.replace(goal, failure_cost=goal.failure_cost or 0.0)
    cheapest = by_budgets(best_within, priced, least, Cheapest[Ints](None, best.value), clock, gap, best.watch)
    best.picks, best.value, best.bound = cheapest.design, cheapest.total, cheapest.bound


class _Part(NamedTuple):
    """A node: the open rows; and by column, a bound on its own loss and the best design for it alone."""

    rows: Ints
    bounds: Floats
    designs: dict[int, Ints]


class _Decomposition:
    """Each column's own optimum bounds its loss, and a menu is split where those designs differ most."""

    def __init__(
        self,
        system: System,
        scenarios: Scenarios,
        table: ScenarioTable,
        goal: Goal,
        best: Incumbent,
        clock: Clock,
        gap: float,
    ) -> None:
        self.system, self.scenarios, self.table, self.goal = system, scenarios, table, goal
        self.best, self.clock, self.gap = best, clock, gap
        counted = (scenarios.weights > 0) | np.isfinite(scenarios.most_losses)
        weights = scenarios.shares * (scenarios.weights + counted / len(counted))[scenarios.case_of]
        self.typical = mean_loss(table.losses, weights / weights.sum())
        # Where capacities add up, a level's loss hangs on the other levels', so it has no problem of its own.
        self.columns = (
            [] if scenarios.adds else np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)].tolist()
        )

    def _offer(self, picks: Ints | None) -> None:
        if picks is not None:
            losses = self.table.losses[picks]
            uses = self.system.totals(losses[:, 0], self.table.uses[picks])
            if (
                value := float(values_of(self.scenarios, self.goal, self.scenarios.all_losses(losses)[-1], uses))
            ) < math.inf:
                self.best.offer(picks, value)

    def _alone(self, rows: Ints, losses: Floats, clock: Clock, rounds: float) -> Incumbent:
        figures = OptionFigures(self.table.owners[rows], losses[rows], self.table.uses[rows])
        found = solve_rows(self.system, figures, self.goal, clock, INNER_SHARE * self.gap, rounds=rounds)
        found.picks = None if found.picks is None else rows[found.picks]
        self._offer(found.picks)
        return found

    def _whole(self, rows: Ints) -> float | None:
        """The bound of a search among these rows, if their modules can be listed."""
        found = Incumbent(None, self.best.value)
        if not _by_modules(self.scenarios, self.table.take(rows), self.goal, found, self.clock, self.gap, math.inf):
            return None
        self._offer(None if found.picks is None else rows[found.picks])
        return found.bound

    def _exchange(self, clock: Clock) -> None:
        """Chooses again for a few subsystems at a time."""
        rng, sizes, idle = np.random.default_rng(0), np.bincount(self.table.owners), 0
        while self.best.picks is not None and idle < EXCHANGE_TRIES * len(sizes) and not clock.expired:
            order, before = rng.permutation(len(sizes)), self.best.value
            freed = order[: max(int(np.log(sizes[order]).cumsum().searchsorted(math.log(FEW_DESIGNS))), 1)]
            self._whole(np.union1d(np.flatnonzero(np.isin(self.table.owners, freed)), self.best.picks))
            idle = 0 if self.best.value < before else idle + len(freed)

    def _bounded(self, part: _Part, rounds: float) -> tuple[float, _Part]:
        """Solves for the columns whose designs the node has lost."""
        owners, uses = self.table.owners[part.rows], self.table.uses[part.rows]
        least = np.minimum.reduceat(uses, group_starts(owners))
        rows = part.rows[
            (uses - least[owners] + least.sum(axis=0) <= with_tolerance(with_tolerance(self.goal.limits))).all(axis=1)
        ]
        if len(starts := group_starts(self.table.owners[rows])) < len(least):
            return math.inf, part
        bounds = np.maximum(
            part.bounds, self.scenarios.all_losses(np.minimum.reduceat(self.table.losses[rows], starts))[-1]
        )
        designs = {column: picks for column, picks in part.designs.items() if np.isin(picks, rows).all()}
        for place, column in enumerate(lost := [column for column in self.columns if column not in designs]):
            if self.clock.expired or self._value(bounds) >= self.best.cutoff(self.gap):
                break
            found = self._alone(
                rows, self.table.losses[:, column], self.clock.share(2 / (len(lost) - place + 2)), rounds
            )
            if found.picks is None and math.isinf(found.bound):
                return math.inf, part
            bounds[column] = max(bounds[column], found.bound)
            designs |= {} if found.picks is None else {column: found.picks}
        return self._value(bounds), _Part(rows, bounds, designs)

    def _value(self, bounds: Floats) -> float:
        return float(values_of(self.scenarios, self.goal, bounds * (1 - VALUE_TOLERANCE), 0 * self.table.uses[0]))

    def _halves(self, part: _Part) -> list[_Part]:
        owners, ranks = self.table.owners[part.rows], np.argsort(np.lexsort((self.typical, self.table.owners)))
        chosen = ranks[np.array([*part.designs.values()], int).reshape(-1, owners[-1] + 1)]
        if len(chosen) and (spans := np.ptp(chosen, axis=0)).any():
            owner = int(spans.argmax())
            middle = (chosen[:, owner].min() + chosen[:, owner].max()) / 2
        else:
            owner = int(np.bincount(owners).argmax())
            middle = np.median(ranks[part.rows[owners == owner]]) - 0.25
        sides = (ranks[part.rows] <= middle, ranks[part.rows] > middle)
        return [part._replace(rows=part.rows[side | (owners != owner)]) for side in sides]

    def run(self, rounds: float) -> None:
        best, every = self.best, np.flatnonzero(np.isfinite(self.table.uses).all(axis=1))
        first = self._alone(every, self.typical, self.clock.share(EXCHANGE_SHARE), min(rounds, 2))
        if first.picks is None and math.isinf(first.bound):
            return best.prove(math.inf)
        if math.isinf(rounds):
            self._exchange(self.clock.share(EXCHANGE_SHARE))
        bound, root = self._bounded(_Part(every, np.zeros(self.scenarios.size), {}), rounds)
        waiting, order, closed = [(bound, 0, root)], itertools.count(1), math.inf
        while True:
            best.prove(min([closed, *(bound for bound, *_ in waiting[:1])]))
            if not waiting or best.settled(self.gap) or self.clock.expired or rounds < math.inf:
                return
            bound, _, part = heapq.heappop(waiting)
            few = np.log(np.bincount(self.table.owners[part.rows])).sum() <= math.log(FEW_DESIGNS)
            if few and (listed := self._whole(part.rows)) is not None:
                closed = min(closed, max(listed, bound))
            elif len(part.rows) == self.table.owners[-1] + 1:  # one design, and no time to list it
                closed = min(closed, bound)
            else:
                for own, half in (self._bounded(half, rounds) for half in self._halves(part)):
                    heapq.heappush(waiting, (max(own, bound), next(order), half))
