"""The genetic algorithm of Zoulfaghari, Zeinal Hamadani and Abouei Ardakan (2015), for continuous problems."""

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.heuristics.genetic import GeneticSettings
from rapopt.heuristics.operators import tournament
from rapopt.heuristics.search import Search
from rapopt.heuristics.stopping import Chance, Times


class SixOffspringSettings(GeneticSettings):
    generations: Times = 500
    crossover: Chance = 0.9
    tournament: Times = 2


def _halves(search: Search) -> list[Ints]:
    """The subsystems without and with repair; or, where all are of one kind, the first half and the second."""
    repaired = np.zeros(search.shape[1], bool)  # the last columns may be blocks' copies
    repaired[: len(search.problem.subsystems)] = [
        any(component.repairable for component in subsystem.components) for subsystem in search.problem.subsystems
    ]
    if repaired.all() or not repaired.any():
        repaired = np.arange(len(repaired)) >= len(repaired) // 2
    return [half for half in (np.flatnonzero(~repaired), np.flatnonzero(repaired)) if len(half)]


def _columns_to_genes(search: Search, columns: Bools) -> Bools:
    return np.tile(columns, search.shape[0])


def _cross(search: Search, halves: list[Ints], pairs: Floats, fitness: Floats) -> tuple[Floats, Floats]:
    """Exchange a leading run of the one half, of the other, and of both; the best two of the eight go on."""
    count = len(pairs)
    runs = np.zeros((2, count, search.shape[1]), bool)
    for run, half in zip(runs, halves, strict=False):
        run[:, half] = np.arange(len(half)) < search.rng.integers(1, max(len(half), 2), size=(count, 1))
    masks = [_columns_to_genes(search, run)[:, None] for run in (runs[0], runs[1], runs[0] | runs[1])]
    offspring = np.concatenate([np.where(mask, pairs[:, ::-1], pairs) for mask in masks], axis=1)
    scores = search.evaluate(offspring.reshape(6 * count, -1)).fitness.reshape(count, 6)
    family, fitness = np.concatenate([pairs, offspring], axis=1), np.hstack([fitness, scores])
    best = np.argsort(-fitness, axis=1, kind="stable")[:, :2]
    return np.take_along_axis(family, best[:, :, None], axis=1), np.take_along_axis(fitness, best, axis=1)


def _mutate(search: Search, halves: list[Ints], genomes: Floats) -> Floats:
    """Move the genes of one subsystem in each half a little, as the paper's example does."""
    columns = np.zeros((len(genomes), search.shape[1]), bool)
    for half in halves:
        columns[np.arange(len(genomes)), search.rng.choice(half, len(genomes))] = True
    rng = search.rng
    drift = rng.normal(size=genomes.shape) * 10 ** rng.uniform(-3, -0.5, (len(genomes), 1))
    steps = np.where(search.integer, rng.choice([-1, 0, 0, 1], genomes.shape), drift)
    return search.legal(genomes + steps * _columns_to_genes(search, columns))


def six_offspring(search: Search, settings: SixOffspringSettings) -> None:
    rng, halves, couples = search.rng, _halves(search), settings.population // 2
    population = search.random(2 * couples)
    fitness = search.evaluate(population).fitness
    for _ in range(settings.generations):
        parents = tournament(rng, fitness, 2 * couples, settings.tournament).reshape(couples, 2)
        pairs, scores = population[parents], fitness[parents]
        if len(crossed := np.flatnonzero(rng.random(couples) < settings.crossover)):
            pairs[crossed], scores[crossed] = _cross(search, halves, pairs[crossed], scores[crossed])
        population, fitness = pairs.reshape(2 * couples, -1), scores.ravel()
        chosen = np.flatnonzero(rng.random(couples) < settings.mutation)
        if len(chosen := 2 * chosen + rng.integers(2, size=len(chosen))):
            mutants = _mutate(search, halves, population[chosen])
            scores = search.evaluate(mutants).fitness
            better = scores > fitness[chosen]
            population[chosen[better]], fitness[chosen[better]] = mutants[better], scores[better]
