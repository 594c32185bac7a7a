"""All the undominated designs of a network."""

from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Designs
from rapopt.exact.network import settings
from rapopt.exact.network.walk import Walk
from rapopt.structure.diagram import FAILED, WORKS, Diagram

UNSURE = 7.0  # past this loss, the chance of failure is too near 1 to tell designs apart
SORTED_ROWS = 3  # up to which dominance takes no longer than sorting


def _entries(walk: Walk, clock: Clock) -> Ints:
    """By member and design."""
    tuning, states, trail = settings.SETTINGS, walk.root, []
    for stage, size in enumerate(walk.sizes):
        clock.check()
        tenths = sum(len(walk.moves[stage][0]) > width for width in tuning.listed_widths)
        if states.shape[1] * size > tuning.listed_children // 10**tenths:
            raise TooLargeError("a network in the structure has too many undominated designs to list")
        layer = walk.advance(stage, states)
        if len(layer.states) > SORTED_ROWS and layer.states.size * len(layer.bounds) > tuning.listed_comparisons:
            raise TooLargeError("a network in the structure has too many undominated designs to list")
        layer = layer.take(np.flatnonzero(undominated(layer.states.T)))
        states = layer.states
        trail.append((layer.parents, layer.options))
    chosen, entries = np.arange(states.shape[1]), []
    for parents, options in reversed(trail):
        entries.append(options[chosen])
        chosen = parents[chosen]
    return np.array(entries[::-1])


def network_designs(diagram: Diagram, members: Sequence[Designs], room: Floats, clock: Clock) -> Designs:
    entries = _entries(Walk(diagram, members, room, FAILED), clock)
    if diagram.loss(np.array([[member.loss.max()] for member in members]))[0] > UNSURE:
        entries = np.hstack([entries, _entries(Walk(diagram, members, room, WORKS), clock)])
    pairs = list(zip(members, entries, strict=True))
    weights = np.sum([member.weights.take(own, axis=1) for member, own in pairs], axis=0)
    loss = diagram.loss(np.array([member.loss[own] for member, own in pairs]))
    return Designs.of(members, list(entries), weights, loss).within(room).undominated()
