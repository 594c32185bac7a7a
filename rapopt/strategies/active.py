"""Active redundancy: all units run, and enough of them must work."""

from functools import partial

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.sizes import working_loss
from rapopt.evaluator.units import Units
from rapopt.reliability.active import active_loss
from rapopt.strategies.base import Batch, Draws, Redundancy


def _loss_of_states(model: Units, counts: Ints, hazards: Floats, shocks: Floats | None) -> Floats:
    if model.spec.demand is None:
        return active_loss(counts, hazards, model.spec.required, shocks)
    return working_loss(counts, hazards, shocks, model.sizes.capacities, model.sizes.demand)


class Active(Redundancy):
    """k out of n, or enough capacity, of units that all run."""

    name = label = "active"
    mixing = (True, "all")
    monotone = independent = queues = closed_form = True

    def loss(self, batch: Batch) -> Floats:
        return batch.from_states(partial(_loss_of_states, batch.model))

    def works(self, draws: Draws, count: int) -> Bools:
        return draws.enough_are_up(count)

    def dormancies(self, model: Units) -> Floats:
        return np.ones(len(model.components))
