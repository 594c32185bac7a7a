"""Lists the undominated designs of each module under the root, which makes a series of a nested system."""

from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.scenarios import Scenarios
from rapopt.exact.scenarios.table import ScenarioTable
from rapopt.structure.modules import Copied, Module, Network, Series
from rapopt.structure.tree import inside_out
from rapopt.tolerances import with_tolerance

MOST_CELLS = 8_000_000  # designs times columns, in one product of lists
MOST_FILTERED = 30_000  # designs, whose filter takes their square
LEAST_COLUMNS = 16  # that a design counts for, since it has its picks and uses too


class _Designs(NamedTuple):
    """Of a part of the tree. `least` is what its subsystems use at the least."""

    picks: Ints  # rows of the table, by design and leaf
    losses: Floats
    uses: Floats
    least: Floats

    def take(self, kept: Ints) -> "_Designs":
        return _Designs(self.picks[kept], self.losses[kept], self.uses[kept], self.least)


class ModuleLists:
    """Raises TooLargeError where a list would be too long, and OutOfTime."""

    def __init__(self, scenarios: Scenarios, table: ScenarioTable, goal: Goal, clock: Clock) -> None:
        self.scenarios, self.table, self.clock, tree = scenarios, table, clock, scenarios.tree
        self.starts = np.append(group_starts(table.owners), len(table.owners))
        self.least = np.minimum.reduceat(table.uses, self.starts[:-1])
        self.spare = with_tolerance(with_tolerance(goal.limits)) - self.least.sum(axis=0)
        self.compared = np.flatnonzero(np.isfinite(goal.limits) | (np.arange(len(goal.limits)) == goal.minimize))
        tops, lists = tree.root.children if isinstance(tree.root, Series) else (tree.root,), dict[Module, _Designs]()

        def of_child(child: Module | int) -> _Designs:
            return lists.pop(child) if isinstance(child, Module) else self._of_leaf(child)

        for module in inside_out(tops):
            lists[module] = self._of_module(module, list(map(of_child, module.children)), module in tops)
        self.parts = list(map(of_child, tops))

    def _of_leaf(self, leaf: int) -> _Designs:
        rows = np.arange(self.starts[leaf], self.starts[leaf + 1])
        designs = _Designs(rows[:, None], self.table.losses[rows], self.table.uses[rows], self.least[leaf])
        return designs if leaf in self.scenarios.tree.counts else self._filtered(designs)

    def _filtered(self, designs: _Designs) -> _Designs:
        designs = designs.take(np.flatnonzero((designs.uses - designs.least <= self.spare).all(axis=1)))
        if len(designs.picks) > MOST_FILTERED:
            return designs
        points = np.hstack([designs.uses[:, self.compared], designs.losses])
        return designs.take(np.flatnonzero(undominated(points, self.clock)))

    def _of_module(self, module: Module, children: list[_Designs], last: bool) -> _Designs:
        """A network's children are multiplied out together, and any other module's two at a time."""
        while len(children) > 2 and not isinstance(module, Network):
            children = [self._filtered(self._product(module, children[:2])), *children[2:]]
        whole = self._product(module, children)
        return whole if last else self._filtered(whole)

    def _product(self, module: Module, children: list[_Designs]) -> _Designs:
        entries, uses = np.zeros((1, 0), int), np.zeros((1, len(self.spare)))
        least = np.zeros(len(self.spare))
        for child in children:
            self.clock.check()
            if len(entries) * len(child.picks) * LEAST_COLUMNS > 8 * MOST_CELLS:
                raise TooLargeError
            if isinstance(module, Copied) and entries.shape[1]:
                sums = uses[:, None] * module.counts(child.losses[:, :1]) + child.uses
            else:
                sums = uses[:, None] + child.uses
            least = least + child.least
            earlier, added = (sums - least <= self.spare).all(axis=2).nonzero()
            entries, uses = np.column_stack([entries[earlier], added]), sums[earlier, added]
            if len(entries) * max(self.scenarios.size, LEAST_COLUMNS) * len(children) > 2 * MOST_CELLS:
                raise TooLargeError
        parts = [child.take(own) for child, own in zip(children, entries.T, strict=True)]
        losses = np.array([part.losses for part in parts])
        pieces = np.array_split(
            losses, min(losses.size * self.scenarios.effort(module) // MOST_CELLS, len(entries) // 2) + 1, axis=1
        )
        whole = [losses[0, :0]]
        for piece in pieces if len(entries) else ():
            self.clock.check()
            whole.append(self.scenarios.module_loss(module, piece))
        return _Designs(np.hstack([part.picks for part in parts]), np.vstack(whole), uses, least)

    @property
    def in_series(self) -> ScenarioTable | None:
        """None where nothing fits."""
        sizes = [len(part.picks) for part in self.parts]
        figures = (np.vstack([part.losses for part in self.parts]), np.vstack([part.uses for part in self.parts]))
        return ScenarioTable(np.arange(len(sizes)).repeat(sizes), *figures) if all(sizes) else None

    def original(self, picks: Ints) -> Ints:
        """The table's rows, from those of the series."""
        offsets = picks - np.cumsum([0, *(len(part.picks) for part in self.parts[:-1])])
        return np.sort(np.concatenate([part.picks[own] for part, own in zip(self.parts, offsets, strict=True)]))
