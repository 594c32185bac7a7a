"""`evaluate`: the figures of a given design."""

import dataclasses
import math

from rapopt.api.distance import with_optimum
from rapopt.api.figures import Figures, estimated_figures, exact_figures
from rapopt.api.goals import goal_of, with_life_target
from rapopt.api.notes import independence_notes
from rapopt.arguments import seed_of, whole
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, most_loss_for
from rapopt.evaluator.lifetime import mean_time_to_failure
from rapopt.evaluator.system import System
from rapopt.io.designs import DesignSource, read_design_source
from rapopt.io.problems import ProblemSource, load, warn_of
from rapopt.menus.naming import read_design
from rapopt.methods.plan import Plan
from rapopt.problem import Problem
from rapopt.problem.measures import named
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.reliability.probability import loss_of
from rapopt.results.solved import Evaluation, Result
from rapopt.simulation.montecarlo import simulate_design
from rapopt.tolerances import tidy, with_tolerance

LIFETIMES = 100_000
MAX_LIFETIMES = 10**9


def _mttf(system: System, design: Design, notes: list[str]) -> float | None:
    """The other figures stand without it. A user's strategy, for one, need have no meaning at other times."""
    try:
        return mean_time_to_failure(system, design)
    except InputError as error:
        notes.append(f"there is no MTTF, since at another time than the mission's: {error}")
        return None


def _undrawn(system: System, design: Design) -> list[str]:
    pairs = zip(system.models, design, strict=True)
    names = [model.spec.name for model, choice in pairs if not model.strategies[choice.strategy].is_drawn]
    note = f"the simulation draws {named(names)} from its strategy's own chance of failure, so it does not check that"
    return [note] if names else []


def _missed_by(target: float | None, reliability: float, unreliability: float) -> float | None:
    if not target or float(loss_of(unreliability, reliability)) <= most_loss_for(target):
        return None
    return unreliability - (1 - target) if reliability > 0.5 else target - reliability


def evaluate(
    problem: ProblemSource,
    design: DesignSource,
    *,
    simulate: int | None = None,
    seed: int = 0,
    jobs: int = 1,
    optimum: bool = False,
    minimize: str | None = None,
    target: float | None = None,
    failure_cost: float | None = None,
    downtime_cost: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
) -> Evaluation:
    """Score a design, and check it against the limits, the rules and the target.

    Args:
        problem: anything that `load` takes.
        design: a result, a saved one, a table, or `{subsystem: {component: count}}`.
        simulate: check the figure by so many Monte Carlo lifetimes, which share no formula with it.
        seed, jobs: of the random numbers; and how many cores to use.
        optimum: solve the problem too, and say in the result's `optimum` how far the design is from that.
        minimize, target, failure_cost, downtime_cost, gap, time_limit: as for `solve`. Any implies `optimum`, but
            for the `target` of a life.

    >>> evaluate("fyffe", {str(name): {"A": 1} for name in range(1, 15)}).uses
    {'cost': 37.0, 'weight': 77.0}
    """
    problem, seed, jobs = load(problem), seed_of(seed), whole("jobs", jobs, 1)
    simulate = None if simulate is None else whole("simulate", simulate, 2, MAX_LIFETIMES)
    if problem.objective == "life" and target is not None:
        problem, target = with_life_target(problem, target), None
    question = minimize, target, failure_cost, downtime_cost
    wanted = optimum or any(own is not None for own in (*question, gap, time_limit))
    goal = goal_of(problem, *question) if wanted else None
    plan = Plan.of(gap=gap, time_limit=time_limit, seed=seed, jobs=jobs)
    design, notes = read_design_source(design, problem)
    warn_of(notes)
    system = System(problem)
    choices, simulation = read_design(system, design), None
    if system.simulated:
        lifetimes = whole("simulate", simulate or LIFETIMES, 2, MAX_LIFETIMES // 10)
        figures = estimated_figures(system, choices, problem.limits["cost"], seed, lifetimes, jobs)
    else:
        with accuracy_misses() as misses:
            figures = exact_figures(system, choices, seed) | Figures(mttf=_mttf(system, choices, misses))
            if (lasting := Goal.of(problem).life) and figures["mttf"] is not None:
                figures["life"] = system.hours(choices, lasting)
            elif problem.objective == "life":
                cause = "a life law for every unit" if lasting else "a target: the reliability that is to last"
                misses.append(f"the life is not given, since that needs {cause}")
        notes = [*notes, *misses]
        if simulate:
            estimate = simulate_design(system, choices, simulate, seed)
            notes += _undrawn(system, choices)
            simulation = {
                "reliability": estimate.value,
                "standard_error": estimate.standard_error,
                "lifetimes": simulate,
            }
    uses = dict(zip(system.resources, system.assess(choices)[1].tolist(), strict=True))
    violations = {
        name: tidy(uses[name] - limit) for name, limit in problem.limits.items() if uses[name] > with_tolerance(limit)
    }
    violations |= {label: tidy(by) for label, by in system.constraints.broken_by(choices).items()}
    for entry in figures.get("scenarios", ()):
        if missed := _missed_by(entry.target, entry.reliability, entry.unreliability):
            violations[f"the target of scenario {entry.name!r}"] = tidy(missed)
    floor = goal.target if goal else problem.goal.target if problem.goal and not problem.of_time else None
    evaluation = Evaluation(
        problem=problem,
        feasible=not violations,
        violations=violations,
        target_missed_by=_missed_by(floor, figures["reliability"], figures["unreliability"]),
        simulation=simulation,
        notes=list(dict.fromkeys([*problem.notes, *system.notes, *independence_notes(problem, choices), *notes])),
        **figures,
    )
    return evaluation if goal is None else with_optimum(evaluation, goal, plan)


def scored_again(scored: Result | Evaluation, problem: Problem) -> tuple[Result | Evaluation, bool]:
    """With its design's figures in a problem that has other numbers; and whether it meets its goal there."""
    system, goal = System(problem), Goal.of(problem)
    if isinstance(scored, Result):
        goal = goal_of(problem, scored.minimize, scored.target, scored.failure_cost, scored.downtime_cost)
    design = read_design(system, scored)
    if system.simulated:
        figures = estimated_figures(system, design, problem.limits["cost"], 0, LIFETIMES, 1)
    else:
        figures = exact_figures(system, design) | Figures(mttf=_mttf(system, design, []) if goal.mttf else None)
        figures["life"] = system.hours(design, goal.life) if goal.life else None
    again, value = dataclasses.replace(scored, problem=problem, **figures), system.score(design, goal)
    if isinstance(again, Result) and again.priced:
        again = dataclasses.replace(again, total_cost=value or math.inf)
    return again, value is not None
