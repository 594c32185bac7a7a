"""Plans trials, runs those that the store lacks, and keeps each as it ends."""

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from contextlib import closing, nullcontext
from typing import Any

from rapopt.api.front import METHODS as FRONT_METHODS
from rapopt.api.front import objectives_of
from rapopt.api.sweep import Variations, variants
from rapopt.arguments import number, seed_of, whole
from rapopt.errors import InputError, SolverError, unknown
from rapopt.evaluator.system import System
from rapopt.fronts.nsga2 import Nsga2Settings
from rapopt.heuristics.run import HEURISTICS, Algorithm, name_of, read_settings, settings_class
from rapopt.heuristics.stopping import Settings
from rapopt.io.problems import load
from rapopt.lab.campaign import Campaign
from rapopt.lab.identity import digest, fingerprint, problem_hash, resolve
from rapopt.lab.store import Record, Store
from rapopt.lab.trial import REFERENCE, Case, Trial, run_trial
from rapopt.methods.plan import METHODS
from rapopt.parallel import ProgressHook, finished, local_pool
from rapopt.simulation.genetic import CrewGeneticSettings
from rapopt.simulation.race import RaceSettings

MAX_RUNS = 1_000_000
REFERENCE_SECONDS = 60.0


def cases_of(problems: Any, vary: Variations | None, over: Any, fronts: bool, no_limits: bool = False) -> list[Case]:
    cases: dict[str, Case] = {}
    names: Counter[str] = Counter()
    vary = {name: list(values) for name, values in (vary or {}).items()}
    for source in problems if isinstance(problems, list | tuple) else [problems]:
        base = load(source).without_limits() if no_limits else load(source)
        for problem in variants(base, vary):
            if (key := problem_hash(problem)) not in cases:
                label = " ".join([base.name, *(f"{name}={problem.limits[name]:.12g}" for name in vary)])
                names[label] += 1
                label += f" ({names[label]})" * (names[label] > 1)
                cases[key] = Case(problem, label, key, tuple(objectives_of(problem, over)) if fronts else None)
    if not cases:
        raise InputError("there are no problems to run")
    return list(cases.values())


def settings_of(method: str | Algorithm, case: Case, system: System) -> type[Settings] | None:
    """The settings that the method takes on this case; None if it takes none."""
    known = FRONT_METHODS if case.over else (*METHODS, *["race"] * system.simulated)
    if not callable(method) and method not in known:
        raise InputError(unknown("method for fronts" if case.over else "method", method, known))
    if case.over:
        return Settings if callable(method) else Nsga2Settings if method == "nsga2" else None
    if system.simulated:
        return CrewGeneticSettings if method == "ga" else RaceSettings
    return settings_class(method, system) if callable(method) or method in HEURISTICS else None


def reference_of(case: Case, seconds: float | None) -> Trial:
    return Trial(case, REFERENCE, "auto", "auto", 0, {}, seconds)


def budgeted(params: Mapping[str, Any], time_limit: float | None, evaluations: int | None) -> dict[str, Any]:
    """Under a budget, a heuristic starts afresh until all of it is spent, so that every method has the same."""
    budget = {"evaluations": evaluations} if evaluations else {"use_all_time": True} if time_limit is not None else {}
    return budget | dict(params)


def execute(
    trials: Sequence[Trial],
    store: str | os.PathLike[str] | None,
    jobs: int,
    executor: Executor | None,
    progress: ProgressHook | None,
    retry_failed: bool = False,
) -> tuple[dict[str, Record], bool]:
    """The records by key, and whether Ctrl-C cut the work short."""
    with closing(Store(store)) as kept:
        stored = {key: r for key, r in kept.records().items() if not (retry_failed and r["status"] == "failed")}
        wanted = {trial.key: trial for trial in trials}
        records = {key: stored[key] for key in wanted if key in stored}

        def keep(trial: Trial, record: Record) -> None:
            kept.put(trial.key, record)
            records[trial.key] = record
            if progress:
                progress(len(records), len(wanted))

        waiting = [trial for key, trial in wanted.items() if key not in records]
        try:
            if jobs == 1 and executor is None:
                for trial in waiting:
                    keep(trial, run_trial(trial))
            else:
                _spread(waiting, jobs, executor, keep)
        except KeyboardInterrupt:
            return records, True
    return records, False


def _spread(waiting: list[Trial], jobs: int, executor: Executor | None, keep: Callable[[Trial, Record], None]) -> None:
    """A run that kills its process breaks a local pool. Those that were in hand are then tried one at a time."""
    ahead, alone = 2000 if executor else 2 * jobs, 0
    while waiting:
        batch, done = waiting[:1] if alone else waiting, set()
        try:
            with nullcontext(executor) if executor else local_pool(min(jobs, len(batch))) as pool:
                for place, future in finished(pool, run_trial, batch, ahead):
                    error = future.exception()
                    if isinstance(error, BrokenExecutor) and (executor or not alone):
                        raise error
                    keep(
                        batch[place],
                        batch[place].failure(f"its process ended: {type(error).__name__}")
                        if error
                        else future.result(),
                    )
                    done.add(place)
            alone = max(alone - 1, 0)
        except (BrokenExecutor, CancelledError) as error:
            if executor:
                raise SolverError(
                    f"the executor stopped ({type(error).__name__}); the finished runs are in the store"
                ) from None
            alone = ahead
        waiting = [trial for place, trial in enumerate(waiting) if place not in done]


def _labelled(methods: Any) -> dict[str, str | Algorithm]:
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if not isinstance(methods, Mapping):
        listed = [methods] if callable(methods) else list(methods)
        methods = {name_of(method): method for method in listed}
        if len(methods) < len(listed):
            raise InputError("methods: two have the same name; give them as a dict of labels and methods")
    if not methods or REFERENCE in methods:
        raise InputError(f"methods: give at least one, and none called {REFERENCE!r}")
    return {str(label): resolve(method) for label, method in methods.items()}


def bench(
    problems: Any,
    methods: Any = ("ga", "sa", "local"),
    *,
    vary: Variations | None = None,
    runs: int = 10,
    seed: int = 0,
    time_limit: float | None = None,
    evaluations: int | None = None,
    params: Mapping[str, Any] | None = None,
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

    A method is a name, a function that takes a `Search`, or `"module:function"`; a dict gives them labels.
    `params` holds settings for every heuristic, and for one as `"label.name"`. With `over`, or "nsga2", the
    methods make fronts, and are scored against the exact one.

    >>> bench("fyffe", ["local"], runs=2).summary()["hit_rate"].tolist()
    [1.0]
    """
    labelled, seed, runs = _labelled(methods), seed_of(seed), whole("runs", runs, 1, MAX_RUNS)
    time_limit, params = number("time_limit", time_limit, 0), dict(params or {})
    evaluations = None if evaluations is None else whole("evaluations", evaluations, 1)
    number("target_gap", target_gap, 0, 1)
    cases = cases_of(problems, vary, over, over is not None or "nsga2" in labelled.values(), no_limits)
    if len(cases) * len(labelled) * runs > MAX_RUNS:
        raise InputError(f"that campaign has over {MAX_RUNS:,} runs")
    for label in {name.rpartition(".")[0] for name in params} - {"", *labelled}:
        raise InputError(f"params: {unknown('method', label, labelled)}")
    codes = {label: digest(fingerprint(method)) if callable(method) else method for label, method in labelled.items()}
    references, trials = [], []
    for case in cases:
        system = System(case.problem)
        references.append(reference_of(case, number("reference_time_limit", reference_time_limit, 0)))
        for label, method in labelled.items():
            kind, own = settings_of(method, case, system), {}
            if kind:
                given = {
                    name.rpartition(".")[2]: v
                    for name, v in sorted(params.items(), key=lambda p: "." in p[0])
                    if name.rpartition(".")[0] in ("", label)
                }
                own = read_settings(kind, label, budgeted(given, time_limit, evaluations)).model_dump(exclude_none=True)
            trials += [
                Trial(case, label, method, codes[label], seed + run, own, time_limit, references[-1].key)
                for run in range(runs)
            ]
    records, interrupted = execute(
        [*references, *trials], store, whole("jobs", jobs, 1), executor, progress, retry_failed
    )
    for reference in references:
        if records.get(reference.key, {}).get("status") == "failed":
            raise InputError(f"{reference.case.label}: {records[reference.key]['error']}")
    finished_runs = [
        records[t.key] | {"problem": t.case.label, "reference_key": t.reference_key}
        for t in trials
        if t.key in records and t.reference_key in records
    ]
    return Campaign(finished_runs, records, target_gap, complete=not interrupted)
