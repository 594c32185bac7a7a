"""A subsystem whose failed units queue for a crew: a birth-death chain up to its first failure."""

import math
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Array
from rapopt.problem import Switch
from rapopt.reliability.chains import mean_time_to_last_state, transitions
from rapopt.reliability.probability import loss_of


class Workshop(NamedTuple):
    """One design of such a subsystem. Rates are per hour; `switch` is perfect for active redundancy."""

    units: int
    required: int
    cold: bool
    repairers: int
    failure_rate: float
    repair_rate: float
    switch: Switch
    mission_time: float

    @property
    def start_chance(self) -> float:
        return self.switch.reliability if self.switch.at_start and self.switch.model != "continuous" else 1.0

    @property
    def switch_failure_rate(self) -> float:
        ageing = self.switch.model == "continuous" and self.switch.reliability > 0
        return -math.log(self.switch.reliability) / self.mission_time if ageing else 0.0

    def switchover_chances(self) -> tuple[float, float]:
        """That the first switchover works, and that each later one does, ageing aside."""
        chance = self.switch.reliability
        if self.switch.model == "bound":
            return 1.0 if self.switch.at_start else chance, 1.0
        return (1.0, 1.0) if self.switch.model == "continuous" and chance > 0 else (chance, chance)

    def _rates(self) -> Array:
        """States: untouched; 0, ..., all spares down; switch dead; failed."""
        spares = self.units - self.required
        rates = np.zeros((spares + 4, spares + 4))
        first, later = self.switchover_chances()
        for state, down in enumerate([0, *range(spares + 1)]):
            failing = self.failure_rate * (self.required if self.cold else self.units - down)
            chance = 0.0 if down == spares else later if state else first
            rates[state, down + 2] = failing * chance
            rates[state, -1] = failing * (1 - chance)
            rates[state, -2] = self.switch_failure_rate
            if down:
                rates[state, down] = self.repair_rate * min(down, self.repairers)
        rates[-2, -1] = self.failure_rate * self.required
        return rates

    def loss(self, time: float) -> float:
        states = transitions(self._rates(), np.array(time))[0]
        start = self.start_chance
        return float(loss_of(1 - start + start * states[-1], start * states[:-1].sum()))

    def mttf(self) -> float:
        return self.start_chance and self.start_chance * mean_time_to_last_state(self._rates())
