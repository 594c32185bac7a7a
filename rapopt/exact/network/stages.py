"""A decision diagram's layers as the stages of label setting."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.exact.designs import Designs
from rapopt.exact.labels import Labels
from rapopt.reliability.probability import failure_of
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.tolerances import TIE

UNSURE = 7.0  # past this loss, the chance of failure is too near 1 to tell designs apart

# From a stage, and the weights and the chances of labels after it: a lower bound on the value of each one's best end.
CompletionBound = Callable[[int, Floats, Floats], Floats]


def ending_for(loss: float) -> int:
    """The ending whose chance has the digits that tell such designs apart."""
    return WORKS if loss > UNSURE else FAILED


def _value(_stage: int, _used: Floats, chances: Floats) -> Floats:
    """After the last stage, nothing is left to bound."""
    return np.asarray(chances[0])


class DiagramStages:
    """A label's state is its weights, and then its chance of being in each slot that can still end as `ending`.

    The value is the chance of failure; or, where the ending is WORKS, minus the chance of that.
    Weights count from each member's least.
    """

    comparable = True

    def __init__(self, diagram: Diagram, members: Sequence[Designs], room: Floats, ending: int) -> None:
        self.diagram, self.members, self.ending, self.sign = diagram, members, ending, 1 if ending == FAILED else -1
        least = [member.weights.min(axis=1, keepdims=True) for member in members]
        self.weights = [member.weights - own for member, own in zip(members, least, strict=True)]
        self.capacity = room[:, None] - np.sum(least, axis=0)
        self.up = [np.exp(-member.loss) for member in members]
        self.down = [failure_of(member.loss) for member in members]
        self.sizes = [len(member) for member in members]
        self.root = np.append(np.zeros(len(room) + 1), self.sign)[:, None]
        self.completion_bounds: Sequence[CompletionBound] = ()  # the cheapest first

    @cached_property
    def tracked(self) -> list[Ints]:
        """The slots that a state has, before each layer and after the last."""
        return [np.array([self.ending, *range(UNDECIDED, width)]) for width in [*self.diagram.widths, UNDECIDED]]

    @cached_property
    def _moves(self) -> list[Floats]:
        """By layer, the matrices that take a state's chances to the next one's: if the member is up, and if down."""
        layers = zip(self.tracked, self.tracked[1:], self.diagram.if_up, self.diagram.if_down, strict=False)
        return [(after[:, None] == np.array([[up[own]], [down[own]]])) * 1.0 for own, after, up, down in layers]

    def expand(self, stage: int, states: Floats, cutoff: float = math.inf) -> Labels:
        """The children that fit, and that no completion bound rules out."""
        used, weights = states[: len(self.capacity)], self.weights[stage]
        options, parents = np.nonzero((weights[:, :, None] <= (self.capacity - used)[:, None]).all(axis=0))
        if_up, chances = (self._moves[stage] @ states[len(used) :]).take(parents, axis=2)
        chances *= self.down[stage].take(options)
        if_up *= self.up[stage].take(options)
        chances += if_up
        used, bounds = used.take(parents, axis=1) + weights.take(options, axis=1), np.full(len(parents), -np.inf)
        for bound in self.completion_bounds if stage + 1 < len(self.sizes) else [_value]:
            kept = np.flatnonzero((bounds := np.maximum(bounds, bound(stage, used, chances))) < cutoff)
            used, chances = used.take(kept, axis=1), chances.take(kept, axis=1)
            bounds, parents, options = bounds[kept], parents[kept], options[kept]
        return Labels(np.vstack([used, chances]), bounds, parents, options)

    def fits(self, path: Ints) -> bool:
        used = sum(weights[:, option] for weights, option in zip(self.weights, path, strict=True))
        return bool((used <= self.capacity[:, 0]).all())

    def value_of(self, loss: float) -> float:
        return float(failure_of(loss)) if self.sign > 0 else -math.exp(-loss)

    def least_loss(self, value: float) -> float:
        """The bound on the loss that a bound on the value gives, with an allowance for rounding."""
        if self.sign > 0:
            return -math.log1p(-min(max(value, 0), 1) * (1 - TIE))
        return -math.log(min(-value * (1 + TIE), 1)) if value < 0 else math.inf
