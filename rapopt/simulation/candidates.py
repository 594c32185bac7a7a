"""The designs of a single subsystem that meet the limits, with exact bounds on what they can reach."""

import math
from functools import cache, cached_property

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Range
from rapopt.reliability.crew import Workshop, start_chance, switchover_chances
from rapopt.simulation.repair_fund import RepairFund

RESERVE_LEVELS = 11  # tried across a range


def reserve_levels(model: SubsystemModel) -> list[float]:
    assert model.spec.crew is not None
    levels = model.spec.crew.reserve_percent
    if isinstance(levels, Range):
        levels = tuple(np.linspace(levels.min, levels.max, RESERVE_LEVELS).round(10).tolist())
    return sorted(set(levels))


class Candidates:
    """Options, each at one or more reserve levels. A design is a row of `choices`, `costs` and `rows`."""

    def __init__(self, fund: RepairFund, options: list[Choice], mttf: bool, levels: list[float] | None = None) -> None:
        """Without `levels`, each option keeps its own; without repairers, the level does not matter."""
        self.fund, self.mttf = fund, mttf
        self.shops = [fund.model.workshop(option) for option in options]
        self.option_costs = fund.spent(options)
        pairs = [
            (row, level)
            for row, option in enumerate(options)
            for level in (levels[: None if option.repairers else 1] if levels else [option.reserve_percent])
        ]
        self.option_of = np.array([row for row, _ in pairs])
        self.choices = [options[row]._replace(reserve_percent=level) for row, level in pairs]
        self.costs = self.option_costs[self.option_of]
        designs = zip(self.choices, self.option_of.tolist(), self.costs.tolist(), strict=True)
        self.rows = np.array([fund.row(choice, self.shops[row], cost) for choice, row, cost in designs])

    def _exact(self, shop: Workshop) -> float:
        return shop.mttf() if self.mttf else math.exp(-shop.loss(shop.mission_time))

    def floor(self, design: int) -> float:
        """What the design reaches with no repair at all."""
        return self._exact(self.shops[self.option_of[design]]._replace(repairers=0))

    @cached_property
    def ceilings(self) -> Floats:
        """No design does better than with free repair, nor lasts longer than the lives that it can pay for."""
        # One chain, with the largest crew, serves every crew of a size of subsystem.
        crews: dict[Workshop, int] = {}
        for shop in self.shops:
            crews[shop._replace(repairers=0)] = max(crews.get(shop._replace(repairers=0), 0), shop.repairers)
        exact, ceilings = cache(self._exact), []
        for shop, cost in zip(self.shops, self.option_costs, strict=True):
            ceiling = exact(shop._replace(repairers=crews[shop._replace(repairers=0)]) if shop.repairers else shop)
            if self.mttf and shop.failure_rate:
                repairs = max(self.fund.budget - cost, 0) * shop.repair_rate / self.fund.hourly_cost
                lives, chance = shop.units - shop.required + 1 + repairs, switchover_chances(shop.switch)[1]
                # The number of lives is random; their worth is concave in it, so its mean gives a bound.
                worth = lives if chance == 1 else (1 - chance**lives) / (1 - chance)
                ceiling = min(ceiling, start_chance(shop.switch) * worth / (shop.failure_rate * shop.required))
            ceilings.append(ceiling)
        return np.array(ceilings)[self.option_of]
