"""The commands about one problem: solve, evaluate, bound, sweep, front and export."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import rapopt
from rapopt.api.front import objectives_of
from rapopt.cli import options as o
from rapopt.cli import terminal
from rapopt.cli.running import check_outputs, deliver, executor_at, working
from rapopt.errors import InputError
from rapopt.io.points import load_points
from rapopt.lab.identity import resolve

NO_DESIGN = 1

# fmt: off


def solve(
    problem: o.Source, method: o.Method = "auto", solver: o.Solver = None, gap: o.Gap = None,
    minimize: o.Minimize = None, target: o.Target = None, warm_start: o.WarmStart = None, param: o.Params = None,
    time_limit: o.TimeLimit = None, seed: o.Seed = 0, jobs: o.Jobs = 1,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Find the best design, and prove it.

    Example: rapopt solve coit-liu --limit weight=180 --output report.html
    """
    check_outputs(output, rapopt.Result, problem)
    with working("solving"):
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [minimize])
        result = rapopt.solve(
            loaded, resolve(method), solver=solver, gap=gap, minimize=minimize, target=target,
            warm_start=warm_start, params=o.read_params(param), time_limit=time_limit, seed=seed, jobs=jobs,
        )
    deliver(result, terminal.show_result, as_json, output)
    raise Exit(0 if result.design else NO_DESIGN)


def evaluate(
    problem: o.Source,
    design: Annotated[Path, Argument(metavar="DESIGN", help="A saved result, or a design as JSON, TOML, CSV or xlsx.")],
    simulate: Annotated[int | None, Option(metavar="N", help="Check it by N Monte Carlo lifetimes.")] = None,
    seed: o.Seed = 0, jobs: o.Jobs = 1,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Score a given design, and check it against the limits.

    Example: rapopt evaluate coit-liu result.json --simulate 100000
    """
    check_outputs(output, rapopt.Evaluation, problem, design)
    with working("evaluating"):
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet))
        evaluation = rapopt.evaluate(loaded, design, simulate=simulate, seed=seed, jobs=jobs)
    deliver(evaluation, terminal.show_evaluation, as_json, output)


def bound(
    problem: o.Source, minimize: o.Minimize = None, target: o.Target = None, time_limit: o.TimeLimit = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Prove what no design can pass, with each limit's shadow price.

    Example: rapopt bound activities --limit cost=150
    """
    check_outputs(output, rapopt.Bound, problem)
    with working("bounding"):
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [minimize])
        found = rapopt.bound(loaded, minimize=minimize, target=target, time_limit=time_limit)
    deliver(found, terminal.show_bound, as_json, output)
    raise Exit(NO_DESIGN if found.infeasible else 0)


def sweep(
    problem: o.Source, vary: o.Vary = None, method: o.Method = "auto", solver: o.Solver = None, gap: o.Gap = None,
    minimize: o.Minimize = None, target: o.Target = None, warm_start: o.WarmStart = None, param: o.Params = None,
    time_limit: o.TimeLimit = None, seed: o.Seed = 0, jobs: o.Jobs = 1, scheduler: o.Scheduler = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Solve at each value of a limit. A time limit is for each solve.

    Example: rapopt sweep fyffe-mixing --vary weight=159:191 --output sweep.png
    """
    check_outputs(output, rapopt.Sweep, problem)
    if not (values := o.read_vary(vary)):
        raise InputError("--vary is missing; give a limit and its values, such as --vary weight=159:191")
    with working("sweeping") as progress, executor_at(scheduler) as executor:
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [minimize], values)
        results = rapopt.sweep(
            loaded, values, method=resolve(method), solver=solver, gap=gap, minimize=minimize, target=target,
            warm_start=warm_start, params=o.read_params(param), time_limit=time_limit, seed=seed,
            jobs=jobs, executor=executor, progress=progress,
        )
    deliver(results, terminal.show_sweep, as_json, output)
    raise Exit(0 if any(result.design for result in results) else NO_DESIGN)


def front(
    problem: o.Source, over: o.Over = None,
    method: Annotated[str, Option(metavar="NAME", help="auto, exact, epsilon, nsga2, or MODULE:FUNCTION.")] = "auto",
    points: Annotated[int | None, Option(metavar="N", help="Only N proved points.")] = None,
    vary: o.Vary = None, no_limits: o.NoLimits = False,
    compare: Annotated[Path | None, Option(metavar="FILE", help="Score your own front against the true one.")] = None,
    solver: o.Solver = None, gap: o.Gap = None, param: o.Params = None, time_limit: o.TimeLimit = None,
    cell_time_limit: Annotated[float | None, Option(metavar="SECONDS", help="For each cell of 'epsilon'.")] = None,
    seed: o.Seed = 0, jobs: o.Jobs = 1, scheduler: o.Scheduler = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Find the whole trade-off between reliability and resources.

    Example: rapopt front coit-liu --over cost,weight --no-limits --output front.png
    """
    check_outputs(output, rapopt.Front, problem, compare)
    with working("tracing the front") as progress, executor_at(scheduler) as executor:
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [over])
        if no_limits:  # those given on the command line stay
            loaded = loaded.with_limits(dict.fromkeys(loaded.limits.keys() - o.pairs("--limit", limit).keys()))
        if compare:
            load_points(compare, objectives_of(loaded, over))  # a bad file is refused before the work
        found = rapopt.front(
            loaded, over, resolve(method), points=points, at=o.read_vary(vary), solver=solver, gap=gap,
            params=o.read_params(param), time_limit=time_limit, cell_time_limit=cell_time_limit, seed=seed,
            jobs=jobs, executor=executor, progress=progress,
        )
    extra = {"comparison": found.compare(compare)} if compare else {}
    deliver(found, partial(terminal.show_front, comparison=extra.get("comparison")), as_json, output, compare, **extra)
    raise Exit(0 if len(found) else NO_DESIGN)


def export(
    problem: o.Source,
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="The same as --output.")] = None,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="An .lp, .mps or .nl file.")] = None,
    formulation: Annotated[
        str | None, Option("--formulation", "--method", metavar="NAME", help="milp, minlp or network.")
    ] = None,
    minimize: o.Minimize = None, target: o.Target = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None, as_json: o.Json = False,
) -> None:
    """Write the problem's Pyomo model for another solver.

    Example: rapopt export activities --formulation minlp --output model.nl
    """
    path = output or file
    if path is None:
        raise InputError("--output is missing; name an .lp, .mps or .nl file")
    with working("exporting"):
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [minimize])
        model = rapopt.formulate(loaded, formulation, minimize=minimize, target=target)
        files = list(map(str, rapopt.export(model, path)))
    scale, meaning = model.rapopt_binding.objective_meaning(model)
    text = f"Wrote {', '.join(files)}. Its objective, times {scale!r}, is {meaning}."
    deliver({"files": files, "scale": scale, "objective": meaning}, lambda _: terminal.say(text), as_json, None)
