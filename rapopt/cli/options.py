"""The flags that commands share. A group is a dataclass: a new field is a flag of every command that takes it."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, TypedDict

from typer import Argument, Option
from typer.models import OptionInfo

from rapopt.cli.values import decimal_of, pairs, read_params
from rapopt.heuristics.run import Algorithm
from rapopt.io.problems import load
from rapopt.lab.identity import resolve
from rapopt.problem import Problem

# The panels of --help.
PROBLEM, READING, GOAL, SEARCH, RUNNING, OUTPUT = "Problem", "Reading", "Goal", "Search", "Running", "Output"
_PROBLEM_HELP = "A TOML, JSON or Open-PSA XML file, a CSV, TSV, xlsx, xls or ods table, or a built-in name."


def flag(panel: str | None, metavar: str | None, text: str, *names: str) -> OptionInfo:
    """Without `names`, the flag is named after its argument."""
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


Source = Annotated[str, Argument(metavar="PROBLEM", help=_PROBLEM_HELP)]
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
    flag(GOAL, "NAME=START:STOP[:STEP]", "A limit's values, ends included; or NAME=A,B,C. Repeatable."),
]
Over = Annotated[str | None, flag(GOAL, "A,B", "The resources to trade against reliability. Default: all.")]
NoLimits = Annotated[bool, flag(PROBLEM, None, "Lift every limit.", "--no-limits")]


@dataclass(frozen=True)
class ProblemFlags:
    limit: Annotated[list[str] | None, flag(PROBLEM, "NAME=VALUE", "Set a limit; NAME=none lifts it. Repeatable.")] = (
        None
    )
    mission_time: Annotated[float | None, flag(PROBLEM, "HOURS", "Set the mission time.")] = None
    max_units: Annotated[int | None, flag(PROBLEM, "N", "The most units in each subsystem that sets none.")] = None
    decimal: Annotated[str | None, flag(READING, "point|comma", "A table's decimal mark, where it is in doubt.")] = None
    encoding: Annotated[str | None, flag(READING, "NAME", "The file's encoding, if the guess is wrong.")] = None
    sheet: Annotated[str | None, flag(READING, "NAME", "The workbook's sheet.")] = None

    def load(
        self, source: str, resources: Iterable[str | None] = (), vary: dict[str, list[float]] | None = None
    ) -> Problem:
        """`resources` and `vary` come from other flags that name resources, which a table must then supply."""
        limits = {
            name: None if text.lower() in ("none", "inf") else float(decimal_of(f"--limit {name}", text))
            for name, text in pairs("--limit", self.limit).items()
        }
        limits |= {name: values[0] for name, values in (vary or {}).items()}
        named = [name.strip() for text in resources if text for name in text.split(",")]
        same = {name: value for name, value in vars(self).items() if name != "limit"}
        return load(source, limits=limits, resources=[name for name in named if name != "reliability"], **same)


class GoalKeywords(TypedDict):
    minimize: str | None
    target: float | None


@dataclass(frozen=True)
class GoalFlags:
    minimize: Annotated[str | None, flag(GOAL, "RESOURCE", "Use least of this resource, while reaching --target.")] = (
        None
    )
    target: Annotated[float | None, flag(GOAL, "R", "The reliability to reach, with --minimize.")] = None

    @property
    def resources(self) -> list[str | None]:
        """Those that the goal needs counted."""
        return [self.minimize]

    def keywords(self) -> GoalKeywords:
        return {"minimize": self.minimize, "target": self.target}


class SearchKeywords(TypedDict):
    method: str | Algorithm
    solver: str | None
    gap: float | None
    warm_start: str | None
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

    def keywords(self) -> SearchKeywords:
        return {
            "method": resolve(self.method),
            "solver": self.solver,
            "gap": self.gap,
            "warm_start": self.warm_start,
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
