"""`bench`: plans a campaign's trials."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from rapopt.api.front import objectives_of
from rapopt.api.sweep import Variations, over_time, variants
from rapopt.arguments import number, seed_of, whole
from rapopt.errors import InputError, listed
from rapopt.evaluator.system import System
from rapopt.io.problems import ProblemSource, load
from rapopt.lab.campaign import Campaign
from rapopt.lab.entrants import Entrant, Methods, addressed, entrants_of
from rapopt.lab.execution import INTERRUPTED, execute
from rapopt.lab.identity import problem_hash
from rapopt.lab.records import RunBudget
from rapopt.lab.trial import BenchCase, Setup, Trial
from rapopt.parallel import LostWorkWarning, ProgressHook
from rapopt.problem import Problem
from rapopt.problem.problem import StatedGoal
from rapopt.results.front import refuse_hours

MAX_RUNS = 1_000_000
REFERENCE_SECONDS = 60.0

Problems = ProblemSource | Sequence[ProblemSource]


def with_goal(problem: Problem, **asked: float | str | None) -> Problem:
    """With what is asked as its own goal, so that a store tells the questions apart. It is read as `solve` reads it."""
    given = {key: value for key, value in asked.items() if value is not None}
    kept = problem.goal.model_dump(exclude_none=True) if problem.goal and list(given) == ["target"] else {}
    return problem.model_copy(update={"goal": StatedGoal.parse(kept | given)}) if given else problem


def _varied(problem: Problem, vary: Variations) -> list[Problem]:
    limits = dict(vary)
    times, targets = (None if key in problem.resources else limits.pop(key, None) for key in ("mission_time", "target"))
    problems = [problem] if times is None else list(over_time(problem, times).values())
    if targets is not None:
        problems = [with_goal(own, target=target) for own in problems for target in targets]
    return [variant for own in problems for variant in variants(own, limits)]


def _value_of(problem: Problem, name: str) -> float | None:
    if name in problem.limits:
        return problem.limits[name]
    return problem.goal.target if problem.goal and name == "target" else problem.mission_time


def cases_of(
    problems: Problems, vary: Variations | None, over: str | Sequence[str] | None, fronts: bool, no_limits: bool = False
) -> list[BenchCase]:
    cases: dict[str, BenchCase] = {}
    names: Counter[str] = Counter()
    vary = {name: list(values) for name, values in (vary or {}).items()}
    for source in problems if isinstance(problems, Sequence) and not isinstance(problems, str) else [problems]:
        base = load(source).without_limits() if no_limits else load(source)
        for problem in _varied(base, vary):
            if (key := problem_hash(problem)) not in cases:
                values = (f"{name}={_value_of(problem, name):.12g}" for name in vary)
                label = " ".join([base.name, *values])
                names[label] += 1
                label += f" ({names[label]})" * (names[label] > 1)
                if fronts:
                    refuse_hours(problem, "a campaign of fronts")
                cases[key] = BenchCase(problem, label, key, tuple(objectives_of(problem, over)) if fronts else None)
    if not cases:
        raise InputError("there are no problems to run")
    return list(cases.values())


def budget_of(evaluations: int | None, time_limit: float | None) -> RunBudget:
    return RunBudget(
        None if evaluations is None else whole("evaluations", evaluations, 1), number("time_limit", time_limit, 0)
    )


def _setups(
    cases: list[BenchCase], entrants: list[Entrant], params: Mapping[str, object], budget: RunBudget
) -> tuple[list[list[Setup]], list[str]]:
    """By case and method, with notes. A setting for all goes to those that have it; one that none has is refused."""
    given = addressed(params, entrants)
    kinds = []
    for case in cases:
        system = System(case.problem)
        kinds.append([(entrant, entrant.kind(case, system)) for entrant in entrants])
    pairs = [pair for row in kinds for pair in row]
    known = {name for name in given[""] if any(entrant.takes(kind, name) for entrant, kind in pairs)}
    setups: list[list[Setup]] = []
    without: dict[str, dict[str, None]] = {}  # by setting, the methods that lack it
    for row in kinds:
        setups.append([])
        for entrant, kind in row:
            shared = {name: v for name, v in given[""].items() if name not in known or entrant.takes(kind, name)}
            own = shared | given[entrant.label]
            setups[-1].append(entrant.setup(kind, own, budget))
            for name in given[""] | own:
                if not entrant.takes(kind, name):
                    without.setdefault(name, {})[entrant.label] = None
    return setups, [f"the setting {name!r} does not apply to {listed(labels)}" for name, labels in without.items()]


def bench(
    problems: Problems,
    methods: Methods = ("ga", "sa", "local"),
    *,
    vary: Variations | None = None,
    runs: int = 10,
    seed: int = 0,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, object] | None = None,
    over: str | Sequence[str] | None = None,
    no_limits: bool = False,
    target_gap: float = 0.01,
    reference_time_limit: float = REFERENCE_SECONDS,
    store: str | os.PathLike[str] | None = None,
    retry_failed: bool = False,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
) -> Campaign:
    """Run problems x limits x methods x seeds, and measure each run against the proved optimum.

    A problem with a goal of its own is run for that goal.

    Args:
        problems: one or several, as `load` takes them, or a `suite`.
        methods: names, functions that take a `Search`, or `"module:function"`; a dict gives them labels.
        vary: for a limit, "mission_time" or "target", the values at which each problem is run.
        runs, seed: so many seeds for each problem and method, from that one on.
        time_limit, evaluations: the budget of each run.
        params: settings and functions' own keywords: for every method that has them, and for one as `"label.name"`.
        over: the resources of a front. With it, or "nsga2", the methods make fronts.
        no_limits: lifts the problems' own limits.
        target_gap: the gap for the time to target.
        reference_time_limit: seconds for proving each optimum.
        store, retry_failed: an SQLite file that keeps each run; and whether its failed runs are run again.
        jobs, executor: local processes, or any executor.
        progress: is told how many runs are done, and of how many.

    >>> bench("fyffe", ["local"], runs=2).summary()["hit_rate"].tolist()
    [1.0]
    """
    entrants, seed, runs = entrants_of(methods), seed_of(seed), whole("runs", runs, 1, MAX_RUNS)
    budget = budget_of(evaluations, time_limit)
    number("target_gap", target_gap, 0, 1)
    fronts = over is not None or any(entrant.method == "nsga2" for entrant in entrants)
    cases = cases_of(problems, vary, over, fronts, no_limits)
    if len(cases) * len(entrants) * runs > MAX_RUNS:
        raise InputError(f"that campaign has over {MAX_RUNS:,} runs")
    references = [Trial.reference(case, number("reference_time_limit", reference_time_limit, 0)) for case in cases]
    setups, notes = _setups(cases, entrants, params or {}, budget)
    trials = [
        Trial(reference.case, setup, seed + run, reference.key)
        for reference, row in zip(references, setups, strict=True)
        for setup in row
        for run in range(runs)
    ]
    records, stopped = execute([*references, *trials], store, whole("jobs", jobs, 1), executor, progress, retry_failed)
    for reference in references:
        if reference.key in records and records[reference.key]["status"] == "failed":
            raise InputError(f"{reference.case.label}: {records[reference.key]['error']}")
    finished = [records[t.key] for t in trials if t.key in records and t.reference_key in records]
    if stopped and stopped != INTERRUPTED:
        stopped += f"; {len(finished):,} of {len(trials):,} runs were finished"
        stopped += ", and the same campaign goes on from the store" * (store is not None)
        warnings.warn(stopped, LostWorkWarning, 2)
    optima = {reference.case.label: records[reference.key] for reference in references if reference.key in records}
    return Campaign(finished, optima, target_gap, not stopped, stopped, notes)
