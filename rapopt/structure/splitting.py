"""Splits a decision diagram into modules, from the top and from the bottom, until only networks are left."""

import itertools
import random
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.structure.modules import Child, Network, Parallel, Series, joined

# Two polynomials that differ agree at a random point with a chance under their degree over this prime: 1e-33.
PRIME = 2**127 - 1
WIDEST_SPLIT = 1000  # slots in a layer; a wider diagram takes long to split, and leaves a large network all the same

Kind = type[Series | Parallel]


class Subdiagram(NamedTuple):
    """The function from `root` on, with two other nodes taken as its endings."""

    root: int
    works: int = WORKS
    fails: int = FAILED


class NodeTable(NamedTuple):
    """The nodes of several diagrams as plain lists, to which more can be added."""

    level: list[int]
    up: list[int]
    down: list[int]

    def add(self, level: int, up: int = WORKS, down: int = FAILED) -> int:
        self.level.append(level)
        self.up.append(up)
        self.down.append(down)
        return len(self.level) - 1

    def nodes_of(self, part: Subdiagram) -> list[int]:
        """Level by level."""
        seen, found, up, down = {part.works, part.fails, part.root}, [part.root], self.up, self.down
        for node in found:
            for branch in (up[node], down[node]):
                if branch not in seen:
                    seen.add(branch)
                    found.append(branch)
        return sorted(found, key=self.level.__getitem__)

    def restricted(self, part: Subdiagram, fixed: dict[int, int]) -> Subdiagram:
        """With these variables held at FAILED or WORKS."""
        copies, unique = {part.works: WORKS, part.fails: FAILED}, dict[tuple[int, int, int], int]()
        for node in reversed(self.nodes_of(part)):
            level, up, down = key = self.level[node], copies[self.up[node]], copies[self.down[node]]
            if level in fixed or up == down:
                copies[node] = up if fixed.get(level) == WORKS else down
            else:
                copies[node] = unique[key] = unique.get(key) or self.add(*key)
        return Subdiagram(copies[part.root])

    def diagram(self, part: Subdiagram, nodes: Sequence[int]) -> tuple[list[int], Diagram]:
        """Of these nodes, given level by level: the variables that they ask about, and the diagram over those."""
        local = {node: place for place, node in enumerate([part.fails, part.works, *nodes])}
        up, down = (np.array([FAILED, WORKS, *(local[to[node]] for node in nodes)]) for to in (self.up, self.down))
        variables, firsts = np.unique([self.level[node] for node in nodes], return_index=True)
        return variables.tolist(), Diagram(np.append(firsts, len(nodes)) + UNDECIDED, up, down)


class _Pieces(NamedTuple):
    """Independent parts, in series or in parallel."""

    kind: Kind
    parts: list[Subdiagram]


def _cut(table: NodeTable, part: Subdiagram, nodes: Sequence[int]) -> _Pieces | None:
    """Where every way that has not met one ending passes through a single node, the two sides are independent."""
    waiting, met, cuts = {part.root}, set[int](), [part.root]
    for node in nodes:
        waiting.remove(node)
        for branch in (table.up[node], table.down[node]):
            (met if branch in (part.works, part.fails) else waiting).add(branch)
        if len(met) == 2:
            break
        if len(waiting) == 1 and met:
            cuts += waiting
            (early,) = met
    if len(cuts) == 1:
        return None
    last = Subdiagram(cuts[-1], part.works, part.fails)
    if early == part.fails:
        return _Pieces(Series, [*(Subdiagram(a, b, part.fails) for a, b in itertools.pairwise(cuts)), last])
    return _Pieces(Parallel, [*(Subdiagram(a, part.works, b) for a, b in itertools.pairwise(cuts)), last])


def _twins(
    table: NodeTable, part: Subdiagram, nodes: Sequence[int]
) -> tuple[list[tuple[Kind, list[int]]], _Pieces | None]:
    """The groups of variables that act as one; and failing that, those that are in series or parallel with the rest.

    With I for Birnbaum's importance, r I is the same polynomial for variables in series, and q I for those in
    parallel. They are compared at a random point, in exact arithmetic.
    """
    level, up, down, rng = table.level, table.up, table.down, random.Random(len(nodes))
    point = {variable: rng.randrange(PRIME) for variable in dict.fromkeys(level[node] for node in nodes)}
    value = {part.works: 1, part.fails: 0}
    for node in reversed(nodes):
        value[node] = (value[down[node]] + point[level[node]] * (value[up[node]] - value[down[node]])) % PRIME
    reach, importance = dict.fromkeys(value, 0) | {part.root: 1}, dict.fromkeys(point, 0)
    for node in nodes:
        mass = reach[node] % PRIME
        importance[level[node]] += mass * (value[up[node]] - value[down[node]])
        reach[up[node]] += (share := mass * point[level[node]])
        reach[down[node]] += mass - share
    groups: dict[tuple[Kind, int], list[int]] = {}
    for variable, chance in point.items():
        groups.setdefault((Series, chance * importance[variable] % PRIME), []).append(variable)
        groups.setdefault((Parallel, (1 - chance) * importance[variable] % PRIME), []).append(variable)
    twins = [(kind, variables) for (kind, _), variables in groups.items() if len(variables) > 1]
    for kind, whole, neutral in ((Series, value[part.root], WORKS), (Parallel, 1 - value[part.root], FAILED)):
        if not twins and (outer := groups.get((kind, whole % PRIME))):
            return [], _Pieces(kind, [Subdiagram(table.add(outer[0])), table.restricted(part, {outer[0]: neutral})])
    return twins, None


def _step(table: NodeTable, part: Subdiagram, variables: list[Child]) -> Child | _Pieces:
    """Merges twins in `variables`, until the part is one variable or a network, or falls into pieces."""
    while len(nodes := table.nodes_of(part)) > 1:
        if pieces := _cut(table, part, nodes):
            return pieces
        twins, pieces = _twins(table, part, nodes)
        if pieces:
            return pieces
        if not twins:
            asked, diagram = table.diagram(part, nodes)
            return Network(tuple(variables[variable] for variable in asked), diagram)
        neutral: dict[int, int] = {}
        for kind, group in twins:
            variables[group[0]] = joined(kind, [variables[variable] for variable in group])
            neutral |= dict.fromkeys(group[1:], WORKS if kind is Series else FAILED)
        part = table.restricted(part, neutral)
    variable = variables[table.level[part.root]]
    return variable if table.up[part.root] == part.works else Network((variable,), table.diagram(part, nodes)[1])


def split(diagram: Diagram, variables: Sequence[Child]) -> Child:
    """The module for a function of these variables, one for each level."""
    if diagram.width > WIDEST_SPLIT:
        return Network(tuple(variables), diagram)
    levels = [len(variables)] * UNDECIDED + diagram.members.tolist()
    table = NodeTable(levels, diagram.up.tolist(), diagram.down.tolist())
    merged, parts, steps = list(variables), [Subdiagram(UNDECIDED)], []
    for part in parts:
        steps.append(step := _step(table, part, merged))
        parts += step.parts if isinstance(step, _Pieces) else ()
    made: dict[Subdiagram, Child] = {}
    for part, step in zip(reversed(parts), reversed(steps), strict=True):
        made[part] = joined(step.kind, [made[piece] for piece in step.parts]) if isinstance(step, _Pieces) else step
    return made[parts[0]]
