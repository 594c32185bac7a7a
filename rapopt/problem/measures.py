"""What a problem measures: which keys go with each measure, and what a result should say about it."""

from collections.abc import Collection, Iterator, Sequence
from typing import Literal, NamedTuple

from rapopt.problem.component import Component
from rapopt.problem.formula import parse_formula
from rapopt.problem.subsystem import Subsystem

Measure = Literal["reliability", "availability", "point_availability"]
Measured = Literal["reliability", "availability", "point_availability", "mixed"]

SHOWN_NAMES = 3
_AVAILABILITIES = ("availability", "unavailability")
_CHOICE = (
    "choose with --measure (the key `measure`): reliability for no failure in the mission, "
    "availability for the long-run share of time up, or point_availability"
)


class Survey(NamedTuple):
    """The names of the subsystems that have each feature."""

    crewed: list[str]
    repaired: list[str]  # without a crew
    tested: list[str]
    bare_availability: list[str]
    idle_dormancy: list[str]
    idle_switch: list[str]
    idle_reserve: list[str]
    stocked: list[str]
    repaired_by_function: list[str]

    @classmethod
    def of(cls, subsystems: Sequence[Subsystem]) -> "Survey":
        survey = cls(*([] for _ in cls._fields))
        # A switch that some spares use may have reached the other subsystems through the defaults.
        switches = {subsystem.switch for subsystem in subsystems if subsystem.standby}
        for subsystem in subsystems:
            repairable, bare, dormant = False, False, subsystem.dormancy is not None
            for component in subsystem.components:
                repairable = repairable or component.repairable
                bare = bare or component.availability is not None or component.unavailability is not None
                dormant = dormant or component.dormancy is not None
            if repairable:
                (survey.crewed if subsystem.crew else survey.repaired).append(subsystem.name)
                if any(callable(own.unreliability) for own in subsystem.own_strategies):
                    survey.repaired_by_function.append(subsystem.name)
            if subsystem.test_interval:
                survey.tested.append(subsystem.name)
            if bare:
                survey.bare_availability.append(subsystem.name)
            if dormant and "warm" not in subsystem.strategy:
                survey.idle_dormancy.append(subsystem.name)
            if subsystem.switch.reliability < 1 and subsystem.switch not in switches:
                survey.idle_switch.append(subsystem.name)
            if subsystem.crew and subsystem.crew.reserve_percent != (0,) and not subsystem.paid_by_the_hour:
                survey.idle_reserve.append(subsystem.name)
            if any(component.stock for component in subsystem.components):
                survey.stocked.append(subsystem.name)
        return survey

    @property
    def implied_measure(self) -> Measured:
        if not self.repaired:
            return "reliability"
        return "mixed" if self.crewed else "point_availability"

    def doubts(self, measure: Measure | None) -> Iterator[str]:
        if measure is None and self.implied_measure == "point_availability":
            yield (
                f"units are repaired in {named(self.repaired)}, so the figure is the point availability, the chance "
                f"of being up at the mission time, and not the reliability; {_CHOICE}"
            )
        if measure is None and self.implied_measure == "mixed":
            yield (
                f"the figure mixes two measures: reliability with a crew ({named(self.crewed)}), and point "
                f"availability with repair and no crew ({named(self.repaired)}); {_CHOICE}"
            )
        if self.idle_dormancy:
            yield f"dormancy is ignored in {named(self.idle_dormancy)}, since it is for the strategy 'warm'"
        if self.idle_switch:
            yield f"the switch is ignored in {named(self.idle_switch)}, since it is for cold and warm spares"
        if self.idle_reserve:
            yield f"reserve_percent is ignored in {named(self.idle_reserve)}, since it is for crew.hourly_cost"

    def remarks(
        self, measured: Measured, backed_up: Collection[str], copied: Collection[str], negated: bool
    ) -> Iterator[str]:
        """`backed_up` can fail while the system carries on, and `copied` are in blocks with spare copies."""
        mended = {"reliability": self.crewed + self.repaired, "mixed": self.crewed}.get(measured, [])
        if names := [name for name in mended if name in backed_up]:
            yield "the reliability is a lower bound: " * (not negated) + (
                "a subsystem that has failed is taken to stay failed, though "
                f"{named(names)} could be repaired while a parallel branch carries on"
            )
        names = [name for name in self.tested if name in backed_up]
        if len(names) > 1 or any(name in copied for name in names):
            yield (
                f"proof tests are taken to be at unrelated times, which flatters the redundant {named(names)}: "
                "if they are tested together, they are down together more often"
            )
        if names := [name for name in self.stocked if name in copied]:
            yield f"the stock of {named(names)} is for one copy of its block, so all the copies together may use more"
        if names := self.repaired_by_function:
            figure = {"reliability": "a failure in the mission", "availability": "being down in the long run"}
            yield (
                f"in {named(names)}, the strategy's function is taken to allow for repair itself, and to give the "
                f"chance of {figure.get(measured, 'being down at the mission time')}"
            )
        if measured == "point_availability" and self.bare_availability:
            yield f"in {named(self.bare_availability)}, a long-run availability stands for that at the mission time"


def named(names: Sequence[str], kind: str = "subsystem") -> str:
    """Such as "subsystems 'a', 'b'"."""
    shown = ", ".join(map(repr, names[:SHOWN_NAMES]))
    more = f" and {len(names) - SHOWN_NAMES:,} more" if len(names) > SHOWN_NAMES else ""
    return f"{kind}{'s' * (len(names) > 1)} {shown}{more}"


def check_measure(subsystem: Subsystem, measure: Measure | None, mission_time: float | None) -> None:
    """Raises ValueError where the subsystem's keys have no meaning under the measure."""
    if subsystem.test_interval and measure != "availability":
        raise ValueError(f"subsystem {subsystem.name!r}: test_interval needs measure = 'availability'")
    if subsystem.paid_by_the_hour and (other := _beside_hourly_cost(subsystem, measure)):
        raise ValueError(f"subsystem {subsystem.name!r}: crew.hourly_cost can't go with {other}")
    for component in subsystem.components:
        if cause := _clash(subsystem, component, measure):
            raise ValueError(f"subsystem {subsystem.name!r}, component {component.name!r}: {cause}")
        if mission_time is None and (use := _use_of_time(subsystem, component, measure)) is not None:
            raise ValueError(
                f"mission_time is missing, and subsystem {subsystem.name!r}, component {component.name!r} needs it{use}"
            )
    if measure == "reliability" and subsystem.mixes and any(part.repairable for part in subsystem.components):
        for component in subsystem.components:
            if not component.exponential:
                raise ValueError(
                    f"subsystem {subsystem.name!r}, component {component.name!r}: under measure 'reliability', "
                    "mixing with repairable units needs a constant failure rate; give it one, or set mixing = false"
                )


def _beside_hourly_cost(subsystem: Subsystem, measure: Measure | None) -> str | None:
    if measure not in (None, "reliability"):
        return f"measure {measure!r}, since repairs end with the fund"
    if any(component.per_repair for component in subsystem.components):
        return "per_repair, since repairs end with the fund and have no long-run number"
    if subsystem.uncertain:
        return "error_factor, since its search simulates fixed rates"
    return None


def _clash(subsystem: Subsystem, component: Component, measure: Measure | None) -> str | None:
    if component.repairable:
        return _repair_clash(subsystem, component, measure)
    if measure is None or component.states:
        return None
    key = component.bare_key
    if key in _AVAILABILITIES:
        return f"a bare {key} says nothing of measure 'reliability'" if measure == "reliability" else None
    if measure != "availability" or subsystem.test_interval:
        return None
    if key:
        return (
            f"a bare {key} says nothing of measure 'availability'; give failure_rate and mttr, "
            f"or call it {key.replace('reliability', 'availability')} if it is a share of time"
        )
    return (
        "under measure 'availability' every unit needs mttr or repair_rate, or a test_interval, "
        "since in the long run it would be down for good"
    )


def _repair_clash(subsystem: Subsystem, component: Component, measure: Measure | None) -> str | None:
    standby = subsystem.standby
    if measure == "reliability" and any(isinstance(own.unreliability, str) for own in subsystem.own_strategies):
        return (
            "a strategy's formula can't go with repair under measure 'reliability', since its q is the chance of being "
            "down, which says nothing of a first failure; use a function, an availability, or no repair"
        )
    if not component.exponential and (measure != "availability" or standby):
        return (
            "repair_rate and mttr need a constant failure rate (failure_rate, mtbf or fit); "
            "another life needs measure 'availability' and strategy 'active'"
        )
    if standby and measure is None and not subsystem.crew:
        return f"strategy {standby!r} needs a crew to repair it, or a measure; add crew, set measure, or use 'active'"
    if standby and measure in ("availability", "point_availability") and subsystem.switch.reliability < 1:
        return (
            f"a switch that can fail can't go with repair under measure {measure!r}, since nothing says when it is "
            "mended; make it a subsystem of its own, with a failure rate and an mttr"
        )
    return None


def _use_of_time(subsystem: Subsystem, component: Component, measure: Measure | None) -> str | None:
    """The end of the sentence that says why the mission time is needed; None if it isn't."""
    if subsystem.per_test:
        return " for per_test"
    if component.per_repair:
        return " for per_repair"
    if subsystem.coverage_of(component) < 1:
        return " for test_coverage, since what a test misses stays until then"
    if component.total and any("mission_time" in parse_formula(text).names for text in component.total.values()):
        return " for its formula"
    if component.life and component.life.reliability is not None:
        return " to turn life.reliability into a rate" if component.repairable or subsystem.test_interval else None
    return "" if component.in_hours and measure != "availability" else None
