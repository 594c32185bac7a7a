"""The commands that measure heuristics: bench and tune."""

from typing import Annotated

from typer import Exit

import rapopt
from rapopt.cli import options as o
from rapopt.cli.lab_terminal import show_campaign, show_tuning
from rapopt.cli.notes import tell, tell_notes
from rapopt.cli.options import flag
from rapopt.cli.running import check_outputs, deliver, executor_at, working
from rapopt.cli.statuses import INTERNAL_ERROR, NO_DESIGN
from rapopt.cli.values import number_of, pairs, read_params
from rapopt.errors import MET_A_FAULT, InputError
from rapopt.io.problems import ProblemSource
from rapopt.lab.campaign import Campaign
from rapopt.lab.running import REFERENCE_SECONDS, with_goal
from rapopt.lab.suites import refuse_changes


def _hand_over(campaign: Campaign, out: o.OutputFlags) -> None:
    """What was finished is printed and written, whatever the exit status."""
    deliver(campaign, show_campaign, out)
    if not len(campaign.runs):
        raise Exit(0 if campaign.complete else NO_DESIGN)
    if (campaign.runs["status"] == "failed").all():
        tell("error", f"every run failed, the first with: {campaign.runs['error'].iloc[0]}")
        raise Exit(INTERNAL_ERROR if campaign.runs["error"].str.contains(MET_A_FAULT).any() else NO_DESIGN)


def bench(
    problems: o.Sources = None,
    *,
    suite: Annotated[
        list[str] | None, flag(o.PROBLEM, "NAME", "Run a suite, as `rapopt instances` lists them. Repeatable.")
    ] = None,
    given: o.ProblemFlags,
    no_limits: o.NoLimits = False,
    vary: o.Vary = None,
    goal: o.GoalFlags,
    over: Annotated[str | None, flag(o.GOAL, "A,B", "Compare fronts over these resources.")] = None,
    target_gap: Annotated[float, flag(o.GOAL, "G", "The gap for the time to target.")] = 0.01,
    methods: Annotated[
        list[str] | None, flag(o.SEARCH, "A,B", "Names, or your own MODULE:FUNCTION. Default: ga,sa,local.")
    ] = None,
    runs: Annotated[int, flag(o.SEARCH, "N", "Seeds for each problem and method.")] = 10,
    param: Annotated[
        list[str] | None, flag(o.SEARCH, "[METHOD.]NAME=VALUE", "A setting, or your function's keyword. Repeatable.")
    ] = None,
    reference_time_limit: Annotated[float, flag(o.SEARCH, "SECONDS", "For proving each optimum.")] = REFERENCE_SECONDS,
    trial: o.TrialFlags,
    retry_failed: Annotated[
        bool, flag(o.RUNNING, None, "Run the store's failed runs again.", "--retry-failed")
    ] = False,
    run: o.ClusterFlags,
    out: o.OutputFlags,
) -> None:
    """Measure heuristics against the proved optimum. With only --store, report what it holds.

    Example: rapopt bench karimi --methods ga,sa --vary weight=100:132:8 --runs 5 --store runs.db
    """
    check_outputs(out, Campaign, trial.store)
    if not (problems or suite):
        if trial.store is None:
            raise InputError("give at least one PROBLEM or a --suite, or a --store to report on")
        asked = [methods, param, vary, over, no_limits, retry_failed, trial.evaluations, trial.time_limit]
        if any([*asked, *vars(goal).values(), *vars(given).values()]):
            tell(
                "warning", "with no PROBLEM or --suite, nothing is run or picked out: this is all that the store holds"
            )
        return _hand_over(Campaign.load(trial.store, target_gap), out)
    sources: list[ProblemSource] = list(problems or ())
    changed = [text.partition("=")[0].strip() for text in (*(vary or ()), *(given.limit or ()))]
    changed += ["target"] * any(value is not None for value in vars(goal).values())
    for name in (name.strip() for text in suite or () for name in text.split(",")):
        refuse_changes(name, changed)
        sources += rapopt.suite(name)
    names = ",".join(methods or ["ga,sa,local" if over is None else "nsga2"])
    with working("running") as progress, executor_at(run.scheduler) as executor:
        varied = (given.load_varied(source, [over, *goal.resources], vary) for source in sources)
        loaded, (values, *others) = zip(*varied, strict=True)
        if any(other != values for other in others):
            raise InputError("--vary: the problems have other units or names for it; give plain numbers")
        if goal.target is not None and "target" in values:
            raise InputError("target is both given and varied; keep one")
        if len(loaded) == 1:  # those of several come at the end, each with its problem
            tell_notes(loaded[0].notes)
        campaign = rapopt.bench(
            [with_goal(own, **goal.keywords(own)) for own in loaded],
            names,
            vary=values,
            runs=runs,
            seed=run.seed,
            params=read_params(param),
            over=over,
            no_limits=no_limits,
            target_gap=target_gap,
            reference_time_limit=reference_time_limit,
            retry_failed=retry_failed,
            jobs=run.jobs,
            executor=executor,
            progress=progress,
            **vars(trial),
        )
    _hand_over(campaign, out)


def tune(
    problem: o.Source,
    *,
    given: o.ProblemFlags,
    goal: o.GoalFlags,
    over: o.Over = None,
    method: Annotated[str, flag(o.SEARCH, "NAME", "ga, sa, memetic, ipso, local, nsga2, or MODULE:FUNCTION.")] = "ga",
    factor: Annotated[
        list[str] | None, flag(o.SEARCH, "NAME=LOW:HIGH", "A setting to tune. Repeatable. Default: the main ones.")
    ] = None,
    runs: Annotated[int, flag(o.SEARCH, "N", "Seeds at each point of the design.")] = 3,
    confirm: Annotated[int, flag(o.SEARCH, "N", "Fresh seeds for the confirmation.")] = 20,
    param: o.Params = None,
    trial: o.TrialFlags,
    run: o.ClusterFlags,
    out: o.OutputFlags,
) -> None:
    """Tune a heuristic's settings on a response surface.

    Example: rapopt tune karimi --method ga --factor population=50:100 --factor mutation=0.1:0.3
    """
    check_outputs(out, rapopt.Tuning, trial.store)
    factors = {
        name.replace("-", "_"): [number_of(f"--factor {name}", "", end) for end in span.split(":")]
        for name, span in pairs("--factor", factor).items()
    }
    with working("tuning") as progress, executor_at(run.scheduler) as executor:
        loaded = given.load(problem, [over, *goal.resources])
        tell_notes(loaded.notes)
        tuning = rapopt.tune(
            with_goal(loaded, **goal.keywords(loaded)),
            method,
            factors,
            runs=runs,
            confirm=confirm,
            seed=run.seed,
            params=read_params(param),
            over=over,
            jobs=run.jobs,
            executor=executor,
            progress=progress,
            **vars(trial),
        )
    deliver(tuning, show_tuning, out)
