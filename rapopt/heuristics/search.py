"""The batch evaluator that the heuristics, and users' own algorithms, work through."""

import math
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rapopt.arrays import Bools, Floats
from rapopt.clock import OutOfTime
from rapopt.errors import InputError, RapoptError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal
from rapopt.heuristics.columns import FLOOR_WEIGHT, GenomeJudge
from rapopt.heuristics.encoding import Encoding
from rapopt.heuristics.single import Single
from rapopt.heuristics.stopping import BudgetSpent, Progress
from rapopt.tolerances import with_tolerance

GENES_AT_ONCE = 400_000  # the clock is read between such batches
COSTLY_AT_ONCE = 2  # genomes, under a time limit, where one option can take milliseconds
PROBES = 16  # genomes on which the quick way to score one must agree with a batch, or it is not used
AGREEMENT = 1e-10  # relative; the two ways round differently
NEAR_EDGE = 1e-9  # of a limit or a target: so near, only a batch says whether a new best design is feasible
_YES, _NO = np.array([True]), np.array([False])


class Scores(NamedTuple):
    """One entry for each genome."""

    fitness: Floats  # the log of the penalised objective: more is better
    feasible: Bools
    loss: Floats  # -ln R
    uses: Floats  # by genome and resource
    violation: Floats  # the sum of the shares by which the limits are passed and the rules are broken
    subsystem_loss: Floats  # by genome and column; for a block, ln of its most copies over those it has

    @property
    def reliability(self) -> Floats:
        return np.exp(-self.loss)


class Search:
    """A problem as a box of genomes. It counts evaluations, and keeps the best feasible design that it has seen.

    A genome is a vector between `lower` and `upper`, whole where `integer` is true. Reshaped to `shape`, it
    has a column for each subsystem, then for each alternative of an `either`, and then for each block with copies
    or uses; and a row for each of `rows`.
    """

    def __init__(
        self,
        encoding: Encoding,
        goal: Goal,
        progress: Progress,
        seed: int,
        penalty: float = 10.0,
        start: Design | None = None,
    ) -> None:
        self.problem, self.resources = encoding.system.problem, encoding.system.resources
        self.lower, self.upper, self.integer = (encoding.lower.copy(), encoding.upper.copy(), encoding.integer.copy())
        self.shape, self.rows = encoding.shape, tuple(encoding.kinds)
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self._encoding, self._goal, self._progress = encoding, goal, progress
        self._limits, self._sizes = with_tolerance(goal.limits), np.where(goal.limits > 0, goal.limits, 1.0)
        self._penalty = penalty
        scenarios = encoding.system.scenarios
        self._judge = GenomeJudge(encoding, scenarios) if scenarios else None
        self._at_once = max(GENES_AT_ONCE // (len(self.lower) * (scenarios.size if scenarios else 1)), 1)
        if encoding.costly and progress.clock.remaining < math.inf:
            self._at_once = min(self._at_once, COSTLY_AT_ONCE)
        self._best: Floats | None = None
        self._figures = np.zeros(0)  # by column, of the last batch
        self._best_figures: Floats | None = None
        self._edges = [(place, limit, self._sizes[place].item()) for place, limit in enumerate(self._limits.tolist())]
        self._most_loss = goal.most_loss
        self._start = None if start is None else encoding.genome(start)

    @property
    def running(self) -> bool:
        """Whether `evaluate` may be called again."""
        return self._progress.allowance > 0

    @property
    def evaluations(self) -> int:
        return self._progress.evaluations

    @property
    def best(self) -> Floats | None:
        """The best feasible genome evaluated so far."""
        return None if self._best is None else self._best.copy()

    def random(self, count: int) -> Floats:
        """Uniformly random genomes. A warm start takes the place of the very first."""
        genomes = self._encoding.random(self.rng, count)
        if self._start is not None and count:
            genomes[0], self._start = self._start, None
        return genomes

    def legal(self, genomes: ArrayLike) -> Floats:
        """The genomes rounded and brought within the bounds, as `evaluate` reads them."""
        return np.atleast_2d(self._legal(genomes))

    def _legal(self, genomes: ArrayLike) -> Floats:
        """One genome stays a vector, or becomes one."""
        try:
            genomes = np.array(genomes, float, copy=None, ndmin=1)
        except (TypeError, ValueError):
            genomes = np.zeros(0)
        if genomes.ndim > 2 or genomes.shape[-1] != len(self._encoding.lower) or np.count_nonzero(np.isnan(genomes)):
            raise InputError(
                f"a genome should be {len(self._encoding.lower)} numbers, and a batch a matrix of such rows"
            )
        return self._encoding.legal(genomes[0] if genomes.shape[:-1] == (1,) else genomes)

    def evaluate(self, genomes: ArrayLike) -> Scores:
        """Score one genome, or a matrix of them. When the budget runs out, the algorithm is ended from here."""
        genomes = self._legal(genomes)
        if genomes.ndim == 1:
            if self._single and (scores := self._evaluate_one(self._single, genomes)):
                return scores
            genomes = genomes[None]
        parts: list[Scores] = []
        done = 0
        while done < len(genomes) or not parts:
            allowed = int(min(self._progress.allowance, self._at_once))
            if allowed <= 0:
                raise BudgetSpent
            batch = genomes[done : done + allowed]
            parts.append(self._score(batch))
            self._count(batch, parts[-1])
            done += len(batch)
        return parts[0] if len(parts) == 1 else Scores(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def _single(self) -> Single | None:
        """None unless it gives a batch's figures, so that a feature which it does not know is never misread."""
        if self._encoding.costly:
            return None
        with suppress(ArithmeticError, ValueError, RapoptError, RecursionError, SyntaxError):
            single, probes = (
                Single(self._encoding, self._judge),
                self._encoding.random(np.random.default_rng(0), PROBES),
            )
            batch, found = self._score(probes), dict[int, Scores]()
            for row in range(PROBES):
                with suppress(ArithmeticError, ValueError):
                    found[row] = self._score_one(single, probes[row])[0]
            fields = zip(batch, zip(*found.values(), strict=True), strict=True)
            if all(np.allclose(np.concatenate(own), many[list(found)], AGREEMENT, 0) for many, own in fields):
                return single
        return None

    def _score_one(self, single: Single, genome: Floats) -> tuple[Scores, float | None]:
        """As `_score`; and the goal's value, if the design is feasible."""
        (losses, loss, uses, violation), goal = single.measure(genome), self._goal
        for place, limit, size in self._edges:
            if uses[place] > limit:
                violation += (min(uses[place], 1e100) - limit) / size
        if goal.minimize is None:
            factor = math.exp(min(self._penalty * math.log1p(violation), 400)) if violation else 1.0
            value, fitness = loss, -(min(loss, 1e6) + 0.02 * violation) * factor
        else:
            if loss > self._most_loss:
                ratio = min(max(loss, 1e-290), 1e6) / max(self._most_loss, 1e-290)
                violation += max(math.log(max(ratio, 1)), 1e-12) / 10
            value = uses[goal.minimize] - (goal.failure_cost or 0.0) * math.expm1(-loss)
            fitness = -math.log(min(max(value, 1e-300), 1e300)) - self._penalty * math.log1p(violation)
        row = np.array([fitness, loss, violation, *uses])
        scores = Scores(row[:1], (_NO if violation else _YES).copy(), row[1:2], row[None, 3:], row[2:3], losses)
        return scores, None if violation else value

    def _evaluate_one(self, single: Single, genome: Floats) -> Scores | None:
        """None where it has to be scored as a batch."""
        if self._progress.allowance <= 0:
            raise BudgetSpent
        try:
            scores, value = self._score_one(single, genome)
        except (ArithmeticError, ValueError):
            return None
        if value is not None and self._progress.beats(value):
            amounts, edges = [*scores.uses[0].tolist(), scores.loss.item()], [*self._limits.tolist(), self._most_loss]
            if any(0 < amount > edge * (1 - NEAR_EDGE) for amount, edge in zip(amounts, edges, strict=True)):
                return None
            self._best, self._best_figures = genome, None
            self._progress.record(value, self._progress.evaluations + 1)
        self._progress.evaluations += 1
        self._seen(genome[None], scores)
        return scores

    def _seen(self, genomes: Floats, scores: Scores) -> None:
        """Told of all that is counted."""

    def _best_design(self) -> Design | None:
        return None if self._best is None else self._encoding.design(self._best, self._best_figures)

    def _score(self, genomes: Floats) -> Scores:
        try:
            self._figures = self._encoding.figures(genomes, self._encoding.clock)
            judged = self._judge and self._judge(genomes)
        except OutOfTime:
            raise BudgetSpent from None
        losses, uses = self._encoding.totals(self._figures)
        (loss, missed), goal = judged or (self._encoding.system.loss(losses), 0.0), self._goal
        violation = (np.maximum(np.minimum(uses, 1e100) - self._limits, 0) / self._sizes).sum(
            axis=1
        ) + missed * FLOOR_WEIGHT
        if self._encoding.system.constraints:
            violation += self._encoding.breaches(genomes, self._figures)
        if goal.minimize is None:
            # The penalty multiplies the loss, so it suits any number of nines. Far past the limits the loss
            # vanishes, and the added term leads back.
            factor = np.exp(np.minimum(self._penalty * np.log1p(violation), 400))
            fitness = -(np.minimum(loss, 1e6) + 0.02 * violation) * factor
        else:
            ratio = np.clip(loss, 1e-290, 1e6) / max(goal.most_loss, 1e-290)
            violation += np.where(loss > goal.most_loss, np.maximum(np.log(np.maximum(ratio, 1)), 1e-12), 0) / 10
            fitness = -np.log(np.clip(goal.values(loss, uses), 1e-300, 1e300)) - self._penalty * np.log1p(violation)
        return Scores(fitness, violation == 0, loss, uses, violation, losses)

    def _count(self, genomes: Floats, scores: Scores) -> None:
        progress, feasible = self._progress, scores.feasible.nonzero()[0]
        if len(feasible):
            values = self._goal.values(scores.loss, scores.uses)
            row = int(feasible[values[feasible].argmin()])
            if progress.beats(float(values[row])):
                self._best, self._best_figures = genomes[row].copy(), self._figures[:, row].copy()
                progress.record(float(values[row]), progress.evaluations + row + 1)
        progress.evaluations += len(genomes)
        self._seen(genomes, scores)

    def _first_accepted(self, genomes: Floats, thresholds: Floats) -> tuple[int, float | None]:
        """Walk along the genomes until one's fitness passes its threshold. Only those walked are counted.

        This lets a one-at-a-time algorithm be scored in batches, with the same result.
        """
        allowed = int(min(self._progress.allowance, len(genomes), self._at_once))
        if allowed <= 0:
            raise BudgetSpent
        scores = self._score(genomes[:allowed])
        passed = scores.fitness >= thresholds[:allowed]
        walked = int(passed.argmax()) + 1 if passed.any() else allowed
        self._count(genomes[:walked], Scores._make(field[:walked] for field in scores))
        return walked, float(scores.fitness[walked - 1]) if passed[walked - 1] else None
