"""Merges the subsystems that constraints tie together into one, whose menu has only designs that obey them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.intervals import Interval
from rapopt.rules.domains import Domains, Open, may_hold
from rapopt.structure.modules import Child, Copied, Idle, Module, Network, Parallel, Series
from rapopt.structure.tree import Tree, leaves_under

WIDE_FROM = 4  # owners, from which a constraint is better kept as a row than by merging
MOST_LEAVES = 60  # of one cluster; a larger one is left to branching without a try
MOST_DESIGNS = 600_000  # that are formed in listing one cluster, which takes a few tenths of a second
MOST_CLASSES = 3000  # of designs that the open constraints tell apart, each of which is filtered by itself
_FOLDED = (Series, Parallel, Idle)  # whose children can be taken two at a time, in any order


class Cluster(NamedTuple):
    """Some children of one module, and the constraints among the leaves under them."""

    module: Module
    children: tuple[Child, ...]
    leaves: frozenset[int]
    constraints: tuple[Constraint, ...]


class Combined(NamedTuple):
    """Designs of several leaves. `picks` is by design and leaf, and counts within each leaf's menu."""

    leaves: list[int]
    picks: Ints
    loss: Floats
    uses: Floats

    def take(self, rows: Ints) -> "Combined":
        return Combined(self.leaves, self.picks[rows], self.loss[rows], self.uses[rows])

    @property
    def by_leaf(self) -> dict[int, Ints]:
        return dict(zip(self.leaves, self.picks.T, strict=True))


class Clustering:
    """Finds the smallest cluster that holds some constraints."""

    def __init__(self, tree: Tree, constraints: Sequence[Constraint]) -> None:
        self._constraints = constraints
        self._parents: dict[Child, Module] = {child: module for module in tree.modules for child in module.children}

    def _line(self, leaf: int) -> list[Child]:
        """From the root down to the leaf."""
        line: list[Child] = [leaf]
        while line[-1] in self._parents:
            line.append(self._parents[line[-1]])
        return line[::-1]

    def around(self, constraints: Sequence[Constraint], others: Iterable[Cluster]) -> Cluster | None:
        """It takes in those of the others that it overlaps. None if it is too large."""
        leaves, others = frozenset(owner for own in constraints for owner in own.features), list(others)
        while 1 < len(leaves) <= MOST_LEAVES:
            levels = list(zip(*map(self._line, sorted(leaves)), strict=False))
            depth = next(depth for depth, level in enumerate(levels) if len(set(level)) > 1)
            module = cast(Module, levels[depth - 1][0])
            children = tuple(dict.fromkeys(levels[depth])) if isinstance(module, _FOLDED) else module.children
            under = frozenset(leaf for child in children for leaf in leaves_under(child))
            overlapped = [other for other in others if not other.leaves.isdisjoint(under)]
            if (grown := under.union(*(other.leaves for other in overlapped))) == leaves:
                held = [own for other in overlapped for own in other.constraints]
                # Where few designs will be beaten on the way, each further constraint only saves work.
                if isinstance(module, Network) or any(
                    len(own.features) >= WIDE_FROM for own in constraints if own.source == "rules"
                ):
                    held += [own for own in self._constraints if leaves.issuperset(own.features)]
                return Cluster(module, children, leaves, tuple(dict.fromkeys([*held, *constraints])))
            leaves = grown
        return None


def tree_with(tree: Tree, clusters: Sequence[Cluster]) -> tuple[Tree, Ints]:
    """The tree in which each cluster is a leaf, after the leaves that are in none; and those leaves."""
    merged = frozenset().union(*(cluster.leaves for cluster in clusters))
    kept = [leaf for leaf in range(tree.leaves) if leaf not in merged]
    new: dict[Child, Child | None] = {leaf: place for place, leaf in enumerate(kept)}
    whole: dict[Child, Child] = {}
    for place, cluster in enumerate(clusters, len(kept)):
        new[cluster.children[0]] = place
        if len(cluster.children) == len(cluster.module.children):
            whole[cluster.module] = place
    for module in (module for module in tree.modules if module not in new):
        children = tuple(own for child in module.children if (own := new.get(child)) is not None)
        new[module] = whole.get(module, dataclasses.replace(module, children=children) if children else None)
    root = cast(Child, new[tree.root])
    return Tree(root if isinstance(root, Module) else Series((root,)), len(kept) + len(clusters)), np.array(kept, int)


class Lister:
    """Lists a cluster's designs that obey its constraints and that no other beats. Raises TooLargeError.

    A design is beaten only by one that the constraints which are still open can't tell from it.
    """

    def __init__(
        self,
        cluster: Cluster,
        domains: Domains,
        menus: Mapping[int, Combined],
        least: Floats,
        limits: Floats,
        compared: Ints,
        fixed_first: frozenset[int],
        clock: Clock,
    ) -> None:
        """`least` is by leaf and resource. Only the resources in `compared` matter.

        A series that holds one of `fixed_first` is listed once for each of that leaf's options.
        """
        self.cluster, self.menus, self.compared, self.clock = cluster, menus, compared, clock
        self.domains = domains.only(cluster.constraints)
        self._least, self._spare, self._fixed_first = least, limits - least.sum(axis=0), fixed_first
        self._formed = 0

    def designs(self, open_: Open) -> Combined:
        return self._of_children(self.cluster.module, self.cluster.children, open_)

    def _of(self, child: Child, open_: Open, filtered: bool = True) -> Combined:
        if isinstance(child, Module):
            return self._of_children(child, child.children, open_)
        menu = self.menus[child]
        menu = menu.take(np.flatnonzero(open_[child])) if child in open_ else menu
        return self._efficient(menu) if filtered else menu

    def _of_children(self, module: Module, children: Sequence[Child], open_: Open) -> Combined:
        for leaf in (child for child in children if child in self._fixed_first and isinstance(child, int)):
            if np.count_nonzero(open_[leaf]) > 1:
                places = np.arange(len(open_[leaf]))
                cases = (self.domains.narrowed(open_ | {leaf: places == one}, [leaf]) for one in places[open_[leaf]])
                lists = [self._of_children(module, children, case) for case in cases if case is not None]
                if lists:
                    columns = zip(*(own[1:] for own in lists), strict=True)
                    return self._efficient(Combined(lists[0].leaves, *map(np.concatenate, columns)))
        if not isinstance(module, _FOLDED):
            copied = isinstance(module, Copied)  # more copies multiply other uses, so no count beats another
            return self._product(
                module, [self._of(c, open_, not (copied and n)) for n, c in enumerate(children)], open_
            )
        designs = self._of(children[0], open_)
        for child in children[1:]:
            designs = self._product(module, [designs, self._of(child, open_)], open_)
        return designs._replace(loss=module.loss(designs.loss[None])) if len(children) == 1 else designs

    def _may_obey(self, parts: Sequence[Combined], entries: Ints, open_: Open) -> Bools:
        """By combination of the parts' designs, under the constraints that the last part adds to."""
        places = {leaf: (part, own) for part, own in zip(parts, entries, strict=True) for leaf in part.leaves}
        possible, last = np.ones(entries.shape[1], bool), set(parts[-1].leaves)
        for constraint in self.cluster.constraints:
            owners = constraint.features.keys() & places.keys()
            if last.isdisjoint(owners) or last.issuperset(owners):
                continue
            picks = {owner: places[owner][0].by_leaf[owner][places[owner][1]] for owner in owners}
            values = {f: self.domains.values[f][picks[owner]] for owner in owners for f in constraint.features[owner]}
            if len(owners) == len(constraint.features):
                possible &= constraint.holds(values)
            else:
                known = {feature: Interval.number(own) for feature, own in values.items()}
                possible &= may_hold(constraint.term, self.domains.ranges(constraint, open_) | known)
        return possible

    def _product(self, module: Module, parts: Sequence[Combined], open_: Open) -> Combined:
        entries = np.arange(len(parts[0].loss), dtype=np.int32)[None]
        for count, part in enumerate(parts[1:], 2):
            self._formed += entries.shape[1] * len(part.loss)
            if self._formed > MOST_DESIGNS or self.clock.expired:
                raise TooLargeError
            before, added = np.indices((entries.shape[1], len(part.loss)), np.int32).reshape(2, -1)
            entries = np.vstack([entries[:, before], added])
            entries = entries[:, self._may_obey(parts[:count], entries, open_)]
        leaves = [leaf for part in parts for leaf in part.leaves]
        taken = [part.take(own) for part, own in zip(parts, entries, strict=True)]
        uses = [part.uses for part in taken]
        if isinstance(module, Copied):
            uses[0] = uses[0] * module.counts(taken[1].loss)[:, None]
        loss = module.loss(np.array([part.loss for part in taken])) if entries.size else np.zeros(0)
        return self._efficient(Combined(leaves, np.hstack([part.picks for part in taken]), loss, np.sum(uses, axis=0)))

    def _efficient(self, designs: Combined) -> Combined:
        room = (self._spare + self._least[designs.leaves].sum(axis=0))[self.compared]
        points = np.column_stack([designs.uses[:, self.compared], designs.loss])
        rows = np.flatnonzero((points[:, :-1] <= room).all(axis=1) & np.isfinite(designs.uses).all(axis=1))
        key, by_leaf = np.zeros(len(rows), int), designs.by_leaf
        for constraint in self.cluster.constraints:
            for owner in (
                constraint.features.keys() & by_leaf if not constraint.features.keys() <= by_leaf.keys() else ()
            ):
                firsts, classes = self.domains.classes(constraint, owner)
                key = np.unique(key * len(firsts) + classes[by_leaf[owner]][rows], return_inverse=True)[1]
        if key.max(initial=0) > MOST_CLASSES:  # few would be beaten
            return designs.take(rows)
        order = np.argsort(key, kind="stable")
        groups = np.split(rows[order], np.flatnonzero(np.diff(key[order])) + 1)
        return designs.take(
            np.concatenate([own[undominated(points[own], self.clock)] if len(own) > 1 else own for own in groups])
        )
