"""The genetic algorithm of Fakhredaie, Veisi and Sharifi: units, repairers and reserve level as three genes."""

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.evaluator.choices import Choice, Choices
from rapopt.heuristics.operators import survivors, tournament
from rapopt.heuristics.stopping import Chance, Progress, Size, Times
from rapopt.menus.listing import most_repairers
from rapopt.problem import Range
from rapopt.simulation.race import RaceSettings
from rapopt.simulation.repair_fund import RepairFund
from rapopt.tolerances import with_tolerance

UNITS, REPAIRERS, RESERVE, KIND = range(4)
RESERVE_STEP = 0.1


class CrewGeneticSettings(RaceSettings):
    population: Size = 30
    generations: Times = 30
    crossover: Chance = 0.7
    mutation: Chance = 0.3
    tournament: Times = 3


class _Genes:
    """A fourth gene, which the paper has no need of, picks the component, strategy and activities."""

    def __init__(self, fund: RepairFund, options: list[Choice]) -> None:
        crew = fund.model.spec.crew
        assert crew is not None
        self.model = fund.model
        levels = crew.reserve_percent
        if isinstance(levels, Range):
            steps = int((levels.max - levels.min) / RESERVE_STEP + 1e-9)
            levels = tuple(round(levels.min + RESERVE_STEP * step, 10) for step in range(steps + 1))
        self.levels = sorted(set(levels))
        singles = (o._replace(counts=tuple(int(count > 0) for count in o.counts), repairers=0) for o in options)
        self.kinds = list(dict.fromkeys(singles))
        self.components = np.array([kind.counts.index(1) for kind in self.kinds])
        self.lower = np.array([self.model.spec.fewest_units, crew.min, 0, 0])
        most = max(sum(option.counts) for option in options), max(option.repairers for option in options)
        self.upper = np.array([*most, len(self.levels) - 1, len(self.kinds) - 1])

    def legal(self, genomes: Ints) -> Ints:
        genomes = np.clip(genomes, self.lower, self.upper)
        sizes, components = self.model.sizes, self.components[genomes[:, KIND]]
        genomes[:, UNITS] = np.clip(genomes[:, UNITS], sizes.fewest_alone[components], sizes.stock[components])
        genomes[:, REPAIRERS] = np.minimum(genomes[:, REPAIRERS], most_repairers(self.model, genomes[:, UNITS]))
        return genomes

    def choice(self, genome: Ints) -> Choice:
        units, repairers, level, kind = genome.tolist()
        counts = tuple(units * count for count in self.kinds[kind].counts)
        return self.kinds[kind]._replace(counts=counts, repairers=repairers, reserve_percent=self.levels[level])

    def cross(self, rng: np.random.Generator, parents: Ints) -> Ints:
        """By a random mask; a child that would get too many repairers takes the other parent's."""
        mates = np.roll(parents, len(parents) // 2, axis=0)
        mask = np.tile(rng.random((len(parents) // 2, 4)) < 0.5, (2, 1))
        children, others = np.where(mask, mates, parents), np.where(mask, parents, mates)
        crowded = children[:, REPAIRERS] > most_repairers(self.model, children[:, UNITS])
        children[crowded, REPAIRERS] = others[crowded, REPAIRERS]
        return children

    def mutate(self, rng: np.random.Generator, parents: Ints) -> Ints:
        """One gene goes a step up or down."""
        free = np.flatnonzero(self.upper > self.lower)
        steps = np.zeros_like(parents)
        if len(free):
            steps[np.arange(len(parents)), rng.choice(free, len(parents))] = rng.choice([-1, 1], len(parents))
        return parents + steps


def evolve_crew(
    fund: RepairFund,
    options: list[Choice],
    limits: Floats,
    mttf: bool,
    settings: CrewGeneticSettings,
    progress: Progress,
    seed: int,
) -> list[Choice]:
    """The best designs that it met within the limits, best first."""
    genes, rng = _Genes(fund, options), np.random.default_rng(seed)
    scored: dict[Choice, tuple[float, float]] = {}  # the mean, and the amount by which the limits are passed

    def fitness_of(genomes: Ints) -> Floats:
        choices = [genes.choice(genome) for genome in genomes]
        for choice in choices:
            if progress.allowance > 0:
                progress.evaluations += 1
                if choice not in scored:
                    excess = float(
                        np.maximum(fund.model.uses(Choices.of([choice]))[0] - with_tolerance(limits), 0).sum()
                    )
                    mean = fund.estimate(choice, seed, settings.lifetimes, mttf).value
                    scored[choice] = mean, excess
                    if not excess and progress.beats(-mean):
                        progress.record(-mean, progress.evaluations)
        means, excesses = np.array([scored.get(choice, (0.0, 0.0)) for choice in choices]).reshape(-1, 2).T
        return means / (excesses + 1) ** 2

    size = settings.population
    crossed, mutated = 2 * round(settings.crossover * size / 2), round(settings.mutation * size)
    while not progress.evaluations or (progress.restarts and progress.allowance > 0):
        population = genes.legal(rng.integers(genes.lower, genes.upper + 1, (size, 4)))
        fitness = fitness_of(population)
        for _ in range(settings.generations):
            if progress.allowance <= 0:
                break
            parents = population[tournament(rng, fitness, crossed + mutated, settings.tournament)]
            offspring = genes.legal(
                np.vstack([genes.cross(rng, parents[:crossed]), genes.mutate(rng, parents[crossed:])])
            )
            population, fitness = survivors(
                np.vstack([population, offspring]), np.append(fitness, fitness_of(offspring)), size
            )
    return sorted((choice for choice, (_, excess) in scored.items() if not excess), key=lambda c: -scored[c][0])
