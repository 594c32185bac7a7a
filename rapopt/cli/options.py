"""The flags that commands share. A group is a dataclass: a new field is a flag of every command that takes it."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, TypedDict, cast

from typer import Argument, Option
from typer.models import OptionInfo

from rapopt.api.answer import START_METHODS
from rapopt.cli.notes import tell_notes
from rapopt.cli.values import NOT_LIMITS, number_of, pairs, read_params, read_spans, read_vary
from rapopt.errors import Doubt, DoubtWarning, InputError
from rapopt.heuristics.run import Algorithm
from rapopt.io.designs import DesignSource, read_design_source
from rapopt.io.options import LoadKeywords, LoadOptions
from rapopt.io.plugins import strategies_in
from rapopt.io.problems import ProblemSource, load, read_problem, refuse_doubts, spelt_as
from rapopt.lab.identity import resolve
from rapopt.problem import Problem

# The panels of --help.
PROBLEM, READING, GOAL, SEARCH, RUNNING, OUTPUT = "Problem", "Reading", "Goal", "Search", "Running", "Output"
_PROBLEM_HELP = "A TOML, JSON or Open-PSA XML file, a CSV, TSV, xlsx, xls or ods table, or a built-in name."


def flag(panel: str | None, metavar: str | None, text: str, *names: str) -> OptionInfo:
    """Without `names`, the flag is named after its argument."""
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Source = Annotated[str, Argument(metavar="PROBLEM", help=_PROBLEM_HELP)]
Model = Annotated[list[str], Argument(metavar="PROBLEM", help=f"{_PROBLEM_HELP} Several Open-PSA files are one model.")]
Sources = Annotated[list[str] | None, Argument(metavar="PROBLEM...", help=_PROBLEM_HELP)]
Json = Annotated[bool, flag(OUTPUT, None, "Print one JSON value, and nothing else, on standard output.", "--json")]
Force = Annotated[bool, flag(OUTPUT, None, "Replace the file if it is there.", "--force")]
Solver = Annotated[
    str | None, flag(SEARCH, "NAME|PATH", "highs, scip, bonmin, couenne, a name that Pyomo knows, or an .nl program.")
]
Gap = Annotated[
    float | None,
    flag(SEARCH, "G", "The relative gap that counts as optimal. Default 1e-6; 1e-4 with continuous parameters."),
]
Params = Annotated[list[str] | None, flag(SEARCH, "NAME=VALUE", "A heuristic's setting. Repeatable.", "--param")]
TimeLimit = Annotated[float | None, flag(SEARCH, "SECONDS", "Stop then, with the best so far.")]
Seed = Annotated[int, flag(RUNNING, "N", "The seed of the random numbers.")]
Vary = Annotated[
    list[str] | None,
    flag(
        GOAL,
        "NAME=START:STOP[:STEP]",
        "A limit's values, ends included; or NAME=A,B,C. In sweep and bench, also mission_time or target. In sweep, "
        "also failure_cost, downtime_cost, or a number such as pump.P-100.mtbf. Repeatable.",
    ),
]
Over = Annotated[str | None, flag(GOAL, "A,B", "The resources to trade against reliability. Default: all.")]
NoLimits = Annotated[bool, flag(PROBLEM, None, "Lift every limit.", "--no-limits")]


@dataclass(frozen=True)
class ProblemFlags:
    """Each but the repeatable ones is the keyword of `load` of the same name."""

    limit: Annotated[
        list[str] | None, flag(PROBLEM, "NAME=VALUE", "Set a limit, such as cost=50k; NAME=none lifts it. Repeatable.")
    ] = None
    mission_time: Annotated[str | None, flag(PROBLEM, "TIME", "Set the mission time: hours, or such as 1y.")] = None
    measure: Annotated[
        str | None, flag(PROBLEM, "NAME", "What to maximise: reliability, availability or point_availability.")
    ] = None
    objective: Annotated[
        str | None, flag(PROBLEM, "NAME", "reliability (the measure), mttf, or life: the time at --target.")
    ] = None
    scenarios: Annotated[Path | None, flag(PROBLEM, "TABLE", "A table with a row for each scenario.")] = None
    risk: Annotated[str | None, flag(PROBLEM, "expected|worst", "Judge by the scenarios' mean, or the worst.")] = None
    demand_curve: Annotated[Path | None, flag(PROBLEM, "TABLE", "A table of loads, with or without shares.")] = None
    max_units: Annotated[int | None, flag(PROBLEM, "N", "The most units in each subsystem that sets none.")] = None
    rule: Annotated[
        list[str] | None, flag(PROBLEM, "RULE", "Add a rule, such as \"units\\['pump'] >= 2\". Repeatable.")
    ] = None
    plugin: Annotated[
        list[Path] | None, flag(PROBLEM, "FILE.py", "Run this file, whose strategies the problem may name. Repeatable.")
    ] = None
    rows: Annotated[
        str | None, flag(READING, "alternatives|parts", "'parts' reads a bill of materials: all rows are needed.")
    ] = None
    column: Annotated[
        list[str] | None, flag(READING, "HEADER=KEY", "What a column means, such as mtbf, cost or ignore. Repeatable.")
    ] = None
    decimal: Annotated[str | None, flag(READING, "point|comma", "A table's decimal mark, where it is in doubt.")] = None
    encoding: Annotated[str | None, flag(READING, "NAME", "The file's encoding, if the guess is wrong.")] = None
    sheet: Annotated[
        list[str] | None, flag(READING, "NAME", "The workbook's sheet. Repeat it to read several as one table.")
    ] = None
    strict: Annotated[bool, flag(READING, None, "Refuse an input that draws a warning.", "--strict")] = False

    def keywords(self, resources: Iterable[str | None] = ()) -> LoadKeywords:
        """`resources` come from other flags, and a table must supply them."""
        named = [name.strip() for text in resources if text for name in text.split(",")]
        limits = {
            name: None if text.lower() in ("none", "inf") else text
            for name, text in pairs("--limit", self.limit).items()
        }
        same = {name: value for name, value in vars(self).items() if name not in ("limit", "column", "rule", "plugin")}
        return cast(LoadKeywords, same) | {
            "limits": limits,
            "rules": self.rule or (),
            "strategies": [strategy for path in self.plugin or () for strategy in strategies_in(path)],
            "columns": pairs("--column", self.column),
            "resources": [name for name in named if name != "reliability"],
        }

    def load(self, source: str | list[str], resources: Iterable[str | None] = ()) -> Problem:
        return self._from_now_on(load(source, **self.keywords(resources)))

    def _from_now_on(self, problem: Problem) -> Problem:
        """A goal can be doubtful too, and is only known later."""
        if self.strict:
            warnings.simplefilter("error", DoubtWarning)
        return problem

    def refuse_doubts_in(self, notes: Iterable[str]) -> None:
        if self.strict:
            refuse_doubts([note for note in notes if isinstance(note, Doubt)])

    def noted(self, problem: Problem, notes: list[str]) -> Problem:
        """With the notes on another input of the command."""
        self.refuse_doubts_in(notes)
        tell_notes(notes)
        return problem.with_notes(notes)

    def load_varied(
        self, source: ProblemSource, resources: Iterable[str | None], vary: list[str] | None, as_limits: bool = True
    ) -> tuple[Problem, dict[str, list[float]]]:
        """The problem, at the first of the values if they are its limits, and all the values in its units."""
        notes: list[str] = []
        spans, keywords = read_spans(vary, notes), self.keywords(resources)
        if as_limits:
            first = {name: span.texts[0] for name, span in spans.items()}
            keywords["limits"] = {**(keywords["limits"] or {}), **{n: first[n] for n in first if n not in NOT_LIMITS}}
            keywords["mission_time"] = first.get("mission_time", self.mission_time)
        try:
            problem = load(source, **keywords)
        except InputError:  # a name with a dot is a part's number, unless a resource has it
            if not (paths := {name for name in spans if "." in name}):
                raise
            keywords["limits"] = {name: own for name, own in (keywords["limits"] or {}).items() if name not in paths}
            problem = load(source, **keywords)
        self._from_now_on(problem)
        return self.noted(problem, notes), read_vary(spans, problem, self.decimal)

    def load_with_design(
        self, source: str | list[str], design: Path, resources: Iterable[str | None] = ()
    ) -> tuple[Problem, DesignSource]:
        """A --column is for both tables, and --sheet is for the design's where the problem has no table."""
        options = LoadOptions(**self.keywords(resources))
        meanings = options.columns or {}
        reading = read_problem(source, replace(options, columns=None, shared_columns=meanings))
        tell_notes(reading.notes)
        own = LoadOptions(columns=meanings, sheet=None if reading.rows else self.sheet)
        try:
            entries, notes = read_design_source(design, reading.problem, own)
            if self.encoding and any("is not UTF-8" in note for note in notes):
                entries, notes = read_design_source(design, reading.problem, replace(own, encoding=self.encoding))
        except InputError:  # the problem's decimal mark and encoding need not be the design's, so they come second
            own = replace(own, decimal=self.decimal, encoding=self.encoding)
            entries, notes = read_design_source(design, reading.problem, own)
        return self.noted(reading.problem, notes), entries


class GoalKeywords(TypedDict):
    minimize: str | None
    target: float | None
    failure_cost: float | None
    downtime_cost: float | None


@dataclass(frozen=True)
class GoalFlags:
    minimize: Annotated[str | None, flag(GOAL, "RESOURCE", "Use least of this resource, while reaching --target.")] = (
        None
    )
    target: Annotated[
        str | None,
        flag(GOAL, "R", "The figure to reach with --minimize, such as 0.999, 99.9% or SIL3; or to keep, for a life."),
    ] = None

    failure_cost: Annotated[str | None, flag(GOAL, "AMOUNT", "Least cost plus this times the chance of failure.")] = (
        None
    )
    downtime_cost: Annotated[str | None, flag(GOAL, "AMOUNT", "Least cost plus this for each hour of downtime.")] = None

    @property
    def resources(self) -> list[str | None]:
        """Those that the goal needs counted."""
        return [self.minimize]

    def keywords(self, problem: Problem) -> GoalKeywords:
        """In the problem's own names and units."""

        def cost_of(key: str, text: str | None) -> float | None:
            return None if text is None else number_of(f"--{key.replace('_', '-')}", key, text, problem)

        return {
            "minimize": self.minimize and spelt_as(self.minimize, problem.resources),
            "target": None if self.target is None else number_of("--target", "target", self.target),
            "failure_cost": cost_of("failure_cost", self.failure_cost),
            "downtime_cost": cost_of("downtime_cost", self.downtime_cost),
        }


class SearchKeywords(TypedDict):
    method: str | Algorithm
    solver: str | None
    gap: float | None
    warm_start: DesignSource | None
    params: dict[str, object]
    time_limit: float | None


@dataclass(frozen=True)
class SearchFlags:
    method: Annotated[
        str,
        flag(SEARCH, "NAME", "auto, exact, milp, minlp, enumerate, local, ga, sa, memetic, ipso, or MODULE:FUNCTION."),
    ] = "auto"
    solver: Solver = None
    gap: Gap = None
    warm_start: Annotated[
        str | None, flag(SEARCH, "METHOD|FILE", "Start from this heuristic's design, or a saved one.")
    ] = None
    param: Params = None
    time_limit: TimeLimit = None

    def keywords(self, problem: Problem, given: ProblemFlags) -> tuple[Problem, SearchKeywords]:
        """A warm start's file is read here, once, and the problem gains the notes on it."""
        start: DesignSource | None = self.warm_start
        if self.warm_start and self.warm_start not in START_METHODS and os.path.exists(self.warm_start):
            start, notes = read_design_source(self.warm_start, problem)
            problem = given.noted(problem, notes)
        return problem, {
            "method": resolve(self.method),
            "solver": self.solver,
            "gap": self.gap,
            "warm_start": start,
            "params": read_params(self.param),
            "time_limit": self.time_limit,
        }


@dataclass(frozen=True)
class RunFlags:
    seed: Seed = 0
    jobs: Annotated[int, flag(RUNNING, "N", "How many cores to use.")] = 1


@dataclass(frozen=True)
class ClusterFlags(RunFlags):
    scheduler: Annotated[str | None, flag(RUNNING, "ADDRESS", "Run on this Dask scheduler (extra 'cluster').")] = None


@dataclass(frozen=True)
class TrialFlags:
    evaluations: Annotated[int | None, flag(SEARCH, "N", "Each run's budget of evaluations.")] = None
    time_limit: Annotated[float | None, flag(SEARCH, "SECONDS", "Each run's budget of time.")] = None
    store: Annotated[
        Path | None, flag(RUNNING, "PATH", "Keep each finished run here, and skip those that it holds.")
    ] = None


@dataclass(frozen=True)
class OutputFlags:
    as_json: Json = False
    output: Annotated[
        list[Path] | None,
        flag(OUTPUT, "FILE", "Write a file; its extension gives the format. Repeatable.", "--output", "-o"),
    ] = None
