"""Minimal paths and block diagrams as functions of their members, with orders in which to ask about those."""

import graphlib
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from rapopt.arrays import Bools, Ints
from rapopt.problem.structure import SINK, SOURCE, Structure
from rapopt.structure.bdd import Builder, TooManyNodes
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

MAX_INCIDENCE, MAX_REORDERED = 2_000_000, 1000  # paths times members, and members, for which modules are sought
NODES_PER_STATE = 10  # a state of the frontier takes as long to make as this many nodes


class Paths:
    """A structure that works if all the members of any one path do."""

    def __init__(self, paths: Sequence[Sequence[str]], members: Sequence[str]) -> None:
        self.paths, self.members = paths, members

    def orders(self) -> list[list[str]]:
        orders = [list(self.members), list(dict.fromkeys(member for path in self.paths for member in path))]
        if len(self.paths) * len(self.members) > MAX_INCIDENCE or len(self.members) > MAX_REORDERED:
            return orders
        index = {member: column for column, member in enumerate(self.members)}
        incidence = np.zeros((len(self.paths), len(index)), bool)
        for row, path in zip(incidence, self.paths, strict=True):
            row[[index[member] for member in path]] = True
        columns = (np.array([index[member] for member in order]) for order in orders)
        return [[self.members[column] for column in _modules_together(incidence, order)] for order in columns]

    def build(self, builder: Builder, members: Mapping[str, "BDDFunction"]) -> "BDDFunction":
        """`members` has the function of each, in the order of the variables."""
        rank = {member: place for place, member in enumerate(members)}
        chains = []
        for path in sorted(self.paths, key=lambda path: sorted(map(rank.__getitem__, path))):
            chain = builder.works
            for member in sorted(path, key=rank.__getitem__, reverse=True):
                chain = builder.both(members[member], chain)
            chains.append(chain)
        return builder.any_of(chains)


class Edges:
    """A structure that works if arrows lead from the source to the sink through working members."""

    def __init__(self, structure: Structure) -> None:
        self.junctions = set(structure.junctions)
        self.following: dict[str, list[str]] = {SOURCE: []}
        for tail, head in structure.arrows:
            self.following.setdefault(tail, []).append(head)
            self.following.setdefault(head, [])
        self._downstream = self._depth_first()

    def _depth_first(self) -> list[str]:
        finished, seen, stack = [], {SOURCE, SINK}, [(SOURCE, iter(self.following[SOURCE]))]
        while stack:
            head = next((head for head in stack[-1][1] if head not in seen), None)
            if head is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(head)
                stack.append((head, iter(self.following[head])))
        return finished[-2::-1]

    def _breadth_first(self) -> list[str]:
        seen, queue = {SOURCE: 0, SINK: 0}, deque([SOURCE])
        while queue:
            tail = queue.popleft()
            for head in self.following[tail]:
                if head not in seen:
                    seen[head] = seen[tail] + 1
                    queue.append(head)
        return sorted(self._downstream, key=seen.__getitem__)

    def _by_longest_way(self) -> list[str]:
        rank = {name: place for place, name in enumerate(self._downstream)}
        depth = dict.fromkeys(self._downstream, 0)
        for tail in self._downstream:
            for head in self.following[tail]:
                if rank.get(head, -1) > rank[tail]:
                    depth[head] = max(depth[head], depth[tail] + 1)
        return sorted(self._downstream, key=depth.__getitem__)

    def orders(self) -> list[list[str]]:
        """Depth first suits parallel branches; the other two suit ladders and grids."""
        orders = (self._downstream, self._by_longest_way(), self._breadth_first())
        return [[name for name in order if name not in self.junctions] for order in orders]

    def _onward(self, junction: str) -> list[str]:
        """The members, or the sink, that follow with only junctions between."""
        seen = dict.fromkeys(waiting := list(self.following[junction]))
        for name in waiting:
            fresh = [head for head in self.following[name] if head not in seen] if name in self.junctions else []
            seen |= dict.fromkeys(fresh)
            waiting += fresh
        return [name for name in seen if name not in self.junctions]

    def build(self, builder: Builder, members: Mapping[str, "BDDFunction"]) -> "BDDFunction":
        """`members` has the function of each, in the order of the variables."""
        onward = {name: [head for head in self._onward(name) if head != name] for name in (SOURCE, *members)}
        try:
            last_first = list(graphlib.TopologicalSorter(onward).static_order())
        except graphlib.CycleError:
            return _by_frontier(builder, members, onward)
        leads = {SINK: builder.works}  # whether there is a way from each to the sink
        for name in (name for name in last_first if name in onward):
            leads[name] = builder.both(
                members.get(name, builder.works), builder.any_of([*map(leads.__getitem__, onward[name])])
            )
        return leads[SOURCE]


def _by_frontier(
    builder: Builder, members: Mapping[str, "BDDFunction"], onward: Mapping[str, Sequence[str]]
) -> "BDDFunction":
    """Frontier-based search, for a diagram with loops. The members are taken out one by one, working or failed.

    A state is the arrows that are left, from the source and from each member that has had a successor taken out. Those
    of one tail are a mask of bits: the sink's is 1, the next member's is 2, and the later ones' follow.
    """
    places, joining = {name: place for place, name in enumerate(members)}, [list[str]() for _ in members]
    for name, place in places.items():
        joining[min([place, *(places.get(head, place) for head in onward[name])])].append(name)

    def mask(heads: Sequence[str], level: int) -> int:
        return sum(2 << places[head] - level if head in places else int(head == SINK) for head in heads)

    states: list[tuple[int, ...]] = [(mask(onward[SOURCE], 0),)]
    tails, levels, left = [SOURCE], [], builder.allowed / NODES_PER_STATE
    for level, name in enumerate(members):
        tails += joining[level]
        del tails[own := tails.index(name)]
        joined, others = [mask(onward[tail], level) for tail in joining[level]], [~mask([t], level) for t in tails]
        following: dict[tuple[int, ...], int] = {(0,): FAILED, (1,): WORKS}
        levels.append(branches := list[int]())
        for state in states:
            rows = [*state, *joined]
            for bypass in rows.pop(own), 0:
                ways = ((row | bypass if row & 2 else row) & other for row, other in zip(rows, others, strict=True))
                # An arrow adds nothing if its tail leads straight to the sink, or if its head is reached already.
                reached, *rest = (row & 1 or row >> 2 << 1 for row in ways)
                after = (reached, *(row & ~reached for row in rest)) if reached > 1 else (reached,)
                branches.append(following.setdefault(after, len(following)))
        if (left := left - len(states := list(following)[UNDECIDED:])) < 0:
            raise TooManyNodes
    made = [builder.failed, builder.works]
    for function, branches in zip(list(members.values())[::-1], levels[::-1], strict=True):
        pairs = zip(branches[::2], branches[1::2], strict=True)
        made = [*made[:UNDECIDED], *(builder.choice(function, made[up], made[down]) for up, down in pairs)]
    return made[UNDECIDED]


def _groups(linked: Bools) -> list[Ints]:
    """The connected components of a symmetric relation."""
    groups, left = list[Ints](), np.ones(len(linked), bool)
    while left.any():
        group = fresh = np.arange(len(linked)) == left.argmax()
        while fresh.any():
            fresh = linked[fresh].any(axis=0) & ~group
            group = group | fresh
        groups.append(np.flatnonzero(group))
        left &= ~group
    return groups


def _modules_together(incidence: Bools, members: Ints) -> list[int]:
    """An order that keeps modules in one piece. Parallel ones share no path; series ones are independent."""
    paths = np.unique(incidence[:, members], axis=0).astype(float)
    paths = paths[paths.any(axis=1)]
    together = paths.T @ paths
    for linked in (together > 0, together * len(paths) != np.outer(together.diagonal(), together.diagonal())):
        if len(groups := _groups(linked)) > 1:
            return [member for group in groups for member in _modules_together(incidence, members[group])]
    return members.tolist()
