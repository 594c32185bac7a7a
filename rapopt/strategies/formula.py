"""A user's strategy that is a formula in the number of units and the chance that one fails."""

from collections.abc import Hashable
from functools import partial

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.errors import unknown
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.points import Points
from rapopt.evaluator.units import own_and_shock
from rapopt.problem import Component, Strategy, Subsystem
from rapopt.problem.formula import parse_formula
from rapopt.reliability.probability import failure_of
from rapopt.strategies.base import Batch
from rapopt.strategies.own import UsersStrategy, is_chance, loss_from

NAMES = ("n", "r", "q", "required", "mission_time")
NOT_PERFECT = 1e-300  # a box's loss of 0 says that it holds a perfect unit, which intervals can't show


class ByFormula(UsersStrategy):
    """It is worked out over arrays of options, and bounded over boxes by interval arithmetic."""

    def __init__(self, given: Strategy) -> None:
        super().__init__(given)
        self.formula = parse_formula(str(given.unreliability))
        self.meaning = f"Under the strategy {given.name!r} a subsystem fails with the chance {given.unreliability}."
        self.needs_time = "mission_time" in self.formula.names

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        for key in self.given.choices:
            if key in (*NAMES, *component.parameters):
                return f"has a choice {key!r}, which is a name of the formula's already; rename it"
        known = [*NAMES, *self.given.choices, *component.parameters]
        for name in sorted(map(str, self.formula.names.difference(known))):
            return f"on component {component.name!r}: {unknown('name', name, known)}"
        return super().clash(subsystem, component)

    def _values(self, batch: Batch) -> dict[Hashable, Floats]:
        """By option, for each name but `q` and `r`."""
        model, options = batch.model, batch.options
        places = np.unravel_index(options.variants, self.shape) if self.shape else ()
        values: dict[Hashable, Floats] = {
            key: np.array(listed, float)[place]
            for (key, listed), place in zip(self.given.choices.items(), places, strict=True)
            if key in self.formula.names
        }
        values |= {"n": batch.units.astype(float), "required": batch.required.astype(float)}
        values["mission_time"] = model.mission_time * batch.missions
        for name in self.formula.names.difference(values, "qr"):
            settings = [model.setting(kind, str(name), options) for kind in range(len(model.components))]
            values[name] = batch.of_its_kind(np.column_stack(np.broadcast_arrays(*settings)))  # type: ignore[arg-type]
        return values

    def loss(self, batch: Batch) -> Floats:
        if not batch.model.spec.test_interval or batch.options.size == 1:
            return batch.from_states(partial(self._loss_of_states, batch))
        return np.concatenate([self.loss(batch.take(np.array([row]))) for row in range(batch.options.size)])

    def _loss_of_states(self, batch: Batch, counts: Ints, hazards: Floats, shocks: Floats | None) -> Floats:
        """The rows are the batch's options, or moments between the tests of its only one."""
        each = np.arange(len(counts)), counts.argmax(axis=1)
        own = np.broadcast_to(hazards, counts.shape)[each]
        with np.errstate(all="ignore"):
            values = self._values(batch) | {"q": failure_of(own), "r": np.exp(-own)}
            failure = np.broadcast_to(self.formula.term(values, Points), own.shape)
        if not (sound := is_chance(failure)).all():
            row = int(sound.argmin())
            cause = f"the formula gives {failure[row]:g} at q = {failure_of(own[row]):g}, which is not from 0 to 1"
            raise self.refusal(batch.model, batch.options.choice(row % batch.options.size), cause)
        return loss_from(failure) + (0 if shocks is None else np.broadcast_to(shocks, counts.shape)[each])

    def least_loss(self, best: Batch, worst: Batch) -> Floats | None:
        model, ends = best.model, []
        if model.spec.test_interval:
            return None
        for batch in (best, worst):
            own, shocks = own_and_shock(batch.exposures, batch.recoveries, model.shares, model.long_run)
            own, shock = batch.of_its_kind(own), 0.0 if shocks is None else batch.of_its_kind(shocks)
            ends.append((self._values(batch) | {"q": failure_of(own), "r": np.exp(-own)}, shock))
        (first, shock), (second, _) = ends
        spans = {
            name: Interval.number(value)
            if np.array_equal(value, second[name])
            else Interval(np.minimum(value, second[name]), np.maximum(value, second[name]))
            for name, value in first.items()
        }
        with np.errstate(all="ignore"):
            least = np.fmax(self.formula.term(spans, Interval).low, NOT_PERFECT)
        return np.minimum(loss_from(least) + shock, self.loss(best))
