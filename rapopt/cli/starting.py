"""The commands that supply problems, or say what is there: init, generate, instances and solvers."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import rapopt
from rapopt.cli import options as o
from rapopt.cli import terminal
from rapopt.cli.running import check_new, check_outputs, deliver, working
from rapopt.io.files import suffix_among, write_files
from rapopt.lab.scoring import Row
from rapopt.lab.suites import catalogue, listing
from rapopt.report import example
from rapopt.report.saving import to_toml


def init(
    file: Annotated[Path, Argument(metavar="[FILE]", help="A .toml, .csv or .xlsx file.")] = Path("problem.toml"),
    output: Annotated[Path | None, o.flag(o.OUTPUT, "FILE", "The same as FILE.", "--output", "-o")] = None,
    force: o.Force = False,
    as_json: o.Json = False,
) -> None:
    """Write a commented example to start from.

    Example: rapopt init parts.xlsx
    """
    path = output or file
    suffix = suffix_among(path, example.SUFFIXES)
    check_new([path], force)
    write_files({path: example.example_file(suffix)})
    command = f"rapopt solve {path}" + f" {example.TABLE_FLAGS}" * (suffix != ".toml")
    deliver(
        {"file": str(path), "next": command},
        lambda _: terminal.say(f"Wrote {path}. Next: {command}"),
        o.OutputFlags(as_json),
    )


def generate(
    size: Annotated[int | None, Argument(metavar="[N]", help="The same as --subsystems.")] = None,
    subsystems: Annotated[int, Option(metavar="N", help="How many subsystems.")] = 20,
    components: Annotated[int, Option(metavar="N", help="Components to choose from in each.")] = 4,
    resources: Annotated[int, Option(metavar="N", help="How many limited resources.")] = 2,
    max_units: Annotated[int, Option(metavar="N", help="The most units in a subsystem.")] = 6,
    budget: Annotated[float, Option(metavar="B", help="Each limit, for each subsystem.")] = 16.0,
    mixing: Annotated[bool, Option("--mixing", help="Let subsystems mix components.")] = False,
    nested: Annotated[bool, Option("--nested", help="Make a plant of trains, votes and copies, not a series.")] = False,
    seed: o.Seed = 0,
    *,
    out: o.OutputFlags,
    force: o.Force = False,
) -> None:
    """Make a seeded random problem, as TOML or JSON.

    Example: rapopt generate --subsystems 1000 --seed 1 --output large.json
    """
    check_outputs(out, rapopt.Problem)
    check_new(out.output or (), force)
    problem = rapopt.generate(
        subsystems if size is None else size,
        components=components,
        resources=resources,
        max_units=max_units,
        budget=budget,
        mixing=mixing,
        nested=nested,
        seed=seed,
    )

    def show(_: object) -> None:
        print(f"Wrote {', '.join(map(str, out.output))}.\n" if out.output else to_toml(problem), end="")

    deliver(problem, show, out)


def _show_library(rows: list[Row]) -> None:
    keys = ["name", "subsystems", "optimum", "published", "figures", "summary"]
    for name, family in catalogue().families.items():
        terminal.say(f"{name}: {family['summary']}")
        terminal.table(keys, ([str(row.get(key, "")) for key in keys] for row in rows if row["family"] == name))
    terminal.say("`rapopt bench --suite NAME` runs a family, or one of these:")
    terminal.table(["suite", "problems", "summary"], catalogue().further_suites())
    terminal.say(
        "What is recalled was written from a language model's memory, and not checked against a paper; so were most "
        "published values. `rapopt instances NAME` prints a problem, with its provenance."
    )


def instances(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Print this one as a problem file.")] = None,
    as_json: o.Json = False,
) -> None:
    """List the built-in problems and the suites, or print one problem.

    Example: rapopt instances coit-liu > mine.toml
    """
    if name:
        return deliver(rapopt.load(name), lambda problem: print(to_toml(problem), end=""), o.OutputFlags(as_json))
    deliver(listing(), _show_library, o.OutputFlags(as_json))


def solvers(as_json: o.Json = False) -> None:
    """List the outside solvers: which are here, what each proves, and how to get the rest.

    Example: rapopt solvers
    """
    from rapopt.solvers.registry import list_solvers

    with working("looking"):
        found = list_solvers()

    def show(_: object) -> None:
        rows = ([s.name, "yes" if s.found else "no", s.proves, "" if s.found else s.how_to_get] for s in found)
        terminal.table(["solver", "found", "proves", "how to get it"], rows)
        terminal.say("--solver also takes the path of any .nl program, and any other name that Pyomo knows.")

    deliver([dataclasses.asdict(solver) for solver in found], show, o.OutputFlags(as_json))
