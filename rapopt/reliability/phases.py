"""Standby in which the first phase differs from the rest: the mixed strategy, and unlike cold spares.

A phase ends with a call on the switch. With g its density, p the chance that the switch works then, and Q' the chance
of failure of what follows, Q(t) is the integral of g(s) (1 - p(s) + p(s) Q'(t - s)) up to t. R is likewise a sum of
positive terms, so both keep their digits.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.errors import InputError
from rapopt.problem import Switch
from rapopt.reliability.active import active_loss
from rapopt.reliability.laws import Law, Stages
from rapopt.reliability.probability import CERTAIN, complement, failure_of, log_factorials, loss_of, unit_quadrature
from rapopt.reliability.standby import standby_loss

DENSITIES = (8, 16, 32, 64, 128)  # of the quadrature's nodes, tried in turn until two agree
AGREEMENT = 1e-8  # relative, of two losses in a row; the finer one's error is far smaller
LEAST_AGREEMENT = 1e-5  # that the finest must reach
LOSS_RANGE = (1e-200, 60.0)  # outside it, a chance is as good as 0, and its digits are not asked for
POINTS_PER_NODE = 10  # of the grid in ln t on which later phases are tabulated, for each unit of density
GRID_REACH = 36.0  # in ln t, back from a typical life; before that, a loss goes on as a power of t
END_STEP = 16.0  # the ratio between the times at which those tables may end
SPLINE_DEGREE = 5
CELLS_AT_ONCE = 400_000  # options times nodes
SHORTEST = 1e-300  # stands for an age that has underflowed, so that its log is finite


def _converged(at_density: Callable[[int], Floats]) -> Floats:
    """The losses at the first density that agrees with the one before."""
    before, apart = at_density(DENSITIES[0]), math.inf
    for density in DENSITIES[1:]:
        losses = at_density(density)
        old, new = np.clip(before, *LOSS_RANGE), np.clip(losses, *LOSS_RANGE)
        apart, before = float((np.abs(new - old) / new / np.maximum(new, 1) ** 3).max(initial=0)), losses
        if apart <= AGREEMENT:
            break
    if not apart <= LEAST_AGREEMENT:
        raise InputError("the sum of these lives can't be worked out accurately, since a law is so narrow or so wide")
    return before


def _ages(switch: Switch) -> bool:
    return switch.model == "continuous" and 0 < switch.reliability < 1


def _end_after(times: Floats) -> float:
    """A round time for a table to end at, so that nearby questions share it."""
    return float(END_STEP ** min(math.ceil(math.log(times.max(), END_STEP)), 250))


def _switch_losses(switch: Switch, missions: Floats) -> Floats:
    """-ln of the chance that a switch, which is known to work at first, does so after that many missions."""
    once = -math.log(switch.reliability) if switch.reliability else CERTAIN
    return once * missions if _ages(switch) else np.full(missions.shape, once)


def _later(switch: Switch) -> Switch:
    """The switch once it has worked."""
    return Switch() if switch.model == "bound" else switch.model_copy(update={"at_start": False})


def _from_the_start(switch: Switch) -> tuple[float, Switch]:
    """The loss from a switch that must start the first units, and what it is afterwards."""
    if switch.at_start and switch.model != "continuous":
        return float(_switch_losses(switch, np.ones(1))[0]), _later(switch)
    return 0.0, switch


def _integrated(lasting: Floats, log_ends: Floats, later: Floats) -> Floats:
    """The loss, from the first phase's own; and by node, ln of the chance that it ends there, and the loss after."""
    ends = np.exp(log_ends)
    return loss_of((ends * failure_of(later)).sum(axis=-1), np.exp(-lasting) + (ends * np.exp(-later)).sum(axis=-1))


def mixed_loss(
    law: Law, ages: Floats, missions: Floats, running: Ints, spares: Ints, required: int, switch: Switch
) -> Floats:
    """By option. The first phase ends when fewer than `required` of the running units work; cold standby follows."""
    at_start, switch = _from_the_start(switch)
    losses = active_loss(running[:, None], law.hazard(ages)[:, None], required)
    waiting, exact = (spares > 0) & (ages > 0), isinstance(law, Stages) and not _ages(switch)
    # A switch that ages does so at another pace beside each rate of the units.
    lengths = np.ones(len(ages)) if not _ages(switch) else np.divide(ages, missions, out=ages * 0, where=waiting)
    groups = np.unique(np.log(lengths[waiting]).round(12), return_inverse=True)[1]
    step = CELLS_AT_ONCE // (10 * DENSITIES[1] * (int(spares.max(initial=0)) + 1)) + 1
    for group in range(groups.max(initial=-1) + 1):
        own = np.flatnonzero(waiting)[groups == group]
        rest = _Rest(law, required, switch, _end_after(ages[own]), float(lengths[own[0]]), exact)
        for rows in (own[first : first + step] for first in range(0, len(own), step)):
            losses[rows] = _converged(
                partial(_with_spares, rest, ages[rows], running[rows, None], spares[rows], losses[rows])
            )
    return losses + at_start


class _Rest(NamedTuple):
    """The cold standby that follows the first phase. `end` and `mission` are ages, as the units feel them."""

    law: Law
    required: int
    switch: Switch
    end: float
    mission: float
    exact: bool

    def losses(self, ages: Floats, most: int, density: int) -> Floats:
        """By age, and along a last axis for 1, ..., `most` spares."""
        law, switch = self.law, _later(self.switch)
        if self.exact:
            return standby_loss(law, ages.ravel(), ages.ravel(), self.required, switch, most - 1).reshape(
                *ages.shape, -1
            )
        law = law if self.required == 1 else Stages((self.required / law.mean,))
        tables = (_tabulated((law,) * count, self.end, self.mission, switch, density) for count in range(1, most + 1))
        return np.stack([table(np.log(ages)) for table in tables], axis=-1)


def _with_spares(rest: _Rest, ages: Floats, running: Ints, spares: Ints, lasting: Floats, density: int) -> Floats:
    """`lasting` is the loss without them. The first phase ends at an order statistic of the running units' lives."""
    log_node, log_rest, log_weight = unit_quadrature(density)
    (times, each), law, required = np.unique(ages, return_inverse=True), rest.law, rest.required
    ended, left = (np.maximum(np.outer(times, np.exp(logs)), SHORTEST) for logs in (log_node, log_rest))
    hazards = np.minimum(law.hazard(ended.ravel()), CERTAIN).reshape(ended.shape)
    factorials, before = log_factorials(int(running.max()) + 1), running - required
    last = law.log_pdf(ended) + np.log(times)[:, None] + log_weight - (required - 1) * hazards
    log_ends = last[each] - before * np.minimum(complement(hazards), CERTAIN)[each]
    log_ends += factorials[running] - factorials[before] - factorials[required - 1]
    later = rest.losses(left, int(spares.max()), density)[each, :, spares - 1]
    return _integrated(lasting, log_ends, later + _switch_losses(rest.switch, ended / rest.mission)[each])


def unlike_spares_loss(lives: Sequence[Law], missions: Floats, mission_time: float, switch: Switch) -> Floats:
    """At these multiples of the mission time, of units that take over from each other in this order."""
    at_start, switch = _from_the_start(switch)
    lives = lives[: next((n for n, life in enumerate(lives, 1) if math.isinf(life.mean)), len(lives))]
    times, losses = missions * mission_time, np.zeros(len(missions))
    if not _ages(switch) and all(isinstance(life, Stages) for life in lives):
        return _stages_in_a_row([life for life in lives if isinstance(life, Stages)], times, switch) + at_start
    if (times > 0).any():
        grid = tuple(lives), _end_after(times), mission_time, switch
        losses[times > 0] = _converged(lambda density: _after(*grid, density, times[times > 0]))
    return losses + at_start


def _stages_in_a_row(lives: Sequence[Stages], times: Floats, switch: Switch) -> Floats:
    """Exact: the lives' stages make one long life, and the stage that it has reached says which unit runs."""
    rates = tuple(rate for life in lives for rate in life.rates)
    if not max(rates):
        return np.zeros(len(times))
    starts = np.cumsum([0, *(len(life.rates) for life in lives)])
    masses = np.add.reduceat(Stages(rates).completed(times, 1), starts, axis=1)
    calls = np.arange(len(lives)) if switch.model != "bound" else np.arange(len(lives)) > 0
    switch_losses = calls * _switch_losses(switch, np.ones(1))
    return loss_of(masses[:, -1] + masses[:, :-1] @ failure_of(switch_losses), masses[:, :-1] @ np.exp(-switch_losses))


def _after(
    lives: tuple[Law, ...], end: float, mission_time: float, switch: Switch, density: int, times: Floats
) -> Floats:
    """The loss over these times, from when the first of the lives begins."""
    lasting = lives[0].hazard(times)
    if len(lives) == 1:
        return lasting
    log_node, log_rest, log_weight = unit_quadrature(density)
    ended, log_times = times[:, None] * np.exp(log_node), np.log(times)[:, None]
    later = _tabulated(lives[1:], end, mission_time, _later(switch), density)(log_times + log_rest)
    later += _switch_losses(switch, ended / mission_time)
    return _integrated(lasting, lives[0].log_pdf(ended) + log_times + log_weight, later)


@lru_cache(maxsize=2048)
def _tabulated(
    lives: tuple[Law, ...], end: float, mission_time: float, switch: Switch, density: int
) -> Callable[[Floats], Floats]:
    """The same as a function of ln t, by a spline of ln of the loss, which is nearly straight at both ends."""
    if len(lives) == 1:
        return lambda x: lives[0].hazard(np.exp(x).ravel()).reshape(x.shape)
    from scipy.interpolate import make_interp_spline  # SciPy is slow to import

    middle = math.log(min(end, sum(life.scale for life in lives)))
    reach = np.arcsinh(np.array([-GRID_REACH, math.log(end) - middle]) / 0.5)
    points = middle + 0.5 * np.sinh(np.linspace(reach[0], reach[1], POINTS_PER_NODE * density))
    losses = _after(lives, end, mission_time, switch, density, np.exp(points))
    known = (losses > 1e-290) & (losses < 600)
    if known.sum() <= SPLINE_DEGREE:
        return lambda x: np.interp(x, points, np.minimum(losses, CERTAIN))
    spline = make_interp_spline(points[known], np.log(losses[known]), k=SPLINE_DEGREE)
    first, last = points[known][[0, -1]]
    slopes = np.maximum(spline([first, last], 1), 0)

    def loss_at(x: Floats) -> Floats:
        beyond = slopes[0] * np.minimum(x - first, 0) + slopes[1] * np.maximum(x - last, 0)
        return np.exp(np.minimum(spline(np.clip(x, first, last)) + beyond, 700))

    return loss_at
