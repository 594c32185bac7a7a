"""What a search is after, and what it comes back with."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choice, Design
from rapopt.problem import Problem
from rapopt.reliability.probability import failure_of
from rapopt.tolerances import tidy, with_tolerance

_HALF_ULP = 2.0**-54  # how far a target near 1 can be from the decimal that was typed
NO_PROOF = "No proof was tried"  # opens an outcome's note


@dataclass(frozen=True)
class Goal:
    """What is asked, as a *value* to be made least within the limits.

    The value is the loss; or with `minimize`, that resource's use among the designs that reach `target`, plus any
    `failure_cost` times the chance of failure; or with `mttf`, one over the mean life; or with `life`, one over
    the time at which the reliability is still that.
    """

    limits: Floats  # by resource; infinite where there is none
    minimize: int | None = None
    target: float | None = None
    mttf: bool = False
    failure_cost: float | None = None
    downtime_cost: float | None = None  # only to be shown: the failure cost already holds it
    life: float | None = None

    @classmethod
    def of(cls, problem: Problem, minimize: str | None = None, target: float | None = None) -> "Goal":
        limits = np.array([problem.limits.get(resource, math.inf) for resource in problem.resources])
        resource = None if minimize is None else problem.resources.index(minimize)
        if problem.objective == "life" and minimize is None:
            return cls(limits, life=target or (problem.goal.target if problem.goal else None))
        return cls(limits, resource, target, problem.objective == "mttf" and minimize is None)

    @property
    def of_time(self) -> bool:
        return self.mttf or self.life is not None

    def values(self, loss: Floats, uses: Floats) -> Floats:
        """Of designs with these losses, and uses along the last axis, whether or not they meet the goal."""
        if self.minimize is None:
            return loss
        return uses[..., self.minimize] + (self.failure_cost * failure_of(loss) if self.failure_cost else 0.0)

    @property
    def most_loss(self) -> float:
        return most_loss_for(self.target)

    def with_limit(self, resource: int, amount: float) -> "Goal":
        limits = self.limits.copy()
        limits[resource] = amount
        return replace(self, limits=limits)

    def shown(self, value: float) -> tuple[float, float | None]:
        """A value in the user's terms (reliability, use or hours); and its unreliability, if it has one."""
        if self.minimize is not None:
            return tidy(value), None
        if self.of_time:
            return 1 / value if value else math.inf, None
        return math.exp(-value), float(failure_of(value))

    def value_of(self, figure: float) -> float:
        """The value of a reliability, or of hours."""
        return math.inf if figure <= 0 else 1 / figure if self.of_time else -math.log(figure)


@dataclass(frozen=True)
class Sampling:
    """What goes with a design that was chosen by simulation."""

    assured: float  # a value that it is sure to reach
    rivals: list[Choice]  # the designs that can't be told from it
    lifetimes: int  # for its final estimate


@dataclass
class Outcome:
    """`bound` is a true lower bound on the goal's value. `infeasible` is set only when proved."""

    design: Design | None = None
    bound: float = 0.0
    infeasible: bool = False
    method: str = ""
    solver: str | None = None
    notes: list[str] = field(default_factory=list)
    history: list[tuple[int, float, float]] = field(default_factory=list)  # evaluations, seconds, value
    evaluations: int | None = None
    start_accepted: bool | None = None
    sampling: Sampling | None = None


def most_loss_for(target: float | None) -> float:
    if not target:
        return math.inf
    return float(with_tolerance(-math.log(target)) + _HALF_ULP) if target < 1 else 0.0


def relative_gap(value: float, bound: float) -> float:
    if value <= bound:
        return 0.0
    if math.isinf(value):
        return float(math.exp(-bound) > 0)  # a reliability of 0 is optimal where the bound is 0 too
    return (value - bound) / value


Watch = Callable[[float, float], None]  # told a design's value (or infinity) and a true bound, as a search goes


def unwatched(value: float, bound: float) -> None:
    """Nobody is told."""
