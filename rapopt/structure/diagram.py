"""A structure as a layered decision diagram, which gives probabilities as sums of positive terms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import failure_of, loss_of

FAILED, WORKS, UNDECIDED = 0, 1, 2
ENTRIES_AT_ONCE = 200_000  # slots times designs: few enough to stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Diagram:
    """Layer i asks whether member i works.

    Each layer has slots: FAILED, WORKS, and then its undecided states; the first layer has one of those.
    `if_up[i]` and `if_down[i]` give, for each slot, the slot of the next layer that follows.
    """

    if_up: Sequence[Ints]
    if_down: Sequence[Ints]

    @property
    def width(self) -> int:
        return max(map(len, self.if_up))

    @property
    def size(self) -> int:
        return sum(map(len, self.if_up))

    def _outlooks(self, losses: Floats, ending: int) -> Iterator[Floats]:
        """From the end back to the first layer: by slot and design, the chance of that ending."""
        up, down = np.exp(-losses), failure_of(losses)
        chances = np.eye(2)[ending, :, None]
        yield chances
        for layer in reversed(range(len(losses))):
            if_up, if_down = chances.take(self.if_up[layer], axis=0), chances.take(self.if_down[layer], axis=0)
            chances = up[layer] * if_up + down[layer] * if_down
            yield chances

    def _chance(self, losses: Floats, ending: int) -> Floats:
        chances, at_once = np.empty(losses.shape[1]), max(ENTRIES_AT_ONCE // self.width, 1)
        for first in range(0, len(chances), at_once):
            for outlook in self._outlooks(losses[:, first : first + at_once], ending):
                root = outlook
            chances[first : first + at_once] = root[UNDECIDED]
        return chances

    def loss(self, losses: Floats) -> Floats:
        """`losses` is by member and design."""
        failure = self._chance(losses, FAILED)
        survival = 1 - failure
        if (doomed := failure >= 0.5).any():
            survival[doomed] = self._chance(losses[:, doomed], WORKS)
        return loss_of(failure, survival)

    def flows(self, losses: Floats, ending: int = FAILED) -> tuple[float, Floats, Floats]:
        """The chance of that ending; and by member, of being asked and then so ending: if it is up, and if down."""
        outlooks = [outlook[:, 0] for outlook in self._outlooks(losses[:, None], ending)][::-1]
        mass, flows = np.array([0.0, 0.0, 1.0]), np.empty((2, len(losses)))
        for layer, (works, fails) in enumerate(zip(np.exp(-losses), failure_of(losses), strict=True)):
            up, down, after = self.if_up[layer], self.if_down[layer], outlooks[layer + 1]
            asked = mass * (up != down)
            flows[:, layer] = asked @ after[up], asked @ after[down]
            mass = np.bincount(up, mass * works, len(after)) + np.bincount(down, mass * fails, len(after))
        return float(outlooks[0][UNDECIDED]), flows[0], flows[1]
