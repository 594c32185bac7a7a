"""Compiles minimal paths or a block diagram to a decision diagram, in the best of a few orders."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from rapopt.arrays import Array
from rapopt.errors import TooLargeError
from rapopt.problem.structure import SINK, SOURCE, Structure
from rapopt.structure.diagram import FAILED, WORKS, Diagram

MAX_STEPS = 150_000  # for each order tried
STEPS_PER_ITEM = 12  # and this many more for each edge, or each subsystem named in a path


class _TooManySteps(Exception):
    pass


class _Builder:
    """Reduced ordered binary decision diagrams of monotone functions (Bryant, 1986)."""

    def __init__(self, order: Sequence[int], steps: int) -> None:
        self.order = list(order)
        self.layer_of = {member: layer for layer, member in enumerate(order)}
        self.steps = steps
        self.nodes = [(len(order), FAILED, FAILED), (len(order), WORKS, WORKS)]  # layer, if up, if down
        self._unique: dict[tuple[int, int, int], int] = {}
        self._combined: dict[tuple[int, int, int], int] = {}

    def _spend(self, steps: int = 1) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise _TooManySteps

    def node(self, layer: int, up: int, down: int) -> int:
        if up == down:
            return up
        number = self._unique.setdefault((layer, up, down), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append((layer, up, down))
        return number

    def _branches(self, node: int, layer: int) -> tuple[int, int]:
        return self.nodes[node][1:] if self.nodes[node][0] == layer else (node, node)

    def combine(self, decisive: int, first: int, second: int) -> int:
        """'Or' where WORKS is decisive, 'and' where FAILED is. A loop, because chains outrun Python's stack."""

        def known(one: int, other: int) -> int | None:
            one, other = min(one, other), max(one, other)
            if decisive in (one, other):
                return decisive
            return other if one <= WORKS or one == other else self._combined.get((decisive, one, other))

        waiting = [(first, second)]
        while (result := known(first, second)) is None:
            one, other = waiting[-1]
            layer = min(self.nodes[one][0], self.nodes[other][0])
            ups, downs = zip(self._branches(one, layer), self._branches(other, layer), strict=True)
            if (up := known(*ups)) is None:
                waiting.append(ups)
            elif (down := known(*downs)) is None:
                waiting.append(downs)
            else:
                self._spend()
                self._combined[decisive, min(one, other), max(one, other)] = self.node(layer, up, down)
                waiting.pop()
        return result

    def any_of(self, nodes: list[int]) -> int:
        while len(nodes) > 1:
            pairs = range(0, len(nodes) - 1, 2)
            nodes = [self.combine(WORKS, nodes[i], nodes[i + 1]) for i in pairs] + nodes[2 * len(pairs) :]
        return nodes[0] if nodes else FAILED

    def layered(self, root: int) -> Diagram:
        live, if_up, if_down = [root], [], []
        for layer in range(len(self.order)):
            self._spend(len(live))
            slots = {FAILED: FAILED, WORKS: WORKS}
            branches = [self._branches(node, layer) for node in (FAILED, WORKS, *live)]
            if_up.append(np.array([slots.setdefault(up, len(slots)) for up, _ in branches]))
            if_down.append(np.array([slots.setdefault(down, len(slots)) for _, down in branches]))
            live = list(slots)[2:]
        return Diagram(self.order, if_up, if_down)


def _from_paths(paths: list[list[int]], builder: _Builder) -> int:
    chains = []
    for layers in sorted(sorted({builder.layer_of[member] for member in path}) for path in paths):
        chain = WORKS
        for layer in reversed(layers):
            chain = builder.node(layer, chain, FAILED)
        chains.append(chain)
    return builder.any_of(chains)


def _from_edges(following: dict[int, list[int]], source: int, sink: int, builder: _Builder) -> int:
    """Whether each block leads to the sink; blocks on loops are gone over until nothing changes."""
    leads = dict.fromkeys(builder.order, FAILED) | {sink: WORKS}
    changed = True
    while changed:
        changed = False
        for block in reversed(builder.order):
            onward = builder.any_of([leads[head] for head in following[block]])
            updated = builder.combine(FAILED, builder.node(builder.layer_of[block], WORKS, FAILED), onward)
            changed, leads[block] = changed or updated != leads[block], updated
    return builder.any_of([leads[head] for head in following[source]])


def _edge_orders(following: dict[int, list[int]], source: int, sink: int) -> list[list[int]]:
    """Depth first suits parallel branches; breadth first suits ladders and grids."""
    finished, seen, stack = [], {source, sink}, [(source, iter(following[source]))]
    while stack:
        head = next((head for head in stack[-1][1] if head not in seen), None)
        if head is None:
            finished.append(stack.pop()[0])
        else:
            seen.add(head)
            stack.append((head, iter(following[head])))
    depth_first = finished[-2::-1]
    distance, queue = {source: 0, sink: 0}, deque([source])
    while queue:
        tail = queue.popleft()
        for head in following[tail]:
            if head not in distance:
                distance[head] = distance[tail] + 1
                queue.append(head)
    rank = {block: place for place, block in enumerate(depth_first)}
    depth = dict.fromkeys(depth_first, 0)
    for tail in depth_first:
        for head in following[tail]:
            if rank.get(head, -1) > rank[tail]:
                depth[head] = max(depth[head], depth[tail] + 1)
    return [depth_first, sorted(depth_first, key=depth.__getitem__), sorted(depth_first, key=distance.__getitem__)]


def _groups(linked: Array) -> list[Array]:
    """The connected components of a symmetric relation."""
    groups, left = [], np.ones(len(linked), bool)
    while left.any():
        group = fresh = np.arange(len(linked)) == left.argmax()
        while fresh.any():
            fresh = linked[fresh].any(axis=0) & ~group
            group = group | fresh
        groups.append(np.flatnonzero(group))
        left &= ~group
    return groups


def _modules_together(incidence: Array, members: Array) -> list[int]:
    """An order that keeps modules in one piece. Parallel ones share no path; series ones are independent."""
    paths = np.unique(incidence[:, members], axis=0).astype(float)
    paths = paths[paths.any(axis=1)]
    together = paths.T @ paths
    for linked in (together > 0, together * len(paths) != np.outer(together.diagonal(), together.diagonal())):
        if len(groups := _groups(linked)) > 1:
            return [member for group in groups for member in _modules_together(incidence, members[group])]
    return members.tolist()


def _path_orders(paths: list[list[int]], count: int) -> list[list[int]]:
    orders = [list(range(count)), list(dict.fromkeys(member for path in paths for member in path))]
    if len(paths) * count <= 2_000_000 and count <= 1000:
        incidence = np.zeros((len(paths), count), bool)
        for row, path in zip(incidence, paths, strict=True):
            row[path] = True
        orders = [_modules_together(incidence, np.array(order)) for order in orders]
    return orders


@lru_cache(maxsize=32)
def compile_structure(structure: Structure, names: tuple[str, ...]) -> list[Diagram]:
    """The structure's modules, which are in series with each other."""
    index = {name: position for position, name in enumerate(names)}
    build: Callable[[_Builder], int]
    if structure.paths:
        paths = [[index[name] for name in path] for path in structure.paths]
        orders, build, items = (_path_orders(paths, len(names)), partial(_from_paths, paths), sum(map(len, paths)))
    else:
        source, sink = index[SOURCE], index[SINK] = -1, -2
        following: dict[int, list[int]] = {block: [] for block in index.values()}
        for tail, head in structure.edges or ():
            if head != SOURCE:
                following[index[tail]].append(index[head])
        orders, build = _edge_orders(following, source, sink), partial(_from_edges, following, source, sink)
        items = len(structure.edges or ())
    steps, compiled = MAX_STEPS + min(STEPS_PER_ITEM * items, 10 * len(names) + MAX_STEPS), []
    for order in dict.fromkeys(map(tuple, orders)):
        builder = _Builder(order, steps)
        try:
            compiled.append(builder.layered(build(builder)).series_parts())
            steps = min(steps, 2 * (steps - builder.steps) + 1000)
        except _TooManySteps:
            continue
    if not compiled:
        raise TooLargeError(
            f"structure: too interwoven to compile in {MAX_STEPS:,} steps; merge blocks, or drop cross-ties"
        )
    return min(compiled, key=_effort)


def _effort(modules: list[Diagram]) -> tuple[int, int]:
    return max(len(module.members) for module in modules), sum(len(s) for module in modules for s in module.if_up)
