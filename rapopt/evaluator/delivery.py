"""What a subsystem's independent, running units deliver: with capacities, states, shocks and uncertain rates."""

from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.draws import draws_of
from rapopt.evaluator.sizes import FINE_STEPS
from rapopt.evaluator.units import Units, own_and_shock
from rapopt.problem import Component, Subsystem
from rapopt.problem.subsystem import CAPACITY_TOLERANCE
from rapopt.reliability.active import binomial, strength_of
from rapopt.reliability.delivery import losses_at, sums_of, with_more
from rapopt.reliability.probability import CERTAIN, failure_of
from rapopt.tolerances import common_step

MASSES_AT_ONCE = 2_000_000  # places on the grid times options
DIVISION_NOISE = 4e-15  # by which a whole number of steps may come out too large
Part = tuple[list[int], Floats]  # the amounts that a component's units may deliver; their chances, by amount and case


class Steps:
    """Capacities and levels as whole numbers of one step, so that sums are exact. Unless `rated`, each unit gives 1."""

    def __init__(self, subsystems: Sequence[Subsystem], peak: float, rated: bool = True) -> None:
        self.rated = rated
        amounts = np.array([own for spec in subsystems for part in spec.components for own in self._amounts(part)])
        step = common_step(amounts[amounts < peak]) if ((amounts > 0) & (amounts < peak)).any() else peak
        self.step = step if step and peak / step < FINE_STEPS else peak / FINE_STEPS
        self.top = int(self.of_levels(np.array(peak)))
        self.peak = peak

    def _amounts(self, part: Component) -> list[float]:
        amounts = [state.capacity for state in part.states] if part.states else [part.capacity or 1.0]
        return amounts if self.rated else [float(amount > 0) for amount in amounts]

    def of_levels(self, levels: Floats) -> Ints:
        return np.ceil(levels / self.step * (1 - CAPACITY_TOLERANCE)).astype(np.int64)

    def of_part(self, part: Component) -> Ints:
        """What a working unit gives, or each of its states."""
        amounts = np.array(self._amounts(part))
        whole = np.ceil(np.minimum(amounts, self.peak) / self.step * (1 - DIVISION_NOISE)).astype(np.int64)
        return np.where(amounts >= self.peak, self.top, np.minimum(whole, self.top))

    def of_parts(self, parts: Sequence[Component]) -> Ints:
        return np.unique(np.concatenate(list(map(self.of_part, parts))))


def _two_state_part(model: Units, kind: int, cases: Choices, missions: Floats | None, amount: int) -> Part:
    factors, weights = draws_of(model, kind) if model.uncertain else (np.ones(1), np.ones(1))
    drawn = cases.at_paces(factors[:, None]) if len(factors) > 1 else cases
    rates = model.rates(drawn, None if missions is None else np.tile(missions, len(factors)))
    own, shocks = own_and_shock(*rates, model.shares, model.long_run)
    hazards, shock = (
        np.broadcast_to(0.0 if losses is None else losses[:, kind], drawn.size) for losses in (own, shocks)
    )
    units = drawn.counts[:, kind]
    working = np.arange(units.max() + 1)[:, None]
    chances = binomial(units, working, np.minimum(hazards, CERTAIN), strength_of(hazards))
    chances = chances * np.exp(-shock) + failure_of(shock) * (working == 0)
    return (working[:, 0] * amount).tolist(), weights @ chances.reshape(len(working), len(factors), -1)


def _derated_part(part: Component, units: Ints, amounts: Ints, grid: Ints) -> Part:
    chances = np.array([[state.probability] for state in part.states or ()])
    by_units = [(grid == 0).astype(float)[:, None]]
    for _ in range(units.max()):
        by_units.append(with_more(grid, by_units[-1], amounts.tolist(), chances / chances.sum()))
    return grid.tolist(), np.hstack(by_units)[:, units]


def _masses(model: Units, options: Choices, missions: Floats | None, steps: Steps, grid: Ints) -> tuple[Floats, Ints]:
    """Distributions, and each option's column among them. Options that agree in their first components share work."""
    exposures, recoveries = model.rates(options, missions)
    masses, columns = (grid == 0).astype(float)[:, None], np.zeros(options.size, int)
    for kind in np.flatnonzero(options.counts.any(axis=0)).tolist():
        keys, part = options.counts[:, kind], model.components[kind]
        if len(exposures) > 1:
            figures = exposures[:, kind] + 1j * np.nan_to_num(recoveries[:, kind], nan=-1)
            keys = keys * options.size + np.unique(figures, return_inverse=True)[1] * (keys > 0)
        _, firsts, cases = np.unique(keys, return_index=True, return_inverse=True)
        if part.states:
            amounts, chances = _derated_part(part, options.counts[firsts, kind], steps.of_part(part), grid)
        else:
            times = None if missions is None else missions[firsts]
            amounts, chances = _two_state_part(model, kind, options.take(firsts), times, int(steps.of_part(part)[0]))
        pairs, columns = np.unique(cases * masses.shape[1] + columns, return_inverse=True)
        own, earlier = np.divmod(pairs, masses.shape[1])
        masses = with_more(grid, masses.take(earlier, axis=1), amounts, (chance[own] for chance in chances))
    return masses, columns


def delivery_losses(model: Units, options: Choices, missions: Floats | None, steps: Steps, levels: Ints) -> Floats:
    """By option and level, the loss of delivering at least that."""
    grid = sums_of(steps.of_parts(model.components), options.counts.sum(axis=1).max(), steps.top)
    losses, at_once = np.empty((options.size, len(levels))), max(MASSES_AT_ONCE // max(len(grid), len(levels)), 1)
    for first in range(0, options.size, at_once):
        rows = slice(first, first + at_once)
        masses, columns = _masses(model, options.take(rows), None if missions is None else missions[rows], steps, grid)
        losses[rows] = losses_at(grid, masses, levels).T[columns]
    return losses
