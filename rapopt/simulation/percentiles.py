"""How far a design's chance of failure may lie from its mean, where failure rates are uncertain."""

import copy
import math
from collections.abc import Callable
from functools import reduce
from itertools import product

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.draws import factor_at, spread_of
from rapopt.evaluator.scenarios import Scenarios
from rapopt.evaluator.system import System
from rapopt.reliability.active import active_loss
from rapopt.reliability.probability import failure_of
from rapopt.simulation.repair_fund import Estimate
from rapopt.structure.modules import Child, Copied, Module
from rapopt.structure.tree import inside_out

SHARES = (0.05, 0.95)
MOST_SAMPLES, FEWEST_SAMPLES = 10_000, 200
CELLS = 2_000_000  # samples times columns times subsystems: some tenths of a second
COSTLY_CELLS = 100  # that one loss counts for, where it takes a convolution or a repair chain
NODES, FINE_NODES = 21, 161  # for each rate of such a loss: the draws at which it is worked out, and then interpolated
MOST_INTERPOLATED = 2  # rates of one subsystem
LOSS_RANGE = (1e-300, 1e3)  # within which a loss is interpolated, in logs


def _interpolated(losses_at: Callable[[Floats], Floats], deviations: Floats) -> Floats:
    """By sample and column, from a grid over the deviations, which are by sample and rate."""
    from scipy.interpolate import RegularGridInterpolator, pchip_interpolate  # SciPy is slow to import

    rates, reach = deviations.shape[1], np.abs(deviations).max()
    nodes, fine = (np.linspace(-reach, reach, count) for count in (NODES, FINE_NODES))
    losses = losses_at(np.array(list(product(nodes, repeat=rates))))
    logs = np.log(losses.clip(*LOSS_RANGE)).reshape(*[NODES] * rates, -1)
    for axis in range(rates):
        logs = pchip_interpolate(nodes, logs, fine, axis=axis)
    return np.exp(RegularGridInterpolator([fine] * rates, logs)(deviations)) * losses.any(axis=0)


class _Sampled:
    """Losses by sample and column. Every copy of a block has draws of its own."""

    def __init__(self, system: System, design: Design, samples: int, rng: np.random.Generator) -> None:
        models, own = [copy.copy(model) for model in system.models], system.conditions
        for model in models:
            model.uncertain = False
        cases = [case for case in own.cases if case.weight]
        self.scenarios = Scenarios(models, system.tree, cases, own.worst, own.curve)
        self.design, self.samples, self.rng = design, samples, rng

    def _of_leaf(self, leaf: int) -> Floats:
        model, choice = self.scenarios.models[leaf], self.design[leaf]
        spreads = np.array(list(map(spread_of, model.components)))
        if not len(drawn := np.flatnonzero(spreads * choice.counts)):
            return np.tile(self.scenarios.of_choice(leaf, choice), (self.samples, 1))

        def losses_at(deviations: Floats) -> Floats:
            paces = np.ones((len(deviations), len(spreads)))
            paces[:, drawn] = factor_at(spreads[drawn], deviations)
            return self.scenarios.losses(leaf, Choices.of([choice]).at_paces(paces))

        deviations = self.rng.standard_normal((self.samples, len(drawn)))
        slow = model.costly or model.spec.standby
        if slow and len(drawn) <= MOST_INTERPOLATED and NODES ** len(drawn) < self.samples:
            return _interpolated(losses_at, deviations)
        return losses_at(deviations)

    def _of_copies(self, block: Copied) -> Floats:
        body, leaf = block.children
        assert not isinstance(leaf, Module)
        copies = [self.losses(body) for _ in range(max(self.design[leaf].counts[0], block.required))]
        if (curve := self.scenarios.curve) is not None and curve.adds(block):
            return reduce(curve.added, copies)
        losses = np.reshape(copies, (len(copies), -1)).T
        own = active_loss(np.ones(losses.shape, int), losses * (1 - block.common_cause), block.required)
        shock = losses.mean(axis=1) * block.common_cause if block.common_cause else 0
        return (own + shock).reshape(copies[0].shape)

    def losses(self, root: Child) -> Floats:
        if not isinstance(root, Module):
            return self._of_leaf(root)
        inner = {
            own for module in inside_out([root]) if isinstance(module, Copied) for own in inside_out(module.children)
        }
        known: dict[Module, Floats] = {}
        for module in (own for own in inside_out([root]) if own not in inner):
            if isinstance(module, Copied):
                known[module] = self._of_copies(module)
            else:
                children = [
                    known.pop(own) if isinstance(own, Module) else self._of_leaf(own) for own in module.children
                ]
                known[module] = self.scenarios.module_loss(module, np.array(children))
        return known[root]


def percentiles(system: System, design: Design, seed: int) -> list[Estimate]:
    """At each of `SHARES`. The error is half the distance between the samples one binomial deviation either side."""
    work = system.conditions.size * sum(
        COSTLY_CELLS if model.spec.standby or model.solves_chains else 1 for model in system.models
    )
    samples = min(max(CELLS // work, FEWEST_SAMPLES), MOST_SAMPLES)
    sampled = _Sampled(system, design, samples, np.random.default_rng(seed))
    failures, estimates = failure_of(sampled.scenarios.judge(sampled.losses(system.tree.root))[0]), []
    for share in SHARES:
        low, value, high = np.quantile(failures, share + math.sqrt(share * (1 - share) / samples) * np.arange(-1, 2))
        estimates.append(Estimate(float(value), float(high - low) / 2, samples))
    return estimates
