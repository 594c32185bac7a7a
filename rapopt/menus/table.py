"""All subsystems' menus side by side, with their losses and uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Array
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.subsystem import SubsystemModel, losses_of
from rapopt.evaluator.system import System
from rapopt.menus.listing import ADVICE, list_options, rooms

MAX_OPTIONS = 5_000_000


class OptionFigures(NamedTuple):
    """Options as plain numbers, in order of subsystem."""

    owners: Array
    loss: Array
    uses: Array


@dataclass(frozen=True)
class Menus:
    """All menus in a row: subsystem i owns rows `starts[i]` up to `starts[i + 1]`."""

    models: Sequence[SubsystemModel]
    menus: Sequence[Choices]
    starts: Array
    loss: Array
    uses: Array

    @classmethod
    def of(cls, system: System, menus: Sequence[Choices]) -> "Menus":
        pairs = list(zip(system.models, menus, strict=True))
        return cls(
            system.models,
            menus,
            np.cumsum([0, *(menu.size for menu in menus)]),
            np.concatenate(losses_of(pairs)),
            np.concatenate([model.uses(menu) for model, menu in pairs]),
        )

    @cached_property
    def owners(self) -> Array:
        return np.repeat(np.arange(len(self.menus)), np.diff(self.starts))

    @property
    def rows(self) -> OptionFigures:
        return OptionFigures(self.owners, self.loss, self.uses)

    def span(self, subsystem: int) -> slice:
        return slice(self.starts[subsystem], self.starts[subsystem + 1])

    def design(self, rows: Array) -> list[Choice]:
        offsets = (rows - self.starts[:-1]).tolist()
        design = [menu.choice(offset) for menu, offset in zip(self.menus, offsets, strict=True)]
        for model, choice, loss, uses in zip(
            self.models, design, self.loss[rows].tolist(), self.uses[rows].tolist(), strict=True
        ):
            model.remember(choice, loss, uses)
        return design


class MenuCache:
    """A system's menus, listed once and kept for every later question with limits no looser.

    With `pruned`, a large menu may leave out options that another one beats. That keeps every optimum, but
    not under a user's own constraints.
    """

    def __init__(self, system: System, pruned: bool = True) -> None:
        self.system, self._pruned = system, pruned
        self._limits: Array | None = None
        self._menus: list[Choices] | TooLargeError = []
        self._table: Menus | None = None

    def menus(self, limits: Array) -> list[Choices]:
        refused = isinstance(self._menus, TooLargeError)
        if self._limits is None or (limits != self._limits if refused else limits > self._limits).any():
            try:
                self._menus = self._list(limits)
            except TooLargeError as error:
                self._menus = error
            self._limits, self._table = limits, None
        if isinstance(self._menus, TooLargeError):
            raise self._menus
        return self._menus

    def table(self, limits: Array) -> Menus:
        menus = self.menus(limits)
        self._table = self._table or Menus.of(self.system, menus)
        return self._table

    def _list(self, limits: Array) -> list[Choices]:
        menus, total, count = [], 0, len(self.system.models)
        for model, room in zip(self.system.models, rooms(self.system, limits), strict=True):
            menus.append(list_options(model, room, self._pruned))
            total += menus[-1].size
            # A long list that is far over the limit's pace is refused early.
            if total > MAX_OPTIONS * min(1, 0.1 + 3 * len(menus) / count):
                raise TooLargeError(f"the menus would hold over {MAX_OPTIONS:,} options in all; {ADVICE}")
        return menus
