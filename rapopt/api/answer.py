"""The one path of a solve: a method turns the goal into an outcome, and the outcome becomes the result."""

import dataclasses
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast

from rapopt.api.figures import Figures, estimated_figures, exact_figures
from rapopt.api.goals import asked, goal_doubts
from rapopt.api.notes import free_decisions, independence_notes, zero_notes
from rapopt.clock import Clock
from rapopt.compiled import noting_compilation
from rapopt.errors import Doubt, InputError, RapoptError, internal_error_text
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import NO_PROOF, Goal, Outcome, relative_gap
from rapopt.evaluator.system import System
from rapopt.heuristics.run import HEURISTICS
from rapopt.io.designs import DesignSource, read_design_source
from rapopt.io.problems import warn_of
from rapopt.menus.naming import describe, read_design
from rapopt.menus.table import MenuCache
from rapopt.methods.next_best import next_best
from rapopt.methods.plan import Plan
from rapopt.methods.reach import within_reach
from rapopt.methods.recovery import recovered
from rapopt.methods.run import run_plan, with_ties_broken
from rapopt.methods.shortfall import Shortfall, explain
from rapopt.problem import Problem
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.results.allocation import Allocation
from rapopt.results.changes import changes
from rapopt.results.solved import STOPPED_BY_A_FAULT, Alternative, Result, Status
from rapopt.results.standing import Watcher
from rapopt.tolerances import SMALLEST_GAP, tidy

REPORTING_SECONDS = 8e-5  # for each subsystem, kept back from a time limit to make the result
MOST_REPORTING_SHARE = 0.3  # of the time limit
START_SHARE = 0.3  # of the time, for the method that makes a warm start
ALTERNATIVES_REACH = 2.0  # where nothing bounds the units, they may use this many times what a first design does
BEST_SHARE = 0.5  # of the time, for the best design where alternatives are wanted too
HURRY_SECONDS, HURRIED_LIFETIMES = 0.3, 10_000  # with less time left, a final estimate gets no more lifetimes
FRESH_SEED = 2**62 + 1  # past every seed that a user can give, so these lifetimes played no part in the choice
START_METHODS = (*HEURISTICS, "exact", "auto")


def answer(
    problem: Problem, goal: Goal, plan: Plan, cache: MenuCache | None = None, parent: Clock | None = None
) -> Result:
    """`cache` may come from the same problem with other limits."""
    limit = plan.time_limit
    reporting = REPORTING_SECONDS * len(problem.subsystems)
    clock = Clock(limit and limit - min(MOST_REPORTING_SHARE * limit, reporting), parent)
    compiling: list[str] = []
    with clock.catching_interrupts(), accuracy_misses() as misses, noting_compilation(compiling):
        cache = cache or MenuCache(System(problem))
        cache.keep_to(clock)
        plan.check(also=("race",) * cache.system.simulated)
        if plan.model is None:
            goal = within_reach(cache.system, goal, clock, ALTERNATIVES_REACH if plan.alternatives else 1.0)
        faults, start, outcome, own = _Faults(plan), None, None, clock
        with faults.noted():
            start, notes = _start(plan, cache, goal, clock)
            problem = problem.with_notes(notes) if notes else problem
        with faults.noted():
            own = clock.share(BEST_SHARE) if plan.alternatives else clock
            outcome = run_plan(plan, cache, goal, own, start)
            outcome = with_ties_broken(outcome, plan, cache, goal, own)
        ranked = [outcome or recovered(plan, cache, goal, clock, start)]
        if plan.alternatives and cache.system.score(ranked[0].design, goal) is not None:
            with faults.noted():
                ranked = next_best(ranked[0], plan.alternatives, plan, cache, goal, clock)
        result = _result(problem, cache, goal, plan, ranked[0], own, faults)
        result = _with_alternatives(result, cache.system, goal, plan, ranked[1:], clock)
    stopped = STOPPED_BY_A_FAULT if faults.notes else result.stopped
    return dataclasses.replace(
        result, notes=list(dict.fromkeys([*result.notes, *misses, *compiling, *faults.notes])), stopped=stopped
    )


class _Faults:
    """The internal errors of one solve, which goes on without the steps that raised them."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.notes: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        try:
            yield
        except (RapoptError, MemoryError, Warning):
            raise
        except Exception as error:
            plan = self._plan
            if callable(plan.method) or (isinstance(plan.watch, Watcher) and plan.watch.raised):
                raise  # the user's own code may be the cause
            if not plan.bounded:  # a campaign must not credit its method with another's design
                raise RuntimeError(internal_error_text(error)) from error
            self.notes.append(Doubt(f"{internal_error_text(error)}. This is what could be found in spite of it"))
            warnings.warn(str(self.notes[-1]), RuntimeWarning, stacklevel=1)


def _start(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> tuple[Design | None, list[str]]:
    """And the notes on reading it."""
    start, system = plan.warm_start, cache.system
    if start is None:
        return None, []
    if isinstance(start, str) and start in START_METHODS:
        return run_plan(Plan(start, seed=plan.seed, warm_start=start), cache, goal, clock.share(START_SHARE)).design, []
    try:
        entries, notes = read_design_source(cast(DesignSource, start), system.problem)
        warn_of(notes)
        return read_design(system, entries), notes
    except InputError as error:
        raise InputError(f"warm start (a design, or one of {', '.join(HEURISTICS)}): {error}") from None


def _measured(system: System, goal: Goal, plan: Plan, outcome: Outcome, clock: Clock) -> tuple[Figures, float | None]:
    """The design's figures and its value, or none if it breaks a limit."""
    design, value = outcome.design, system.score(outcome.design, goal)
    if design is None or value is None:
        return Figures(), None
    if outcome.sampling:
        lifetimes = outcome.sampling.lifetimes
        lifetimes = lifetimes if clock.remaining > HURRY_SECONDS else min(lifetimes, HURRIED_LIFETIMES)
        budget = float(goal.limits[system.resources.index("cost")])
        figures = estimated_figures(system, design, budget, plan.seed + FRESH_SEED, lifetimes, plan.jobs)
    else:
        figures = exact_figures(system, design, plan.seed)
        if goal.of_time:
            figures["mttf" if goal.mttf else "life"] = system.hours(design, goal.life)
        return figures, value
    return figures, goal.value_of((figures["mttf"] or 0.0) if goal.mttf else figures["reliability"])


def _verdict(outcome: Outcome, value: float | None, tolerance: float) -> tuple[Status, float | None, float | None]:
    """The status, the bound and the gap. An estimate proves nothing, so only the assured value counts for that."""
    if value is None:
        if outcome.infeasible:
            return "infeasible", None, None
        return "unknown", outcome.bound if outcome.bound < math.inf else 0.0, None
    sure = outcome.sampling.assured if outcome.sampling else value
    bound = float(min(max(outcome.bound, 0.0), sure))
    if (gap := relative_gap(sure, bound)) <= max(tolerance, SMALLEST_GAP):
        return "optimal", bound, gap
    return "feasible", bound, relative_gap(value, bound)


def _result(
    problem: Problem, cache: MenuCache, goal: Goal, plan: Plan, outcome: Outcome, clock: Clock, faults: _Faults
) -> Result:
    system = cache.system
    figures, value = _measured(system, goal, plan, outcome, clock)
    status, bound, gap = _verdict(outcome, value, plan.tolerance(system.continuous))
    plan.watch(math.inf if value is None else value, bound or 0.0)
    stopped = clock.reason if clock.interrupted or status in ("feasible", "unknown") else None
    shortfall = Shortfall()
    if status == "infeasible":
        shortfall = Shortfall(f"No design meets the limits{' and the target' * bool(goal.target)}.")
        with faults.noted():
            shortfall = explain(problem, cache, goal, clock)
    opening = (
        f"No design that meets the limits{' and the rules' * bool(problem.rules)} was found."
        if status == "unknown"
        else shortfall.message
    )
    # A bound may prove the design after all.
    notes = [own for own in dict.fromkeys(outcome.notes) if status != "optimal" or not own.startswith(NO_PROOF)]
    shown_bound, unreliability_bound = (None, None) if bound is None else goal.shown(bound)
    question = asked(problem, goal)
    remarks = [*free_decisions(problem, [question["minimize"]] if question["minimize"] else [])]
    remarks += independence_notes(problem, outcome.design) if value is not None else ()
    remarks += zero_notes(problem, figures.get("reliability"), figures.get("life"))
    rivals = outcome.sampling.rivals if outcome.sampling else []
    return Result(
        problem=problem,
        notes=list(dict.fromkeys([*problem.notes, *system.notes, *goal_doubts(problem, goal), *remarks, *notes])),
        **figures,
        status=status,
        bound=shown_bound,
        unreliability_bound=unreliability_bound,
        gap=gap,
        method=outcome.method,
        solver=outcome.solver,
        seed=plan.seed,
        seconds=clock.elapsed,
        **question,
        total_cost=None if goal.failure_cost is None or value is None else tidy(value),
        own_model=plan.model is not None,
        stopped=stopped,
        message=" ".join([opening, *notes]).strip(),
        needed=shortfall.needed,
        clashing=shortfall.clashing,
        best_reachable=shortfall.best_reachable,
        warm_start_accepted=outcome.start_accepted,
        evaluations=outcome.evaluations,
        history=[_step(goal, *step) for step in outcome.history],
        indistinguishable=[[Allocation(describe(system.models[0], rival))] for rival in rivals],
    )


def _with_alternatives(
    result: Result, system: System, goal: Goal, plan: Plan, outcomes: list[Outcome], clock: Clock
) -> Result:
    if not outcomes:
        return result
    entries, notes = [], [note for outcome in outcomes for note in outcome.notes if note not in result.notes]
    for outcome in (own for own in outcomes if own.design is not None):
        figures, value = _measured(system, goal, plan, outcome, clock)
        status, bound, gap = _verdict(outcome, value, plan.tolerance(system.continuous))
        entry = Alternative(figures, status=status, bound=goal.shown(bound or 0.0)[0], gap=gap)
        entry["total_cost"] = None if goal.failure_cost is None or value is None else tidy(value)
        entry["changes"] = changes(system.problem, result, entry)
        entries.append(entry)
    notes = [f"in the search for alternatives: {note}" for note in dict.fromkeys(notes)]
    if outcomes[-1].design is None:
        had = f"{len(entries)} of the {plan.alternatives} alternatives" if entries else "no alternative"
        cause = "no other design will do" if outcomes[-1].infeasible else "the search found no other"
        if goal.minimize is not None and result.minimize not in result.limits and goal.limits[goal.minimize] < math.inf:
            cause += f" with {result.minimize} up to {goal.limits[goal.minimize]:.6g}"
        notes.append(f"{had} can be given, since {cause}" + f" ({clock.reason})" * bool(clock.reason))
    stopped = "interrupted" if clock.interrupted else result.stopped
    return dataclasses.replace(
        result, alternatives=entries, notes=[*result.notes, *notes], seconds=clock.elapsed, stopped=stopped
    )


def _step(goal: Goal, evaluations: int, seconds: float, value: float) -> dict[str, float]:
    figure, unreliability = goal.shown(value)
    key = "use" if goal.minimize is not None else "mttf" if goal.mttf else "life" if goal.life else "reliability"
    key = key if goal.failure_cost is None else "total_cost"
    step = {"evaluations": evaluations, "seconds": seconds, key: figure}
    return step if unreliability is None else step | {"unreliability": unreliability}
