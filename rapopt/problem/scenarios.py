"""The conditions that one design must serve: scenarios, and the levels of a demand curve."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Discriminator, Field, Tag

from rapopt.errors import unknown
from rapopt.problem.component import Divisor
from rapopt.problem.documented import Documented
from rapopt.problem.fields import Amount, FrozenDict, Name, Target, require_distinct
from rapopt.problem.measures import Measure, Measured, check_measure, named
from rapopt.problem.quantities import SilTarget
from rapopt.problem.structure import Block, Structure
from rapopt.problem.subsystem import Subsystem

MAX_SCENARIOS = 10_000
MAX_LEVELS = 200_000  # twenty years of hourly loads

Risk = Literal["expected", "worst"]
Factors = Annotated[
    Annotated[Amount, Tag("<number>")] | Annotated[dict[Name, Amount], AfterValidator(FrozenDict), Tag("<table>")],
    Discriminator(lambda value: "<table>" if isinstance(value, Mapping) else "<number>"),
]


class Scenario(Documented):
    """Conditions under which the design is scored.

    Attributes:
        name: as it is shown in results.
        weight: its share of the figure, once all are scaled to add up to 1. With 0 it is only a requirement.
        rate_factor: multiplies failure rates, as an activity does: one number, or a table by subsystem.
        mission_time: hours; by default the problem's.
        measure: by default the problem's. Only a scenario of weight 0 may have another.
        target: a floor on this scenario's own figure.
    """

    name: Name
    weight: Amount = 1.0
    rate_factor: Factors = 1.0
    mission_time: Divisor | None = None
    measure: Measure | None = None
    target: Target | None = None

    def factor_of(self, subsystem: str) -> float:
        return self.rate_factor.get(subsystem, 1.0) if isinstance(self.rate_factor, dict) else self.rate_factor


class DemandLevel(Documented):
    """One step of a demand curve.

    Attributes:
        level: what the system must deliver, in the unit of the components' capacities.
        share: how often that is so, once all the shares are scaled to add up to 1.
    """

    level: Amount
    share: Amount = 1.0


Scenarios = Annotated[tuple[Scenario, ...], Field(max_length=MAX_SCENARIOS)]
DemandCurve = Annotated[tuple[DemandLevel, ...], Field(max_length=MAX_LEVELS)]


def check_scenarios(
    scenarios: Sequence[Scenario], subsystems: Sequence[Subsystem], measured: Measured, mission_time: float | None
) -> None:
    """Raises ValueError."""
    require_distinct("scenario", (scenario.name for scenario in scenarios))
    names, checked = {subsystem.name for subsystem in subsystems}, {measured}
    derated = [own.name for own in subsystems if any(part.states for part in own.components)]
    timeless = [own.name for own in subsystems if own.gives_a_bare_reliability]
    for scenario in scenarios:
        try:
            for name in scenario.rate_factor if isinstance(scenario.rate_factor, dict) else ():
                if name not in names:
                    raise ValueError(f"rate_factor: {unknown('subsystem', name, names)}")
            if scaled := [name for name in derated if scenario.factor_of(name) != 1]:
                raise ValueError(
                    f"rate_factor can't go with the states in {named(scaled)}, which have no rate; "
                    "give the factor as a table of the other subsystems"
                )
            if scenario.mission_time not in (None, mission_time) and timeless:
                raise ValueError(
                    f"mission_time can't go with the bare reliability in {named(timeless)}, which says nothing of "
                    "another time; give a failure rate or a life there, or use rate_factor"
                )
            if scenario.mission_time is not None and mission_time is None:
                raise ValueError("it has a mission_time, so the problem needs one too, at which amounts are counted")
            if scenario.measure not in (None, measured) and scenario.weight:
                raise ValueError(
                    f"only a scenario of weight 0 may have a measure of its own, since a mean of {scenario.measure} "
                    f"and {measured} has no meaning; give it weight = 0 and a target"
                )
            if scenario.measure and scenario.measure not in checked:
                checked.add(scenario.measure)
                for subsystem in subsystems:
                    check_measure(subsystem, scenario.measure, mission_time)
        except ValueError as error:
            raise ValueError(f"scenario {scenario.name!r}: {error}") from None


def check_capacities(subsystems: Sequence[Subsystem], curve: Sequence[DemandLevel]) -> None:
    """A capacity is measured against its subsystem's demand, or else against the curve. Raises ValueError."""
    rated = [subsystem for subsystem in subsystems if subsystem.rated]
    peak = max((own.level for own in curve), default=0.0)
    for subsystem in rated:
        where = f"subsystem {subsystem.name!r}"
        if not curve and subsystem.demand is None:
            part = next(part for part in subsystem.components if part.full_capacity)
            cause = "has a capacity, so the subsystem needs a demand, or the problem a demand_curve"
            raise ValueError(f"{where}: component {part.name!r} {cause}")
        if curve and (subsystem.demand is not None or subsystem.required != 1):
            key = "required" if subsystem.demand is None else "demand"
            raise ValueError(f"{where}: {key} can't go with demand_curve, whose levels its capacities must meet")
        if curve:
            subsystem.check_at_demand(peak)
    if curve and not rated:
        raise ValueError("demand_curve: no component has a capacity, so nothing says what the system delivers")
    if curve and not any(own.share and own.level for own in curve):
        raise ValueError("demand_curve: needs a level over 0 with a share over 0")


def check_flow(blocks: Sequence[Block], structure: Structure | None) -> None:
    """What a system delivers is only defined for series and parallel blocks. Raises ValueError."""
    if structure is not None:
        raise ValueError("demand_curve can't go with structure; write it as blocks in series and in parallel")
    places = Counter(member for block in blocks for member in block.members)
    for block in blocks:
        unsupported = {
            "a vote among its members (required)": 1 < block.needed < len(block.members),
            "a vote among its copies (copies.required)": block.copies and block.copies.required > 1,
            "negated": block.negated,
            "a common_cause among its copies": block.common_cause,
            "a member that another block shares": any(places[member] > 1 for member in block.members),
        }
        for cause in filter(unsupported.get, unsupported):
            raise ValueError(
                f"block {block.name!r}: demand_curve can't go with {cause}; under a curve, a parallel block or "
                "copies deliver the sum of what their parts do"
            )


def scenario_doubts(scenarios: Sequence[Scenario], risk: Risk, tested: bool) -> Iterator[str]:
    if risk == "worst" and not scenarios:
        yield "risk = 'worst' acts on nothing, since it is the worst of the scenarios and there are none"
    if idle := [own.name for own in scenarios if not own.weight and not own.target]:
        yield f"{named(idle, 'scenario')} has weight 0 and no target, so it is only shown; give it either"
    if not tested and (banded := [own.name for own in scenarios if isinstance(own.target, SilTarget)]):
        cause = "has a SIL band as its target, but its figure is no PFDavg"
        yield f"{named(banded, 'scenario')} {cause}; give the subsystems a test_interval, or give a number"


def scenario_remarks(scenarios: Sequence[Scenario], measured: Measured) -> Iterator[str]:
    if scenarios and not any(own.weight for own in scenarios):
        yield "every scenario has weight 0, so the figure is that under the problem's own conditions"
    timed = [own.name for own in scenarios if own.mission_time and (own.measure or measured) == "availability"]
    if timed:
        yield f"the mission_time of {named(timed, 'scenario')} changes an availability only by test_coverage"
