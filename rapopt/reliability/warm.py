"""Warm standby without repair: waiting units fail too, at a share of the running rate.

With s spares, k positions and dormancy d, the j-th failure comes at the rate (k + (s - j) d) times a running
unit's. That is the death process of s + k / d units of rate d, so the count of failures is binomial, with an
index that need not be whole. Whether a failure calls on the switch doesn't depend on when it comes.
"""

import math

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.problem import Switch
from rapopt.reliability.probability import CERTAIN, SWITCH_QUADRATURE, complement, failure_of, loss_of, unit_quadrature

AS_COLD = 1e-20  # a smaller dormancy changes no digit


def warm_loss(ages: Floats, missions: Floats, spares: Ints, required: int, dormancy: float, switch: Switch) -> Floats:
    """By row. `ages` is a running unit's rate times the time, and `missions` the time in mission times."""
    ages, dormancy = np.minimum(ages, 1e200), max(dormancy, AS_COLD)
    failure, survival = _tails(ages, spares, required, dormancy)
    if switch.reliability == 1:
        return loss_of(failure, survival)
    if switch.model == "continuous" and switch.reliability > 0:
        decays = -math.log(switch.reliability) * missions
        early_failure, early_survival = _with_dead_switch(ages, decays, spares, required, dormancy)
        return loss_of(np.exp(-decays) * failure + early_failure, np.exp(-decays) * survival + early_survival)
    masses, switch_losses = _by_failures(ages, spares, required, dormancy, switch)
    lost, kept = masses * failure_of(switch_losses), masses * np.exp(-switch_losses)
    return loss_of(failure + lost.sum(axis=1), kept.sum(axis=1))


def _tails(ages: Floats, spares: Ints, required: int, dormancy: float) -> tuple[Floats, Floats]:
    """With a perfect switch, the chances of more failures than spares, and of no more."""
    from scipy.special import betainc, betaincc  # SciPy is slow to import

    worn, first, second = dormancy * ages, spares + 1.0, required / dormancy
    early = worn < 1  # take whichever of 1 - exp(-worn) and exp(-worn) has the digits
    shapes = np.where(early, first, second), np.where(early, second, first)
    point = np.where(early, failure_of(worn), np.exp(-worn))
    lower, upper = betainc(*shapes, point), betaincc(*shapes, point)
    return np.where(early, lower, upper), np.where(early, upper, lower)


def _by_failures(ages: Floats, spares: Ints, required: int, dormancy: float, switch: Switch) -> tuple[Floats, Floats]:
    """By row and count of failures: its chance, and the loss from the switch given that count."""
    counts = np.arange(spares.max(initial=0) + 1)
    waiting = np.maximum(spares[:, None] - counts, 0) * dormancy
    running = required / (required + waiting)  # the share of the next failure's rate

    def before(terms: Floats) -> Floats:
        return np.column_stack([np.zeros(len(terms)), np.cumsum(terms[:, :-1], axis=1)])

    wear = np.maximum(failure_of(dormancy * ages) / dormancy, 1e-320)[:, None]
    log_masses = before(np.log(wear) + np.log((required + waiting) / (counts + 1)))
    masses = np.exp(log_masses - (required + waiting) * ages[:, None]) * (counts <= spares[:, None])
    masses[:, 1:] *= ages[:, None] > 0
    once = -math.log(switch.reliability) if switch.reliability else CERTAIN
    with np.errstate(divide="ignore"):
        if switch.model != "bound":
            switch_losses = before(-np.log1p(-running * (1 - switch.reliability)))
        elif switch.at_start:
            switch_losses = np.zeros(masses.shape)
        else:
            called = before(-np.log1p(-running))  # -ln of the chance that only waiting units have failed
            switch_losses = complement(complement(called) + complement(once))
    return masses, switch_losses + once * (switch.at_start and switch.model != "continuous")


def _with_dead_switch(
    ages: Floats, decays: Floats, spares: Ints, required: int, dormancy: float
) -> tuple[Floats, Floats]:
    """The chances of failing, and of lasting, with the switch dead by the end. After that no running unit may fail."""
    log_node, log_rest, log_weight = unit_quadrature(2 * SWITCH_QUADRATURE)
    node, ages, decays = np.exp(log_node), ages[:, None], decays[:, None]
    losses = loss_of(*_tails(ages * node, spares[:, None], required, dormancy)) + required * ages * np.exp(log_rest)
    death = decays * np.exp(log_weight - decays * node)
    return (death * failure_of(losses)).sum(axis=1), (death * np.exp(-losses)).sum(axis=1)
