"""A tree of modules as one decision diagram again, for the engine that searches over all its leaves."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from rapopt.errors import TooLargeError
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.structure.modules import Child, Idle, Module, Network, Series
from rapopt.structure.tree import Tree

MOST_NODES = 4_000_000  # each of a module's nodes becomes a copy of its child's diagram, so depth multiplies them


def _chain(length: int, in_series: bool) -> Diagram:
    onwards = np.array([FAILED, WORKS, *range(UNDECIDED + 1, UNDECIDED + length), WORKS if in_series else FAILED])
    settled = np.array([FAILED, WORKS, *[FAILED if in_series else WORKS] * length])
    return Diagram(np.arange(length + 1) + UNDECIDED, *((onwards, settled) if in_series else (settled, onwards)))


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


@lru_cache(maxsize=8)
def flattened(tree: Tree) -> tuple[list[int], Diagram]:
    """The leaves in the order of the levels, and the diagram. The tree must have no copies. Raises TooLargeError."""
    single = _chain(1, in_series=True)
    made: dict[Child, tuple[list[int], Diagram]] = {leaf: ([leaf], single) for leaf in range(tree.leaves)}
    for module in (module for module in tree.modules if not isinstance(module, Idle)):
        if isinstance(module, Network):
            children, outer = list(module.children), module.diagram
        else:  # lone leaves go first, since they settle most for the least width
            children = sorted((c for c in module.children if not isinstance(c, Idle)), key=_is_module)
            outer = _chain(len(children), isinstance(module, Series))
        orders, inners = zip(*map(made.pop, children), strict=True)
        diagram = _substituted(outer, inners) if any(map(_is_module, children)) else outer
        made[module] = [leaf for order in orders for leaf in order], diagram
    asked, diagram = made[tree.root]
    if not (unasked := sorted(set(range(tree.leaves)) - set(asked))):
        return asked, diagram
    return unasked + asked, Diagram(np.append([UNDECIDED] * len(unasked), diagram.starts), diagram.up, diagram.down)


def _is_module(child: Child) -> bool:
    return isinstance(child, Module)
