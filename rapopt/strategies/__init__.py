"""The redundancy strategies, each one object in a file of its own."""

from rapopt.problem import Strategy
from rapopt.problem.subsystem import Registry
from rapopt.strategies.active import Active
from rapopt.strategies.base import Redundancy
from rapopt.strategies.cold import Cold
from rapopt.strategies.formula import ByFormula
from rapopt.strategies.function import ByFunction
from rapopt.strategies.mixed import Mixed
from rapopt.strategies.warm import Warm


def _of_users(given: Strategy) -> Redundancy:
    return ByFormula(given) if isinstance(given.unreliability, str) else ByFunction(given)


# Menus list them in this order, so the first wins a tie.
Registry.built_in = {strategy.name: strategy for strategy in list[Redundancy]([Active(), Cold(), Warm(), Mixed()])}
Registry.of_users = _of_users
