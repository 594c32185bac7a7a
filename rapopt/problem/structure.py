"""How subsystems are arranged: blocks within blocks, and the structure over them."""

import graphlib
from collections.abc import Collection, Iterator, Sequence
from typing import Annotated, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    SerializerFunctionWrapHandler,
    Tag,
    model_serializer,
    model_validator,
)

from rapopt.errors import listed, unknown
from rapopt.problem.fields import NOTHING, Amounts, Count, Flag, Name, Probability, Record, Whole, require_distinct

SOURCE, SINK = "source", "sink"
MAX_DEPTH = 100  # of blocks within blocks


def _pair(names: object) -> object:
    if isinstance(names, list | tuple) and len(names) != 2:
        raise ValueError(f"each joins two names, and {list(names)!r:.80} has {len(names)}; write a chain as its pairs")
    return names


Names = Annotated[tuple[Name, ...], Field(min_length=1)]
Pairs = Annotated[tuple[Annotated[tuple[Name, Name], BeforeValidator(_pair)], ...], Field(min_length=1)]
Needed = Annotated[Count, Field(ge=1)]
_one_or_list = Discriminator(lambda value: "<list>" if isinstance(value, list | tuple) else "<name>")


class Copies(Record):
    """Identical copies of a block, from `min` to `max` of them, of which `required` must work."""

    required: Needed = 1
    min: Count | None = None
    max: Count

    @model_validator(mode="before")
    @classmethod
    def _not_a_bare_count(cls, data: object) -> object:
        if isinstance(data, int | float | str | list):
            raise ValueError(
                "should be a table, such as { required = 2, max = 5 }; for exactly 3, { min = 3, max = 3 }"
            )
        return data

    @property
    def fewest(self) -> int:
        return self.required if self.min is None else self.min

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.fewest < self.required:
            raise ValueError(f"min ({self.min}) is under required ({self.required})")
        if self.fewest > self.max:
            key = "required" if self.required > self.max else "min"
            raise ValueError(f"{key} ({getattr(self, key)}) is over max ({self.max})")
        return self


class Block(Record):
    """Subsystems or other blocks, of which `required` must work: all, unless it says otherwise.

    With `either` in place of `members`, exactly one of them is built. A `negated` block works only while too few of its
    members do, as under a fault tree's NOT, NAND and NOR.
    """

    name: Name
    members: Names = ()
    required: Annotated[Whole, Field(ge=1)] | None = None
    copies: Copies | None = None
    uses: Amounts = NOTHING
    common_cause: Probability = 0.0
    either: Names | None = None
    negated: Flag = False

    @property
    def needed(self) -> int:
        return 1 if self.either else self.required or len(self.members)

    @model_serializer(mode="wrap")
    def _as_given(self, dump: SerializerFunctionWrapHandler) -> dict[str, object]:
        return {key: value for key, value in dump(self).items() if key != "members" or not self.either}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.either:
            if self.required or self.members not in ((), self.either):
                raise ValueError(
                    f"either builds exactly one, so it can't go with {'required' if self.required else 'members'}"
                )
            self.__dict__["members"] = self.either  # so that all which walks the blocks finds them
        elif not self.members:
            raise ValueError("members: is missing")
        require_distinct("member", self.members)
        if self.needed > len(self.members):
            raise ValueError(
                f"required ({self.required}) is over the number of members ({len(self.members)}); "
                "for identical copies, give copies = { required = ..., max = ... }"
            )
        if self.common_cause and self.copies is None:
            raise ValueError("common_cause is among a block's copies, and this block has no copies")
        return self


class Structure(Record):
    """Minimal paths; or a block diagram from `source` to `sink`; or the file, or files, of a fault tree.

    A diagram has one-way `edges` and two-way `links`. Its `junctions` are the names in it that never fail.
    """

    paths: Annotated[tuple[Names, ...], Field(min_length=1, max_length=100_000)] | None = None
    edges: Pairs | None = None
    links: Pairs | None = None
    junctions: tuple[Name, ...] = ()
    fault_tree: Annotated[Annotated[Name, Tag("<name>")] | Annotated[Names, Tag("<list>")], _one_or_list] | None = None
    top_event: Name | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(form is not None for form in (self.paths, self.edges or self.links, self.fault_tree)) != 1:
            raise ValueError("give either paths or edges (with or without links), or a fault_tree")
        if self.junctions and not self.arrows:
            raise ValueError("junctions are for edges and links")
        if self.top_event and not self.fault_tree:
            raise ValueError("top_event is for a fault_tree")
        return self

    @property
    def arrows(self) -> list[tuple[str, str]]:
        """The edges, and each link both ways; but none into the source or out of the sink."""
        pairs = [*(self.edges or ()), *(self.links or ()), *((head, tail) for tail, head in self.links or ())]
        return [(tail, head) for tail, head in pairs if tail != SINK and head != SOURCE]

    @property
    def placed(self) -> set[str]:
        """The subsystems and blocks that it names."""
        if self.paths:
            return {name for path in self.paths for name in path}
        pairs = (*(self.edges or ()), *(self.links or ()))
        return {name for pair in pairs for name in pair} - {SOURCE, SINK, *self.junctions}

    def between_ends(self) -> set[str]:
        """The names in a diagram that the source leads to, and that lead to the sink."""
        return _reachable(SOURCE, self.arrows) & _reachable(SINK, [(head, tail) for tail, head in self.arrows])

    def check_against(self, names: Sequence[str], blocks: Sequence[str] = ()) -> None:
        """Raises ValueError. Without blocks, a subsystem that it leaves out is taken for a slip."""
        kinds = dict.fromkeys(names, "subsystem") | dict.fromkeys(blocks, "block")
        known = set(kinds)
        if not self.paths:
            for name in sorted(known & {SOURCE, SINK}):
                raise ValueError(f"{kinds[name]} {name!r}: the name is taken by structure.edges; rename it")
            for name in sorted(known & set(self.junctions)):
                raise ValueError(
                    f"structure.junctions: {name!r} is a {kinds[name]}; a junction needs a name of its own"
                )
            known |= {SOURCE, SINK, *self.junctions}
        for kind, groups in (("path", self.paths), ("edge", self.edges), ("link", self.links)):
            for number, group in enumerate(groups or (), 1):
                for name in group:
                    if name not in known:
                        hint = "" if kind == "path" else "; a point that never fails goes in structure.junctions"
                        raise ValueError(
                            f"structure, {kind} {number}: {unknown('subsystem', name, sorted(known))}{hint}"
                        )
        used = self.placed if self.paths else _between_ends(self)
        for name in [*(() if blocks else names), *sorted(self.placed)]:
            if name not in used:
                raise ValueError(f"structure: {kinds[name]} {name!r} is on no path")


def check_arrangement(subsystems: Sequence[str], blocks: Sequence[Block], structure: Structure | None) -> None:
    """Raises ValueError. A fault tree is checked when it has been read."""
    if structure and structure.fault_tree:
        return
    kinds = dict.fromkeys(subsystems, "subsystem")
    require_distinct("block", (block.name for block in blocks))
    for block in blocks:
        if kinds.setdefault(block.name, "block") != "block":
            raise ValueError(f"block {block.name!r}: a subsystem has the same name; rename one")
    for block in blocks:
        for member in block.members:
            if member not in kinds:
                raise ValueError(f"block {block.name!r}: {unknown('member', member, kinds)}")
    if structure:
        structure.check_against(subsystems, [block.name for block in blocks])
    _check_nesting(blocks, structure.placed if structure else set())
    negating = with_negations(blocks)
    for block in (block for block in blocks if block.name in negating and (block.copies or block.either)):
        key = "copies" if block.copies else "either"
        raise ValueError(f"block {block.name!r}: {key} can't go with negated, on it or on a block inside it")


def with_negations(blocks: Sequence[Block]) -> set[str]:
    """The blocks that are negated, or that hold one that is, however deep."""
    names = {block.name for block in blocks if block.negated}
    for block in reversed(outermost_first(blocks)) if names else ():
        if not names.isdisjoint(block.members):
            names.add(block.name)
    return names


def left_out(subsystems: Sequence[str], blocks: Sequence[Block], structure: Structure) -> list[str]:
    """What neither the structure nor a block names, which is in series with all else."""
    named = structure.placed.union(*(block.members for block in blocks))
    return [name for name in (*subsystems, *(block.name for block in blocks)) if name not in named]


def arrangement_doubts(blocks: Sequence[Block], structure: Structure) -> Iterator[str]:
    loose, placed = set(left_out((), blocks, structure)), structure.placed
    if twice := [block.name for block in blocks if block.name in loose and placed.issuperset(block.members)]:
        yield (
            f"the structure names the members of {listed(twice)} but not the block, which is therefore needed too, "
            "in series with the structure; name the block in their place, or delete it"
        )


def outermost_first(blocks: Sequence[Block]) -> list[Block]:
    by_name = {block.name: block for block in blocks}
    try:
        order = list(graphlib.TopologicalSorter({block.name: block.members for block in blocks}).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        shown = cycle if len(cycle) <= 12 else [*cycle[:10], "...", cycle[-1]]
        raise ValueError(f"block {cycle[0]!r}: it holds itself, in the cycle {' > '.join(shown)}") from None
    return [by_name[name] for name in reversed(order) if name in by_name]


def _check_nesting(blocks: Sequence[Block], placed: Collection[str]) -> None:
    depths: dict[str, int] = {}
    # For each name: the nearest block with copies that it lies in, and the holder that showed this.
    homes: dict[str, tuple[str | None, str]] = dict.fromkeys(placed, (None, "the structure"))
    for block in outermost_first(blocks):
        if (depth := depths.get(block.name, 1)) > MAX_DEPTH:
            raise ValueError(f"block {block.name!r}: it is nested more than {MAX_DEPTH} deep")
        home = block.name if block.copies else homes.get(block.name, (None,))[0]
        for member in block.members:
            depths[member] = max(depths.get(member, 0), depth + 1)
            other, holder = homes.setdefault(member, (home, f"block {block.name!r}"))
            if other != home:
                inner = home is not None and (other is None or depths.get(home, 1) >= depths.get(other, 1))
                copied, outside = (home, holder) if inner else (other, f"block {block.name!r}")
                raise ValueError(
                    f"block {copied!r}: it has copies, so {member!r} inside it can't be shared with {outside}; "
                    "take the shared one out of the block"
                )


def _between_ends(structure: Structure) -> set[str]:
    arrows, perfect = structure.arrows, {SOURCE, *structure.junctions}
    if SINK not in _reachable(SOURCE, arrows):
        raise ValueError("structure.edges: there is no way from source to sink")
    if SINK in _reachable(SOURCE, [arrow for arrow in arrows if arrow[0] in perfect]):
        way = "an edge from source straight" if (SOURCE, SINK) in arrows else "a way from source through junctions"
        raise ValueError(f"structure.edges: {way} to sink bypasses every subsystem")
    return structure.between_ends()


def _reachable(start: str, edges: list[tuple[str, str]]) -> set[str]:
    following: dict[str, list[str]] = {}
    for tail, head in edges:
        following.setdefault(tail, []).append(head)
    seen, waiting = {start}, [start]
    while waiting:
        fresh = set(following.get(waiting.pop(), ())) - seen
        seen |= fresh
        waiting += fresh
    return seen
