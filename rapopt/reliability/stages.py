"""Lives of exponential stages in a row: exponential, Erlang and hypoexponential."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rapopt.arrays import Floats
from rapopt.reliability.chains import poisson
from rapopt.reliability.probability import SWITCH_QUADRATURE, loss_of, unit_quadrature, upper_tails

Shape = int | tuple[int, ...]

STRIDE = 64.0  # mean jumps of the uniformised chain that are summed directly; longer times are doubled up from it
MOST_JUMPS = 600  # in one stride; the chance of more underflows


@dataclass(frozen=True)
class Stages:
    rates: tuple[float, ...]

    @property
    def mean(self) -> float:
        return sum(1 / rate if rate else math.inf for rate in self.rates)

    @property
    def scale(self) -> float:
        return self.mean

    def completed(self, times: Floats, lives: int) -> Floats:
        """By time, the distribution of the number of stages completed, within `lives` lives and then beyond."""
        fastest = max(self.rates)
        with np.errstate(over="ignore"):
            jumps = np.minimum(fastest * times, 1e300)
        if min(self.rates) == fastest:
            return poisson(jumps, len(self.rates) * lives)
        return _unequal_stages(np.array(self.rates) / fastest, jumps, lives)

    def hazard(self, times: Floats) -> Floats:
        if len(self.rates) == 1:
            return self.rates[0] * times
        distinct, inverse = np.unique(times, return_inverse=True)
        completed = self.completed(distinct, 1)
        return loss_of(completed[:, -1], completed[:, :-1].sum(axis=1))[inverse]

    @np.errstate(divide="ignore")
    def log_pdf(self, times: Floats) -> Floats:
        if len(self.rates) == 1:
            return np.log(self.rates[0]) - self.rates[0] * times
        return np.log(self.rates[-1] * self.completed(times.ravel(), 1)[:, -2]).reshape(times.shape)

    def renewals(self, times: Floats, most: int) -> Floats:
        completed = self.completed(times, most + 1)
        return np.add.reduceat(completed, np.arange(most + 2) * len(self.rates), axis=-1)

    def settled(self, time: float, most: int) -> Floats:
        log_node, log_rest, _ = unit_quadrature(SWITCH_QUADRATURE)
        stages = len(self.rates)
        reached = self.completed(time * np.exp(log_node), most + 1)[:, :-1].reshape(-1, most + 1, stages)
        rest = time * np.exp(log_rest)
        lasting = np.array([np.exp(-Stages(self.rates[stage:]).hazard(rest)) for stage in range(stages)])
        return np.einsum("ujs,su->uj", reached, lasting)

    def sample(self, rng: np.random.Generator, size: Shape) -> Floats:
        return np.sum([rng.exponential(size=size) / rate for rate in self.rates], axis=0)


def _unequal_stages(chances: Floats, jumps: Floats, lives: int) -> Floats:
    """Uniformisation: a Poisson number of jumps, each of which ends the present stage with that stage's chance.

    Every term is positive, and one table of jumps serves all the times.
    """
    strides, rest = np.divmod(jumps, STRIDE)
    reached = _after_jumps(chances, rest, lives, 0)
    if strides.any():
        stride = np.vstack([_after_jumps(chances, np.array([STRIDE]), lives, stage) for stage in range(len(chances))])
        while strides.any() and stride[:, :-1].any():
            strides, odd = np.divmod(strides, 2)
            moved = _advanced(np.vstack([stride, reached[odd > 0]]), stride)
            stride, reached[odd > 0] = moved[: len(stride)], moved[len(stride) :]
        reached[strides > 0] = stride[0]
    return reached


def _after_jumps(chances: Floats, means: Floats, lives: int, start: int) -> Floats:
    states, largest = len(chances) * lives, float(means.max(initial=0))
    count = min(states + 24 + int(largest + 9 * math.sqrt(largest)), MOST_JUMPS)
    width = min(states, start + count) + 1
    moving = np.append(np.tile(chances, lives), 0.0)[:width]
    table, staying = np.zeros((count, width)), 1 - moving
    table[0, start] = 1
    for jump in range(1, count):
        table[jump] = table[jump - 1] * staying
        table[jump, 1:] += (table[jump - 1] * moving)[:-1]
    reached = np.zeros((len(means), states + 1))
    reached[:, :width] = poisson(means, count)[:, :-1] @ table
    return reached / reached.sum(axis=1, keepdims=True)


def _advanced(now: Floats, stride: Floats) -> Floats:
    """Each distribution a stride later. `stride` has a row for each stage of the first life; later lives repeat it."""
    stages, states = len(stride), stride.shape[1] - 1
    later = np.zeros(now.shape)
    later[:, -1] = now[:, -1]
    for stage, row in enumerate(stride):
        mass = np.ascontiguousarray(now[:, stage:-1:stages])
        shifted = sliding_window_view(np.append(np.zeros(states), row[:-1]), states)[:0:-stages]
        later[:, :-1] += mass @ np.ascontiguousarray(shifted)
        later[:, -1] += mass @ upper_tails(row)[:0:-stages]
    return later / later.sum(axis=1, keepdims=True)  # which stops rounding errors from doubling
