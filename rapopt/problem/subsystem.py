"""Subsystems, with their switches and repair crews."""

import math
from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, Tag, model_validator

from rapopt.problem.component import Activity, Component, Divisor, Range, Ranged, number_or_range
from rapopt.problem.documented import Documented
from rapopt.problem.fields import (
    MAX_UNITS,
    NOTHING,
    Amount,
    Amounts,
    Count,
    Flag,
    Name,
    Probability,
    as_list,
    require_distinct,
)
from rapopt.problem.memory import compact

MAX_COMPONENTS = 5000
MAX_INTERVALS = 1000
CAPACITY_TOLERANCE = 1e-12  # relative, so that three units of a third meet a demand of 1
_PLAIN_KEYS = frozenset(["name", "components", "required", "min_units", "max_units", "mixing"])
_is_plain, _name = attrgetter("is_plain"), attrgetter("name")

Strategy = Literal["active", "cold", "warm"]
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
        strategy: "active", "cold" or "warm", or a list to choose from.
        mixing: whether active units may be of different components.
        switch: what brings a spare in.
        activities: optional upgrades of all its units.
        crew: repairers that its units share.
        common_cause: the share of a component's failure rate that fails all its units at once.
        dormancy: a warm spare's failure rate as a share of a running unit's.
        demand: in place of `required`, what its working units' capacities must add up to.
        test_interval: hours between proof tests, or a list to choose from.
        per_test: amounts of resources for each unit and test.
    """

    name: Name
    components: Annotated[tuple[Component, ...], Field(min_length=1, max_length=MAX_COMPONENTS)]
    required: Annotated[Count, Field(ge=1)] = 1
    min_units: Count | None = None
    max_units: Count | None = None
    strategy: Annotated[tuple[Strategy, ...], Field(min_length=1), BeforeValidator(as_list)] = ("active",)
    mixing: Flag = False
    switch: Switch = Switch()
    activities: tuple[Activity, ...] = ()
    crew: Crew | None = None
    common_cause: Probability = 0.0
    dormancy: Probability | None = None
    demand: Divisor | None = None
    test_interval: Intervals = ()
    per_test: Amounts = NOTHING

    @property
    def is_plain(self) -> bool:
        """Whether it is only so many active units out of plain components."""
        return self.__pydantic_fields_set__ <= _PLAIN_KEYS and all(map(_is_plain, self.components))

    @property
    def mixes(self) -> bool:
        return self.mixing and len(self.components) > 1

    @property
    def standby(self) -> Strategy | None:
        """One of its strategies that keeps spares waiting, if it has any."""
        if "warm" in self.strategy:
            return "warm"
        return "cold" if "cold" in self.strategy else None

    @property
    def fewest_units(self) -> int:
        """A demand may need more, depending on the components."""
        return self.required if self.min_units is None else self.min_units

    @property
    def enough_units(self) -> int:
        """Any design with more units stays legal without one of them."""
        if self.demand is None:
            return self.fewest_units
        smallest = min(component.capacity or self.demand for component in self.components)
        return max(self.fewest_units, math.ceil(min(self.demand / smallest, self.max_units or MAX_UNITS)))

    @property
    def gives_a_reliability(self) -> bool:
        """Whether some component's figure is for the mission, however long that is."""
        return any(
            part.bare_key in ("reliability", "unreliability") or (part.life and part.life.reliability is not None)
            for part in self.components
        )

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
        compact(self)
        if self.fewest_units < self.required:
            raise ValueError(f"min_units ({self.min_units}) is under required ({self.required})")
        if self.max_units is not None and self.fewest_units > self.max_units:
            key = "required" if self.required > self.max_units else "min_units"
            raise ValueError(f"{key} ({getattr(self, key)}) is over max_units ({self.max_units})")
        if self.mixes and ("active" not in self.strategy or self.crew):
            raise ValueError("mixing needs the active strategy and no crew; set mixing = false here")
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
        sized = self.demand is not None
        for component in self.components:
            if self.activities:
                require_distinct("activity", (a.name for a in (*self.activities, *component.activities)))
            self._check_component(component)
            sized = sized or component.stock is not None
        if sized:
            self._check_size()
        return self

    def _check_component(self, component: Component) -> None:
        where, standby = f"component {component.name!r}", self.standby
        if component.capacity is None and self.demand is not None:
            raise ValueError(f"{where} needs a capacity, because the subsystem has a demand")
        if component.capacity is not None and self.demand is None:
            raise ValueError(f"{where} has a capacity, so the subsystem needs a demand")
        if self.crew and not component.repairable:
            raise ValueError(f"{where} needs repair_rate or mttr, because the subsystem has a crew")
        if component.per_repair and not (component.repairable or self.test_interval):
            raise ValueError(f"{where} has per_repair, so it needs repair_rate or mttr, or a test_interval")
        if self.test_interval and not component.exponential:
            raise ValueError(f"test_interval needs a constant failure rate, and {where} has {_life_text(component)}")
        if standby and component.bare_key:
            raise ValueError(
                f"strategy {standby!r} depends on when units fail, and {where} has {_life_text(component)}; give it "
                'failure_rate, mtbf, fit or life, such as life = { law = "exponential", reliability = 0.9 }'
            )
        if "warm" in self.strategy:
            if not component.exponential:
                raise ValueError(
                    f"strategy 'warm' needs a constant failure rate, and {where} has {_life_text(component)}"
                )
            if component.dormancy is None and self.dormancy is None:
                raise ValueError(f"strategy 'warm' needs a dormancy, on the subsystem or on {where}")

    def _check_size(self) -> None:
        """Some design must keep to the stock and meet the demand."""
        cap = self.max_units or MAX_UNITS
        stocks = [cap if component.stock is None else min(component.stock, cap) for component in self.components]
        units = min(sum(stocks), cap) if self.mixes else max(stocks)
        if units < self.fewest_units:
            key = "required" if units < self.required else "min_units"
            raise ValueError(f"{key} ({getattr(self, key)}) is over the {units} units that stock allows")
        if self.demand is None:
            return
        largest, left = 0.0, cap
        sizes = [component.capacity or 0.0 for component in self.components]
        for capacity, stock in sorted(zip(sizes, stocks, strict=True), reverse=True):
            if self.mixes:
                largest, left = largest + capacity * min(stock, left), max(left - stock, 0)
            elif stock >= self.fewest_units:
                largest = max(largest, capacity * stock)
        if largest * (1 + CAPACITY_TOLERANCE) < self.demand:
            raise ValueError(
                f"demand ({self.demand:g}) is over the capacity that max_units and stock allow ({largest:g})"
            )


def _life_text(component: Component) -> str:
    if component.life:
        return f"a life of law {component.life.law!r}"
    return "only a reliability" if component.bare_key == "reliability" else f"only an {component.bare_key}"
