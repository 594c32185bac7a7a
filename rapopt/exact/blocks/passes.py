"""A tree as steps, and the passes over them that bound it or list it whole."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.exact.blocks import settings
from rapopt.exact.blocks.chain import Chain, prices_at
from rapopt.exact.blocks.sieve import Sieve
from rapopt.exact.blocks.staircase import Allowance, Staircase
from rapopt.exact.blocks.steps import Dead, Lens, Listed, Pair, Repeat, Step, Web
from rapopt.exact.designs import Budget, Designs
from rapopt.structure.modules import Copied, Module, Network, Parallel, Series
from rapopt.tolerances import VALUE_TOLERANCE

MOST_LISTED_PRODUCTS = 2e9  # in one step of a module that is listed whole: about half a minute


def _steps_under(root: Step) -> list[Step]:
    steps = [root]
    for step in steps:
        steps += step.parts
    return steps[::-1]


def _pairs(parts: Sequence[Step], least: Floats, room: Floats, parallel: bool) -> Step:
    """The smallest parts first."""
    joined, *others = sorted(parts, key=lambda part: part.leaves)
    for done, part in enumerate(others, 1):
        own = joined.least + part.least
        joined = Pair((joined, part), own, room if done == len(others) else own + room * (1 + 1e-14) - least, parallel)
    return joined


def _step(budget: Budget, module: Module, parts: list[Step], place: int, chained: bool, clock: Clock) -> Step:
    least, room = budget.least[place], budget.rooms[place]
    if isinstance(module, Copied):
        return Repeat(parts[:1], least, room, module, budget.leaves[budget.tree.place(module.children[1])])
    if isinstance(module, Network):
        web = Web(parts, least, room, module.diagram)
        if len(parts) <= settings.SETTINGS.widest_network:
            return web
        return Listed((), least, room, every_design(web, budget, clock, math.inf))
    if isinstance(module, Series) and (chained or len(parts) >= settings.SETTINGS.long_chain):
        return Chain(parts, least, room)
    return _pairs(parts, least, room, isinstance(module, Parallel))  # an idle module's losses are all 0


def make_steps(budget: Budget, clock: Clock, chain_at_top: bool = False) -> Step:
    """Raises TooLargeError where a wide network can't be listed, and Dead where nothing fits."""
    steps: list[Step] = [
        Listed((), budget.least[leaf], budget.rooms[leaf], own) for leaf, own in enumerate(budget.leaves)
    ]
    for place, module, children in budget.tree.upwards():
        chained = module is budget.tree.root and (chain_at_top or len(children) >= settings.SETTINGS.long_top)
        steps.append(_step(budget, module, [steps[child] for child in children], place, chained, clock))
    return steps[-1]


def every_design(root: Step, budget: Budget, clock: Clock, most_products: float = MOST_LISTED_PRODUCTS) -> Designs:
    """All the undominated designs of a step. Raises Dead if none fits."""
    listed: dict[Step, Designs] = {}
    for step in _steps_under(root):
        sieve = Sieve(step.room, budget.whole, clock, most_products)
        listed[step] = step.designs([listed.pop(part) for part in step.parts], sieve)
        if not len(listed[step]):
            raise Dead
    return listed[root]


def series_parts(budget: Budget, clock: Clock, most_products: float = MOST_LISTED_PRODUCTS) -> list[Designs]:
    """All the undominated designs of each part that is in series with the rest. Raises Dead if one has none."""
    root = make_steps(budget, clock, chain_at_top=True)
    return [
        every_design(step, budget, clock, most_products) for step in (root.parts if isinstance(root, Chain) else [root])
    ]


class Folding:
    """The limits folded into one by weights, and every step's staircase under that. Raises Dead if nothing fits."""

    def __init__(self, root: Step, lens: Lens, within: Mapping[Step, Allowance] | None = None) -> None:
        """Within allowances, the staircases are finer, and hold only for designs that beat their cutoff."""
        self.root, self.lens = root, lens
        self.stairs: dict[Step, Staircase] = {}
        for step in _steps_under(root)[:-1]:
            lens.clock.check()
            stairs = step.bound(self.of_parts(step), lens, own := within.get(step) if within else None)
            self.stairs[step] = stairs if own is None else stairs.take(np.flatnonzero(stairs.loss <= own(stairs.use)))
            if not len(self.stairs[step].use):
                raise Dead
        if sum(stairs.use[0] for stairs in self.of_parts(root)) > root.folded_room(lens.fold):
            raise Dead
        self.bound, self.weights = root.at_limit(self.of_parts(root), lens)

    def of_parts(self, step: Step) -> list[Staircase]:
        return [self.stairs[part] for part in step.parts]

    def prices(self) -> Floats:
        """The loss that one more of each weight saves, on the convex hull of the root's staircase about the limit."""
        room = self.root.folded_room(self.lens.fold)
        wider = dataclasses.replace(self.root, room=1.1 * self.root.room)
        hull = wider.bound(self.of_parts(self.root), self.lens, None).hull()
        return self.lens.fold * prices_at(hull, np.array([room]))[0]

    def at_root(self, cutoff: float) -> Allowance:
        if self.bound > cutoff * (1 + VALUE_TOLERANCE):
            raise Dead
        room = self.root.folded_room(self.lens.fold)
        return Allowance.over(room, room, 1, lambda use: np.full(len(use), cutoff))

    def narrowed(self, cutoff: float) -> "Folding":
        allowances = {self.root: self.at_root(cutoff)}
        for step in reversed(_steps_under(self.root)):
            if step in allowances:
                self.lens.clock.check()
                found = zip(step.parts, step.allow(allowances[step], self.of_parts(step), self.lens), strict=True)
                allowances.update((part, own) for part, own in found if own is not None)
        return Folding(self.root, self.lens, allowances)
