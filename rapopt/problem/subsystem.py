"""Subsystems, with their switches and repair crews."""

import math
from collections.abc import Callable, Iterator, Mapping
from operator import attrgetter
from typing import Annotated, Literal, Protocol, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, PlainSerializer, Tag, model_validator

from rapopt.errors import unknown
from rapopt.problem.component import Activity, Component, Divisor, Range, Ranged, number_or_range
from rapopt.problem.documented import Documented
from rapopt.problem.fields import (
    MAX_FLEET,
    MAX_UNITS,
    NOTHING,
    Amount,
    Amounts,
    Count,
    Flag,
    Name,
    Probability,
    UnitCount,
    as_list,
    require_distinct,
)
from rapopt.problem.memory import compact
from rapopt.problem.strategy import Strategy, supplied_strategies

MAX_COMPONENTS = 5000
MAX_INTERVALS = 1000
CAPACITY_TOLERANCE = 1e-12  # relative, so that three units of a third meet a demand of 1
_PLAIN_KEYS = frozenset(["name", "components", "required", "min_units", "max_units", "mixing"])
_is_plain, _name = attrgetter("is_plain"), attrgetter("name")


class Declared(Protocol):
    """What the data model needs of a strategy. The strategies themselves are in `rapopt.strategies`."""

    name: str
    label: str
    meaning: str
    standby: bool
    needs_time: bool
    mixing: tuple[bool | str, ...]
    numeric_choices: tuple[str, ...]

    def clash(self, subsystem: "Subsystem", component: Component) -> str | None: ...


class Registry:
    """`rapopt.strategies` fills this in, since it is built on the data model."""

    built_in: dict[str, Declared]
    of_users: Callable[[Strategy], Declared]


def _named_strategy(value: object) -> object:
    if not isinstance(value, str) or value in Registry.built_in:
        return value
    if value not in (supplied := supplied_strategies()):
        known = unknown("strategy", value, [*Registry.built_in, *supplied])
        raise ValueError(
            f"{known}{'' if known.endswith('?') else '.'} A strategy in Python is supplied by --plugin FILE.py"
        )
    return supplied[value]()


def _as_in_a_file(strategy: str | Strategy) -> object:
    """A function can't be written down, so it goes by its name."""
    if isinstance(strategy, str):
        return strategy
    return strategy.to_dict() if isinstance(strategy.unreliability, str) else strategy.name


def _flag_or_all(value: object) -> object:
    if not isinstance(value, bool) and value != "all":
        raise ValueError(f'should be true or false, or "all", not {value!r:.60}')
    return value


AnyStrategy = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[Strategy, Tag("<own>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<own>"),
    BeforeValidator(_named_strategy),
    PlainSerializer(_as_in_a_file, when_used="json"),
]
Intervals = Annotated[
    tuple[Divisor, ...],
    Field(max_length=MAX_INTERVALS),
    BeforeValidator(as_list),
    AfterValidator(lambda hours: tuple(sorted(set(hours)))),
]
Percents = Annotated[
    tuple[Annotated[Amount, Field(le=100)], ...], Field(min_length=1), BeforeValidator(as_list), Tag("<number>")
]


class Switch(Documented):
    """What brings a cold or warm spare in.

    Attributes:
        reliability: the chance that it works.
        model: that chance is for each switchover ("demand"), once for all of them ("bound"), or for lasting the
            mission ("continuous").
        at_start: whether it must also work to start the first units.
    """

    reliability: Probability = 1.0
    model: Literal["demand", "continuous", "bound"] = "demand"
    at_start: Flag = False


class Crew(Documented):
    """Repairers shared by a subsystem's units.

    Attributes:
        min, max: how many there may be.
        uses: amounts of resources for each repairer.
        hourly_cost: pay for an hour of repair, from what is left of the limit on `cost`.
        reserve_percent: the share of that fund at which idle repairers stop: a number, a list or a `Range`.
    """

    min: Count = 0
    max: Count | None = None
    uses: Amounts = NOTHING
    hourly_cost: Amount = 0.0
    reserve_percent: Annotated[Percents | Ranged, number_or_range] = (0.0,)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min}) is over max ({self.max})")
        if isinstance(self.reserve_percent, Range) and self.reserve_percent.max > 100:
            raise ValueError("reserve_percent.max should be at most 100")
        return self


class Subsystem(Documented):
    """A function of the system, done by `required` working units, or by enough to meet a `demand`.

    Attributes:
        name: as it is shown in a design, and named by blocks and structures.
        components: the kinds of unit that it may be built from.
        required: how many units must work.
        min_units, max_units: how many it may have; by default from `required` to what the limits allow.
            With `min_units = 0` it may be left out, and then counts as failed.
        strategy: "active", "cold", "warm", "mixed" or a `Strategy`, or a list to choose from.
        mixing: whether active units may be of different components; with "all", cold spares and a function's too.
        switch: what brings a spare in.
        activities: optional upgrades of all its units.
        crew: repairers that its units share.
        common_cause: the share of a component's failure rate that fails all its units at once.
        dormancy: a warm spare's failure rate as a share of a running unit's.
        demand: in place of `required`, what its working units' capacities must add up to.
        test_interval: hours between proof tests, or a list to choose from.
        per_test: amounts of resources for each unit and test.
        test_coverage: the share of hidden failures that a proof test finds. The rest stay until the mission time.
        same_as: in place of all other keys, the subsystem whose design it has. It fails independently, and is paid for.
    """

    name: Name
    components: Annotated[tuple[Component, ...], Field(min_length=1, max_length=MAX_COMPONENTS)] = ()
    required: Annotated[UnitCount, Field(ge=1)] = 1
    min_units: UnitCount | None = None
    max_units: UnitCount | None = None
    strategy: Annotated[tuple[AnyStrategy, ...], Field(min_length=1), BeforeValidator(as_list)] = ("active",)
    mixing: Annotated[Flag | Literal["all"], BeforeValidator(_flag_or_all)] = False
    switch: Switch = Switch()
    activities: tuple[Activity, ...] = ()
    crew: Crew | None = None
    common_cause: Probability = 0.0
    dormancy: Probability | None = None
    demand: Divisor | None = None
    test_interval: Intervals = ()
    per_test: Amounts = NOTHING
    same_as: Name | None = None
    test_coverage: Probability = 1.0

    @property
    def is_plain(self) -> bool:
        """Whether it is only so many active units out of plain components."""
        return (
            self.__pydantic_fields_set__ <= _PLAIN_KEYS and self.min_units != 0 and all(map(_is_plain, self.components))
        )

    @property
    def own_strategies(self) -> list[Strategy]:
        return [own for own in self.strategy if isinstance(own, Strategy)]

    @property
    def mixes(self) -> bool:
        return bool(self.mixing) and len(self.components) > 1

    @property
    def redundancies(self) -> list[Declared]:
        """Its strategies as objects, each once: the built-in ones in a fixed order, and then the user's."""
        own = dict.fromkeys(self.own_strategies)
        built_in = [redundancy for name, redundancy in Registry.built_in.items() if name in self.strategy]
        return [*built_in, *map(Registry.of_users, own)]

    @property
    def standby(self) -> str | None:
        """The name of one of its strategies that keeps spares waiting, if it has any."""
        if self.strategy == ("active",):
            return None
        return next((redundancy.name for redundancy in reversed(self.redundancies) if redundancy.standby), None)

    @property
    def fewest_units(self) -> int:
        """Unless it is left out. A demand may need more, depending on the components."""
        return self.min_units or self.required

    @property
    def unit_ceiling(self) -> int:
        """The most units of one component that rapopt takes. A fleet's failures are a Poisson count, which is quick."""
        if (
            self.strategy != ("cold",)
            or self.mixes
            or (self.switch.model == "continuous" and self.switch.reliability < 1)
        ):
            return MAX_UNITS
        is_fleet = all(part.exponential and not (part.repairable or part.total) for part in self.components)
        return MAX_FLEET if is_fleet else MAX_UNITS

    @property
    def enough_units(self) -> int:
        """Any design with more units stays legal without one of them."""
        if self.demand is None:
            return self.fewest_units
        smallest = min(component.full_capacity or self.demand for component in self.components)
        return max(self.fewest_units, math.ceil(min(self.demand / smallest, self.max_units or self.unit_ceiling)))

    def coverage_of(self, component: Component) -> float:
        return self.test_coverage if component.test_coverage is None else component.test_coverage

    @property
    def gives_a_reliability(self) -> bool:
        """Whether some component's figure is for the mission, however long that is."""
        return any(
            part.bare_key in ("reliability", "unreliability") or (part.life and part.life.reliability is not None)
            for part in self.components
        )

    @property
    def gives_a_bare_reliability(self) -> bool:
        return any(part.bare_key in ("reliability", "unreliability") for part in self.components)

    @property
    def rated(self) -> bool:
        """Whether its components have capacities."""
        return any(part.full_capacity for part in self.components)

    @property
    def uncertain(self) -> bool:
        return any(part.error_factor > 1 for part in self.components)

    @property
    def paid_by_the_hour(self) -> bool:
        return self.crew is not None and self.crew.hourly_cost > 0

    def resource_tables(self) -> Iterator[Mapping[str, object]]:
        """Every table in the subsystem whose keys are resources."""
        for component in self.components:
            yield component.uses
            yield component.total
            if component.per_repair:
                yield component.per_repair
        if self.per_test:
            yield self.per_test
        for activity in (*self.activities, *(a for component in self.components for a in component.activities)):
            yield activity.per_unit
            yield activity.fixed
        if self.crew:
            yield self.crew.uses
            if self.paid_by_the_hour:
                yield {"cost": self.crew.hourly_cost}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.same_as is not None:
            for key in sorted(self.__pydantic_fields_set__ - {"name", "same_as"}):
                raise ValueError(f"same_as stands in place of all other keys, so it can't go with {key}")
            return self
        compact(self)
        if not self.components:
            raise ValueError("components: is missing")
        if max(self.required, self.min_units or 0, self.max_units or 0) > MAX_UNITS:
            self._check_counts(self, "required", "min_units", "max_units")
        if self.fewest_units < self.required:
            raise ValueError(f"min_units ({self.min_units}) is under required ({self.required})")
        if self.max_units is not None and self.fewest_units > self.max_units:
            key = "required" if self.required > self.max_units else "min_units"
            raise ValueError(f"{key} ({getattr(self, key)}) is over max_units ({self.max_units})")
        if self.mixes and (self.crew or self.strategy != ("active",)):
            self._check_mixing()
        if self.per_test and not self.test_interval:
            raise ValueError("per_test needs a test_interval")
        if self.test_interval and (self.crew or self.standby):
            other = f"strategy {self.standby!r}" if self.standby else "a crew"
            raise ValueError(
                f"test_interval can't go with {other}, which acts on a failure at once, while a tested unit's is hidden"
            )
        if self.demand is not None and self.required != 1:
            raise ValueError("give demand or required, not both")
        require_distinct("component", map(_name, self.components))
        if self.is_plain:
            return self
        sized, redundancies = self.demand is not None, self.redundancies
        if len({redundancy.name for redundancy in redundancies}) < len(redundancies):
            require_distinct("strategy", (redundancy.name for redundancy in redundancies))
        if any(component.keep for component in self.components):
            self._check_kept()
        rated = self.rated
        for component in self.components:
            if self.activities:
                require_distinct("activity", (a.name for a in (*self.activities, *component.activities)))
            self._check_component(component, rated)
            self._check_strategies(component, redundancies)
            sized = sized or component.stock is not None
        if sized:
            self._check_size()
        return self

    def _check_counts(self, owner: Documented, *keys: str) -> None:
        for key in keys:
            if (count := getattr(owner, key) or 0) > MAX_UNITS and count > self.unit_ceiling:
                raise ValueError(
                    f"{key} ({count:,}) is over the {MAX_UNITS:,} units that rapopt takes, except of cold spares with "
                    "constant failure rates, and no repair, mixing, total or continuous switch"
                )

    def _check_strategies(self, component: Component, redundancies: list[Declared]) -> None:
        for redundancy in redundancies:
            if cause := redundancy.clash(self, component):
                raise ValueError(f"strategy {redundancy.name!r} {cause}")

    def check_at_demand(self, level: float) -> None:
        """Its strategies must have a meaning at a demand curve's peak. Raises ValueError."""
        peak = self.model_copy(update={"demand": level})
        try:
            if any(callable(own.unreliability) for own in self.own_strategies):
                raise ValueError("a strategy's function is not told the level; use a formula, with `required`")
            for component in self.components:
                peak._check_strategies(component, self.redundancies)
        except ValueError as error:
            raise ValueError(f"subsystem {self.name!r}, with capacities under a demand_curve: {error}") from None

    def _check_mixing(self) -> None:
        unable = [redundancy for redundancy in self.redundancies if self.mixing not in redundancy.mixing]
        if self.mixing == "all" and unable:
            raise ValueError(
                f'mixing = "all" can\'t go with strategy {unable[0].name!r}, which takes units of one component; '
                "set mixing = true to mix active units only"
            )
        if self.crew or len(unable) == len(self.redundancies):
            other = ', or "all" to mix these units too' * (not self.crew and all(one.mixing for one in unable))
            raise ValueError(f"mixing needs the active strategy and no crew; set mixing = false here{other}")

    def _check_kept(self) -> None:
        kept = [component for component in self.components if component.keep]
        if len(kept) > 1 and not self.mixes:
            raise ValueError(f"keep is on both {kept[0].name!r} and {kept[1].name!r}, so it needs mixing = true")
        if self.max_units is not None and (units := sum(component.keep for component in kept)) > self.max_units:
            raise ValueError(f"keep ({units} in all) is over max_units ({self.max_units})")

    def _check_component(self, component: Component, rated: bool) -> None:
        where = f"component {component.name!r}"
        self._check_counts(component, "keep")
        if component.full_capacity is None and (rated or self.demand is not None):
            cause = "another has one" if self.demand is None else "the subsystem has a demand"
            raise ValueError(f"{where} needs a capacity, because {cause}")
        if component.states:
            others = {"activities": self.activities, "common_cause": self.common_cause}
            others |= {"a strategy other than 'active'": self.strategy != ("active",)}
            others |= {"repair of the other components": self.crew or self.test_interval}
            for key in filter(others.get, others):
                raise ValueError(f"{where} has states, which have no rate, so they can't go with {key}")
        if self.crew and not component.repairable:
            raise ValueError(f"{where} needs repair_rate or mttr, because the subsystem has a crew")
        if component.per_repair and not (component.repairable or self.test_interval):
            raise ValueError(f"{where} has per_repair, so it needs repair_rate or mttr, or a test_interval")
        if not self.test_interval and (component.detected_rate or self.coverage_of(component) < 1):
            key = "detected_rate" if component.detected_rate else "test_coverage"
            raise ValueError(f"{where} has a {key}, so it needs a test_interval; without one, no failure is hidden")
        if self.test_interval and not component.exponential:
            raise ValueError(f"test_interval needs a constant failure rate, and {where} has {life_text(component)}")

    def _check_size(self) -> None:
        """Some design must keep to the stock and meet the demand."""
        cap = self.max_units or self.unit_ceiling
        stocks = [cap if component.stock is None else min(component.stock, cap) for component in self.components]
        units = min(sum(stocks), cap) if self.mixes else max(stocks)
        if units < self.fewest_units:
            key = "required" if units < self.required else "min_units"
            raise ValueError(f"{key} ({getattr(self, key)}) is over the {units} units that stock allows")
        if self.demand is None:
            return
        largest, left = 0.0, cap
        sizes = [component.full_capacity or 0.0 for component in self.components]
        for capacity, stock in sorted(zip(sizes, stocks, strict=True), reverse=True):
            if self.mixes:
                largest, left = largest + capacity * min(stock, left), max(left - stock, 0)
            elif stock >= self.fewest_units:
                largest = max(largest, capacity * stock)
        if largest * (1 + CAPACITY_TOLERANCE) < self.demand:
            raise ValueError(
                f"demand ({self.demand:g}) is over the capacity that max_units and stock allow ({largest:g})"
            )


def life_text(component: Component) -> str:
    if component.life:
        return f"a life of law {component.life.law!r}"
    if component.states:
        return "only states"
    return "only a reliability" if component.bare_key == "reliability" else f"only an {component.bare_key}"
