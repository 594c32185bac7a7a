"""A design's reliability at other times than the mission's, and its mean time to failure."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System
from rapopt.reliability.accuracy import report_miss
from rapopt.reliability.laws import Law, law_of

_NEGLIGIBLE_LOSS = 32.0
_AGREEMENT = 1e-5  # of two trapezoid rules in a row; the finer one's error is about the square of it
_WIDEST_STEP = 0.5  # in ln t, of the first rule
_MOST_STEPS = 4096
_SHORTEST, _LONGEST = 1e-100, 1e200  # missions; a life beyond is taken as endless


def has_lifetime(model: SubsystemModel, choice: Choice, repaired: bool = False) -> bool:
    """Whether the figure is a reliability at every time; or with `repaired`, at least a function of time.

    A bare figure says nothing of other times, and a long-run one has no time in it.
    """
    if isinstance(model, CopiesModel):
        return True
    if model.long_run or not model.in_hours:
        return False
    used = [component for component, count in zip(model.components, choice.counts, strict=True) if count]
    return all(c.bare_key is None and (repaired or model.first_failure or not c.repairable) for c in used)


def _losses(model: SubsystemModel, choice: Choice, missions: Floats) -> Floats:
    return model.loss(Choices.of([choice]).take(np.zeros(len(missions), int)), missions)


def loss_over_time(system: System, design: Design, missions: Floats) -> Floats:
    """The system's loss at these multiples of the mission time."""
    columns = [_losses(model, choice, missions) for model, choice in zip(system.models, design, strict=True)]
    return system.loss(np.column_stack(columns))


def mean_time_to_failure(system: System, design: Design) -> float | None:
    """The integral of the reliability, or None where there is none. A closed form is used where there is one."""
    if not all(map(has_lifetime, system.models, design)):
        return None
    if system.nested and system.tree.helping:  # it may work again after failing, so the integral is no mean life
        return None
    first = system.models[0]
    if len(design) == 1 and any(counts := design[0].counts):
        if not first.repairable @ counts:
            if (mean := _mean_of_lives_in_turn(first, design[0])) is not None:
                return mean
        elif np.count_nonzero(counts) == 1:
            return first.workshop(design[0]).mttf()
    return _mean_life(partial(loss_over_time, system, design)) * first.mission_time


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


def _mean_life(loss_after: Callable[[Floats], Floats]) -> float:
    """In missions, from the loss after any numbers of them."""

    def loss_at(missions: float) -> float:
        return float(loss_after(np.array([missions]))[0])

    at_start = loss_at(0.0)
    if at_start > 700:
        return 0.0
    # Bracket the time by which the reliability has fallen by a factor e, and the time by which it is gone.
    typical = 1.0
    while loss_at(typical) < at_start + 1 and typical < _LONGEST:
        typical *= max(2, typical**0.1)
    if typical >= _LONGEST:
        return math.inf
    while loss_at(typical) > at_start + 1 and typical > _SHORTEST:
        typical /= 2
    end = 2 * typical
    while (loss := loss_at(end) - at_start) < _NEGLIGIBLE_LOSS + math.log(end / typical):
        # A light tail ends abruptly, and a heavy one takes many powers of ten.
        end *= max(1.3 if loss > 4 else 2, (end / typical) ** 0.1)
        if end > _LONGEST:
            report_miss(f"an MTTF is given as infinite because its tail reaches past {_LONGEST:g} mission times")
            return math.inf

    def area(steps: Floats) -> float:
        # Time falls away doubly exponentially to the left, so the trapezoid rule converges geometrically.
        missions = typical * np.exp(steps - np.exp(-steps) + 1)
        return float((np.exp(-loss_after(missions)) * missions * (1 + np.exp(-steps))).sum())

    low, high, count = -3.5, math.log(end / typical), 16
    while (high - low) / count > _WIDEST_STEP:
        count *= 2
    total = area(np.linspace(low, high, count + 1))
    while count < _MOST_STEPS:
        finer = area(low + (high - low) * (np.arange(count) + 0.5) / count)
        settled = abs(finer - total) <= _AGREEMENT * total
        total, count = total + finer, count * 2
        if settled:
            break
    else:
        report_miss(f"the integral for an MTTF did not settle to {_AGREEMENT:g}, so it is less exact than its digits")
    return total * (high - low) / count
