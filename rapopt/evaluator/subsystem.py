"""The one evaluator of a subsystem: the loss and the uses of any number of options at once."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from rapopt.arrays import Array
from rapopt.errors import InputError
from rapopt.evaluator.choices import Choice, Choices, Parameter
from rapopt.evaluator.intervals import Interval
from rapopt.problem import Activity, Range, Subsystem, Switch
from rapopt.problem.formula import parse_formula
from rapopt.problem.measures import Measured
from rapopt.reliability.active import active_loss
from rapopt.reliability.crew import Workshop
from rapopt.reliability.laws import Stages, law_of, repaired_hazard
from rapopt.reliability.standby import standby_loss

PERFECT_SWITCH = Switch()
_UNIT_RATE = Stages((1.0,))


class SubsystemModel:
    def __init__(
        self,
        subsystem: Subsystem,
        resources: Sequence[str],
        mission_time: float | None,
        measure: Measured | None = None,
    ) -> None:
        self.measure = measure
        self.spec = subsystem
        self.resources = resources
        self.mission_time = mission_time or 1.0
        self.components = components = [component.over(self.mission_time) for component in subsystem.components]
        self.mixes = subsystem.mixing and len(components) > 1
        self.unit_uses = self._amounts([component.uses for component in components])
        # Each activity with the component that it belongs to, or None for the whole subsystem.
        self.activities: list[tuple[int | None, Activity]] = [(None, a) for a in subsystem.activities]
        self.parameters: list[Parameter] = []
        self.formulas: list[tuple[int, int, str]] = []
        for index, component in enumerate(components):
            self.activities += [(index, activity) for activity in component.activities]
            self.formulas += [(index, resources.index(name), text) for name, text in component.total.items()]
            for name in (component.bare_key or "failure_rate", "repair_rate"):
                span = getattr(component, name)
                if type(span) is Range:
                    ends = (
                        (span.max, span.min)
                        if name in ("failure_rate", "unreliability", "unavailability")
                        else (span.min, span.max)
                    )
                    self.parameters.append(Parameter(index, name, *ends))
        self._assessed: dict[Choice, tuple[float, list[float]]] = {}

    def _amounts(self, tables: Sequence[dict[str, float]]) -> Array:
        rows = [[table.get(resource, 0.0) for resource in self.resources] for table in tables]
        return np.array(rows).reshape(len(tables), len(self.resources))

    @cached_property
    def activity_uses(self) -> tuple[Array, Array]:
        """By activity and resource: what is paid for each unit, and what once."""
        activities = [activity for _, activity in self.activities]
        return self._amounts([a.per_unit for a in activities]), self._amounts([a.fixed for a in activities])

    @cached_property
    def activity_reach(self) -> Array:
        """By activity and component: whether the one acts on the other."""
        columns = range(len(self.components))
        rows = [[owner in (None, column) for column in columns] for owner, _ in self.activities]
        return np.array(rows, bool).reshape(len(rows), len(columns))

    @cached_property
    def repairer_uses(self) -> Array:
        return self._amounts([self.spec.crew.uses if self.spec.crew else {}])[0]

    def assess(self, choice: Choice) -> tuple[float, list[float]]:
        """The loss and the uses of one choice."""
        if choice not in self._assessed:
            options = Choices.of([choice])
            self._assessed[choice] = float(self.loss(options)[0]), self.uses(options)[0].tolist()
        return self._assessed[choice]

    def remember(self, choice: Choice, loss: float, uses: list[float]) -> None:
        """Keep what `loss` and `uses` gave for this choice in a batch, so that it is not worked out twice."""
        self._assessed.setdefault(choice, (loss, uses))

    def at_positions(self, options: Choices, positions: Array) -> Choices:
        values = np.empty(positions.shape)
        for column, parameter in enumerate(self.parameters):
            values[:, column] = parameter.value(positions[:, column])
        return options._replace(parameters=values)

    def uses(self, options: Choices, across: Array | None = None) -> Array:
        """By option and resource. With `across`, a lower bound over the box up to those parameter values."""
        totals = options.counts @ self.unit_uses
        if self.activities:
            per_unit, fixed = self.activity_uses
            reached = options.counts @ self.activity_reach.T
            totals += (options.activities * reached) @ per_unit + options.activities @ fixed
        if self.spec.crew:
            totals += options.repairers[:, None] * self.repairer_uses
        with np.errstate(all="ignore"):
            for component, resource, text in self.formulas:
                totals[:, resource] += self._total(component, resource, text, options, across)
        return totals

    @cached_property
    def constants(self) -> list[dict[str, Any]]:
        """For each component, the names that its formulas may use, with ranges where they are decisions."""
        return [component.parameters | {"mission_time": self.mission_time} for component in self.components]

    def _total(self, component: int, resource: int, text: str, options: Choices, across: Array | None) -> Array:
        formula, units = parse_formula(text), options.counts[:, component]
        values = {name: np.float64(v) for name, v in self.constants[component].items() if type(v) is not Range}
        named: dict[str, Any] = {**values, "n": units.astype(float)}
        columns = {p.name: column for column, p in enumerate(self.parameters) if p.component == component}
        if across is not None and not formula.names.isdisjoint(columns):
            named = {name: Interval.point(value) for name, value in named.items()}
            for name, column in columns.items():
                ends = options.parameters[:, column], across[:, column]
                named[name] = Interval(np.minimum(*ends), np.maximum(*ends))
            return np.where(units > 0, np.fmax(formula(named, Interval, Interval.point).low, 0), 0)
        named |= {name: options.parameters[:, column] for name, column in columns.items()}
        totals = np.where(units > 0, formula(named, np, np.float64), 0)
        if not (totals >= 0).all():
            row = int(np.argmin(totals >= 0))
            point = ", ".join(f"{name} = {named[name][row]:g}" for name in ("n", *columns))
            raise InputError(
                f"subsystem {self.spec.name!r}, component {self.components[component].name!r}, "
                f"total.{self.resources[resource]}: the formula gives {totals[row]:g} at {point}; "
                "a use must be 0 or more"
            )
        return totals

    def loss(self, options: Choices, missions: Array | None = None) -> Array:
        """Each option's loss at the mission time, or at its own multiple of it."""
        if self.spec.crew:
            times = self.mission_time * (np.ones(options.size) if missions is None else missions)
            return np.array([self.workshop(options.choice(row)).loss(times[row]) for row in range(options.size)])
        if missions is None and not (self.activities or self.parameters):
            hazards = self.plain_hazards
        else:
            hazards = self.unit_hazards(options, missions)
        if "cold" not in self.spec.strategy:
            return active_loss(options.counts, hazards, self.spec.required)
        # Without spares the strategies are the same, and should tie exactly.
        cold = options.cold & ((options.counts.sum(axis=1) > self.spec.required) | self.spec.switch.at_start)
        losses = np.empty(options.size)
        if not cold.all():
            losses = active_loss(options.counts, hazards, self.spec.required)
        for component in range(len(self.components)):
            rows = np.flatnonzero(cold & (options.counts[:, component] > 0))
            if len(rows):
                lengths = np.ones(len(rows)) if missions is None else missions[rows]
                losses[rows] = self._cold_loss(component, options.take(rows), lengths)
        return losses

    def stretch(self, options: Choices) -> Array:
        """By option and component: what the chosen activities multiply the rates by."""
        factors = np.ones(options.counts.shape)
        for column, (_, activity) in enumerate(self.activities):
            factors[options.activities[:, column, None] & self.activity_reach[column]] *= 1 - activity.reduction
        return factors

    def setting(self, component: int, name: str, options: Choices) -> Any:
        """A component's reliability, failure_rate or repair_rate, given or decided; None if it has none."""
        for column, parameter in enumerate(self.parameters):
            if parameter[:2] == (component, name):
                return options.parameters[:, column]
        return self.constants[component].get(name)

    @cached_property
    def plain_hazards(self) -> Array:
        given = [component.reliability for component in self.components]
        if None not in given:
            return np.array([[-math.log(value) if value else math.inf for value in given]])  # type: ignore[arg-type]
        return self.unit_hazards(Choices.of([Choice((1,) * len(given))]))

    def unit_hazards(self, options: Choices, missions: Array | None = None) -> Array:
        """By option and component: the loss of one running unit."""
        hazards = self.stretch(options)
        time = self.mission_time if missions is None else self.mission_time * missions
        for index, component in enumerate(self.components):
            stretch = hazards[:, index]
            if key := component.bare_key:
                chance = self.setting(index, key, options)
                with np.errstate(divide="ignore", invalid="ignore"):
                    hazard = -np.log1p(-chance) if key.startswith("un") else -np.log(chance)
                    hazard = np.where(stretch > 0, hazard * stretch, 0)
            elif (rate := self.setting(index, "failure_rate", options)) is not None:
                hazard = rate * stretch * time
                if (repairs := self.setting(index, "repair_rate", options)) is not None:
                    hazard = repaired_hazard(hazard, repairs * time)
            else:
                law = law_of(component)
                assert law is not None
                hazard = law.hazard(stretch * time)
            hazards[:, index] = hazard
        return hazards

    def _cold_loss(self, component: int, options: Choices, missions: Array) -> Array:
        ages = self.stretch(options)[:, component] * missions * self.mission_time
        law = law_of(self.components[component])
        if law is None:
            law, ages = _UNIT_RATE, ages * self.setting(component, "failure_rate", options)
        # One complex number holds both times, so that equal pairs are worked out once.
        distinct, inverse = np.unique(ages + 1j * missions, return_inverse=True)
        spares = options.counts[:, component] - self.spec.required
        try:
            table = standby_loss(
                law, distinct.real, distinct.imag, self.spec.required, self.spec.switch, int(spares.max())
            )
        except InputError as error:
            name = self.components[component].name
            raise InputError(f"subsystem {self.spec.name!r}, component {name!r}, life: {error}") from None
        return table[inverse, spares]

    def workshop(self, choice: Choice) -> Workshop:
        """The repair queue of a choice in a subsystem with a crew."""
        options, component = Choices.of([choice]), int(np.argmax(choice.counts))
        failure_rate = self.setting(component, "failure_rate", options) * self.stretch(options)[:, component]
        return Workshop(
            units=sum(choice.counts),
            required=self.spec.required,
            cold=choice.cold,
            repairers=choice.repairers,
            failure_rate=float(failure_rate[0]),
            repair_rate=float(np.ravel(self.setting(component, "repair_rate", options))[0]),
            switch=self.spec.switch if choice.cold else PERFECT_SWITCH,
            mission_time=self.mission_time,
        )


def losses_of(menus: Sequence[tuple[SubsystemModel, Choices]]) -> list[Array]:
    """Each menu's losses. Plain active subsystems that share their unit counts go through in one batch."""
    losses: dict[int, Array] = {}
    alike: dict[tuple[int, int], list[int]] = {}
    for place, (model, menu) in enumerate(menus):
        if model.activities or model.parameters or model.spec.crew or "cold" in model.spec.strategy or menu.size > 100:
            losses[place] = model.loss(menu)
        else:
            alike.setdefault((id(menu.counts), model.spec.required), []).append(place)
    for (_, required), places in alike.items():
        counts = menus[places[0]][1].counts
        hazards = np.concatenate([menus[place][0].plain_hazards for place in places]).repeat(len(counts), axis=0)
        batch = active_loss(np.tile(counts, (len(places), 1)), hazards, required)
        losses.update(zip(places, batch.reshape(len(places), -1), strict=True))
    return [losses[place] for place in range(len(menus))]
