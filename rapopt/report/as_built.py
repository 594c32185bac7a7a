"""A problem's structure as one design has it: without the alternatives and subsystems that it does not build."""

from collections.abc import Sequence

from rapopt.problem import Block, Problem, Structure
from rapopt.problem.structure import outermost_first
from rapopt.results.allocation import Allocation
from rapopt.results.blocks import BlockEntry


def _within(structure: Structure, gone: set[str]) -> Structure:
    """Without the ways that lead through those names."""
    ways = {key: getattr(structure, key) for key in ("paths", "edges", "links")}
    left = {key: own and (tuple(way for way in own if gone.isdisjoint(way)) or None) for key, own in ways.items()}
    return structure.model_copy(update=left)


def as_built(problem: Problem, design: Sequence[Allocation], blocks: Sequence[BlockEntry]) -> Problem | None:
    """What the parts that are left out cut off is not there either.

    None where they make the system sure to fail; and beside negations, where a block may work for want of a member.
    """
    there = {entry.subsystem for entry in design if entry.units}
    if len(there) == len(problem.subsystems) and not any(block.either for block in problem.blocks):
        return problem
    if problem.negates:
        return None
    entries, kept = {entry.block: entry for entry in blocks}, dict[str, Block]()
    for block in reversed(outermost_first(problem.blocks)):
        members = tuple(m for m in block.members if m in there and (not block.either or m == entries[block.name].built))
        if entries[block.name].copies and len(members) >= block.needed:
            kept[block.name] = block.model_copy(update={"members": members, "either": None})
            there.add(block.name)
    names = {part.name for parts in (problem.subsystems, problem.blocks) for part in parts}
    held = {member for block in problem.blocks for member in block.members}
    loose = names - held - (problem.structure.placed if problem.structure else set())
    structure = problem.structure and _within(problem.structure, names - there)
    while structure and structure.arrows and (dead := structure.placed - structure.between_ends()):
        structure = _within(structure, dead)
    if not loose <= there or (structure and not structure.placed):
        return None
    needed = loose | (structure.placed if structure else set())
    for block in outermost_first(list(kept.values())):
        needed.update(block.members if block.name in needed else ())
    subsystems = tuple(
        own.model_copy(update={"min_units": own.min_units or None, "same_as": None})
        for own in problem.subsystems
        if own.name in needed
    )
    built = tuple(kept[block.name] for block in problem.blocks if block.name in needed)
    return problem.model_copy(update={"subsystems": subsystems, "blocks": built, "structure": structure, "rules": ()})
