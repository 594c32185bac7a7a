"""All subsystems' menus side by side, with their losses and uses."""

import copy
import itertools
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.constraints import Constraints, Statement
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.scenarios import Scenarios
from rapopt.evaluator.subsystem import SubsystemModel, losses_of, uses_of
from rapopt.evaluator.system import System
from rapopt.menus.listing import ADVICE, each_menu, least_uses, list_options, may_be_pruned, smallest_options
from rapopt.problem.memory import no_collection

MAX_OPTIONS = 5_000_000
LISTING_SHARE = 0.7  # of a time limit; the rest is for a design from what was listed
LISTING_SECONDS = 0.25  # that listing gets whatever the limit, which is enough for any ordinary problem
BATCH_SECONDS = 0.02  # batches of menus, or of a crew's options, grow until one takes this long
QUICK_CELLS = 200_000  # of plain menus' counts, which are scored in about that time
SHARED_AT_ONCE = 1000  # subsystems with the menu of the one before, between two looks at the clock


class OptionFigures(NamedTuple):
    """Options as plain numbers, in order of subsystem."""

    owners: Ints
    loss: Floats
    uses: Floats


@dataclass(frozen=True)
class Menus:
    """All menus in a row: subsystem i owns rows `starts[i]` up to `starts[i + 1]`."""

    models: Sequence[SubsystemModel]
    menus: Sequence[Choices]
    starts: Ints
    loss: Floats
    uses: Floats

    @classmethod
    def of(cls, system: System, menus: Sequence[Choices], losses: Sequence[Floats]) -> "Menus":
        uses = uses_of(list(zip(system.models, menus, strict=True)))
        starts = np.cumsum([0, *(menu.size for menu in menus)])
        return cls(system.models, menus, starts, np.concatenate(losses), np.concatenate(uses))

    @cached_property
    def owners(self) -> Ints:
        return np.repeat(np.arange(len(self.menus)), np.diff(self.starts))

    @property
    def rows(self) -> OptionFigures:
        return OptionFigures(self.owners, self.loss, self.uses)

    def span(self, subsystem: int) -> slice:
        return slice(self.starts[subsystem], self.starts[subsystem + 1])

    @no_collection()
    def design(self, rows: Ints) -> list[Choice]:
        offsets = (rows - self.starts[:-1]).tolist()
        made: dict[tuple[int, int], Choice] = {}  # subsystems that share a menu share its choices
        design = [
            made.get(key := (id(menu), offset)) or made.setdefault(key, menu.choice(offset))
            for menu, offset in zip(self.menus, offsets, strict=True)
        ]
        for model, choice, loss, uses in zip(
            self.models, design, self.loss[rows].tolist(), self.uses[rows].tolist(), strict=True
        ):
            model.remember(choice, loss, uses)
        return design


class NoTimeToList(TooLargeError):
    """The time ran out. The menus that were not reached are cut down to their smallest options."""

    CAUSE = "there was no time to list every option"

    def __init__(self, system: System, menus: Sequence[Choices], losses: Sequence[Floats]) -> None:
        super().__init__(self.CAUSE)
        self._system, self._menus, self._losses = system, menus, losses

    @cached_property
    def listed(self) -> Menus:
        models, done = self._system.models, len(self._losses)
        menus = [*self._menus[:done], *map(_smallest, models[done:])]
        return Menus.of(self._system, menus, [*self._losses, *_losses(models[done:], menus[done:])])

    @cached_property
    def stand_ins(self) -> OptionFigures:
        """For bounds: a menu that was not reached has one option that never fails and uses the least."""
        listed, done = self.listed, len(self._losses)
        unreached = [model for model in listed.models[done:] if not isinstance(model, CopiesModel)]
        before, after = slice(listed.starts[done]), slice(listed.starts[done + len(unreached)], None)
        least = np.array([least_uses(model) for model in unreached]).reshape(len(unreached), listed.uses.shape[1])
        stand_ins = done + np.arange(len(unreached)), np.zeros(len(unreached)), least
        parts = zip(listed.rows, stand_ins, strict=True)
        return OptionFigures._make(np.concatenate([real[before], made, real[after]]) for real, made in parts)


def _smallest(model: SubsystemModel) -> Choices:
    """The options that fit where nothing is to spare; for a block's copies, all."""
    if isinstance(model, CopiesModel):
        return list_options(model, np.full(len(model.resources), np.inf))
    return smallest_options(model)


def _losses(models: Sequence[SubsystemModel], menus: Sequence[Choices]) -> list[Floats]:
    pairs = list(zip(models, menus, strict=True))
    count = sum(not isinstance(model, CopiesModel) for model in models)
    return [*losses_of(pairs[:count]), *(model.loss(menu) for model, menu in pairs[count:])]


def _sure_to_be_quick(models: Sequence[SubsystemModel], menus: Sequence[Choices]) -> int:
    """How many menus, from the first, can be scored without a look at the clock."""
    cells = 0
    for count, (model, menu) in enumerate(zip(models, menus, strict=True)):
        cells += menu.counts.size * model.spec.required**2
        if cells > QUICK_CELLS or not model.is_plain:
            return count
    return len(menus)


def _is_slow(pair: tuple[SubsystemModel, Choices]) -> bool:
    model, menu = pair
    return not model.is_plain and (model.costly or menu.counts.size > QUICK_CELLS)


def _batches(total: int, clock: Clock, first: int = 1) -> Iterator[slice]:
    """Until the time is up."""
    done, size = 0, max(first, 1)
    while done < total and not clock.expired:
        began = clock.elapsed
        yield slice(done, done + size)
        done, size = done + size, size * 4 if clock.elapsed - began < BATCH_SECONDS / 4 else max(size // 2, 1)


class MenuCache:
    """A system's menus, listed once and kept for every later question with limits no looser.

    A large menu may leave out options that another one beats. That keeps every optimum, but not under a user's own
    constraints. Listing raises TooLargeError; or NoTimeToList, once the clock from `keep_to` has run out.
    The subsystems that are `unmixed` are listed without their mixes, for an engine that finds those by itself.
    """

    def __init__(self, system: System, unmixed: frozenset[int] = frozenset()) -> None:
        self.system, self._unmixed, self._clock = system, unmixed, Clock()
        self._prunes = True
        self._shorter: MenuCache | None = None
        self._limits: Floats | None = None
        self._menus: list[Choices] | TooLargeError = []
        self._losses: list[Floats] = []
        self._table: Menus | None = None

    def keep_to(self, clock: Clock) -> None:
        self._clock = clock.at_least(LISTING_SECONDS, LISTING_SHARE)
        if isinstance(self._menus, NoTimeToList):
            self._limits = None

    @property
    def clock(self) -> Clock:
        return self._clock

    def without_rules(self, labels: Collection[str]) -> "MenuCache":
        """For the system less those constraints, with the menus that are listed so far."""
        other = copy.copy(self)
        other.system, other._shorter = self.system.without(labels), None
        return other

    def with_constraints(self, statements: Iterable[Statement]) -> "MenuCache":
        """Likewise with further constraints, for which the menus should be `unpruned`."""
        other, system = copy.copy(self), copy.copy(self.system)
        system.constraints = Constraints(system.models, [*system.constraints.statements, *statements])
        other.system, other._shorter = system, None
        return other

    def unpruned(self) -> "MenuCache":
        """One that also has the options that others beat."""
        if not any(map(may_be_pruned, self.system.models)):
            return self
        other = MenuCache(self.system)
        other._prunes = False
        return other

    def under(self, scenarios: Scenarios) -> "MenuCache":
        """For the system judged by other scenarios, with the menus that are listed so far."""
        other = copy.copy(self)
        other.system, other._shorter = self.system.under(scenarios), None
        return other

    def without_mixes(self, subsystems: frozenset[int]) -> "MenuCache":
        """A cache on the same clock, which is kept too."""
        shorter = self._shorter
        if shorter is None or shorter._unmixed != subsystems or isinstance(shorter._menus, NoTimeToList):
            shorter = self._shorter = MenuCache(self.system, subsystems)
        shorter._clock = self._clock
        return shorter

    def menus(self, limits: Floats) -> list[Choices]:
        refused = isinstance(self._menus, TooLargeError)
        if self._limits is None or (limits != self._limits if refused else limits > self._limits).any():
            self._limits, self._table, self._losses = limits, None, []
            try:
                self._menus = self._list(limits)
            except TooLargeError as error:
                self._menus = error
        if isinstance(self._menus, TooLargeError):
            raise self._menus
        return self._menus

    @no_collection()
    def table(self, limits: Floats) -> Menus:
        menus = self.menus(limits)
        if self._table is None:
            self._losses = []  # a copy of this cache may share the old list
            self._score(menus)
            if len(self._losses) < len(menus):
                self._menus = NoTimeToList(self.system, menus, self._losses)
                raise self._menus
            self._table, self._losses = Menus.of(self.system, menus, self._losses), []
        return self._table

    def _score(self, menus: Sequence[Choices]) -> None:
        """Menus that are long, or whose options are worked out one by one, are taken in batches of their own."""
        models = self.system.models
        for batch in _batches(len(menus), self._clock, _sure_to_be_quick(models, menus)):
            for slow, group in itertools.groupby(zip(models[batch], menus[batch], strict=True), _is_slow):
                pairs = list(group)
                if not slow:
                    self._losses += _losses(*zip(*pairs, strict=True))
                for model, menu in pairs if slow else ():
                    apart = model.one_by_one or not model.costly  # a convolution serves a whole menu
                    first = 1 if model.one_by_one else QUICK_CELLS // 10 // len(model.components)
                    rows = _batches(menu.size, self._clock, first) if apart else _batches(1, self._clock)
                    parts = [model.loss(menu.take(own) if apart else menu) for own in rows]
                    if sum(map(len, parts)) < menu.size:
                        return
                    self._losses.append(np.concatenate(parts))

    def _list(self, limits: Floats) -> list[Choices]:
        menus: list[Choices] = []
        total, count = 0, len(self.system.models)
        listing = each_menu(self.system, limits, self._unmixed, self._clock if self._prunes else None)
        for done in range(count):
            repeats = done > 1 and menus[-1] is menus[-2] and done % SHARED_AT_ONCE
            if not repeats and self._clock.expired:
                raise NoTimeToList(self.system, [], [])
            try:
                menus.append(menu := next(listing))
            except OutOfTime:
                raise NoTimeToList(self.system, [], []) from None
            total += menu.size
            # A long list that is far over the limit's pace is refused early.
            if total > MAX_OPTIONS or total > MAX_OPTIONS * (0.1 + 3 * len(menus) / count):
                raise TooLargeError(f"the menus would hold over {MAX_OPTIONS:,} options in all; {ADVICE}")
        return menus
