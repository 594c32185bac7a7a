"""Constraint propagation: closes the options with which some constraint can't hold."""

import copy
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.intervals import Interval
from rapopt.problem.formula import COMPARISONS, Term

GRID_CELLS = 20_000  # combinations of distinct values, up to which a constraint is tried on every one
PROBED_CELLS = 400_000  # features times options, up to which each option is tried; beyond, only the whole is

Open = dict[int, Bools]  # for each owner that a constraint names, which of its options are still possible
Ranges = dict[Hashable, Interval]  # by feature


def may_hold(term: Term, ranges: Ranges) -> Bools:
    with np.errstate(all="ignore"):
        return np.asarray(term(ranges, Interval).truth().high > 0)


def implied_comparisons(term: Term, ranges: Ranges) -> Iterator[Term]:
    """Those that must hold, since within these ranges nothing else can make the term true."""
    if term.op in COMPARISONS:
        yield term
    elif term.op in ("and", "or"):
        branches = term.args if term.op == "and" else [own for own in term.args if may_hold(own, ranges)]
        for branch in branches if term.op == "and" or len(branches) == 1 else ():
            yield from implied_comparisons(branch, ranges)


class Domains:
    """Each feature's value for every option of its owner; or for boxes of continuous parameters, its range."""

    def __init__(self, constraints: Iterable[Constraint], spans: Mapping[int, Interval]) -> None:
        self.spans = spans
        self.values = {feature: span.low for feature, span in spans.items()}
        self.exact = all(span.low is span.high for span in spans.values())
        self._watch(constraints)
        self._classes: dict[tuple[int, ...], tuple[Ints, Ints]] = {}

    def only(self, constraints: Iterable[Constraint]) -> "Domains":
        fewer = copy.copy(self)
        fewer._watch(constraints)
        return fewer

    def _watch(self, constraints: Iterable[Constraint]) -> None:
        self.constraints = list(constraints)
        self.watching: dict[int, list[Constraint]] = defaultdict(list)
        for constraint in self.constraints:
            for owner in constraint.features:
                self.watching[owner].append(constraint)

    def whole(self) -> Open:
        return {
            owner: np.ones(len(self.values[own[0].features[owner][0]]), bool) for owner, own in self.watching.items()
        }

    def classes(self, constraint: Constraint, owner: int) -> tuple[Ints, Ints]:
        """The options that the constraint can't tell apart: one of each class, and each option's class."""
        features = constraint.features[owner]
        if features not in self._classes:
            key = np.zeros(len(self.values[features[0]]), int)
            for feature in features:
                distinct, own = np.unique(self.values[feature], return_inverse=True)
                key = np.unique(key, return_inverse=True)[1] * len(distinct) + own if key.any() else own
            self._classes[features] = np.unique(key, return_index=True, return_inverse=True)[1:]
        return self._classes[features]

    def ranges(self, constraint: Constraint, open_: Open) -> Ranges:
        """Over the open options. An undefined value is left out where it is exact, and else leaves an open end."""
        ranges: Ranges = {}
        least, most = (np.fmin, np.fmax) if self.exact else (np.minimum, np.maximum)
        for owner, features in constraint.features.items():
            for feature in features:
                span = self.spans[feature]
                low, high = least.reduce(span.low[open_[owner]]), most.reduce(span.high[open_[owner]])
                ranges[feature] = Interval.number(low) if low == high else Interval(low, high)
        return ranges

    def at(self, constraint: Constraint, picks: Mapping[int, int] | Mapping[int, Ints] | Ints) -> dict[int, Floats]:
        """Its features' values, from an option, or an array of options, for each owner."""
        return {f: self.values[f][picks[owner]] for owner, own in constraint.features.items() for f in own}

    def narrowed(self, open_: Open, changed: Iterable[int] | None = None) -> Open | None:
        """None where some constraint can't hold. `changed` are the owners that were narrowed since the last time."""
        open_ = dict(open_)
        waiting = dict.fromkeys(
            self.constraints if changed is None else (c for o in changed for c in self.watching.get(o, ()))
        )
        while waiting:
            constraint = waiting.popitem()[0]
            for owner, supported in self._supports(constraint, open_):
                if not (left := open_[owner] & supported).any():
                    return None
                if np.count_nonzero(left) < np.count_nonzero(open_[owner]):
                    open_[owner] = left
                    waiting |= dict.fromkeys(self.watching[owner])
        return open_

    def _supports(self, constraint: Constraint, open_: Open) -> Iterator[tuple[int, Bools]]:
        """For some of its owners, the options with which it may still hold."""
        if self.exact:
            present = {o: np.unique(self.classes(constraint, o)[1][open_[o]]) for o in constraint.features}
            if math.prod(map(len, present.values())) <= GRID_CELLS:
                yield from self._on_a_grid(constraint, present)
                return
        ranges = self.ranges(constraint, open_)
        free = [o for o, own in constraint.features.items() if any(ranges[f].low is not ranges[f].high for f in own)]
        yield next(iter(constraint.features)), may_hold(constraint.term, ranges)
        yield from self._probed(constraint, free, ranges)
        if constraint.source == "same_as" and (pair := self.tied(constraint, ranges)):
            for (owner, own), (other, theirs) in (pair, pair[::-1]):
                yield owner, np.isin(self.values[own], self.values[theirs][open_[other]])

    def _probed(self, constraint: Constraint, free: Sequence[int], ranges: Ranges) -> Iterator[tuple[int, Bools]]:
        """Tries each option of each of these owners with the others anywhere in their ranges, all in one pass."""
        tried = {}
        for owner in free:
            every = np.arange(len(self.values[constraint.features[owner][0]]))
            tried[owner] = self.classes(constraint, owner) if self.exact else (every, every)
        ends = np.cumsum([0, *(len(firsts) for firsts, _ in tried.values())])
        if not 0 < ends[-1] * len(ranges) <= PROBED_CELLS:
            return
        probes = dict(ranges)
        for (owner, (firsts, _)), start, end in zip(tried.items(), ends, ends[1:], strict=False):
            for feature in constraint.features[owner]:
                own = probes[feature] = Interval(
                    *(np.full(ends[-1], e) for e in (ranges[feature].low, ranges[feature].high))
                )
                own.low[start:end], own.high[start:end] = (
                    self.spans[feature].low[firsts],
                    self.spans[feature].high[firsts],
                )
        possible = np.broadcast_to(may_hold(constraint.term, probes), ends[-1])
        for (owner, (_, classes)), start in zip(tried.items(), ends, strict=False):
            yield owner, possible[start + classes]

    @staticmethod
    def tied(constraint: Constraint, ranges: Ranges) -> Sequence[tuple[int, int]]:
        """Of a `same_as` that is in force: both owners, each with the feature that numbers its options."""
        same = next(implied_comparisons(constraint.term, ranges), None)
        features = cast(list[int], [side.value for side in same.args]) if same else []
        return [(owner, f) for f in features for owner, own in constraint.features.items() if f in own]

    def _on_a_grid(self, constraint: Constraint, present: Mapping[int, Ints]) -> Iterator[tuple[int, Bools]]:
        free = [owner for owner, own in present.items() if len(own) > 1]
        picks = {}
        for owner, own in present.items():
            shape = [len(own) if other == owner else 1 for other in free]
            picks[owner] = self.classes(constraint, owner)[0][own].reshape(shape)
        holds = constraint.holds(self.at(constraint, picks))
        if holds.all():
            return
        yield next(iter(present)), np.asarray(holds.any())
        for axis, owner in enumerate(free):
            firsts, classes = self.classes(constraint, owner)
            supported = np.zeros(len(firsts), bool)
            supported[present[owner]] = holds.any(axis=tuple(other for other in range(len(free)) if other != axis))
            yield owner, supported[classes]
