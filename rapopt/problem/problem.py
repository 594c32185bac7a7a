"""The whole problem: subsystems, structure and limits."""

import difflib
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from rapopt.errors import InputError, unknown
from rapopt.problem.fields import NOTHING, Amounts, FrozenDict, Name, Positive, Record, require_distinct
from rapopt.problem.formula import parse_formula
from rapopt.problem.subsystem import Subsystem

FORMAT = 1
MAX_SUBSYSTEMS = 200_000
MAX_RESOURCES = 100
SOURCE, SINK = "source", "sink"

Path = Annotated[tuple[Name, ...], Field(min_length=1)]


class Structure(Record):
    """Minimal paths, or the arrows of a block diagram from `source` to `sink`."""

    paths: Annotated[tuple[Path, ...], Field(min_length=1, max_length=100_000)] | None = None
    edges: Annotated[tuple[tuple[Name, Name], ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.paths is None) == (self.edges is None):
            raise ValueError("give either paths or edges")
        return self

    def check_against(self, names: list[str]) -> None:
        known = set(names)
        if self.edges:
            for end in sorted(known & {SOURCE, SINK}):
                raise ValueError(f"subsystem {end!r}: the name is taken by structure.edges; rename it")
            known |= {SOURCE, SINK}
        kind = "path" if self.paths else "edge"
        for number, group in enumerate(self.paths or self.edges or (), 1):
            for name in group:
                if name not in known:
                    raise ValueError(f"structure, {kind} {number}: {unknown('subsystem', name, sorted(known))}")
        used = {name for path in self.paths for name in path} if self.paths else self._between_ends()
        for name in names:
            if name not in used:
                raise ValueError(f"structure: subsystem {name!r} is on no path")

    def _between_ends(self) -> set[str]:
        edges = [(tail, head) for tail, head in self.edges or () if tail != SINK and head != SOURCE]
        downstream = _reachable(SOURCE, edges)
        if SINK not in downstream:
            raise ValueError("structure.edges: there is no way from source to sink")
        if (SOURCE, SINK) in edges:
            raise ValueError("structure.edges: an edge from source straight to sink bypasses every subsystem")
        return downstream & _reachable(SINK, [(head, tail) for tail, head in edges])


def _reachable(start: str, edges: list[tuple[str, str]]) -> set[str]:
    following: dict[str, list[str]] = {}
    for tail, head in edges:
        following.setdefault(tail, []).append(head)
    seen, waiting = {start}, [start]
    while waiting:
        fresh = set(following.get(waiting.pop(), ())) - seen
        seen |= fresh
        waiting += fresh
    return seen


class _Limits(Record):
    limits: Amounts


class Problem(Record):
    """A redundancy allocation problem. Its fields are the keys of a problem file."""

    format: Literal[1] = 1
    name: str = "problem"
    mission_time: Positive | None = None
    objective: Literal["reliability", "mttf"] = "reliability"
    limits: Amounts = NOTHING
    subsystems: Annotated[tuple[Subsystem, ...], Field(min_length=1, max_length=MAX_SUBSYSTEMS)]
    structure: Structure | None = None
    reference: Annotated[dict[str, Any], AfterValidator(FrozenDict)] = NOTHING

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """Every resource that something uses, limited or not."""
        tables = (table for subsystem in self.subsystems for table in subsystem.resource_tables())
        return tuple(dict.fromkeys(resource for table in tables for resource in table))

    @cached_property
    def _reading_notes(self) -> tuple[str, ...]:
        """Not a field: the same problem from another file is equal, and has the same hash in a store."""
        return ()

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, guessed or doubted in the input. Every result repeats it."""
        return self._reading_notes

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
        changed = self.model_copy(update={"limits": _Limits.parse({"limits": merged}).limits})
        try:
            changed._check_limits()
        except ValueError as error:
            raise InputError(str(error)) from None
        return changed

    def without_limits(self) -> Self:
        return self.with_limits(dict.fromkeys(self.limits))

    @model_validator(mode="before")
    @classmethod
    def _apply_defaults(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        data = dict(data)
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
        if self.structure:
            self.structure.check_against(names)
        if self.objective == "mttf" and len(names) > 1:
            raise ValueError(
                "objective 'mttf' is for problems of one subsystem; maximise reliability instead, "
                "and `rapopt evaluate` will give the design's MTTF"
            )
        for subsystem in self.subsystems:
            if subsystem.paid_by_the_hour and len(names) > 1:
                raise ValueError(f"subsystem {subsystem.name!r}: crew.hourly_cost is for problems of one subsystem")
            if self.mission_time is None:
                _check_timeless(subsystem)
        self._check_limits()
        return self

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
        users = [(s, table) for s in self.subsystems for table in s.resource_tables() if resource in table]
        if len(users) <= 2 and not any(limited in table for _, table in users):
            raise ValueError(
                f"subsystem {users[0][0].name!r}: resource {resource!r} looks like a misspelling of {limited!r}; "
                f"correct it, or give {limited} = 0 beside it"
            )


def _with_defaults(entry: Any, defaults: Mapping[str, Any]) -> Any:
    if isinstance(entry, Subsystem):
        entry = {key: getattr(entry, key) for key in entry.model_fields_set}
    return {**defaults, **entry} if isinstance(entry, Mapping) else entry


def _check_timeless(subsystem: Subsystem) -> None:
    for component in subsystem.components:
        timed_formula = any("mission_time" in parse_formula(text).names for text in component.total.values())
        if component.reliability is None or timed_formula:
            raise ValueError(
                f"mission_time is missing, and subsystem {subsystem.name!r}, component {component.name!r} needs it"
            )
