"""Cold standby: spares can't fail while they wait. Unlike ones are used in the order of the components."""

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.problem import Component, Subsystem
from rapopt.problem.fields import MAX_UNITS
from rapopt.reliability.laws import Stages, law_of
from rapopt.reliability.phases import unlike_spares_loss
from rapopt.reliability.standby import standby_loss
from rapopt.strategies.base import Batch, Draws
from rapopt.strategies.standby import UNIT_RATE, Standby, law_and_ages


def cold_loss(batch: Batch, kind: int) -> Floats:
    model, required = batch.model, int(batch.model.sizes.required[kind])
    law, ages = law_and_ages(batch, kind)
    # One complex number holds both times, so that equal pairs are worked out once.
    distinct, inverse = np.unique(ages + 1j * batch.missions, return_inverse=True)
    spares = batch.units - required
    # A convolution serves every smaller count too, so the last one is kept.
    kept_for, table = model.standby_tables.get(kind, (b"", np.zeros((0, 0))))
    if kept_for != distinct.tobytes() or table.shape[1] <= spares.max():
        table = standby_loss(law, distinct.real, distinct.imag, required, model.spec.switch, int(spares.max()))
        if law is not UNIT_RATE:
            model.standby_tables[kind] = distinct.tobytes(), table
    return table[inverse, spares]


def _unlike_loss(batch: Batch) -> Floats:
    """Options that differ only in their time are worked out together.

    A factor of all the rates is one of the time, unless the switch ages too. So many draws of the rates are one group.
    """
    model, options, losses = batch.model, batch.options, np.empty(batch.options.size)
    stretch = np.where(options.counts > 0, model.stretch(options), 0.0)
    common = stretch.max(axis=1) * (model.spec.switch.model != "continuous" and model.uncertain)
    common[common == 0] = 1.0
    stretch, missions = stretch / common[:, None], batch.missions * common
    with np.errstate(divide="ignore"):
        keys = np.hstack([options.counts, np.log(stretch).round(12), options.parameters])
    _, firsts, groups = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    for group, row in enumerate(firsts.tolist()):
        lives = [law_of(unit) or Stages((0.0,)) for unit in model.units_of(options.choice(row), stretch[row].tolist())]
        own = groups.ravel() == group
        losses[own] = unlike_spares_loss(lives, missions[own], model.mission_time, model.spec.switch)
    return losses


class Cold(Standby):
    """Standby in which a unit begins to age when it is switched in."""

    name, label = "cold", "cold standby"
    meaning = "A cold spare can't fail while it waits."
    mixing = ("all",)
    monotone = queues = closed_form = True

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        if subsystem.mixes and subsystem.mixing == "all":
            unsupported = {
                "required over 1": subsystem.required > 1,
                "a demand": subsystem.demand is not None,
                "repair": component.repairable,
                "a common_cause": subsystem.common_cause if component.common_cause is None else component.common_cause,
            }
            for key in filter(unsupported.get, unsupported):
                return f'with mixing = "all" can\'t go with {key}: unlike spares take over one after another'
        return super().clash(subsystem, component)

    def loss(self, batch: Batch) -> Floats:
        if batch.alone.all():
            return super().loss(batch)
        losses = np.empty(batch.options.size)
        losses[~batch.alone] = _unlike_loss(batch.take(~batch.alone))
        losses[batch.alone] = super().loss(batch.take(batch.alone))
        return losses

    def least_loss(self, best: Batch, worst: Batch) -> Floats | None:
        """Before a better spare, a unit had better fail while a switch that ages is still alive."""
        return self.loss(best) if best.alone.all() or best.model.spec.switch.model != "continuous" else None

    def works(self, draws: Draws, count: int) -> Bools:
        """A fleet is too large to follow unit by unit. Its lives have no memory, so k of them fail k times as often."""
        if (units := sum(draws.choice.counts)) <= MAX_UNITS or draws.model.mixes:
            return super().works(draws, count)
        failures = draws.lives(count)[: units - draws.positions + 1].cumsum(axis=0) / draws.positions
        end, switches = draws.model.mission_time, draws.switch(count)
        works = switches(np.zeros(count)) if draws.model.spec.switch.at_start else np.ones(count, bool)
        for when in failures[:-1] if draws.model.spec.switch.reliability < 1 else ():
            works &= (when > end) | switches(when)
        return works & (failures[-1] > end) & draws.unshocked(count)

    def own_loss(self, batch: Batch, kind: int) -> Floats:
        return cold_loss(batch, kind)
