"""The options that commands share, and the reading of their values."""

import json
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from rapopt.api.sweep import MAX_POINTS
from rapopt.errors import InputError
from rapopt.io.problems import load
from rapopt.problem import Problem

_PANEL: dict[str, Any] = {"rich_help_panel": "Problem"}
_OUT: dict[str, Any] = {"rich_help_panel": "Output"}
_PROBLEM_HELP = "A TOML, JSON, CSV, TSV or xlsx file, or a built-in name."

Source = Annotated[str, Argument(metavar="PROBLEM", help=_PROBLEM_HELP)]
Sources = Annotated[list[str] | None, Argument(metavar="PROBLEM...", help=_PROBLEM_HELP)]
Limits = Annotated[
    list[str] | None,
    Option("--limit", metavar="NAME=VALUE", help="Set a limit; NAME=none lifts it. Repeatable.", **_PANEL),
]
MissionTime = Annotated[float | None, Option(metavar="HOURS", help="Set the mission time.", **_PANEL)]
MaxUnits = Annotated[int | None, Option(metavar="N", help="The most units in each subsystem that sets none.", **_PANEL)]
DecimalMark = Annotated[
    str | None, Option(metavar="point|comma", help="A table's decimal mark, where it is in doubt.", **_PANEL)
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The file's encoding, such as cp1251, if the guess is wrong.", **_PANEL)
]
SheetName = Annotated[str | None, Option(metavar="NAME", help="The workbook's sheet.", **_PANEL)]

Json = Annotated[bool, Option("--json", help="Print one JSON value, and nothing else, on standard output.", **_OUT)]
Outputs = Annotated[
    list[Path] | None,
    Option("--output", "-o", metavar="FILE", help="Write a file; its extension gives the format. Repeatable.", **_OUT),
]

Method = Annotated[
    str,
    Option(
        metavar="NAME", help="auto, exact, milp, minlp, enumerate, local, ga, sa, memetic, ipso, or MODULE:FUNCTION."
    ),
]
Solver = Annotated[
    str | None,
    Option(metavar="NAME|PATH", help="highs, scip, bonmin, couenne, a name that Pyomo knows, or an .nl program."),
]
Gap = Annotated[
    float | None,
    Option(metavar="G", help="The relative gap that counts as optimal. Default 1e-6; 1e-4 with continuous parameters."),
]
Minimize = Annotated[
    str | None, Option(metavar="RESOURCE", help="Use least of this resource, while reaching --target.")
]
Target = Annotated[float | None, Option(metavar="R", help="The reliability to reach, with --minimize.")]
TimeLimit = Annotated[float | None, Option(metavar="SECONDS", help="Stop then, with the best so far.")]
Seed = Annotated[int, Option(metavar="N", help="The seed of the random numbers.")]
Jobs = Annotated[int, Option(metavar="N", help="How many cores to use.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler (extra 'cluster').")]
Params = Annotated[list[str] | None, Option("--param", metavar="NAME=VALUE", help="A heuristic's setting. Repeatable.")]
WarmStart = Annotated[
    str | None, Option(metavar="METHOD|FILE", help="Start from this heuristic's design, or a saved one.")
]
Vary = Annotated[
    list[str] | None,
    Option(metavar="NAME=START:STOP[:STEP]", help="A limit's values, ends included; or NAME=A,B,C. Repeatable."),
]
Over = Annotated[str | None, Option(metavar="A,B", help="The resources to trade against reliability. Default: all.")]
NoLimits = Annotated[bool, Option("--no-limits", help="Lift every limit.")]
Evaluations = Annotated[int | None, Option(metavar="N", help="Each run's budget of evaluations.")]
StorePath = Annotated[
    Path | None, Option(metavar="PATH", help="Keep each finished run here, and skip those that it holds.")
]


def pairs(flag: str, texts: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.rpartition("="))
        if not name or not value:
            raise InputError(f"{flag} should be NAME=VALUE, not {text!r}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{flag} {name} is given twice")
    return found


def decimal_of(flag: str, text: str) -> Decimal:
    try:
        if (value := Decimal(text)).is_finite() and abs(value.adjusted()) < 300:
            return value
    except InvalidOperation:
        pass
    raise InputError(f"{flag}: {text!r} is not a plain number, such as 1200 or 45.5")


def read_params(texts: list[str] | None) -> dict[str, Any]:
    def value_of(text: str) -> Any:
        try:
            return json.loads(text.lower()) if text.isalpha() else float(text) if not text.isdigit() else int(text)
        except ValueError:
            return text

    return {
        name.replace("-", "_") if "." not in name else name: value_of(text)
        for name, text in pairs("--param", texts).items()
    }


def read_vary(texts: list[str] | None) -> dict[str, list[float]]:
    """Steps are taken in decimal, so that 0.1:0.3:0.1 ends on 0.3."""
    values = {}
    for name, text in pairs("--vary", texts).items():
        numbers = [decimal_of(f"--vary {name}", part) for part in text.split(":" if ":" in text else ",")]
        if ":" in text:
            start, stop, step = (*numbers, Decimal(1 if numbers[1] >= numbers[0] else -1))[:3]
            if len(numbers) > 3 or not step or not 0 <= (stop - start) / step < MAX_POINTS:
                raise InputError(
                    f"--vary {name}: should be START:STOP or START:STOP:STEP, "
                    f"with a step that leads there in under {MAX_POINTS:,} values"
                )
            numbers = [start + step * place for place in range(int((stop - start) / step) + 1)]
        values[name] = list(map(float, numbers))
    return values


def read_problem(
    source: str,
    limit: list[str] | None,
    mission_time: float | None,
    max_units: int | None,
    reading: tuple[str | None, str | None, str | None],
    resources: Any = (),
    vary: dict[str, list[float]] | None = None,
) -> Problem:
    """`reading` is the decimal mark, the encoding and the sheet."""
    limits = {
        name: None if text.lower() in ("none", "inf") else float(decimal_of(f"--limit {name}", text))
        for name, text in pairs("--limit", limit).items()
    }
    limits |= {name: values[0] for name, values in (vary or {}).items()}
    named = [name.strip() for text in resources if text for name in text.split(",") if name.strip() != "reliability"]
    decimal, encoding, sheet = reading
    return load(
        source,
        mission_time=mission_time,
        limits=limits,
        max_units=max_units,
        resources=named,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    )
