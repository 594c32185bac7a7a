"""pymoo's NSGA-II, with the encoding and operators of Sharifi, Pourkarim Guilani and Shahriari."""

import contextlib
from collections.abc import Mapping, Sequence

import numpy as np

from rapopt.arrays import Floats, undominated
from rapopt.clock import Clock, OutOfTime
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.heuristics.encoding import Encoding
from rapopt.heuristics.genetic import GeneticSettings
from rapopt.heuristics.operators import redraw, roulette, uniform_crossover
from rapopt.heuristics.own import Algorithm, run_own
from rapopt.heuristics.run import name_of, read_params
from rapopt.heuristics.search import Scores, Search
from rapopt.heuristics.stopping import BudgetSpent, Chance, Progress, Settings
from rapopt.reliability.probability import failure_of
from rapopt.results.front import Found

READING_SECONDS = 0.25  # past the time limit, to turn the last genomes into designs


class Nsga2Settings(GeneticSettings):
    gene_mutation: Chance = 0.1


def _objectives(scores: Scores, over: Sequence[int]) -> Floats:
    return np.column_stack([failure_of(scores.loss), scores.uses[:, over]])


def _final_population(search: Search, over: Sequence[int], settings: Nsga2Settings, endless: bool) -> Floats:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.config import Config
    from pymoo.core.infill import InfillCriterion
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem
    from pymoo.core.termination import NoTermination

    Config.warnings["not_compiled"] = False
    size = settings.population
    crossed, mutated = 2 * round(settings.crossover * size / 2), round(settings.mutation * size)

    class Allocation(Problem):
        def _evaluate(self, genomes: Floats, out: dict[str, Floats], *_: object, **__: object) -> None:
            scores = search.evaluate(genomes)
            out["F"], out["G"] = _objectives(scores, over), scores.violation[:, None]

    class Breeding(InfillCriterion):
        """Roulette by rank, uniform crossover for one share of the offspring, and mutation for another."""

        def do(self, _: Problem, population: Population, *__: object, **___: object) -> Population:
            ranks = np.array([size if rank is None else rank for rank in population.get("rank")], dtype=float)
            parents = population.get("X")[roulette(search.rng, -np.log1p(ranks), crossed + mutated)]
            offspring = [
                uniform_crossover(search.rng, parents[:crossed]),
                redraw(search, parents[crossed:], settings.gene_mutation),
            ]
            fresh = {genome.tobytes(): genome for genome in np.vstack(offspring)}
            for genome in population.get("X"):
                fresh.pop(genome.tobytes(), None)
            return Population.new(X=np.array(list(fresh.values())) if fresh else search.random(1))

    first = np.unique(search.random(size), axis=0)
    algorithm = NSGA2(pop_size=size, sampling=first, mating=Breeding(), eliminate_duplicates=False)
    problem = Allocation(n_var=first.shape[1], n_obj=1 + len(over), n_ieq_constr=1)
    algorithm.setup(problem, termination=NoTermination(), seed=search.seed % 2**32)
    generation, population = 0, first
    with contextlib.suppress(BudgetSpent):
        while endless or generation <= settings.generations:
            algorithm.next()
            generation, population = generation + 1, algorithm.pop.get("X")
    return population


class _Archiving(Search):
    """For a user's algorithm: the undominated feasible genomes of all that it scored."""

    over: Sequence[int]
    archive: Floats | None = None

    def _seen(self, genomes: Floats, scores: Scores) -> None:
        rows = np.column_stack([_objectives(scores, self.over), genomes])[scores.feasible]
        rows = rows if self.archive is None else np.vstack([self.archive, rows])
        self.archive = rows[undominated(rows[:, : 1 + len(self.over)])]


def heuristic_front(
    method: str | Algorithm,
    system: System,
    goal: Goal,
    over: Sequence[int],
    clock: Clock,
    seed: int,
    params: Mapping[str, object],
) -> Found:
    settings, keywords = read_params(Settings if callable(method) else Nsga2Settings, method, params)
    try:
        encoding, progress = Encoding(system, goal.limits, clock), Progress(settings, clock)
    except OutOfTime:
        return Found.of(
            system, [], name_of(method), reason="the time ran out before the first evaluation", proved=False
        )
    if callable(method):
        search = _Archiving(encoding, goal, progress, seed)
        search.over = over
        with contextlib.suppress(BudgetSpent):
            run_own(method, search, keywords)
        genomes = np.zeros((0, 0)) if search.archive is None else search.archive[:, 1 + len(over) :]
    else:
        assert isinstance(settings, Nsga2Settings)
        genomes = _final_population(Search(encoding, goal, progress, seed), over, settings, progress.restarts)
    designs, grace = [], Clock(max(clock.remaining, READING_SECONDS))
    with contextlib.suppress(OutOfTime):
        for genome in genomes:
            design = encoding.design(genome, encoding.figures(genome[None], grace)[:, 0])
            designs += [design] * (system.score(design, goal) is not None)
            if grace.expired:
                break
    reason = "found by a heuristic, so its points may be beaten"
    return Found.of(system, designs, name_of(method), reason=reason, proved=False, evaluations=progress.evaluations)
