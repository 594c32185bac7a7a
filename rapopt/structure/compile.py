"""Compiles blocks, paths and edges to one tree of modules, with a decision diagram only for what won't split."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import TooLargeError
from rapopt.problem.structure import Block, Structure, outermost_first
from rapopt.reliability.probability import failure_of, loss_of
from rapopt.structure.bdd import Builder, TooManySteps
from rapopt.structure.modules import Child, Copied, Idle, Network, Parallel, Series, joined
from rapopt.structure.networks import Edges, Paths
from rapopt.structure.splitting import split
from rapopt.structure.tree import Tree, inside_out, leaves_under

MAX_STEPS = 400_000  # for each order of the variables that is tried: about a second
STEPS_PER_VARIABLE = 30  # and this many more, so that long chains pass
RIVAL_STEPS = 1000  # a later order gets as many steps as the best so far took, and these

Build = Callable[[Builder, Mapping[str, int]], int]


def counted_blocks(blocks: Sequence[Block]) -> list[Block]:
    """The blocks whose number of copies is a leaf, after the subsystems: those with copies, or uses of their own."""
    return [block for block in blocks if block.copies or block.uses]


@dataclass(frozen=True)
class _Tangle:
    """Blocks that share members: their functions in one diagram, over variables that are modules."""

    builder: Builder
    variables: Sequence[Child]
    blocks: Mapping[str, int]

    def losses(self, variables: Floats) -> dict[str, float]:
        ups, downs, builder = np.exp(-variables).tolist(), failure_of(variables).tolist(), self.builder
        works, fails, last = [0.0, 1.0], [1.0, 0.0], max(self.blocks.values()) + 1
        for level, up, down in zip(builder.level[2:last], builder.up[2:], builder.down[2:], strict=False):
            works.append(ups[level] * works[up] + downs[level] * works[down])
            fails.append(ups[level] * fails[up] + downs[level] * fails[down])
        return {name: float(loss_of(fails[node], works[node])) for name, node in self.blocks.items()}


class Compiled:
    """A problem's tree, and the way to each of its blocks' own loss."""

    def __init__(self, subsystems: Sequence[str], blocks: Sequence[Block], structure: Structure | None) -> None:
        self._blocks = {block.name: block for block in blocks}
        self._counts = {block.name: leaf for leaf, block in enumerate(counted_blocks(blocks), len(subsystems))}
        self._modules: dict[str, Child] = {name: leaf for leaf, name in enumerate(subsystems)}
        self._tangles: list[_Tangle] = []
        held = {member for block in blocks for member in block.members}
        placed = structure.placed if structure else set()
        loose = [name for name in (*subsystems, *self._blocks) if name not in held and name not in placed]
        named = [name for name in (*subsystems, *self._blocks) if name in placed]
        independent = self._independent([*loose, *named])
        for block in reversed(outermost_first(blocks)):
            if block.name in independent:
                self._modules[block.name] = self._block(block)
        if structure is None:
            body = self._gate("the blocks", loose, len(loose))
        else:
            body = self._structure(structure, named, loose)
        root = self._with_the_unseen(body, [*loose, *named])
        leaves = len(subsystems) + len(self._counts)
        self.tree = Tree(root if not isinstance(root, int) else Series((root,)), leaves)

    def _independent(self, tops: Sequence[str]) -> set[str]:
        """The blocks that share nothing with anything outside them, by Dutuit and Rauzy's times of visit."""
        first: dict[str, int] = {}
        last: dict[str, int] = {}
        left: dict[str, int] = {}
        waiting, time = [(name, False) for name in tops], 0
        while waiting:
            (name, leaving), time = waiting.pop(), time + 1
            last[name] = time
            if leaving:
                left[name] = time
            elif first.setdefault(name, time) == time and name in self._blocks:
                waiting += [(name, True), *((member, False) for member in self._blocks[name].members)]
        independent = set()
        for name, end in left.items():  # each after its members
            members = self._blocks[name].members
            earliest, latest = min(first[member] for member in members), max(last[member] for member in members)
            if first[name] < earliest and latest < end:
                independent.add(name)
            first[name], last[name] = min(first[name], earliest), max(last[name], latest)
        return independent

    def _block(self, block: Block) -> Child:
        body = self._gate(f"block {block.name!r}", block.members, block.needed)
        if block.copies is None:
            return body
        children = self._with_the_unseen(body, block.members), self._counts[block.name]
        return Copied(children, block.copies.required, block.copies.max, block.common_cause)

    def _with_the_unseen(self, body: Child, members: Sequence[str]) -> Child:
        """Add what is paid for under these members but is not in the body: blocks' own uses, and what can't matter."""
        seen, paid, idle = set(leaves_under(body)), [], []
        names = dict.fromkeys(waiting := list(members))
        for name in waiting:
            block = self._blocks.get(name)
            if block is None or block.copies:
                module = self._modules[name]
                if (module if block is None else self._counts[name]) not in seen:
                    idle.append(module)
                continue
            paid += [self._counts[name]] if block.uses else []  # one copy, whose stand-in loss is 0
            waiting += (fresh := [member for member in block.members if member not in names])
            names |= dict.fromkeys(fresh)
        return joined(Series, [body, *paid, *([Idle(tuple(idle))] if idle else [])])

    def _variables(self, names: Iterable[str], rank: Callable[[str], float] | None = None) -> list[str]:
        """The independent things under these names, depth first; with `rank`, a block's members are sorted by it."""
        found: dict[str, None] = {}
        waiting = list(names)[::-1]
        while waiting:
            if (name := waiting.pop()) not in found:
                found[name] = None
                if name not in self._modules:
                    members = self._blocks[name].members
                    waiting += (sorted(members, key=rank) if rank else members)[::-1]
        return [name for name in found if name in self._modules]

    def _gate(self, where: str, members: Sequence[str], required: int) -> Child:
        if len(members) > required > 1:
            return self._vote(where, members, required)
        clusters = self._clusters(members)
        parts = [self._vote(where, own, 1 if required == 1 else len(own)) for own in clusters]
        return joined(Parallel if required == 1 else Series, parts)

    def _clusters(self, members: Sequence[str]) -> list[list[str]]:
        """The members in groups that share nothing with each other."""
        holders: dict[str, list[str]] = {}
        supports = {member: self._variables([member]) for member in members}
        for member, support in supports.items():
            for variable in support:
                holders.setdefault(variable, []).append(member)
        clusters, left = [], dict.fromkeys(members)
        place = {member: number for number, member in enumerate(members)}
        for start in members:
            cluster = [start] if start in left else []
            left.pop(start, None)
            for member in cluster:
                for other in (other for variable in supports[member] for other in holders.pop(variable, ())):
                    if left.pop(other, False) is None:
                        cluster.append(other)
            clusters += [sorted(cluster, key=place.__getitem__)] if cluster else []
        return clusters

    def _vote(self, where: str, members: Sequence[str], required: int) -> Child:
        if len(members) == 1 and members[0] in self._modules:
            return self._modules[members[0]]
        orders = [list(members)]
        return self._through_a_diagram(where, orders, lambda builder, own: builder.at_least(required, [*own.values()]))

    def _structure(self, structure: Structure, named: Sequence[str], loose: Sequence[str]) -> Child:
        form = Paths(structure.paths, named) if structure.paths else Edges(structure)
        if len(named) == 1:
            return self._gate("structure", [*named, *loose], 1 + len(loose))

        def build(builder: Builder, members: Mapping[str, int]) -> int:
            own = form.build(builder, {name: node for name, node in members.items() if name not in outside})
            return builder.at_least(1 + len(loose), [own, *(members[name] for name in loose)])

        outside = set(loose)
        return self._through_a_diagram("structure", [[*order, *loose] for order in form.orders()], build)

    @cached_property
    def _weights(self) -> Counter[str]:
        """For each block, the number of ways down from it to a subsystem."""
        weights: Counter[str] = Counter()
        for block in reversed(outermost_first(list(self._blocks.values()))):
            weights[block.name] = sum(weights[member] or 1 for member in block.members)
        return weights

    def _through_a_diagram(self, where: str, orders: Sequence[Sequence[str]], build: Build) -> Child:
        """`orders` are of the members that `build` takes. The order that splits best is kept."""
        tried: dict[tuple[str, ...], Sequence[str]] = {}
        for members in orders:
            tried.setdefault(tuple(self._variables(members)), members)
            if any(member not in self._modules for member in members):
                heavy_first = sorted(members, key=lambda name: -self._weights[name])
                tried.setdefault(tuple(self._variables(heavy_first, lambda name: -self._weights[name])), members)
        steps, found = float(MAX_STEPS + STEPS_PER_VARIABLE * len(next(iter(tried)))), []
        for order, members in tried.items():
            builder, variables = Builder(steps), [self._modules[name] for name in order]
            functions = {name: builder.node(level) for level, name in enumerate(order)}
            try:
                root = build(builder, {name: self._function(builder, functions, name) for name in members})
            except TooManySteps:
                continue
            steps = min(steps, steps - builder.steps + RIVAL_STEPS)
            shared = {name: node for name, node in functions.items() if name not in self._modules}
            found.append((split(builder, root, variables), _Tangle(builder, variables, shared)))
        if not found:
            raise TooLargeError(
                f"{where}: too interwoven to compile in {MAX_STEPS:,} steps; merge blocks, or drop cross-ties"
            )
        module, tangle = min(found, key=lambda pair: _effort(pair[0]))
        self._tangles += [tangle] if tangle.blocks else []
        return module

    def _function(self, builder: Builder, functions: dict[str, int], name: str) -> int:
        if name not in functions:
            block = self._blocks[name]
            members = [self._function(builder, functions, member) for member in block.members]
            functions[name] = builder.at_least(block.needed, members)
        return functions[name]

    def block_losses(self, losses: Floats) -> dict[str, float]:
        """Each block's loss, with all its copies, from the leaves' losses."""
        own = {name: self._modules[name] for name in self._blocks if name in self._modules}
        if not self._blocks:
            return {}
        every = Tree(Idle((0, *own.values(), *(v for tangle in self._tangles for v in tangle.variables))), len(losses))
        values = every.all_losses(losses[None])[:, 0]
        found = {name: float(values[every.place(module)]) for name, module in own.items()}
        for tangle in self._tangles:
            found |= tangle.losses(values[[every.place(variable) for variable in tangle.variables]])
        return {name: found[name] for name in self._blocks}


def _effort(module: Child) -> tuple[int, int]:
    networks = [inner for inner in inside_out([module]) if isinstance(inner, Network)]
    return max((len(network.children) for network in networks), default=0), sum(n.diagram.size for n in networks)


@lru_cache(maxsize=32)
def compile_structure(subsystems: tuple[str, ...], blocks: tuple[Block, ...], structure: Structure | None) -> Compiled:
    return Compiled(subsystems, blocks, structure)
