"""Which unit counts a subsystem may have: enough to work, and within `max_units` and the stock."""

import math
from functools import cached_property

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.problem import Subsystem
from rapopt.problem.subsystem import CAPACITY_TOLERANCE
from rapopt.reliability.active import active_loss
from rapopt.reliability.capacity import capacity_loss
from rapopt.tolerances import common_step

FINE_STEPS = 2**44  # in a demand whose capacities are not short decimals


def _in_steps(capacities: Floats, demand: float) -> tuple[Ints, int]:
    """Whole numbers, so that sums are exact and equal levels of capacity merge."""
    capacities = np.minimum(capacities, demand)
    step = common_step(np.append(capacities, demand))
    if step and (capacities >= step / 2).all():
        return np.rint(capacities / step).astype(np.int64), round(demand / step)
    return np.ceil(capacities / demand * FINE_STEPS).astype(np.int64), int(FINE_STEPS * (1 - CAPACITY_TOLERANCE))


def working_loss(counts: Ints, hazards: Floats, shocks: Floats | None, capacities: Ints, demand: int) -> Floats:
    """Of active units that fail independently but for shocks."""
    if capacities.min() == capacities.max():
        return active_loss(counts, hazards, -(-demand // int(capacities[0])), shocks)
    return capacity_loss(counts, hazards, capacities, demand, shocks)


class Sizes:
    """Without a demand, every unit has a capacity of 1 and the demand is `required`. Arrays are by component."""

    def __init__(self, spec: Subsystem) -> None:
        kinds, ceiling = len(spec.components), spec.unit_ceiling
        self.mixes, self.fewest = spec.mixes, spec.fewest_units
        self.most = spec.max_units or ceiling * kinds
        self.capacities: Ints = np.ones(kinds, np.int64)
        self.demand = spec.required
        if spec.demand is not None:
            capacities = np.array([component.full_capacity for component in spec.components])
            self.capacities, self.demand = _in_steps(capacities, spec.demand)
        stocks = [ceiling if component.stock is None else component.stock for component in spec.components]
        self.stock = np.minimum(stocks, min(self.most, ceiling))
        self.required = -(-self.demand // self.capacities)  # where it is the only component
        self.fewest_alone = np.maximum(self.required, self.fewest)
        self.works_alone = self.fewest_alone <= self.stock

    def allow(self, counts: Ints) -> Bools:
        units = counts.sum(axis=1)
        within = (units >= self.fewest) & (units <= self.most) & (counts <= self.stock).all(axis=1)
        return within & (counts @ self.capacities >= self.demand)

    @cached_property
    def smallest(self) -> Ints:
        """A legal row of counts with as few units as any: of one component, unless only a mix will do."""
        counts = np.zeros((1, len(self.stock)), int)
        if self.works_alone.any():
            kind = int(np.where(self.works_alone, self.fewest_alone, math.inf).argmin())
            counts[0, kind] = self.fewest_alone[kind]
            return counts[0]
        return self._topped_up(counts)[0]

    def _topped_up(self, counts: Ints) -> Ints:
        """With what is lacking taken from the largest components in stock."""
        counts = counts.copy()
        for kind in np.argsort(-self.capacities, kind="stable"):
            units, lacking = counts.sum(axis=1), self.demand - counts @ self.capacities
            wanted = np.maximum(-(-lacking // self.capacities[kind]), self.fewest - units)
            if (wanted <= 0).all():
                break
            counts[:, kind] += np.clip(wanted, 0, np.minimum(self.stock[kind] - counts[:, kind], self.most - units))
        return counts

    def nearest(self, counts: Ints, alone: Bools) -> Ints:
        """Legal counts near these, which have at most `most` units. Rows that are `alone` keep to one component."""
        legal = counts.copy()
        if alone.any():
            usable = np.flatnonzero(self.works_alone)
            kinds = usable[usable.searchsorted(counts[alone].argmax(axis=1)) % len(usable)]
            units = np.clip(counts[alone].sum(axis=1), self.fewest_alone[kinds], self.stock[kinds])
            legal[alone] = (kinds[:, None] == np.arange(len(self.stock))) * units[:, None]
        if not alone.all():
            mixes = self._topped_up(np.minimum(counts[~alone], self.stock))
            legal[~alone] = np.where(self.allow(mixes)[:, None], mixes, self.smallest)
        return legal
