"""A subsystem's components as numbers: how fast their units fail and are mended, under each option."""

import math
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.choices import Choice, Choices, Parameter
from rapopt.evaluator.sizes import Sizes
from rapopt.problem import Activity, Component, Range, Subsystem
from rapopt.problem.measures import Measured
from rapopt.reliability.laws import down_loss, law_of

_BETTER_WHEN_SMALL = ("failure_rate", "unreliability", "unavailability")
_PLAIN_KEYS = frozenset(["name", "uses", "total", "reliability", "failure_rate", "mtbf", "fit"])
MOST_EVENTS = 1e280  # a rate times a time; more changes no figure, and would overflow


def share_of(exposures: Floats, shares: Floats) -> Floats:
    """No share of a certain failure is none at all."""
    return np.where(shares > 0, exposures, 0) * shares


def own_and_shock(
    exposures: Floats, recoveries: Floats, shares: Floats | None, long_run: bool
) -> tuple[Floats, Floats | None]:
    """The loss of a unit on its own, and of its component's shock, where each has its own repair or none."""
    if shares is None:
        return down_loss(exposures, recoveries, long_run), None
    own, shock = (down_loss(share_of(exposures, share), recoveries, long_run) for share in (1 - shares, shares))
    return own, shock


def exposure_of(reliability: float) -> float:
    return -math.log(reliability) if reliability else math.inf


class Units:
    """The part of a subsystem's model that is about single units. Its arrays are by option and component.

    An *exposure* is a unit's -ln R without repair, which for a constant rate is that rate times the time.
    A *recovery* is its repair rate times the time, or NaN where it has no repair.
    """

    def __init__(self, subsystem: Subsystem, mission_time: float | None, measure: Measured | None) -> None:
        self.spec = subsystem
        self.in_hours = mission_time is not None
        self.mission_time = mission_time or 1.0
        self.measure = measure
        self.long_run = measure == "availability"
        # Whether repair counts only until the subsystem first fails.
        self.first_failure = measure == "reliability" or (subsystem.crew is not None and measure in (None, "mixed"))
        self.components: Sequence[Component] = subsystem.components
        self.mixes = subsystem.mixes
        # Each activity with the component that it belongs to, or None for the whole subsystem.
        self.activities: tuple[tuple[int | None, Activity], ...] = ()
        self.parameters: tuple[Parameter, ...] = ()
        self.repaired = self.pays_for_repairs = False
        self.sized = subsystem.demand is not None  # whether it takes more than a range to say which counts are legal
        self.shares: Floats | None = None
        self.uncertain = self.derated = False  # whether a component has an error factor; or states
        self.is_plain = subsystem.is_plain
        if not self.is_plain:
            self._take_in_features()

    def _take_in_features(self) -> None:
        subsystem = self.spec
        self.activities = tuple((None, activity) for activity in subsystem.activities)
        shocked = subsystem.common_cause > 0
        for index, component in enumerate(subsystem.components):
            ranged = type(component.reliability) is Range or type(component.failure_rate) is Range
            if ranged or not component.model_fields_set <= _PLAIN_KEYS:
                self._take_in(index, component)
                shocked = shocked or bool(component.common_cause)
        self.shares = np.array(self._each("common_cause")) if shocked else None

    def _take_in(self, index: int, component: Component) -> None:
        if component.life is not None:
            timed = component.over(self.mission_time)
            self.components = [*self.components[:index], timed, *self.components[index + 1 :]]
        if component.activities:
            self.activities += tuple((index, activity) for activity in component.activities)
        life = "reliability" if component.life else component.bare_key or "failure_rate"
        if type(span := getattr(component.life or component, life)) is Range:
            ends = (span.max, span.min) if life in _BETTER_WHEN_SMALL else (span.min, span.max)
            self.parameters += (Parameter(index, life, *ends),)
        if type(span := component.repair_rate) is Range:
            self.parameters += (Parameter(index, "repair_rate", span.min, span.max),)
        self.repaired = self.repaired or span is not None or component.mttr is not None
        self.pays_for_repairs = self.pays_for_repairs or bool(component.per_repair)
        self.sized = self.sized or component.stock is not None
        self.uncertain = self.uncertain or component.error_factor > 1
        self.derated = self.derated or component.states is not None

    def _each(self, key: str) -> list[float]:
        """A key that each component may set for itself, or else takes from the subsystem."""
        shared = getattr(self.spec, key) or 0.0
        return [shared if (own := getattr(component, key)) is None else own for component in self.components]

    @cached_property
    def common_causes(self) -> Floats:
        return np.array(self._each("common_cause"))

    @cached_property
    def dormancies(self) -> Floats:
        return np.array(self._each("dormancy"))

    @cached_property
    def detected_rates(self) -> Floats:
        return np.array([component.detected_rate for component in self.components])

    @cached_property
    def missed(self) -> Floats:
        """By component, the share of its hidden failures that no proof test finds."""
        return 1 - np.array([self.spec.coverage_of(component) for component in self.components])

    @property
    def partly_tested(self) -> bool:
        """Whether a PFDavg may depend on the mission time. A shorter interval may then be worse."""
        return bool(self.spec.test_interval) and bool(self.missed.any())

    @cached_property
    def standby_leaders(self) -> Ints:
        """For each component, the first whose spares differ from its own only in their constant rate."""
        firsts: dict[Hashable, int] = {}
        alike = zip(self.components, self.sizes.required.tolist(), self._each("dormancy"), strict=True)
        keys = [(required, dormancy) if part.exponential else part.name for part, required, dormancy in alike]
        return np.array([firsts.setdefault(key, index) for index, key in enumerate(keys)])

    @cached_property
    def standby_tables(self) -> dict[int, tuple[bytes, Floats]]:
        """For a component: the times at which its cold spares were last worked out, and the losses by count."""
        return {}

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(self.spec)

    @cached_property
    def repairable(self) -> Bools:
        return np.array([component.repairable for component in self.components])

    @property
    def solves_chains(self) -> bool:
        """Whether an option may need a chain followed over time, which takes the cube of its size."""
        queued = self.spec.crew is not None or self.first_failure or self.spec.standby is not None
        return self.repaired and queued and not self.long_run

    @cached_property
    def activity_reach(self) -> Bools:
        """By activity and component: whether the one acts on the other."""
        columns = range(len(self.components))
        rows = [[owner in (None, column) for column in columns] for owner, _ in self.activities]
        return np.array(rows, bool).reshape(len(rows), len(columns))

    @cached_property
    def constants(self) -> list[dict[str, float]]:
        """For each component, the names that its formulas may use, with NaN where they are decisions."""
        named = [component.parameters | {"mission_time": self.mission_time} for component in self.components]
        return [{name: math.nan if isinstance(v, Range) else v for name, v in values.items()} for values in named]

    def at_positions(self, options: Choices, positions: Floats) -> Choices:
        values = np.empty(positions.shape)
        for column, parameter in enumerate(self.parameters):
            values[:, column] = parameter.value(positions[:, column])
        return options._replace(parameters=values)

    def stretch(self, options: Choices) -> Floats:
        """What the pace and the chosen activities multiply the rates by."""
        factors = np.ones(options.counts.shape) if options.pace is None else options.pace.copy()
        for column, (_, activity) in enumerate(self.activities):
            factors[options.activities[:, column, None] & self.activity_reach[column]] *= 1 - activity.reduction
        return factors

    def units_of(self, choice: Choice, stretch: Sequence[float]) -> list[Component]:
        """A component for each unit, with its rates stretched and its parameters as they are decided."""
        units: list[Component] = []
        for kind in np.flatnonzero(choice.counts).tolist():
            decided = {p.name: v for p, v in zip(self.parameters, choice.parameters, strict=True) if p[0] == kind}
            units += [self.components[kind].slowed(stretch[kind], decided).over(self.mission_time)] * choice.counts[
                kind
            ]
        return units

    def setting(self, component: int, name: str, options: Choices) -> Floats | float | None:
        """A component's bare figure, failure_rate or repair_rate, given or decided; None if it has none."""
        for column, parameter in enumerate(self.parameters):
            if parameter[:2] == (component, name):
                return options.parameters[:, column]
            if parameter[:2] == (component, "reliability") and name == "failure_rate":  # that of an exponential life
                return np.abs(np.log(options.parameters[:, column])) / self.mission_time
        return self.constants[component].get(name)

    @cached_property
    def plain_rates(self) -> tuple[list[float], list[float]]:
        """By component, the exposure and the recovery over the mission, where no decision changes them."""
        time, exposures, recoveries = self.mission_time, [], []
        for component in self.components:
            if isinstance(chance := component.reliability, float):
                exposures.append(exposure_of(chance))
            elif isinstance(rate := component.constant_rate, float):
                exposures.append(rate * time)
            else:
                one = Choices.plain(np.ones((1, len(self.components)), int))
                exposures.append(float(self._exposure(len(exposures), one, np.ones(1), time)[0]))
            repairs = component.repairs_per_hour if self.repaired else None
            recoveries.append(repairs * time if isinstance(repairs, float) else math.nan)
        return exposures, recoveries

    def rates(self, options: Choices, missions: Floats | None = None) -> tuple[Floats, Floats]:
        """Exposures and recoveries, at the mission time or at each option's multiple of it. One row may serve all."""
        if missions is None and options.pace is None and not (self.activities or self.parameters):
            exposures, recoveries = np.array(self.plain_rates)[:, None]
            return exposures, recoveries
        exposures = self.stretch(options)
        recoveries = np.full(exposures.shape, math.nan)
        time = self.mission_time if missions is None else self.mission_time * missions
        with np.errstate(over="ignore"):
            for index in range(len(self.components)):
                exposures[:, index] = self._exposure(index, options, exposures[:, index], time)
                if self.repaired and (repairs := self.setting(index, "repair_rate", options)) is not None:
                    recoveries[:, index] = np.minimum(repairs * time, MOST_EVENTS)
        return exposures, recoveries

    def _exposure(self, index: int, options: Choices, stretch: Floats, time: float | Floats) -> Floats:
        component = self.components[index]
        if component.states:  # `delivery` reads them
            return 0 * stretch
        if key := component.bare_key:
            chance = np.asarray(self.setting(index, key, options))
            with np.errstate(divide="ignore"):
                return share_of(-np.log1p(-chance) if key in _BETTER_WHEN_SMALL else -np.log(chance), stretch)
        if (rate := self.setting(index, "failure_rate", options)) is not None:
            return np.minimum(rate * stretch * time, MOST_EVENTS)
        law = law_of(component)
        assert law is not None
        # In the long run, only the mean of a life matters.
        return stretch * time / law.mean if self.long_run else law.hazard(stretch * time)

    def unit_hazards(self, options: Choices, missions: Floats | None = None) -> Floats:
        """The loss of one running unit, with its own repairer if it is repairable, and from all causes."""
        return np.broadcast_to(down_loss(*self.rates(options, missions), self.long_run), options.counts.shape)
