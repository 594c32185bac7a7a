"""A design's reliability at other times than the mission's, and its mean time to failure."""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.system import System

_NEGLIGIBLE_LOSS = 32.0
_TOLERANCE = 1e-8


def has_lifetime(model: SubsystemModel, choice: Choice, repaired: bool = False) -> bool:
    """A bare reliability says nothing of other times; with repair and no crew, the measure is availability."""
    used = [component for component, count in zip(model.components, choice.counts, strict=True) if count]
    return all(c.bare_key is None and (repaired or model.spec.crew or c.repairs_per_hour is None) for c in used)


def _losses(model: SubsystemModel, choice: Choice, missions: Array) -> Array:
    return model.loss(Choices.of([choice]).take(np.zeros(len(missions), int)), missions)


def loss_over_time(system: System, design: Design, missions: Array) -> Array:
    """The system's loss at these multiples of the mission time."""
    columns = [_losses(model, choice, missions) for model, choice in zip(system.models, design, strict=True)]
    return system.loss(np.column_stack(columns))


def mean_time_to_failure(system: System, design: Design) -> float | None:
    """None where it is not defined. Exact for one subsystem with a crew; else the integral of the reliability."""
    if not all(map(has_lifetime, system.models, design)):
        return None
    first = system.models[0]
    if len(design) == 1 and first.spec.crew:
        return first.workshop(design[0]).mttf()

    def loss_at(missions: float) -> float:
        return float(loss_over_time(system, design, np.array([missions]))[0])

    at_start = loss_at(0.0)
    if at_start > 700:
        return 0.0
    # Bracket the time by which the reliability has fallen by a factor e, and the time by which it is gone.
    typical = 1.0
    while loss_at(typical) > at_start + 1 and typical > 1e-100:
        typical /= 4
    while loss_at(2 * typical) < at_start + 1:
        typical *= 2
        if typical > 1e100:
            return math.inf
    end = 2 * typical
    while (loss := loss_at(end) - at_start) < _NEGLIGIBLE_LOSS + math.log(end / typical):
        end *= 1.3 if loss > 4 else 2
        if end > 1e30 * typical:
            return math.inf

    def area(steps: Array) -> float:
        # Time falls away doubly exponentially to the left, so the trapezoid rule converges geometrically.
        missions = typical * np.exp(steps - np.exp(-steps) + 1)
        return float((np.exp(-loss_over_time(system, design, missions)) * missions * (1 + np.exp(-steps))).sum())

    low, high, count = -3.5, math.log(end / typical), 16
    total = area(np.linspace(low, high, count + 1))
    while count < 4096:
        finer = area(low + (high - low) * (np.arange(count) + 0.5) / count)
        settled = abs(finer - total) <= math.sqrt(_TOLERANCE) * 0.1 * total
        total, count = total + finer, count * 2
        if settled:
            break
    return total * (high - low) / count * first.mission_time
