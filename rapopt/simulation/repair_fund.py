"""Estimates for a subsystem whose unspent budget pays for its repairs by the hour."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.reliability.crew import Workshop, start_chance, switch_decay, switchover_chances


class Estimate(NamedTuple):
    value: float
    standard_error: float
    lifetimes: int

    @classmethod
    def of(cls, samples: Floats, probability: bool) -> "Estimate":
        count, mean = len(samples), float(samples.mean())
        error = float(samples.std(ddof=1)) / math.sqrt(count) if math.isfinite(mean) and count > 1 else math.inf
        # Seeing no failure at all doesn't make a probability certain.
        return cls(mean, max(error, 1 / count) if probability else error, count)


def kernel_row(shop: Workshop, fund: float = math.inf, reserve: float = 0.0, hourly_cost: float = 0.0) -> list[float]:
    switch = shop.switch
    switching = [start_chance(switch), *switchover_chances(switch), switch_decay(switch) / shop.mission_time]
    return [*shop[:6], fund, reserve, hourly_cost, *switching, shop.shock_rate]


class RepairFund:
    def __init__(self, model: SubsystemModel, budget: float, jobs: int = 1) -> None:
        assert model.spec.crew is not None
        self.model, self.budget, self.jobs = model, budget, jobs
        self.hourly_cost = model.spec.crew.hourly_cost
        self._cost = model.resources.index("cost")

    def row(self, choice: Choice, shop: Workshop, spent: float) -> list[float]:
        """The reserve is a share of what the units leave of the budget."""
        after_units = self.budget - spent + choice.repairers * self.model.repairer_uses[self._cost]
        return kernel_row(shop, self.budget - spent, choice.reserve_percent / 100 * after_units, self.hourly_cost)

    def spent(self, choices: Sequence[Choice]) -> Floats:
        return self.model.uses(Choices.of(choices))[:, self._cost]

    def rows_of(self, choices: Sequence[Choice]) -> Floats:
        spent = self.spent(choices).tolist()
        return np.array([self.row(c, self.model.workshop(c), own) for c, own in zip(choices, spent, strict=True)])

    def samples(self, rows: Floats, seed: int, first: int, count: int, mttf: bool) -> Floats:
        """By design and lifetime, values whose mean is the MTTF or the reliability."""
        return simulate_rows(rows, seed, first, count, math.inf if mttf else self.model.mission_time, self.jobs)

    def estimate(self, choice: Choice, seed: int, count: int, mttf: bool) -> Estimate:
        return Estimate.of(self.samples(self.rows_of([choice]), seed, 0, count, mttf)[0], not mttf)


def simulate_rows(rows: Floats, seed: int, first: int, count: int, horizon: float, jobs: int = 1) -> Floats:
    from rapopt.simulation.repair_kernel import MAX_EVENTS, simulate_lifetimes  # Numba is slow to import

    def part(start: int, stop: int) -> Floats:
        out = np.empty((len(rows), stop - start))
        simulate_lifetimes(np.ascontiguousarray(rows, dtype=float), seed % 2**63, first + start, horizon, out)
        return out

    jobs = jobs if len(rows) * count > 4000 else 1  # threads cost more than a small batch
    # One lifetime goes first, so that an endless one is refused at once.
    pieces = [part(0, 1)]
    if count > 1 and not np.isnan(pieces[0]).any():
        cuts = np.linspace(1, count, min(jobs, count - 1) + 1).astype(int).tolist()
        with ThreadPoolExecutor(jobs) as threads:
            pieces += threads.map(part, cuts[:-1], cuts[1:]) if jobs > 1 else [part(1, count)]
    samples = np.hstack(pieces)
    if np.isnan(samples).any():
        raise TooLargeError(
            f"a lifetime has over {MAX_EVENTS:,} failures and repairs, too many to simulate; "
            "where repairs are that cheap, leave out crew.hourly_cost to get the exact answer"
        )
    return samples
