"""The values of an Open-PSA model's expressions: constants, parameters, arithmetic, laws and random deviates."""

import itertools
import math
import operator
from collections.abc import Callable, Iterator
from functools import reduce
from typing import NamedTuple
from xml.etree.ElementTree import Element

from rapopt.errors import listed
from rapopt.io import psa_laws
from rapopt.io.open_psa import Definition, OpenPsa, content
from rapopt.io.options import Data
from rapopt.problem.structure import MAX_DEPTH

_MISSION_TIME = ("system-mission-time", "mission-time")  # the second is XFTA's spelling
_OF_TIME = ("hours", "hours-1")
_PLAIN_UNITS = (None, *_OF_TIME, "bool", "float", "int", "demands")


class Dimension(NamedTuple):
    """What a number stands for, and so its range and its unit."""

    name: str
    unit: str | None = None
    positive: bool = False
    most: float = math.inf

    @property
    def span(self) -> str:
        return "over 0" if self.positive else "0 or more" if math.isinf(self.most) else f"from 0 to {self.most:g}"


PROBABILITY, FLAG, SHAPE = (
    Dimension("probability", most=1),
    Dimension("flag", most=1),
    Dimension("shape", positive=True),
)
RATE, TIME, PERIOD = Dimension("rate", "hours-1"), Dimension("time", "hours"), Dimension("time", "hours", positive=True)
_IMPERFECT_TEST = (RATE, RATE, RATE, PERIOD, TIME, PROBABILITY, TIME, FLAG, PROBABILITY, PROBABILITY, TIME)

Function = Callable[..., float]
# Each law's forms, by their arguments.
_LAWS: dict[str, dict[tuple[Dimension, ...], Function]] = {
    "exponential": {(RATE, TIME): psa_laws.exponential},
    "Weibull": {(PERIOD, SHAPE, TIME, TIME): psa_laws.weibull},
    "GLM": {(PROBABILITY, RATE, RATE, TIME): psa_laws.glm},
    "periodic-test": {
        (RATE, PERIOD, TIME, TIME): psa_laws.tested,
        (RATE, RATE, PERIOD, TIME, TIME): psa_laws.tested_and_repaired,
        _IMPERFECT_TEST: psa_laws.imperfectly_tested,
    },
}


def _histogram_mean(*figures: float) -> float:
    """From the lower bound, and then each bin's upper bound and weight."""
    bins, weights = list(itertools.pairwise([figures[0], *figures[1::2]])), figures[2::2]
    if any(low >= high for low, high in bins) or min(weights) < 0:
        raise ValueError("the bounds should rise, and no weight be under 0")
    return sum(weight * sum(ends) / 2 for ends, weight in zip(bins, weights, strict=True)) / sum(weights)


def _folded(operation: Callable[[float, float], float]) -> Function:
    return lambda *numbers: reduce(operation, numbers)


SOME = -1  # arguments: any number but none
_FROM_MATH = ("acos", "asin", "atan", "cos", "cosh", "exp", "log", "log10", "sin", "sinh", "tan", "tanh", "sqrt")
_COMPARISONS = {"eq": "eq", "df": "ne", "lt": "lt", "gt": "gt", "leq": "le", "geq": "ge"}
# Each operation's forms, by their numbers of arguments. A deviate gives its mean.
_OPERATIONS: dict[str, dict[int, Function]] = {
    **{name: {1: getattr(math, name)} for name in (*_FROM_MATH, "ceil", "floor")},
    **{name: {2: getattr(operator, own)} for name, own in _COMPARISONS.items()},
    "pi": {0: lambda: math.pi},
    "neg": {1: operator.neg},
    "abs": {1: abs},
    "not": {1: operator.not_},
    "mod": {2: math.fmod},
    "pow": {2: math.pow},
    "add": {SOME: _folded(operator.add)},
    "sub": {SOME: _folded(operator.sub)},
    "mul": {SOME: _folded(operator.mul)},
    "div": {SOME: _folded(operator.truediv)},
    "min": {SOME: _folded(min)},
    "max": {SOME: _folded(max)},
    "mean": {SOME: lambda *numbers: sum(numbers) / len(numbers)},
    "and": {SOME: lambda *numbers: all(numbers)},
    "or": {SOME: lambda *numbers: any(numbers)},
    "uniform-deviate": {2: lambda low, high: (low + high) / 2},
    "normal-deviate": {2: lambda mean, _: mean},
    "lognormal-deviate": {2: lambda mu, sigma: math.exp(mu + sigma**2 / 2), 3: lambda mean, *_: mean},
    "gamma-deviate": {2: operator.mul},
    "beta-deviate": {2: lambda alpha, beta: alpha / (alpha + beta)},
    "histogram": {SOME: _histogram_mean},
}


class Value(NamedTuple):
    """A number, and whether it is for this mission time alone."""

    number: float
    timed: bool = False


class Calculator:
    """A model's expressions at one mission time, which may be missing until one of them needs it."""

    def __init__(self, tree: OpenPsa, mission_time: object) -> None:
        self.tree, self._mission_time = tree, mission_time
        self._parameters: dict[Definition, Value | None] = {}  # None while it is being worked out
        self._averaged: dict[str, None] = {}
        self._at_a_moment: dict[str, None] = {}

    @property
    def notes(self) -> Iterator[str]:
        """What the values so far leave out."""
        if names := self._averaged:
            yield f"{self.tree.path}: took each random deviate at its mean, in {listed(names, 3)}"
        if names := self._at_a_moment:
            yield (
                f"{self.tree.path}: the law of {listed(names, 3)} gives the chance of being down at one moment, and so "
                "does the answer; it is neither a mean over time nor the chance of a first failure"
            )

    def mission_time(self, user: Definition) -> float:
        if not isinstance(hours := self._mission_time, int | float) or not 0 < hours < math.inf:
            raise self.tree.error(
                user, "mission_time is missing, and its value needs it; give one, such as --mission-time 1y"
            )
        return hours

    def life(self, expression: Element, user: Definition) -> Data | None:
        """A component's key for a law over the mission time, if rapopt has that law too."""
        law, user = self._resolved(expression, user)
        if law.tag not in ("exponential", "Weibull"):
            return None
        *given, (time, _) = zip(content(law), self._form(law, user), strict=True)
        if self._resolved(time, user)[0].tag not in _MISSION_TIME:
            return None
        numbers, timed = zip(*(self.value(argument, user, kind) for argument, kind in given), strict=True)
        if any(timed) or any(numbers[2:]):  # the second is a Weibull law's shift
            return None
        if law.tag == "exponential":
            return {"failure_rate": numbers[0]}
        return {"life": {"law": "weibull", "scale": numbers[0], "shape": numbers[1]}}

    def value(self, expression: Element, user: Definition, kind: Dimension, depth: int = 0) -> Value:
        """Refused unless its unit and its size suit that kind."""
        final, owner = self._resolved(expression, user)
        if (unit := final.get("unit") or owner.element.get("unit")) in _OF_TIME and unit != kind.unit:
            raise self.tree.error(
                owner, f"its unit is {unit!r}, but it is used as a {kind.name}; check the order of the law's arguments"
            )
        value = self._of(expression, user, depth)
        if not 0 <= value.number <= kind.most or (kind.positive and not value.number):
            raise self.tree.error(owner, f"a {kind.name} should be a number, {kind.span}, not {value.number:.12g}")
        return value

    def _resolved(self, expression: Element, user: Definition) -> tuple[Element, Definition]:
        """What a parameter finally holds, and which one holds it."""
        for _ in range(MAX_DEPTH):
            for unit in (expression.get("unit"), user.element.get("unit")):
                if unit not in _PLAIN_UNITS:
                    raise self.tree.error(user, f"the unit {unit!r} is not taken; give hours, or a rate for each hour")
            if expression.tag != "parameter":
                return expression, user
            user = self.tree.find(expression, user)
            expression = self.tree.only(user.element, "value", user)
        raise self.tree.error(user, "its value refers to itself")

    def _form(self, law: Element, user: Definition) -> tuple[Dimension, ...]:
        forms = {len(kinds): kinds for kinds in _LAWS[law.tag]}
        if (count := len(content(law))) not in forms:
            wanted = "; or ".join(", ".join(kind.name for kind in kinds) for kinds in forms.values())
            raise self.tree.error(user, f"<{law.tag}> has {count} arguments, and takes these: {wanted}")
        return forms[count]

    def _of(self, expression: Element, user: Definition, depth: int) -> Value:
        tag = expression.tag
        if depth > MAX_DEPTH:
            raise self.tree.error(user, f"its value is nested more than {MAX_DEPTH} deep")
        for unit in {expression.get("unit"), user.element.get("unit")}.difference(_PLAIN_UNITS):
            self.tree.doubt(user, f"the unit {unit!r} is not converted; the arithmetic on it must lead to hours")
        if tag in _MISSION_TIME:
            return Value(self.mission_time(user), timed=True)
        if tag in ("float", "int", "bool"):
            return Value(self._constant(expression, user))
        if tag == "parameter":
            return self._parameter(self.tree.find(expression, user), depth)
        if tag in ("ite", "switch"):
            return self._chosen(expression, user, depth)
        if tag in _LAWS:
            kinds = self._form(expression, user)
            self._at_a_moment |= {user.name: None} if tag in ("GLM", "periodic-test") else {}
            given = [
                self.value(own, user, kind, depth + 1) for own, kind in zip(content(expression), kinds, strict=True)
            ]
            return self._applied(_LAWS[tag][kinds], given, tag, user)
        if tag not in _OPERATIONS:
            raise self.tree.error(user, f"<{tag}> is not taken; give a number, a parameter, arithmetic or a law")
        arguments, forms = self._arguments(expression, "bin", user), _OPERATIONS[tag]
        if not (function := forms.get(len(arguments)) or (arguments and forms.get(SOME))):
            counts = " or ".join("1 or more" if count == SOME else str(count) for count in forms)
            raise self.tree.error(user, f"<{tag}> has {len(arguments)} arguments, and takes {counts}")
        self._averaged |= {user.name: None} if tag.endswith(("-deviate", "histogram")) else {}
        return self._applied(function, [self._of(own, user, depth + 1) for own in arguments], tag, user)

    def _constant(self, constant: Element, user: Definition) -> float:
        if constant.tag == "bool":
            return float(self.tree.truth(constant, user, "bool"))
        try:
            if "_" not in (text := constant.get("value", "")) and math.isfinite(number := float(text)):
                return number
        except ValueError:
            pass
        raise self.tree.error(user, f"the value should be a number, not {constant.get('value')!r:.40}")

    def _parameter(self, parameter: Definition, depth: int) -> Value:
        if parameter not in self._parameters:
            self._parameters[parameter] = None
            self._parameters[parameter] = self._of(
                self.tree.only(parameter.element, "value", parameter), parameter, depth + 1
            )
        if (value := self._parameters[parameter]) is None:
            raise self.tree.error(parameter, "its value refers to itself")
        return value

    def _arguments(self, operation: Element, pair: str, user: Definition) -> list[Element]:
        """With the two of each <bin> or <case> in its place."""
        groups = [content(own) if own.tag == pair else [own] for own in content(operation)]
        sizes = list(map(len, groups))
        pairs = [2] * max(len(groups) - 1, operation.tag == "histogram")
        wanted = {"histogram": [1, *pairs], "switch": [*pairs, 1], "ite": [1] * 3}.get(operation.tag, [1] * len(groups))
        if sizes != wanted:
            form = {
                "histogram": "a lower bound, and then each <bin> with its upper bound and its weight",
                "switch": "each <case> with its condition and its value, and then a value for all others",
                "ite": "a condition and two values",
            }
            raise self.tree.error(user, f"<{operation.tag}> takes {form.get(operation.tag, f'no <{pair}>')}")
        return list(itertools.chain(*groups))

    def _chosen(self, choice: Element, user: Definition, depth: int) -> Value:
        """Only the value that is chosen is worked out, since a condition may guard against another's faults."""
        (*cases, chosen), timed = self._arguments(choice, "case", user), False
        for condition, value in zip(cases[::2], cases[1::2], strict=True):
            holds = self._of(condition, user, depth + 1)
            timed |= holds.timed
            if holds.number:
                chosen = value
                break
        found = self._of(chosen, user, depth + 1)
        return Value(found.number, timed or found.timed)

    def _applied(self, function: Function, given: list[Value], tag: str, user: Definition) -> Value:
        numbers, cause = [value.number for value in given], "it is too large"
        try:
            if math.isfinite(number := float(function(*numbers))):
                return Value(number, any(value.timed for value in given))
        except (ValueError, ZeroDivisionError) as error:
            cause = str(error)
        except OverflowError:
            pass
        raise self.tree.error(user, f"<{tag}> of {', '.join(f'{own:g}' for own in numbers[:11])} has no value: {cause}")
