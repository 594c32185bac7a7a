"""What a little more of a limit would buy. Each figure is a solve: whole units make shadow prices a poor guide."""

from rapopt.api.answer import answer
from rapopt.api.goals import goal_of
from rapopt.clock import Clock
from rapopt.errors import RapoptError
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.report import wording
from rapopt.report.numbers import near_one, quantity, rounded
from rapopt.report.pages import Section
from rapopt.results.solved import Result
from rapopt.results.terms import terms_of

TITLE = "What a little more would buy"
RAISES = (0.05, 0.10)
SECONDS = 12.0  # for all the solves together
MOST_LIMITS = 4  # the most nearly used up
NO_CHANGE = 1e-4


def _objective(result: Result) -> tuple[str, str, float, str]:
    """Its name, its value as shown, and the number and name of that in which a change is taken."""
    terms, failure = terms_of(result.problem), result.unreliability or 0.0
    if result.minimize:
        name = wording.objective_name(result)
        spent = result.uses[result.minimize] if result.total_cost is None else result.total_cost
        return name, quantity(spent, result.minimize, result.problem), spent, name
    if result.problem.objective == "mttf":
        return "MTTF (hours)", rounded(result.mttf or 0.0, 4), result.mttf or 0.0, "MTTF"
    if terms.tested:
        return terms.complement, rounded(failure), failure, terms.complement
    return terms.figure, near_one(result.reliability or 0.0, failure), failure, terms.complement


def _raised(result: Result, name: str, limit: float, seconds: float, cache: MenuCache, clock: Clock) -> Result:
    problem = result.problem.with_limits({name: limit})
    goal = goal_of(problem, result.minimize, result.target, result.failure_cost, result.downtime_cost)
    start = None if cache.system.simulated else result  # it still fits, so the answer is never worse
    return answer(problem, goal, Plan.of(time_limit=seconds, seed=result.seed, warm_start=start), cache, clock)


def what_if(result: Result, system: System, clock: Clock) -> list[Section]:
    """Ctrl-C on `clock` ends it, with the rows that are done."""
    names = sorted(filter(result.limits.get, result.limits), key=lambda n: -result.uses[n] / result.limits[n])
    if not names:
        return []
    if result.own_model:
        return [Section(TITLE, "Not worked out: the model has its own constraints.")]
    cache, rows = MenuCache(system), []
    objective, _, before, changed = _objective(result)
    steps = [(name, share) for name in names[:MOST_LIMITS] for share in RAISES]
    for name, share in steps:
        if clock.interrupted:
            break
        limit = float(f"{result.limits[name] * (1 + share):.12g}")
        try:
            other = _raised(result, name, limit, SECONDS / len(steps), cache, clock)
        except RapoptError:
            continue
        if other.design and not clock.interrupted:
            _, shown, after, _ = _objective(other)
            change = after / before - 1 if before else 0.0
            moved = f"{100 * change:+.3g}%".replace("-", "−", change < 0) if abs(change) > NO_CHANGE else "none"
            proof = "proved" if other.status == "optimal" else "best found"
            rows.append([f"{name} +{share:.0%}", quantity(limit, name, result.problem), shown, moved, proof])
    text = "The best design with one limit raised." if rows else "Not worked out."
    if clock.interrupted:
        text += " The work was interrupted."
    elif rows and (result.gap or 0.0) > NO_CHANGE:
        text += " Part of a gain may be within reach without it, since this design has a gap to its bound."
    return [Section(TITLE, text, ["limit", "raised to", objective, f"change in {changed}", "status"], rows)]
