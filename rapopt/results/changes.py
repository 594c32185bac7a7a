"""How one design differs from another."""

import re
from collections.abc import Sequence
from typing import Protocol

from rapopt.problem import Problem
from rapopt.results.allocation import LEFT_OUT, Allocation, Entry, entry_text
from rapopt.results.blocks import BlockEntry, built_alternatives, with_copies

_TIMES = re.compile(r"(?<=\d) x ")


class Designed(Protocol):
    """A result, an evaluation or an alternative."""

    @property
    def design(self) -> Sequence[Allocation]: ...

    @property
    def blocks(self) -> Sequence[BlockEntry]: ...


class Change(Entry):
    """What a subsystem or a block has in each of two designs, in words."""

    name: str
    before: str
    after: str


def _decisions(problem: Problem, scored: Designed) -> dict[str, str]:
    copies = {e.block: f"{e.copies} cop{'y' if e.copies == 1 else 'ies'}" for e in with_copies(problem, scored.blocks)}
    built = {entry.block: str(entry.built) for entry in built_alternatives(scored.blocks)}
    blocks = {name: ", ".join(filter(None, [copies.get(name), built.get(name)])) for name in copies | built}
    return blocks | {e.subsystem: entry_text(Allocation(e, parameters={})) for e in scored.design}


def changes(problem: Problem, before: Designed, after: Designed) -> list[Change]:
    """Continuous parameters don't count, since they all move a little with any change."""
    old, new = _decisions(problem, before), _decisions(problem, after)
    pairs = ((name, old.get(name, LEFT_OUT), new.get(name, LEFT_OUT)) for name in old | new)
    return [Change(name=name, before=was, after=now) for name, was, now in pairs if was != now]


def changes_text(found: Sequence[Change], most: int) -> str:
    """One line, with an arrow from each old choice to the new."""
    texts = [f"{change.name}: {change.before} → {change.after}" for change in found[:most]]
    return _TIMES.sub(" × ", "; ".join(texts + [f"and {len(found) - most:,} more"] * (len(found) > most)))
