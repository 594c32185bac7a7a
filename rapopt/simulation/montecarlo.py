"""A check of the formulas: draws every subsystem and every copy of a block, and counts the systems that are up."""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress
from statistics import NormalDist

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import TooLargeError
from rapopt.evaluator.breakdown import case_weights
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.draws import factor_at, spread_of
from rapopt.evaluator.scenarios import TimedScenario
from rapopt.evaluator.system import System
from rapopt.problem.subsystem import CAPACITY_TOLERANCE
from rapopt.simulation.repair_fund import Estimate
from rapopt.simulation.subsystems import Sampler
from rapopt.structure.diagram import UNDECIDED, WORKS
from rapopt.structure.modules import Child, Copied, Module, Network, Parallel, Series
from rapopt.structure.tree import leaves_under

DRAWS_AT_ONCE = 2_000_000
MOST_DRAWS_EACH = 2000  # of one copy, on average, to settle one common cause
ROUNDS, STRATA = 40, 25  # with uncertain rates: independent estimates, and draws of the rates within each


def simulate_design(system: System, design: Design, lifetimes: int, seed: int) -> Estimate:
    """Under the worst risk, it is the worst scenario that is drawn.

    Lifetimes that share a draw of uncertain rates are not independent, so there the error is from the spread of rounds.
    """
    scenarios, rng = system.conditions, np.random.default_rng(seed)
    batch = max(DRAWS_AT_ONCE // max(len(design), *(sum(choice.counts) for choice in design)), 1)
    weights = case_weights(scenarios, design)
    rounds = min(ROUNDS, lifetimes) if any(model.uncertain for model in system.models) else 1
    sizes, lasted = np.diff(np.arange(rounds + 1) * lifetimes // rounds), np.zeros(rounds)
    for number, size in enumerate(sizes.tolist()):
        counts = rng.multinomial(size, weights / weights.sum()).tolist() if len(weights) > 1 else [size]
        for case, count in compress(zip(scenarios.cases, counts, strict=True), counts):
            draws = _Draws(system, design, case, rng, batch)
            lasted[number] += sum(draws.successes(min(batch, count - first)) for first in range(0, count, batch))
    share = float(lasted.sum()) / lifetimes
    error = math.sqrt(share * (1 - share) / lifetimes)
    if rounds > 1:
        error = max(error, float((lasted / sizes).std(ddof=1)) / math.sqrt(rounds))
    return Estimate(share, max(error, 1 / lifetimes), lifetimes)


class _Draws:
    """What each part delivers in one scenario: nothing if it fails, and any amount if it works and has no capacity."""

    def __init__(
        self, system: System, design: Design, case: TimedScenario, rng: np.random.Generator, batch: int
    ) -> None:
        self.models, self.design, self.case, self.rng, self.batch = system.models, design, case, rng, batch
        self.root, self.curve = system.tree.root, system.conditions.curve
        adding = filter(self.curve.adds, system.tree.modules) if self.curve else ()
        self.added = {leaf for module in adding for leaf in leaves_under(module)}
        self.demands: Floats = np.zeros(0)  # of the lifetimes that are being drawn

    def successes(self, count: int) -> int:
        if self.curve is None:
            return int(np.count_nonzero(self.delivered(self.root, count)))
        self.demands = self.curve.demands[self.rng.choice(len(self.curve.demands), count, p=self.curve.demand_shares)]
        return int(np.count_nonzero(self.delivered(self.root, count) >= self.demands * (1 - CAPACITY_TOLERANCE)))

    def delivered(self, root: Child, count: int) -> Floats:
        """Fresh draws of a module. Trees may be deeper than Python's stack, so only copies recurse."""
        drawn: list[Floats] = []
        waiting = [(root, False)]
        while waiting:
            child, opened = waiting.pop()
            if not isinstance(child, Module):
                drawn.append(self._of_leaf(child, count))
            elif isinstance(child, Copied):
                drawn.append(self._of_copies(child, count))
            elif opened:
                drawn[-len(child.children) :] = [_combined(child, np.array(drawn[-len(child.children) :]))]
            else:
                waiting += [(child, True), *((inner, False) for inner in reversed(child.children))]
        return drawn[0]

    def _of_leaf(self, leaf: int, count: int) -> Floats:
        """A block's own uses have no draws, and stand in series with all else, whether or not it is built."""
        model, choice = self.models[leaf], self.design[leaf]
        if isinstance(model, CopiesModel) or not any(choice.counts):
            return _unlimited(np.full(count, math.isfinite(model.assess(choice)[0])))
        options, factor = Choices.of([choice]), self.case.scenario.factor_of(model.spec.name)
        if not model.uncertain:
            paced = options if factor == 1 else options.at_paces(np.array([[factor]]))
            return self._of_units(leaf, paced, np.arange(count))
        # A Latin hypercube of draws, each of which serves some of the lifetimes.
        strata, spreads = min(STRATA, count), np.array(list(map(spread_of, model.components)))
        shares = self.rng.permuted(np.arange(strata)[:, None] + self.rng.random((strata, len(spreads))), axis=0)
        drawn = options.at_paces(factor * factor_at(spreads, _deviation_at(shares / strata)))
        delivered, served = np.empty(count), np.array_split(self.rng.permutation(count), strata)
        for row, lifetimes in enumerate(served):
            delivered[lifetimes] = self._of_units(leaf, drawn.take([row]), lifetimes)
        return delivered

    def _of_units(self, leaf: int, options: Choices, lifetimes: Ints) -> Floats:
        model, count, missions, curve = self.models[leaf], len(lifetimes), float(self.case.missions[0]), self.curve
        sampler = Sampler(model, options, missions, self.rng)
        if curve is None or not model.spec.rated:
            return _unlimited(sampler.works(count))
        if sampler.strategy.independent and (model.independent or model.spec.test_interval):
            with np.errstate(divide="ignore", over="ignore"):
                return sampler.delivered(count)
        # How many units run hangs on the level, so each is drawn by itself.
        delivered, seed, added = np.zeros(count), int(self.rng.integers(2**62)), leaf in self.added
        levels = curve.own_levels(model, options.counts.sum())
        if not added:
            levels = levels[curve.levels.searchsorted(curve.steps.of_levels(self.demands[lifetimes]))]
        for level in np.unique(levels).tolist():
            if not (level and (able := curve.able(model, options, level)[1]).size):
                continue
            at_level = partial(Sampler, curve.at_demand(model, level), able, missions)
            if added:
                # The outcomes are put in one order. With other random numbers for each level, a higher one would
                # often be met more than a lower one, by chance alone.
                sampler = at_level(np.random.default_rng(seed))
                sampler.shocks = at_level(np.random.default_rng(seed + 1))
                delivered[: sampler.works(count).sum()] = level * curve.steps.step
            else:  # all that counts is whether it meets each lifetime's demand
                delivered[levels == level] = _unlimited(at_level(self.rng).works(int((levels == level).sum())))
        return self.rng.permutation(delivered) if added else delivered

    def _of_copies(self, block: Copied, count: int) -> Floats:
        body, leaf = block.children
        assert not isinstance(leaf, Module)
        name, copies = self.models[leaf].spec.name, self.design[leaf].counts[0]
        if self.curve is not None or not copies:
            return sum((self.delivered(body, count) for _ in range(copies)), np.zeros(count))

        def one_copy(size: int) -> Bools:
            return self.delivered(body, size) > 0

        working = sum(self._with_power(one_copy, 1 - block.common_cause, count, name) for _ in range(copies))
        works = np.asarray(working) >= block.required
        works[works] = self._with_power(one_copy, block.common_cause, int(works.sum()), name)
        return _unlimited(works)

    def _with_power(self, draw: Callable[[int], Bools], power: float, count: int, name: str) -> Bools:
        """Events of chance r^power, from draws of an unknown chance r (a Bernoulli factory).

        Draw until one is up, but after the i-th that is down give up with chance power / i. The chance of giving up
        is then the binomial series of 1 - r^power in 1 - r.
        """
        if power in (0, 1) or not count:
            return draw(count) if power and count else np.ones(count, bool)
        works, undecided, done, spent = np.zeros(count, bool), np.arange(count), 0, 0
        while len(undecided):
            width = max(min(done, self.batch // len(undecided)), 1)  # the few that last long take many draws at once
            ups = draw(len(undecided) * width).reshape(-1, width)
            ends = ups | (self.rng.random(ups.shape) < power / np.arange(done + 1, done + width + 1))
            works[undecided] = ups[np.arange(len(ups)), ends.argmax(axis=1)]
            undecided, done, spent = undecided[~ends.any(axis=1)], done + width, spent + ups.size
            if spent > MOST_DRAWS_EACH * max(count, 10_000):
                raise TooLargeError(f"block {name!r}: a copy works too rarely for its common_cause to be simulated")
        return works


def _unlimited(works: Bools) -> Floats:
    return np.where(works, np.inf, 0.0)


def _deviation_at(shares: Floats) -> Floats:
    return np.vectorize(NormalDist().inv_cdf)(shares.clip(np.finfo(float).tiny, 1 - np.finfo(float).epsneg))


def _combined(module: Module, delivered: Floats) -> Floats:
    """`delivered` is by child and draw."""
    if isinstance(module, Series):
        return delivered.min(axis=0)
    if isinstance(module, Parallel):
        return delivered.sum(axis=0)
    if not isinstance(module, Network):
        return np.full(delivered.shape[1], np.inf)
    slots = np.full(delivered.shape[1], UNDECIDED)
    for works, if_up, if_down in zip(delivered > 0, module.diagram.if_up, module.diagram.if_down, strict=True):
        slots = np.where(works, if_up[slots], if_down[slots])
    return _unlimited(slots == WORKS)
