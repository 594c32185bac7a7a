"""The rules of a design's report, and what each costs: the best design without it, from a further solve."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

from rapopt.clock import Clock
from rapopt.errors import RapoptError
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.report.pages import Section
from rapopt.report.summary import compared, objective_of
from rapopt.report.what_if import solved_again
from rapopt.results.solved import Evaluation, Result

TITLE = "Rules"
SECONDS = 12.0  # for all the solves together
SHARE = 0.25  # of the time left, for each
SHOWN_WHOLE = 20  # rules; a longer list is folded away
FREE = ["costs nothing", "", "", "proved"]


def _costs(result: Result, rules: Sequence[str], cache: MenuCache, clock: Clock) -> Iterator[tuple[str, list[str]]]:
    """Where dropping a whole group gains nothing, no rule in it costs anything, so only the others are halved."""
    if clock.expired:
        return
    looser = result.problem.model_copy(update={"rules": tuple(own for own in result.rules if own not in rules)})
    other = solved_again(result, looser, clock.remaining * SHARE, cache.without_rules(rules), clock)
    if not other.design or clock.interrupted:
        return
    shown, moved, proof = compared(other, result)
    if moved == "none" and other.status == "optimal":
        yield from ((rule, FREE) for rule in rules)
    elif len(rules) == 1:
        yield rules[0], ["no cost found" if moved == "none" else "has a cost", shown, moved, proof]
    else:
        yield from _costs(result, rules[: len(rules) // 2], cache, clock)
        yield from _costs(result, rules[len(rules) // 2 :], cache, clock)


def rules_section(scored: Result | Evaluation, system: System | None, clock: Clock) -> list[Section]:
    """`system` is None without a design. Ctrl-C on `clock` ends the solves."""
    rules = list(dict.fromkeys(scored.rules))
    if isinstance(scored, Evaluation):
        broken = [label for label in scored.violations if label not in scored.limits]
        rows = [[rule, "broken" if rule in broken else "obeyed"] for rule in dict.fromkeys([*broken, *rules])]
        return [Section(TITLE, "", ["rule", "this design"], [*map(list, rows)], style="small")] if rows else []
    if system is None or scored.own_model or scored.status != "optimal" or system.simulated:
        text = "What each costs is worked out only beside a proved optimum." * (system is not None)
        listed = [[rule, "in the clash" * (rule in scored.clashing)] for rule in rules]
        return [Section(TITLE, text, ["rule", ""], [*map(list, listed)], style="small")] if rules else []
    if not rules:
        return []
    costs, cache = dict[str, list[str]](), MenuCache(system)
    with suppress(RapoptError):
        costs.update(_costs(scored, rules, cache, Clock(SECONDS, clock)))
    own, rules = objective_of(scored), sorted(rules, key=lambda rule: costs.get(rule) is FREE)
    return [
        Section(
            TITLE,
            "The design obeys them all. A rule's cost is what the best design gains when that rule alone is dropped.",
            ["rule", "", f"{own.name} without it", f"change in {own.size_name}", "status"],
            [[rule, *costs.get(rule, ["not worked out", "", "", ""])] for rule in rules],
            after="Two rules that forbid the same design may each cost nothing alone." * (FREE in costs.values()),
            folded=len(rules) > SHOWN_WHOLE,
            style="small",
        )
    ]
