"""A bill of materials. A design describes one copy of each block, and this counts them all."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from rapopt.problem import Problem
from rapopt.problem.structure import outermost_first
from rapopt.results.allocation import LEFT_OUT, Allocation
from rapopt.results.blocks import BlockEntry
from rapopt.results.plain import with_resources
from rapopt.results.solved import Evaluation, Result
from rapopt.tolerances import tidy

if TYPE_CHECKING:
    import pandas as pd


class Line(NamedTuple):
    """A subsystem; or, with no `entry`, what a block uses beside its members."""

    name: str
    entry: Allocation | None
    copies: int
    uses: dict[str, float]

    @property
    def units(self) -> int:
        return self.copies * sum(self.entry.units.values()) if self.entry else 0


def multiples(problem: Problem, blocks: Sequence[BlockEntry]) -> dict[str, int]:
    """How many the system holds of each block, and of each subsystem in one."""
    own, counts = {entry.block: entry.copies for entry in blocks}, dict[str, int]()
    for block in outermost_first(problem.blocks):
        counts[block.name] = counts.get(block.name, 1) * own[block.name]
        counts |= {member: max(counts[block.name], counts.get(member, 0)) for member in block.members}
    return counts


def lines(scored: Result | Evaluation) -> list[Line]:
    counts = multiples(scored.problem, scored.blocks)

    def line(name: str, entry: Allocation | None, uses: dict[str, float]) -> Line:
        copies = counts.get(name, 1)
        return Line(name, entry, copies, {key: tidy(copies * uses.get(key, 0.0)) for key in scored.uses})

    return [
        *(line(entry.subsystem, entry, entry.uses) for entry in scored.design),
        *(line(block.name, None, block.uses) for block in scored.problem.blocks if block.uses and counts[block.name]),
    ]


def to_frame(scored: Result | Evaluation) -> "pd.DataFrame":
    """Its headers are not a design's, so that `evaluate` never takes it for one."""
    import pandas as pd

    rows = []
    for line in lines(scored):
        parts = line.entry.units.items() if line.entry else ()
        bought = " + ".join(f"{line.copies * count} x {name}" for name, count in parts) or (
            LEFT_OUT if line.entry else "the block itself"
        )
        rows.append(with_resources({"for": line.name, "to buy, over all copies": bought}, line.uses))
    return pd.DataFrame(rows)
