"""Continuous options cut into boxes, each with an optimistic corner and an exact centre."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, group_starts
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings

Worth = Callable[[Ints, Floats, Floats], Floats]  # the priced value of rows, from their owners, losses and uses


@dataclass(frozen=True)
class Boxes:
    """Rows in order of subsystem. No point of a box has less `loss`, or less of any of the `uses`."""

    owners: Ints
    options: Ints  # the row of the subsystem's menu
    units: Ints
    low: Floats  # positions, by box and parameter
    high: Floats
    loss: Floats
    uses: Floats
    centre_loss: Floats
    centre_uses: Floats
    features: Floats  # by box, and then whatever constraints need to know of it

    def take(self, rows: Ints) -> "Boxes":
        return Boxes(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))

    @staticmethod
    def join(parts: Sequence["Boxes"]) -> "Boxes":
        joined = Boxes(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Boxes)))
        return joined.take(np.argsort(joined.owners, kind="stable"))

    @cached_property
    def starts(self) -> Ints:
        return group_starts(self.owners)

    @property
    def widths(self) -> Floats:
        return (self.high - self.low).max(axis=1)

    def span(self) -> tuple[Floats, Floats]:
        """Each subsystem's least loss, and its greatest."""
        return np.minimum.reduceat(self.loss, self.starts), np.maximum.reduceat(self.loss, self.starts)

    def points(self, rows: Ints) -> Floats:
        """The centres of these boxes; but one that reaches a perfect unit, or hugs a range's end, stands for that."""
        centres = (self.low[rows] + self.high[rows]) / 2
        centres = np.where(np.minimum(centres, 1 - centres) < settings.SETTINGS.narrowest, centres.round(), centres)
        return np.where(self.loss[rows, None] > 0, centres, self.high[rows])


class BoxSplitter:
    """Makes and splits the boxes of a system's menus."""

    def __init__(self, system: System, menus: Sequence[Choices]) -> None:
        self.system, self.menus = system, menus
        self.width = max(len(model.parameters) for model in system.models)

    def whole(self) -> Boxes:
        """One box for each option. A parameter of a component that is not used has no width."""
        parts = []
        for owner, (model, menu) in enumerate(zip(self.system.models, self.menus, strict=True)):
            high = np.zeros((menu.size, self.width))
            for column, parameter in enumerate(model.parameters):
                high[:, column] = (menu.counts[:, parameter.component] > 0) & (parameter.worst != parameter.best)
            parts.append(self.measure(owner, np.arange(menu.size), np.zeros_like(high), high))
        return Boxes.join(parts)

    def measure(self, owner: int, rows: Ints, low: Floats, high: Floats) -> Boxes:
        model, count = self.system.models[owner], len(rows)
        # Boxes and their centres go through the evaluator together.
        options = self.menus[owner].take(np.concatenate([rows, rows]))
        centre, columns = (low + high) / 2, len(model.parameters)
        best = model.at_positions(options, np.vstack([high, centre])[:, :columns])
        worst = model.at_positions(options, np.vstack([low, centre])[:, :columns])
        loss, uses = model.least_loss(best, worst), model.uses(best, worst.parameters if columns else None)
        if np.isnan(loss).any():
            name = model.strategies[options.strategy[np.isnan(loss).argmax()]].name
            raise TooLargeError(
                f"subsystem {model.spec.name!r}: nothing bounds the strategy {name!r} over a range of a parameter; "
                "list a few values as separate components, or use the method 'auto' or 'local'"
            )
        units = options.counts[:count].sum(axis=1)
        figures = loss[:count], uses[:count], loss[count:], uses[count:]
        return Boxes(np.full(count, owner), rows, units, low, high, *figures, np.zeros((count, 0)))

    def split(self, boxes: Boxes, chosen: Bools, pieces: int, clock: Clock, worth: Worth | None = None) -> Boxes:
        """Cut the chosen boxes along the parameter that makes them most optimistic, or else the widest.

        Those for which there is no time stay whole.
        """
        parts, uncut = [], np.ones(len(chosen), bool)
        for owner, rows in self._batches(boxes, chosen):
            if clock.expired:
                break
            options, low, high = boxes.options[rows], boxes.low[rows], boxes.high[rows]
            along = self._direction(owner, options, low, high, worth)[:, None, None] == np.arange(self.width)
            cuts = low[:, None] + (high - low)[:, None] * (np.arange(pieces + 1) / pieces)[:, None]
            lows = np.where(along, cuts[:, :-1], low[:, None]).reshape(-1, self.width)
            highs = np.where(along, cuts[:, 1:], high[:, None]).reshape(-1, self.width)
            parts.append(self.measure(owner, options.repeat(pieces), lows, highs))
            uncut[rows] = False
        return Boxes.join([boxes.take(np.flatnonzero(uncut)), *parts])

    def _batches(self, boxes: Boxes, chosen: Bools) -> Iterator[tuple[int, Ints]]:
        rows = np.flatnonzero(chosen)
        for own in np.split(rows, group_starts(boxes.owners[rows])[1:]) if len(rows) else ():
            owner = int(boxes.owners[own[0]])
            model = self.system.models[owner]
            at_once = settings.SETTINGS.cut_at_once[bool(model.spec.standby or model.costly)]
            yield from ((owner, own[first : first + at_once]) for first in range(0, len(own), at_once))

    def _direction(self, owner: int, options: Ints, low: Floats, high: Floats, worth: Worth | None) -> Ints:
        columns, widths = len(self.system.models[owner].parameters), high - low
        if columns == 1 or worth is None:
            return widths.argmax(axis=1)
        pinned = np.eye(columns, self.width, dtype=bool)[:, None]
        lows, highs = (np.where(pinned, (low + high) / 2, end).reshape(-1, self.width) for end in (low, high))
        flat = self.measure(owner, np.tile(options, columns), lows, highs)
        gains = worth(flat.owners, flat.loss, flat.uses).reshape(columns, -1).T
        wide = widths[:, :columns] > settings.SETTINGS.thinnest * widths.max(axis=1, keepdims=True) ** 2
        return np.where(wide, gains, -np.inf).argmax(axis=1)

    def design(self, rows: Ints, positions: Floats) -> list[Choice]:
        """The design with these menu rows and positions, by subsystem."""
        return [
            model.at_positions(menu.take([row]), place[None, : len(model.parameters)]).choice(0)
            for model, menu, row, place in zip(self.system.models, self.menus, rows, positions, strict=True)
        ]
