"""A structure as an ordered binary decision diagram, which gives probabilities as sums of positive terms."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import failure_of, loss_of

FAILED, WORKS, UNDECIDED = 0, 1, 2
CACHED_ENTRIES = 200_000  # a level's nodes times designs: few enough to stay in the processor's cache
MOST_ENTRIES = 4_000_000  # all the nodes times designs: 32 MB
MOST_PAIRS = 3_000_000  # of nodes, that are compared to show that failures never help: a few seconds


@dataclass(frozen=True, eq=False)
class Diagram:
    """The nodes of level i ask whether member i works, and lead to nodes of any later level.

    The nodes are the two endings, FAILED and WORKS, and then the others level by level, from the root, UNDECIDED.
    """

    starts: Ints  # each level's first node, and then the number of nodes
    up: Ints  # by node, the one that follows if its member works
    down: Ints  # and if it has failed

    @cached_property
    def levels(self) -> list[tuple[slice, Ints, Ints]]:
        """Each level's nodes, and where they lead if the member is up, and if it is down."""
        spans = map(slice, self.starts[:-1].tolist(), self.starts[1:].tolist())
        return [(span, self.up[span], self.down[span]) for span in spans]

    def chances(self, ups: Floats, downs: Floats, ending: int) -> Floats:
        """The backward pass: by node, the chance of that ending, from the members' chances of being up and down.

        Any axes after the first are designs.
        """
        chances = np.empty((len(self.up), *ups.shape[1:]))
        chances[ending], chances[1 - ending] = 1, 0
        for (nodes, up, down), works, fails in zip(self.levels[::-1], ups[::-1], downs[::-1], strict=True):
            np.add(works * chances.take(up, axis=0), fails * chances.take(down, axis=0), out=chances[nodes])
        return chances

    def loss(self, losses: Floats) -> Floats:
        """`losses` is by member and design."""
        at_once = max(min(CACHED_ENTRIES // self.width, MOST_ENTRIES // len(self.up)), 1)
        if losses.shape[1] > at_once:
            pieces = np.array_split(losses, -(-losses.shape[1] // at_once), axis=1)
            return np.concatenate([self.loss(piece) for piece in pieces])
        ups, downs = np.exp(-losses), failure_of(losses)
        failure = self.chances(ups, downs, FAILED)[UNDECIDED]
        survival = 1 - failure
        if (doomed := failure >= 0.5).any():
            survival[doomed] = self.chances(ups[:, doomed], downs[:, doomed], WORKS)[UNDECIDED]
        return loss_of(failure, survival)

    def spread(self, reach: Floats, level: int, works: Floats, fails: Floats) -> None:
        """A step of the forward pass: the chances of coming to this level's nodes, by design, go on to later ones."""
        (nodes, up, down), designs = self.levels[level], reach.shape[1]
        for to, share in (up, works), (down, fails):
            places = to[:, None] * designs + np.arange(designs) if designs > 1 else to
            np.add.at(reach.reshape(-1), places.ravel(), (reach[nodes] * share).ravel())

    def flows(self, losses: Floats, ending: int = FAILED) -> tuple[float, Floats, Floats]:
        """The chance of that ending; and by member, of being asked and then so ending: if it is up, and if down."""
        ups, downs, reach = np.exp(-losses), failure_of(losses), np.zeros((len(self.up), 1))
        chances, reach[UNDECIDED] = self.chances(ups, downs, ending), 1
        for level in range(len(losses)):
            self.spread(reach, level, ups[level], downs[level])
        if_up, if_down = (
            np.asarray(np.bincount(self.members, (reach[:, 0] * chances[to])[UNDECIDED:], len(losses)), float)
            for to in (self.up, self.down)
        )
        return float(chances[UNDECIDED]), if_up, if_down

    @cached_property
    def members(self) -> Ints:
        """The level of each node but the endings."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def under(self, root: int) -> tuple[list[int], "Diagram"]:
        """The members that still matter from this node on, and the diagram over them."""
        kept = np.zeros(len(self.up), bool)
        kept[[FAILED, WORKS, root]] = True
        for nodes, up, down in self.levels:
            kept[up[kept[nodes]]] = kept[down[kept[nodes]]] = True
        places = np.cumsum(kept) - 1
        asked, firsts = np.unique(self.members[kept[UNDECIDED:]], return_index=True)
        starts = np.append(firsts + UNDECIDED, places[-1] + 1)
        return asked.tolist(), Diagram(starts, places[self.up[kept]], places[self.down[kept]])

    def helping(self, members: Iterable[int]) -> Iterator[int]:
        """Those of these members whose failure, in some state of the others, turns FAILED into WORKS.

        Two walks go on in step from the two branches of the member's nodes. The diagram must be reduced, so that any
        node but an ending leads to both. A member that would take too long to clear is counted in.
        """
        up, down, starts = self.up.tolist(), self.down.tolist(), self.starts.tolist()
        level, cleared, left = [len(starts)] * UNDECIDED + self.members.tolist(), set[tuple[int, int]](), MOST_PAIRS
        for member in members:
            waiting, seen = [(up[node], down[node]) for node in range(*starts[member : member + 2])], set()
            while waiting:
                if_up, if_down = pair = waiting.pop()
                if if_up in (if_down, WORKS) or if_down == FAILED or pair in cleared or pair in seen:
                    continue
                if if_up == FAILED or if_down == WORKS or (left := left - 1) < 0:
                    yield member
                    break
                seen.add(pair)
                asked = min(level[if_up], level[if_down])
                waiting += zip(*((up[n], down[n]) if level[n] == asked else (n, n) for n in pair), strict=True)
            else:
                cleared |= seen

    # The layered form, in which no edge skips a level. A layer's slots are the two endings, and then the nodes at
    # which a path can stand before that member is asked: its own, and the later ones that paths are on the way to.

    @cached_property
    def _entered(self) -> Ints:
        """For each node but the endings, the first layer in which it has a slot."""
        entered = np.full(len(self.up), len(self.starts))
        entered[UNDECIDED] = 0
        for to in self.up, self.down:
            np.minimum.at(entered, to[UNDECIDED:], self.members + 1)
        return entered[UNDECIDED:]

    @cached_property
    def widths(self) -> Ints:
        """The slots of each layer, counted without making them."""
        entering = np.bincount(self._entered, minlength=len(self.starts))[: len(self.starts) - 1]
        return np.cumsum(entering) - self.starts[:-1] + 2 * UNDECIDED

    @cached_property
    def width(self) -> int:
        return int(self.widths.max())

    @property
    def size(self) -> int:
        return int(self.widths.sum())

    @cached_property
    def _layers(self) -> tuple[list[Ints], list[Ints]]:
        slots, if_up, if_down = np.arange(UNDECIDED + 1), list[Ints](), list[Ints]()
        for end in self.starts[1:].tolist():
            following = np.where(slots < end, [self.up[slots], self.down[slots]], slots)
            slots, places = np.unique(following.ravel(), return_inverse=True)
            if_up.append(places[: len(places) // 2])
            if_down.append(places[len(places) // 2 :])
        return if_up, if_down

    @property
    def if_up(self) -> list[Ints]:
        """By layer and slot, the slot of the next layer that follows if the member works."""
        return self._layers[0]

    @property
    def if_down(self) -> list[Ints]:
        """Likewise if it has failed."""
        return self._layers[1]
