"""All the undominated designs of a network."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Designs
from rapopt.exact.labels import Labels, next_labels
from rapopt.exact.network import settings
from rapopt.exact.network.stages import DiagramStages, ending_for
from rapopt.structure.diagram import FAILED, Diagram

LONG_STATES = (11, 42)  # with more rows than each of these, dominance is weaker and slower, so a tenth as many labels
SORTED_ROWS = 3  # up to which dominance takes no longer than sorting
MOST_COMPARISONS = 2e9  # of numbers, if every label of a layer met every other, as it may with more rows


def _entries(stages: DiagramStages, clock: Clock, most_children: float) -> Ints:
    """By member and design."""

    def keep(labels: Labels) -> Labels:
        if len(labels.states) > SORTED_ROWS and labels.states.size * len(labels.bounds) > MOST_COMPARISONS:
            raise too_many
        return labels.take(np.flatnonzero(undominated(labels.states.T, clock)))

    too_many = TooLargeError("a network in the structure has too many undominated designs to list")
    states, trail = stages.root, []
    for stage, size in enumerate(stages.sizes):
        rows = len(stages.capacity) + len(stages.tracked[stage + 1])
        if states.shape[1] * size * 10 ** sum(rows > most for most in LONG_STATES) > most_children:
            raise too_many
        states, _, *way_back = next_labels(states, size, partial(stages.expand, stage), clock, keep)
        trail.append(way_back)
    chosen, entries = np.arange(states.shape[1]), []
    for parents, options in reversed(trail):
        entries.append(options[chosen])
        chosen = parents[chosen]
    return np.array(entries[::-1])


def network_designs(
    diagram: Diagram, members: Sequence[Designs], room: Floats, clock: Clock, effort: float = 1.0
) -> Designs:
    """Raises TooLargeError where they are too many, and OutOfTime."""
    worst = float(diagram.loss(np.array([[member.loss.max()] for member in members]))[0])
    endings, most = sorted({FAILED, ending_for(worst)}), effort * settings.SETTINGS.listed_children
    entries = np.hstack([_entries(DiagramStages(diagram, members, room, ending), clock, most) for ending in endings])
    pairs = list(zip(members, entries, strict=True))
    weights = np.sum([member.weights.take(own, axis=1) for member, own in pairs], axis=0)
    loss = diagram.loss(np.array([member.loss[own] for member, own in pairs]))
    return Designs.of(members, list(entries), weights, loss).within(room).undominated()
