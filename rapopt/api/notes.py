"""Notes that depend on the question that was asked, or on the design that answers it."""

from collections.abc import Collection, Iterator

from rapopt.errors import Doubt
from rapopt.evaluator.choices import Design
from rapopt.problem import Component, Problem, Range, Subsystem
from rapopt.problem.component import BARE_KEYS
from rapopt.problem.formula import parse_formula
from rapopt.problem.idle import (
    SHARING_A_CAUSE,
    common_cause_of,
    loses_a_common_cause,
    lost_common_causes,
    unjoined_branches,
)
from rapopt.problem.measures import named
from rapopt.problem.rules import mentions

_RATES = ("failure_rate", "repair_rate")


def _has_a_free_range(part: Component, counted: Collection[str]) -> bool:
    spans = {key: span for key in (*BARE_KEYS, *_RATES) if isinstance(span := getattr(part, key), Range)}
    spans |= {"reliability": span} if isinstance(span := part.life and part.life.reliability, Range) else {}
    priced = {
        name for resource, text in part.total.items() if resource in counted for name in parse_formula(text).names
    }
    if any(part.per_repair.get(resource) for resource in counted):
        priced.add("repair_rate")  # quicker repairs are more repairs; fewer failures only save
    return any(span.min < span.max and key not in priced for key, span in spans.items())


def _has_a_free_interval(subsystem: Subsystem, counted: Collection[str]) -> bool:
    if any(subsystem.coverage_of(part) < 1 for part in subsystem.components):
        return False  # a longer interval may have its last test nearer the mission's end
    tables = [subsystem.per_test, *(part.per_repair for part in subsystem.components)]
    return len(subsystem.test_interval) > 1 and not any(table.get(name) for table in tables for name in counted)


def free_decisions(problem: Problem, objectives: Collection[str]) -> Iterator[str]:
    """Decisions that cost nothing in a resource that is limited, or is among the objectives."""
    counted, featured = {*problem.limits, *objectives}, problem._featured
    ruled = {indices[0] for rule in problem.rules for _, indices in mentions(rule)}
    counted |= {indices[-1] for rule in problem.rules for word, indices in mentions(rule) if word.endswith("use")}
    featured = [own for own in featured if own.name not in ruled and all(isinstance(one, str) for one in own.strategy)]
    if names := [own.name for own in featured if any(_has_a_free_range(part, counted) for part in own.components)]:
        yield (
            f"a range in {named(names)} costs nothing that is limited or minimised, so its best end can "
            "simply be taken; to trade it off, name it in a formula under total, and limit that resource"
        )
    if names := [own.name for own in featured if _has_a_free_interval(own, counted)]:
        yield (
            f"a test in {named(names)} costs nothing that is limited or minimised, so the shortest "
            "interval can simply be taken; to trade it off, give per_test"
        )


def independence_notes(problem: Problem, design: Design | None = None) -> Iterator[str]:
    """Where a beta factor was given, and yet the figure rests on units with no cause in common.

    Without a design, it is said of any that the problem allows.
    """
    mixed = []
    for place, own in enumerate(problem.subsystems):
        if own.mixes and not own.is_plain:
            counts = design[place].counts if design else [own.required] * len(own.components)
            used = [part for part, count in zip(own.components, counts, strict=True) if count]
            if len(used) > 1 and sum(counts) > own.required and any(common_cause_of(own, part) for part in used):
                mixed.append(own.name)
    if mixed:
        yield (
            f"the figure{'' if design else ' of a mix'} rests on the unlike parts in {named(mixed)} having no cause in "
            "common, since a beta factor joins only units of one component; if they are near twins, or share a "
            "supply or a site, set mixing = false, or add the shared cause as a subsystem in series"
        )
    if (branches := unjoined_branches(problem)) and not lost_common_causes(problem):
        note = (
            f"the figure rests on the parallel branches with {named([own.name for own in branches])} having no cause "
            f"in common, since a beta factor joins only units within one subsystem; {SHARING_A_CAUSE}"
        )
        units = {own.name: sum(choice.counts) for own, choice in zip(problem.subsystems, design or (), strict=False)}
        yield Doubt(note) if design and loses_a_common_cause(problem, units) else note


def zero_notes(problem: Problem, reliability: float | None, life: float | None) -> Iterator[str]:
    """Why a design's figure is 0."""
    if reliability == 0 and problem.demand_curve:
        yield (
            "this design delivers no level of the demand curve; check that the levels and the capacities are in one "
            "unit, and that max_units and the limits allow enough units"
        )
    elif life == 0:
        yield "the life is 0, since this design's reliability is under the target from the start"
