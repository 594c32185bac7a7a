"""The blocks of a design, as results list them."""

from collections.abc import Iterable, Sequence

from rapopt.evaluator.breakdown import block_losses
from rapopt.evaluator.choices import Design
from rapopt.evaluator.copies import COPIES
from rapopt.evaluator.system import System
from rapopt.problem import Problem
from rapopt.reliability.probability import failure_of
from rapopt.results.allocation import Entry


class BlockEntry(Entry):
    """One block: how many copies there are of it, and the chance that they fail to do its work.

    It has no copies if it lies in an alternative that is not built.
    """

    block: str
    copies: int
    unreliability: float
    built: str | None  # there only with `either`


def block_entries(system: System, design: Design) -> list[BlockEntry]:
    count, either, own_losses = len(system.problem.subsystems), system.alternatives, block_losses(system, design)
    copies = {
        model.spec.name: choice.counts[0] for model, choice in zip(system.models[count:], design[count:], strict=True)
    }
    entries = []
    for block in system.problem.blocks:
        number = copies.get(block.name, int(either.is_built(block.name, design)))
        failure = float(failure_of(own_losses[block.name])) if number else 1.0
        entries.append(BlockEntry(block=block.name, copies=number, unreliability=failure))
        if block.either:
            entries[-1]["built"] = next((own.member for own in either.of(block.name) if copies[own.name]), None)
    return entries


def built_alternatives(blocks: Iterable[BlockEntry]) -> list[BlockEntry]:
    return [entry for entry in blocks if entry.get("built")]


def with_copies(problem: Problem, blocks: Iterable[BlockEntry]) -> list[BlockEntry]:
    """Those whose number of copies is part of the design."""
    return [entry for entry, block in zip(blocks, problem.blocks, strict=False) if block.copies]


def block_rows(problem: Problem, blocks: Sequence[BlockEntry]) -> list[dict[str, object]]:
    """For a design's table, from which they are read back."""
    return [
        {"subsystem": entry.block, "component": COPIES, "units": entry.copies, "unreliability": entry.unreliability}
        for entry in with_copies(problem, blocks)
    ] + [{"subsystem": entry.block, "component": entry.built, "units": 1} for entry in built_alternatives(blocks)]


def copies_text(problem: Problem, blocks: Sequence[BlockEntry]) -> str:
    """To follow a design's text."""
    copies = [f"; {entry.block}: {entry.copies} copies" for entry in with_copies(problem, blocks)]
    return "".join(copies + [f"; {entry.block}: {entry.built}" for entry in built_alternatives(blocks)])
