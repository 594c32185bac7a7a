"""The commands about one problem: solve, evaluate, bound, sweep, front and export."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import rapopt
from rapopt.api.front import objectives_of
from rapopt.cli import options as o
from rapopt.cli import terminal
from rapopt.cli.options import flag
from rapopt.cli.running import check_outputs, deliver, executor_at, working
from rapopt.cli.values import pairs, read_params, read_vary
from rapopt.errors import InputError
from rapopt.io.points import load_points
from rapopt.lab.identity import resolve

NO_DESIGN = 1


def solve(
    problem: o.Source,
    given: o.ProblemFlags,
    goal: o.GoalFlags,
    search: o.SearchFlags,
    run: o.RunFlags,
    out: o.OutputFlags,
) -> None:
    """Find the best design, and prove it.

    Example: rapopt solve coit-liu --limit weight=180 --output report.html
    """
    check_outputs(out, rapopt.Result, search.warm_start)
    with working("solving"):
        loaded = given.load(problem, goal.resources)
        result = rapopt.solve(loaded, **goal.keywords(), **search.keywords(), seed=run.seed, jobs=run.jobs)
    deliver(result, terminal.show_result, out)
    raise Exit(0 if result.design else NO_DESIGN)


def evaluate(
    problem: o.Source,
    design: Annotated[Path, Argument(metavar="DESIGN", help="A saved result, or a design as JSON, TOML or a table.")],
    *,
    simulate: Annotated[int | None, flag(None, "N", "Check it by N Monte Carlo lifetimes.")] = None,
    given: o.ProblemFlags,
    run: o.RunFlags,
    out: o.OutputFlags,
) -> None:
    """Score a given design, and check it against the limits.

    Example: rapopt evaluate coit-liu result.json --simulate 100000
    """
    check_outputs(out, rapopt.Evaluation)
    with working("evaluating"):
        evaluation = rapopt.evaluate(given.load(problem), design, simulate=simulate, seed=run.seed, jobs=run.jobs)
    deliver(evaluation, terminal.show_evaluation, out)


def bound(
    problem: o.Source, *, given: o.ProblemFlags, goal: o.GoalFlags, time_limit: o.TimeLimit = None, out: o.OutputFlags
) -> None:
    """Prove what no design can pass, with each limit's shadow price.

    Example: rapopt bound activities --limit cost=150
    """
    check_outputs(out, rapopt.Bound)
    with working("bounding"):
        found = rapopt.bound(given.load(problem, goal.resources), **goal.keywords(), time_limit=time_limit)
    deliver(found, terminal.show_bound, out)
    raise Exit(NO_DESIGN if found.infeasible else 0)


def sweep(
    problem: o.Source,
    *,
    given: o.ProblemFlags,
    vary: o.Vary = None,
    goal: o.GoalFlags,
    search: o.SearchFlags,
    run: o.ClusterFlags,
    out: o.OutputFlags,
) -> None:
    """Solve at each value of a limit. A time limit is for each solve.

    Example: rapopt sweep fyffe-mixing --vary weight=159:191 --output sweep.png
    """
    check_outputs(out, rapopt.Sweep, search.warm_start)
    if not (values := read_vary(vary)):
        raise InputError("--vary is missing; give a limit and its values, such as --vary weight=159:191")
    with working("sweeping") as progress, executor_at(run.scheduler) as executor:
        loaded = given.load(problem, goal.resources, values)
        options = {**goal.keywords(), **search.keywords(), "seed": run.seed}
        results = rapopt.sweep(loaded, values, jobs=run.jobs, executor=executor, progress=progress, **options)
    deliver(results, terminal.show_sweep, out)
    raise Exit(0 if any(result.design for result in results) else NO_DESIGN)


def front(
    problem: o.Source,
    *,
    given: o.ProblemFlags,
    no_limits: o.NoLimits = False,
    over: o.Over = None,
    points: Annotated[int | None, flag(o.GOAL, "N", "Only N proved points.")] = None,
    vary: o.Vary = None,
    compare: Annotated[Path | None, flag(o.GOAL, "FILE", "Score your own front against the true one.")] = None,
    method: Annotated[str, flag(o.SEARCH, "NAME", "auto, exact, epsilon, nsga2, or MODULE:FUNCTION.")] = "auto",
    solver: o.Solver = None,
    gap: o.Gap = None,
    param: o.Params = None,
    time_limit: o.TimeLimit = None,
    cell_time_limit: Annotated[float | None, flag(o.SEARCH, "SECONDS", "For each cell of 'epsilon'.")] = None,
    run: o.ClusterFlags,
    out: o.OutputFlags,
) -> None:
    """Find the whole trade-off between reliability and resources.

    Example: rapopt front coit-liu --over cost,weight --no-limits --output front.png
    """
    check_outputs(out, rapopt.Front)
    with working("tracing the front") as progress, executor_at(run.scheduler) as executor:
        loaded = given.load(problem, [over])
        if no_limits:  # those given on the command line stay
            loaded = loaded.with_limits(dict.fromkeys(loaded.limits.keys() - pairs("--limit", given.limit).keys()))
        if compare:
            load_points(compare, objectives_of(loaded, over))  # a bad file is refused before the work
        found = rapopt.front(
            loaded,
            over,
            resolve(method),
            points=points,
            at=read_vary(vary),
            solver=solver,
            gap=gap,
            params=read_params(param),
            time_limit=time_limit,
            cell_time_limit=cell_time_limit,
            seed=run.seed,
            jobs=run.jobs,
            executor=executor,
            progress=progress,
        )
    extra = {"comparison": found.compare(compare)} if compare else {}
    deliver(found, partial(terminal.show_front, comparison=extra.get("comparison")), out, compare, **extra)
    raise Exit(0 if len(found) else NO_DESIGN)


def export(
    problem: o.Source,
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="The same as --output.")] = None,
    *,
    formulation: Annotated[
        str | None, flag(None, "NAME", "milp, minlp or network.", "--formulation", "--method")
    ] = None,
    given: o.ProblemFlags,
    goal: o.GoalFlags,
    output: Annotated[Path | None, flag(o.OUTPUT, "FILE", "An .lp, .mps or .nl file.", "--output", "-o")] = None,
    as_json: o.Json = False,
) -> None:
    """Write the problem's Pyomo model for another solver.

    Example: rapopt export activities --formulation minlp --output model.nl
    """
    path = output or file
    if path is None:
        raise InputError("--output is missing; name an .lp, .mps or .nl file")
    with working("exporting"):
        model = rapopt.formulate(given.load(problem, goal.resources), formulation, **goal.keywords())
        files = list(map(str, rapopt.export(model, path)))
    scale, meaning = model.rapopt_binding.objective_meaning(model)
    text = f"Wrote {', '.join(files)}. Its objective, times {scale!r}, is {meaning}."
    deliver(
        {"files": files, "scale": scale, "objective": meaning}, lambda _: terminal.say(text), o.OutputFlags(as_json)
    )
