"""Like units that wait as spares or queue for repair: a birth-death chain over the number that have failed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.problem import Switch
from rapopt.reliability.chains import batches, mean_time_to_last_state, transitions
from rapopt.reliability.probability import loss_of

PERFECT_SWITCH = Switch()
PADDED_TO = 8  # chains up to this length go in one batch, since a batch costs more than its arithmetic
_UNDERFLOW = -750.0


def start_chance(switch: Switch) -> float:
    return switch.reliability if switch.at_start and switch.model != "continuous" else 1.0


def switch_decay(switch: Switch) -> float:
    """Its failure rate, in failures a mission."""
    return -math.log(switch.reliability) if switch.model == "continuous" and switch.reliability > 0 else 0.0


def switchover_chances(switch: Switch) -> tuple[float, float]:
    """That the first switchover works, and that each later one does, ageing aside."""
    chance = switch.reliability
    if switch.model == "bound":
        return 1.0 if switch.at_start else chance, 1.0
    return (1.0, 1.0) if switch.model == "continuous" and chance > 0 else (chance, chance)


class Queues(NamedTuple):
    """A row for each option. Rates are multiplied by the time, and leave out common causes."""

    units: Ints
    required: Ints
    dormancy: Floats  # 1 where all units run, and 0 for cold spares
    repairers: Ints
    failures: Floats  # of one running unit
    repairs: Floats  # by one repairer

    def take(self, rows: Ints | Bools) -> "Queues":
        return Queues._make(field[rows] for field in self)

    def steps(self, length: int) -> tuple[Floats, Floats, Floats]:
        """By row and number failed: the rates at which a running unit fails, a waiting one fails, and one is mended."""
        failed = np.arange(length)
        good = np.maximum(self.units[:, None] - failed, 0)
        running, rate = np.minimum(good, self.required[:, None]), self.failures[:, None]
        mended = np.minimum(failed, self.repairers[:, None]) * self.repairs[:, None]
        return running * rate, (good - running) * self.dormancy[:, None] * rate, mended

    def _is_up(self, length: int) -> Bools:
        return np.arange(length) <= (self.units - self.required)[:, None]

    def _loss(self, masses: Floats) -> Floats:
        up = self._is_up(masses.shape[1])
        return loss_of((masses * ~up).sum(axis=1), (masses * up).sum(axis=1))

    def _settled(self) -> tuple[Floats, Floats]:
        """The long-run share of time in each state, and the rate of repairs there."""
        running, waiting, mended = self.steps(int(self.units.max(initial=0)) + 1)
        failing = (running + waiting)[:, :-1]
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.where(failing > 0, np.minimum(failing / mended[:, 1:], 1e300), 0)
        # The ratios fall, so products outwards from the likeliest state can only underflow.
        rising, falling = np.maximum(ratios, 1), np.minimum(ratios, 1)
        ones = np.ones((len(ratios), 1))
        masses = np.hstack([np.cumprod(1 / rising[:, ::-1], axis=1)[:, ::-1], ones])
        masses *= np.hstack([ones, np.cumprod(falling, axis=1)])
        stuck = (mended[:, -1] == 0) & (self.failures > 0)
        masses[stuck] = np.arange(masses.shape[1]) == self.units[stuck, None]
        return masses / masses.sum(axis=1, keepdims=True), mended

    def _in_batches(self, solve: Callable[["Queues"], Floats]) -> Floats:
        rows = np.arange(len(self.units))
        parts = batches(rows, math.isqrt(int(self.units.max(initial=0))) + 1)
        return np.concatenate([np.zeros(0), *(solve(self.take(part)) for part in parts)])

    def long_run_loss(self) -> Floats:
        return self._in_batches(lambda part: part._loss(part._settled()[0]))

    def long_run_repairs(self) -> Floats:
        return self._in_batches(lambda part: np.multiply(*part._settled()).sum(axis=1))

    def point_loss(self) -> Floats:
        """-ln of the chance of being up at the end."""
        losses = np.empty(len(self.units))
        for rows, length in _by_length(self.units + 1, np.arange(len(losses))):
            part, states = self.take(rows), np.arange(length)
            running, waiting, mended = part.steps(length)
            rates = np.zeros((len(rows), length, length))
            rates[:, states[:-1], states[1:]] = (running + waiting)[:, :-1]
            rates[:, states[1:], states[:-1]] = mended[:, 1:]
            losses[rows] = part._loss(transitions(rates)[:, 0])
        return losses

    def out_of_reach(self) -> Bools:
        """Whether the chance of running out of spares underflows: it is at most the long-run flow into failure."""
        length = int((self.units - self.required).max(initial=0)) + 1
        if length <= PADDED_TO:
            return np.zeros(len(self.units), bool)
        running, waiting, mended = self.steps(length)
        mended[:, 0] = 1
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._is_up(length), np.log(running + waiting) - np.log(mended), 0).sum(axis=1) < _UNDERFLOW

    def first_failure_loss(self, switch: Switch, missions: Floats) -> Floats:
        """-ln of the chance of never having been down."""
        losses, start = np.zeros(len(self.units)), start_chance(switch)
        possible = np.flatnonzero(~self.out_of_reach()) if switch.reliability == 1 else np.arange(len(losses))
        for rows, length in _by_length(self.units - self.required + 1, possible):
            states = transitions(self.take(rows).until_failure(length, switch, missions[rows]))[:, 0]
            losses[rows] = loss_of(1 - start + start * states[:, -1], start * states[:, :-1].sum(axis=1))
        return losses

    def until_failure(self, length: int, switch: Switch, missions: Floats) -> Floats:
        """By row, the rates between states: 0, ..., length - 1 units failed; the switch dead; the subsystem failed.

        Where the first switchover is unlike the later ones, the counts stand twice: before it, and after.
        """
        first, later = switchover_chances(switch)
        running, waiting, mended = self.steps(length)
        spare = np.arange(length) < (self.units - self.required)[:, None]
        chances = [later] if first == later else [first, later]
        size, last_layer = len(chances) * length + 2, (len(chances) - 1) * length + np.arange(length)
        rates = np.zeros((len(running), size, size))
        for layer, chance in enumerate(chances):
            states = layer * length + np.arange(length)
            rates[:, states[:-1], states[1:]] = waiting[:, :-1]
            rates[:, states[:-1], last_layer[1:]] += (running * spare * chance)[:, :-1]
            rates[:, states[1:], states[:-1]] = mended[:, 1:]
            rates[:, states, -1] = running * (1 - spare * chance)
            rates[:, states, -2] = switch_decay(switch) * missions[:, None]
        rates[:, -2, -1] = self.failures * self.required
        return rates


def _by_length(lengths: Ints, rows: Ints) -> list[tuple[Ints, int]]:
    """These rows in batches, each with the length of its longest chain."""
    groups = np.maximum(lengths[rows], PADDED_TO)
    members = [rows[groups == group] for group in np.unique(groups)]
    return [(part, int(lengths[own].max())) for own in members for part in batches(own, int(lengths[own].max()) + 2)]


class Workshop(NamedTuple):
    """One such design, up to its first failure. Rates are per hour; `switch` is perfect for active redundancy."""

    units: int
    required: int
    dormancy: float
    repairers: int
    failure_rate: float  # a unit's own
    repair_rate: float
    switch: Switch
    mission_time: float
    shock_rate: float = 0.0

    def _queue(self, time: float) -> Queues:
        fields = (*self[:4], self.failure_rate * time, self.repair_rate * time)
        return Queues(*(np.array([value]) for value in fields))

    def loss(self, time: float) -> float:
        own = self._queue(time).first_failure_loss(self.switch, np.array([time / self.mission_time]))
        return float(own[0]) + self.shock_rate * time

    def mttf(self) -> float:
        length, start = self.units - self.required + 1, start_chance(self.switch)
        rates = self._queue(1.0).until_failure(length, self.switch, np.array([1 / self.mission_time]))[0]
        rates[:-1, -1] += self.shock_rate
        return start and start * mean_time_to_last_state(rates)
