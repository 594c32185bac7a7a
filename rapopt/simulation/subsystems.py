"""Draws whether one subsystem is up: every life, shock, repair, test and switchover, with none of its formulas."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import State
from rapopt.problem.subsystem import CAPACITY_TOLERANCE
from rapopt.reliability.laws import Law, Stages, law_of, part_of
from rapopt.simulation.repair_fund import kernel_row, simulate_rows

FORGETTING = 40.0  # relaxation times, after which a chain's start leaves no trace in a double
CYCLES = 50  # mean cycles of failure and repair that stand for the long run, where a life has a memory
LONG_RUN = 1e300  # hours
MAX_EVENTS = 200_000  # in one lifetime that is followed step by step

Shape = tuple[int, ...]


class _Kind(NamedTuple):
    """The units of one component in a design."""

    units: int
    capacity: float
    chance: float | None  # of being up, for a bare figure
    law: Law | None
    stretch: float
    repair_rate: float | None
    common_cause: float
    dormancy: float
    detected_rate: float
    missed: float  # the share of its hidden failures that no test finds
    states: Sequence[State] | None


def _kinds(model: SubsystemModel, choice: Choice, options: Choices) -> list[_Kind]:
    kinds = []

    def setting(index: int, name: str) -> float | None:
        value = model.setting(index, name, options)
        return None if value is None else float(np.ravel(value)[0])

    for index in np.flatnonzero(choice.counts).tolist():
        component, chance, law = model.components[index], None, None
        if component.states:
            chance = 1.0
        elif key := component.bare_key:
            figure = setting(index, key) or 0.0
            chance = 1 - figure if key.startswith("un") else figure
        else:
            law = law_of(component) or Stages((setting(index, "failure_rate") or 0.0,))
        stretch, repair_rate = float(model.stretch(options)[0, index]), setting(index, "repair_rate")
        shared = float(model.common_causes[index]), float(model.strategies[choice.strategy].dormancies(model)[index])
        tests = component.detected_rate, float(model.missed[index])
        units, capacity = choice.counts[index], component.capacity or 1.0
        kinds.append(_Kind(units, capacity, chance, law, stretch, repair_rate, *shared, *tests, component.states))
    return kinds


class Sampler:
    """The draws of one subsystem's design, which must have units. Its strategy puts them together."""

    shocks: "Sampler | None" = None  # draws the shocks in its place, from random numbers of its own

    def __init__(self, model: SubsystemModel, options: Choices, missions: float, rng: np.random.Generator) -> None:
        """`options` is that one design, at its pace."""
        self.model, self.options, self.choice, self.rng = model, options, options.choice(0), rng
        self.strategy = model.strategies[self.choice.strategy]
        self.kinds, self.end = _kinds(model, self.choice, options), model.mission_time * missions
        self.horizon = LONG_RUN if model.long_run else self.end
        self.demand = (model.spec.demand or model.spec.required) * (1 - CAPACITY_TOLERANCE)
        self.positions = math.ceil(self.demand / self.kinds[0].capacity)  # where there is one component

    @np.errstate(divide="ignore", over="ignore")  # a rate of 0 gives an endless wait
    def works(self, count: int) -> Bools:
        model, strategy = self.model, self.strategy
        repaired = strategy.queues and any(kind.repair_rate is not None for kind in self.kinds)
        if repaired and model.first_failure:
            return self._mix_lasts(count) if len(self.kinds) > 1 else self._queue_lasts(count)
        if repaired and (strategy.standby or model.spec.crew):
            return self._queue_is_up(count) & self.unshocked(count)
        return strategy.works(self, count)

    def unshocked(self, count: int) -> Bools:
        return (self.shocks or self)._units_up(self.kinds[0], self.kinds[0].common_cause, (count,), None)

    def lives(self, count: int) -> Floats:
        return np.vstack([self._lives(kind, 1 - kind.common_cause, (kind.units, count)) for kind in self.kinds])

    def switch(self, count: int) -> Callable[[Floats], Bools]:
        switch, rng, end = self.model.spec.switch, self.rng, self.end
        quality = rng.random(count)  # one draw settles a switch that is good or bad throughout, or its life

        def switches(times: Floats) -> Bools:
            if switch.model == "continuous":
                return quality < switch.reliability ** (np.minimum(times, end) / self.model.mission_time)
            return (rng.random(count) if switch.model == "demand" else quality) < switch.reliability

        return switches

    def enough_are_up(self, count: int) -> Bools:
        return self.delivered(count) >= self.demand

    def delivered(self, count: int) -> Floats:
        """The capacity of the units that are up, where all run and each fails and is mended by itself."""
        span = self.end if any(kind.missed for kind in self.kinds) else self.choice.test_interval
        moments, capacity = self.rng.random(count) * span if self.choice.test_interval else None, np.zeros(count)
        for kind in self.kinds:
            if kind.states:
                sizes, chances = np.array([(state.capacity, state.probability) for state in kind.states]).T
                capacity += self.rng.choice(sizes, (kind.units, count), p=chances / chances.sum()).sum(axis=0)
                continue
            working = self._units_up(kind, 1 - kind.common_cause, (kind.units, count), moments).sum(axis=0)
            capacity += working * kind.capacity * self._units_up(kind, kind.common_cause, (count,), moments)
        return capacity

    def _rate(self, kind: _Kind, share: float) -> float:
        assert kind.law is not None
        return share * kind.stretch / kind.law.mean

    def _lives(self, kind: _Kind, share: float, shape: Shape) -> Floats:
        assert kind.law is not None
        if self.model.long_run:
            return kind.law.sample(self.rng, shape) / np.float64(kind.stretch * share)
        return part_of(kind.law, share).sample(self.rng, shape) / np.float64(kind.stretch)

    def _up_between_tests(self, kind: _Kind, share: float, shape: Shape, moments: Floats) -> Bools:
        """A hidden failure stays until the next test, or for good if tests miss it. Any other, until its repair."""
        repair = 1 / kind.repair_rate if kind.repair_rate else 0
        up = self._lives(kind, share * (1 - kind.missed), shape) > moments % self.choice.test_interval + repair
        if kind.missed:
            up &= self._lives(kind, share * kind.missed, shape) > moments + repair
        if kind.detected_rate:
            up &= self.rng.exponential(size=shape) > share * kind.stretch * kind.detected_rate * repair
        return up

    def _units_up(self, kind: _Kind, share: float, shape: Shape, moments: Floats | None) -> Bools:
        """Units, or shocks, that fail at this share of the component's rate and are independent of all else."""
        if share == 0:
            return np.ones(shape, bool)
        if kind.chance is not None:
            return self.rng.random(shape) < kind.chance ** (kind.stretch * share)
        if kind.repair_rate == 0 and self.model.long_run:
            return np.full(shape, self._rate(kind, share) + kind.stretch * kind.detected_rate == 0)
        if moments is not None:
            return self._up_between_tests(kind, share, shape, moments)
        if not kind.repair_rate:
            return self._lives(kind, share, shape) > self.end
        left = self._horizons(kind, share, kind.repair_rate, math.prod(shape))
        up, open_units = np.ones(len(left), bool), np.arange(len(left))
        while len(open_units):
            left[open_units] -= self._lives(kind, share, open_units.shape)
            open_units = open_units[left[open_units] > 0]
            left[open_units] -= self.rng.exponential(size=len(open_units)) / kind.repair_rate
            up[open_units] = left[open_units] > 0
            open_units = open_units[up[open_units]]
        return up.reshape(shape)

    def _horizons(self, kind: _Kind, share: float, repair_rate: float, count: int) -> Floats:
        """A unit soon forgets its state, so a long mission is followed only near its end."""
        rate = self._rate(kind, share)
        if rate and not (isinstance(kind.law, Stages) and len(kind.law.rates) == 1):
            return CYCLES * (1 / rate + 1 / repair_rate) * (1 + self.rng.random(count))
        return np.full(count, min(FORGETTING / (rate + repair_rate), self.horizon))

    def _queue_lasts(self, count: int) -> Bools:
        rows = np.array([kernel_row(self.model.workshop(self.choice, self.options.pace))])
        return self.rng.random(count) < simulate_rows(rows, int(self.rng.integers(2**62)), 0, count, self.end)[0]

    def _queue_is_up(self, count: int) -> Bools:
        kind, failed = self.kinds[0], np.arange(self.kinds[0].units + 1)
        good, repairers = kind.units - failed, self.choice.repairers if self.model.spec.crew else kind.units
        running = np.minimum(good, self.positions)
        wearing = np.asarray(running + kind.dormancy * (good - running), float)
        failing = wearing * self._rate(kind, 1 - kind.common_cause)
        mending = np.minimum(failed, repairers) * (kind.repair_rate or 0.0)
        horizon = min(_settling_time(failing, mending), self.horizon)

        def rates(states: Ints) -> Floats:
            return np.column_stack([failing[states[:, 0]], mending[states[:, 0]]])

        ended = self._follow(np.zeros((count, 1), int), rates, horizon, lambda states: np.ones(len(states), bool))
        return good[ended[:, 0]] >= self.positions

    def _mix_lasts(self, count: int) -> Bools:
        """A state counts each component's failed units, and then whether its shock is in force."""
        kinds = self.kinds
        lengths = np.array([kind.units for kind in kinds] + [1] * len(kinds))
        failing = [self._rate(k, 1 - k.common_cause) for k in kinds] + [self._rate(k, k.common_cause) for k in kinds]
        mending = [kind.repair_rate or 0.0 for kind in kinds] * 2

        def rates(states: Ints) -> Floats:
            return np.hstack([(lengths - states) * failing, states * mending])

        def is_up(states: Ints) -> Bools:
            good, calm = np.split(lengths - states, 2, axis=1)
            return (good * calm) @ np.array([kind.capacity for kind in kinds]) >= self.demand

        return is_up(self._follow(np.zeros((count, len(lengths)), int), rates, self.end, is_up))

    def _follow(
        self, states: Ints, rates: Callable[[Ints], Floats], horizon: float, goes_on: Callable[[Ints], Bools]
    ) -> Ints:
        """Event by event. `rates` are those of a rise in each column of the state, and then of a fall."""
        left, followed, width = np.full(len(states), horizon), np.arange(len(states)), states.shape[1]
        for _ in range(MAX_EVENTS):
            wheel = np.cumsum(rates(states[followed]), axis=1)
            left[followed] -= self.rng.exponential(size=len(followed)) / wheel[:, -1]
            wheel, followed = wheel[left[followed] > 0], followed[left[followed] > 0]
            events = (wheel > self.rng.random((len(followed), 1)) * wheel[:, -1:]).argmax(axis=1)
            states[followed, events % width] += np.where(events < width, 1, -1)
            followed = followed[goes_on(states[followed])]
            if not len(followed):
                return states
        raise TooLargeError(
            f"subsystem {self.model.spec.name!r}: a lifetime has over {MAX_EVENTS:,} failures and repairs, "
            "too many to simulate"
        )


def _settling_time(failing: Floats, mending: Floats) -> float:
    """After which a birth-death chain has forgotten its start, from the gap under its largest eigenvalue."""
    if not failing[0]:
        return 0.0
    links = np.sqrt(failing[:-1]) * np.sqrt(mending[1:])
    gap = float(np.linalg.eigvalsh(np.diag(failing + mending) - np.diag(links, -1))[1])
    return (FORGETTING / 2 + len(failing)) / gap
