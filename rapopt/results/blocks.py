"""The blocks of a design, as results list them."""

from collections.abc import Iterable

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Design
from rapopt.evaluator.copies import COPIES
from rapopt.evaluator.system import System
from rapopt.problem import Problem
from rapopt.reliability.probability import failure_of
from rapopt.results.allocation import Entry


class BlockEntry(Entry):
    """One block: how many copies there are of it, and the chance that they fail to do its work."""

    block: str
    copies: int
    unreliability: float


def block_entries(system: System, design: Design, losses: Floats) -> list[BlockEntry]:
    count = len(system.problem.subsystems)
    copies = {
        model.spec.name: choice.counts[0] for model, choice in zip(system.models[count:], design[count:], strict=True)
    }
    return [
        BlockEntry(block=name, copies=copies.get(name, 1), unreliability=float(failure_of(loss)))
        for name, loss in system.block_losses(losses).items()
    ]


def with_copies(problem: Problem, blocks: Iterable[BlockEntry]) -> list[BlockEntry]:
    """Those whose number of copies is part of the design."""
    return [entry for entry, block in zip(blocks, problem.blocks, strict=False) if block.copies]


def block_rows(problem: Problem, blocks: Iterable[BlockEntry]) -> list[dict[str, object]]:
    """For a design's table, from which they are read back."""
    return [
        {"subsystem": entry.block, "component": COPIES, "units": entry.copies, "unreliability": entry.unreliability}
        for entry in with_copies(problem, blocks)
    ]


def copies_text(problem: Problem, blocks: Iterable[BlockEntry]) -> str:
    """To follow a design's text."""
    return "".join(f"; {entry.block}: {entry.copies} copies" for entry in with_copies(problem, blocks))
