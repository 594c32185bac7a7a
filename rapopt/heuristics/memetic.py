"""The memetic algorithm of the activities paper: a genetic algorithm whose offspring are improved locally."""

from functools import partial

import numpy as np

from rapopt.arrays import Floats
from rapopt.heuristics.encoding import UNITS
from rapopt.heuristics.genetic import GeneticSettings, evolve
from rapopt.heuristics.operators import redraw
from rapopt.heuristics.search import Search
from rapopt.heuristics.stopping import Chance

MOST_IMPROVED = 30  # subsystems of one design, weakest first


class MemeticSettings(GeneticSettings):
    crossover: Chance = 0.5
    gene_mutation: Chance = 0.03


def improve(search: Search, genomes: Floats) -> tuple[Floats, Floats]:
    """Go through each design's subsystems from the least reliable, and keep every step that stays in the limits.

    Policy 1 tries one more unit and then the activities; policy 2 the activities and then the unit. The weaker
    the subsystem, the likelier policy 1.
    """
    scores, count = search.evaluate(genomes), search.shape[1]
    genomes, fitness, violation = genomes.copy(), scores.fitness, scores.violation
    # Subsystem-wide activities have the first rows; a component's own, the technical ones, are tried before them.
    activities = [row for row, kind in enumerate(search.rows) if kind == "activity"][::-1]
    policies = np.array([[UNITS, *activities], [*activities, UNITS]])
    within = np.flatnonzero(violation == 0)
    ranked = np.argsort(-scores.subsystem_loss[within], axis=1)
    for rank in range(min(count, MOST_IMPROVED) if len(within) else 0):
        policy = (search.rng.random(len(within)) < (rank + 1) / (count + 1)).astype(int)
        for step in range(policies.shape[1]):
            genes = policies[policy, step] * count + ranked[:, rank]
            can_rise = genomes[within, genes] < search.upper[genes]
            tried, trial = within[can_rise], genomes[within[can_rise]]
            if len(tried):
                trial[np.arange(len(tried)), genes[can_rise]] += 1
                outcome = search.evaluate(trial)
                kept = outcome.feasible & (outcome.fitness > fitness[tried])
                genomes[tried[kept]], fitness[tried[kept]] = trial[kept], outcome.fitness[kept]
    return genomes, fitness


def memetic(search: Search, settings: MemeticSettings) -> None:
    evolve(search, settings, partial(redraw, search, chance=settings.gene_mutation), partial(improve, search))
