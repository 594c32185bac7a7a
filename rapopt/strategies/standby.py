"""What the strategies with waiting spares share."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.errors import InputError
from rapopt.problem import Component, Subsystem
from rapopt.problem.subsystem import life_text
from rapopt.reliability.laws import Law, Stages, law_of, part_of
from rapopt.strategies.base import Batch, Draws, Redundancy

UNIT_RATE = Stages((1.0,))


def law_and_ages(batch: Batch, kind: int) -> tuple[Law, Floats]:
    """The units' own life, and the time as they feel it. All constant rates share one law."""
    model, component = batch.model, batch.model.components[kind]
    if component.exponential or (law := law_of(component)) is None:
        return UNIT_RATE, batch.own
    ages = model.stretch(batch.options)[:, kind] * batch.missions * model.mission_time
    return part_of(law, 1 - float(model.common_causes[kind])), ages


@contextmanager
def naming(component: Component) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"component {component.name!r}, life: {error}") from None


class Standby(Redundancy):
    """Spares wait until a switch brings them in. A common cause is a shock beside their own lives."""

    standby = True

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        if component.bare_key:
            return (
                f"depends on when units fail, and component {component.name!r} has {life_text(component)}; give it "
                'failure_rate, mtbf, fit or life, such as life = { law = "exponential", reliability = 0.9 }'
            )
        return None

    def loss(self, batch: Batch) -> Floats:
        leaders = batch.model.standby_leaders[batch.kinds]
        losses = np.empty(len(leaders))
        for kind in (kinds := np.unique(leaders).tolist()):
            rows = np.flatnonzero(leaders == kind)
            with naming(batch.model.components[kind]):
                losses[rows] = self.own_loss(batch if len(kinds) == 1 else batch.take(rows), kind)
        return losses + batch.shock

    @abstractmethod
    def own_loss(self, batch: Batch, kind: int) -> Floats:
        """Without the common cause, of options whose units differ from that component's only in a constant rate."""

    def running(self, draws: Draws) -> int:
        return draws.positions

    def works(self, draws: Draws, count: int) -> Bools:
        model, lives, switches, running = draws.model, draws.lives(count), draws.switch(count), self.running(draws)
        end, dormancy = draws.end, self.dormancies(model)[np.argmax(draws.choice.counts)]
        works = switches(np.zeros(count)) if model.spec.switch.at_start else np.ones(count, bool)
        # Of the units that start, only the last to fail call for a spare.
        failures, columns = np.sort(lives[:running], axis=0)[-draws.positions :], np.arange(count)
        for spare in lives[running:]:
            position = failures.argmin(axis=0)
            when = np.minimum(failures[position, columns], 2 * end)
            left = spare - dormancy * when  # a waiting unit uses up its life more slowly
            called = (when <= end) & (left > 0)
            works &= ~called | switches(when)
            failures[position, columns] += np.where(called, left, 0)
        return works & (failures.min(axis=0) > end) & draws.unshocked(count)
