"""A user's strategy that is a Python function of the units."""

import math
import numbers
from collections.abc import Callable
from typing import cast

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import failure_text
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.units import Units
from rapopt.problem import Component, Strategy, Subsystem
from rapopt.strategies.base import Batch
from rapopt.strategies.own import UsersStrategy, is_chance, loss_from

MOST_REMEMBERED = 500_000  # answers for one subsystem; continuous parameters would add to them without end


class ByFunction(UsersStrategy):
    """It is called once for each option and time, and its answers are kept."""

    mixing = ("all",)
    one_by_one = may_refuse = True

    def __init__(self, given: Strategy) -> None:
        super().__init__(given)
        self.function = cast(Callable[..., object], given.unreliability)
        self.meaning = f"Under the strategy {given.name!r} a subsystem's chance of failure is a user's own function."
        self._answers: dict[tuple[Choice, float, tuple[float, ...]], float] = {}

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        untold = {
            "test_interval": subsystem.test_interval,
            "common_cause": subsystem.common_cause or component.common_cause,
            "per_repair": component.per_repair,
        }
        for key in filter(untold.get, untold):
            return f"is a function, so it can't go with {key}; put that into the function, or use a formula"
        return super().clash(subsystem, component)

    def loss(self, batch: Batch) -> Floats:
        if len(self._answers) > MOST_REMEMBERED:
            self._answers.clear()
        times = (batch.missions * batch.model.mission_time).tolist()
        stretches = map(tuple, batch.model.stretch(batch.options).tolist())
        asked = list(zip(map(batch.options.choice, range(len(times))), times, stretches, strict=True))
        for question in asked:
            if question not in self._answers:
                self._answers[question] = self._ask(batch.model, *question)
        return loss_from(np.array([self._answers[question] for question in asked]))

    def _ask(self, model: Units, choice: Choice, time: float, stretch: tuple[float, ...]) -> float:
        units = model.units_of(choice, stretch)
        try:
            answer = self.function(units, time, **self.choices(model, choice.counts, choice.variant))
        except (Exception, SystemExit) as error:
            raise self.refusal(model, choice, f"its function raised {failure_text(error)}") from error
        if answer is None:
            return math.nan
        answer = answer.item() if isinstance(answer, np.ndarray | np.generic) and answer.size == 1 else answer
        if isinstance(answer, bool) or not isinstance(answer, numbers.Real) or not is_chance(float(answer)):
            raise self.refusal(model, choice, f"its function gave {answer!r:.60}, not a chance from 0 to 1, or None")
        return float(answer)
