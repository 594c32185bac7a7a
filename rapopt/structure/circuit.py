"""Blocks that share members, as a circuit of gates over independent modules; and its decision diagram.

A diagram's size turns on the order of its variables, and no one rule for that suits all fault trees. So several
orders are raced, with an allowance of nodes that grows until one of them is done.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import InputError, TooLargeError
from rapopt.reliability.probability import failure_of, loss_of
from rapopt.structure.bdd import Builder, TooManyNodes, with_stack_for
from rapopt.structure.diagram import FAILED, WORKS, Diagram
from rapopt.structure.modules import Child, Network, Parallel, Series, joined
from rapopt.structure.splitting import Kind, split
from rapopt.structure.tree import inside_out

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

FEW_NODES, MOST_NODES = 20_000, 2_000_000  # in turn, for each order: a small table is quicker to set up
NODES_PER_VARIABLE = 30  # and this many more, so that long chains pass
GROWTH = 1.4  # of the allowance; the orders that lose make about as many nodes as it last allowed
FRESH_GROWTH = 5  # likewise with no gates, where an attempt has to start again
RIVAL_NODES = 200  # an order with up to this many more nodes than the best may still split better

Build = Callable[[Builder, Mapping[str, "BDDFunction"]], "BDDFunction"]
Order = tuple[str, ...]  # of the variables
Built = tuple[Order, Diagram, list[int]]  # with the node of the whole, and then that of each gate


class Gate(NamedTuple):
    """Works if `needed` of its members do; or, `negated`, if fewer do."""

    needed: int
    members: Sequence[str]
    negated: bool = False

    @property
    def kind(self) -> Kind | None:
        if self.negated:
            return None
        return Series if self.needed == len(self.members) else Parallel if self.needed == 1 else None

    def with_members(self, members: Sequence[str]) -> "Gate":
        """Of the same kind."""
        return Gate(len(members) if self.kind is Series else self.needed, members, self.negated)


@dataclass(frozen=True)
class GateDiagrams:
    """Every gate of a circuit as a node of one diagram, from which each block's own loss is read."""

    diagram: Diagram
    variables: Sequence[Child]
    nodes: Mapping[str, int]
    lifted: Mapping[str, Series | Parallel]  # what was taken out of a gate, and acts beside its node
    helping: Sequence[Child]  # the variables whose failure can make the whole work

    @property
    def modules(self) -> list[Child]:
        return [*self.variables, *self.lifted.values()]

    def losses(self, loss: Callable[[Child], float]) -> dict[str, float]:
        own: Floats = np.array([loss(variable) for variable in self.variables])
        tails = (self.diagram.chances(np.exp(-own), failure_of(own), ending) for ending in (FAILED, WORKS))
        found = loss_of(*(chances[list(self.nodes.values())] for chances in tails))
        losses = dict(zip(self.nodes, found.tolist(), strict=True))
        for name, module in self.lifted.items():
            losses[name] = float(module.loss(np.array([losses[name], loss(module)])))
        return losses


class _Attempt:
    """The building of a circuit's diagram in one order, which can be taken up again with more nodes allowed."""

    def __init__(self, gates: Mapping[str, Gate], order: Order, outputs: Sequence[str], most_nodes: int) -> None:
        self._gates, self._order, self._outputs = gates, order, outputs
        self._builder = Builder(len(order), most_nodes)
        self._known = dict(zip(order, self._builder.variables, strict=True))
        self.root = self._builder.failed

    def finishes(self, build: Build, allowed: int) -> bool:
        builder, known = self._builder, self._known
        builder.allowed = allowed
        try:
            for name, gate in self._gates.items():
                if name not in known:
                    vote = builder.at_least(gate.needed, [known[member] for member in gate.members])
                    known[name] = builder.negation(vote) if gate.negated else vote
            self.root = build(builder, {name: known[name] for name in self._outputs})
        except TooManyNodes:
            return False
        return True

    def built(self) -> Built:
        diagram, roots = self._builder.diagram([self.root, *(self._known[name] for name in self._gates)])
        return self._order, diagram, roots.tolist()


class Circuit:
    """The gates under some outputs. Variables that plainly act as one are merged, which shrinks the diagram."""

    def __init__(self, gates: Mapping[str, Gate], modules: Mapping[str, Child], outputs: Sequence[str]) -> None:
        """`gates` has each after its members. A name that is no gate is one of the `modules`."""
        self.gates, self.lifted = dict(gates), dict[str, Series | Parallel]()
        self._holders: dict[str, list[str | None]] = {name: [None] for name in outputs}
        for name, gate in gates.items():
            for member in gate.members:
                self._holders.setdefault(member, []).append(name)
        self.modules = {name: modules[name] for name in self._holders if name not in gates}
        # A gate that only a gate of its own kind holds is, in effect, some more members of that one.
        self._absorbed = {name for name, gate in gates.items() if gate.kind and self._kind_over(name, 1) is gate.kind}
        self._lift_private_variables()
        self._merge_twins()

    def _kind_over(self, name: str, most_holders: float) -> Kind | None:
        """The kind of the gates that hold it, if they are all of one."""
        holders = self._holders[name]
        kinds = {None if holder is None else self.gates[holder].kind for holder in holders}
        return kinds.pop() if len(kinds) == 1 and len(holders) <= most_holders else None

    def _lift_private_variables(self) -> None:
        """Out of an absorbed gate and into its holder go the variables that nothing else holds."""
        for name, gate in self.gates.items():
            private = [own for own in gate.members if own in self.modules and len(self._holders[own]) == 1]
            if name in self._absorbed and gate.kind and 0 < len(private) < len(gate.members):
                self.lifted[name] = gate.kind(tuple(self.modules[own] for own in private))
                kept = [member for member in gate.members if member not in private]
                self.gates[name], holder = gate.with_members(kept), str(self._holders[name][0])
                self.gates[holder] = self.gates[holder].with_members([*private, *self.gates[holder].members])
                self._holders |= dict.fromkeys(private, self._holders[name])

    def _merge_twins(self) -> None:
        """Variables that the same gates hold, all in series or all in parallel, become one."""
        groups: dict[tuple[Kind, frozenset[str | None]], list[str]] = {}
        for name in self.modules:
            if kind := self._kind_over(name, np.inf):
                groups.setdefault((kind, frozenset(self._holders[name])), []).append(name)
        for (kind, _), names in groups.items():
            self.modules[names[0]] = joined(kind, [self.modules.pop(name) for name in names])
        for name, gate in self.gates.items():
            self.gates[name] = gate.with_members([m for m in gate.members if m in self.modules or m in self.gates])

    def _members(self, name: str) -> Iterator[str]:
        for member in self.gates[name].members:
            yield from self._members(member) if member in self._absorbed else (member,)

    def _depth_first(self, outputs: Sequence[str], rank: Callable[[str], tuple[int, ...]]) -> Order:
        found: dict[str, None] = {}
        waiting = list(outputs)[::-1]
        while waiting:
            if (name := waiting.pop()) not in found:
                found[name] = None
                waiting += sorted(self._members(name), key=rank)[::-1] if name in self.gates else ()
        return tuple(name for name in found if name in self.modules)

    def _orders(self, outputs: Sequence[str]) -> list[Order]:
        """With a gate's members as written; the most shared and then the largest first; and the smallest first."""
        sizes: Counter[str] = Counter()
        for name, gate in self.gates.items():
            sizes[name] = sum(sizes[member] or 1 for member in gate.members)
        ranks: list[Callable[[str], tuple[int, ...]]] = [
            lambda _: (),
            lambda name: (-len(self._holders[name]), -sizes[name]),
            lambda name: (sizes[name],),
        ]
        return [self._depth_first(outputs, rank) for rank in ranks]

    def compile(self, where: str, sequences: Sequence[Sequence[str]], build: Build) -> tuple[Child, GateDiagrams]:
        """The module for the function that `build` makes of the outputs, which it may be given in these sequences."""
        orders = {order: outputs for outputs in sequences for order in self._orders(outputs)}
        if not (found := with_stack_for(len(self.modules), lambda: self._race(orders, build))):
            raise TooLargeError(
                f"{where}: too interwoven to compile in {MOST_NODES:,} nodes; merge blocks, or drop cross-ties"
            )
        if (root := found[0][2][0]) in (FAILED, WORKS):
            how_often = "always" if root == FAILED else "never"
            raise InputError(f"{where}: through its negations it {how_often} fails, whatever the design")
        return min(map(self._split, found), key=lambda pair: _effort(pair[0]))

    def _race(self, orders: Mapping[Order, Sequence[str]], build: Build) -> list[Built]:
        """The orders that are worth splitting. While diagrams are small, all are built; after that, the first."""
        few, most = (nodes + NODES_PER_VARIABLE * len(self.modules) for nodes in (FEW_NODES, MOST_NODES))
        attempts = [_Attempt(self.gates, order, outputs, few) for order, outputs in orders.items()]
        if sizes := {own: own.root.node_count() for own in attempts if own.finishes(build, few)}:
            return [own.built() for own, size in sizes.items() if size <= min(sizes.values()) + RIVAL_NODES]
        attempts, allowed = (
            [_Attempt(self.gates, order, outputs, most) for order, outputs in orders.items()],
            float(few),
        )
        while allowed < most:
            allowed = min(allowed * (GROWTH if self.gates else FRESH_GROWTH), most) if len(attempts) > 1 else most
            for attempt in attempts:
                if attempt.finishes(build, int(allowed)):
                    return [attempt.built()]
        return []

    def _split(self, built: Built) -> tuple[Child, GateDiagrams]:
        order, diagram, (root, *nodes) = built
        variables, (asked, whole) = [self.modules[name] for name in order], diagram.under(root)
        negated, kept = self._under_a_negation(), [variables[level] for level in asked]
        suspects = [member for member, level in enumerate(asked) if order[level] in negated]
        helping = [kept[member] for member in whole.helping(suspects)] if suspects else []
        shared = GateDiagrams(diagram, variables, dict(zip(self.gates, nodes, strict=True)), self.lifted, helping)
        return split(whole, kept), shared

    def _under_a_negation(self) -> set[str]:
        """What some way down from an output reaches through an odd number of negations."""
        reached = {(name, False) for name, holders in self._holders.items() if None in holders}
        for name, gate in reversed(self.gates.items()):
            for odd in (odd for odd in (False, True) if (name, odd) in reached):
                reached.update((member, odd != gate.negated) for member in gate.members)
        return {name for name, odd in reached if odd}


def _effort(module: Child) -> tuple[int, int]:
    networks = [inner for inner in inside_out([module]) if isinstance(inner, Network)]
    return max((len(network.children) for network in networks), default=0), sum(n.diagram.size for n in networks)
