"""A comparison that adds up over the subsystems, as one more resource with a limit."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.intervals import Interval
from rapopt.problem.formula import Term, name, number, total
from rapopt.rules.domains import Domains, Open, Ranges, implied_comparisons
from rapopt.tolerances import LIMIT_TOLERANCE, common_step

Parts = dict[int | None, list[Term]]  # the summands of each owner, and those that are constant


@dataclass
class Row:
    """The owners' `terms`, each less its `floor`, add up to at most `limit`."""

    terms: dict[int, Term]
    floors: dict[int, float]
    limit: float
    exact: bool  # or else it lets two sides be equal that should not be

    def amounts(self, owner: int, spans: Mapping[int, Interval]) -> Floats:
        """By option, never more than the true amount."""
        return np.fmax(_span(self.terms[owner], spans).low - self.floors[owner], 0)


def _span(term: Term, spans: Mapping[int, Interval] | Ranges) -> Interval:
    with np.errstate(all="ignore"):
        return term(cast(Ranges, spans), Interval)


def _parts(term: Term, owner_of: Mapping[Hashable, int]) -> Parts | None:
    """None unless it is a sum of terms that each have one owner."""
    owners = [{owner_of[feature] for feature in inner.names()} for inner in term.args or (term,)]
    if len(every := set().union(*owners)) <= 1:
        return {min(every, default=None): [term]}
    varying = [place for place, own in enumerate(owners) if own]
    if not (term.op == "+" or (len(varying) == 1 and (term.op in "-*" or (term.op == "/" and varying == [0])))):
        return None
    parts: Parts = defaultdict(list)
    for place in range(len(term.args)) if term.op == "+" else varying:
        if (inner := _parts(term.args[place], owner_of)) is None:
            return None
        for owner, terms in inner.items():
            scaled = term._replace(args=(*term.args[:place], total(*terms), *term.args[place + 1 :]))
            parts[owner] += terms if term.op == "+" else [scaled]
    return parts


def _in_logs(side: Term, ranges: Ranges) -> Term | None:
    """The log of a product of positive factors, as a sum."""
    factors = side.args if side.op == "*" else (side,)
    positive = all(_span(factor, ranges).low > 0 for factor in factors)
    return total(*(Term("log", (factor,)) for factor in factors)) if positive else None


def rows_of(constraint: Constraint, domains: Domains, open_: Open) -> Iterator[Row]:
    """Rows that every design within the open options meets if it obeys the constraint. There may be none."""
    ranges = domains.ranges(constraint, open_)
    owner_of: dict[Hashable, int] = {f: owner for owner, own in constraint.features.items() for f in own}

    def settled(feature: Hashable) -> Term:
        span = ranges[feature]
        return number(float(span.low)) if span.low is span.high else name(feature)

    for comparison in implied_comparisons(constraint.term, ranges):
        left, right = (side.renamed(settled) for side in comparison.args)
        for low, high in {"!=": [], "==": [(left, right), (right, left)]}.get(comparison.op, [(left, right)]):
            parts, strict, unit = _parts(total(low, Term("-", (high,))), owner_of), comparison.op == "<", 0.0
            if parts is None and (a := _in_logs(low, ranges)) and (b := _in_logs(high, ranges)):
                parts, unit = _parts(total(a, Term("-", (b,))), owner_of), 1.0
            if parts is not None and (row := _row(parts, domains, open_, strict, unit)):
                yield row


def says_it_all(constraint: Constraint, rows: Sequence[Row]) -> bool:
    """Whether a design that meets the constraint's rows obeys it."""
    return len(rows) == {"<=": 1, "<": 1, "==": 2}.get(constraint.term.op) and all(row.exact for row in rows)


def _row(parts: Parts, domains: Domains, open_: Open, strict: bool, unit: float) -> Row | None:
    """`unit` is added to the size by which the tolerance is measured: in logs, a share becomes an amount."""
    terms = {owner: total(*own) for owner, own in parts.items() if owner is not None}
    constants = [float(_span(term, {}).low) for term in parts.get(None, ())]
    spans = {owner: _span(term, domains.spans) for owner, term in terms.items()}
    lows = {owner: span.low[open_[owner]] for owner, span in spans.items()}
    # Each side's size, since what cancels in the sum still counts for the tolerance.
    sizes = [_span(Term("abs", (term,)), domains.spans).low[open_[o]] for o in terms for term in parts[o]]
    size = unit + sum(map(abs, constants)) + sum(float(own.max()) for own in sizes)
    if len(terms) < 2 or not np.isfinite(size + sum(float(own.min()) for own in lows.values())):
        return None
    floors = {owner: float(own.min()) for owner, own in lows.items()}
    limit = -sum(constants) - sum(floors.values())
    step = common_step(np.concatenate([constants, *lows.values()])) if strict and domains.exact and not unit else None
    return Row(
        terms, floors, limit - step / 2 if step else limit + 2 * LIMIT_TOLERANCE * size, bool(step) or not strict
    )
