"""A check of the formulas: draws every unit's life and every switchover, and counts the systems that last."""

import math

import numpy as np

from rapopt.evaluator.choices import Design
from rapopt.evaluator.system import System
from rapopt.simulation.repair_fund import Estimate
from rapopt.simulation.subsystems import Sampler
from rapopt.structure.diagram import WORKS

DRAWS_AT_ONCE = 2_000_000


def simulate_design(system: System, design: Design, lifetimes: int, seed: int) -> Estimate:
    rng = np.random.default_rng(seed)
    batch = max(DRAWS_AT_ONCE // max(len(design), *(sum(choice.counts) for choice in design)), 1)
    lasted = 0
    for first in range(0, lifetimes, batch):
        count = min(batch, lifetimes - first)
        up = np.array(
            [Sampler(model, choice, rng).works(count) for model, choice in zip(system.models, design, strict=True)]
        )
        works = up[system.in_series].all(axis=0)
        for network in system.networks:
            slots = np.full(count, 2)
            for member, if_up, if_down in zip(network.members, network.if_up, network.if_down, strict=True):
                slots = np.where(up[member], if_up[slots], if_down[slots])
            works &= slots == WORKS
        lasted += int(works.sum())
    share = lasted / lifetimes
    return Estimate(share, max(math.sqrt(share * (1 - share) / lifetimes), 1 / lifetimes), lifetimes)
