"""A structure as a layered decision diagram, which gives probabilities as sums of positive terms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Array
from rapopt.reliability.probability import failure_of, loss_of

FAILED, WORKS = 0, 1


@dataclass(frozen=True)
class Diagram:
    """Layer i asks whether subsystem `members[i]` works.

    Each layer has slots: FAILED, WORKS, and then its undecided states; the first layer has one of those.
    `if_up[i]` and `if_down[i]` give, for each slot, the slot of the next layer that follows.
    """

    members: Sequence[int]
    if_up: Sequence[Array]
    if_down: Sequence[Array]

    def outlooks(self, losses: Array, ending: int = FAILED) -> list[Array]:
        """For each layer and slot (last axis), the chance of that ending. `losses` ends in an axis of members."""
        up, down = np.exp(-losses), failure_of(losses)
        chances = [np.broadcast_to(np.eye(2)[ending], (*losses.shape[:-1], 2))]
        for layer in reversed(range(len(self.members))):
            after = chances[-1]
            chances.append(
                up[..., layer, None] * after[..., self.if_up[layer]]
                + down[..., layer, None] * after[..., self.if_down[layer]]
            )
        return chances[::-1]

    def loss(self, losses: Array) -> Array:
        return loss_of(self.outlooks(losses)[0][..., 2], self.outlooks(losses, WORKS)[0][..., 2])

    def flows(self, losses: Array) -> tuple[Array, Array]:
        """For each member, the chance of an undecided state there and then failure: if it is up, and if down."""
        outlooks = self.outlooks(losses)
        mass = np.array([0.0, 0.0, 1.0])
        flows = np.empty((2, len(self.members)))
        for layer, loss in enumerate(losses):
            up, down, after = self.if_up[layer], self.if_down[layer], outlooks[layer + 1]
            asked = mass * (up != down)
            flows[:, layer] = asked @ after[up], asked @ after[down]
            mass = np.bincount(up, mass * np.exp(-loss), len(after)) + np.bincount(
                down, mass * failure_of(loss), len(after)
            )
        return flows[0], flows[1]

    def series_parts(self) -> list["Diagram"]:
        """Cut wherever every way to success passes through a single state."""
        parts, start, can_succeed = [], 0, False
        for layer, (up, down) in enumerate(zip(self.if_up, self.if_down, strict=True)):
            can_succeed = can_succeed or WORKS in up[2:]
            last = layer + 1 == len(self.members)
            narrow = not last and not can_succeed and len(self.if_up[layer + 1]) == 3
            # A member that is never asked about stays with the ones after it.
            if last or (narrow and self._asks(start, layer)):
                ups = [*self.if_up[start:layer], np.minimum(up, WORKS)]
                downs = [*self.if_down[start:layer], np.minimum(down, WORKS)]
                parts.append(Diagram(self.members[start : layer + 1], ups, downs))
                start = layer + 1
        return parts

    def _asks(self, first: int, last: int) -> bool:
        return any((self.if_up[layer] != self.if_down[layer]).any() for layer in range(first, last + 1))

    def in_series_with(self, other: "Diagram") -> "Diagram":
        """The diagram that goes on to `other` where this one succeeds."""

        def carried(layers: Sequence[Array]) -> list[Array]:
            # Success so far becomes an undecided state of its own, the last slot of each inner layer.
            widths = [len(following) for following in layers[1:]] + [2]
            result = []
            for layer, (slots, width) in enumerate(zip(layers, widths, strict=True)):
                undecided = np.where(slots[2:] == WORKS, width, slots[2:])
                result.append(np.concatenate([[FAILED, WORKS], undecided, np.full(int(layer > 0), width)]))
            return result

        return Diagram(
            [*self.members, *other.members],
            [*carried(self.if_up), *other.if_up],
            [*carried(self.if_down), *other.if_down],
        )


def single(member: int) -> Diagram:
    return Diagram([member], [np.array([FAILED, WORKS, WORKS])], [np.array([FAILED, WORKS, FAILED])])
