"""The tree of modules that every structure becomes, and the figures that go up and down it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import failure_of
from rapopt.structure.diagram import FAILED, WORKS
from rapopt.structure.modules import Child, Copied, Idle, Module, Network


def inside_out(roots: Sequence[Child]) -> list[Module]:
    """Every module under the roots, each after its children."""
    done: dict[Module, None] = {}
    waiting = [(root, False) for root in reversed(roots)]
    while waiting:
        module, opened = waiting.pop()
        if isinstance(module, Module) and module not in done:
            if opened:
                done[module] = None
            else:
                waiting += [(module, True), *((child, False) for child in reversed(module.children))]
    return list(done)


def leaves_under(root: Child) -> list[int]:
    if not isinstance(root, Module):
        return [root]
    return [child for module in inside_out([root]) for child in module.children if not isinstance(child, Module)]


class Tree:
    """Each leaf and module has a *place*: the leaves first, by their numbers, then the modules, the root last.

    `helping` has the leaves whose failure can prevent the root's. The root's loss rises with that of every other leaf,
    so an engine may count on that, as long as each of these has one option and no bound flatters its loss.
    """

    def __init__(self, root: Module, leaves: int, helping: Iterable[int] = ()) -> None:
        self.root, self.leaves, self.modules = root, leaves, inside_out([root])
        self.size = leaves + len(self.modules)
        self._places = {module: leaves + number for number, module in enumerate(self.modules)}
        self._children = [np.array([self.place(child) for child in module.children]) for module in self.modules]
        self.copied = [module for module in self.modules if isinstance(module, Copied)]
        self.counts = [self.place(module.children[1]) for module in self.copied]  # the leaves that say how many
        self.networks = [module for module in self.modules if isinstance(module, Network)]
        self.helping = frozenset(helping) - self.idle_leaves() if helping else frozenset[int]()

    def place(self, child: Child) -> int:
        return self._places[child] if isinstance(child, Module) else child

    def upwards(self) -> Iterator[tuple[int, Module, Ints]]:
        """Each module's place, the module, and its children's places."""
        return zip(range(self.leaves, self.size), self.modules, self._children, strict=True)

    def downwards(self) -> Iterator[tuple[int, Module, Ints]]:
        return reversed(list(self.upwards()))

    def all_losses(self, losses: Floats) -> Floats:
        """By place and design, from the leaves' losses by design and leaf."""
        values = np.empty((self.size, len(losses)))
        values[: self.leaves] = losses.T
        for place, module, children in self.upwards():
            values[place] = module.loss(values[children])
        return values

    def loss(self, losses: Floats) -> Floats:
        """The root's loss from the leaves', which are along the last axis."""
        return self.all_losses(losses.reshape(-1, self.leaves))[-1].reshape(losses.shape[:-1])

    def multiples(self, losses: Floats) -> Floats:
        """How many of each leaf the system holds, which is more than one inside a block with copies."""
        if not self.copied:
            return np.ones(losses.shape)
        multiples = np.ones((*losses.shape[:-1], self.size))
        for place, module, children in self.downwards():
            multiples[..., children] = multiples[..., place, None]
            if isinstance(module, Copied):
                multiples[..., children[0]] *= module.counts(losses[..., children[1]])
        return multiples[..., : self.leaves]

    def importances(self, losses: Floats) -> Floats:
        """By leaf, the slope of the root's chance of failure against the leaf's."""
        values, slopes = self.all_losses(losses[None])[:, 0], np.ones(self.size)
        for place, module, children in self.downwards():
            slopes[children] = slopes[place] * module.importances(values[children])
        return self._signed(slopes)

    def _signed(self, slopes: Floats) -> Floats:
        """The leaves' own. Unless a leaf's failure can help, only rounding takes its slope under 0."""
        least = np.zeros(self.leaves)
        least[list(self.helping)] = -np.inf
        return np.maximum(slopes[: self.leaves], least)

    def gains(self, losses: Floats) -> Floats:
        """By leaf, how much the root's reliability would rise if the leaf never failed, in any copy."""
        values, slopes = self.all_losses(losses[None])[:, 0], np.ones(self.size)
        # Slopes multiply only as far up as the nearest module of copies, whose place is the home.
        homes = np.full(self.size, self.size)
        for place, module, children in self.downwards():
            if isinstance(module, Copied):
                slopes[children], homes[children] = (1, 0), place
            else:
                slopes[children], homes[children] = slopes[place] * module.importances(values[children]), homes[place]
        gains, waiting = self._signed(slopes) * failure_of(losses), defaultdict(list)
        for leaf, home in enumerate(homes[: self.leaves].tolist()):
            waiting[home].append(leaf)
        for place, module, children in self.upwards():
            if isinstance(module, Copied):
                inside = waiting.pop(place, [])
                gains[inside] = slopes[place] * module.gains(values[children], gains[inside])
                waiting[int(homes[place])] += inside
        return gains

    def idle_leaves(self) -> set[int]:
        """Those whose state never matters."""
        return {leaf for module in self.modules if isinstance(module, Idle) for leaf in leaves_under(module)}

    def tangent(self, losses: Floats) -> tuple[float, Floats, Floats]:
        """The root's loss; and by leaf, the slopes of its ln Q against the leaf's ln q and ln r.

        Q is a sum of products of those chances, so ln Q is convex in their logs, and lies above this plane for
        every design that has the same numbers of copies.
        """
        values, weights = self.all_losses(losses[None])[:, 0], np.zeros((2, self.size))
        weights[FAILED, -1] = 1
        for place, module, children in self.downwards():
            for ending in (FAILED, WORKS):
                if weight := weights[ending, place]:
                    weights[:, children] += weight * np.array(module.elasticities(values[children], ending))
        return float(values[-1]), weights[FAILED, : self.leaves], weights[WORKS, : self.leaves]
