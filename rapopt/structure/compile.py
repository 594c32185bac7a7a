"""Compiles blocks, paths and edges to one tree of modules, with a decision diagram only for what won't split."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

from rapopt.arrays import Floats
from rapopt.problem.structure import Block, Structure, outermost_first, with_negations
from rapopt.structure.bdd import Builder
from rapopt.structure.circuit import Build, Circuit, Gate, GateDiagrams
from rapopt.structure.modules import Child, Copied, Idle, Parallel, Series, joined
from rapopt.structure.networks import Edges, Paths
from rapopt.structure.tree import Tree, leaves_under

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

TOP = ""  # names the gate that is being compiled; no block can have it


def counted_blocks(blocks: Sequence[Block]) -> list[Block]:
    """The blocks whose number of copies is a leaf, after the subsystems: those with copies, or uses of their own."""
    return [block for block in blocks if block.copies or block.uses]


class Compiled:
    """A problem's tree, and the way to each of its blocks' own loss."""

    def __init__(self, subsystems: Sequence[str], blocks: Sequence[Block], structure: Structure | None) -> None:
        self._blocks = {block.name: block for block in blocks}
        self._counts = {block.name: leaf for leaf, block in enumerate(counted_blocks(blocks), len(subsystems))}
        self._modules: dict[str, Child] = {name: leaf for leaf, name in enumerate(subsystems)}
        self._shared: list[GateDiagrams] = []
        self._rank = {block.name: -place for place, block in enumerate(outermost_first(blocks))}
        held = {member for block in blocks for member in block.members}
        placed = structure.placed if structure else set()
        loose = [name for name in (*subsystems, *self._blocks) if name not in held and name not in placed]
        named = [name for name in (*subsystems, *self._blocks) if name in placed]
        # Engines take a module's least loss as its best, which under a negation it is not. So none holds a negation.
        independent = self._independent([*loose, *named]) - with_negations(blocks)
        for block in reversed(outermost_first(blocks)):
            if block.name in independent:
                self._modules[block.name] = self._block(block)
        if structure is None:
            body = self._gate("the blocks", loose, len(loose))
        else:
            body = self._structure(structure, named, loose)
        root = self._with_the_unseen(body, [*loose, *named])
        leaves = len(subsystems) + len(self._counts)
        helping = [leaf for shared in self._shared for variable in shared.helping for leaf in leaves_under(variable)]
        self.tree = Tree(root if not isinstance(root, int) else Series((root,)), leaves, helping)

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

    def _under(self, names: Iterable[str]) -> list[str]:
        """These and all that they hold, as far down as what is independent."""
        found = dict.fromkeys(waiting := list(names))
        for name in waiting:
            if name not in self._modules:
                waiting += (fresh := [member for member in self._blocks[name].members if member not in found])
                found |= dict.fromkeys(fresh)
        return list(found)

    def _gate(self, where: str, members: Sequence[str], required: int) -> Child:
        if len(members) > required > 1:
            return self._vote(where, members, required)
        clusters = self._clusters(members)
        parts = [self._vote(where, own, 1 if required == 1 else len(own)) for own in clusters]
        return joined(Parallel if required == 1 else Series, parts)

    def _clusters(self, members: Sequence[str]) -> list[list[str]]:
        """The members in groups that share nothing with each other."""
        holders: dict[str, list[str]] = {}
        supports = {member: self._under([member]) for member in members}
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
        gates = self._gates_under(members) | {TOP: Gate(required, members)}
        return self._through_a_diagram(where, gates, [[TOP]], lambda _, outputs: outputs[TOP])

    def _structure(self, structure: Structure, named: Sequence[str], loose: Sequence[str]) -> Child:
        form = Paths(structure.paths, named) if structure.paths else Edges(structure)
        if len(named) == 1:
            return self._gate("structure", [*named, *loose], 1 + len(loose))

        def build(builder: Builder, members: Mapping[str, "BDDFunction"]) -> "BDDFunction":
            own = form.build(builder, {name: node for name, node in members.items() if name not in outside})
            return builder.at_least(1 + len(loose), [own, *(members[name] for name in loose)])

        outside = set(loose)
        sequences = [[*order, *loose] for order in form.orders()]
        return self._through_a_diagram("structure", self._gates_under(sequences[0]), sequences, build)

    def _gates_under(self, names: Iterable[str]) -> dict[str, Gate]:
        """The blocks that share members or hold a negation, each after those that it holds."""
        shared = sorted((name for name in self._under(names) if name not in self._modules), key=self._rank.__getitem__)
        return {
            block.name: Gate(block.needed, block.members, block.negated)
            for block in map(self._blocks.__getitem__, shared)
        }

    def _through_a_diagram(
        self, where: str, gates: Mapping[str, Gate], sequences: Sequence[Sequence[str]], build: Build
    ) -> Child:
        module, shared = Circuit(gates, self._modules, sequences[0]).compile(where, sequences, build)
        self._shared += [shared] if gates.keys() - {TOP} else []
        return module

    @property
    def block_modules(self) -> dict[str, Child]:
        """Of the blocks that share no member."""
        return {name: self._modules[name] for name in self._blocks if name in self._modules}

    def block_losses(self, losses: Floats) -> dict[str, float]:
        """Each block's loss, with all its copies, from the leaves' losses."""
        if not self._blocks:
            return {}
        own = self.block_modules
        every = Tree(Idle((0, *own.values(), *(m for shared in self._shared for m in shared.modules))), len(losses))
        values = every.all_losses(losses[None])[:, 0].tolist()
        found = {name: values[every.place(module)] for name, module in own.items()}
        for shared in self._shared:
            found |= shared.losses(lambda module: values[every.place(module)])
        return {name: found[name] for name in self._blocks}


@lru_cache(maxsize=32)
def compile_structure(subsystems: tuple[str, ...], blocks: tuple[Block, ...], structure: Structure | None) -> Compiled:
    return Compiled(subsystems, blocks, structure)
