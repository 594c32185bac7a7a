"""The one evaluator of a subsystem: the loss and the uses of any number of options at once."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property
from typing import cast

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Choice, Choices
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.losses import RedundantUnits, Repairs, least_losses, option_losses, repair_counts
from rapopt.evaluator.points import Points
from rapopt.evaluator.units import exposure_of, own_and_shock
from rapopt.problem import Subsystem
from rapopt.problem.formula import parse_formula
from rapopt.problem.measures import Measured
from rapopt.reliability.active import active_loss, parallel_loss, strength_of
from rapopt.reliability.crew import PERFECT_SWITCH, Workshop
from rapopt.strategies.base import Batch

BATCHED_UP_TO = 300  # options; a longer menu gains nothing by sharing a call with others
MENUS_AT_ONCE = 500  # in one call, whose arrays then stay in the cache
PROBED_SHARES = (0.02, 0.98)  # of a range: near its ends, but off any pole there


class SubsystemModel(RedundantUnits):
    """An `optional` one may be left out: by its own keys, or because it lies in an alternative that is not built."""

    named_in_rules: frozenset[str] = frozenset()  # the names by which a rule may prefer an option that is beaten
    in_scenarios = False  # whether it is scored under other conditions than its own, in which another option may win
    under_other_measures = False

    def __init__(
        self,
        subsystem: Subsystem,
        resources: Sequence[str],
        mission_time: float | None,
        measure: Measured | None = None,
        optional: bool = False,
    ) -> None:
        super().__init__(subsystem, mission_time, measure)
        self.optional = optional or subsystem.min_units == 0
        self.is_plain = self.is_plain and not optional
        self.resources = resources
        self.formulas: Sequence[tuple[int, int, str]] = ()
        if not self.is_plain:
            self.formulas = [
                (index, resources.index(name), text)
                for index, component in enumerate(self.components)
                for name, text in component.total.items()
            ]
        self._assessed: dict[Choice, tuple[float, list[float]]] = {}

    def amounts(self, tables: Sequence[Mapping[str, float]]) -> Floats:
        amounts = np.empty((len(tables), len(self.resources)))
        for column, resource in enumerate(self.resources):
            amounts[:, column] = [table.get(resource, 0.0) for table in tables]
        return amounts

    @cached_property
    def unit_uses(self) -> Floats:
        return self.amounts([component.uses for component in self.components])

    @cached_property
    def activity_uses(self) -> tuple[Floats, Floats]:
        """By activity and resource: what is paid for each unit, and what once."""
        activities = [activity for _, activity in self.activities]
        return self.amounts([a.per_unit for a in activities]), self.amounts([a.fixed for a in activities])

    @cached_property
    def repairer_uses(self) -> Floats:
        return self.amounts([self.spec.crew.uses if self.spec.crew else {}])[0]

    @cached_property
    def test_uses(self) -> Floats:
        return self.amounts([self.spec.per_test])[0]

    @cached_property
    def repair_uses(self) -> Floats:
        return self.amounts([component.per_repair for component in self.components])

    @property
    def least_unit_uses(self) -> Floats:
        """By component and resource: what each unit is sure to use, with its tests as rare as may be."""
        if not self.spec.per_test:
            return self.unit_uses
        return self.unit_uses + self.test_uses * (self.mission_time / self.spec.test_interval[-1])

    @property
    def batch_key(self) -> Hashable | None:
        """None unless it is plain: its loss is `active_loss` of fixed figures. Equal keys can share that call."""
        spec = self.spec
        if not self.is_plain and (
            self.activities
            or self.parameters
            or self.optional
            or self.uncertain
            or spec.demand is not None
            or not (self.only_active and self.independent)
        ):
            return None
        return len(self.components), spec.required, self.long_run, self.shares is None

    @property
    def ranked_by_units(self) -> bool:
        """Whether an option's worth follows from its units' own figures, so that lists may be pruned by those."""
        return not (self.in_scenarios or self.uncertain or self.derated)

    @property
    def costly(self) -> bool:
        """Whether one option can take milliseconds, so that the clock should be read between a few."""
        if self.is_plain:
            return False
        convolved = self.spec.standby and not all(component.exponential for component in self.components)
        return bool(convolved) or self.one_by_one

    @property
    def one_by_one(self) -> bool:
        """Whether its options gain nothing from being scored together, and each may take long."""
        unlike = any(one.one_by_one or (one.standby and self.mixes_under(one)) for one in self.strategies)
        return unlike or self.solves_chains or (self.uncertain and not (self.only_active and self.independent))

    @cached_property
    def left_out(self) -> Choice:
        """The option with no units."""
        interval = self.spec.test_interval[-1] if self.spec.test_interval else 0.0
        settings = tuple(parameter.worst for parameter in self.parameters)
        return Choice((0,) * len(self.components), 0, (False,) * len(self.activities), 0, settings, 0.0, 0, interval)

    def allows(self, choice: Choice) -> bool:
        """Whether its counts and strategy are legal."""
        if self.optional and not any(choice.counts):
            return True
        mixed = sum(map(bool, choice.counts)) > 1
        if min(choice.counts) < 0 or (mixed and not self.mixes_under(self.strategies[choice.strategy])):
            return False
        return bool(self.sizes.allow(np.array([choice.counts]))[0])

    def assess(self, choice: Choice) -> tuple[float, list[float]]:
        """The loss and the uses of one choice."""
        if (known := self._assessed.get(choice)) is None:
            options = Choices.of([choice])
            known = self._assessed[choice] = float(self.loss(options)[0]), self.uses(options)[0].tolist()
        return known

    def remember(self, choice: Choice, loss: float, uses: list[float]) -> None:
        """Keep what `loss` and `uses` gave for this choice in a batch, so that it is not worked out twice."""
        self._assessed.setdefault(choice, (loss, uses))

    def uses(self, options: Choices, across: Floats | None = None) -> Floats:
        """By option and resource. With `across`, a lower bound over the box up to those parameter values."""
        if self.optional and not (built := options.built).all():
            totals = np.zeros((options.size, len(self.resources)))
            totals[built] = self.uses(options.take(built), None if across is None else across[built])
            return totals
        totals = self.uses_before_repairs(options, across)
        if self.pays_for_repairs and options.size:
            # Repairs grow in number with both the failure rate and the repair rate.
            slowest = options if across is None else options._replace(parameters=np.minimum(options.parameters, across))
            totals += repair_counts(self, slowest) @ self.repair_uses
        return totals

    def uses_before_repairs(self, options: Choices, across: Floats | None = None) -> Floats:
        """Without `per_repair`, which is the one use that an activity can lower."""
        totals = options.counts @ self.unit_uses
        if self.activities:
            per_unit, fixed = self.activity_uses
            reached = options.counts @ self.activity_reach.T
            totals += (options.activities * reached) @ per_unit + options.activities @ fixed
        if self.spec.crew:
            totals += options.repairers[:, None] * self.repairer_uses
        if self.spec.per_test:
            totals += (options.counts.sum(axis=1) * (self.mission_time / options.intervals))[:, None] * self.test_uses
        for component, resource, text in self.formulas:
            with np.errstate(all="ignore"):
                totals[:, resource] += self._total(component, resource, text, options, across)
        return totals

    def _names(self, component: int, options: Choices) -> dict[str, Floats]:
        """By option, the value of each name in the component's formulas."""
        named = {name: np.asarray(value, float) for name, value in self.constants[component].items()}
        decided = {p.name: options.parameters[:, c] for c, p in enumerate(self.parameters) if p.component == component}
        return named | decided | {"n": options.counts[:, component].astype(float)}

    def _span(self, component: int, text: str, options: Choices, across: Floats) -> Interval:
        """A formula's range over the boxes up to those parameter values."""
        here, there = self._names(component, options), self._names(component, options._replace(parameters=across))
        spans = {name: Interval.number(value) for name, value in here.items()}
        for name in (p.name for p in self.parameters if p.component == component):
            spans[name] = Interval(np.minimum(here[name], there[name]), np.maximum(here[name], there[name]))
        span = parse_formula(text).term(spans, Interval)
        return Interval(*(np.where(here["n"] > 0, end, 0) for end in (span.low, span.high)))

    def most_uses(self, options: Choices, across: Floats) -> Floats:
        """By option and resource, an upper bound over the box up to those parameter values."""
        fastest = options._replace(parameters=np.maximum(options.parameters, across))
        totals = self.uses(fastest)
        for component, resource, text in self.formulas:
            with np.errstate(all="ignore"):
                rise = self._span(component, text, options, across).high
                rise -= self._total(component, resource, text, fastest, None)
            totals[:, resource] += np.where(np.isnan(rise), np.inf, np.maximum(rise, 0))
        return totals

    def _total(self, component: int, resource: int, text: str, options: Choices, across: Floats | None) -> Floats:
        units, columns = options.counts[:, component], [p.name for p in self.parameters if p.component == component]
        if across is not None and not parse_formula(text).names.isdisjoint(columns):
            least = self._span(component, text, options, across).low
            # Bounds take a use to be 0 or more, so a formula that belies that must be refused even with no search.
            for share in PROBED_SHARES if len(rows := np.flatnonzero(least < 0)) else ():
                inside = options.parameters[rows] * (1 - share) + across[rows] * share
                self._total(component, resource, text, options.take(rows)._replace(parameters=inside), None)
            return np.fmax(least, 0)
        named = self._names(component, options)
        totals = np.where(units > 0, parse_formula(text).term(named, Points), 0)
        if not (totals >= 0).all():
            row = int(np.argmin(totals >= 0))
            point = ", ".join(f"{name} = {np.asarray(named[name])[row]:g}" for name in ("n", *columns))
            raise InputError(
                f"subsystem {self.spec.name!r}, component {self.components[component].name!r}, "
                f"total.{self.resources[resource]}: the formula gives {totals[row]:g} at {point}; "
                "a use must be 0 or more"
            )
        return totals

    def loss(self, options: Choices, missions: Floats | None = None) -> Floats:
        """Each option's loss at the mission time, or at its own multiple of it."""
        losses = self._of_the_built(option_losses, options, missions)
        return losses if self.only_active else np.where(np.isnan(losses), np.inf, losses)

    def refuses(self, options: Choices) -> Bools:
        """Which options their strategy does not allow."""
        return np.isnan(self._of_the_built(option_losses, options, None))

    def least_loss(self, best: Choices, worst: Choices) -> Floats:
        """A lower bound over each box between its most and least reliable corners; NaN where none is known."""
        if self.only_active or not self.parameters:
            return self.loss(best)
        losses = self._of_the_built(
            lambda model, own, across: least_losses(model, own, own._replace(parameters=across)), best, worst.parameters
        )
        points = np.isnan(losses) & (best.parameters == worst.parameters).all(axis=1)
        losses[points] = self.loss(best.take(points))
        return losses

    def most_loss(self, best: Choices, worst: Choices) -> Floats:
        """Likewise an upper bound, which is infinite unless a better unit is known never to hurt."""
        known = self.declared("monotone", worst) & ((np.count_nonzero(worst.counts, axis=1) <= 1) | self.only_active)
        return np.where(known | (best.parameters == worst.parameters).all(axis=1), self.loss(worst), np.inf)

    def _of_the_built(self, losses_of: Callable[..., Floats], options: Choices, by_option: Floats | None) -> Floats:
        """What is left out is sure to fail."""
        if self.optional and not (built := options.built).all():
            losses = np.full(options.size, np.inf)
            own = None if by_option is None else by_option[built]
            losses[built] = self._of_the_built(losses_of, options.take(built), own)
            return losses
        try:
            return losses_of(self, options, by_option)
        except TooLargeError as error:
            raise TooLargeError(f"subsystem {self.spec.name!r}: {error}") from None
        except InputError as error:
            raise InputError(f"subsystem {self.spec.name!r}, {error}") from error.__cause__

    def workshop(self, choice: Choice, pace: Floats | None = None) -> Workshop:
        """The repair queue of a choice of one repairable component."""
        options, hour = Choices.of([choice])._replace(pace=pace), np.array([1 / self.mission_time])
        rows = Batch(self, options, hour)
        queue = Repairs(self, rows).queues(np.zeros(1, int))
        return Workshop(
            units=sum(choice.counts),
            required=int(queue.required[0]),
            dormancy=float(queue.dormancy[0]),
            repairers=int(queue.repairers[0]),
            failure_rate=float(queue.failures[0]),
            repair_rate=float(queue.repairs[0]),
            switch=self.spec.switch if self.strategies[choice.strategy].standby else PERFECT_SWITCH,
            mission_time=self.mission_time,
            shock_rate=float(rows.shock[0]),
        )


class Alike:
    """Plain subsystems with the same `batch_key`, which go through the formulas together."""

    def __init__(self, models: Sequence[SubsystemModel]) -> None:
        self.models = models

    @cached_property
    def _hazards(self) -> tuple[Floats, Floats | None]:
        models, first = self.models, self.models[0]
        if all(model.is_plain for model in models):  # without keeping two lists in each
            chances = cast(list[float], [part.reliability for model in models for part in model.components])
            exposures = np.array(list(map(exposure_of, chances))).reshape(len(models), -1)
            recoveries = np.full(exposures.shape, np.nan)
        else:
            exposures, recoveries = np.array([model.plain_rates for model in models]).swapaxes(0, 1)
        shares = None if first.shares is None else np.array([model.shares for model in models])
        return own_and_shock(exposures, recoveries, shares, first.long_run)

    def losses(self, counts: Ints) -> Floats:
        """By subsystem and option, from counts by subsystem, option and component."""
        return self.row_losses(counts.reshape(-1, counts.shape[2]), counts.shape[1]).reshape(counts.shape[:2])

    def row_losses(self, counts: Ints, sizes: int | Ints) -> Floats:
        """Of rows of counts, of which each subsystem in turn has so many."""
        (own, shocks), required = self._hazards, self.models[0].spec.required
        if required == 1 and shocks is None:
            return parallel_loss(counts, strength_of(own).repeat(sizes, axis=0))
        shocks = None if shocks is None else shocks.repeat(sizes, axis=0)
        return active_loss(counts, own.repeat(sizes, axis=0), required, shocks)

    def row_uses(self, counts: Ints, sizes: Ints) -> Floats:
        """Likewise, where all that is used is an amount for each unit."""
        units, uses = counts.astype(float), np.empty((len(counts), self.unit_uses.shape[2]))
        for resource in range(uses.shape[1]):
            uses[:, resource] = np.einsum("ik,ik->i", units, self.unit_uses[:, :, resource].repeat(sizes, axis=0))
        return uses

    @cached_property
    def unit_uses(self) -> Floats:
        first, tables = self.models[0], [part.uses for model in self.models for part in model.components]
        return first.amounts(tables).reshape(len(self.models), len(first.components), len(first.resources))


def _in_batches(
    menus: Sequence[tuple[SubsystemModel, Choices]],
    alone: Callable[[SubsystemModel, Choices], Floats],
    together: Callable[[Alike, Ints, Ints], Floats],
    key_of: Callable[[SubsystemModel], Hashable | None],
) -> list[Floats]:
    """Short menus of subsystems that share a key go through together."""
    figures: dict[int, Floats] = {}
    alike: dict[Hashable, list[int]] = {}
    for place, (model, menu) in enumerate(menus):
        if menu.size <= BATCHED_UP_TO and (key := key_of(model)) is not None:
            alike.setdefault(key, []).append(place)
        else:
            figures[place] = alone(model, menu)
    for group in alike.values():
        for first in range(0, len(group), MENUS_AT_ONCE):
            places = group[first : first + MENUS_AT_ONCE]
            counts = [menus[place][1].counts for place in places]
            sizes = np.array(list(map(len, counts)))
            rows = together(Alike([menus[place][0] for place in places]), np.concatenate(counts), sizes)
            spans = itertools.pairwise([0, *sizes.cumsum().tolist()])
            figures.update(zip(places, [rows[start:end] for start, end in spans], strict=True))
    return [figures[place] for place in range(len(menus))]


def losses_of(menus: Sequence[tuple[SubsystemModel, Choices]]) -> list[Floats]:
    """Each menu's losses."""
    return _in_batches(menus, lambda model, menu: model.loss(menu), Alike.row_losses, lambda model: model.batch_key)


def uses_of(menus: Sequence[tuple[SubsystemModel, Choices]]) -> list[Floats]:
    """Each menu's uses."""

    def key_of(model: SubsystemModel) -> Hashable | None:
        return None if model.formulas or model.pays_for_repairs else model.batch_key

    return _in_batches(menus, SubsystemModel.uses, Alike.row_uses, key_of)
