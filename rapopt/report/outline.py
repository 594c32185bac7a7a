"""How a problem is arranged, in the user's own blocks, with the nesting of paths and edges recovered."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rapopt.problem import Block, Problem
from rapopt.problem.structure import SINK, SOURCE, Structure, outermost_first
from rapopt.structure.compile import compile_structure
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.structure.modules import Child, Idle, Module, Network, Parallel
from rapopt.structure.tree import leaves_under

START, END = -1, -2  # of a network's arrows, whose other ends are its members' places
MOST_TABULATED = 12  # members of a network for which every state is tried
MOST_PATHS = 60
MOST_TRIALS = 4000  # of orders along paths, in the search for a network's wiring
MOST_WIRED = 40  # names in a diagram that is drawn as the user gave it

Arrow = tuple[int, int]


@dataclass(eq=False)
class OutlinePart:
    """A subsystem, a junction, or a group. A group with no `needed` is a network, drawn from `arrows` if it has any."""

    name: str = ""
    members: list["OutlinePart"] = field(default_factory=list)
    needed: int | None = None
    arrows: list[Arrow] = field(default_factory=list)
    block: Block | None = None
    junction: bool = False
    holders: int = 0

    @cached_property
    def subsystems(self) -> frozenset[str]:
        own = [self.name] if not self.members and not self.junction else []
        return frozenset(own).union(*(member.subsystems for member in self.members))


def _works(diagram: Diagram) -> list[bool]:
    """By the set of working members, as a bit mask."""
    masks = np.arange(2 ** len(diagram.if_up))
    slots = np.full(len(masks), UNDECIDED)
    for layer, (up, down) in enumerate(zip(diagram.if_up, diagram.if_down, strict=True)):
        slots = np.where(masks >> layer & 1, up[slots], down[slots])
    return (slots == WORKS).tolist()


def _routes(arrows: frozenset[Arrow], at: int = START, passed: int = 0) -> Iterator[int]:
    for tail, head in arrows:
        if tail == at and head == END:
            yield passed
        elif tail == at and not passed >> head & 1:
            yield from _routes(arrows, head, passed | 1 << head)


def wiring(works: Sequence[bool], paths: Sequence[Sequence[int]]) -> list[Arrow]:
    """Arrows along every minimal path that open no false one; none if no such order of the paths' members is found."""
    trials = iter(range(MOST_TRIALS))

    def extended(arrows: frozenset[Arrow], done: int) -> frozenset[Arrow] | None:
        if done == len(paths):
            return arrows
        orders = itertools.islice(itertools.permutations(paths[done]), MOST_TRIALS)
        options = (arrows.union(itertools.pairwise((START, *order, END))) for order in orders)
        for option in sorted(dict.fromkeys(options), key=len):
            if next(trials, None) is None:
                break
            if all(works[route] for route in _routes(option)) and (whole := extended(option, done + 1)):
                return whole
        return None

    return sorted(extended(frozenset(), 0) or ())


def _vote(diagram: Diagram) -> int | None:
    """How many members it needs, if it makes no difference which."""
    slots = [UNDECIDED]  # by the number that have failed so far
    for up, down in zip(diagram.if_up, diagram.if_down, strict=True):
        if not np.array_equal(up[slots[1:]], down[slots[:-1]]):
            return None
        slots = [*up[slots].tolist(), int(down[slots[-1]])]
    return slots.count(FAILED)


def _network(diagram: Diagram, members: list[OutlinePart]) -> OutlinePart:
    if (needed := _vote(diagram)) or len(members) > MOST_TABULATED:
        return OutlinePart(members=members, needed=needed)
    works, places = _works(diagram), range(len(members))
    minimal = (m for m, up in enumerate(works) if up and not any(works[m ^ 1 << p] for p in places if m >> p & 1))
    paths = sorted(([place for place in places if mask >> place & 1] for mask in minimal), key=len)
    return OutlinePart(members=members, arrows=wiring(works, paths) if len(paths) <= MOST_PATHS else [])


def _as_given(structure: Structure, parts: dict[str, OutlinePart]) -> OutlinePart:
    names = list(dict.fromkeys(name for arrow in structure.arrows for name in arrow if name not in (SOURCE, SINK)))
    places = {name: place for place, name in enumerate(names)} | {SOURCE: START, SINK: END}
    members = [parts.get(name) or OutlinePart(name, junction=True) for name in names]
    return OutlinePart(
        members=members, arrows=[(places[a], places[b]) for a, b in dict.fromkeys(structure.arrows) if a != b]
    )


def _arranged(structure: Structure, parts: dict[str, OutlinePart]) -> OutlinePart:
    """The structure over the names that it places, each of which is one thing to it."""
    names = tuple(filter(structure.placed.__contains__, parts))
    unwired: list[OutlinePart] = []

    def part_of(child: Child) -> OutlinePart:
        if not isinstance(child, Module):
            return parts[names[child]]
        if isinstance(child, Network):
            network = _network(child.diagram, list(map(part_of, child.children)))
            unwired.extend([network] * (not network.needed and not network.arrows))
            return network
        kept = [inner for inner in child.children if not isinstance(inner, Idle)]
        members = [part_of(inner) for inner in sorted(kept, key=lambda inner: min(leaves_under(inner)))]
        return (
            members[0]
            if len(members) == 1
            else OutlinePart("", members, 1 if isinstance(child, Parallel) else len(members))
        )

    nested = part_of(compile_structure(names, (), structure).tree.root)
    if unwired and structure.arrows and len(names) + len(structure.junctions) <= MOST_WIRED:
        return _as_given(structure, parts)
    return nested


def outline(problem: Problem) -> OutlinePart:
    parts = {subsystem.name: OutlinePart(subsystem.name) for subsystem in problem.subsystems}
    for block in reversed(outermost_first(problem.blocks)):
        parts[block.name] = OutlinePart(block.name, [parts[name] for name in block.members], block.needed, block=block)
    held = Counter(name for block in problem.blocks for name in block.members)
    held.update(problem.structure.placed if problem.structure else ())
    for name, count in held.items():
        parts[name].holders = count
    order = {subsystem.name: place for place, subsystem in enumerate(problem.subsystems)}
    loose = [part for name, part in parts.items() if name not in held]
    members = sorted(loose, key=lambda part: min(map(order.__getitem__, part.subsystems)))
    if problem.structure:
        members.insert(0, _arranged(problem.structure, parts))
    return members[0] if len(members) == 1 and members[0].members else OutlinePart("", members, len(members))
