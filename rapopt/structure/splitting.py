"""Splits a decision diagram into modules, from the top and from the bottom, until only networks are left."""

import itertools
import random
from collections.abc import Sequence
from typing import NamedTuple

from rapopt.structure.bdd import Builder, Part
from rapopt.structure.diagram import FAILED, WORKS
from rapopt.structure.modules import Child, Network, Parallel, Series, joined

# Two polynomials that differ agree at a random point with a chance under their degree over this prime: 1e-33.
PRIME = 2**127 - 1

Kind = type[Series | Parallel]


class _Pieces(NamedTuple):
    kind: Kind
    parts: list[Part]


def _cut(builder: Builder, part: Part, nodes: Sequence[int]) -> _Pieces | None:
    """Where every way that has not met one ending passes through a single node, the two sides are independent."""
    waiting, met, cuts = {part.root}, set[int](), [part.root]
    for node in nodes:
        waiting.remove(node)
        for branch in (builder.up[node], builder.down[node]):
            (met if branch in (part.works, part.fails) else waiting).add(branch)
        if len(met) == 2:
            break
        if len(waiting) == 1 and met:
            cuts += waiting
            (early,) = met
    if len(cuts) == 1:
        return None
    last = Part(cuts[-1], part.works, part.fails)
    if early == part.fails:
        return _Pieces(Series, [*(Part(a, b, part.fails) for a, b in itertools.pairwise(cuts)), last])
    return _Pieces(Parallel, [*(Part(a, part.works, b) for a, b in itertools.pairwise(cuts)), last])


def _twins(builder: Builder, part: Part, nodes: Sequence[int]) -> tuple[list[tuple[Kind, list[int]]], _Pieces | None]:
    """The groups of variables that act as one; and failing that, those that are in series or parallel with the rest.

    With I for Birnbaum's importance, r I is the same polynomial for variables in series, and q I for those in
    parallel. They are compared at a random point, in exact arithmetic.
    """
    level, up, down, rng = builder.level, builder.up, builder.down, random.Random(len(nodes))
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
            return [], _Pieces(kind, [Part(builder.node(outer[0])), builder.restricted(part, {outer[0]: neutral})])
    return twins, None


def _step(builder: Builder, part: Part, variables: list[Child]) -> Child | _Pieces:
    """Merges twins in `variables`, until the part is one variable or a network, or falls into pieces."""
    while len(nodes := builder.nodes_of(part)) > 1:
        if pieces := _cut(builder, part, nodes):
            return pieces
        twins, pieces = _twins(builder, part, nodes)
        if pieces:
            return pieces
        if not twins:
            asked, diagram = builder.layered(part)
            return Network(tuple(variables[variable] for variable in asked), diagram)
        neutral: dict[int, int] = {}
        for kind, group in twins:
            variables[group[0]] = joined(kind, [variables[variable] for variable in group])
            neutral |= dict.fromkeys(group[1:], WORKS if kind is Series else FAILED)
        part = builder.restricted(part, neutral)
    return variables[builder.level[part.root]]


def split(builder: Builder, root: int, variables: Sequence[Child]) -> Child:
    """The module for a function of these variables. Those that it does not depend on are left out."""
    merged, parts, steps = list(variables), [Part(root)], []
    for part in parts:
        steps.append(step := _step(builder, part, merged))
        parts += step.parts if isinstance(step, _Pieces) else ()
    made: dict[Part, Child] = {}
    for part, step in zip(reversed(parts), reversed(steps), strict=True):
        made[part] = joined(step.kind, [made[piece] for piece in step.parts]) if isinstance(step, _Pieces) else step
    return made[parts[0]]
