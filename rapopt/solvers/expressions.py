"""The operations of formulas and rules over Pyomo expressions."""

import functools

import pyomo.core as pyo

from rapopt.solvers.interface import Pyomo

SMOOTH = {
    "number",
    "name",
    "+",
    "-",
    "*",
    "/",
    "^",
    "exp",
    "log",
    "sqrt",
    "tan",
    "abs",
    "min",
    "max",
}  # with no condition


class Expressions:
    """The algebra of a `Term` without conditions. It uses only what SCIP and Couenne take."""

    number = float
    exp, log = staticmethod(pyo.exp), staticmethod(pyo.log)
    abs = staticmethod(abs)

    @staticmethod
    def sqrt(value: Pyomo) -> Pyomo:
        return value**0.5

    @staticmethod
    def tan(value: Pyomo) -> Pyomo:
        return pyo.sin(value) / pyo.cos(value)

    @staticmethod
    def min(*values: Pyomo) -> Pyomo:
        return functools.reduce(lambda a, b: (a + b - abs(a - b)) / 2, values)

    @staticmethod
    def max(*values: Pyomo) -> Pyomo:
        return functools.reduce(lambda a, b: (a + b + abs(a - b)) / 2, values)
