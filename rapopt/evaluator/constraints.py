"""What ties a design's entries together, as expressions over numbers that each depend on one entry."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, cast

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.decisions import Decision, Scored, value_of
from rapopt.evaluator.points import LARGEST, Points
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem.formula import COMPARISONS, Term, name, number

Source = Literal["rules", "keep", "same_as", "either", "strategy"]
Values = Mapping[int, Floats]  # by feature, for any number of options or designs

_REGROUPED = ("+", "*", "and", "or", "min", "max")  # the order of whose operands does not matter
LEAST_BREACH = 1e-12  # that a broken constraint counts for, as `a < b` is by no amount where they are equal


class Statement(NamedTuple):
    """A condition on `Decision`s, with the key that it comes from and the words that name it."""

    source: Source
    label: str
    term: Term


class Feature(NamedTuple):
    """A part of a constraint that depends on only one entry of the design, and so is a number for each option."""

    owner: int
    term: Term


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition whose names are the places of features."""

    source: Source
    label: str
    term: Term
    features: Mapping[int, tuple[int, ...]]  # by owner

    def holds(self, values: Values) -> Bools:
        """Where it is undefined, as after 0 / 0, it does not."""
        with np.errstate(all="ignore"):
            return np.asarray(_worked_out(self.term, values) > 0)

    def excess(self, values: Values, relative: bool = True) -> Floats:
        """By how much it is broken, and negative where it holds with room; 1 or -1 where it has no amount."""
        with np.errstate(all="ignore"):
            return _excess(self.term, values, relative)

    def breach(self, values: Values, relative: bool = True) -> Floats:
        """Positive exactly where it is broken."""
        excess = self.excess(values, relative)
        return np.where(self.holds(values), 0.0, np.where(excess > LEAST_BREACH, excess, 1.0))


def _worked_out(term: Term, values: Values) -> Floats:
    return term(cast(Mapping[Hashable, Floats], values), Points)


def _excess(term: Term, values: Values, relative: bool) -> Floats:
    if term.op in ("and", "or"):
        return (Points.max if term.op == "and" else Points.min)(*(_excess(own, values, relative) for own in term.args))
    if term.op not in COMPARISONS or term.op == "!=":
        return np.where(np.abs(_worked_out(term, values)) > 0, -1.0, 1.0)
    left, right = (np.clip(_worked_out(side, values), -LARGEST / 2, LARGEST / 2) for side in term.args)
    over = (left - right) / (np.maximum(np.maximum(np.abs(left), np.abs(right)), 1e-300) if relative else 1)
    return np.nan_to_num(np.abs(over) if term.op == "==" else over, nan=1.0)


def deciding_comparisons(term: Term, values: Values) -> Iterator[Term]:
    """Those that make the term true near these values: of alternatives, the one that is nearest to holding."""
    if term.op in COMPARISONS and term.op != "!=":
        yield term
    elif term.op in ("and", "or"):
        with np.errstate(all="ignore"):
            branches = (
                term.args if term.op == "and" else [min(term.args, key=lambda own: _excess(own, values, True).item())]
            )
        for branch in branches:
            yield from deciding_comparisons(branch, values)


def _conjuncts(term: Term) -> Iterator[Term]:
    if term.op != "and":
        yield term if term.op in (*COMPARISONS, "or", "not") else Term("or", (term,))
    for inner in term.args if term.op == "and" else ():
        yield from _conjuncts(inner)


def decisions_in(term: Term) -> list[Decision]:
    return cast(list[Decision], list(dict.fromkeys(term.names())))


class Constraints(Sequence[Constraint]):
    """All of a system's: the user's rules, and what `keep`, `same_as`, `either` and the strategies demand."""

    def __init__(self, models: Sequence[SubsystemModel], statements: Iterable[Statement]) -> None:
        self.models, self.statements = models, list(statements)
        self._places: dict[Feature, int] = {}
        self._numbers: dict[bytes, int] = {}
        stated = [
            (source, label, self._over_features(part, top=True))
            for source, label, term in self.statements
            for part in ([term] if source == "same_as" else _conjuncts(term))
        ]
        self.features = list(self._places)
        self.features_of = self._by_owner(range(len(self.features)))
        self._each = [Constraint(*own, self._by_owner(cast(Iterable[int], own[2].names()))) for own in stated]
        self.decisions_of = {
            owner: decisions_in(Term("+", tuple(self.features[place].term for place in places)))
            for owner, places in self.features_of.items()
        }

    def __len__(self) -> int:
        return len(self._each)

    def __getitem__(self, place: int) -> Constraint:  # type: ignore[override]
        return self._each[place]

    def _by_owner(self, places: Iterable[int]) -> dict[int, tuple[int, ...]]:
        owned = defaultdict(list)
        for place in dict.fromkeys(places):
            owned[self.features[place].owner].append(place)
        return {owner: tuple(owned[owner]) for owner in sorted(owned)}

    def _over_features(self, term: Term, top: bool = False) -> Term:
        """The same, with each largest part that has one owner as a feature. Comparisons stay, to show by how much."""
        owners = {decision.owner for decision in decisions_in(term)}
        if not owners and not top:
            with np.errstate(all="ignore"):
                return number(float(_worked_out(term, {})))
        if len(owners) <= 1 and (not owners or term.op not in (*COMPARISONS, "and", "or") or not top):
            return name(self._places.setdefault(Feature(min(owners, default=0), term), len(self._places)))
        top = top and term.op in ("and", "or")
        groups: dict[object, list[Term]] = defaultdict(list)
        for place, inner in enumerate(term.args):
            own = frozenset(decision.owner for decision in decisions_in(inner))
            groups[own if term.op in _REGROUPED and len(own) == 1 and not top else place].append(inner)
        grouped = (own[0] if len(own) == 1 else Term(term.op, tuple(own)) for own in groups.values())
        return term._replace(args=tuple(self._over_features(own, top and bool(decisions_in(own))) for own in grouped))

    def decided(self, owner: int, scored: Scored) -> dict[Hashable, Floats]:
        """Each of the owner's decisions that a constraint names, by option."""
        return {own: value_of(own, self.models[owner], scored, self._numbers) for own in self.decisions_of[owner]}

    def values(self, owner: int, scored: Scored) -> dict[int, Floats]:
        """Each of the owner's features, by option."""
        decided, shape = self.decided(owner, scored), scored.loss.shape
        with np.errstate(all="ignore"):
            return {
                place: np.broadcast_to(self.features[place].term(decided, Points), shape)
                for place in self.features_of[owner]
            }

    def values_in(self, design: Design) -> dict[int, Floats]:
        values: dict[int, Floats] = {}
        for owner in self.features_of:
            loss, uses = self.models[owner].assess(design[owner])
            values |= self.values(owner, Scored(Choices.of([design[owner]]), np.array([loss]), np.array([uses])))
        return values

    def among(self, menus: Sequence[Choices], starts: Ints, loss: Floats, uses: Floats) -> Callable[[Ints], Bools]:
        """For a table of all options in a row: the test of designs, whose rows are along the last axis."""
        values: dict[int, Floats] = {}
        for owner in self.features_of:
            own = slice(starts[owner], starts[owner + 1])
            values |= self.values(owner, Scored(menus[owner], loss[own], uses[own]))

        def obeyed(picks: Ints) -> Bools:
            offsets = picks - starts[:-1]
            at = {place: own[offsets[..., self.features[place].owner]] for place, own in values.items()}
            return np.all([np.ones(offsets.shape[:-1], bool), *(own.holds(at) for own in self._each)], axis=0)

        return obeyed

    def broken_by(self, design: Design) -> dict[str, float]:
        """By label, the amount by which the design breaks each."""
        values, broken = self.values_in(design), defaultdict[str, float](float)
        for constraint in self._each:
            if not constraint.holds(values).all():
                broken[constraint.label] += constraint.breach(values, constraint.source == "same_as").item()
        return dict(broken)
