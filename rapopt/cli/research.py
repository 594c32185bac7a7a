"""The commands that measure heuristics: bench and tune."""

from typing import Annotated

from typer import Option

import rapopt
from rapopt.cli import options as o
from rapopt.cli import terminal
from rapopt.cli.running import check_outputs, deliver, executor_at, working
from rapopt.errors import InputError
from rapopt.lab.running import REFERENCE_SECONDS

# fmt: off


def bench(
    problems: o.Sources = None,
    methods: Annotated[
        list[str] | None, Option(metavar="A,B", help="Names, or your own MODULE:FUNCTION. Default: ga,sa,local.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Seeds for each problem and method.")] = 10,
    vary: o.Vary = None, evaluations: o.Evaluations = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Each run's budget of time.")] = None,
    param: Annotated[
        list[str] | None, Option(metavar="[METHOD.]NAME=VALUE", help="A setting of all heuristics, or one. Repeatable.")
    ] = None,
    over: Annotated[str | None, Option(metavar="A,B", help="Compare fronts over these resources.")] = None,
    no_limits: o.NoLimits = False,
    target_gap: Annotated[float, Option(metavar="G", help="The gap for the time to target.")] = 0.01,
    reference_time_limit: Annotated[
        float, Option(metavar="SECONDS", help="For proving each optimum.")
    ] = REFERENCE_SECONDS,
    store: o.StorePath = None,
    retry_failed: Annotated[bool, Option("--retry-failed", help="Run the store's failed runs again.")] = False,
    seed: o.Seed = 0, jobs: o.Jobs = 1, scheduler: o.Scheduler = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Measure heuristics against the proved optimum. With only --store, report what it holds.

    Example: rapopt bench karimi --methods ga,sa --vary weight=100:132:8 --runs 5 --store runs.db
    """
    check_outputs(output, rapopt.Campaign, store, *(problems or ()))
    if not problems:
        if store is None:
            raise InputError("give at least one PROBLEM, or a --store to report on")
        return deliver(rapopt.Campaign.load(store, target_gap), terminal.show_campaign, as_json, output)
    names = ",".join(methods or ["ga,sa,local" if over is None else "nsga2"])
    values, reading = o.read_vary(vary), (decimal, encoding, sheet)
    with working("running") as progress, executor_at(scheduler) as executor:
        loaded = [o.read_problem(name, limit, mission_time, max_units, reading, [over], values) for name in problems]
        campaign = rapopt.bench(
            loaded, names, vary=values, runs=runs, seed=seed,
            time_limit=time_limit, evaluations=evaluations, params=o.read_params(param), over=over,
            no_limits=no_limits, target_gap=target_gap, reference_time_limit=reference_time_limit, store=store,
            retry_failed=retry_failed, jobs=jobs, executor=executor, progress=progress,
        )
    deliver(campaign, terminal.show_campaign, as_json, output)


def tune(
    problem: o.Source,
    method: Annotated[str, Option(metavar="NAME", help="ga, sa, memetic, ipso, local or nsga2.")] = "ga",
    factor: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH", help="A setting to tune. Repeatable. Default: the main ones.")
    ] = None,
    runs: Annotated[int, Option(metavar="N", help="Seeds at each point of the design.")] = 3,
    confirm: Annotated[int, Option(metavar="N", help="Fresh seeds for the confirmation.")] = 20,
    evaluations: o.Evaluations = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help="Each run's budget of time.")] = None,
    param: o.Params = None, over: o.Over = None, store: o.StorePath = None,
    seed: o.Seed = 0, jobs: o.Jobs = 1, scheduler: o.Scheduler = None,
    limit: o.Limits = None, mission_time: o.MissionTime = None, max_units: o.MaxUnits = None,
    decimal: o.DecimalMark = None, encoding: o.Encoding = None, sheet: o.SheetName = None,
    as_json: o.Json = False, output: o.Outputs = None,
) -> None:
    """Tune a heuristic's settings on a response surface.

    Example: rapopt tune karimi --method ga --factor population=50:100 --factor mutation=0.1:0.3
    """
    check_outputs(output, rapopt.Tuning, problem, store)
    factors = {
        name: [float(o.decimal_of(f"--factor {name}", end)) for end in span.split(":")]
        for name, span in o.pairs("--factor", factor).items()
    }
    with working("tuning") as progress, executor_at(scheduler) as executor:
        loaded = o.read_problem(problem, limit, mission_time, max_units, (decimal, encoding, sheet), [over])
        tuning = rapopt.tune(
            loaded, method, factors, runs=runs, confirm=confirm, seed=seed, time_limit=time_limit,
            evaluations=evaluations, params=o.read_params(param), over=over, store=store,
            jobs=jobs, executor=executor, progress=progress,
        )
    deliver(tuning, terminal.show_tuning, as_json, output)
