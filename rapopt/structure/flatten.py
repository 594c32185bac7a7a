"""A tree of modules as one decision diagram again, for the engine that searches over all its leaves."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rapopt.errors import TooLargeError
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.structure.modules import Child, Copied, Idle, Module, Network, Series
from rapopt.structure.tree import Tree

MOST_NODES = 4_000_000  # each of a module's nodes becomes a copy of its child's diagram, so depth multiplies them

Piece = tuple[list[int], Diagram]  # with the leaf of each level


class Flattened(NamedTuple):
    """One diagram for a whole tree. A leaf has a level in each copy of its block, and else just one."""

    leaves: list[int]  # by level
    diagram: Diagram
    constants: list[float]  # the chances of failure of further leaves, numbered on from the tree's


@lru_cache
def vote(length: int, required: int) -> Diagram:
    """The diagram of so many out of so many. A node is how many members have worked, and how many have failed."""
    levels = [range(max(asked - length + required, 0), min(asked + 1, required)) for asked in range(length)]
    states = [(worked, asked - worked) for asked, own in enumerate(levels) for worked in own]
    nodes = {state: node for node, state in enumerate(states, UNDECIDED)}
    up = [FAILED, WORKS, *(nodes.get((worked + 1, failed), WORKS) for worked, failed in states)]
    down = [FAILED, WORKS, *(nodes.get((worked, failed + 1), FAILED) for worked, failed in states)]
    return Diagram(np.cumsum([UNDECIDED, *map(len, levels)]), np.array(up), np.array(down))


def _substituted(outer: Diagram, inners: Sequence[Diagram]) -> Diagram:
    """Each node becomes a copy of its member's diagram, whose endings lead where the node did."""
    counts, sizes = np.diff(outer.starts), np.array([len(inner.up) - UNDECIDED for inner in inners])
    firsts = np.append(0, np.cumsum(counts * sizes)) + UNDECIDED
    if firsts[-1] > MOST_NODES:
        raise TooLargeError("the structure is too large to be one diagram")
    # An inner node's copies lie side by side, so those of the root come first in their level.
    moved = np.append([FAILED, WORKS], (firsts - outer.starts)[outer.members] + np.arange(UNDECIDED, len(outer.up)))
    starts, ups, downs = [], [moved[:UNDECIDED]], [moved[:UNDECIDED]]
    for first, count, inner, (_, up, down) in zip(firsts, counts, inners, outer.levels, strict=False):
        copies = np.vstack([moved[down], moved[up], first + np.arange(count * (len(inner.up) - 2)).reshape(-1, count)])
        starts.append(first + count * (inner.starts[:-1] - UNDECIDED))
        ups.append(copies[inner.up[UNDECIDED:]].ravel())
        downs.append(copies[inner.down[UNDECIDED:]].ravel())
    return Diagram(np.concatenate([*starts, firsts[-1:]]), np.concatenate(ups), np.concatenate(downs))


def _joined(outer: Diagram | int, parts: Sequence[Piece]) -> Piece:
    """`outer` is a diagram over the parts, or how many of them must work."""
    outer = vote(len(parts), outer) if isinstance(outer, int) else outer
    leaves = [leaf for own, _ in parts for leaf in own]
    plain = all(len(own) == 1 and inner.up[UNDECIDED] == WORKS for own, inner in parts)  # leaves, and none negated
    return leaves, outer if plain else _substituted(outer, [inner for _, inner in parts])


@lru_cache(maxsize=8)
def flattened(tree: Tree, counts: tuple[int, ...] = ()) -> Flattened:
    """With these numbers of copies, for `tree.copied`. Raises TooLargeError.

    It is exact but for a common cause, where it fails a little less often than the tree: the cause strikes with the
    chance b q in place of 1 - r^b, and likewise each copy alone with (1 - b) q.
    """
    single, numbers, constants = vote(1, 1), dict(zip(tree.copied, counts, strict=True)), list[float]()
    made: dict[Child, Piece] = {leaf: ([leaf], single) for leaf in range(tree.leaves)}

    def thinned(part: Piece, share: float) -> Piece:
        constants.append(share)
        return _joined(1, [([tree.leaves + len(constants) - 1], single), part])

    for module in (module for module in tree.modules if not isinstance(module, Idle)):
        if isinstance(module, Copied):
            body, count, beta = made.pop(module.children[0]), numbers[module], module.common_cause
            if beta and count > 1:
                alone = _joined(module.required, [thinned(body, 1 - beta)] * count)
                made[module] = _joined(2, [thinned(body, beta), alone])
            else:
                made[module] = _joined(module.required, [body] * count)
        elif isinstance(module, Network):
            made[module] = _joined(module.diagram, [made.pop(child) for child in module.children])
        else:  # lone leaves go first, since they settle most for the least width
            parts = [made.pop(own) for own in sorted(module.children, key=_is_module) if not isinstance(own, Idle)]
            made[module] = _joined(len(parts) if isinstance(module, Series) else 1, parts)
    asked, diagram = made[tree.root]
    if unasked := sorted(set(range(tree.leaves)) - set(asked)):
        diagram = Diagram(np.append([UNDECIDED] * len(unasked), diagram.starts), diagram.up, diagram.down)
    return Flattened(unasked + asked, diagram, constants)


def _is_module(child: Child) -> bool:
    return isinstance(child, Module)
