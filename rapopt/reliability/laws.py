"""Life laws: when a unit fails, and how often a position that is refilled at once has failed."""

import math
from collections.abc import Hashable
from typing import Protocol

import numpy as np

from rapopt.arrays import Floats
from rapopt.problem import Component, Life
from rapopt.problem.component import MAX_STAGES
from rapopt.reliability.probability import loss_of
from rapopt.reliability.stages import Shape, Stages

__all__ = ["Law", "Stages", "down_loss", "law_of", "part_of", "repairs_of"]


class Law(Hashable, Protocol):
    @property
    def mean(self) -> float: ...

    @property
    def scale(self) -> float:
        """A typical life."""

    def hazard(self, times: Floats) -> Floats:
        """The cumulative hazard, which is the unit's loss."""

    def log_pdf(self, times: Floats) -> Floats:
        """ln of the density of its life, by the hour."""

    def renewals(self, times: Floats, most: int) -> Floats:
        """By time and count: the chance of 0, ..., `most` failures, and then of more."""

    def settled(self, time: float, most: int) -> Floats:
        """By quadrature node u and count: the chance of that many failures by `time`, none after u * time."""

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats: ...


def law_of(component: Component) -> Law | None:
    """The component's life law; None where it has only a bare figure, or its rate is a decision."""
    rate = component.constant_rate
    if isinstance(rate, float):
        return Stages((rate,))
    return None if component.life is None or component.exponential else _law_of_life(component.life)


def _law_of_life(life: Life) -> Law:
    if life.rates:
        return Stages(life.rates)
    shape = life.shape or life.sigma or 1.0
    if life.law in ("erlang", "gamma"):
        rate = 1 / life.scale if life.scale else life.rate or 0.0
        if rate == 0 or (shape.is_integer() and shape <= MAX_STAGES):
            return Stages((rate,) * (int(shape) if rate else 1))
        scale = min(1 / rate, 1e300)
    else:
        scale = life.scale or life.median or math.exp(life.mu or 0.0)
    from rapopt.reliability.smooth import SMOOTH_LAWS  # SciPy is slow to import

    return SMOOTH_LAWS[life.law](scale, shape)


def part_of(law: Law, share: float) -> Law:
    """The life with this share of the law's failure rate at every age."""
    if share == 1:
        return law
    if share == 0:
        return Stages((0.0,))
    if isinstance(law, Stages) and len(law.rates) == 1:
        return Stages((law.rates[0] * share,))
    from rapopt.reliability.smooth import thinned

    return thinned(law, share)


def down_loss(failures: Floats, repairs: Floats, long_run: bool) -> Floats:
    """-ln of the chance that a unit with a repairer of its own is up, at a time or in the long run.

    Both rates are multiplied by the time. `repairs` is NaN for a unit that has no repair, whose loss is `failures`.
    """
    unrepaired = np.isnan(repairs)
    if unrepaired.all():
        return failures
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        if long_run:
            losses = np.where(failures > 0, np.log1p(failures / repairs), 0.0)
        else:
            total = np.maximum(failures + repairs, 1e-300)
            losses = loss_of(-failures / total * np.expm1(-total), (repairs + failures * np.exp(-total)) / total)
    return np.where(unrepaired, failures, losses)


def repairs_of(failures: Floats, repairs: Floats) -> Floats:
    """The long-run rate of repairs of a unit with a repairer of its own."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.nan_to_num(1 / (1 / failures + 1 / repairs))
