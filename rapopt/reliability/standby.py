"""Cold standby: k positions that draw on a pool of spares through a switch."""

import math

import numpy as np

from rapopt.arrays import Floats
from rapopt.problem import Switch
from rapopt.reliability.laws import Law
from rapopt.reliability.probability import (
    CERTAIN,
    SWITCH_QUADRATURE,
    convolve,
    loss_of,
    sum_of_counts,
    unit_quadrature,
    upper_tails,
)
from rapopt.reliability.stages import Stages


def standby_loss(law: Law, ages: Floats, missions: Floats, required: int, switch: Switch, most: int) -> Floats:
    """The loss for each age (rows) with 0, ..., `most` spares (columns).

    `ages` is the time as the units feel it, after activities; `missions` is the same time in mission times,
    which is how a continuous switch ages.
    """
    if isinstance(law, Stages) and len(law.rates) == 1:
        ages, required = ages * required, 1  # Poisson counts add up to a Poisson count
    failures = sum_of_counts(law.renewals(ages, most), required, _add_counts)
    masses = failures[:, :-1]
    if switch.model == "continuous" and 0 < switch.reliability < 1:
        decays = -math.log(switch.reliability) * missions
        rows = zip(ages, decays, masses, strict=True)
        lost = np.array([_lost_to_ageing(law, age, decay, required, row) for age, decay, row in rows])
        kept = masses - lost
    else:
        demands = np.arange(most + 1) + (switch.at_start and switch.model != "continuous")
        if switch.model == "bound":
            demands = np.minimum(demands, 1)
        switch_loss = demands * (-math.log(switch.reliability) if switch.reliability else CERTAIN)
        lost, kept = masses * -np.expm1(-switch_loss), masses * np.exp(-switch_loss)
    return loss_of(np.cumsum(lost, axis=1) + upper_tails(failures)[:, 1:], np.cumsum(kept, axis=1))


def _add_counts(first: Floats, second: Floats) -> Floats:
    """Add two counts whose last entries mean 'this many or more'."""
    total = convolve(first, second)
    total[:, -1] = (first * upper_tails(second)[:, ::-1]).sum(axis=1)
    return total


def _lost_to_ageing(law: Law, age: float, decay: float, required: int, masses: Floats) -> Floats:
    """For each count of failures, the chance of that count with the switch dead before the last of them."""
    log_node, _, log_weight = unit_quadrature(SWITCH_QUADRATURE)
    reached = int(np.flatnonzero(masses).max(initial=0)) + 1  # later counts have underflowed
    settled = np.zeros((len(log_node), len(masses)))
    settled[:, :reached] = sum_of_counts(law.settled(age, reached - 1), required)
    death = decay * np.exp(log_weight - decay * np.exp(log_node))
    lost = np.clip(death @ (masses - settled), 0, masses)
    lost[0] = 0
    return lost
