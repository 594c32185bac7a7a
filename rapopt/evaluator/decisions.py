"""The names of a rule, as numbers for each of a subsystem's options."""

from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.reliability.probability import failure_of

# Beside a rule's own names: a number for each distinct option, and whether the strategy allows it.
OPTION, ALLOWED = "option", "allowed"
CONTINUOUS = ("parameter", "unreliability", "subsystem_use")  # the names that a continuous parameter can move


class Decision(NamedTuple):
    """One name, of one entry of a design. The `key` is a place among its components, or such; or a choice's name."""

    owner: int
    name: str
    key: int | str | None = None


class Scored(NamedTuple):
    """Some options of one subsystem, with their losses and uses."""

    options: Choices
    loss: Floats
    uses: Floats


def value_of(decision: Decision, model: SubsystemModel, scored: Scored, numbers: dict[bytes, int]) -> Floats:
    """By option. What a design does not have is 0. `numbers` holds the distinct options that have been seen."""
    options = scored.options
    value: Floats | Ints | Bools = scored.loss
    match decision.name, decision.key:
        case "units", None:
            value = options.counts.sum(axis=1)
        case "units", int(component):
            value = options.counts[:, component]
        case "installed", int(component):
            value = options.counts[:, component] > 0
        case "strategy", int(strategy):
            value = (options.strategy == strategy) & options.built
        case "choice", str(key):
            value = np.array([_choice(model, options, row, key) for row in range(options.size)])
        case "repairers", _:
            value = options.repairers
        case "test_interval", _:
            value = options.intervals * options.built
        case "activity", int(activity):
            value = options.activities[:, activity]
        case "parameter", int(column):
            value = options.parameters[:, column] * (options.counts[:, model.parameters[column].component] > 0)
        case "unreliability", _:
            value = failure_of(scored.loss)
        case "subsystem_use", int(resource):
            value = scored.uses[:, resource]
        case "allowed", _:
            value = ~model.refuses(options)
        case "option", _:
            value = _numbered(options, numbers)
    return np.asarray(value, float)


def _choice(model: SubsystemModel, options: Choices, row: int, key: str) -> object:
    strategy, counts = model.strategies[options.strategy[row]], tuple(options.counts[row].tolist())
    known = any(counts) and key in strategy.numeric_choices
    return strategy.choices(model, counts, int(options.variants[row]))[key] if known else 0


def _numbered(options: Choices, numbers: dict[bytes, int]) -> Ints:
    columns = options.counts, options.strategy, options.activities, options.repairers, options.variants
    rows = np.ascontiguousarray(np.column_stack([*columns, options.intervals]))
    return np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows], int)
