"""A tree of modules as one decision diagram again, for the engine that walks down its layers."""

import math
from functools import lru_cache

import numpy as np

from rapopt.structure.bdd import Builder, Part
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram
from rapopt.structure.modules import Child, Idle, Module, Network, Series
from rapopt.structure.tree import Tree


@lru_cache(maxsize=32)
def flattened(tree: Tree) -> tuple[list[int], Diagram]:
    """The leaves in the order of the layers, and the diagram. The tree must have no copies."""
    root = tree.root
    if isinstance(root, Network) and len(tree.modules) == 1:
        return [tree.place(child) for child in root.children], root.diagram
    order: list[int] = []
    waiting: list[Child] = [root]
    while waiting:
        if isinstance(child := waiting.pop(), Module):
            # Lone leaves go first, since they settle most for the least width.
            inner = child.children if isinstance(child, Network) else sorted(child.children, key=_is_module)
            waiting += inner[::-1]
        else:
            order.append(child)
    builder, functions = Builder(math.inf), [FAILED] * tree.size
    for level, leaf in enumerate(order):
        functions[leaf] = builder.node(level)
    for place, module, children in tree.upwards():
        functions[place] = _function(builder, module, [functions[child] for child in children])
    asked, diagram = builder.layered(Part(functions[-1]))
    unasked = sorted(set(range(len(order))) - set(asked))
    onwards = [np.arange(UNDECIDED + 1)] * len(unasked)
    layers = Diagram([*onwards, *diagram.if_up], [*onwards, *diagram.if_down])
    return [order[level] for level in (*unasked, *asked)], layers


def _is_module(child: Child) -> bool:
    return isinstance(child, Module)


def _function(builder: Builder, module: Module, children: list[int]) -> int:
    if isinstance(module, Idle):
        return WORKS
    if not isinstance(module, Network):
        return builder.at_least(len(children) if isinstance(module, Series) else 1, children)
    slots = [FAILED, WORKS]
    for child, if_up, if_down in zip(
        children[::-1], module.diagram.if_up[::-1], module.diagram.if_down[::-1], strict=True
    ):
        branches = zip(if_up.tolist(), if_down.tolist(), strict=True)
        slots = [
            builder.combine(WORKS, builder.combine(FAILED, child, slots[up]), slots[down]) for up, down in branches
        ]
    return slots[UNDECIDED]
