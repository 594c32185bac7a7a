"""Finds values of a user's own variables under which a design meets the rules, where that needs no solver."""

import itertools
import math
from collections.abc import Callable, Sequence

import pyomo.core as pyo
from pyomo.repn.standard_repn import generate_standard_repn

from rapopt.solvers.interface import Pyomo
from rapopt.solvers.rule import Rule

MOST_COMBINATIONS = 32  # of the user's integer variables, each tried on each design


class Witness:
    """Tries every value of a few integers. Each continuous variable gets the range that its rules leave it.

    So it is `possible` only where no rule has two continuous variables, or one in a nonlinear term.
    """

    def __init__(self, rules: Sequence[Rule], variables: Sequence[Pyomo]) -> None:
        self._variables, self._whole = variables, [variable for variable in variables if variable.is_integer()]
        bounded = all(None not in variable.bounds for variable in self._whole)
        self._ranges = [range(math.ceil(x.lb), math.floor(x.ub) + 1) for x in self._whole if bounded]
        self.possible = bounded and math.prod(max(r.stop - r.start, 0) for r in self._ranges) <= MOST_COMBINATIONS
        self._slopes: dict[int, list[tuple[Rule, Pyomo]]] = {id(x): [] for x in variables if x.is_continuous()}
        for rule in rules:
            if own := [id(x) for x in rule.users_variables if x.is_continuous()]:
                form = generate_standard_repn(rule.row.body, quadratic=False, compute_values=False)
                slopes = dict(zip(map(id, form.linear_vars), form.linear_coefs, strict=True))
                self.possible &= len(own) == 1 and own[0] not in map(id, form.nonlinear_vars)
                self._slopes[own[0]].append((rule, slopes.get(own[0], 0)))

    def _place(self, variable: Pyomo, wanted: float) -> bool:
        """At the allowed value that is nearest to `wanted`. False if there is none."""
        variable.set_value(0.0, skip_validation=True)
        least = low = -math.inf if variable.lb is None else variable.lb
        most = high = math.inf if variable.ub is None else variable.ub
        for rule, given in self._slopes[id(variable)]:
            if slope := pyo.value(given):
                below, above, rounding = rule.room()
                below, above = sorted((below / slope, above / slope))
                low, high = max(low, below), min(high, above)
                least, most = max(least, below - rounding / abs(slope)), min(most, above + rounding / abs(slope))
        variable.set_value(min(max(min(max(wanted, low), high), least), most), skip_validation=True)
        return least <= most

    def find(self, hold: Callable[[], bool]) -> bool:
        """Whether any values make `hold` true. If none do, the variables keep those that they had."""
        before = [(variable, variable.value) for variable in self._variables]
        present = [] if any(x.value is None for x in self._whole) else [[round(x.value) for x in self._whole]]
        for numbers in itertools.chain(present if self._whole else (), itertools.product(*self._ranges)):
            for variable, number in zip(self._whole, numbers, strict=True):
                variable.set_value(number, skip_validation=True)
            if all(self._place(x, value or 0.0) for x, value in before if x.is_continuous()) and hold():
                return True
        for variable, value in before:
            variable.set_value(value, skip_validation=True)
        return False
