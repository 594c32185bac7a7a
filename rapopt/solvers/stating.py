"""States a system's constraints in its Pyomo model, as the rows `problem_rules`.

Over tables a constraint is linear: a row if it adds up over the subsystems, or else rows that forbid combinations of
options. One that is too wide for that, or is on continuous parameters, keeps its own form, with a binary for each
comparison. There `<` may stand as `<=`, which leaves a solver's bound true; its design is checked anyway.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np
import pyomo.core as pyo

from rapopt.arrays import Bools, Floats
from rapopt.errors import InputError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.decisions import OPTION, Decision, Scored
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.points import Points
from rapopt.menus.naming import activity_labels
from rapopt.problem.formula import COMPARISONS, LOGIC, Term, name, number
from rapopt.problem.rules import quoted
from rapopt.rules.domains import Domains, Ranges
from rapopt.rules.rows import rows_of, says_it_all
from rapopt.solvers.binding import Binding
from rapopt.solvers.expressions import Expressions
from rapopt.solvers.interface import Pyomo

MOST_CELLS = 4_000_000  # combinations of distinct values that are tried for one constraint
MOST_FORBIDDING = 20_000  # rows for one constraint
_WHOLE = ("units", "installed", "strategy", "activity")  # of a subsystem that is not a table


@dataclass
class _Compared:
    """The value of a comparison's binary, for a start."""

    sign: str
    sides: tuple[Pyomo, Pyomo]

    def __call__(self) -> float:
        return float(Points.compare(self.sign, *(np.array(pyo.value(side), float) for side in self.sides)) > 0)


class _Stater:
    """Adds the rows of one constraint after another."""

    def __init__(self, model: Pyomo, binding: Binding, tables: Mapping[int, Scored]) -> None:
        self.model, self.system, self.rows = model, binding.system, model.problem_rules
        self.chosen: dict[int, list[Pyomo]] = {}  # by option, of the owners that are tables
        values: dict[int, Floats] = {}
        for owner in self.system.constraints.features_of:
            own, title = self.system.models[owner], self.system.models[owner].spec.name
            if owner in tables:
                self.chosen[owner] = [model.choose[title, label] for label in binding.tables[owner].labels]
                values |= self.system.constraints.values(owner, tables[owner])
            elif owner in binding.copied:
                block = model.copied[title]
                steps = [*[1] * own.optional, getattr(block, "built", 1), *block.has_copies.values(), 0]
                self.chosen[owner] = [more - fewer for more, fewer in itertools.pairwise(steps)]
                counts = [*[0] * own.optional, own.spec.fewest_units, *block.has_copies.keys()]
                options = Choices.plain(np.array(counts)[:, None])
                values |= self.system.constraints.values(owner, Scored(options, own.loss(options), own.uses(options)))
        tabled = [own for own in self.system.constraints if own.features.keys() <= self.chosen.keys()]
        self.domains = Domains(tabled, {feature: Interval.number(own) for feature, own in values.items()})

    def total(self, owner: int, amounts: Floats | Bools) -> Pyomo:
        return sum(float(amount) * one for amount, one in zip(amounts, self.chosen[owner], strict=True) if amount)

    def at_most(self, left: Pyomo, right: float) -> None:
        """Pyomo refuses a row with no variable, so one that can't hold gets a binary that can't be set."""
        if not isinstance(left, int | float):
            self.rows.add(left <= right)
        elif left > right:
            self.rows.add(self.model.rule_holds.add() >= 2)

    def state(self, constraint: Constraint) -> None:
        tabled = constraint.features.keys() <= self.chosen.keys()
        if not (tabled and (self._as_rows(constraint) or self._as_forbidden(constraint))):
            self._required(constraint.term)

    def _as_rows(self, constraint: Constraint) -> bool:
        rows = list(rows_of(constraint, self.domains, self.domains.whole()))
        if not says_it_all(constraint, rows):
            return False
        for row in rows:
            amounts = {owner: row.amounts(owner, self.domains.spans) for owner in row.terms}
            size = max(float(own.max()) for own in amounts.values()) or 1.0
            self.at_most(sum(self.total(owner, own / size) for owner, own in amounts.items()), row.limit / size)
        return True

    def _as_forbidden(self, constraint: Constraint) -> bool:
        """For each combination of the other owners' classes, a row against the last one's that would break it."""
        classes = {owner: self.domains.classes(constraint, owner) for owner in constraint.features}
        *others, last = sorted(classes, key=lambda owner: len(classes[owner][0]))
        shape = [len(classes[owner][0]) for owner in (*others, last)]
        if math.prod(shape) > MOST_CELLS or math.prod(shape[:-1]) > MOST_FORBIDDING:
            return False
        picks = dict(zip((*others, last), np.ix_(*(classes[owner][0] for owner in (*others, last))), strict=True))
        broken = ~np.broadcast_to(constraint.holds(self.domains.at(constraint, picks)), shape)
        in_class = [[self.total(o, classes[o][1] == one) for one in range(len(classes[o][0]))] for o in others]
        for cell in np.ndindex(*shape[:-1]):
            if broken[cell].any():
                together = sum(own[one] for own, one in zip(in_class, cell, strict=True))
                self.at_most(together + self.total(last, broken[cell][classes[last][1]]), len(others))
        return True

    def _required(self, term: Term) -> None:
        if term.op == "and":
            for inner in term.args:
                self._required(inner)
        elif term.op in ("<=", "==") and not self._options_compared(term):
            left, right = map(self._value, term.args)
            self.at_most(left - right, 0)
            self.at_most(right - left if term.op == "==" else 0, 0)
        else:
            self.at_most(-self._truth(term), -1)

    def _options_compared(self, term: Term) -> list[int]:
        """The two twins, where it says that subsystems which are not tables have the same option."""
        features = [self.system.constraints.features[f] for f in term.names() if isinstance(f, int)]
        return [
            own.owner
            for own in features
            if own.term == name(Decision(own.owner, OPTION)) and own.owner not in self.chosen
        ]

    def _truth(self, term: Term) -> Pyomo:
        """An expression that is 1 or 0."""
        if term.op == "not":
            return 1 - self._truth(term.args[0])
        if term.op in ("and", "or"):
            each = [self._truth(inner) for inner in term.args]
            return self._at_least(sum(each), len(each) if term.op == "and" else 1, len(each))
        if term.op not in COMPARISONS:
            return self._truth(Term("!=", (term, number(0))))
        if twins := self._options_compared(term):
            own = self.system.models[twins[0]]
            words = [*(("units", kind) for kind in range(len(own.components))), ("strategy", 0)]
            words += [("activity", place) for place in range(len(own.activities))]
            return self._truth(
                Term("and", tuple(Term("==", tuple(name(Decision(o, *w)) for o in twins)) for w in words))
            )
        if term.op in ("==", "!="):
            equal = self._truth(Term("and", (Term("<=", term.args), Term("<=", term.args[::-1]))))
            return equal if term.op == "==" else 1 - equal
        if term.op == "<":
            return 1 - self._truth(Term("<=", term.args[::-1]))
        (left, right), holds = map(self._value, term.args), self.model.rule_holds.add()
        self.model.definitions.append((holds, _Compared("<=", (left, right))))
        margin, (least, most) = float(self._is_whole(term)), self._range(term)
        if math.isfinite(least + most):
            self.rows.add(left - right <= max(most, 0) * (1 - holds) + 0 * holds)
            self.rows.add(left - right >= margin + min(least - margin, 0) * holds)
        else:
            self.rows.add(holds * (left - right) <= 0)
            self.rows.add((1 - holds) * (left - right - margin) >= 0)
        return holds

    def _at_least(self, count: Pyomo, wanted: int, most: int) -> Pyomo:
        holds = self.model.rule_holds.add()
        self.model.definitions.append((holds, _Compared("<=", (wanted - 0.5, count))))
        self.rows.add(count >= wanted * holds)
        self.rows.add(count <= wanted - 1 + most * holds)
        return holds

    def _range(self, comparison: Term) -> tuple[float, float]:
        """Of the left side less the right; infinite unless all its owners are tables."""
        spans = self.domains.spans
        if not all(feature in spans for feature in comparison.names()):
            return -math.inf, math.inf
        ranges = {f: Interval(spans[f].low.min(), spans[f].high.max()) for f in cast(list[int], [*comparison.names()])}
        with np.errstate(all="ignore"):
            left, right = (side(cast(Ranges, ranges), Interval) for side in comparison.args)
            over = left - right
        return float(over.low), float(over.high)

    def _is_whole(self, term: Term) -> bool:
        """Whether a comparison's sides, or a term, can only be whole numbers."""
        if term.op == "number":
            return cast(float, term.value).is_integer()
        if isinstance(term.value, Decision):
            return term.value.name in _WHOLE
        if isinstance(feature := term.value, int):
            values = self.domains.values.get(feature)
            return (
                self._is_whole(self.system.constraints.features[feature].term)
                if values is None
                else bool((values % 1 == 0).all())
            )
        return term.op in LOGIC or (
            term.op in ("+", "-", "*", "min", "max", "abs", *COMPARISONS) and all(map(self._is_whole, term.args))
        )

    def _value(self, term: Term) -> Pyomo:
        if term.op in (*COMPARISONS, *LOGIC):
            return self._truth(term)
        if term.op == "if":
            condition = self._truth(term.args[0])
            return condition * self._value(term.args[1]) + (1 - condition) * self._value(term.args[2])
        if isinstance(term.value, Decision):
            return self._decision(term.value)
        if term.op == "name":
            owner, own = self.system.constraints.features[feature := cast(int, term.value)]
            if owner in self.chosen and not np.isfinite(self.domains.values[feature]).all():
                raise ArithmeticError
            return self.total(owner, self.domains.values[feature]) if owner in self.chosen else self._value(own)
        flat = term._replace(args=tuple(map(name, range(len(term.args)))))
        return flat({place: self._value(inner) for place, inner in enumerate(term.args)}, Expressions)  # type: ignore[arg-type]

    def _decision(self, decision: Decision) -> Pyomo:
        """Of a subsystem that is not a table, which is never left out, and has no crew, tests or choices."""
        model, own = self.model, self.system.models[decision.owner]
        title, block = own.spec.name, self.model.subsystem[own.spec.name]
        match decision.name, decision.key:
            case "units", None:
                return block.count
            case "units" | "installed", int(kind):
                return model.component(decision.name)[title, own.components[kind].name]
            case "strategy", int(place):
                return block.is_cold if own.strategies[place].standby else 1 - block.is_cold
            case "activity", int(place):
                return model.activity[title, activity_labels(own)[place]]
            case "parameter", int(column):
                part = own.components[own.parameters[column].component].name
                return model.parameter[title, part, own.parameters[column].name] * model.installed[title, part]
            case "subsystem_use", int(resource):
                return model.subsystem_use[title, own.resources[resource]]
        return block.failure if decision.name == "unreliability" else 0.0


def state_constraints(model: Pyomo, binding: Binding, tables: Mapping[int, Scored]) -> None:
    """Raises InputError where a linear model can't hold one."""
    if not binding.system.constraints:
        return
    model.problem_rules, model.rule_holds = pyo.ConstraintList(), pyo.VarList(domain=pyo.Binary)
    stater = _Stater(model, binding, tables)
    for constraint in binding.system.constraints:
        before, rule = len(model.problem_rules), quoted(constraint.label)
        try:
            stater.state(constraint)
        except ArithmeticError:
            raise InputError(
                f"there is no Pyomo model of the rule {rule}, which is undefined for some designs; "
                "the method 'exact' takes it"
            ) from None
        added = itertools.islice(model.problem_rules.values(), before, None)
        if binding.name == "milp" and any(row.body.polynomial_degree() not in (0, 1) for row in added):
            raise InputError(
                f"the rule {rule} is not linear, and too wide for a table, so 'milp' can't take it; "
                "use 'minlp' or 'exact'"
            )
