"""Lives whose sums are found by numerical convolution.

The distribution of a sum of j lives is held as a spline of its logarithm over ln t, and the next one is
integrated from it by tanh-sinh quadrature. So tiny probabilities and singular densities keep their digits.
The upper tail is convolved on its own, since a heavy one holds much of the mean where 1 - F has no digits left.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse import csr_array

from rapopt.arrays import Floats
from rapopt.errors import InputError
from rapopt.reliability.accuracy import report_miss
from rapopt.reliability.probability import CERTAIN, SWITCH_QUADRATURE, unit_quadrature
from rapopt.reliability.stages import Shape

TOLERANCE = 1e-8  # relative, between two successive grids
NOTED_ERROR = 1e-6  # between the two finest grids; it is the coarser one's, so less leaves the printed digits alone
WORST_TOLERANCE = 1e-5
DENSITIES = (12, 24, 48, 96, 192)
SHARED_FROM, SHARED_SPAN = 8, 4.0  # times in one call; the range of ln t that one grid then serves
NEGLIGIBLE = -120.0  # ln of a probability whose relative error no longer matters
UNDERFLOW = -750.0
FAR_TAIL = -7.0  # ln of the chance of one life's lasting, under which 1 - F would lose digits that matter
HEAVY_TAIL = -30.0  # ln of that chance times t / scale, over which the tail still adds to a mean
DEGREE = 5
BASIS_AFTER = 4  # sums on one grid; a basis costs about three readings of a spline

LogChance = Callable[[Floats], Floats]  # of x = ln (t / scale)


@dataclass(frozen=True)
class SmoothLaw(ABC):
    """A law with a scale and a shape. Its abstract methods take x = ln (t / scale)."""

    scale: float
    shape: float

    @property
    @abstractmethod
    def mean(self) -> float: ...

    @abstractmethod
    def log_cdf(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_survival(self, x: Floats) -> Floats: ...

    @abstractmethod
    def log_density(self, x: Floats) -> Floats:
        """Of x itself, which is t times the density of t."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: Shape) -> Floats: ...

    def _scaled(self, times: Floats) -> Floats:
        return np.log(np.clip(times, 1e-300, 1e300)) - np.log(self.scale)

    def hazard(self, times: Floats) -> Floats:
        return np.where(times > 0, 0.0 - self.log_survival(self._scaled(times)), 0.0)

    def log_pdf(self, times: Floats) -> Floats:
        scaled = self._scaled(times)
        return self.log_density(scaled) - scaled - np.log(self.scale)

    def sums(self, ends: tuple[float, ...], count: int) -> tuple[list[LogChance], int]:
        """ln P(the sum of j lives <= t) for j = 1..count up to these x, and the quadrature that resolved it."""
        sums, density, error = _converged_sums(self, ends, count)
        self._report(error)
        return sums, density

    def lasting_sums(self, ends: tuple[float, ...], count: int) -> list[LogChance]:
        """ln P(the sum of j lives > t), likewise."""
        tails, error = _converged_tails(self, ends, count)
        self._report(error)
        return tails

    def _report(self, error: float) -> None:
        if not error < NOTED_ERROR:
            report_miss(
                f"sums of {type(self).__name__} lives of shape {self.shape:g} could not be convolved to "
                f"{NOTED_ERROR:g}, so figures with such cold spares are less exact than their digits"
            )

    def renewals(self, times: Floats, most: int) -> Floats:
        rows = np.zeros((len(times), most + 2))
        rows[:, 0] = np.exp(-self.hazard(times))
        ends = self._scaled(times)
        failing = (times > 0) & ((rows[:, 0] < 1) | (self.log_cdf(ends) > -600))
        # A curve over time shares a grid between nearby times.
        spans = np.floor(ends / SHARED_SPAN) if len(ends) > SHARED_FROM else ends
        for span in np.unique(spans[failing]):
            own = failing & (spans == span)
            rows[own, 1:] = self._failures(ends[own], most + 1)
        return rows

    def _failures(self, ends: Floats, count: int) -> Floats:
        """By end, the chance of 1, ..., count - 1 failures, and then of more."""
        # For j lives to last to t, one of them must last to t / j.
        lives = np.arange(1, count + 1)
        ceilings = np.minimum(np.log(lives) + self.log_survival(ends[:, None] - np.log(lives)), 0)
        lasts = ceilings[:, 0]
        heavy = (lasts + ends > HEAVY_TAIL) & (ends > 2)
        far = (lasts < FAR_TAIL) & (heavy | (len(ends) == 1))  # on a curve, a light tail's digits don't matter
        reached = np.zeros((len(ends), count))
        # Where even all the lives together are in the far tail, either it is convolved or it is too light to count.
        beyond = (ceilings[:, -1] < FAR_TAIL) & (far | (ceilings[:, -1] + np.maximum(ends, 0) < HEAVY_TAIL))
        if (near := ~beyond).any():
            sums = self.sums(tuple(ends[near].tolist()), count)[0]
            reached[near] = np.column_stack([cdf(ends[near]) for cdf in sums])
        with np.errstate(divide="ignore"):  # far out, 1 - F is only rounding, which a mean would multiply by t
            reached = np.maximum(reached, np.log1p(-np.exp(ceilings)))
        reached[:, 0] = self.log_cdf(ends)
        reached = np.maximum(np.minimum.accumulate(reached, axis=1), -CERTAIN)
        masses = np.exp(reached) * -np.expm1(np.diff(reached, append=-np.inf))
        # Where j + 1 lives are likely to be over, the chance of j failures is a difference of upper tails.
        likely = far[:, None] & (reached > -0.1)
        if (most := int(likely.sum(axis=1).max())) > 1:
            tails = self.lasting_sums(tuple(ends[far].tolist()), most)
            lasting = np.maximum.accumulate(np.exp(np.column_stack([tail(ends[far]) for tail in tails])), axis=1)
            masses[far, : most - 1] = np.where(likely[far, 1:most], np.diff(lasting), masses[far, : most - 1])
            masses[far, -1] = np.where(likely[far, -1], 1 - lasting[:, -1], masses[far, -1])
        return masses

    def settled(self, time: float, most: int) -> Floats:
        # By parts, with G the sum's distribution: G(u) S(t - u) less the integral of G(v) f(t - v) up to u.
        end = float(self._scaled(np.array(time)))
        sums, density = self.sums((end,), most + 1)
        log_node, log_rest, _ = unit_quadrature(SWITCH_QUADRATURE)
        inner, inner_rest, inner_weight = unit_quadrature(max(density, 24))
        earlier = log_node[:, None] + inner
        left = np.logaddexp(log_rest[:, None], log_node[:, None] + inner_rest)
        weight = self.log_density(end + left) - left + log_node[:, None] + inner_weight
        lasting = np.exp(-self.hazard(time * np.exp(log_rest)))
        settled = np.zeros((len(log_node), most + 1))
        settled[:, 0] = np.exp(-self.hazard(np.array(time)))
        for lives, cdf in enumerate(sums[:most], 1):
            if cdf(np.array(end)) < NEGLIGIBLE + sums[0](np.array(end)):
                break
            ended = np.exp(cdf(end + earlier) + weight).sum(axis=1)
            settled[:, lives] = np.maximum(np.exp(cdf(end + log_node)) * lasting - ended, 0)
        return settled


@dataclass(frozen=True)
class _Curve:
    """A spline over a grid. Before the grid begins, the distribution goes on as a power of t."""

    spline: BSpline
    points: Floats
    slope: float

    def __call__(self, x: Floats) -> Floats:
        start = self.points[0]
        return np.minimum(self.spline(np.maximum(x, start)) + self.slope * np.minimum(x - start, 0), 0)


class _Grid:
    """Points up to an end, at each of which one more life is added to a sum."""

    def __init__(self, law: SmoothLaw, end: float, density: int) -> None:
        reach = 6 + np.log1p(max(end - 10, 0) / 30)  # far enough back to hold the short lives of a heavy tail
        self.law, self.points = law, end - 0.3 * np.sinh(np.linspace(reach, 0, 8 * density))
        log_node, log_rest, log_weight = unit_quadrature(density)
        self._weight = law.log_density(self.points[:, None] + log_node) - log_node + log_weight
        self._remaining = self.points[:, None] + log_rest
        self._before = np.minimum(self._remaining - self.points[0], 0)
        self._added = 0

    @cached_property
    def _basis(self) -> csr_array:
        """Every sum is read at the same places, so for a long run of them the splines' basis is worked out once."""
        knots = make_interp_spline(self.points, self.points, k=DEGREE).t
        inside = np.clip(self._remaining, self.points[0], self.points[-1]).ravel()
        return BSpline.design_matrix(inside, knots, DEGREE, extrapolate=True)

    def _with_one_more(self, before: LogChance) -> Floats:
        self._added += 1
        if self._added > BASIS_AFTER and isinstance(before, _Curve):
            terms = (self._basis @ before.spline.c).reshape(self._before.shape)
            terms = np.minimum(terms + before.slope * self._before, 0)
        else:
            terms = before(self._remaining)
        terms = terms + self._weight
        peak = terms.max(axis=1)
        return peak + np.log(np.exp(np.maximum(terms - peak[:, None], -700)).sum(axis=1))

    def _curve(self, values: Floats) -> LogChance:
        values = np.minimum(values, 0)
        slope = max((values[1] - values[0]) / (self.points[1] - self.points[0]), 0.0)
        return _Curve(make_interp_spline(self.points, values, k=DEGREE), self.points, slope)

    def extend(self, sums: list[LogChance], count: int, floor: float) -> list[LogChance]:
        """Up to `count` sums, or to the first whose ln is under the floor throughout."""
        while len(sums) < count and sums[-1](self.points[-1]) > floor:
            sums = [*sums, self._curve(self._with_one_more(sums[-1]))]
        return sums

    def tails(self, count: int) -> list[LogChance]:
        tails: list[LogChance] = [self.law.log_survival]
        first = self.law.log_survival(self.points)
        while len(tails) < count:
            tails.append(self._curve(np.logaddexp(first, self._with_one_more(tails[-1]))))
        return tails


def _never(x: Floats) -> Floats:
    return np.full(np.shape(x), -CERTAIN)


@lru_cache(maxsize=256)
def _converged_sums(law: SmoothLaw, ends: tuple[float, ...], count: int) -> tuple[list[LogChance], int, float]:
    previous, end = np.full((count, len(ends)), np.inf), max(ends)
    for density in DENSITIES:
        sums = _Grid(law, end, density).extend([law.log_cdf], count, NEGLIGIBLE)
        values = np.full(previous.shape, NEGLIGIBLE)
        values[: len(sums)] = np.maximum([cdf(np.array(ends)) for cdf in sums], NEGLIGIBLE)
        error = float(np.abs(values - previous).max())
        if error < TOLERANCE:
            break
        previous = values
    if not error < WORST_TOLERANCE:
        raise InputError(
            f"a {type(law).__name__} life of shape {law.shape:g} is too sharp to convolve over "
            f"{np.exp(end):.3g} times its scale; use a gamma life of the same mean and variance"
        )
    if len(sums) < count:
        sums = _Grid(law, end, DENSITIES[1]).extend(sums, count, UNDERFLOW)
    return sums + [_never] * (count - len(sums)), density, error


@lru_cache(maxsize=256)
def _converged_tails(law: SmoothLaw, ends: tuple[float, ...], count: int) -> tuple[list[LogChance], float]:
    """A tail's error counts in proportion to the time, as it does in a mean."""
    previous, x = np.full((count, len(ends)), np.inf), np.array(ends)
    for density in DENSITIES:
        tails = _Grid(law, max(ends), density).tails(count)
        values = np.exp([tail(x) for tail in tails])
        error = float((np.abs(values - previous) / (values + np.exp(-np.minimum(x, 700)))).max())
        if error < TOLERANCE:
            break
        previous = values
    return tails, error
