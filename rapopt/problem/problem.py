"""The whole problem: subsystems, structure and limits."""

import difflib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from operator import attrgetter
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_validator,
)

from rapopt.errors import InputError, Note, listed, unknown
from rapopt.problem.component import Divisor
from rapopt.problem.documented import Documented
from rapopt.problem.fields import (
    NOTHING,
    Amount,
    Amounts,
    FrozenDict,
    Name,
    Record,
    Target,
    as_list,
    require_distinct,
)
from rapopt.problem.measures import Measure, Measured, Survey, check_measure, named
from rapopt.problem.redundant import redundant_names, within
from rapopt.problem.rules import MAX_RULES, RuleNames, mentions
from rapopt.problem.scenarios import (
    DemandCurve,
    Risk,
    Scenarios,
    check_capacities,
    check_flow,
    check_scenarios,
    scenario_doubts,
    scenario_remarks,
)
from rapopt.problem.structure import Block, Structure, arrangement_doubts, check_arrangement, left_out
from rapopt.problem.subsystem import Subsystem

FORMAT = 1
MAX_SUBSYSTEMS = 200_000
MAX_RESOURCES = 100


Rules = Annotated[tuple[Annotated[str, Field(strict=True)], ...], Field(max_length=MAX_RULES), BeforeValidator(as_list)]
_same_as = attrgetter("same_as")


class _Changes(Record):
    limits: Amounts = NOTHING
    rules: Rules = ()


class StatedGoal(Documented):
    """What `solve`, `bound` and `sweep` are asked, where the caller gives no goal. The keys are their arguments.

    Attributes:
        minimize: the resource to use least of.
        target: the figure to reach.
        failure_cost, downtime_cost: the cost of a mission that fails, or of an hour down.
    """

    minimize: Name | None = None
    target: Target | None = None
    failure_cost: Amount | None = None
    downtime_cost: Amount | None = None


class Problem(Documented):
    """A redundancy allocation problem. Its fields are the keys of a problem file.

    Attributes:
        name: as it is shown in results.
        mission_time: hours.
        measure: "reliability", "availability" or "point_availability"; `measured` is the one in force.
        objective: "reliability" maximises the measure, "mttf" the mean life, and "life" the time at a target.
        limits: the most of each resource. One without a limit is only counted.
        subsystems: in series, unless `blocks` or `structure` place them.
        blocks: groups of subsystems and of other blocks.
        structure: paths, a block diagram or a fault tree.
        resource_units: for a resource, the unit that is shown beside it.
        rules: conditions that a design must meet, such as "units['pump'] >= units['motor']".
        scenarios: conditions that the one design must serve.
        risk: the figure is the scenarios' weighted mean ("expected"), or that of the "worst".
        demand_curve: levels that the system must deliver, each with its share. The figure is the mean over them.
        goal: the question to answer, unless the caller asks another.
        reference: free notes, which no solver reads.

    `defaults` may be given too: subsystem keys, for the subsystems that lack them.
    """

    format: Literal[1] = 1
    name: str = "problem"
    mission_time: Divisor | None = None
    measure: Measure | None = None
    objective: Literal["reliability", "mttf", "life"] = "reliability"
    limits: Amounts = NOTHING
    subsystems: Annotated[tuple[Subsystem, ...], Field(min_length=1, max_length=MAX_SUBSYSTEMS)]
    blocks: Annotated[tuple[Block, ...], Field(max_length=MAX_SUBSYSTEMS)] = ()
    structure: Structure | None = None
    # Only shown, never converted.
    resource_units: Annotated[dict[Name, str], AfterValidator(FrozenDict)] = Field(default=FrozenDict())
    reference: Annotated[dict[str, object], AfterValidator(FrozenDict)] = Field(default=FrozenDict())
    rules: Rules = ()
    scenarios: Scenarios = ()
    risk: Risk = "expected"
    demand_curve: DemandCurve = ()
    goal: StatedGoal | None = None

    @field_validator("subsystems")
    @classmethod
    def _with_twins(cls, subsystems: tuple[Subsystem, ...]) -> tuple[Subsystem, ...]:
        return with_twins(subsystems) if any(map(_same_as, subsystems)) else subsystems

    @field_serializer("subsystems", mode="wrap")
    def _as_given(self, subsystems: tuple[Subsystem, ...], dump: SerializerFunctionWrapHandler) -> object:
        entries = dump(subsystems)
        return type(entries)(
            {key: entry[key] for key in ("name", "same_as")} if entry.get("same_as") else entry for entry in entries
        )

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """Every resource that something uses, limited or not."""
        if self._featured or self.blocks:
            tables = [table for _, table in self._resource_tables()]
        else:
            tables = [part.uses for subsystem in self.subsystems for part in subsystem.components]
        return tuple(dict.fromkeys(itertools.chain.from_iterable(tables)))

    @cached_property
    def _featured(self) -> list[Subsystem]:
        """Those that are not plain, which alone need most checks."""
        return [subsystem for subsystem in self.subsystems if not subsystem.is_plain]

    def _resource_tables(self) -> Iterator[tuple[Subsystem | Block, Mapping[str, object]]]:
        yield from ((subsystem, table) for subsystem in self.subsystems for table in subsystem.resource_tables())
        yield from ((block, block.uses) for block in self.blocks)

    @cached_property
    def _reading_notes(self) -> tuple[str, ...]:
        """Not a field: the same problem from another file is equal, and has the same hash in a store."""
        return ()

    @cached_property
    def _survey(self) -> Survey:
        return Survey.of(self._featured)

    @property
    def measured(self) -> Measured:
        """The measure in force: `measure`, or else what the subsystems' keys imply."""
        return self.measure or self._survey.implied_measure

    @property
    def doubts(self) -> tuple[str, ...]:
        """Warnings that the problem may not say what was meant."""
        arranged = arrangement_doubts(self.blocks, self.structure) if self.blocks and self.structure else ()
        ruled = self._rule_names().doubts(self.rules) if self.rules else ()
        conditioned = scenario_doubts(self.scenarios, self.risk, bool(self._survey.tested))
        return (*self._survey.doubts(self.measure), *arranged, *ruled, *conditioned)

    @property
    def negates(self) -> bool:
        """Whether some block is negated."""
        return any(block.negated for block in self.blocks)

    @property
    def remarks(self) -> tuple[str, ...]:
        """Assumptions behind its figures."""
        survey, remarks = self._survey, []
        drawn = self.structure if self.blocks and self.structure and not self.structure.fault_tree else None
        if drawn and (loose := left_out([subsystem.name for subsystem in self.subsystems], self.blocks, drawn)):
            remarks.append(f"took {listed(loose)}, which the structure does not name, as in series with it")
        if survey.repaired or survey.crewed or survey.tested or survey.stocked or survey.bare_availability:
            remarks += survey.remarks(self.measured, *redundant_names(self.blocks, self.structure), self.negates)
        remarks += scenario_remarks(self.scenarios, self.measured)
        ruled = (word for rule in self.rules for word, _ in mentions(rule))
        if (self.scenarios or self.demand_curve) and "unreliability" in ruled:
            remarks.append(
                "a rule's unreliability[s] is at the problem's own rates and mission time, and under a demand curve "
                "it is the chance of delivering nothing"
            )
        copied = within(self.blocks, "copies") if self.blocks else ()
        if names := [own.name for own in self._featured if own.name in copied and own.uncertain]:
            remarks.append(
                f"each copy of a block draws the uncertain rates of {named(names)} separately; if the copies hold "
                "like parts, whose rate is the same whatever it is, the figure flatters them"
            )
        return tuple(remarks)

    @property
    def uncertain(self) -> bool:
        """Whether a failure rate has an error factor."""
        return any(subsystem.uncertain for subsystem in self._featured)

    @property
    def of_time(self) -> bool:
        """Whether the objective is a number of hours."""
        return self.objective != "reliability"

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, guessed, doubted or assumed. Every result repeats it."""
        return tuple(dict.fromkeys([*self._reading_notes, *self.doubts, *self.remarks]))

    @property
    def ignored_columns(self) -> tuple[str, ...]:
        """The headers of its table's columns of numbers that were not read, any of which might change an answer."""
        return tuple(dict.fromkeys(h for note in self._reading_notes if isinstance(note, Note) for h in note.columns))

    def with_notes(self, notes: Iterable[str]) -> Self:
        noted = self.model_copy()
        noted.__dict__["_reading_notes"] = tuple(dict.fromkeys([*self._reading_notes, *notes]))
        return noted

    def with_limits(self, limits: Mapping[str, float | None] | None = None, /, **named: float | None) -> Self:
        """A copy with these limits set; None lifts a limit."""
        changes = {**(limits or {}), **named}
        for resource in changes:
            if resource not in self.resources:
                raise InputError(self._unused(resource))
        merged = {key: value for key, value in {**self.limits, **changes}.items() if value is not None}
        changed = self.model_copy(update={"limits": _Changes.parse({"limits": merged}).limits})
        try:
            changed._check_limits()
        except ValueError as error:
            raise InputError(str(error)) from None
        return changed

    def with_rules(self, *rules: str) -> Self:
        """A copy with these rules too."""
        changed = self.model_copy(update={"rules": _Changes.parse({"rules": [*self.rules, *rules]}).rules})
        try:
            changed._rule_names().check(changed.rules)
        except ValueError as error:
            raise InputError(str(error)) from None
        return changed

    def _rule_names(self) -> RuleNames:
        return RuleNames(self.subsystems, self.blocks, self.resources)

    def without_limits(self) -> Self:
        """A copy with every limit lifted."""
        return self.with_limits(dict.fromkeys(self.limits))

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, data: object) -> object:
        if not isinstance(data, Mapping):
            return data
        data = dict(data)
        data.pop("$schema", None)  # it is for editors
        if isinstance(data.get("format"), int) and data["format"] > FORMAT:
            raise ValueError(f"format {data['format']} needs a newer rapopt; this one reads format {FORMAT}")
        defaults = data.pop("defaults", {})
        if not isinstance(defaults, Mapping):
            raise ValueError("defaults: should be a table of subsystem keys")
        for key in defaults:
            if key not in Subsystem.model_fields:
                raise ValueError(f"defaults: {unknown('key', key, Subsystem.model_fields)}")
        if defaults and isinstance(data.get("subsystems"), list | tuple):
            data["subsystems"] = [_with_defaults(entry, defaults) for entry in data["subsystems"]]
        return data

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [subsystem.name for subsystem in self.subsystems]
        require_distinct("subsystem", names)
        if len(self.resources) > MAX_RESOURCES:
            raise ValueError(f"there are {len(self.resources)} resources; rapopt takes {MAX_RESOURCES}")
        check_arrangement(names, self.blocks, self.structure)
        if self.subsystems[0].paid_by_the_hour:
            others = {key: getattr(self, key) for key in ("blocks", "scenarios", "demand_curve")}
            for key in filter((others := others | {"objective 'life'": self.objective == "life"}).get, others):
                raise ValueError(f"{key} can't go with crew.hourly_cost, which is for one subsystem by itself")
        measure = self.measure or ("availability" if self._survey.bare_availability or self._survey.tested else None)
        if self.of_time and measure not in (None, "reliability"):
            raise ValueError(
                f"objective {self.objective!r} is about the first failure, so it can't go with measure {measure!r}"
            )
        check_capacities(self._featured, self.demand_curve)
        if self.demand_curve:
            check_flow(self.blocks, self.structure)
        if self.objective == "mttf" and any(own.share and not own.level for own in self.demand_curve):
            raise ValueError("objective 'mttf' can't go with a demand_curve level of 0, which is met for ever")
        for subsystem in self.subsystems if measure == "availability" else self._featured:
            if subsystem.paid_by_the_hour and len(names) > 1:
                raise ValueError(f"subsystem {subsystem.name!r}: crew.hourly_cost is for problems of one subsystem")
            check_measure(subsystem, measure, self.mission_time)
            if self.mission_time is None and any(strategy.needs_time for strategy in subsystem.redundancies):
                raise ValueError(f"mission_time is missing, and subsystem {subsystem.name!r} needs it for its strategy")
        if self.scenarios:
            check_scenarios(self.scenarios, self.subsystems, measure or self._survey.implied_measure, self.mission_time)
        if self.goal and self.goal.minimize not in (None, *self.resources):
            raise ValueError(f"goal.minimize: {unknown('resource', self.goal.minimize, self.resources)}")
        self._check_limits()
        if self.rules:
            self._rule_names().check(self.rules)
        return self if measure == self.measure else self.model_copy(update={"measure": measure})

    def _unused(self, resource: str) -> str:
        return f"limits: nothing uses {resource!r} ({unknown('resource', resource, self.resources)})"

    def _check_limits(self) -> None:
        for resource in self.limits:
            if resource not in self.resources:
                raise ValueError(self._unused(resource))
        if self.subsystems[0].paid_by_the_hour and "cost" not in self.limits:
            raise ValueError(f"subsystem {self.subsystems[0].name!r}: crew.hourly_cost needs a limit on 'cost'")
        for resource in self.resources:
            if resource not in self.limits:
                for limited in difflib.get_close_matches(resource.lower(), self.limits, cutoff=0.75):
                    self._check_spelling(resource, limited)

    def _check_spelling(self, resource: str, limited: str) -> None:
        """A misspelt resource would escape its limit. A real one is numbered, or stands beside its near twin."""
        if resource[-1].isdigit() and limited[-1].isdigit():
            return
        users = [(owner, table) for owner, table in self._resource_tables() if resource in table]
        if len(users) <= 2 and not any(limited in table for _, table in users):
            raise ValueError(
                f"{type(users[0][0]).__name__.lower()} {users[0][0].name!r}: resource {resource!r} "
                f"looks like a misspelling of {limited!r}; correct it, or give {limited} = 0 beside it"
            )


def with_twins(subsystems: tuple[Subsystem, ...]) -> tuple[Subsystem, ...]:
    """Each that is `same_as` another, with that one's keys. Raises ValueError."""
    by_name, filled = {subsystem.name: subsystem for subsystem in subsystems}, []
    for subsystem in subsystems:
        chain, leader = {subsystem.name: None}, subsystem
        while leader.same_as is not None:
            if leader.same_as not in by_name:
                raise ValueError(f"{leader.name!r}, same_as: {unknown('subsystem', leader.same_as, by_name)}")
            if leader.same_as in chain:
                raise ValueError(f"same_as goes round in a circle: {listed([*chain, leader.same_as])}")
            chain[leader.same_as], leader = None, by_name[leader.same_as]
        if leader is not subsystem:
            subsystem = Subsystem.model_construct(
                {"name", "same_as"}, **dict(leader) | {"name": subsystem.name, "same_as": leader.name}
            )
        filled.append(subsystem)
    return tuple(filled)


def _with_defaults(entry: object, defaults: Mapping[str, object]) -> object:
    if type(entry) is dict:  # tested first, because isinstance is slow on the classes below
        return _merged(entry, defaults)
    if isinstance(entry, Subsystem):
        entry = {key: getattr(entry, key) for key in entry.model_fields_set}
    return _merged(entry, defaults) if isinstance(entry, Mapping) else entry


def _merged(entry: Mapping[str, object], defaults: Mapping[str, object]) -> dict[str, object]:
    """`demand` and `required` stand in each other's place, so a subsystem's own one undoes a default of the other."""
    merged = {**({} if entry.get("same_as") else defaults), **entry}
    if "demand" in merged and "required" in merged:
        if "required" not in entry and entry.get("demand") is not None:
            del merged["required"]
        elif "demand" not in entry and "required" in entry:
            del merged["demand"]
    return merged
