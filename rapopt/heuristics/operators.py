"""Selection, crossover and mutation, each on a whole batch of genomes."""

from typing import TypeVar

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.heuristics.search import Search

Genomes = TypeVar("Genomes", Floats, Ints)


def roulette(rng: np.random.Generator, fitness: Floats, count: int) -> Ints:
    """Chosen in proportion to the penalised objective, of which `fitness` is the log."""
    wheel = np.cumsum(np.exp(fitness - fitness.max()))
    return np.minimum(wheel.searchsorted(rng.random(count) * wheel[-1]), len(wheel) - 1)


def tournament(rng: np.random.Generator, fitness: Floats, count: int, size: int) -> Ints:
    entrants = rng.integers(len(fitness), size=(count, size))
    return entrants[np.arange(count), fitness[entrants].argmax(axis=1)]


def uniform_crossover(rng: np.random.Generator, parents: Floats) -> Floats:
    """Each parent of the first half exchanges genes, by a random mask, with one of the second."""
    first, second = np.split(parents, 2)
    mask = rng.random(first.shape) < 0.5
    return np.vstack([np.where(mask, second, first), np.where(mask, first, second)])


def swap_columns(search: Search, genomes: Floats, rows: Ints | None = None) -> Floats:
    """Two random subsystems exchange their genes: all of them, or those of each genome's given row."""
    genes, each = genomes.reshape(len(genomes), *search.shape).copy(), np.arange(len(genomes))
    one, other = search.rng.integers(search.shape[1], size=(2, len(genomes)))
    row = slice(None) if rows is None else rows
    genes[each, row, one], genes[each, row, other] = genes[each, row, other], genes[each, row, one]
    return genes.reshape(genomes.shape)


def redraw(search: Search, genomes: Floats, chance: float) -> Floats:
    """Each gene is drawn afresh with this chance."""
    return np.where(search.rng.random(genomes.shape) < chance, search.random(len(genomes)), genomes)


def survivors(genomes: Genomes, fitness: Floats, count: int) -> tuple[Genomes, Floats]:
    """The fittest, with copies of an equal score put last so that the population does not collapse."""
    order = np.argsort(-fitness, kind="stable")
    repeated = np.append(False, fitness[order][1:] == fitness[order][:-1])
    kept = order[np.argsort(repeated, kind="stable")[:count]]
    return genomes[kept], fitness[kept]
