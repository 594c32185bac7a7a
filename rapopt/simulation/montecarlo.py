"""A check of the formulas: draws every subsystem and every copy of a block, and counts the systems that are up."""

import math
from collections.abc import Callable

import numpy as np

from rapopt.arrays import Bools
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.system import System
from rapopt.simulation.repair_fund import Estimate
from rapopt.simulation.subsystems import Sampler
from rapopt.structure.diagram import UNDECIDED, WORKS
from rapopt.structure.modules import Child, Copied, Module, Network, Parallel, Series

DRAWS_AT_ONCE = 2_000_000
MOST_DRAWS_EACH = 2000  # of one copy, on average, to settle one common cause


def simulate_design(system: System, design: Design, lifetimes: int, seed: int) -> Estimate:
    batch = max(DRAWS_AT_ONCE // max(len(design), *(sum(choice.counts) for choice in design)), 1)
    draws, lasted = _Draws(system, design, np.random.default_rng(seed), batch), 0
    for first in range(0, lifetimes, batch):
        lasted += int(draws.works(system.tree.root, min(batch, lifetimes - first)).sum())
    share = lasted / lifetimes
    return Estimate(share, max(math.sqrt(share * (1 - share) / lifetimes), 1 / lifetimes), lifetimes)


class _Draws:
    def __init__(self, system: System, design: Design, rng: np.random.Generator, batch: int) -> None:
        self.models, self.design, self.rng, self.batch = system.models, design, rng, batch
        self.samplers = [
            None if isinstance(model, CopiesModel) or not any(choice.counts) else Sampler(model, choice, rng)
            for model, choice in zip(system.models, design, strict=True)
        ]

    def works(self, root: Child, count: int) -> Bools:
        """Fresh draws of a module. Trees may be deeper than Python's stack, so only copies recurse."""
        drawn: list[Bools] = []
        waiting = [(root, False)]
        while waiting:
            child, opened = waiting.pop()
            if not isinstance(child, Module):
                sampler = self.samplers[child]
                drawn.append(np.full(count, self._is_there(child)) if sampler is None else sampler.works(count))
            elif isinstance(child, Copied):
                drawn.append(self._copies_work(child, count))
            elif opened:
                drawn[-len(child.children) :] = [_combined(child, np.array(drawn[-len(child.children) :]))]
            else:
                waiting += [(child, True), *((inner, False) for inner in reversed(child.children))]
        return drawn[0]

    def _is_there(self, leaf: int) -> bool:
        """Of what has no draws. A block's own uses stand in series with all else, whether or not it is built."""
        return bool(np.isfinite(self.models[leaf].assess(self.design[leaf])[0]))

    def _copies_work(self, block: Copied, count: int) -> Bools:
        body, leaf = block.children
        assert not isinstance(leaf, Module)
        name, copies = self.models[leaf].spec.name, self.design[leaf].counts[0]

        if not copies:
            return np.zeros(count, bool)

        def one_copy(size: int) -> Bools:
            return self.works(body, size)

        working = sum(self._with_power(one_copy, 1 - block.common_cause, count, name) for _ in range(copies))
        works = np.asarray(working) >= block.required
        works[works] = self._with_power(one_copy, block.common_cause, int(works.sum()), name)
        return works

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


def _combined(module: Module, up: Bools) -> Bools:
    """`up` is by child and draw."""
    if isinstance(module, Series):
        return np.asarray(up.all(axis=0))
    if isinstance(module, Parallel):
        return np.asarray(up.any(axis=0))
    if not isinstance(module, Network):
        return np.ones(up.shape[1], bool)
    slots = np.full(up.shape[1], UNDECIDED)
    for works, if_up, if_down in zip(up, module.diagram.if_up, module.diagram.if_down, strict=True):
        slots = np.where(works, if_up[slots], if_down[slots])
    return slots == WORKS
