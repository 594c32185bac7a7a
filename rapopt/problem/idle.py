"""Inputs that have no effect on any legal design, each with the way to say what was likely meant."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

from rapopt.errors import Doubt, listed
from rapopt.problem.component import Component
from rapopt.problem.measures import named
from rapopt.problem.problem import Problem
from rapopt.problem.redundant import redundant_names, within
from rapopt.problem.subsystem import CAPACITY_TOLERANCE, Subsystem

SHARING_A_CAUSE = (
    "for units that back each other up, make them one subsystem (such as a voting of 1oo2, or max_units = 2); "
    "for whole trains, make them the copies of one block, and give that the common_cause"
)
_MORE_UNITS = "raise max_units over the number required"
_NEUTRAL = {"common_cause": 0, "dormancy": 0, "test_coverage": 1}  # of the keys that a component may have its own of
_WARNINGS = {
    "common_cause": "the beta factor (common_cause) acts on nothing in {}, since it joins like units within one "
    f"subsystem, and there can't be two; {SHARING_A_CAUSE}",
    **{
        f"own {key}": f"the {key} of {{}} acts on nothing, since each component has its own; delete one of them"
        for key in _NEUTRAL
    },
    "strategy": f"the standby strategy acts on nothing in {{}}, since there is no room for a spare; {_MORE_UNITS}",
    "switch": "the switch acts on nothing in {}, since it has no reliability and so never fails; give it one",
    "mixing": "mixing acts on nothing in {}, since it needs two components and room for two units; add what it lacks",
    "activity": "an activity acts on nothing in {}, since its reduction is 0; give the share of failures that it saves",
    "crew": "the repair data act on nothing in {}, since crew.max is 0; allow a repairer",
    "repair": "the repair data act on nothing in {}, since a reliability ends at the first failure, and there is no "
    f"room for a spare; {_MORE_UNITS}, or choose --measure availability",
}


class _Setting(NamedTuple):
    kind: str  # a key of _WARNINGS
    value: Hashable
    acts: bool


def common_cause_of(subsystem: Subsystem, component: Component) -> float:
    return subsystem.common_cause if component.common_cause is None else component.common_cause


def _most_units(subsystem: Subsystem, component: Component | None = None) -> int:
    most = subsystem.unit_ceiling if subsystem.max_units is None else subsystem.max_units
    return most if component is None or component.stock is None else min(most, component.stock)


def _has_room_for_a_spare(subsystem: Subsystem) -> bool:
    if subsystem.demand is None:
        return _most_units(subsystem) > subsystem.required
    largest = max(component.full_capacity or 0.0 for component in subsystem.components)
    return (_most_units(subsystem) - 1) * largest * (1 + CAPACITY_TOLERANCE) >= subsystem.demand


def _idle_beta(subsystem: Subsystem) -> bool:
    most = [_most_units(subsystem, part) for part in subsystem.components if common_cause_of(subsystem, part)]
    return max(most, default=0) == 1


def _settings(subsystem: Subsystem, first_failure: bool) -> Iterator[_Setting]:
    parts, switch = subsystem.components, subsystem.switch
    if subsystem.mixing:
        yield _Setting("mixing", True, subsystem.mixes and _most_units(subsystem) > 1)
    if subsystem.is_plain:
        return
    if shares := frozenset(common_cause_of(subsystem, part) for part in parts) - {0}:
        yield _Setting("common_cause", shares, not _idle_beta(subsystem))
    for key, neutral in _NEUTRAL.items():
        if (value := getattr(subsystem, key)) not in (None, neutral):
            yield _Setting(f"own {key}", value, any(getattr(part, key) in (None, value) for part in parts))
    for activity in (*subsystem.activities, *(activity for part in parts for activity in part.activities)):
        if not activity.reduction:
            yield _Setting("activity", activity.name, False)
    if subsystem.standby:
        starts = switch.at_start and switch.reliability < 1
        yield _Setting("strategy", subsystem.strategy, starts or _has_room_for_a_spare(subsystem))
        if "reliability" not in switch.model_fields_set and switch != type(switch)():
            yield _Setting("switch", switch, False)
    if any(part.repairable for part in parts) and not any(part.per_repair for part in parts):
        if subsystem.crew and subsystem.crew.max == 0:
            yield _Setting("crew", True, False)
        else:
            yield _Setting(
                "repair",
                True,
                bool(subsystem.own_strategies) or not first_failure or _has_room_for_a_spare(subsystem),
            )


def _idle_settings(subsystems: Sequence[Subsystem], first_failure: bool) -> dict[str, list[str]]:
    """A value that acts in one subsystem may have reached the others through the defaults, or a filled column."""
    settings = [(subsystem.name, own) for subsystem in subsystems for own in _settings(subsystem, first_failure)]
    acting = {(kind, value) for _, (kind, value, acts) in settings if acts}
    idle: dict[str, dict[str, None]] = {}
    for name, (kind, value, _) in settings:
        if (kind, value) not in acting:
            idle.setdefault(kind, {})[name] = None
    return {kind: list(names) for kind, names in idle.items()}


def _in_parallel(problem: Problem, names: Sequence[str]) -> list[str]:
    """Those of the subsystems that others back up, with no block's common cause over them."""
    if not (names and (problem.blocks or problem.structure)):
        return []
    exposed = redundant_names(problem.blocks, problem.structure)[0] - within(problem.blocks, "common_cause")
    return [name for name in names if name in exposed]


def lost_common_causes(problem: Problem) -> list[str]:
    """The subsystems whose beta factor can only have been meant for the parallel branches, which it doesn't join."""
    subsystems = problem.subsystems if problem.blocks or problem.structure else ()
    return _in_parallel(problem, [own.name for own in subsystems if not own.is_plain and _idle_beta(own)])


def unjoined_branches(problem: Problem) -> list[Subsystem]:
    """The subsystems with a beta factor that back each other up, or their own copies, with no cause in common."""
    shocked = {
        own.name: own
        for own in (problem.subsystems if problem.blocks or problem.structure else ())
        if not own.is_plain and any(common_cause_of(own, part) for part in own.components)
    }
    names = _in_parallel(problem, list(shocked))
    if len(names) == 1 and names[0] not in redundant_names(problem.blocks, problem.structure)[1]:
        return []
    return [shocked[name] for name in names]


def loses_a_common_cause(problem: Problem, units: Mapping[str, int] | None = None) -> bool:
    """Whether a beta factor in a parallel branch has a single unit to act on: with these units, or in some design."""
    return bool(lost_common_causes(problem)) or any(
        (own.fewest_units <= 1 if units is None else units.get(own.name) == 1) for own in unjoined_branches(problem)
    )


def idle_doubts(problem: Problem) -> list[str]:
    featured = set(map(id, problem._featured))
    subsystems = [own for own in problem.subsystems if own.mixing or id(own) in featured]
    idle, lost, doubts = _idle_settings(subsystems, problem.measured == "reliability"), lost_common_causes(problem), []
    if lost:
        idle["common_cause"] = list(dict.fromkeys([*lost, *idle.get("common_cause", ())]))
    for kind, names in idle.items():
        doubts.append(_WARNINGS[kind].format(named(names)))
        if kind == "common_cause" and lost and any(own.test_interval for own in subsystems):
            doubts[-1] += ". The PFDavg leaves that cause out, so no SIL band is given"
    if names := [own.name for own in problem.blocks if own.common_cause and own.copies and own.copies.max == 1]:
        doubts.append(f"common_cause acts on nothing in block {listed(names)}, which has one copy; raise copies.max")
    alternatives = within(problem.blocks, "either")
    kept = [own for own in subsystems if own.name in alternatives and not own.same_as]
    if names := [own.name for own in kept if any(part.keep for part in own.components)]:
        doubts.append(
            f"keep in {named(names)} leaves either no choice but to build it; to keep the units only where it is "
            "built, use a rule such as units['S'] == 0 or units['S', 'C'] >= 1"
        )
    if names := [name for name in problem.resource_units if name not in problem.resources]:
        doubts.append(f"resource_units names {listed(names)}, which nothing uses; spell it as the components do")
    return list(map(Doubt, doubts))
