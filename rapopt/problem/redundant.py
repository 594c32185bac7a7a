"""Which subsystems lie in parallel branches, found from the names alone and in linear time."""

from collections.abc import Sequence
from typing import Literal

from rapopt.problem.structure import SINK, SOURCE, Block, Structure, outermost_first


def redundant_names(blocks: Sequence[Block], structure: Structure | None) -> tuple[set[str], set[str]]:
    """What may fail while the system carries on; and the part of it that is in a block with spare copies."""
    backed_up = structure.placed - _on_every_path(structure) if structure else set()
    copied: set[str] = set()
    for block in outermost_first(blocks):
        if block.name in copied or (block.copies and block.copies.max > block.copies.required):
            copied.update(block.members)
            backed_up.update(block.members)
        elif block.name in backed_up or (block.needed < len(block.members) and not block.either):
            backed_up.update(block.members)
    return backed_up, copied


def within(blocks: Sequence[Block], key: Literal["common_cause", "either", "copies"]) -> set[str]:
    """What lies, however deep, in a block that has this key."""
    names: set[str] = set()
    for block in outermost_first(blocks):
        if getattr(block, key) or block.name in names:
            names.update(block.members)
    return names


def _on_every_path(structure: Structure) -> set[str]:
    if structure.paths:
        return set(structure.paths[0]).intersection(*structure.paths)
    following: dict[str, list[str]] = {}
    for tail, head in structure.arrows:
        following.setdefault(tail, []).append(head)
    # Along any one path, a name is on all the others unless a detour from before it ends beyond it.
    places = {name: place for place, name in enumerate(_one_path(following))}
    seen, unavoidable, furthest = set(places), set(), 0
    for start, place in places.items():
        if furthest <= place:
            unavoidable.add(start)
        waiting = [start]
        while waiting:
            for name in following.get(waiting.pop(), ()):
                furthest = max(furthest, places.get(name, 0))
                if name not in seen:
                    seen.add(name)
                    waiting.append(name)
    return unavoidable


def _one_path(following: dict[str, list[str]]) -> list[str]:
    before, waiting = {SOURCE: SOURCE}, [SOURCE]
    for tail in waiting:
        for head in following.get(tail, ()):
            if head not in before:
                before[head] = tail
                waiting.append(head)
    path = [SINK] if SINK in before else []
    while path and path[-1] != SOURCE:
        path.append(before[path[-1]])
    return path[::-1]
