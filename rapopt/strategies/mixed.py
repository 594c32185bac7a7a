"""The mixed strategy (Ardakan and Hamadani, 2014): some units start, and the rest wait cold."""

from collections.abc import Mapping

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.evaluator.units import Units
from rapopt.problem import Component, Subsystem
from rapopt.problem.subsystem import life_text
from rapopt.reliability.phases import mixed_loss
from rapopt.strategies.base import Batch, Draws
from rapopt.strategies.standby import Standby, law_and_ages


class Mixed(Standby):
    """Its variant is the number of running units beyond those that are required."""

    name, label = "mixed", "mixed standby"
    meaning = "Under the mixed strategy some units run, and a cold spare is switched in when too few would be left."
    entry_keys = numeric_choices = ("running",)

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        where = f"component {component.name!r}"
        if component.repairable:
            return f"can't go with repair, as {where} has: nothing says whether a mended unit runs or waits"
        several = subsystem.required > 1 or (subsystem.demand or 0) > (component.capacity or 0)
        if several and not (component.exponential or component.bare_key):
            return f"needs a constant failure rate with several units required, and {where} has {life_text(component)}"
        return super().clash(subsystem, component)

    def own_loss(self, batch: Batch, kind: int) -> Floats:
        required, switch = int(batch.model.sizes.required[kind]), batch.model.spec.switch
        running = required + batch.options.variants
        return mixed_loss(*law_and_ages(batch, kind), batch.missions, running, batch.units - running, required, switch)

    def least_loss(self, best: Batch, worst: Batch) -> Floats:
        """Only a constant rate can be a decision, and a lower one never hurts."""
        return self.loss(best)

    def running(self, draws: Draws) -> int:
        return draws.positions + draws.choice.variant

    def variants(self, model: Units, counts: Ints) -> Ints:
        return np.maximum(counts.sum(axis=1) - model.sizes.required[counts.argmax(axis=1)], 0) + 1

    def variants_when(self, required: Ints, variants: Ints) -> Ints:
        """As many run as were chosen, or as the demand needs if that is more."""
        return np.maximum(variants + 1 - required, 0)

    def choices(self, model: Units, counts: tuple[int, ...], variant: int) -> dict[str, object]:
        return {"running": int(model.sizes.required[np.argmax(counts)]) + variant}

    def read(self, model: Units, counts: tuple[int, ...], entry: Mapping[str, object]) -> int:
        allowed = range(int(model.sizes.required[np.argmax(counts)]), sum(counts) + 1)
        running = entry.get("running", allowed[0] if len(allowed) == 1 else None)
        if isinstance(running, bool) or running not in allowed:
            cause = "is missing; give it" if running is None else f"is {running!r}, and should be"
            raise ValueError(f"running {cause} a whole number from {allowed[0]} to {allowed[-1]}")
        return list(allowed).index(running)  # type: ignore[arg-type]
