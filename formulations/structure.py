"""A system that is not in series, from its tree of modules.

A module's chance of failure q, and its chance of success r, are sums of products of its children's:

    series      r = product of r[i]        q = sum over i of q[i] x product of r[j] for j < i
    parallel    the same, with q and r exchanged
    diagram     F[v] = r[i] F[up(v)] + q[i] F[down(v)]    for each state v that asks about child i

So in logarithms every row is convex, and none depends on the size of the chances.
"""

import math
from collections.abc import Mapping, Sequence

import pyomo.core as pyo

from .copies import copies_failure, copies_success, use_of_copies
from .data import Aim, Child, CopiesNode, DiagramNode, IdleNode, Menu, ModuleNode, ParallelNode, Pyomo, SeriesNode
from .logs import CERTAIN, ELBOW_ROOM, ROW_SIZE, Log, LogOf, Logs, log_floor, product

FAILS, WORKS = 0, 1  # the endings, which are also a diagram's first two slots
LONGEST_PRODUCT = 6  # factors, before they are given a variable
MOST_OVER_SCALE = 1e7  # a chance that is further over the scale is too large a coefficient, so it stays a log


def total_use(model: Pyomo, aim: Aim, resource: str) -> Pyomo:
    if not any(isinstance(node, CopiesNode) for node in aim.nodes):
        return sum(model.subsystem_use[name, resource] for name in model.subsystems)
    uses: list[Pyomo] = []
    for node in aim.nodes:
        use = sum(uses[c] if isinstance(c, int) else model.subsystem_use[c, resource] for c in node.children)
        uses.append(
            use_of_copies(model, node, resource, use, aim.sizes[resource]) if isinstance(node, CopiesNode) else use
        )
    return uses[-1]


def _needs(node: ModuleNode, ending: int) -> list[tuple[Child, int]]:
    """Which of its children's chances that chance of the node is made from."""
    if isinstance(node, IdleNode):
        return []
    own = [(child, ending) for child in node.children]
    if isinstance(node, SeriesNode | ParallelNode):
        is_product = (ending == WORKS) == isinstance(node, SeriesNode)
        return own if is_product else own + [(child, 1 - ending) for child in node.children[:-1]]
    if isinstance(node, CopiesNode) and ending == FAILS and node.required == 1 and not node.common_cause:
        return own
    return own + [(child, 1 - ending) for child in node.children]


class _Chances:
    def __init__(self, logs: Logs, menus: Mapping[str, Menu], nodes: Sequence[ModuleNode], scale: float) -> None:
        self.model, self.menus, self.logs, self.floor = logs.model, menus, logs, log_floor(scale)
        wanted: dict[tuple[Child, int], None] = {(len(nodes) - 1, FAILS): None}
        for number, node in reversed(list(enumerate(nodes))):
            for ending in (FAILS, WORKS):
                wanted |= dict.fromkeys(_needs(node, ending) if (number, ending) in wanted else ())
        self.known: dict[tuple[Child, int], Log | None] = {
            (child, ending): self._of_subsystem(child, ending) for child, ending in wanted if isinstance(child, str)
        }
        for number, node in enumerate(nodes):
            for ending in (FAILS, WORKS):
                if (number, ending) in wanted:
                    self.known[number, ending] = self._of_node(node, ending)

    def _of_subsystem(self, name: str, ending: int) -> Log | None:
        if name in self.menus:
            options = self.menus[name].options
            chances = [-math.expm1(-o.loss) if ending == FAILS else math.exp(-o.loss) for o in options]
            logs = [max(math.log(chance), self.floor) if chance else self.floor for chance in chances]
            chosen = sum(log * self.model.choose[name, o.label] for log, o in zip(logs, options, strict=True))
            return self.logs.named(Log(chosen, min(logs), max(logs))) if any(chances) else None
        failure = self.model.subsystem[name].log_of_failure
        if ending == FAILS:
            return Log(failure, *failure.bounds)
        high, low = (math.log1p(-math.exp(end)) for end in failure.bounds)
        success = self.logs.variable(low, high, LogOf(1 - pyo.exp(failure), low))
        self.model.structure.add(ROW_SIZE * (pyo.exp(success.value) + pyo.exp(failure)) >= ROW_SIZE)
        return success

    def _of_node(self, node: ModuleNode, ending: int) -> Log | None:
        if isinstance(node, IdleNode):
            return CERTAIN if ending == WORKS else None
        if isinstance(node, DiagramNode):
            return self._of_diagram(node, ending)
        if isinstance(node, CopiesNode):
            chances = [self.known.get((node.children[0], end)) for end in (FAILS, WORKS)]
            if ending == FAILS:
                return copies_failure(self.logs, node, *chances)
            return copies_success(self.logs, node, chances[FAILS], chances[WORKS], self.floor)
        if (ending == WORKS) == isinstance(node, SeriesNode):
            every = product(*(self.known[child, ending] for child in node.children))
            return every and self.logs.named(every)
        terms: list[Log | None] = []
        before: Log | None = CERTAIN
        for place, child in enumerate(node.children, 1):
            terms.append(product(before, self.known[child, ending]))
            before = product(before, self.known.get((child, 1 - ending)))
            if before and place % LONGEST_PRODUCT == 0:
                before = self.logs.named(before)
        return self.logs.total(terms)

    def _of_diagram(self, node: DiagramNode, ending: int) -> Log | None:
        ends = [CERTAIN if slot == ending else None for slot in (FAILS, WORKS)]
        after = ends
        for child, if_up, if_down in reversed(list(zip(node.children, node.if_up, node.if_down, strict=True))):
            fails, works = self.known[child, FAILS], self.known[child, WORKS]
            after = ends + [
                after[up] if up == down else self.logs.total([product(works, after[up]), product(fails, after[down])])
                for up, down in zip(if_up[2:], if_down[2:], strict=True)
            ]
        return after[2]


def structure_failure(logs: Logs, menus: Sequence[Menu], aim: Aim) -> Pyomo:
    """Tables that are in series with all the rest enter as plain chances, which relax far more tightly than logs."""
    model, by_name, root, scale = logs.model, {menu.name: menu for menu in menus}, aim.nodes[-1], aim.scale
    chain: list[Child] = list(root.children) if isinstance(root, SeriesNode) else [len(aim.nodes) - 1]
    plain = [child for child in chain if child in by_name and scale * MOST_OVER_SCALE >= 1]
    rest = SeriesNode(sorted(set(chain) - set(plain), key=chain.index))
    of_rest = _Chances(logs, by_name, [*aim.nodes, rest], scale).known[len(aim.nodes), FAILS]

    if not hasattr(model, "fails_from"):
        model.fails_from = pyo.VarList(bounds=(0, (1 + ELBOW_ROOM) / scale if scale * MOST_OVER_SCALE >= 1 else None))

    def at_least(value: Pyomo) -> Pyomo:
        variable = model.fails_from.add()
        model.structure.add(variable >= value)
        model.definitions.append((variable, value))
        return variable

    scaled = at_least(0.0 if of_rest is None else pyo.exp(of_rest.value - math.log(scale)))
    for name in plain:
        own = model.failure[name]
        if aim.cases:
            own = sum(-math.expm1(-o.loss) * model.choose[name, o.label] for o in by_name[name].options)
        scaled = at_least(own / scale + (1 - own) * scaled)
    return scale * scaled
