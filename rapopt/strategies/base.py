"""What a strategy is: its decisions, its chance of failure, its draw, its words, and what it declares of itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.units import MOST_EVENTS, Units, own_and_shock, share_of
from rapopt.problem import Component, Subsystem
from rapopt.reliability.proof_tests import ActiveLoss, Hazards, tested_loss


class Batch:
    """Options of one subsystem, each at its own multiple of the mission time, with the figures of their units.

    Arrays are by option, or by option and component. `kinds` is each option's component, where it has only one.
    """

    def __init__(
        self, model: Units, options: Choices, missions: Floats | None = None, rates: Sequence[Floats] = ()
    ) -> None:
        self.model, self.options, self._missions = model, options, missions
        self.exposures, self.recoveries = rates or model.rates(options, missions)  # one row may serve all

    def take(self, rows: Ints | Bools) -> "Batch":
        rates = [own[rows] if len(own) == self.options.size else own for own in (self.exposures, self.recoveries)]
        missions = None if self._missions is None else self._missions[rows]
        return Batch(self.model, self.options.take(rows), missions, rates)

    @property
    def missions(self) -> Floats:
        return np.ones(self.options.size) if self._missions is None else self._missions

    @cached_property
    def kinds(self) -> Ints:
        return self.options.counts.argmax(axis=1)

    @cached_property
    def units(self) -> Ints:
        return self.options.counts.sum(axis=1)

    @cached_property
    def alone(self) -> Bools:
        """Whether all its units are of one component."""
        return self.options.counts.max(axis=1) == self.units

    @property
    def required(self) -> Ints:
        return self.model.sizes.required[self.kinds]

    def of_its_kind(self, figures: Floats) -> Floats:
        return np.broadcast_to(figures, self.options.counts.shape)[np.arange(self.options.size), self.kinds]

    @property
    def own(self) -> Floats:
        """A running unit's exposure, less the common cause."""
        return share_of(self.of_its_kind(self.exposures), 1 - self.model.common_causes[self.kinds])

    @property
    def shock(self) -> Floats:
        return share_of(self.of_its_kind(self.exposures), self.model.common_causes[self.kinds])

    @property
    def hours(self) -> Floats:
        return self.model.mission_time * self.missions

    @property
    def detected(self) -> Floats:
        """By option and component, the failures in the mission that diagnostics would find."""
        return self.model.stretch(self.options) * self.model.detected_rates * self.hours[:, None]

    def between_tests(self) -> Hazards:
        wear = np.minimum(self.exposures / self.hours[:, None] * self.options.intervals[:, None], MOST_EVENTS)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            delay = np.minimum(np.nan_to_num((self.exposures + self.detected) / self.recoveries), MOST_EVENTS)
        return Hazards(wear, wear * self.model.missed, delay)

    @property
    def spans(self) -> Floats:
        """The intervals that a PFDavg is the mean over: the mission's, unless a test makes all its units as new."""
        return np.where(self.options.counts @ self.model.missed > 0, self.hours / self.options.intervals, 1.0)

    def from_states(self, loss: ActiveLoss) -> Floats:
        """The loss where it follows from which units are up at one moment; between proof tests, the mean."""
        model, counts = self.model, self.options.counts
        if model.spec.test_interval:
            return tested_loss(counts, self.between_tests(), self.spans, model.shares, loss)
        return loss(counts, *own_and_shock(self.exposures, self.recoveries, model.shares, model.long_run))


class Draws(Protocol):
    """The random parts of one design of a subsystem, for its strategy to put together in a simulation."""

    choice: Choice
    options: Choices  # that choice, at the pace of this scenario and draw
    end: float  # the hour at which the mission ends
    rng: np.random.Generator
    positions: int  # the units that must work

    @property
    def model(self) -> Units: ...

    def lives(self, count: int) -> Floats:
        """By unit, in the order of the components, and by draw: hours of running, common causes aside."""

    def unshocked(self, count: int) -> Bools: ...

    def enough_are_up(self, count: int) -> Bools:
        """Whether the units meet the demand, where all run and each fails and is mended by itself."""

    def switch(self, count: int) -> Callable[[Floats], Bools]:
        """For each draw, whether the switch works when it is called at the given hour."""


class Redundancy(ABC):
    """A strategy. The rest of rapopt assumes of it only what it declares here."""

    name: str
    label: str  # in a report, such as "cold standby"
    meaning: str = ""  # a sentence for a report's assumptions
    standby: bool = False  # spares wait, and a switch brings them in; with none to wait, it is the same as "active"
    mixing: tuple[bool | str, ...] = ()  # the values of the key `mixing` under which its units may be unlike
    monotone = False  # a further unit never hurts, and nor does one that fails more slowly or is mended sooner
    independent = False  # it works while enough units do, and they fail independently but for common causes
    queues = False  # repair makes it a birth-death chain, whose waiting units wear as `dormancies` says
    closed_form = False  # `formulations` states it in the papers' own variables; otherwise it is a table there
    one_by_one = False  # each option is worked out by itself, and may take long
    may_refuse = False  # its loss is NaN for an option that is not allowed
    needs_time: bool = False  # it needs a mission time even where no component does
    is_drawn = True  # `works` shares no formula with `loss`
    entry_keys: tuple[str, ...] = ()  # that its decisions add to a design's entry
    numeric_choices: tuple[str, ...] = ()  # the decisions that a rule may name

    def clash(self, subsystem: Subsystem, component: Component) -> str | None:
        """Why it can't go with these keys, as the end of a sentence that begins with its name."""
        return None

    @abstractmethod
    def loss(self, batch: Batch) -> Floats:
        """-ln of each option's chance of working."""

    def least_loss(self, best: Batch, worst: Batch) -> Floats | None:
        """A lower bound over each box between two corners of the continuous parameters; None if it has none."""
        return self.loss(best) if self.monotone else None

    @abstractmethod
    def works(self, draws: Draws, count: int) -> Bools:
        """That many draws of whether the subsystem works, without a repair queue."""

    def dormancies(self, model: Units) -> Floats:
        """By component, a waiting unit's failure rate as a share of a running one's."""
        return np.zeros(len(model.components))

    def variants(self, model: Units, counts: Ints) -> Ints:
        """For each row of counts, in how many ways its own decisions can be made. An option's `variant` is one."""
        return np.ones(len(counts), int)

    def variants_when(self, required: Ints, variants: Ints) -> Ints:
        """The same decisions as these, which were listed for one required unit, where a demand calls for more."""
        return variants

    def choices(self, model: Units, counts: tuple[int, ...], variant: int) -> dict[str, object]:
        """Its own decisions, by name."""
        return {}

    def entry(self, choices: dict[str, object]) -> dict[str, object]:
        """Its own decisions, as keys of a design's entry."""
        return choices

    def read(self, model: Units, counts: tuple[int, ...], entry: Mapping[str, object]) -> int:
        """The variant that a design's entry states. Raises ValueError."""
        return 0
