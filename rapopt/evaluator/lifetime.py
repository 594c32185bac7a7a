"""A design's reliability at other times than the mission's, and its mean time to failure."""

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.scenarios import Scenarios
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem
from rapopt.reliability.accuracy import report_miss
from rapopt.reliability.laws import Law, law_of
from rapopt.structure.tree import Tree
from rapopt.tolerances import VALUE_TOLERANCE

LossOverTime = Callable[[Floats], Floats]  # after any numbers of missions

_NEGLIGIBLE_LOSS, _SURE_LOSS = 32.0, 700.0
_FIRST_STEP = -3.5  # in the rule's variable, where the time is 1e-15 of a typical life
_CUTS = 18  # of the first range in which a life is sought
_AROUND = np.logspace(-9, -1, 5)  # shares of a range, either side of the likely root
_AGREEMENT = 1e-5  # of two trapezoid rules in a row; the finer one's error is about the square of it
_WIDEST_STEP = 0.5  # in ln t, of the first rule
_MOST_STEPS = 4096
SHORTEST, _LONGEST = 1e-100, 1e200  # missions; a life beyond is taken as endless


class Modelled(Protocol):
    """What is needed here of a `System`, which itself scores lifetimes by these functions."""

    problem: Problem
    models: list[SubsystemModel]
    nested: bool

    @property
    def tree(self) -> Tree: ...

    @property
    def conditions(self) -> Scenarios: ...


def has_lifetime(model: SubsystemModel, kinds: Iterable[int], repaired: bool = False) -> bool:
    """Whether the figure with these components is a reliability at every time; or with `repaired`, a function of time.

    A bare figure says nothing of other times, and a long-run one has no time in it.
    """
    if isinstance(model, CopiesModel):
        return True
    if model.long_run or not model.in_hours:
        return False
    used = [model.components[kind] for kind in kinds]
    return all(c.bare_key is None and (repaired or model.first_failure or not c.repairable) for c in used)


def has_lifetimes(system: Modelled, design: Design, repaired: bool = False) -> bool:
    if system.nested and system.tree.helping:  # it may work again after failing
        return False
    pairs = zip(system.models, design, strict=True)
    return all(has_lifetime(model, np.flatnonzero(choice.counts), repaired) for model, choice in pairs)


def cases_over_time(system: Modelled, design: Design, missions: Floats) -> Floats:
    """The system's loss, by scenario that has a weight and by multiple of the mission time."""
    timed = system.conditions.at_times(missions)
    return timed.by_time(timed.of_design(design))


def loss_over_time(system: Modelled, design: Design, missions: Floats) -> Floats:
    """The system's loss at these multiples of the mission time."""
    return system.conditions.over_time(cases_over_time(system, design, missions))


def mean_time_to_failure(system: Modelled, design: Design) -> float | None:
    """The integral of the reliability, or None where there is none. A closed form is used where there is one.

    Under the worst risk it is the least of the scenarios'.
    """
    if not has_lifetimes(system, design):
        return None
    first, problem = system.models[0], system.problem
    if problem.risk == "worst" and problem.scenarios:
        return min(case_mttfs(system, design))
    steady = not (problem.scenarios or problem.demand_curve or first.uncertain)
    if len(design) == 1 and steady and any(counts := design[0].counts):
        if not first.repairable @ counts:
            if (mean := _mean_of_lives_in_turn(first, design[0])) is not None:
                return mean
        elif np.count_nonzero(counts) == 1:
            return first.workshop(design[0]).mttf()
    return _mean_life(partial(loss_over_time, system, design)) * first.mission_time


def case_mttfs(system: Modelled, design: Design) -> list[float]:
    """In each scenario that has a weight. One rule serves them all, unless some life is endless or none at all."""
    curves, hours = partial(cases_over_time, system, design), system.models[0].mission_time
    if (rule := LifeRule.around_all(curves)) is not None:
        return (rule.mean(curves) * hours).tolist()
    cases = range(np.count_nonzero(system.conditions.weights))
    return [_mean_life(partial(_of_cases, curves, partial(np.take, indices=case))) * hours for case in cases]


def _of_cases(curves: LossOverTime, pick: Callable[..., Floats], missions: Floats) -> Floats:
    return pick(curves(missions), axis=0)


def life_at(system: Modelled, design: Design, reliability: float) -> float:
    """The last hour at which the design's reliability is still that. Each step cuts the range in log time."""
    low, high, most = SHORTEST, _LONGEST, -math.log(reliability)
    missions = np.concatenate([[low], np.logspace(-8, 8, _CUTS - 1), [high]])
    while True:
        losses = loss_over_time(system, design, missions)
        if losses[0] > most and missions[0] == SHORTEST:
            return 0.0
        if losses[-1] <= most and missions[-1] == _LONGEST:
            return math.inf
        after = min(max(int(np.append(losses > most, True).argmax()), 1), len(missions) - 1)
        low, high = missions[after - 1 : after + 1].tolist()
        if high <= low * (1 + VALUE_TOLERANCE):
            return low * system.models[0].mission_time
        # Points crowd round the secant's root, so that a smooth curve takes a few steps.
        with np.errstate(all="ignore"):
            share = np.nan_to_num(np.log(most / losses[after - 1]) / np.log(losses[after] / losses[after - 1]), nan=0.5)
        shares = np.concatenate([[0, 0.5, 1], share + _AROUND, share - _AROUND])
        missions = np.unique((low * (high / low) ** shares.clip(0, 1)).clip(low, high))


def _mean_of_lives_in_turn(model: SubsystemModel, choice: Choice) -> float | None:
    """Of one running unit and its cold spares: the sum of each life's mean, times the chance that it is begun."""
    strategy, switch, kinds = model.strategies[choice.strategy], model.spec.switch, np.flatnonzero(choice.counts)
    if not strategy.closed_form or (model.sizes.required[kinds] != 1).any():
        return None
    if sum(choice.counts) > 1 and (not strategy.standby or any(model.common_causes[kind] for kind in kinds)):
        return None
    chance, stretches = switch.reliability if strategy.standby else 1.0, model.stretch(Choices.of([choice]))[0]
    means, switched = [], []
    for kind in kinds.tolist():
        law = law_of(model.components[kind])
        if law is None or not stretches[kind] or math.isinf(mean := law.mean / stretches[kind]):
            return None
        ages = switch.model == "continuous" and 0 < chance < 1
        means += [mean] * choice.counts[kind]
        hours = stretches[kind] * model.mission_time
        switched += [_outlasting(law, hours, -math.log(chance)) if ages else chance] * choice.counts[kind]
    begun = np.cumprod([chance if switch.at_start and switch.model != "continuous" else 1.0, *switched[:-1]])
    return float(means @ (np.maximum(begun, chance) if switch.model == "bound" else begun))


def _outlasting(law: Law, hours: float, decay: float) -> float:
    """The chance that a switch, whose life has no memory, outlasts a unit that ages so many hours in a mission."""
    return max(1 - decay * _mean_life(lambda missions: law.hazard(missions * hours) + decay * missions), 0.0)


class LifeRule(NamedTuple):
    """The trapezoid rule for a mean life, in missions: from 0, through a `typical` life, to an `end`.

    Time falls away doubly exponentially to the left, so the rule converges geometrically.
    """

    typical: float
    end: float

    @classmethod
    def around(cls, loss_after: LossOverTime) -> "LifeRule | None":
        """From the time by which the reliability has fallen by a factor e, to that by which it is gone, if ever."""

        def loss_at(missions: float) -> float:
            return float(loss_after(np.array([missions]))[0])

        at_start, typical = loss_at(0.0), 1.0
        if at_start > _SURE_LOSS:  # any rule finds no life
            return cls(typical, 2 * typical)
        while loss_at(typical) < at_start + 1:
            if (typical := typical * max(2, typical**0.1)) >= _LONGEST:
                return None
        while loss_at(typical) > at_start + 1 and typical > SHORTEST:
            typical /= 2
        end = 2 * typical
        while (loss := loss_at(end) - at_start) < _NEGLIGIBLE_LOSS + math.log(end / typical):
            # A light tail ends abruptly, and a heavy one takes many powers of ten.
            if (end := end * max(1.3 if loss > 4 else 2, (end / typical) ** 0.1)) > _LONGEST:
                return None
        return cls(typical, end)

    @classmethod
    def around_all(cls, curves: LossOverTime) -> "LifeRule | None":
        """Likewise for losses with a row for each of several curves."""
        if len(at_start := curves(np.zeros(1))) == 1:
            return cls.around(partial(_of_cases, curves, np.max))
        first, last = (cls.around(partial(_of_cases, curves, end)) for end in (np.max, np.min))
        return cls(first.typical, last.end) if first and last and at_start.max() < _SURE_LOSS else None

    def nodes(self, count: int) -> tuple[Floats, Floats]:
        """The times and weights with that many steps."""
        steps, width = np.linspace(_FIRST_STEP, math.log(self.end / self.typical), count + 1, retstep=True)
        missions = self.typical * np.exp(steps - np.exp(-steps) + 1)
        return missions, missions * (1 + np.exp(-steps)) * width

    def mean(self, loss_after: LossOverTime) -> Floats:
        """Of each curve, where the losses have a row for each."""
        count = 16
        while (math.log(self.end / self.typical) - _FIRST_STEP) / count > _WIDEST_STEP:
            count *= 2
        missions, weights = self.nodes(count)
        mean = np.exp(-loss_after(missions)) @ weights
        while (count := 2 * count) <= _MOST_STEPS:
            missions, weights = (own[1::2] for own in self.nodes(count))
            before, mean = mean, mean / 2 + np.exp(-loss_after(missions)) @ weights
            if (abs(mean - before) <= _AGREEMENT / 2 * before).all():
                return mean
        report_miss(f"the integral for an MTTF did not settle to {_AGREEMENT:g}, so it is less exact than its digits")
        return mean


def _mean_life(loss_after: LossOverTime) -> float:
    """In missions."""
    if loss_after(np.zeros(1))[0] > _SURE_LOSS:
        return 0.0
    if (rule := LifeRule.around(loss_after)) is not None:
        return float(rule.mean(loss_after))
    if np.diff(loss_after(np.array([0.0, _LONGEST])))[0] >= 1:
        report_miss(f"an MTTF is given as infinite because its tail reaches past {_LONGEST:g} mission times")
    return math.inf
