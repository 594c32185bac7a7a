"""The simulated annealing of Karimi, Sharifi and Chambari (2011)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rapopt.arrays import Floats
from rapopt.heuristics.genetic import PenalisedSettings
from rapopt.heuristics.operators import swap_columns
from rapopt.heuristics.search import Search
from rapopt.heuristics.stopping import Chance, Times
from rapopt.problem.fields import Positive

LOOK_AHEAD = 32  # the most neighbours that are scored at once


class AnnealingSettings(PenalisedSettings):
    temperature: Positive = 0.3  # at the start, as a share of the current design's -ln R
    cooling: Annotated[Chance, Field(gt=0)] = 0.95
    moves: Times = 250  # at each temperature
    levels: Times = 80


def neighbours(search: Search, genome: Floats, count: int) -> Floats:
    """In one random row, either two subsystems swap their genes or one gene is drawn afresh."""
    free = np.flatnonzero(search.upper > search.lower)
    genes = free[search.rng.integers(len(free), size=count)] if len(free) else np.zeros(count, int)
    copies = np.repeat(genome[None], count, axis=0)
    swapped = swap_columns(search, copies, genes // search.shape[1])
    spans = search.upper[genes] - search.lower[genes] + search.integer[genes]
    drawn = search.lower[genes] + search.rng.random(count) * spans
    copies[np.arange(count), genes] = np.where(search.integer[genes], np.floor(drawn), drawn)
    moved = np.where(search.rng.random((count, 1)) < 0.5, swapped, copies)
    moved = np.minimum(np.maximum(moved, search.lower), search.upper)
    changed = (moved != genome).any(axis=1)
    return moved[changed] if changed.any() else moved


def annealing(search: Search, settings: AnnealingSettings) -> None:
    current = search.random(1)[0]
    fitness = float(search.evaluate(current).fitness[0])
    # A move changes one subsystem, whose share of the loss shrinks as the system grows.
    temperature = settings.temperature * min(1.0, 10 / search.shape[1])
    usual_walk = 2.0
    for _ in range(settings.levels):
        left = settings.moves
        while left:
            trials = neighbours(search, current, min(int(2 * usual_walk), LOOK_AHEAD))[:left]
            heat = temperature * (abs(fitness) if search._goal.minimize is None else 0.2)
            walked, accepted = search._first_accepted(trials, fitness - heat * search.rng.exponential(size=len(trials)))
            if accepted is not None:
                current, fitness = trials[walked - 1], accepted
            left, usual_walk = (left - walked, 0.8 * usual_walk + 0.2 * walked * (1 if accepted is not None else 2))
        temperature *= settings.cooling
