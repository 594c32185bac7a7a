"""A system in which the subsystems that are `same_as` another are folded into it, for the search over boxes."""

import copy
from typing import cast

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.evaluator.choices import Design
from rapopt.evaluator.constraints import Constraints
from rapopt.evaluator.decisions import Decision
from rapopt.evaluator.statements import twin_groups
from rapopt.evaluator.system import System
from rapopt.problem.formula import name
from rapopt.structure.tree import Tree


class FoldedTree(Tree):
    """One leaf may stand in several places of a tree, each of which fails independently and is paid for."""

    def __init__(self, tree: Tree, sources: Ints) -> None:
        """`sources` is by leaf of the whole tree."""
        self._whole, self._sources, self.leaves = tree, sources, int(sources.max()) + 1
        self.networks, self.counts = tree.networks, sources[tree.counts].tolist()
        self._summing = np.eye(self.leaves)[sources]

    def loss(self, losses: Floats) -> Floats:
        return self._whole.loss(losses[..., self._sources])

    def multiples(self, losses: Floats) -> Floats:
        return self._whole.multiples(losses[..., self._sources]) @ self._summing

    def importances(self, losses: Floats) -> Floats:
        return self._whole.importances(losses[self._sources]) @ self._summing

    def tangent(self, losses: Floats) -> tuple[float, Floats, Floats]:
        loss, failed, worked = self._whole.tangent(losses[self._sources])
        return loss, failed @ self._summing, worked @ self._summing


def folded(system: System) -> tuple[System, Ints]:
    """And for each entry of a design, the folded system's entry. Twins that may not be built stay, and stay tied."""
    leaders, models = np.arange(len(system.models)), system.models
    for group in twin_groups(system.problem):
        sure = [owner for owner in group if models[owner].spec.name not in system.alternatives.built_by]
        leaders[sure] = sure[:1]
    kept, sources = np.unique(leaders, return_inverse=True)
    if len(kept) == len(models):
        return system, sources
    other = copy.copy(system)
    other.models, other.tree = [models[owner] for owner in kept], FoldedTree(system.tree, sources)
    other.nested = other.copied = True
    statements = (
        own._replace(
            term=own.term.renamed(
                lambda d: name(cast(Decision, d)._replace(owner=int(sources[cast(Decision, d).owner])))
            )
        )
        for own in system.constraints.statements
        if own.source != "same_as" or own.term.op == "or"
    )
    other.constraints = Constraints(other.models, statements)
    return other, sources


def exactly_tied(system: System, design: Design) -> Design:
    """Twins that were not folded have been tuned to the same parameters only up to rounding."""
    tied = list(design)
    for group in twin_groups(system.problem):
        built = [owner for owner in group if any(design[owner].counts)]
        for owner in built:
            tied[owner] = design[built[0]]
    return tied
