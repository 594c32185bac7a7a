"""Weibull, lognormal and gamma lives, and any life with only a share of its failure rate."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy import special
from scipy.interpolate import BSpline, make_interp_spline

from rapopt.arrays import Floats
from rapopt.reliability.convolution import DEGREE, LogChance, SmoothLaw
from rapopt.reliability.probability import complement, loss_of
from rapopt.reliability.stages import Shape, Stages

TABLE_POINTS, TABLE_REACH = 4000, 200.0  # of a thinned law's hazard, over ln (t / scale) on either side of 0


def _log_cdf(log_hazard: Floats) -> Floats:
    return np.where(log_hazard < -40, log_hazard, -complement(np.exp(log_hazard)))


class Weibull(SmoothLaw):
    @property
    def mean(self) -> float:
        return self.scale * float(special.gamma(1 + 1 / self.shape))

    def hazard(self, times: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.power(times / self.scale, self.shape)

    def _log_hazard(self, x: Floats) -> Floats:
        return np.minimum(self.shape * x, 700)

    def log_cdf(self, x: Floats) -> Floats:
        return _log_cdf(self._log_hazard(x))

    def log_survival(self, x: Floats) -> Floats:
        return -np.exp(self._log_hazard(x))

    def log_density(self, x: Floats) -> Floats:
        return np.log(self.shape) + self._log_hazard(x) + self.log_survival(x)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self.scale * rng.weibull(self.shape, size)


class Lognormal(SmoothLaw):
    @property
    def mean(self) -> float:
        with np.errstate(over="ignore"):
            return self.scale * float(np.exp(self.shape**2 / 2))

    def log_cdf(self, x: Floats) -> Floats:
        return special.log_ndtr(x / self.shape)

    def log_survival(self, x: Floats) -> Floats:
        return special.log_ndtr(-x / self.shape)

    def log_density(self, x: Floats) -> Floats:
        return -0.5 * (x / self.shape) ** 2 - np.log(self.shape * np.sqrt(2 * np.pi))

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return self.scale * rng.lognormal(0, self.shape, size)


class Gamma(SmoothLaw):
    @property
    def mean(self) -> float:
        return self.scale * self.shape

    def _tails(self, x: Floats) -> tuple[Floats, Floats]:
        age = np.exp(np.minimum(x, 700))
        return special.gammainc(self.shape, age), special.gammaincc(self.shape, age)

    def log_cdf(self, x: Floats) -> Floats:
        return -loss_of(*self._tails(x)[::-1])

    def log_survival(self, x: Floats) -> Floats:
        return -loss_of(*self._tails(x))

    def log_density(self, x: Floats) -> Floats:
        return self.shape * x - np.exp(np.minimum(x, 700)) - special.gammaln(self.shape)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return rng.gamma(self.shape, self.scale, size)

    def sums(self, ends: tuple[float, ...], count: int) -> tuple[list[LogChance], int]:
        return [Gamma(self.scale, self.shape * lives).log_cdf for lives in range(1, count + 1)], 48

    def lasting_sums(self, ends: tuple[float, ...], count: int) -> list[LogChance]:
        return [Gamma(self.scale, self.shape * lives).log_survival for lives in range(1, count + 1)]


@dataclass(frozen=True)
class Thinned(SmoothLaw):
    """A life held as a spline of ln of its cumulative hazard over x, which goes on straight past both ends."""

    spline: BSpline = field(repr=False)

    def _log_hazard(self, x: Floats) -> tuple[Floats, Floats]:
        """And its slope."""
        inside = np.clip(x, self.spline.t[0], self.spline.t[-1])
        slope = np.maximum(self.spline(inside, 1), 1e-300)
        return np.minimum(self.spline(inside) + slope * (x - inside), 700), slope

    @property
    def mean(self) -> float:
        x = np.linspace(-TABLE_REACH, TABLE_REACH, 100 * TABLE_POINTS)
        return self.scale * float(np.exp(x + self.log_survival(x)).sum() * (x[1] - x[0]))

    def log_cdf(self, x: Floats) -> Floats:
        return _log_cdf(self._log_hazard(x)[0])

    def log_survival(self, x: Floats) -> Floats:
        return -np.exp(self._log_hazard(x)[0])

    def log_density(self, x: Floats) -> Floats:
        log_hazard, slope = self._log_hazard(x)
        return np.log(slope) + log_hazard - np.exp(log_hazard)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        x = np.linspace(self.spline.t[0] - 5, self.spline.t[-1] + 5, 10 * TABLE_POINTS)
        return self.scale * np.exp(np.interp(np.log(rng.exponential(size=size)), self._log_hazard(x)[0], x))


@lru_cache(maxsize=256)
def thinned(law: SmoothLaw | Stages, share: float) -> SmoothLaw:
    """The law with this share of the failure rate at every age."""
    if isinstance(law, Weibull) and (stretch := -np.log(share) / law.shape) < TABLE_REACH:
        return Weibull(law.scale * float(np.exp(stretch)), law.shape)
    x = np.linspace(-TABLE_REACH, TABLE_REACH, TABLE_POINTS + 1)
    for _ in range(3):  # each pass closes in on the ages at which the hazard has its digits
        hazards = law.hazard(law.scale * np.exp(x))
        table = x[known := (hazards > 1e-280) & (hazards < 650)]
        step = x[1] - x[0]
        x = np.linspace(table[0] - step, table[-1] + step, TABLE_POINTS + 1)
    shape = law.shape if isinstance(law, SmoothLaw) else len(law.rates)
    return Thinned(law.scale, shape, make_interp_spline(table, np.log(hazards[known]) + np.log(share), k=DEGREE))


SMOOTH_LAWS: dict[str, Callable[[float, float], SmoothLaw]] = {
    "weibull": Weibull,
    "lognormal": Lognormal,
    "gamma": Gamma,
}
