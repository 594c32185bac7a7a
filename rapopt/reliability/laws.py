"""Life laws: when a unit fails, and how often a position that is refilled at once has failed."""

import math
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from rapopt.arrays import Array
from rapopt.problem import Component, Life
from rapopt.reliability.chains import poisson, transitions
from rapopt.reliability.probability import SWITCH_QUADRATURE, loss_of, unit_quadrature


class Law(Protocol):
    def hazard(self, times: Any) -> Any:
        """The cumulative hazard, which is the unit's loss."""

    def renewals(self, times: Array, most: int) -> Array:
        """By time and count: the chance of 0, ..., `most` failures, and then of more."""

    def settled(self, time: float, most: int) -> Array:
        """By quadrature node u and count: the chance of that many failures by `time`, none after u * time."""

    def sample(self, rng: np.random.Generator, size: Any) -> Array: ...


@dataclass(frozen=True)
class Stages:
    """A life of exponential stages in a row: exponential, Erlang or hypoexponential."""

    rates: tuple[float, ...]

    def _completed(self, times: Array, lives: int) -> Array:
        """The distribution of the number of stages completed, within `lives` lives and then beyond."""
        if min(self.rates) == max(self.rates):
            return poisson(self.rates[0] * times, len(self.rates) * lives)
        chain = np.diag(self.rates * lives, 1)
        return np.array([transitions(chain, time)[0] for time in times.ravel()]).reshape(*times.shape, -1)

    def hazard(self, times: Any) -> Any:
        if len(self.rates) == 1:
            return self.rates[0] * times
        distinct, inverse = np.unique(times, return_inverse=True)
        completed = self._completed(distinct, 1)
        return loss_of(completed[:, -1], completed[:, :-1].sum(axis=1))[inverse]

    def renewals(self, times: Array, most: int) -> Array:
        completed = self._completed(times, most + 1)
        return np.add.reduceat(completed, np.arange(most + 2) * len(self.rates), axis=-1)

    def settled(self, time: float, most: int) -> Array:
        log_node, log_rest, _ = unit_quadrature(SWITCH_QUADRATURE)
        stages = len(self.rates)
        reached = self._completed(time * np.exp(log_node), most + 1)[:, :-1].reshape(-1, most + 1, stages)
        rest = time * np.exp(log_rest)
        lasting = np.array([np.exp(-Stages(self.rates[stage:]).hazard(rest)) for stage in range(stages)])
        return np.einsum("ujs,su->uj", reached, lasting)

    def sample(self, rng: np.random.Generator, size: Any) -> Array:
        return np.sum([rng.exponential(size=size) / rate for rate in self.rates], axis=0)


def law_of(component: Component) -> Law | None:
    """The component's life law; None where it has only a reliability, or its rate is a decision."""
    rate = component.constant_rate
    if isinstance(rate, float):
        return Stages((rate,))
    return None if component.life is None else _law_of_life(component.life)


def _law_of_life(life: Life) -> Law:
    if life.rates:
        return Stages(life.rates)
    shape = life.shape or life.sigma or 1.0
    if life.law in ("erlang", "gamma"):
        rate = 1 / life.scale if life.scale else life.rate or 0.0
        if rate == 0 or (shape.is_integer() and shape <= 100):
            return Stages((rate,) * (int(shape) if rate else 1))
        scale = 1 / rate
    else:
        scale = life.scale or life.median or math.exp(life.mu or 0.0)
    from rapopt.reliability.convolution import SMOOTH_LAWS  # SciPy is slow to import

    return SMOOTH_LAWS[life.law](scale, shape)


def repaired_hazard(failures: Any, repairs: Any) -> Array:
    """-ln of the availability of a unit repaired on its own; both rates are multiplied by the time."""
    total = np.maximum(failures + repairs, 1e-300)
    return loss_of(-failures / total * np.expm1(-total), (repairs + failures * np.exp(-total)) / total)
