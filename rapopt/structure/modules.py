"""The kinds of module. Each gives its loss from its children's, which fail independently of each other.

A child is another module, or the number of a leaf: a subsystem, or the number of a block's copies.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.copies import copies_elasticities, copies_gains, copies_loss, copies_slope
from rapopt.reliability.probability import complement, failure_of
from rapopt.structure.diagram import FAILED, WORKS, Diagram

TINY = 1e-300  # stands for a chance of zero in a divisor


class Elasticities(NamedTuple):
    """By child: the slopes of the log of one of a module's two chances, against the child's ln q and its ln r."""

    failed: Floats
    worked: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Module(ABC):
    """A part of the structure that shares no subsystem with the rest."""

    children: tuple["Module | int", ...]

    @abstractmethod
    def loss(self, losses: Floats) -> Floats:
        """`losses` is by child and design."""

    @abstractmethod
    def importances(self, losses: Floats) -> Floats:
        """By child, Birnbaum's: the slope of the module's chance of failure against the child's."""

    @abstractmethod
    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        """With the chance of that ending as a sum of products of the children's q and r, taken as independent."""


Child = Module | int


def _others(terms: Floats) -> Floats:
    """For each term, the sum of the others, without subtraction."""
    before, after = (np.append(0, np.cumsum(order))[:-1] for order in (terms, terms[::-1]))
    return before + after[::-1]


def _first_to_go(losses: Floats) -> tuple[Floats, Floats]:
    """Given that one of a chain fails: the chance that each is the first that does, and that it is before that one."""
    first = failure_of(losses) * np.exp(-np.append(0, np.cumsum(losses))[:-1])
    first /= max(first.sum(), TINY)
    return first, np.append(np.cumsum(first[::-1])[-2::-1], 0)


class Series(Module):
    """Works if all its children do."""

    def loss(self, losses: Floats) -> Floats:
        return losses.sum(axis=0)

    def importances(self, losses: Floats) -> Floats:
        return np.exp(-_others(losses))

    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        if ending == WORKS:
            return Elasticities(np.zeros(len(losses)), np.ones(len(losses)))
        return Elasticities(*_first_to_go(losses))


class Parallel(Module):
    """Works if any of its children does."""

    def loss(self, losses: Floats) -> Floats:
        return complement(complement(losses).sum(axis=0))

    def importances(self, losses: Floats) -> Floats:
        return np.exp(-_others(complement(losses)))

    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        if ending == FAILED:
            return Elasticities(np.ones(len(losses)), np.zeros(len(losses)))
        return Elasticities(*_first_to_go(complement(losses))[::-1])


class Idle(Module):
    """Never fails: its children are paid for, but no state of theirs matters."""

    def loss(self, losses: Floats) -> Floats:
        return np.zeros(losses.shape[1:])

    def importances(self, losses: Floats) -> Floats:
        return np.zeros(len(losses))

    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        return Elasticities(np.zeros(len(losses)), np.zeros(len(losses)))


@dataclass(frozen=True, eq=False, repr=False)
class Network(Module):
    """What won't split, such as a vote or a bridge. The diagram has a layer for each child.

    It alone may work better for a child's failure. Every leaf under such a child has one option; see `Tree.helping`.
    """

    diagram: Diagram

    def loss(self, losses: Floats) -> Floats:
        return self.diagram.loss(losses)

    def importances(self, losses: Floats) -> Floats:
        failure, if_up, if_down = self.diagram.flows(losses)
        if failure > 0.5:  # the difference keeps its digits only between small chances
            _, if_down, if_up = self.diagram.flows(losses, WORKS)
        return if_down - if_up

    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        chance, if_up, if_down = self.diagram.flows(losses, ending)
        chance = max(chance, TINY)
        return Elasticities(if_down * failure_of(losses) / chance, if_up * np.exp(-losses) / chance)


def count_as_loss(counts: Ints, most: int) -> Floats:
    """How a number of copies travels among the subsystems' losses. As for those, less is better, and 0 the best."""
    return np.log(most / counts)


@dataclass(frozen=True, eq=False, repr=False)
class Copied(Module):
    """Identical copies of the first child. The second is the leaf that says how many, by `count_as_loss`."""

    required: int
    most: int
    common_cause: float

    def counts(self, losses: Floats) -> Ints:
        return np.maximum(np.rint(self.most * np.exp(-losses)), self.required).astype(int)

    def loss(self, losses: Floats) -> Floats:
        return copies_loss(losses[0], self.counts(losses[1]), self.required, self.common_cause)

    def importances(self, losses: Floats) -> Floats:
        return np.array([copies_slope(losses[0], int(self.counts(losses[1])), self.required, self.common_cause), 0])

    def gains(self, losses: Floats, gains: Floats) -> Floats:
        """The rise in its reliability for each rise in a copy's, to which it is not proportional."""
        return copies_gains(losses[0], gains, int(self.counts(losses[1])), self.required, self.common_cause)

    def elasticities(self, losses: Floats, ending: int) -> Elasticities:
        count = int(self.counts(losses[1]))
        failed, worked = copies_elasticities(losses[0], count, self.required, self.common_cause, ending == WORKS)
        return Elasticities(np.array([failed, 0]), np.array([worked, 0]))


def joined(kind: type[Series | Parallel], children: Iterable[Child]) -> Child:
    """A module of one child is that child, and a series within a series is part of it."""
    flat = [inner for child in children for inner in (child.children if isinstance(child, kind) else (child,))]
    return flat[0] if len(flat) == 1 else kind(tuple(flat))
