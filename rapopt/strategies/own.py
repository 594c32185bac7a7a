"""What a user's strategies share, be they formulas or functions: their choices, and the check of their values."""

import math
from collections.abc import Mapping

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import InputError, listed, unknown
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.units import Units
from rapopt.problem import Component, Strategy, Subsystem
from rapopt.problem.subsystem import Registry
from rapopt.strategies.base import Batch, Draws, Redundancy

ROUNDING = 1e-12  # by which a chance may lie outside 0 to 1, as 1 less a sum often does


def is_chance(value: Floats | float) -> Bools:
    return np.asarray((value >= -ROUNDING) & (value <= 1 + ROUNDING))


def loss_from(failure: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log1p(-np.clip(failure, 0, 1)) + 0.0


class UsersStrategy(Redundancy):
    """Its variant counts through the combinations of its choices."""

    is_drawn = False
    entry_keys = ("choices",)

    def __init__(self, given: Strategy) -> None:
        self.given, self.name, self.label = given, given.name, given.name
        self.shape = tuple(map(len, given.choices.values()))
        self.numeric_choices = tuple(
            key for key, values in given.choices.items() if all(isinstance(value, int | float) for value in values)
        )

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        if self.name in Registry.built_in:
            return "has the name of a built-in one; rename it"
        if subsystem.max_units is None:
            return "needs max_units, since nothing says that further units stop helping"
        return "can't go with a crew, of which it is told nothing" if subsystem.crew else None

    def works(self, draws: Draws, count: int) -> Bools:
        batch = Batch(draws.model, draws.options, np.array([draws.end / draws.model.mission_time]))
        return draws.rng.random(count) < np.exp(-self.loss(batch))

    def variants(self, model: Units, counts: Ints) -> Ints:
        return np.full(len(counts), math.prod(self.shape))

    def choices(self, model: Units, counts: tuple[int, ...], variant: int) -> dict[str, object]:
        places = np.unravel_index(variant, self.shape) if self.shape else ()
        return {key: values[place] for (key, values), place in zip(self.given.choices.items(), places, strict=True)}

    def entry(self, choices: dict[str, object]) -> dict[str, object]:
        return {"choices": choices}

    def read(self, model: Units, counts: tuple[int, ...], entry: Mapping[str, object]) -> int:
        chosen, variant = entry.get("choices") or {}, 0
        if not isinstance(chosen, Mapping):
            raise ValueError("choices should be a table of values")
        for key in chosen:
            if key not in self.given.choices:
                raise ValueError(unknown("choice", key, self.given.choices))
        for key, values in self.given.choices.items():
            if key not in chosen and len(values) > 1:
                raise ValueError(f"choices.{key} is missing; give one of {listed(values)}")
            value, texts = chosen.get(key, values[0]), list(map(str, values))  # a table holds texts
            if value not in values and value not in texts:
                raise ValueError(f"choices.{key} should be one of {listed(values)}, not {value!r}")
            variant = variant * len(values) + (values.index(value) if value in values else texts.index(value))
        return variant

    def refusal(self, model: Units, choice: Choice, cause: str) -> InputError:
        units = " + ".join(f"{n} x {part.name}" for part, n in zip(model.components, choice.counts, strict=True) if n)
        settings = {p.name: v for p, v in zip(model.parameters, choice.parameters, strict=True) if choice.counts[p[0]]}
        chosen = settings | self.choices(model, choice.counts, choice.variant)
        point = ", ".join([units, *(f"{key} = {value!r}" for key, value in chosen.items())])
        return InputError(f"strategy {self.name!r}, for {point}: {cause}")
