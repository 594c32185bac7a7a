"""A design's likeliest minimal cut sets, found module by module without listing the rest.

Their events are independent. One is a subsystem's failure, whatever its units do to get there. A block with spare
copies gives two more: too many copies failing on their own, and the common cause that takes them all. Where every copy
is needed, the block's cut sets are those of one copy, with the chance that they occur in any.
What can't fail is in none.
"""

import heapq
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, islice
from typing import Literal, NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.reliability.copies import copies_loss
from rapopt.reliability.probability import failure_of
from rapopt.structure.diagram import FAILED, UNDECIDED, Diagram
from rapopt.structure.modules import Child, Copied, Module, Network, Parallel, Series
from rapopt.structure.tree import Tree

MOST_STEPS = 300_000  # in one network: a few seconds
GRAIN = 2.0**-32  # rarities are rounded to it for a search, so that their sums are exact and equal ones tie
SO_RARE = 40.0  # beyond it, chances add up to within rounding


class Event(NamedTuple):
    """A failure that is independent of every other."""

    leaf: int  # a subsystem's, or that of a block's number of copies
    kind: Literal["subsystem", "copies", "common cause"] = "subsystem"


class CutSet(NamedTuple):
    """Events that together fail the system, and of which none can be spared."""

    rarity: float  # minus the log of its chance
    events: tuple[Event, ...]

    @property
    def chance(self) -> float:
        return math.exp(-self.rarity)


def _alone(event: Event, loss: float) -> list[CutSet]:
    return [CutSet(-math.log(-math.expm1(-loss)), (event,))] if loss > 0 else []


def _in_any_copy(cut: CutSet, module: Copied) -> CutSet:
    """The share that is common to the copies counts once."""
    times = module.common_cause + module.required * (1 - module.common_cause)
    if cut.rarity > SO_RARE:
        return cut._replace(rarity=cut.rarity - math.log(times))
    if cut.chance >= 1:
        return cut
    return cut._replace(rarity=-math.log(float(failure_of(-times * math.log1p(-cut.chance)))))


def _all_of(lists: Iterable[Sequence[CutSet]], most: int) -> list[CutSet]:
    found = [CutSet(0.0, ())]
    for cuts in lists:
        pairs = heapq.nsmallest(most, ((a.rarity + b.rarity, a.events, b.events) for a in found for b in cuts))
        found = [CutSet(rarity, first + second) for rarity, first, second in pairs]
    return found


def network_cuts(diagram: Diagram, rarities: Floats, clock: Clock) -> Iterator[tuple[int, ...]]:
    """The minimal sets of members, likeliest first: a best-first walk to FAILED, which knows the cost still to come.

    Beside its slot, a walk has the slot that it would be in had each failed member worked. If the two meet, that
    member makes no difference, and the set is not minimal. Raises OutOfTime.
    """
    costs = np.rint(rarities / GRAIN).tolist()
    to_come = [np.array([0, math.inf])]
    for layer in reversed(range(len(costs))):
        to_come.append(
            np.minimum(to_come[-1][diagram.if_up[layer]], costs[layer] + to_come[-1][diagram.if_down[layer]])
        )
    to_come.reverse()
    # Of equal walks the deepest goes first, or a vote among equals would try them all.
    waiting = [(0.0, 0, 0.0, UNDECIDED, tuple[int, ...](), list[int]())]
    for _ in range(MOST_STEPS):
        clock.check()
        if not waiting:
            return
        _, depth, spent, slot, failed, others = heapq.heappop(waiting)
        if slot == FAILED:
            yield failed
            continue
        layer = -depth
        ups, downs = diagram.if_up[layer], diagram.if_down[layer]
        for cost, to, members, slots in (
            (spent, int(ups[slot]), failed, ups[others].tolist()),
            (spent + costs[layer], int(downs[slot]), (*failed, layer), [*downs[others].tolist(), int(ups[slot])]),
        ):
            if to not in slots and FAILED not in slots and (total := cost + to_come[layer + 1][to]) < math.inf:
                heapq.heappush(waiting, (float(total), depth - 1, cost, to, members, slots))
    raise TooLargeError(f"the structure is too interwoven to find its likeliest cut sets in {MOST_STEPS:,} steps")


class CutSets:
    """Of the design whose leaves have these losses."""

    def __init__(self, tree: Tree, losses: Floats) -> None:
        self._tree, self._losses = tree, tree.all_losses(losses[None])[:, 0]

    def _own(self, child: Child, found: dict[Module, list[CutSet]]) -> list[CutSet]:
        return found[child] if isinstance(child, Module) else _alone(Event(child), self._losses[child])

    def _of_copies(self, module: Copied, found: dict[Module, list[CutSet]]) -> list[CutSet]:
        inner, leaf = map(self._tree.place, module.children)
        loss, count = self._losses[inner], module.counts(self._losses[leaf])
        if count == module.required:
            return [_in_any_copy(cut, module) for cut in self._own(module.children[0], found)]
        beta = module.common_cause
        own = float(copies_loss(np.array(loss * (1 - beta)), count, module.required, 0.0)) if beta < 1 else 0.0
        return sorted(_alone(Event(leaf, "copies"), own) + _alone(Event(leaf, "common cause"), beta and beta * loss))

    def likeliest(self, most: int, clock: Clock | None = None) -> list[CutSet]:
        """Of a tree in which no failure helps. Raises OutOfTime."""
        clock = clock or Clock()
        found: dict[Module, list[CutSet]] = {}
        for module in self._tree.modules:
            clock.check()
            lists = [self._own(child, found) for child in module.children]
            cuts: Iterable[CutSet] = ()
            if isinstance(module, Series):
                cuts = chain(*lists)
            elif isinstance(module, Parallel):
                cuts = _all_of(lists, most)
            elif isinstance(module, Copied):
                cuts = self._of_copies(module, found)
            elif isinstance(module, Network):
                rarities = np.array([own[0].rarity if own else math.inf for own in lists])
                sets = islice(network_cuts(module.diagram, rarities, clock), most)
                cuts = chain(*(_all_of((lists[member] for member in members), most) for members in sets))
            found[module] = heapq.nsmallest(most, cuts)
        return found[self._tree.root]

    def single(self) -> list[CutSet]:
        """All those of one subsystem or one common cause, likeliest first."""
        found: dict[Module, list[CutSet]] = {}
        intact = self._tree.all_losses(np.zeros((1, self._tree.leaves)))[:, 0]
        for _, module, children in self._tree.upwards():
            if isinstance(module, Copied):
                found[module] = [cut for cut in self._of_copies(module, found) if cut.events[0].kind != "copies"]
            else:  # with nothing failed, an importance is 1 where one failure is enough
                fatal = compress(module.children, module.importances(intact[children]) > 0.5)
                found[module] = [cut for child in fatal for cut in self._own(child, found)]
        return sorted(found[self._tree.root])
