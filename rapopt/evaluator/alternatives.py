"""Blocks with `either`, restated as parallel blocks in which only one branch is there."""

from collections import defaultdict
from typing import NamedTuple

from rapopt.evaluator.choices import Design
from rapopt.problem import Block, Problem
from rapopt.problem.structure import outermost_first


class EitherMember(NamedTuple):
    block: str
    member: str
    leaf: int  # of its `BuiltModel`
    name: str  # of that model, which no subsystem or block has


class Alternatives:
    """Each alternative gains a leaf in series, which works only if it is built. The leaves follow the subsystems.

    `built_by` has, for each subsystem or block that may not be built, the leaves of which any one builds it.
    """

    def __init__(self, problem: Problem) -> None:
        self.each: list[EitherMember] = []
        self.blocks = problem.blocks
        self.built_by: dict[str, tuple[int, ...]] = {}
        if any(block.either for block in problem.blocks):
            self._restate(problem)
            self._trace(problem)

    def of(self, block: str) -> list[EitherMember]:
        return [alternative for alternative in self.each if alternative.block == block]

    def is_built(self, part: str, design: Design) -> bool:
        """Whether a subsystem or a block lies in the alternatives that the design builds."""
        return part not in self.built_by or any(design[leaf].counts[0] for leaf in self.built_by[part])

    def _restate(self, problem: Problem) -> None:
        taken = {part.name for parts in (problem.subsystems, problem.blocks) for part in parts}

        def fresh(name: str) -> str:
            while name in taken:
                name += "'"
            taken.add(name)
            return name

        blocks = []
        for block in problem.blocks:
            branches = []
            for member in block.either or ():
                leaf = len(problem.subsystems) + len(self.each)
                self.each.append(EitherMember(block.name, member, leaf, name := fresh(f"{block.name} as {member}")))
                branches.append(Block.model_construct(name=fresh(f"{name}, whole"), members=(name, member)))
            parallel = {"members": tuple(branch.name for branch in branches), "required": 1, "either": None}
            blocks += [*branches, block.model_copy(update=parallel) if branches else block]
        self.blocks = tuple(blocks)

    def _trace(self, problem: Problem) -> None:
        leaves = {alternative[:2]: alternative.leaf for alternative in self.each}
        always = set(problem.structure.placed) if problem.structure else set()
        builders: dict[str, set[int]] = defaultdict(set)
        for block in outermost_first(problem.blocks):
            for member in block.members:
                if block.either:
                    builders[member].add(leaves[block.name, member])
                elif block.name in builders and block.name not in always:
                    builders[member] |= builders[block.name]
                else:
                    always.add(member)
        self.built_by = {name: tuple(sorted(own)) for name, own in builders.items() if name not in always}
