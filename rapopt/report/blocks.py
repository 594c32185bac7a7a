"""Lays a design out as a block diagram."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict

from rapopt.problem import Problem
from rapopt.problem.structure import SINK, SOURCE
from rapopt.results.allocation import Allocation

MOST_BLOCKS = 150
MOST_PATHS = 20
MOST_UNITS = 6  # drawn one by one; more are counted
WIDTH, PITCH, UNIT_HEIGHT, HEADING = 116, 160, 21, 44


@dataclass
class Block:
    name: str
    rule: str
    units: list[tuple[str, bool]]  # each unit's label, and whether it is a spare that waits
    x: float = 0
    y: float = 0

    @property
    def height(self) -> int:
        return HEADING + UNIT_HEIGHT * len(self.units)


class Diagram(TypedDict, total=False):
    """What the page draws: `chains` of blocks, or `blocks` with `wires` between them."""

    kind: str
    chains: list[list[Block]]
    left_out: int
    blocks: list[Block]
    wires: list[str]
    width: float
    height: float


def _block(entry: Allocation, required: int) -> Block:
    total, waits = sum(entry.units.values()), entry.strategy != "active"
    units = [(f"{count} × {name}", False) for name, count in entry.units.items()]
    if total <= MOST_UNITS:
        names = [name for name, count in entry.units.items() for _ in range(count)]
        units = [(name, waits and place >= required) for place, name in enumerate(names)]
    return Block(entry.subsystem, f"{required} of {total}" + f", {entry.strategy}" * waits, units)


def _network(blocks: dict[str, Block], edges: Sequence[tuple[str, str]]) -> Diagram:
    """Each block stands one column beyond the furthest that leads to it, loops aside."""
    reached, columns = [SOURCE], {SOURCE: 0}
    for tail in reached:
        reached += [head for own, head in dict.fromkeys(edges) if own == tail and head not in reached and head != SINK]
    forward = [
        (a, b) for a, b in edges if SINK not in (a, b) and ((b, a) not in edges or reached.index(a) < reached.index(b))
    ]
    for _ in reached:
        for tail, head in forward:
            if tail in columns and head != SOURCE:
                columns[head] = min(max(columns.get(head, 0), columns[tail] + 1), len(reached))
    ranks = {column: rank for rank, column in enumerate(sorted(set(columns.values())))}
    stacks = [[blocks[name] for name in reached[1:] if ranks[columns[name]] == rank] for rank in range(1, len(ranks))]
    tallest = max(block.height for block in blocks.values()) + 16
    # Long edges pass above and below the lone blocks between their ends.
    height = (
        max(map(len, stacks)) * tallest + tallest * any(len(stack) < max(map(len, stacks)) for stack in stacks) + 10
    )
    for rank, stack in enumerate(stacks):
        for place, block in enumerate(stack):
            middle = (
                height / 2 if len(stack) == 1 else 5 + tallest / 2 + place * (height - 10 - tallest) / (len(stack) - 1)
            )
            block.x, block.y = 56 + rank * PITCH, middle - block.height / 2
    width = 68 + len(stacks) * PITCH
    wires = []
    for tail, head in edges:
        if tail != SINK and head != SOURCE:
            x1, y1 = (
                (12, height / 2)
                if tail == SOURCE
                else (blocks[tail].x + WIDTH, blocks[tail].y + blocks[tail].height / 2)
            )
            x2, y2 = (
                (width - 14, height / 2) if head == SINK else (blocks[head].x, blocks[head].y + blocks[head].height / 2)
            )
            wires.append(f"M{x1} {y1} C{x1 + 24} {y1} {x2 - 24} {y2} {x2} {y2}")
    return {"kind": "network", "blocks": list(blocks.values()), "wires": wires, "width": width, "height": height}


def block_diagram(problem: Problem, design: Sequence[Allocation]) -> Diagram:
    """A chain that wraps; one chain for each minimal path; or a drawing of the edges."""
    blocks = {
        entry.subsystem: _block(entry, spec.required) for entry, spec in zip(design, problem.subsystems, strict=True)
    }
    structure = problem.structure
    if structure and structure.edges:
        return (
            _network(blocks, structure.edges)
            if len(blocks) <= MOST_BLOCKS
            else {"kind": "none", "left_out": len(blocks)}
        )
    if structure and structure.paths:
        chains = [[blocks[name] for name in path[:MOST_BLOCKS]] for path in structure.paths[:MOST_PATHS]]
        return {"kind": "paths", "chains": chains, "left_out": len(structure.paths) - len(chains)}
    return {
        "kind": "series",
        "chains": [list(blocks.values())[:MOST_BLOCKS]],
        "left_out": max(len(blocks) - MOST_BLOCKS, 0),
    }
