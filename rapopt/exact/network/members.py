"""What a network's search chooses among: its subsystems, or its small modules, each as one menu.

A module's menu leaves out its dominated designs, and all but one of those that only swap like parts. It also makes the
diagram smaller and the bounds tighter.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Budget, Designs
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.network import settings
from rapopt.exact.network.listing import network_designs
from rapopt.structure.flatten import Flattened, flattened, vote
from rapopt.structure.modules import Child, Copied, Module, Network, Parallel, Series
from rapopt.structure.tree import Tree

LONGEST_MENU = 100  # of a module; a longer one costs each bound more than it gains
EFFORT = 0.02  # of that for listing a network that must be listed


@dataclasses.dataclass(frozen=True)
class Members:
    """A tree with a menu for each leaf, whose designs are those of the budget."""

    budget: Budget
    tree: Tree
    menus: Sequence[Designs]

    @cached_property
    def flat(self) -> Flattened:
        """Each block must be left one number of copies. Raises TooLargeError."""
        copied = zip(self.tree.copied, self.tree.counts, strict=True)
        return flattened(self.tree, tuple(int(module.counts(self.menus[leaf].loss[0])) for module, leaf in copied))

    def with_fixed_copies(self) -> Iterator["Members"]:
        """For each choice of the numbers of copies."""
        counted = self.tree.counts
        for numbers in itertools.product(*(range(len(self.menus[leaf])) for leaf in counted)):
            fixed = {leaf: self.menus[leaf].take(np.array([own])) for leaf, own in zip(counted, numbers, strict=True)}
            yield dataclasses.replace(self, menus=[fixed.get(leaf, menu) for leaf, menu in enumerate(self.menus)])

    def offer(self, options: Ints, best: Incumbent) -> None:
        """The design that has this option of each menu."""
        picks = np.zeros((1, self.budget.tree.leaves), int)
        for menu, option in zip(self.menus, options[:, None], strict=True):
            menu.trace.fill(picks, option)
        best.offer(picks[0], float(self.budget.loss_of(picks[0])))


def _listed(module: Module, parts: Sequence[Designs], room: Floats, clock: Clock) -> Designs | None:
    """The module's menu over these parts, if it is short and quickly made."""
    tuning, menu = settings.SETTINGS, None
    if isinstance(module, Copied):
        if len(parts[0]) * len(parts[1]) <= EFFORT * tuning.listed_children:
            body, number = entries = np.indices([len(part) for part in parts]).reshape(2, -1)
            losses = np.array([parts[0].loss[body], parts[1].loss[number]])
            weights = parts[0].weights[:, body] * module.counts(losses[1]) + parts[1].weights[:, number]
            menu = Designs.of(parts, list(entries), weights, module.loss(losses)).within(room).undominated()
    elif not isinstance(module, Network) or module.diagram.width <= tuning.widest_walk:
        required = 1 if isinstance(module, Parallel) else len(parts)  # an idle module's losses are all 0
        diagram = module.diagram if isinstance(module, Network) else vote(len(parts), required)
        with contextlib.suppress(TooLargeError):
            menu = network_designs(diagram, parts, room, clock, EFFORT)
    return menu if menu is not None and 0 < len(menu) <= LONGEST_MENU else None


def with_modules_listed(budget: Budget, clock: Clock) -> Members:
    """Raises OutOfTime."""
    tree, menus = budget.tree, list[Designs]()
    made: list[Designs | Module] = [*budget.leaves]  # by place

    def child_of(part: Designs | Module) -> Child:
        if isinstance(part, Module):
            return part
        menus.append(part)
        return len(menus) - 1

    for place, module, children in tree.upwards():
        parts, room = [made[child] for child in children], budget.rooms[place] * (1 + 1e-14)
        own = [part for part in parts if isinstance(part, Designs)]
        if len(own) == len(parts) and module is not tree.root:
            if (menu := _listed(module, own, room, clock)) is not None:
                made.append(menu)
                continue
        elif isinstance(module, Series | Parallel) and 1 < len(own) < len(parts):
            others = [child for child in children if isinstance(made[child], Module)]
            if (menu := _listed(module, own, room - budget.least[others].sum(axis=0), clock)) is not None:
                parts = [menu, *(made[child] for child in others)]
        made.append(dataclasses.replace(module, children=tuple(map(child_of, parts))))
    root = made[-1]
    assert isinstance(root, Module)
    unchanged = len(menus) == tree.leaves  # then the tree's own diagram is at hand
    return Members(budget, tree, budget.leaves) if unchanged else Members(budget, Tree(root, len(menus)), menus)
