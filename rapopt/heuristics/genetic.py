"""The genetic algorithm of Karimi, Sharifi and Chambari (2011), and the loop that the memetic one shares."""

from collections.abc import Callable

import numpy as np

from rapopt.arrays import Floats
from rapopt.heuristics.operators import roulette, survivors, swap_columns, uniform_crossover
from rapopt.heuristics.search import Search
from rapopt.heuristics.stopping import Chance, Settings, Size, Times
from rapopt.problem.fields import Positive


class PenalisedSettings(Settings):
    penalty: Positive = 10.0


class GeneticSettings(PenalisedSettings):
    population: Size = 100
    generations: Times = 200
    crossover: Chance = 0.7
    mutation: Chance = 0.3


def evolve(
    search: Search,
    settings: GeneticSettings,
    mutate: Callable[[Floats], Floats],
    develop: Callable[[Floats], tuple[Floats, Floats]],
) -> None:
    """Roulette parents give crossed and mutated offspring, and the fittest of all go on."""
    size = settings.population
    crossed, mutated = 2 * round(settings.crossover * size / 2), round(settings.mutation * size)
    population, fitness = develop(search.random(size))
    for _ in range(settings.generations if crossed + mutated else 0):
        parents = population[roulette(search.rng, fitness, crossed + mutated)]
        offspring = np.vstack([uniform_crossover(search.rng, parents[:crossed]), mutate(parents[crossed:])])
        offspring, scores = develop(search.legal(offspring))
        population, fitness = survivors(np.vstack([population, offspring]), np.append(fitness, scores), size)


def genetic(search: Search, settings: GeneticSettings) -> None:
    evolve(search, settings, lambda genomes: swap_columns(search, genomes), lambda g: (g, search.evaluate(g).fitness))
