"""What a little more of a limit would buy. Each figure is a solve: whole units make shadow prices a poor guide."""

from rapopt.api.answer import answer
from rapopt.api.distance import no_worse_than
from rapopt.api.goals import goal_of
from rapopt.clock import Clock
from rapopt.errors import RapoptError
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.problem import Problem
from rapopt.report.numbers import quantity
from rapopt.report.pages import Section
from rapopt.report.summary import compared, objective_of
from rapopt.results.changes import changes, changes_text
from rapopt.results.solved import Result
from rapopt.tolerances import CONTINUOUS_GAP

TITLE = "What a little more would buy"
RAISES = (0.05, 0.10)
SECONDS = 12.0  # for all the solves together
MOST_CHANGES = 6  # of a design, named in one row
MOST_LIMITS = 4  # the most nearly used up


def solved_again(result: Result, problem: Problem, seconds: float, cache: MenuCache, clock: Clock) -> Result:
    """With the same goal, on a changed problem."""
    goal = goal_of(problem, result.minimize, result.target, result.failure_cost, result.downtime_cost)
    return answer(problem, goal, no_worse_than(result, Plan.of(time_limit=seconds, seed=result.seed)), cache, clock)


def what_if(result: Result, system: System, clock: Clock) -> list[Section]:
    """Ctrl-C on `clock` ends it, with the rows that are done."""
    names = sorted(filter(result.limits.get, result.limits), key=lambda n: -result.uses[n] / result.limits[n])
    if not result.priced:  # more room for what is minimised can buy nothing
        names = [name for name in names if name != result.minimize]
    if not names:
        return []
    if result.own_model:
        return [Section(TITLE, "Not worked out: the model has its own constraints.")]
    cache, rows = MenuCache(system), []
    own = objective_of(result)
    steps = [(name, share) for name in names[:MOST_LIMITS] for share in RAISES]
    for name, share in steps:
        if clock.interrupted:
            break
        limit = float(f"{result.limits[name] * (1 + share):.12g}")
        try:
            other = solved_again(result, result.problem.with_limits({name: limit}), SECONDS / len(steps), cache, clock)
        except RapoptError:
            continue
        if other.design and not clock.interrupted:
            moved = changes_text(changes(result.problem, result, other), MOST_CHANGES)
            figures = compared(other, result)
            moved = moved or ("nothing" if figures[1] == "none" else "only continuous parameters")
            rows.append([f"{name} +{share:.0%}", quantity(limit, name, result.problem), *figures, moved])
    text = "The best design with one limit raised." if rows else "Not worked out."
    if clock.interrupted:
        text += " The work was interrupted."
    elif rows and (result.gap or 0.0) > CONTINUOUS_GAP:
        text += " Part of a gain may be within reach without it, since this design has a gap to its bound."
    header = ["limit", "raised to", own.name, f"change in {own.size_name}", "status", "what changes"]
    return [Section(TITLE, text, header, rows, style="stacked")]
