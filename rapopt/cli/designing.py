"""The commands about one problem: check, solve, evaluate, bound, sweep, front and export."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit

import rapopt
from rapopt.api.front import objectives_of
from rapopt.cli import options as o
from rapopt.cli import terminal
from rapopt.cli.notes import tell_notes
from rapopt.cli.options import flag
from rapopt.cli.running import check_outputs, deliver, executor_at, solving, working
from rapopt.cli.statuses import NO_DESIGN, status_of
from rapopt.cli.values import number_of, pairs, read_params
from rapopt.errors import InputError
from rapopt.io.fault_trees import is_open_psa
from rapopt.io.points import read_points
from rapopt.io.problems import refuse_doubts, spelt_as
from rapopt.lab.identity import resolve
from rapopt.results.front import refuse_hours
from rapopt.results.solved import STOPPED_BY_A_FAULT

KEEPS = "Ctrl-C keeps what is found"


def check(problem: o.Model, given: o.ProblemFlags, as_json: o.Json = False) -> None:
    """Show how the input was read, without solving it.

    Example: rapopt check parts.xlsx --mission-time 1y
    """
    checked = rapopt.check(problem, **given.keywords() | {"strict": False})
    if as_json:
        refuse_doubts(checked.warnings if given.strict else ())
        deliver(checked, terminal.show_check, o.OutputFlags(as_json))
    else:  # here the notes are the answer, so they go with it
        terminal.show_check(checked)
    if given.strict and checked.warnings:
        raise InputError("with --strict, a warning is a refusal")


def solve(
    problem: o.Model,
    *,
    given: o.ProblemFlags,
    goal: o.GoalFlags,
    alternatives: Annotated[int, flag(o.GOAL, "N", "Also find the N next-best designs.")] = 0,
    search: o.SearchFlags,
    run: o.RunFlags,
    out: o.OutputFlags,
) -> None:
    """Find the best design, and prove it.

    Example: rapopt solve coit-liu --limit weight=180 --output report.html
    """
    check_outputs(out, rapopt.Result)
    with working("reading"):
        loaded = given.load(problem, goal.resources)
        loaded, options = search.keywords(loaded, given)
        asked = goal.keywords(loaded)
    with solving(loaded, asked) as progress:
        result = rapopt.solve(
            loaded, **asked, **options, seed=run.seed, jobs=run.jobs, alternatives=alternatives, progress=progress
        )
    if result.stopped != STOPPED_BY_A_FAULT:  # which is no fault of the input's
        given.refuse_doubts_in(result.notes)
    deliver(result, terminal.show_result, out)
    raise Exit(status_of([result]))


def evaluate(
    files: Annotated[
        list[str],
        Argument(
            metavar="PROBLEM DESIGN", help="A problem; then a saved result, or a design as JSON, TOML or a table."
        ),
    ],
    *,
    simulate: Annotated[int | None, flag(None, "N", "Check it by N Monte Carlo lifetimes.")] = None,
    given: o.ProblemFlags,
    optimum: Annotated[
        bool, flag(o.GOAL, None, "Solve too, and say how far the design is from the optimum.", "--optimum")
    ] = False,
    goal: o.GoalFlags,
    gap: o.Gap = None,
    time_limit: o.TimeLimit = None,
    run: o.RunFlags,
    out: o.OutputFlags,
) -> None:
    """Score a given design, and check it against the limits.

    Example: rapopt evaluate coit-liu result.json --simulate 100000
    """
    check_outputs(out, rapopt.Evaluation)
    *problem, design = files
    if not problem or is_open_psa(Path(design)):
        raise InputError("DESIGN is missing; after the problem, name a saved result or a design's file")
    with working("evaluating"):
        loaded, entries = given.load_with_design(problem, Path(design), goal.resources)
        evaluation = rapopt.evaluate(
            loaded,
            entries,
            simulate=simulate,
            seed=run.seed,
            jobs=run.jobs,
            optimum=optimum,
            **goal.keywords(loaded),
            gap=gap,
            time_limit=time_limit,
        )
    given.refuse_doubts_in(evaluation.notes)
    deliver(evaluation, terminal.show_evaluation, out)


def bound(
    problem: o.Model, *, given: o.ProblemFlags, goal: o.GoalFlags, time_limit: o.TimeLimit = None, out: o.OutputFlags
) -> None:
    """Prove what no design can pass, with each limit's shadow price.

    Example: rapopt bound activities --limit cost=150
    """
    check_outputs(out, rapopt.Bound)
    with working("bounding"):
        loaded = given.load(problem, goal.resources)
        found = rapopt.bound(loaded, **goal.keywords(loaded), time_limit=time_limit)
    deliver(found, terminal.show_bound, out)
    raise Exit(NO_DESIGN if found.infeasible else 0)


def sweep(
    problem: o.Model,
    *,
    given: o.ProblemFlags,
    vary: o.Vary = None,
    goal: o.GoalFlags,
    search: o.SearchFlags,
    run: o.ClusterFlags,
    out: o.OutputFlags,
) -> None:
    """Solve at each value of a limit, a setting or a part's number. A time limit is for each solve.

    Example: rapopt sweep fyffe-mixing --vary weight=159:191 --output sweep.png
    """
    check_outputs(out, rapopt.Sweep)
    if not vary:
        raise InputError("--vary is missing; give a limit and its values, such as --vary weight=159:191")
    with working("sweeping", KEEPS) as progress, executor_at(run.scheduler) as executor:
        loaded, values = given.load_varied(problem, goal.resources, vary)
        loaded, searching = search.keywords(loaded, given)
        options = {**goal.keywords(loaded), **searching, "seed": run.seed}
        results = rapopt.sweep(loaded, values, jobs=run.jobs, executor=executor, progress=progress, **options)
    deliver(results, terminal.show_sweep, out)
    raise Exit(status_of(results))


def front(
    problem: o.Model,
    *,
    given: o.ProblemFlags,
    no_limits: o.NoLimits = False,
    over: o.Over = None,
    target: Annotated[str | None, flag(o.GOAL, "R", "With --objective life, the reliability that is to last.")] = None,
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
    """Find the whole trade-off between reliability, or availability, and resources.

    Example: rapopt front coit-liu --over cost,weight --no-limits --output front.png
    """
    check_outputs(out, rapopt.Front)
    with working("tracing the front", KEEPS) as progress, executor_at(run.scheduler) as executor:
        loaded, at = given.load_varied(problem, [over], vary, as_limits=False)
        if no_limits:  # those given on the command line stay
            kept = {spelt_as(name, loaded.resources) for name in pairs("--limit", given.limit)}
            loaded = loaded.with_limits(dict.fromkeys(loaded.limits.keys() - kept))
        if compare:
            notes: list[str] = []
            refuse_hours(loaded, "--compare")
            read_points(compare, objectives_of(loaded, over), notes)  # a bad file is refused before the work
            loaded = given.noted(loaded, notes)
        found = rapopt.front(
            loaded,
            over,
            resolve(method),
            target=None if target is None else number_of("--target", "target", target),
            points=points,
            at=at,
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
    problem: o.Model,
    *,
    formulation: Annotated[
        str | None, flag(None, "NAME", "milp, minlp or network.", "--formulation", "--method")
    ] = None,
    given: o.ProblemFlags,
    goal: o.GoalFlags,
    output: Annotated[Path | None, flag(o.OUTPUT, "FILE", "An .lp, .mps or .nl file.", "--output", "-o")] = None,
    as_json: o.Json = False,
) -> None:
    """Write the problem's Pyomo model for another solver. Its file may follow the problem, in place of --output.

    Example: rapopt export activities --formulation minlp --output model.nl
    """
    file = Path(problem.pop()) if len(problem) > 1 and not is_open_psa(Path(problem[-1])) else None
    path = output or file
    if path is None:
        raise InputError("--output is missing; name an .lp, .mps or .nl file")
    with working("exporting"):
        loaded = given.load(problem, goal.resources)
        model = rapopt.formulate(loaded, formulation, **goal.keywords(loaded))
        files = list(map(str, rapopt.export(model, path)))
    scale, meaning = (
        (1.0, "the total cost") if hasattr(model, "total_cost") else model.rapopt_binding.objective_meaning(model)
    )
    tell_notes(loaded.notes)
    text = f"Wrote {', '.join(files)}. Its objective, times {scale!r}, is {meaning}."
    deliver(
        {"files": files, "scale": scale, "objective": meaning, "notes": loaded.notes},
        lambda _: terminal.say(text),
        o.OutputFlags(as_json),
    )
