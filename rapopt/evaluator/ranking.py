"""What makes one design another's alternative: some number of units, or of copies, differs."""

from collections.abc import Iterable, Sequence

import numpy as np

from rapopt.arrays import Ints
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.constraints import Statement
from rapopt.evaluator.copies import BuiltModel
from rapopt.evaluator.decisions import Decision
from rapopt.evaluator.system import System
from rapopt.problem.formula import Term, comparison, name, number, total

NEXT_BEST = "it differs from every better design"  # the label of the constraints

Counts = tuple[tuple[int, ...], ...]  # by entry of a design, and component


def counts_of(system: System, design: Design) -> Counts:
    """Which alternative of an `either` is built shows in its members, so its own entry is left empty."""
    pairs = zip(system.models, design, strict=True)
    return tuple(() if isinstance(model, BuiltModel) else choice.counts for model, choice in pairs)


def count_classes(menus: Sequence[Choices]) -> Ints:
    """For all the menus' options in a row, a number that those of one menu share if they have the same counts."""
    classes: dict[int, Ints] = {}  # subsystems may share a menu
    for menu in menus:
        if id(menu) not in classes:
            order = np.lexsort(menu.counts.T)
            own = classes[id(menu)] = np.zeros(menu.size, int)
            own[order[1:]] = np.diff(menu.counts[order], axis=0).any(axis=1).cumsum()
    return np.concatenate([classes[id(menu)] for menu in menus])


def _has(owner: int, counts: tuple[int, ...]) -> Term:
    amounts: dict[int | None, int] = {kind: count for kind, count in enumerate(counts) if count}
    amounts[None] = sum(counts)
    return Term("and", tuple(Term("==", (name(Decision(owner, "units", k)), number(n))) for k, n in amounts.items()))


def no_good_cuts(excluded: Iterable[Counts]) -> list[Statement]:
    """For each, the condition that not every entry has those counts."""
    matches = ([_has(owner, own) for owner, own in enumerate(counts) if own] for counts in excluded)
    return [Statement("rules", NEXT_BEST, comparison("<=", total(*own), number(len(own) - 1))) for own in matches]
