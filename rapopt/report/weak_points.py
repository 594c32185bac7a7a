"""How a design fails: its single points of failure, its likeliest cut sets and its most critical subsystems."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import TooLargeError, listed
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.system import System
from rapopt.menus.naming import read_design
from rapopt.problem import Subsystem
from rapopt.problem.idle import common_cause_of, lost_common_causes, unjoined_branches
from rapopt.problem.subsystem import CAPACITY_TOLERANCE
from rapopt.reliability.probability import failure_of, loss_of
from rapopt.report import bill, wording
from rapopt.report.numbers import counted, joined, number, rounded, share
from rapopt.report.pages import Section
from rapopt.results.allocation import Allocation
from rapopt.results.solved import Evaluation, Result
from rapopt.results.terms import terms_of
from rapopt.structure.cut_sets import CutSet, CutSets, Event
from rapopt.structure.modules import count_as_loss

SHOWN = 10  # rows of each table
MOST_EVENTS_NAMED = 12


class SinglePoint(NamedTuple):
    name: str
    cause: str
    is_unit: bool  # or else a common cause


def _is_enough(spec: Subsystem, units: dict[str, int]) -> bool:
    if spec.demand is None:
        return sum(units.values()) >= spec.required
    capacity = sum((part.full_capacity or 0.0) * units.get(part.name, 0) for part in spec.components)
    return capacity * (1 + CAPACITY_TOLERANCE) >= spec.demand


def _single_cause(spec: Subsystem, entry: Allocation) -> SinglePoint | None:
    """What one failure would take the subsystem down, if any would."""
    units = entry.units
    if entry.strategy not in spec.strategy and sum(units.values()) > spec.required:
        return None  # what one failure does under a strategy of the user's is not known
    parts = [part for part in spec.components if part.name in units and not wording.never_fails(part)]
    if fatal := [part.name for part in parts if not _is_enough(spec, units | {part.name: units[part.name] - 1})]:
        one = "its only unit" if sum(units.values()) == 1 else f"any one {joined(fatal, 'or')}: too little is spare"
        return SinglePoint(spec.name, one, True)
    if entry.strategy != "active" and spec.switch.at_start and spec.switch.reliability < 1:
        return SinglePoint(spec.name, "its switch, which also starts the first unit", True)
    shocks = [
        f"every {part.name} ({number(100 * beta)}% of its failures)"
        for part in parts
        if (beta := common_cause_of(spec, part)) and not _is_enough(spec, units | {part.name: 0})
    ]
    return SinglePoint(spec.name, f"a common cause that takes {joined(shocks, 'or')}", False) if shocks else None


def _losses(scored: Result | Evaluation, system: System) -> Floats:
    """Of the tree's leaves, from the evaluator's figures in the result: working them out again would take as long."""
    own = {entry.subsystem: entry.unreliability for entry in scored.design}
    if system.scenarios:  # the failures of one scenario go together, so their means can't be multiplied
        whole = System(scored.problem)
        losses = whole.assess(read_design(whole, scored))[0]
        own = dict(zip((model.spec.name for model in whole.models), failure_of(losses).tolist(), strict=True))
    failures = np.array([own[subsystem.name] for subsystem in system.problem.subsystems])
    copies = {entry.block: entry.copies for entry in scored.blocks}
    counts = [count_as_loss(np.array(copies[m.spec.name]), m.most) for m in system.models if isinstance(m, CopiesModel)]
    return np.append(loss_of(failures, 1 - failures), counts)


class WeakPoints:
    """`system` has the structure as it is built."""

    def __init__(self, scored: Result | Evaluation, system: System) -> None:
        self._scored, self._names = scored, [model.spec.name for model in system.models]
        self._cuts = CutSets(system.tree, losses := _losses(scored, system))
        self._failure = float(failure_of(system.loss(losses))) if system.scenarios else scored.unreliability or 0.0
        self._counts = bill.multiples(scored.problem, scored.blocks)
        self._copies = {entry.block: entry.copies for entry in scored.blocks}
        self._blocks = {block.name: block for block in scored.problem.blocks}
        self._specs, self._entries = system.problem.subsystems, {entry.subsystem: entry for entry in scored.design}
        self._helping = [self._names[leaf] for leaf in sorted(system.tree.helping)]
        self._down_when_new = bool(self._helping) and bool(system.loss(np.zeros(len(losses))) > 0)
        self.single_points = list(self._single_points())

    def _single_points(self) -> Iterator[SinglePoint]:
        for cut in self._cuts.single():
            (event,), name = cut.events, self._names[cut.events[0].leaf]
            if event.kind == "common cause":
                beta = number(100 * self._blocks[name].common_cause)
                yield SinglePoint(name, f"a common cause that takes every copy ({beta}% of a copy's failures)", False)
            elif point := _single_cause(self._specs[event.leaf], self._entries[name]):
                yield point._replace(cause=point.cause + ", in any copy" * (self._counts.get(name, 1) > 1))

    def _event(self, event: Event) -> str:
        name = self._names[event.leaf]
        if event.kind == "subsystem":
            return name + " (in one copy)" * (self._counts.get(name, 1) > 1)
        copies, rule = self._copies[name], self._blocks[name].copies
        if event.kind == "common cause" or rule is None:
            return f"{name} (common cause of its {copies} copies)"
        return f"{name} ({'all' if rule.required == 1 else f'any {copies - rule.required + 1} of'} its {copies} copies)"

    def _members(self, cut: CutSet) -> str:
        names = [self._event(event) for event in sorted(cut.events)[:MOST_EVENTS_NAMED]]
        more = len(cut.events) - len(names)
        return " + ".join(names + [f"{more:,} more"] * bool(more))

    def single_section(self) -> Section:
        title, points = "Single points of failure", sorted(self.single_points, key=lambda point: not point.is_unit)
        problem = self._scored.problem
        if self._down_when_new:
            return Section(title, "Not worked out: through its negations, the system is down while every unit works.")
        if not points and (lost_common_causes(problem) or unjoined_branches(problem)):
            return Section(title, "No one unit stops the system. The beta factor does not join its parallel branches.")
        if not points:
            return Section(title, "None: no one unit, and no common cause in the inputs, stops the system by failing.")
        units = sum(point.is_unit for point in points)
        text = (
            f"In {counted(units, 'subsystem')}, one failure stops the system."
            if units
            else "No one unit stops the system by failing."
        )
        if shocks := len(points) - units:
            text += f" In {counted(shocks, 'other place' if units else 'place')}, one common cause does."
        rest = [point.name for point in points[SHOWN:]]
        others = joined(rest[: 5 * SHOWN] + [f"{len(rest) - 5 * SHOWN:,} more"] * (len(rest) > 5 * SHOWN))
        rows = [[point.name, point.cause] for point in points[:SHOWN]]
        return Section(
            title, text, ["where", "what would stop the system"], rows, after=f"The others: {others}." * bool(rest)
        )

    def cut_section(self) -> Section:
        title, failure = "Likeliest minimal cut sets", self._failure
        if self._helping:
            cause = f"a failure of {listed(self._helping)} can prevent the system's, so what still works matters too"
            return Section(title, f"Not worked out: {cause}.")
        try:
            cuts = self._cuts.likeliest(SHOWN + 1)
        except TooLargeError as error:
            return Section(title, f"Not worked out: {error}.")
        if not cuts or not failure:
            return Section(title, "None: with these inputs the system can't fail.")
        parts = [min(cut.chance / failure, 1.0) for cut in cuts]
        rows: list[list[str | float]] = [
            [self._members(cut), rounded(cut.chance), share(part), part]
            for cut, part in zip(cuts[:SHOWN], parts, strict=False)
        ]
        text = "A minimal cut set is a group of subsystems whose joint failure stops the system, with none to spare. "
        text += f"These are the {SHOWN} likeliest." if len(cuts) > SHOWN else "These are all there are."
        text += " They are at the problem's own rates and mission time, in no scenario." * bool(self._scored.scenarios)
        after = (
            "A subsystem fails when too few of its units work, from any cause. The share is of the system's "
            f"{terms_of(self._scored.problem).complement}; cut sets overlap, so shares may add up to over 100%."
        )
        return Section(title, text, ["what fails", "chance", "share", ""], rows, after=after)


def critical_section(scored: Result | Evaluation) -> Section:
    design, terms = scored.design, terms_of(scored.problem)
    rows: list[list[str | float]] = [
        [e.subsystem, rounded(e.unreliability), rounded(e.birnbaum), share(e.criticality), max(e.criticality, 0.0)]
        for e in sorted(design, key=lambda entry: -entry.criticality)[:SHOWN]
    ]
    text = "Where an improvement would count most" + f": the worst {SHOWN} of {len(design):,}" * (len(design) > SHOWN)
    after = (
        f"A criticality of 40% means that a perfect subsystem would take 40% off the system's {terms.complement}. "
        f"Birnbaum importance is how much the system's {terms.figure} moves with the subsystem's."
    )
    if any(entry.birnbaum < 0 for entry in design):
        after += " Under 0, a better subsystem would make the system worse."
    if any(count > 1 for count in bill.multiples(scored.problem, scored.blocks).values()):
        after += " Both are for a change in every copy."
    header = ["subsystem", terms.complement, "Birnbaum", "criticality", ""]
    return Section("Most critical subsystems", f"{text}.", header, rows, after=after)
