"""Figures and verdicts in words, the same on the terminal and on the page."""

import math
from collections.abc import Sequence

from rapopt.problem import Block, Component, Problem
from rapopt.problem.quantities import KINDS
from rapopt.report.distance import distance_facts
from rapopt.report.numbers import percent, towards
from rapopt.results.allocation import Allocation
from rapopt.results.blocks import BlockEntry
from rapopt.results.changes import changes_text
from rapopt.results.solved import Bound, Evaluation, Result, Sweep
from rapopt.results.terms import (
    BAND_WITHHELD,
    HOURS_A_YEAR,
    HOURS_NAMES,
    NO_CERTIFICATION,
    band,
    bound_text,
    chance,
    has_floors,
    ignored_facts,
    qualifying_facts,
    terms_of,
    with_unit,
)
from rapopt.tolerances import CONTINUOUS_GAP, DISCRETE_GAP

Fact = tuple[str, str]
SMALL_CHANCE = 0.01  # up to here, -ln R is the chance of failure to two digits
NO_GAP = 1e-9  # a smaller one is rounding
MOST_CHANGES = 12  # of a design, named in one row
STANDARD_ERROR = " (standard error)"
_SHOWN_APART = ("name", "components", "required", "demand", "min_units", "max_units", "strategy")


def amount(value: float) -> str:
    return f"{value:.10g}"


def setting_name(name: str, problem: Problem) -> str:
    """Of something that a sweep varies."""
    if name in problem.resources:
        return f"{with_unit(name, problem)} limit"
    return {
        "mission_time": "mission time (hours)",
        "target": f"target {terms_of(problem).figure}",
        "failure_cost": "cost of a failure",
        "downtime_cost": "cost of an hour down",
    }.get(name, name + " (hours)" * (KINDS.get(name.rpartition(".")[2]) == "time"))


def switchover_rows(sweep: Sweep) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table of where the best design changes."""
    varied, rows = sweep.varied, []
    for name, before, after, moved in sweep.switchovers:
        values = {own: f"{after.setting(own):,.10g}" for own in varied}
        values[name] = f"{before.setting(name):,.10g} → {values[name]}"
        proved = before.status == after.status == "optimal"
        rows.append([*values.values(), changes_text(moved, MOST_CHANGES) + " (not proved)" * (not proved)])
    return [*(setting_name(name, sweep[0].problem) for name in varied), "what changes"], rows


def problem_of(item: object) -> Problem | None:
    return getattr(item[0] if isinstance(item, Sweep) and item else item, "problem", None)


def notes_of(item: object) -> list[str]:
    """Each once, also over the solves of a sweep."""
    if isinstance(item, Problem):
        return []
    parts = item if isinstance(item, Sweep) else [item]
    return list(dict.fromkeys(note for part in parts for note in getattr(part, "notes", ())))


def notes_beside(item: object, said: str) -> list[str]:
    """Those that a text does not already hold."""
    return [note for note in notes_of(item) if note not in said]


def gap_text(gap: float) -> str:
    """Rounded up, so that it stays true."""
    return percent(towards(gap, up=True, digits=2)) if gap > DISCRETE_GAP else "1 part in a million"


def cell(value: object) -> str:
    """Any entry of a table."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 and not 0.9 < value < 1 else amount(value)
    return str(value)


def estimate(value: float, error: float) -> str:
    digits = min(max(1 - math.floor(math.log10(error)), 0), 12) if 0 < error < math.inf else 4
    return f"{value:.{digits}f} ± {error:.{digits}f}{STANDARD_ERROR}"


def never_fails(part: Component) -> bool:
    return 1 in (part.reliability, part.availability) or 0 in (
        part.failure_rate,
        part.fit,
        part.unreliability,
        part.unavailability,
    )


def subsystem_rows(problem: Problem, most: int) -> list[list[str]]:
    """What each subsystem may be, for `check`."""
    rows = []
    for subsystem in problem.subsystems[:most]:
        need = f"demand {amount(subsystem.demand)}" if subsystem.demand else str(subsystem.required)
        need = "the curve" if subsystem.rated and problem.demand_curve else need
        fewest, greatest = subsystem.fewest_units, subsystem.max_units
        units = str(fewest) if fewest == greatest else f"{fewest} to {greatest or 'what the limits allow'}"
        units += ", or none" * (subsystem.min_units == 0)
        keys = subsystem.to_dict()
        rules = [
            " or ".join(strategy.name for strategy in subsystem.redundancies),
            *(_setting(key, keys[key]) for key in keys if key not in _SHOWN_APART),
        ]
        for place, component in enumerate(subsystem.components[:most]):
            data = [_setting(key, value) for key, value in component.to_dict().items() if key not in ("name", "uses")]
            data += [_setting(name, value) for name, value in component.uses.items()]
            head = [""] * 4 if place else [subsystem.name, need, units, ", ".join(rules)]
            rows.append([*head, component.name, ", ".join(data)])
    return rows


def needs_text(block: Block, entry: BlockEntry) -> str:
    if not entry.copies:
        return "not built"
    if block.either:
        return f"{entry.built}, built as one of {len(block.either)} alternatives"
    return f"{block.needed:,} of {len(block.members):,} member{'s' * (len(block.members) > 1)}"


def _setting(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{key} ({', '.join(_setting(*item) for item in value.items())})"
    if key == "states" and isinstance(value, list):
        return f"states {' or '.join(cell(own['capacity']) + ' at ' + cell(own['probability']) for own in value)}"
    if isinstance(value, list):
        return f"{key} {' or '.join(item['name'] if isinstance(item, dict) else cell(item) for item in value)}"
    return key if value is True else f"{key} {cell(value)}"


def life_target(scored: Result | Evaluation) -> float | None:
    """The reliability that is to last, under the objective "life"."""
    asked = scored if isinstance(scored, Result) else scored.problem.goal
    return asked.target if asked else None


def hours_of(scored: Result | Evaluation) -> float | None:
    """The objective, where that is a time."""
    return {"mttf": scored.mttf, "life": scored.life}.get(scored.objective)


def condition_facts(scored: Result | Evaluation) -> list[Fact]:
    facts = []
    if scored.expected_shortfall is not None:
        meaning = "the mean of the demand that is not met, in the unit of the capacities"
        facts.append(("expected shortfall", f"{scored.expected_shortfall:.5g}: {meaning}"))
    for rank in (5, 95) if (spread := scored.percentiles) else ():
        assert spread is not None
        value, error = spread[f"p{rank}"], spread[f"p{rank}_standard_error"]
        text = f"{terms_of(scored.problem).complement} {value:.3g} ± {error:.1g}{STANDARD_ERROR}"
        facts.append((f"{rank}th percentile", f"{text}, from {spread['samples']:,} draws of the rates"))
    return facts


def figures(scored: Result | Evaluation) -> list[Fact]:
    if scored.reliability is None or scored.unreliability is None:
        return ignored_facts(scored.problem)
    errors, terms = scored.standard_errors, terms_of(scored.problem)
    if errors:
        facts = [(terms.figure, estimate(scored.reliability, errors["reliability"]))]
    else:
        facts = [
            (terms.figure, chance(scored.reliability, scored.unreliability)),
            (terms.complement, f"{scored.unreliability:.5g}"),
        ]
    if terms.tested:
        graded = f"{band(scored.problem, scored.unreliability, scored.design)}, in low-demand mode; {NO_CERTIFICATION}"
        facts.append(("IEC 61508 band", BAND_WITHHELD if scored.sil is None else graded))
    if scored.downtime_hours_per_year is not None:
        facts.append(("downtime", f"{scored.downtime_hours_per_year:.4g} hours a year"))
    if scored.mttf is not None:
        facts.append(("MTTF, hours", estimate(scored.mttf, errors["mttf"]) if errors else f"{scored.mttf:.7g}"))
    if scored.life is not None:
        facts.append(("life, hours", f"{scored.life:.7g} at {terms.figure} {life_target(scored)}"))
    if isinstance(scored, Evaluation) and (run := scored.simulation):
        draws = "lifetimes" if scored.measure == "reliability" else "samples"
        facts.append(
            ("simulated", f"{estimate(run['reliability'], run['standard_error'])}, {run['lifetimes']:,} {draws}")
        )
    return facts + qualifying_facts(scored.problem) + condition_facts(scored)


def cost_of_failing(result: Result) -> float:
    """The part of the total cost that is expected from failure or downtime."""
    price = result.failure_cost or (result.downtime_cost or 0.0) * (result.mission_time or 0.0)
    return price * (result.unreliability or 0.0)


def _cost_facts(result: Result) -> list[Fact]:
    if result.total_cost is None or not result.minimize:
        return []
    if result.downtime_cost is None:
        part = "  of failure", f"a chance of {result.unreliability:.4g} at {amount(result.failure_cost or 0)}"
    else:
        hours = (result.unreliability or 0.0) * (result.mission_time or 0.0)
        part = "  of downtime", f"{hours:.4g} hours at {amount(result.downtime_cost)}"
    return [
        (f"total {with_unit(result.minimize, result.problem)}", amount(result.total_cost)),
        ("  of the design", amount(result.uses[result.minimize])),
        (part[0], f"{amount(cost_of_failing(result))} ({part[1]})"),
    ]


def said_bound(item: Result | Bound) -> str:
    assert item.bound is not None
    return bound_text(item.problem, item.bound, item.unreliability_bound, item.minimize, item.priced)


def bound_facts(bound: Bound) -> list[Fact]:
    if bound.bound is None:
        return [("bound", "no design meets the limits" + " and the target" * (bound.target is not None))]
    facts = [("bound", said_bound(bound))]
    if bound.unreliability_bound is not None and bound.measure == "availability":
        facts.append(("downtime", f"at least {HOURS_A_YEAR * bound.unreliability_bound:.4g} hours a year"))
    of = f"{terms_of(bound.problem).figure} " if bound.measure != "reliability" and not bound.minimize else ""
    return [
        *facts,
        *((name, f"{of}{value:.12g}") for name, value in bound.bounds.items()),
        *qualifying_facts(bound.problem),
    ]


def price_header(bound: Bound) -> str:
    saved = "total " * bound.priced + bound.minimize if bound.minimize else terms_of(bound.problem).loss
    return f"shadow price ({saved} saved by one more)"


def result_facts(result: Result) -> list[Fact]:
    status = result.status + (f" ({result.stopped})" if result.stopped else "")
    facts = [("status", status), *figures(result), *_cost_facts(result)]
    if result.bound is not None:
        facts.append(("bound", said_bound(result)))
    if result.gap is not None:
        facts.append(("gap", "0" if result.gap < 1e-12 else f"{result.gap:.2g}"))
    how = result.method + (f" with {result.solver}" if result.solver else "") + f", {result.seconds:.3g} s"
    if result.warm_start_accepted is not None:
        how += f", warm start {'accepted' if result.warm_start_accepted else 'not accepted'}"
    return [*facts, ("method", how)]


def evaluation_facts(evaluation: Evaluation) -> list[Fact]:
    passed = {name: excess for name, excess in evaluation.violations.items() if name in evaluation.limits}
    over = ", ".join(f"{with_unit(name, evaluation.problem)} by {amount(excess)}" for name, excess in passed.items())
    rules = [("broken", label) for label in evaluation.violations if label not in passed]
    rules = rules or [("rules", "obeyed")] * bool(evaluation.rules)
    return [
        ("limits", f"exceeded: {over}" if over else "met"),
        *rules,
        *figures(evaluation),
        *distance_facts(evaluation),
    ]


def limit_rows(scored: Result | Evaluation) -> list[list[str]]:
    rows = []
    for name, used in scored.uses.items():
        limit = scored.limits.get(name)
        rows.append(
            [
                with_unit(name, scored.problem),
                amount(used),
                "none" if limit is None else amount(limit),
                f"{100 * used / limit:.1f}%" if limit else "",
            ]
        )
    return rows


def objective_name(result: Result) -> str:
    """That in which the gap is taken."""
    if result.minimize:
        return "total " * result.priced + result.minimize
    terms = terms_of(result.problem)
    if result.problem.of_time:
        return HOURS_NAMES[result.objective]
    return terms.complement if (result.unreliability or 0.0) < SMALL_CHANCE else terms.loss


def _aim(result: Result) -> str:
    figure = terms_of(result.problem).figure
    if result.priced:
        reaches = f"reaches the target {figure} and " * (result.target is not None)
        return f"{reaches}has a lower total {result.minimize}"
    if result.minimize:
        return f"reaches the target {figure} of {result.target} with less {result.minimize}"
    if result.objective == "life":
        return f"keeps a {figure} of {result.target} for longer"
    return "lasts longer on average" if result.problem.objective == "mttf" else f"has a higher {figure}"


def verdict(result: Result, bound: str | None = None) -> str:
    """What was proved, in plain words. `bound` is another wording of the bound."""
    if not result.design:
        return result.message
    scope = (
        " within the limits" * bool(result.limits)
        + f" {'and' if result.limits else 'within'} the scenarios' floors" * has_floors(result.problem)
        + " under the rules" * bool(result.rules)
        + " under the model's own constraints" * result.own_model
    )
    assert result.gap is not None
    if result.status == "optimal":
        margin = f", by more than {gap_text(result.gap)} in {objective_name(result)}" * (result.gap > CONTINUOUS_GAP)
        text = f"This design is proved optimal: no design{scope} {_aim(result)}{margin}."
    else:
        text = (
            f"This design is not proved to be the best. What is proved, for any design{scope}, is "
            f"{bound or said_bound(result)}. That is a gap of {gap_text(result.gap)} in {objective_name(result)}."
        )
    if result.standard_errors:
        text += " Its figures are estimates, from lifetimes that played no part in choosing it."
    return text


def beside_the_figure(
    problem: Problem, unreliability: float | None, design: Sequence[Allocation] = ()
) -> dict[str, str]:
    """The columns that a table of availabilities has too, by header."""
    if problem.measured != "availability":
        return {}
    failure = unreliability or 0.0
    columns = {"hours down a year": f"{HOURS_A_YEAR * failure:.4g}"}
    if terms_of(problem).tested:
        columns = {"PFDavg": f"{failure:.3e}", "band": band(problem, failure, design)} | columns
    return dict.fromkeys(columns, "") if unreliability is None else columns


def caveats(problem: Problem) -> list[str]:
    """What goes under such a table."""
    tested = terms_of(problem).tested
    bands = [f"A SIL band is that of IEC 61508 for the PFDavg in low-demand mode; {NO_CERTIFICATION}."] * tested
    return bands + [f"{name.capitalize()}: {text}." for name, text in qualifying_facts(problem)]
