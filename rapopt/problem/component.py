"""Components, their lives, and the activities that improve them."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self, cast

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from rapopt.errors import unknown
from rapopt.problem.documented import Documented
from rapopt.problem.fields import (
    NOTHING,
    Amount,
    Amounts,
    FrozenDict,
    Name,
    Number,
    Positive,
    Probability,
    UnitCount,
    require_distinct,
)
from rapopt.problem.formula import parse_formula
from rapopt.problem.memory import compact

MAX_STAGES = MAX_STATES = 100
MAX_ERROR_FACTOR = 1000
STATES_TOLERANCE = 1e-6  # within which typed probabilities must add up to 1
BARE_KEYS = ("reliability", "unreliability", "availability", "unavailability")  # a chance, and nothing about time
LIFE_KEYS = ("reliability", "failure_rate", "mtbf", "fit", "life", *BARE_KEYS[1:], "states")
_PLAIN_KEYS = frozenset(["name", "reliability", "uses"])
FIT = 1e-9  # failures per hour
SMALLEST_DIVISOR = 1e-150  # its reciprocal stays finite when multiplied by any time and any count


def _not_tiny(value: float) -> float:
    if value < SMALLEST_DIVISOR:
        raise ValueError(f"{value:.3g} is too small to divide by; the least is {SMALLEST_DIVISOR:g}")
    return value


Divisor = Annotated[Positive, AfterValidator(_not_tiny)]


class Range(Documented):
    """A continuous decision, anywhere from `min` to `max`."""

    min: Amount
    max: Amount

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is over max ({self.max:g})")
        return self


def _form(value: object) -> str:
    # A float is tested first, because isinstance is slow on these two classes.
    return "<range>" if type(value) is not float and isinstance(value, Mapping | Range) else "<number>"


number_or_range = Discriminator(_form)
Ranged = Annotated[Range, Tag("<range>")]
Rate = Annotated[Annotated[Amount, Tag("<number>")] | Ranged, number_or_range]
Reliability = Annotated[Annotated[Probability, Tag("<number>")] | Ranged, number_or_range]

LAW_PARAMETERS = {
    "exponential": [{"rate"}, {"scale"}, {"reliability"}],
    "erlang": [{"rate", "shape"}, {"scale", "shape"}],
    "gamma": [{"rate", "shape"}, {"scale", "shape"}],
    "hypoexponential": [{"rates"}],
    "weibull": [{"scale", "shape"}],
    "lognormal": [{"mu", "sigma"}, {"median", "sigma"}, {"scale", "shape"}],
}


class Life(Documented):
    """The law of a unit's time to failure, in hours, with one set of its parameters.

    Attributes:
        law: "exponential" takes `rate`, `scale` or `reliability` (at the mission time; it may be a `Range`).
            "erlang" and "gamma" take `shape`, with `rate` or `scale`.
            "hypoexponential" takes `rates`, one for each stage.
            "weibull" takes `scale` and `shape`.
            "lognormal" takes `sigma`, with `mu` (of ln hours) or `median`.
    """

    law: Literal["exponential", "erlang", "gamma", "hypoexponential", "weibull", "lognormal"]
    rate: Amount | None = None
    rates: Annotated[tuple[Divisor, ...], Field(min_length=1, max_length=10)] | None = None
    scale: Divisor | None = None
    shape: Divisor | None = None
    mu: Annotated[Number, Field(ge=-60, le=60)] | None = None
    median: Divisor | None = None
    sigma: Divisor | None = None
    reliability: Annotated[Annotated[Number, Field(gt=0, le=1), Tag("<number>")] | Ranged, number_or_range] | None = (
        None
    )

    @model_validator(mode="after")
    def _fits_law(self) -> Self:
        given = {key for key, value in self if value is not None} - {"law"}
        if given not in LAW_PARAMETERS[self.law]:
            forms = ", or ".join(" and ".join(sorted(form)) for form in LAW_PARAMETERS[self.law])
            raise ValueError(f"the {self.law} law takes {forms}; found {', '.join(sorted(given)) or 'none'}")
        if self.law == "erlang" and self.shape not in range(1, MAX_STAGES + 1):
            raise ValueError(f"an Erlang shape is a whole number up to {MAX_STAGES}; for others use law 'gamma'")
        if isinstance(span := self.reliability, Range) and not 0 < span.min <= span.max <= 1:
            raise ValueError(f"reliability should be over 0 and at most 1, not from {span.min:g} to {span.max:g}")
        return self

    def slowed(self, factor: float, reliability: float | None = None) -> Self:
        """The life that ages at this share of the pace. `reliability` settles a range."""
        stretch = 1 / factor if factor else math.inf
        changes = {key: value * factor for key, value in self if key == "rate" and value}
        changes |= {key: value * stretch for key, value in self if key in ("scale", "median") and value}
        if self.mu is not None:
            changes["mu"] = self.mu + math.log(stretch)
        if self.rates:
            changes["rates"] = tuple(rate * factor for rate in self.rates)
        if self.reliability is not None:
            changes["reliability"] = (reliability or cast(float, self.reliability)) ** factor
        return self.model_copy(update=changes)


class Activity(Documented):
    """An optional upgrade that multiplies failure rates by `1 - reduction`.

    Attributes:
        name: as it is shown in a design.
        reduction: from 0 to 1.
        per_unit: amounts of resources for each unit that it reaches.
        fixed: amounts that are paid once.
    """

    name: Name
    reduction: Probability
    per_unit: Amounts = NOTHING
    fixed: Amounts = NOTHING


class State(Documented):
    """One state of a unit that can run derated.

    Attributes:
        capacity: what the unit gives in it.
        probability: the chance that it is in it.
    """

    capacity: Amount
    probability: Probability


class Component(Documented):
    """A kind of unit that a subsystem may be built from. Give exactly one key for its life.

    Attributes:
        name: as it is shown in a design.
        reliability, unreliability: its life, as the chance of lasting the mission, or of not lasting it.
        availability, unavailability: its life, as the long-run share of time up, or down.
        failure_rate, mtbf, fit: its life, as failures an hour, hours to failure, or failures in 1e9 hours.
        life: its life, as a `Life`.
        repair_rate, mttr: repairs an hour, or hours to repair.
        uses: amounts of resources for each unit.
        total: for a resource, a formula for all `n` units together.
        activities: optional upgrades of its units.
        common_cause: the share of its failure rate that fails all its units at once; by default the subsystem's.
        dormancy: a warm spare's failure rate as a share of a running unit's; by default the subsystem's.
        capacity: what one unit gives towards the subsystem's `demand`.
        stock: the most units of it in this subsystem.
        per_repair: amounts of resources for each repair.
        detected_rate: with proof tests, further failures an hour that diagnostics find at once. It needs `mttr`.
        test_coverage: the share of its hidden failures that a proof test finds; by default the subsystem's.
        keep: the fewest units of it in the design, as when they are already installed.
        error_factor: its rate is uncertain: lognormal, with the given value as its mean, and this ratio of the 95th
            percentile to the median. All its units in a subsystem share one draw.
        states: in place of `capacity` and a life, the `State`s of a unit that can run derated.

    A chance, `failure_rate` and `repair_rate` may be a `Range`, which makes them decisions.
    """

    name: Name
    reliability: Reliability | None = None
    failure_rate: Rate | None = None
    mtbf: Divisor | None = None
    fit: Amount | None = None
    life: Life | None = None
    repair_rate: Rate | None = None
    mttr: Divisor | None = None
    uses: Amounts = NOTHING
    total: Annotated[dict[Name, str], AfterValidator(FrozenDict)] = Field(default=FrozenDict())
    activities: tuple[Activity, ...] = ()
    unreliability: Reliability | None = None
    availability: Reliability | None = None
    unavailability: Reliability | None = None
    common_cause: Probability | None = None
    dormancy: Probability | None = None
    capacity: Divisor | None = None
    stock: UnitCount | None = None
    per_repair: Amounts = NOTHING
    keep: UnitCount = 0
    detected_rate: Amount = 0.0
    test_coverage: Probability | None = None
    error_factor: Annotated[Number, Field(ge=1, le=MAX_ERROR_FACTOR)] = 1.0
    states: Annotated[tuple[State, ...], Field(min_length=1, max_length=MAX_STATES)] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it has a fixed reliability, uses, and nothing else. No rule of time or of repair concerns it."""
        return self.__pydantic_fields_set__ <= _PLAIN_KEYS and type(self.reliability) is float

    @property
    def bare_key(self) -> str | None:
        """The key of its life, if that is only a chance."""
        if self.reliability is not None:
            return "reliability"
        if self.unreliability is not None:
            return "unreliability"
        if self.availability is not None:
            return "availability"
        if self.unavailability is not None:
            return "unavailability"
        return None if self.states is None else "states"

    @property
    def full_capacity(self) -> float | None:
        """What one unit gives at its best."""
        return max(state.capacity for state in self.states) if self.states else self.capacity

    @property
    def exponential(self) -> bool:
        return self.bare_key is None if self.life is None else self.life.law == "exponential"

    @property
    def repairable(self) -> bool:
        return self.mttr is not None or self.repair_rate is not None

    @property
    def in_hours(self) -> bool:
        """Whether its life is given in hours, not as a chance."""
        return self.bare_key is None if self.life is None else self.life.reliability is None

    def over(self, mission_time: float) -> Self:
        """The same, with a rate beside the reliability of an exponential life."""
        if self.life is None or not isinstance(self.life.reliability, float):
            return self
        rate = abs(math.log(self.life.reliability)) / mission_time
        return self.model_copy(update={"life": self.life.model_copy(update={"rate": rate})})

    def slowed(self, factor: float, decided: Mapping[str, float]) -> Self:
        """With its ranges settled, and ageing at this share of its pace, as after its activities."""
        life = None if self.life is None else self.life.slowed(factor, decided.get("reliability"))
        values = {key: decided.get(key, getattr(self, key)) for key in (*LIFE_KEYS, "repair_rate") if key != "life"}
        if life is not None:
            values["reliability"] = None
        elif key := self.bare_key:
            chance = values[key]
            values[key] = 1 - (1 - chance) ** factor if key.startswith("un") and factor != 1 else chance**factor
        else:
            rate = values["failure_rate"] = decided.get("failure_rate", cast(float, self.constant_rate)) * factor
            values |= {"mtbf": self.mtbf and (1 / rate if rate else math.inf), "fit": self.fit and rate / FIT}
        return self.model_copy(
            update=values | {"life": life, "activities": (), "detected_rate": self.detected_rate * factor}
        )

    @property
    def constant_rate(self) -> float | Range | None:
        """Failures per hour, however they were given; None unless the life is exponential and in hours."""
        if self.life is not None:
            if self.life.law != "exponential":
                return None
            return 1 / self.life.scale if self.life.scale else self.life.rate
        if self.mtbf is not None:
            return 1 / self.mtbf
        return self.failure_rate if self.fit is None else self.fit * FIT

    @property
    def repairs_per_hour(self) -> float | Range | None:
        return self.repair_rate if self.mttr is None else 1 / self.mttr

    @property
    def parameters(self) -> dict[str, float | Range]:
        """What a formula may name, beside `n` and `mission_time`."""
        values = {key: value for key, value in self.life or () if key not in ("law", "rates")}
        if (key := self.bare_key) in BARE_KEYS:
            values[key] = getattr(self, key)
        values |= {"mtbf": self.mtbf, "fit": self.fit, "mttr": self.mttr}
        values |= {"failure_rate": self.constant_rate, "repair_rate": self.repairs_per_hour}
        return {key: value for key, value in values.items() if value is not None}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        compact(self)
        if self.is_plain:
            return self
        values = self.__dict__
        given = [key for key in LIFE_KEYS if values[key] is not None]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(LIFE_KEYS)}; found {' and '.join(given) or 'none'}")
        life = values[given[0]]
        if type(life) is Range and given[0] in BARE_KEYS and life.max > 1:
            raise ValueError(f"{given[0]}.max should be at most 1, not {life.max:g}")
        if self.repair_rate is not None and self.mttr is not None:
            raise ValueError("give repair_rate or mttr, not both")
        if given[0] in BARE_KEYS and self.repairable:
            raise ValueError(
                f"repair_rate and mttr need a constant failure rate: failure_rate, mtbf or fit, not {given[0]}"
            )
        if self.detected_rate and not self.repairable:
            raise ValueError("detected_rate needs mttr or repair_rate, since a detected failure lasts until its repair")
        if self.states:
            self._check_states(self.states)
        if self.stock is not None and self.keep > self.stock:
            raise ValueError(f"keep ({self.keep}) is over stock ({self.stock})")
        if self.activities:
            require_distinct("activity", (activity.name for activity in self.activities))
        for resource, text in self.total.items():
            self._check_formula(resource, text)
        return self

    def _check_states(self, states: tuple[State, ...]) -> None:
        for key in ("capacity", "repair_rate", "mttr", "activities", "common_cause", "dormancy", "error_factor"):
            if getattr(self, key) != Component.model_fields[key].default:
                raise ValueError(f"states say all about what a unit gives and how often, so they can't go with {key}")
        if abs((total := math.fsum(state.probability for state in states)) - 1) > STATES_TOLERANCE:
            raise ValueError(f"the probabilities of its states add up to {total:.10g}, not 1")
        if not self.full_capacity:
            raise ValueError("states: one needs a capacity over 0")

    def _check_formula(self, resource: str, text: str) -> None:
        if resource in self.uses:
            raise ValueError(f"{resource!r} is in both uses and total; keep one")
        try:
            names = parse_formula(text).names
        except ValueError as error:
            raise ValueError(f"total.{resource}: {error}") from None
        known = ["n", "mission_time", *self.parameters]
        for name in sorted(map(str, names.difference(known))):
            raise ValueError(f"total.{resource}: {unknown('name', name, known)}")
