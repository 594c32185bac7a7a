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
from rapopt.io.options import LoadOptions
from rapopt.io.problems import read_problem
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


def instances(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Print this one as a problem file.")] = None,
    as_json: o.Json = False,
) -> None:
    """List the built-in problems, or print one.

    Example: rapopt instances coit-liu > mine.toml
    """
    if name:
        return deliver(rapopt.load(name), lambda problem: print(to_toml(problem), end=""), o.OutputFlags(as_json))
    # A problem's notes are for those who solve it.
    problems = [read_problem(name, LoadOptions()).problem for name in rapopt.built_in_names()]
    listed = [
        {"name": problem.name, "subsystems": len(problem.subsystems), "limits": problem.limits, **problem.reference}
        for problem in problems
    ]
    keys = ["name", "subsystems", "optimum", "published", "summary"]
    deliver(
        listed,
        lambda rows: terminal.table(keys, ([row.get(key) for key in keys] for row in rows)),
        o.OutputFlags(as_json),
    )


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
