"""Gamma, Weibull and lognormal lives, whose sums are found by numerical convolution.

The distribution of a sum of j lives is held as a spline of its logarithm over ln t, and the next one is
integrated from it by tanh-sinh quadrature. So tiny probabilities and singular densities keep their digits.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import make_interp_spline

from rapopt.arrays import Array
from rapopt.errors import InputError
from rapopt.reliability.probability import SWITCH_QUADRATURE, complement, loss_of, unit_quadrature

TOLERANCE = 1e-8  # relative, between two successive grids
WORST_TOLERANCE = 1e-5
DENSITIES = (12, 24, 48, 96, 192)
SHARED_FROM, SHARED_SPAN = 8, 4.0  # times in one call; the range of ln t that one grid then serves
NEGLIGIBLE = -120.0  # ln of a probability whose relative error no longer matters

LogCdf = Callable[[Array], Array]


@dataclass(frozen=True)
class SmoothLaw(ABC):
    """A law with a scale and a shape. Its abstract methods take x = ln (t / scale)."""

    scale: float
    shape: float

    @abstractmethod
    def log_cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def log_density(self, x: Array) -> Array:
        """Of x itself, which is t times the density of t."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Any) -> Array: ...

    def _scaled(self, times: Any) -> Array:
        return np.log(np.maximum(times, 1e-300)) - np.log(self.scale)

    def hazard(self, times: Any) -> Any:
        return np.where(times > 0, complement(-self.log_cdf(self._scaled(times))), 0.0)

    def sums(self, ends: tuple[float, ...], count: int) -> tuple[list[LogCdf], int]:
        """ln P(the sum of j lives <= t) for j = 1..count up to these x, and the quadrature that resolved it."""
        return _converged_sums(self, ends, count)

    def _reached(self, ends: Array, count: int) -> Array:
        """By end and j, ln P(the sum of j lives <= t). A curve over time shares a grid between nearby times."""
        reached = np.empty((len(ends), count))
        spans = np.floor(ends / SHARED_SPAN) if len(ends) > SHARED_FROM else ends
        for span in np.unique(spans):
            own = ends[spans == span]
            reached[spans == span] = np.column_stack([cdf(own) for cdf in self.sums(tuple(own.tolist()), count)[0]])
        return reached

    def renewals(self, times: Array, most: int) -> Array:
        rows = np.zeros((len(times), most + 2))
        rows[:, 0] = np.exp(-self.hazard(times))
        ends = self._scaled(times)
        failing = np.flatnonzero((rows[:, 0] < 1) | (self.log_cdf(ends) > -600))
        if len(failing):
            reached = np.maximum(np.minimum.accumulate(self._reached(ends[failing], most + 1), axis=1), -1e4)
            rows[failing, 1:] = np.exp(reached) * -np.expm1(np.diff(reached, append=-np.inf))
        return rows

    def settled(self, time: float, most: int) -> Array:
        # By parts, with G the sum's distribution: G(u) S(t - u) less the integral of G(v) f(t - v) up to u.
        end = float(self._scaled(time))
        sums, density = self.sums((end,), most + 1)
        log_node, log_rest, _ = unit_quadrature(SWITCH_QUADRATURE)
        inner, inner_rest, inner_weight = unit_quadrature(max(density, 24))
        earlier = log_node[:, None] + inner
        left = np.logaddexp(log_rest[:, None], log_node[:, None] + inner_rest)
        weight = self.log_density(end + left) - left + log_node[:, None] + inner_weight
        lasting = np.exp(-self.hazard(time * np.exp(log_rest)))
        columns = [np.full(len(log_node), np.exp(-self.hazard(time)))]
        for cdf in sums[:most]:
            ended = np.exp(cdf(end + earlier) + weight).sum(axis=1)
            columns.append(np.maximum(np.exp(cdf(end + log_node)) * lasting - ended, 0))
        return np.column_stack(columns)


class Weibull(SmoothLaw):
    def hazard(self, times: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.power(times / self.scale, self.shape)

    def log_cdf(self, x: Array) -> Array:
        power = np.minimum(self.shape * x, 700)
        return np.where(power < -40, power, -complement(np.exp(power)))

    def log_density(self, x: Array) -> Array:
        power = np.minimum(self.shape * x, 700)
        return np.log(self.shape) + power - np.exp(power)

    def sample(self, rng: np.random.Generator, size: Any) -> Array:
        return self.scale * rng.weibull(self.shape, size)


class Lognormal(SmoothLaw):
    def log_cdf(self, x: Array) -> Array:
        return special.log_ndtr(x / self.shape)

    def log_density(self, x: Array) -> Array:
        return -0.5 * (x / self.shape) ** 2 - np.log(self.shape * np.sqrt(2 * np.pi))

    def sample(self, rng: np.random.Generator, size: Any) -> Array:
        return self.scale * rng.lognormal(0, self.shape, size)


class Gamma(SmoothLaw):
    def log_cdf(self, x: Array) -> Array:
        return -loss_of(special.gammaincc(self.shape, np.exp(x)), special.gammainc(self.shape, np.exp(x)))

    def log_density(self, x: Array) -> Array:
        return self.shape * x - np.exp(x) - special.gammaln(self.shape)

    def sample(self, rng: np.random.Generator, size: Any) -> Array:
        return rng.gamma(self.shape, self.scale, size)

    def sums(self, ends: tuple[float, ...], count: int) -> tuple[list[LogCdf], int]:
        return [Gamma(self.scale, self.shape * lives).log_cdf for lives in range(1, count + 1)], 48


SMOOTH_LAWS: dict[str, Callable[[float, float], SmoothLaw]] = {
    "weibull": Weibull,
    "lognormal": Lognormal,
    "gamma": Gamma,
}


@lru_cache(maxsize=256)
def _converged_sums(law: SmoothLaw, ends: tuple[float, ...], count: int) -> tuple[list[LogCdf], int]:
    previous, end = np.full((count, len(ends)), np.inf), max(ends)
    for density in DENSITIES:
        sums = _sums_on_grid(law, end, count, density)
        values = np.maximum([cdf(np.array(ends)) for cdf in sums], NEGLIGIBLE)
        error = float(np.abs(values - previous).max())
        if error < TOLERANCE:
            break
        previous = values
    if not error < WORST_TOLERANCE:
        raise InputError(
            f"a {type(law).__name__} life of shape {law.shape:g} is too sharp to convolve over "
            f"{np.exp(end):.3g} times its scale; use a gamma life of the same mean and variance"
        )
    return sums, density


def _sums_on_grid(law: SmoothLaw, end: float, count: int, density: int) -> list[LogCdf]:
    grid = end - 0.3 * np.sinh(np.linspace(6, 0, 8 * density))
    log_node, log_rest, log_weight = unit_quadrature(density)
    weight = law.log_density(grid[:, None] + log_node) - log_node + log_weight
    remaining = grid[:, None] + log_rest
    sums: list[LogCdf] = [law.log_cdf]
    while len(sums) < count:
        terms = sums[-1](remaining) + weight
        peak = terms.max(axis=1)
        values = np.minimum(peak + np.log(np.exp(terms - peak[:, None]).sum(axis=1)), 0)
        sums.append(partial(_interpolated, make_interp_spline(grid, values, k=5), grid, values))
    return sums


def _interpolated(spline: Any, grid: Array, values: Array, x: Array) -> Array:
    """Before the grid begins, the distribution goes on as a power of t."""
    slope = max((values[1] - values[0]) / (grid[1] - grid[0]), 0.0)
    return np.minimum(spline(np.maximum(x, grid[0])) + slope * np.minimum(x - grid[0], 0), 0)
