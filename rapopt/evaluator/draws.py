"""Uncertain failure rates: the quadrature over a lognormal factor whose mean is 1."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rapopt.arrays import Floats
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.units import Units
from rapopt.problem import Component
from rapopt.reliability.probability import failure_of, loss_of

NORMAL_95 = 1.6448536269514722  # the standard normal's 95th percentile
# In standard deviations. Many spares make a failure hang on the far upper tail. A mean life hangs on the lower one,
# and is centred one spread further out, so `LOWEST` counts from there.
LOWEST, HIGHEST, WIDEST_STEP = -7.0, 12.0, 0.6
STEP_IN_LOG_RATE = 0.3  # for an error near 1e-9, with up to `GENTLE_UNITS` exponential units
GENTLE_UNITS, USUAL_UNITS = 6, 24  # the second stands in where max_units is missing
NEGLIGIBLE_WEIGHT = 1e-32  # of a joint draw, as at `HIGHEST` for a single one
MOST_DRAWS, ROWS_AT_ONCE = 200_000, 200_000  # for one option; and options times draws in one call


def spread_of(component: Component) -> float:
    """The standard deviation of the log of its rate."""
    return math.log(component.error_factor) / NORMAL_95


def factor_at(spread: float | Floats, deviations: Floats) -> Floats:
    return np.exp(spread * deviations - spread**2 / 2)


def _steepness(component: Component) -> float:
    """How much faster than an exponential's its chance of failure turns from 0 to 1, against the log of the rate."""
    life = component.life
    if life is None or life.law == "exponential":
        return 1.0
    if life.law == "lognormal":
        return max(1 / (life.sigma or life.shape or 1.0), 1.0)
    shape = max(life.shape or len(life.rates or ()), 1.0)
    return shape if life.law == "weibull" else math.sqrt(shape)


@lru_cache
def _trapezoid(spread: float, step: float) -> tuple[Floats, Floats]:
    if not spread:
        return np.ones(1), np.ones(1)
    deviations = np.arange(LOWEST - spread, HIGHEST, step / spread)
    weights = np.exp(-(deviations**2) / 2)
    return factor_at(spread, deviations), weights / weights.sum()


def _step(model: Units, kind: int) -> float:
    """Between two draws, in the log of the rate."""
    units = model.spec.max_units or max(USUAL_UNITS, 2 * model.spec.enough_units)
    component = model.components[kind]
    steepness = _steepness(component) * math.sqrt(max(units / GENTLE_UNITS, 1))
    return min(STEP_IN_LOG_RATE / steepness, WIDEST_STEP * spread_of(component))


def draws_of(model: Units, kind: int) -> tuple[Floats, Floats]:
    """Factors of one component's rate, and their weights. The trapezoid rule converges geometrically on these."""
    return _trapezoid(spread_of(model.components[kind]), _step(model, kind))


def _joint_draws(model: Units, kinds: list[int]) -> tuple[Floats, Floats]:
    """Factors by draw and component. The steps are multiples of the least, so that many draws have the same ratios."""
    paces, weights = np.ones((1, len(model.components))), np.ones(1)
    steps = [_step(model, kind) for kind in kinds]
    for kind, step in zip(kinds, steps, strict=True):
        factors, own = _trapezoid(spread_of(model.components[kind]), step // min(steps) * min(steps))
        earlier, added = (np.outer(weights, own) > NEGLIGIBLE_WEIGHT).nonzero()
        if len(added) > MOST_DRAWS:
            raise TooLargeError(
                f"a mix of {len(kinds)} components with an error_factor takes too many draws, where units are "
                "tested, wait as spares or share a repair chain; set mixing = false"
            )
        paces, weights = paces[earlier], weights[earlier] * own[added]
        paces[:, kind] = factors[added]
    return paces, weights


def mean_over_draws(
    loss: Callable[[Choices, Floats | None], Floats], model: Units, options: Choices, missions: Floats | None
) -> Floats:
    """The loss of the mean chance, over every joint draw of the components that each option uses."""
    drawn = (options.counts > 0) & np.array([component.error_factor > 1 for component in model.components])
    patterns, groups = np.unique(drawn, axis=0, return_inverse=True)
    means = np.empty(options.size)
    for group, pattern in enumerate(patterns):
        paces, weights = _joint_draws(model, np.flatnonzero(pattern).tolist())
        alike = np.flatnonzero(groups.ravel() == group)
        for rows in np.array_split(alike, min(len(alike), -(-len(alike) * len(paces) // ROWS_AT_ONCE))):
            times = None if missions is None else np.tile(missions[rows], len(paces))
            losses = loss(options.take(rows).at_paces(paces), times).reshape(len(paces), -1)
            means[rows] = loss_of(weights @ failure_of(losses), weights @ np.exp(-losses))
    return means
