"""Reduced ordered binary decision diagrams of monotone functions (Bryant, 1986).

A function is a node's number. Everything is a loop, because long chains outrun Python's stack.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rapopt.structure.diagram import FAILED, WORKS, Diagram

LAST = 1 << 40  # the level of the two endings


class TooManySteps(Exception):
    pass


class Part(NamedTuple):
    """The function from `root` on, with two other nodes taken as its endings."""

    root: int
    works: int = WORKS
    fails: int = FAILED


class Builder:
    """Level i asks about variable i. A node's number is higher than those of its two branches."""

    def __init__(self, steps: float) -> None:
        self.steps = steps  # left to spend
        self.level, self.up, self.down = [LAST, LAST], [FAILED, WORKS], [FAILED, WORKS]
        self._unique: dict[tuple[int, int, int], int] = {}
        self._combined: tuple[dict[tuple[int, int], int], ...] = ({}, {})

    def node(self, level: int, up: int = WORKS, down: int = FAILED) -> int:
        if up == down:
            return up
        number = self._unique.setdefault((level, up, down), len(self.level))
        if number == len(self.level):
            self.level.append(level)
            self.up.append(up)
            self.down.append(down)
        return number

    def combine(self, decisive: int, first: int, second: int) -> int:
        """'Or' where WORKS is decisive, 'and' where FAILED is."""
        level, up, down, known = self.level, self.up, self.down, self._combined[decisive]
        waiting, results, before = [(first, second, -1)], list[int](), len(known)
        while waiting:
            one, other, top = waiting.pop()
            if one > other:
                one, other = other, one
            if top >= 0:
                known[one, other] = result = self.node(top, results.pop(), results.pop())
                if len(known) - before > self.steps:
                    raise TooManySteps
            elif one == decisive:
                result = decisive
            elif one <= WORKS or one == other:
                result = other
            elif (result := known.get((one, other), -1)) < 0:
                if (top := level[one]) == level[other]:
                    waiting += (one, other, top), (up[one], up[other], -1), (down[one], down[other], -1)
                elif top < level[other]:
                    waiting += (one, other, top), (up[one], other, -1), (down[one], other, -1)
                else:
                    waiting += (one, other, level[other]), (one, up[other], -1), (one, down[other], -1)
                continue
            results.append(result)
        self.steps -= len(known) - before
        return results[0]

    def joined(self, decisive: int, nodes: Sequence[int]) -> int:
        """In pairs, and then pairs of those, which keeps the functions on the way small."""
        nodes = list(nodes)
        while len(nodes) > 1:
            pairs = range(0, len(nodes) - 1, 2)
            nodes = [self.combine(decisive, nodes[i], nodes[i + 1]) for i in pairs] + nodes[2 * len(pairs) :]
        return nodes[0] if nodes else FAILED + WORKS - decisive

    def at_least(self, required: int, nodes: Sequence[int]) -> int:
        if required in (1, len(nodes)):
            return self.joined(WORKS if required == 1 else FAILED, sorted(nodes, key=self.level.__getitem__))
        enough = [WORKS] + [FAILED] * required  # by how many must work of the nodes taken so far
        for taken, node in enumerate(sorted(nodes, key=self.level.__getitem__, reverse=True), 1):
            for count in range(min(taken, required), max(required - len(nodes) + taken, 1) - 1, -1):
                if self.up[node] == WORKS and self.down[node] == FAILED and self._before(node, enough, count):
                    enough[count] = self.node(self.level[node], enough[count - 1], enough[count])
                else:
                    enough[count] = self.combine(WORKS, self.combine(FAILED, node, enough[count - 1]), enough[count])
        return enough[required]

    def _before(self, node: int, enough: Sequence[int], count: int) -> bool:
        return self.level[node] < min(self.level[enough[count - 1]], self.level[enough[count]])

    def nodes_of(self, part: Part) -> list[int]:
        """Level by level."""
        seen, found, up, down = {part.works, part.fails, part.root}, [part.root], self.up, self.down
        for node in found:
            for branch in (up[node], down[node]):
                if branch not in seen:
                    seen.add(branch)
                    found.append(branch)
        return sorted(found, key=self.level.__getitem__)

    def restricted(self, part: Part, fixed: Mapping[int, int]) -> Part:
        """With these variables held at FAILED or WORKS."""
        copies = {part.works: WORKS, part.fails: FAILED}
        for node in reversed(self.nodes_of(part)):
            branches = copies[self.down[node]], copies[self.up[node]]
            state = fixed.get(self.level[node])
            copies[node] = self.node(self.level[node], *branches[::-1]) if state is None else branches[state]
        return Part(copies[part.root])

    def layered(self, part: Part) -> tuple[list[int], Diagram]:
        """The variables that matter, and the diagram over them."""
        nodes = [part.fails, part.works, *self.nodes_of(part)]
        local = {node: place for place, node in enumerate(nodes)}
        level = np.array([LAST, LAST, *(self.level[node] for node in nodes[2:])])
        up, down = (np.array([FAILED, WORKS, *(local[to[node]] for node in nodes[2:])]) for to in (self.up, self.down))
        variables, live, if_up, if_down = np.unique(level[2:]).tolist(), np.arange(3), [], []
        for variable in variables:
            asks = level[live] == variable
            following = np.concatenate([np.where(asks, up[live], live), np.where(asks, down[live], live)])
            live, slots = np.unique(following, return_inverse=True)
            if_up.append(slots[: len(asks)])
            if_down.append(slots[len(asks) :])
        return variables, Diagram(if_up, if_down)
