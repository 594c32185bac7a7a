"""The plain words of a page: the question, the answer, what the measure means, and what was assumed."""

from collections.abc import Iterator
from typing import NamedTuple

from rapopt.problem import Problem, Subsystem
from rapopt.problem.component import Range
from rapopt.problem.idle import common_cause_of, lost_common_causes, unjoined_branches
from rapopt.problem.rules import quoted
from rapopt.report import bill, distance, wording
from rapopt.report.for_readers import for_readers
from rapopt.report.numbers import (
    counted,
    joined,
    near_one,
    near_one_at_most,
    number,
    quantity,
    rounded,
    signed_percent,
    towards,
)
from rapopt.report.pages import Card
from rapopt.results.solved import Evaluation, Result
from rapopt.results.terms import HOURS_A_YEAR, HOURS_NAMES, band_remark, has_floors, terms_of

MOST_LIMITS_NAMED = 4
MOST_RULES_NAMED = 20
RARE = 0.2  # from here down, a chance is also said as "1 in so many"


class Objective(NamedTuple):
    name: str
    shown: str
    size: float  # in which a change is taken: for a reliability, the chance of failure
    size_name: str


def objective_of(result: Result) -> Objective:
    terms, failure = terms_of(result.problem), result.unreliability or 0.0
    if result.minimize:
        name = wording.objective_name(result)
        spent = result.uses[result.minimize] if result.total_cost is None else result.total_cost
        return Objective(name, quantity(spent, result.minimize, result.problem), spent, name)
    if result.problem.of_time:
        name, hours = HOURS_NAMES[result.objective], wording.hours_of(result) or 0.0
        return Objective(f"{name} (hours)", rounded(hours, 4), hours, name)
    if terms.tested:
        return Objective(terms.complement, rounded(failure), failure, terms.complement)
    return Objective(terms.figure, near_one(result.reliability or 0.0, failure), failure, terms.complement)


def compared(other: Result, result: Result) -> list[str]:
    """The other's objective, how far that has moved, and whether it is proved."""
    own, new = objective_of(result), objective_of(other)
    change = new.size / own.size - 1 if own.size else 0.0
    blur = (
        max(own.gap or 0.0 for own in (other, result) if own.status == "optimal") if result.status == "optimal" else 0
    )
    moved = signed_percent(change * (abs(change) > blur))
    return [new.shown, moved, "proved" if other.status == "optimal" else "best found"]


def mission(problem: Problem) -> str:
    times = {own.mission_time or problem.mission_time for own in problem.scenarios if own.weight}
    if len(times) > 1:
        return "each scenario's mission"
    return _length(times.pop() if times else problem.mission_time)


def own_mission(problem: Problem) -> str:
    """That over which amounts are counted, whatever the scenarios' are."""
    return _length(problem.mission_time)


def _length(hours: float | None) -> str:
    if hours is None:
        return "the mission"
    years = hours / HOURS_A_YEAR
    return f"{number(hours)} hours" + (f" ({counted(int(years), 'year')})" if years.is_integer() else "")


def meaning(problem: Problem) -> str:
    """Of the measure, as a sentence."""
    if problem.objective == "mttf":
        return "The MTTF is the mean time until the system first fails."
    if problem.objective == "life":
        return "The life is the longest time for which the reliability stays at its target or over it."
    if problem.demand_curve:
        when = "in the long run" if problem.measured == "availability" else f"after {mission(problem)}"
        return f"{terms_of(problem).figure.capitalize()} is the chance that the system can deliver the demand {when}."
    if terms_of(problem).tested:
        return "PFDavg is the average chance that the function is down when it is called on; availability is the rest."
    end = f"after {mission(problem)}" if problem.mission_time else "at the end of the mission"
    return {
        "reliability": f"Reliability is the chance of getting through {mission(problem)} with no system failure.",
        "availability": "Availability is the long-run share of time that the system is up.",
        "point_availability": f"Point availability is the chance of being up {end}, even if it failed on the way.",
        "mixed": "The measure is mixed: subsystems with a crew count if they never fail, and other repaired ones "
        f"if they are up {end}.",
    }[problem.measured]


def limits_text(problem: Problem, but: tuple[str, ...] = ()) -> str:
    """Such as `cost at most $900 and weight at most 30 kg`."""
    limits = {name: limit for name, limit in problem.limits.items() if name not in but}
    return joined([f"{name} at most {quantity(limit, name, problem)}" for name, limit in limits.items()])


def rule_facts(problem: Problem) -> list[tuple[str, str]]:
    """For a page of many designs."""
    shown = [*map(quoted, problem.rules[:MOST_RULES_NAMED])]
    shown += [f"{len(problem.rules) - MOST_RULES_NAMED:,} more"] * (len(problem.rules) > MOST_RULES_NAMED)
    return [("Rules", f"Every design obeys {joined(shown)}.")] if shown else []


def running_amounts(problem: Problem) -> str:
    """A sentence, if the amounts hold more than what is bought at the start."""
    specs = problem.subsystems
    kinds = ["proof tests"] * any(spec.per_test for spec in specs)
    kinds += ["expected repairs"] * any(part.per_repair for spec in specs for part in spec.components)
    return f"Amounts include the {joined(kinds)} over {own_mission(problem)}." * bool(kinds)


def aim(result: Result, varied: tuple[str, ...] = ()) -> str:
    """What is asked of a design. The values of what is `varied` are left out."""
    problem, figure = result.problem, terms_of(result.problem).figure
    reaches = f"reaches the target {figure}" + ("" if "target" in varied else f" of {result.target}")
    if result.minimize and result.priced:
        key, event = (
            ("failure_cost", "a failure") if result.downtime_cost is None else ("downtime_cost", "each hour down")
        )
        price = "that cost" if key in varied else quantity(getattr(result, key), result.minimize, problem)
        over = f" over {own_mission(problem)}" if key == "downtime_cost" and "mission_time" not in varied else ""
        text = f"has the least total {result.minimize}{over}, counting {event} at {price}"
        text += f", and {reaches}" * (result.target is not None)
    elif result.minimize:
        text = f"{reaches} with the least {result.minimize}"
    elif problem.objective == "life":
        text = f"keeps {'the target' if 'target' in varied else 'a'} {figure}"
        text += f" of {result.target}" * ("target" not in varied) + " for longest"
    else:
        text = "lasts longest on average" if problem.objective == "mttf" else f"has the highest {figure}"
    limits = limits_text(problem, varied) if len(problem.limits) <= MOST_LIMITS_NAMED else "every limit kept"
    return (
        text
        + f", with {limits}" * bool(limits)
        + ", meeting the scenarios' floors" * has_floors(problem)
        + ", under the rules" * bool(problem.rules)
        + ", under the model's own constraints" * result.own_model
    )


def is_fixed(problem: Problem) -> bool:
    """Whether it leaves nothing to choose."""

    def has_one_design(spec: Subsystem) -> bool:
        part, sized = spec.components[0], spec.max_units == spec.fewest_units
        options = max(len(spec.components), len(spec.strategy), len(spec.test_interval))
        ranged = any(isinstance(value, Range) for value in part.parameters.values())
        sized = sized and spec.min_units != 0 and all(isinstance(own, str) and own != "mixed" for own in spec.strategy)
        return sized and options == 1 and not (ranged or spec.activities or part.activities or spec.crew)

    counted_out = all(
        not block.either and (not block.copies or block.copies.fewest == block.copies.max) for block in problem.blocks
    )
    return counted_out and all(map(has_one_design, problem.subsystems))


def _is_only_a_figure(scored: Result | Evaluation) -> bool:
    return isinstance(scored, Result) and bool(scored.design) and not scored.minimize and is_fixed(scored.problem)


def question(scored: Result | Evaluation) -> str:
    if isinstance(scored, Result) and not _is_only_a_figure(scored):
        return f"Which design {aim(scored)}?"
    return (
        f"What is this design's {terms_of(scored.problem).figure}"
        + ", and is it within the limits" * bool(scored.limits)
        + "?"
    )


def _a_time(scored: Result | Evaluation) -> str:
    return "an MTTF" if scored.objective == "mttf" else "a life"


def _bound(result: Result) -> str:
    assert result.bound is not None
    terms, least = terms_of(result.problem), result.unreliability_bound
    if result.minimize:
        bound = quantity(towards(result.bound, up=False), result.minimize, result.problem)
        return f"a {wording.objective_name(result)} of at least {bound}"
    if least is None:
        return f"{_a_time(result)} of at most {number(towards(result.bound, up=True))} hours"
    if terms.tested:
        return f"a PFDavg of at least {rounded(towards(least, up=False, digits=3))}"
    return f"{terms.figure} of at most {near_one_at_most(result.bound, least)}"


def _figure(scored: Result | Evaluation) -> str:
    assert scored.reliability is not None and scored.unreliability is not None
    if error := scored.standard_errors.get("reliability"):
        return wording.estimate(scored.reliability, error).removesuffix(wording.STANDARD_ERROR)
    return near_one(scored.reliability, scored.unreliability)


def shortfall(result: Result) -> str:
    """Its message, with the figures as a page writes them. A limit raised as it says is enough."""
    text = for_readers(result.message)
    if (best := result.best_reachable) is not None and best < 1:
        reachable = near_one(towards(best, up=False, digits=3), towards(1 - best, up=True, digits=3))
        text = text.replace(f" is {best:.10g}.", f" is {reachable}.")
    for name, needed in result.needed.items():
        now, enough = (
            quantity(amount, name, result.problem) for amount in (result.limits[name], towards(needed, up=True))
        )
        for hedge in ("at least ", ""):
            plain = f"{name} from {result.limits[name]:.12g} to {hedge}{needed:.12g}"
            text = text.replace(plain, f"{name} from {now} to {hedge}{enough}")
    return text


def _requirement(scored: Result | Evaluation) -> str:
    """What a design must meet beside the limits."""
    return "requirement" if has_floors(scored.problem) else "rule"


def answer(scored: Result | Evaluation) -> str:
    if isinstance(scored, Result) and not scored.design:
        return shortfall(scored)
    terms, units = terms_of(scored.problem), counted(sum(line.units for line in bill.lines(scored)), "unit")
    reached = (
        f"a PFDavg of {rounded(scored.unreliability or 0)}" if terms.tested else f"{terms.figure} {_figure(scored)}"
    )
    if (hours := wording.hours_of(scored)) is not None:
        reached = f"{_a_time(scored)} of {rounded(hours, 4)} hours"
    text = f"The design below, of {units}, reaches {reached}"
    if isinstance(scored, Evaluation):
        passed = {name: by for name, by in scored.violations.items() if name in scored.limits}
        over = [f"{name} by {quantity(by, name, scored.problem)}" for name, by in passed.items()]
        text += f", but it is over the limit on {joined(over)}" if over else " within the limits" * bool(scored.limits)
        if broken := len(scored.violations) - len(passed):
            text += f", {'and' if over else 'but'} it breaks {counted(broken, _requirement(scored))}"
        if scored.target_missed_by:
            text += f"; it misses the target by {rounded(scored.target_missed_by)}"
        if scored.optimum is not None:
            said = distance.verdict(scored.optimum, scored.problem, distance.meets_the_terms(scored))
            return f"{text}. {said[0].upper()}{said[1:]}."
        return f"{text}. It was given, not searched for, so nothing is claimed about other designs."
    if _is_only_a_figure(scored):
        return f"{text}{' within the limits' * bool(scored.limits)}. The inputs allow no other design."
    if scored.minimize:
        text += f" for a {objective_of(scored).name} of {objective_of(scored).shown}"
    return f"{text}. {wording.verdict(scored, _bound(scored)).replace('This design is', 'It is', 1)}"


def _measure_cards(scored: Result | Evaluation) -> Iterator[Card]:
    terms, failure = terms_of(scored.problem), scored.unreliability or 0.0
    if scored.problem.objective == "mttf" and scored.mttf is not None:
        error = scored.standard_errors.get("mttf")
        yield Card("MTTF", f"{rounded(scored.mttf, 4)} h", f"standard error {rounded(error, 2)} h" if error else "")
    if scored.life is not None:
        yield Card("life", f"{rounded(scored.life, 4)} h", f"at {terms.figure} {wording.life_target(scored)}")
    if scored.expected_shortfall is not None:
        yield Card(
            "expected shortfall", rounded(scored.expected_shortfall), "the mean demand not met, in the capacities' unit"
        )
    if terms.tested:
        yield Card("PFDavg", rounded(failure), band_remark(scored.problem, failure, scored.design))
    if scored.standard_errors:
        yield Card(terms.figure, _figure(scored), "an estimate, ± its standard error")
        return
    when = "in the long run" if scored.measure == "availability" else f"over {mission(scored.problem)}"
    yield Card(terms.figure, _figure(scored), when.replace("over", "after") if "point" in terms.figure else when)
    if scored.downtime_hours_per_year is not None:
        yield Card("downtime", f"{rounded(scored.downtime_hours_per_year)} h", "a year, on average")
    else:
        odds = f"about 1 in {rounded(float(f'{1 / failure:.2g}'))}" if 1e-12 < failure < RARE else ""
        yield Card("chance of failure" if scored.measure == "reliability" else terms.complement, rounded(failure), odds)


def cards(scored: Result | Evaluation) -> list[Card]:
    found = list(_measure_cards(scored)) if scored.design else []
    if isinstance(scored, Evaluation):
        passed = scored.violations.keys() & scored.limits
        found += [Card("limits", "Exceeded", tone="bad") if passed else Card("limits", "Met", tone="good")] * bool(
            scored.limits
        )
        found += [Card("target", "Missed", tone="bad")] * bool(scored.target_missed_by)
        label = f"{_requirement(scored)}s"
        if len(scored.violations) > len(passed):
            return [*found, Card(label, "Broken", tone="bad")]
        return found + [Card(label, "Obeyed", tone="good")] * bool(scored.rules or label != "rules")
    if _is_only_a_figure(scored):
        return found
    if scored.design and scored.minimize:
        found.append(Card(objective_of(scored).name, objective_of(scored).shown))
    gap = (
        f"{'to within' if scored.status == 'optimal' else 'gap'} {wording.gap_text(scored.gap)}"
        if scored.gap and scored.gap >= wording.NO_GAP
        else ""
    )
    remark = ", ".join(filter(None, [gap, scored.stopped]))
    status = {
        "optimal": Card("status", "Proved optimal", remark or "no design does better", "good"),
        "feasible": Card("status", "Best found", remark),
        "infeasible": Card("status", "No design", "proved impossible", "bad"),
        "unknown": Card("status", "None found", remark, "bad"),
    }[scored.status]
    return [*found, status]


def assumptions(scored: Result | Evaluation) -> Iterator[str]:
    """Those that this design rests on."""
    problem = scored.problem
    specs = {spec.name: spec for spec in problem.subsystems}
    pairs = [(specs[entry.subsystem], entry) for entry in scored.design if entry.units]
    used = [(spec, part) for spec, entry in pairs for part in spec.components if part.name in entry.units]
    common = any(common_cause_of(*pair) for pair in used) or any(block.common_cause for block in problem.blocks)
    derated = any(part.states for _, part in used)
    yield (
        f"Every unit starts new, and {'is in one of its states' if derated else 'either works or has failed'}. "
        f"The inputs are taken as exact{', but for the rates that have an error factor' * problem.uncertain}."
    )
    if problem.uncertain:
        yield "An uncertain rate is lognormal about its mean. Like units in one subsystem share one draw of it."
    if problem.scenarios:
        yield "One scenario holds for the whole mission, and the design is chosen before it is known which."
    if problem.demand_curve:
        yield "Demand is independent of failures, and nothing is stored. A series delivers the least of its members."
    if lost_common_causes(problem) or unjoined_branches(problem):
        yield "A beta factor joins only the like units of one subsystem, so parallel branches fail independently."
    elif common:
        yield "Units fail independently, apart from the common causes in the inputs."
    else:
        yield "Units fail independently. A common cause that the inputs lack would make redundancy worth less."
    if problem.blocks or problem.structure:
        yield "Subsystems fail independently of each other, and are arranged as in the diagram."
    elif len(pairs) > 1:
        yield "Every subsystem must work."
    taken = [
        (spec, own)
        for spec, e in pairs
        if e.strategy != "active"
        for own in spec.redundancies
        if own.name == e.strategy
    ]
    yield from dict.fromkeys(strategy.meaning for _, strategy in taken)
    if switches := [spec.switch.reliability for spec, strategy in taken if strategy.standby]:
        yield (
            "Switching to a spare can fail, as in the inputs."
            if min(switches) < 1
            else "Switching to a spare never fails."
        )
    if problem.subsystems[0].paid_by_the_hour:
        yield "What the design leaves of the limit on cost pays for repairs, which end when it runs out."
    if terms_of(problem).tested:
        partly = any(spec.coverage_of(part) < 1 for spec, part in used)
        finds = "the share that its coverage says; the rest stay until the mission ends" if partly else "every failure"
        yield f"A tested unit's failure stays hidden until the next proof test, which finds {finds}."
    if any(part.repairable for _, part in used):
        crews = any(spec.crew for spec, _ in pairs)
        yield "A repair makes a unit as good as new. " + (
            "A subsystem's crew mends only its own units." if crews else "No repair waits for a repairer."
        )
    elif not terms_of(problem).tested and problem.measured == "reliability":
        yield "Nothing is repaired during the mission."
