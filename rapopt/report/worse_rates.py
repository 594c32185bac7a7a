"""What if a critical part fails three times as often as its figure says? The design is scored and sought again."""

import math
from collections.abc import Iterator
from contextlib import suppress

from rapopt.api.evaluate import scored_again
from rapopt.clock import Clock
from rapopt.errors import RapoptError
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.problem import Component, Problem, Range
from rapopt.problem.component import LIFE_KEYS
from rapopt.problem.varying import with_value
from rapopt.report.numbers import near_one, rounded, signed_percent
from rapopt.report.pages import Section
from rapopt.report.summary import is_fixed, objective_of
from rapopt.report.what_if import MOST_CHANGES, solved_again
from rapopt.report.wording import hours_of
from rapopt.results.changes import changes, changes_text
from rapopt.results.solved import Evaluation, Result
from rapopt.results.terms import HOURS_NAMES, terms_of

TITLE = "If a failure rate is three times worse"
FACTOR = 3.0  # handbook rates are seldom known better
MOST_PARTS = 5
SECONDS = 10.0  # for all the solves together


def _worse(part: Component) -> Component | None:
    """As an activity would change it. None where its life is a decision, or is not given as one figure."""
    key = next((key for key in LIFE_KEYS if getattr(part, key) is not None), None)
    ranged = any(isinstance(value, Range) for name, value in part.parameters.items() if name != "repair_rate")
    if key is None or ranged or part.states:
        return None
    now = getattr(part, key)
    if key.startswith("un"):
        return part.model_copy(update={key: -math.expm1(FACTOR * math.log1p(-now)) if now < 1 else now})
    worse = part.slowed(FACTOR, {})
    return part.model_copy(update={own: getattr(worse, own) for own in part.model_fields_set & {key, "detected_rate"}})


def _cases(scored: Result | Evaluation) -> Iterator[tuple[str, Problem]]:
    """Each part in use with the problem in which it is worse, from the most critical subsystem down."""
    problem, seen = scored.problem, set[tuple[str, str]]()
    places = {own.name: place for place, own in enumerate(problem.subsystems)}
    for entry in sorted((e for e in scored.design if e.criticality > 0), key=lambda entry: -entry.criticality):
        leader = problem.subsystems[places[entry.subsystem]].same_as or entry.subsystem
        parts = problem.subsystems[places[leader]].components
        for kind, part in enumerate(parts):
            if part.name in entry.units and (leader, part.name) not in seen and (worse := _worse(part)):
                seen.add((leader, part.name))
                name = leader if part.name == leader and len(parts) == 1 else f"{part.name} in {leader}"
                name += ", and its twins" * any(own.same_as == leader for own in problem.subsystems)
                yield name, with_value(problem, ("subsystems", places[leader], "components", kind), worse)


def _figure(scored: Result | Evaluation) -> tuple[str, str, float, str]:
    """As an `Objective`, but of the measure where a resource is minimised, since a rate doesn't change that."""
    terms, failure = terms_of(scored.problem), scored.unreliability or 0.0
    if isinstance(scored, Result) and scored.priced:
        return objective_of(scored)
    if (hours := hours_of(scored)) is not None:
        name = HOURS_NAMES[scored.objective]
        return f"{name} (hours)", rounded(hours, 4), hours, name
    if terms.tested:
        return terms.complement, rounded(failure), failure, terms.complement
    return terms.figure, near_one(scored.reliability or 0.0, failure), failure, terms.complement


def _still_best(result: Result, same: Result, holds: bool, clock: Clock) -> str:
    """`same` is the design under the worse rate, and `holds` whether it still meets the goal."""
    best = solved_again(result, same.problem, clock.remaining, MenuCache(System(same.problem)), clock)
    if not best.design:
        return "no design will do" if best.status == "infeasible" else "not worked out"
    own, new, moved = objective_of(same), objective_of(best), changes(same.problem, same, best)
    if holds and (not moved or math.isclose(own.size, new.size, rel_tol=1e-9)):
        tuned = ", once its parameters are tuned again" * any(entry.parameters for entry in best.design)
        return ("yes" if best.status == "optimal" else "none better was found") + tuned
    fault, found = "no" if holds else "no, it falls short", " found" * (best.status != "optimal")
    how = changes_text(moved, MOST_CHANGES) or "its parameters are tuned again"
    figure = f"{new.size_name} {new.shown} hours" if same.problem.of_time else f"{new.name} {new.shown}"
    return f"{fault}: the best{found} then has {figure}; {how}"


def worse_rates(scored: Result | Evaluation, clock: Clock) -> list[Section]:
    """Ctrl-C on `clock` ends it, with the rows that are done."""
    chosen = isinstance(scored, Result) and not (scored.own_model or scored.standard_errors or is_fixed(scored.problem))
    clock, rows, (name, _, size, size_name) = Clock(SECONDS, clock), list[list[str]](), _figure(scored)
    with suppress(RapoptError):
        for part, problem in () if clock.expired else _cases(scored):
            same, holds = scored_again(scored, problem)
            _, shown, new_size, _ = _figure(same)
            row = [part, shown, signed_percent(new_size / size - 1 if size else 0.0)]
            if chosen and isinstance(scored, Result) and isinstance(same, Result):
                row.append(_still_best(scored, same, holds, clock.share(1 / (MOST_PARTS - len(rows)))))
            rows += [row] * (not clock.interrupted)
            if clock.expired or len(rows) == MOST_PARTS:
                break
    text = "For the parts of the most critical subsystems, one at a time, with the design as it is."
    header = ["part", name, f"change in {size_name}", *["is it still the best design?"] * chosen]
    shaped = any(part.life and not part.exponential for own in scored.problem.subsystems for part in own.components)
    after = "A part whose rate is not constant is taken to age three times as fast." * shaped
    return [Section(TITLE, text, header, rows, after=after, style="stacked" * chosen)] if rows else []
