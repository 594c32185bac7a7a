"""Says why there is no design: which limit is too tight, or how near the target one can get."""

import itertools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.goal import Goal, Outcome, relative_gap
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.problem import Problem
from rapopt.problem.measures import named
from rapopt.problem.rules import quoted
from rapopt.rules.engine import solve_native
from rapopt.tolerances import DISCRETE_GAP, tidy

MOST_SECONDS = 20  # for an explanation, however much time is left
LEAST_SECONDS = 0.3  # even past the time limit, which may be overrun by half a second
SHARE = 0.5  # of the time left, for each limit in turn
FORMULA_UNITS = 30  # beyond the fewest, where a formula might make more units cheaper
ANY_DESIGN = 1.0  # the gap at which the first design settles a solve
MOST_NAMED = 10  # rules in a message


@dataclass(frozen=True)
class Shortfall:
    message: str = ""
    needed: dict[str, float] = field(default_factory=dict)
    best_reachable: float | None = None
    clashing: list[str] = field(default_factory=list)


def _smallest(problem: Problem, constrained: bool) -> Problem:
    """The problem with only the sizes that can be cheapest. A constraint may call for any."""
    subsystems = []
    for subsystem in problem.subsystems:
        most = subsystem.enough_units
        if constrained or any(component.total for component in subsystem.components):
            most = subsystem.max_units or most + FORMULA_UNITS
        if any(component.per_repair for component in subsystem.components):  # an upgrade or a spare may save repairs
            most = subsystem.max_units or most
        crew = subsystem.crew and subsystem.crew.model_copy(update={"hourly_cost": 0.0})  # what is left pays for that
        subsystems.append(subsystem.model_copy(update={"max_units": most, "crew": crew}))
    simpler = {"subsystems": tuple(subsystems), "scenarios": (), "objective": "reliability"}
    return problem.model_copy(update=simpler | ({} if constrained else {"structure": None}))


class _Least(NamedTuple):
    amount: float | None  # None where no design was found
    proved: bool  # that no less would do; or, without an amount, that none would


def _least_amounts(problem: Problem, constrained: bool, clock: Clock, together: bool) -> dict[str, _Least]:
    """For each limit, the least that would do, with the others kept or lifted."""
    least = dict.fromkeys(problem.limits, _Least(None, False))
    if clock.expired:
        return least
    cache = MenuCache(System(_smallest(problem, constrained)))
    whole = not constrained or all(subsystem.max_units for subsystem in problem.subsystems)
    cache.keep_to(clock)
    for resource in itertools.takewhile(lambda _: not clock.expired, problem.limits):
        others = {name: limit for name, limit in problem.limits.items() if together and name != resource}
        goal = cache.system.goal(others, resource)
        outcome = run_plan(Plan(), cache, goal, clock.share(SHARE))
        if (value := cache.system.score(outcome.design, goal)) is None:
            least[resource] = _Least(None, outcome.infeasible and whole)
        else:
            least[resource] = _Least(tidy(value), relative_gap(value, outcome.bound) <= DISCRETE_GAP and whole)
    return least


def _clash(cache: MenuCache, limits: Floats, clock: Clock) -> list[str]:
    """A few of the rules that no design within these limits obeys together; none if it is not their fault.

    Halves of the list are dropped while the rest still clash (as in Junker's QuickXplain). Given time, none is spare.
    """
    every = list(dict.fromkeys(own.label for own in cache.system.constraints if own.source in ("rules", "keep")))

    def clashes(kept: list[str]) -> bool:
        fewer = cache.without_rules(set(every) - set(kept))
        return not clock.expired and solve_native(fewer, Goal(limits), clock.share(SHARE), ANY_DESIGN).infeasible

    def needed(given: list[str], suspects: list[str]) -> list[str]:
        if clashes(given):
            return []
        if len(suspects) == 1 or clock.expired:
            return suspects
        first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
        of_second = needed(given + first, second)
        return needed(given + of_second, first) + of_second

    return needed([], every) if every else []


def _unlimited_clash(cache: MenuCache, clock: Clock) -> list[str] | None:
    """Those that clash whatever the limits; None where higher limits may do."""
    unlimited, fresh = Goal(np.full(len(cache.system.resources), np.inf)), MenuCache(cache.system)
    fresh.keep_to(clock)
    try:
        impossible = solve_native(fresh, unlimited, clock.share(SHARE), ANY_DESIGN).infeasible
    except InputError:  # only the limits bound its menus, and yet the rules may deny every count
        return None
    return _clash(fresh, unlimited.limits, clock) if impossible else None


def _named(labels: list[str]) -> str:
    shown = [*map(quoted, labels[:MOST_NAMED]), *[f"{len(labels) - MOST_NAMED:,} more"] * (len(labels) > MOST_NAMED)]
    return f"the rule {shown[0]}" if len(labels) == 1 else f"these rules together: {'; '.join(shown)}"


def _floors(cache: MenuCache, limits: Floats, clock: Clock) -> Shortfall | None:
    """A few floors that no design within the limits meets together; None if there is none even without floors.

    The floor that the design in hand misses most is added, until there is no design.
    """
    system, plain = cache.system, Goal(limits)
    if (scenarios := system.scenarios) is None or not np.isfinite(scenarios.most_losses).any():
        return None
    kept: list[int] = []
    while True:
        outcome = solve_native(cache.under(scenarios.with_floors(kept)), plain, clock.share(SHARE), ANY_DESIGN)
        if outcome.infeasible and not kept:
            return None
        if outcome.infeasible:
            break
        if outcome.design is None or clock.expired:
            return Shortfall("No design meets both the limits and the scenarios' floors.")
        with np.errstate(divide="ignore", invalid="ignore"):
            kept.append(int(np.nanargmax(scenarios.losses_by_case(outcome.design) / scenarios.most_losses)))
    for case in (scenarios.cases[place] for place in reversed(kept)):
        alone = cache.under(scenarios.of_cases([case._replace(weight=1.0, most_loss=math.inf)]))
        outcome = solve_native(alone, plain, clock.share(SHARE), Plan().tolerance(system.continuous))
        if outcome.bound > case.most_loss:
            return Shortfall(
                f"The floor of {case.scenario.target:.12g} on scenario {case.scenario.name!r} is out of reach: "
                f"within the limits, no design has more than {math.exp(-outcome.bound):.7g} there."
            )
    names = named([scenarios.cases[place].scenario.name for place in sorted(kept)], "scenario")
    return Shortfall(
        f"No design within the limits meets the floor{'s' * (len(kept) > 1)} of {names}{' together' * (len(kept) > 1)}."
    )


def explain(problem: Problem, cache: MenuCache, goal: Goal, clock: Clock) -> Shortfall:
    """It is proved that there is no design. Where time runs short, less is said of why."""
    clock = Clock(MOST_SECONDS, clock.at_least(LEAST_SECONDS))
    if goal.minimize is not None:
        plain = Goal(goal.limits)
        outcome = Outcome() if clock.expired else run_plan(Plan(), cache, plain, clock)
        loss = cache.system.score(outcome.design, plain)
        if loss is not None and 1 < loss < math.inf and not cache.system.continuous:
            # A gap in so large a loss is a wider one in the chance that is told.
            closer = run_plan(Plan(gap=DISCRETE_GAP / loss), cache, plain, clock.share(SHARE), outcome.design)
            loss = cache.system.score(cache.system.best_of(plain, outcome.design, closer.design), plain)
        if loss is not None and loss > goal.most_loss:
            proved = relative_gap(loss, outcome.bound) <= Plan().tolerance(cache.system.continuous)
            how = "reachable" if proved else "found"
            message = f"The target is out of reach: the best {how} within the limits is {math.exp(-loss):.10g}."
            return Shortfall(message, best_reachable=math.exp(-loss) if proved else None)
        if loss is None and not outcome.infeasible and goal.target:
            return Shortfall("No design meets both the limits and the target.")
    if floors := _floors(cache, goal.limits, clock):
        return floors
    if (scenarios := cache.system.scenarios) is not None:  # the rest is no fault of their floors
        cache = cache.under(scenarios.with_floors(()))
    constrained = bool(cache.system.constraints)
    if constrained and (clash := _unlimited_clash(cache, clock)) is not None:
        if clash:
            return Shortfall(f"No design obeys {_named(clash)}.", clashing=clash)
        if names := [m.spec.name for m in cache.system.models if any(own.may_refuse for own in m.strategies)]:
            return Shortfall(f"No design is allowed: the strategy's function returns None in {named(names)}.")
    clash = _clash(cache, goal.limits, clock) if constrained else []
    opening = f"No design within the limits obeys {_named(clash)}." if clash else "No design meets the limits."
    least = _least_amounts(problem, constrained, clock, together=True)
    needed = {name: amount for name, (amount, _) in least.items() if amount is not None}
    if not problem.limits or any(amount <= problem.limits[name] for name, amount in needed.items()):
        if constrained and not problem.limits:
            return Shortfall("No design is allowed by same_as, either and the strategies.")
        return Shortfall("The limits can be met, but not together with the model's own constraints.")
    advice, joint, several = "Raise", " or ", all(proved for _, proved in least.values())
    if not needed:
        advice, joint = "Raising one limit is not enough. " * several + "At the very least, raise", " and "
        least = _least_amounts(problem, constrained, clock, together=False)
        needed = {n: amount for n, (amount, _) in least.items() if amount is not None and amount > problem.limits[n]}
    steps = joint.join(
        f"{name} from {problem.limits[name]:.12g} to {'at least ' * least[name].proved}{amount:.12g}"
        for name, amount in needed.items()
    )
    message = f"{advice} {steps}." if needed else "Several of them have to be raised together." * several
    return Shortfall(f"{opening} {message}".strip(), needed, clashing=clash)
