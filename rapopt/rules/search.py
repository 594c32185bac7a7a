"""Branch and bound under constraints, in which a native engine solves each node's relaxation."""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.goal import Goal, Watch, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.discrete import solve_rows
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.scenarios.search import solve_scenarios
from rapopt.exact.scenarios.table import ScenarioTable
from rapopt.menus.table import LISTING_SHARE, OptionFigures
from rapopt.rules.domains import Open
from rapopt.rules.relaxation import RuledTable

FIRST_GAP, FIRST_ROUNDS = 0.02, 1  # of the quick solves that look for a first design
FIRST_SHARE = 0.1  # of the time left, for each of those
GRACE_SECONDS = 0.25  # for a first design, whatever the time limit
PLUNGE_SHARE = 0.25  # of the open gap, within which a node's child goes next although its bound is not the best
NODES_PER_ROUND = 12  # where the effort is limited to so many rounds


@dataclass
class Branch:
    """A node: the options that are open, a bound on its designs, and its relaxation's solution where that is known."""

    open: Open
    bound: float
    picks: Ints | None = None
    rough: bool = False  # whether that came from a quick solve
    tried: bool = False  # whether a quick solve has already failed to settle it


class RuleSearch:
    """Depth first with quick solves until there is a design; then best bound first, with plunges."""

    def __init__(
        self, table: RuledTable, columns: Floats | None, best: Incumbent, clock: Clock, gap: float, rounds: float
    ) -> None:
        """Under scenarios, `columns` has the losses of the table's rows."""
        self.table, self.columns, self.best, self.gap, self.rounds = table, columns, best, gap, rounds
        self._clock, self._patient = clock, clock.at_least(GRACE_SECONDS)
        self._closed = math.inf  # the least bound of the nodes that are done with

    @property
    def _seeking(self) -> bool:
        return self.best.picks is None and math.isinf(self.best.value)

    @property
    def clock(self) -> Clock:
        return self._patient if self._seeking else self._clock

    def run(self) -> None:
        root, order = self.table.root(self.clock), itertools.count(0, -1)  # of equal bounds, the deepest goes first
        waiting: list[tuple[float, int, Branch]] = []
        node, nodes_left = None if root is None else Branch(root, 0.0), NODES_PER_ROUND * (self.rounds + 1)
        nodes_left += 2 * len(self.table.domains.constraints) * self._seeking
        while node is not None:
            children = self._children(node)
            plunge = (
                children.pop(0) if children and self._plunges(node, waiting[0][0] if waiting else node.bound) else None
            )
            for child in children[::-1]:
                heapq.heappush(waiting, (child.bound, next(order), child))
            node = plunge or (heapq.heappop(waiting)[2] if waiting else None)
            self.best.prove(min([self._closed, *(own.bound for own in (node, waiting and waiting[0][2]) if own)]))
            done = node is not None and not (self._seeking or node.bound < self.best.cutoff(self.gap))
            if done or (nodes_left := nodes_left - 1) <= 0 or self.clock.expired:
                return
        self.best.prove(self._closed)

    def _plunges(self, node: Branch, lowest: float) -> bool:
        if self._seeking:
            return not node.rough or node.picks is not None
        near = node.bound <= lowest + PLUNGE_SHARE * (self.best.value - lowest)
        return near and node.bound < self.best.cutoff(self.gap)

    def _children(self, node: Branch) -> list[Branch]:
        """Solves the node, with its relaxation made tighter while that is possible. No children: it is done with."""
        table = self.table
        while True:
            if node.picks is None:
                self._solve(node)
            if node.picks is None or not (broken := table.broken(node.picks)):
                break
            if not table.tighten(broken, node.open, self.clock):
                halves = table.halves(broken[0], node.open, node.picks)
                return [
                    replace(node, open=own, picks=node.picks if table.holds(own, node.picks) else None)
                    for own in halves
                ]
            node.picks = None
        if node.picks is not None:
            loss, uses, _ = table.system.of_rows(table.rows.loss, table.rows.uses, self.columns, node.picks)
            self.best.offer(node.picks, float(table.goal.values(loss, uses)))
        if node.rough and node.bound < self.best.cutoff(self.gap):
            return [Branch(node.open, node.bound, tried=True)]
        self._closed = min(self._closed, node.bound)
        return []

    def _solve(self, node: Branch) -> None:
        if (plain := self.table.restated(node.open, self.clock)) is None:
            node.bound = math.inf
            return
        node.rough = self._seeking and not node.tried and self.rounds > FIRST_ROUNDS
        if node.rough:
            clock, gap, rounds = self.clock.share(FIRST_SHARE), max(self.gap, FIRST_GAP), float(FIRST_ROUNDS)
        else:
            clock, gap, rounds = self.clock, self.gap, self.rounds
        columns = None if self.columns is None else self.columns[plain.kept]
        found = _solve_plain(plain.system, plain.rows, columns, plain.goal, clock, gap, self.best.value, rounds)
        node.bound = max(node.bound, found.bound)
        node.picks = None if found.picks is None else plain.original(found.picks[None])[0]


def _solve_plain(
    system: System,
    rows: OptionFigures,
    columns: Floats | None,
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float,
    rounds: float,
    watch: Watch = unwatched,
) -> Incumbent:
    if columns is None:
        return solve_rows(system, rows, goal, clock, gap, known, rounds, watch)
    return solve_scenarios(
        system, ScenarioTable(rows.owners, columns, rows.uses), goal, clock, gap, known, rounds, watch
    )


def solve_ruled_rows(
    system: System,
    rows: OptionFigures,
    menu_of: Callable[[int], Choices],
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    rounds: float = math.inf,
    watch: Watch = unwatched,
) -> Incumbent:
    """As `solve_rows`, under the system's constraints and scenarios. `menu_of` gives the menu behind an owner's rows.

    Raises OutOfTime if the options can't be scored under the scenarios in time.
    """
    columns = None
    if system.scenarios:
        menus = list(map(menu_of, range(len(system.models))))
        columns = system.scenarios.of_menus(menus, clock.at_least(GRACE_SECONDS, LISTING_SHARE))
    return solve_scored_rows(system, rows, columns, menu_of, goal, clock, gap, known, rounds, watch)


def solve_scored_rows(
    system: System,
    rows: OptionFigures,
    columns: Floats | None,
    menu_of: Callable[[int], Choices],
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    rounds: float = math.inf,
    watch: Watch = unwatched,
) -> Incumbent:
    """Likewise, where `columns` already has the rows' losses under any scenarios."""
    if not system.constraints:
        return _solve_plain(system, rows, columns, goal, clock, gap, known, rounds, watch)
    best = Incumbent(None, known, watch=watch)
    RuleSearch(RuledTable(system, rows, menu_of, goal), columns, best, clock, gap, rounds).run()
    return best
