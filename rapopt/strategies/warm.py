"""Warm standby: spares fail while they wait, at a share of the running rate."""

from rapopt.arrays import Floats
from rapopt.evaluator.units import Units
from rapopt.problem import Component, Subsystem
from rapopt.problem.subsystem import life_text
from rapopt.reliability.warm import warm_loss
from rapopt.strategies.base import Batch
from rapopt.strategies.cold import cold_loss
from rapopt.strategies.standby import Standby


class Warm(Standby):
    """Standby of exponential units with a `dormancy`."""

    name, label = "warm", "warm standby"
    meaning = "A warm spare fails more slowly while it waits."
    monotone = queues = True

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        where = f"component {component.name!r}"
        if not (component.exponential or component.bare_key):
            return f"needs a constant failure rate, and {where} has {life_text(component)}"
        undecided = component.dormancy is None and subsystem.dormancy is None
        return super().clash(subsystem, component) or (
            f"needs a dormancy, on the subsystem or on {where}" if undecided else None
        )

    def dormancies(self, model: Units) -> Floats:
        return model.dormancies

    def own_loss(self, batch: Batch, kind: int) -> Floats:
        model, required = batch.model, int(batch.model.sizes.required[kind])
        if not (dormancy := float(model.dormancies[kind])):
            return cold_loss(batch, kind)
        return warm_loss(batch.own, batch.missions, batch.units - required, required, dormancy, model.spec.switch)
