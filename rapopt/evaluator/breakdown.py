"""A design's figures part by part, as means over the columns that make up its own figure."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Design
from rapopt.evaluator.curve import Curve
from rapopt.evaluator.scenarios import Scenarios, mean_loss
from rapopt.evaluator.system import System
from rapopt.reliability.probability import failure_of
from rapopt.structure.modules import Child, Module

CELLS_AT_ONCE = 2_000_000  # places in the tree, times designs, times columns


class Breakdown(NamedTuple):
    """By model. A gain is the rise in the system's figure if that subsystem never failed, nor limited it."""

    failures: Floats
    birnbaum: Floats
    gains: Floats


def case_weights(scenarios: Scenarios, design: Design) -> Floats:
    """Each case's share of the design's figure. Under the worst risk, one has it all."""
    if not scenarios.worst:
        return scenarios.weights
    losses = np.where(scenarios.weights > 0, scenarios.losses_by_case(design), -1)
    return 1.0 * (np.arange(len(losses)) == losses.argmax())


def _columns(scenarios: Scenarios, design: Design) -> tuple[Floats, Floats]:
    """The losses by model and column, and each column's share of the figure."""
    return scenarios.of_design(design), scenarios.shares * case_weights(scenarios, design)[scenarios.case_of]


def _in_one_column(system: System, losses: Floats) -> Breakdown:
    failures, birnbaum = failure_of(losses), system.birnbaum(losses)
    return Breakdown(failures, birnbaum, system.tree.gains(losses) if system.copied else birnbaum * failures)


def _with_each_set(scenarios: Scenarios, losses: Floats, count: int, loss: Floats | float) -> Floats:
    """By subsystem and column, the system's chance of failure where that subsystem has this loss."""
    pieces = np.array_split(
        np.arange(count), min(count * scenarios.tree.size * scenarios.size // CELLS_AT_ONCE + 1, count)
    )
    changed = ((np.arange(len(losses))[:, None] == own)[..., None] for own in pieces)
    return failure_of(np.vstack([scenarios.all_losses(np.where(own, loss, losses[:, None]))[-1] for own in changed]))


def breakdown(system: System, design: Design) -> Breakdown:
    if (scenarios := system.scenarios) is None:
        return _in_one_column(system, system.assessment(design).losses)
    losses, weights = _columns(scenarios, design)
    if scenarios.curve is None or not scenarios.adds:
        each = (weights[k] * np.array(_in_one_column(system, losses[:, k])) for k in np.flatnonzero(weights))
        return Breakdown(*sum(each, np.zeros((3, len(losses)))))
    count, dead = len(system.problem.subsystems), np.resize(np.where(scenarios.curve.levels, np.inf, 0), scenarios.size)
    perfect, failed = (_with_each_set(scenarios, losses, count, own) for own in (0.0, dead))
    gains = failure_of(scenarios.all_losses(losses)[-1]) - perfect
    return Breakdown(failure_of(losses) @ weights, *(np.maximum(own, 0) @ weights for own in (failed - perfect, gains)))


def block_losses(system: System, design: Design) -> dict[str, float]:
    """Each block's loss, with all its copies."""
    if (scenarios := system.scenarios) is None or not system.problem.blocks:
        return system.block_losses(system.assessment(design).losses)
    losses, weights = _columns(scenarios, design)

    def of_module(child: Child) -> Floats:
        if not isinstance(child, Module):
            return np.asarray(losses[child])
        return scenarios.module_loss(child, np.array(list(map(of_module, child.children))))

    if scenarios.adds:
        return {name: float(mean_loss(of_module(own), weights)) for name, own in system.block_modules.items()}
    each = [system.block_losses(losses[:, column]) for column in np.flatnonzero(weights)]
    return {name: float(mean_loss(np.array([own[name] for own in each]), weights[weights > 0])) for name in each[0]}


class Delivery(NamedTuple):
    """By demand of the curve that has a share: the loss of meeting it. And the mean of what is missing."""

    losses: Floats
    shortfall: float


def delivery(system: System, design: Design, scenarios: Scenarios) -> Delivery:
    """A demand's shortfall is the integral, up to it, of the chance of delivering less."""
    curve = Curve(system.problem, system.tree, whole=True)
    cases = case_weights(scenarios, design)
    whole = Scenarios(system.models, system.tree, list(compress(scenarios.cases, cases)), False, curve)
    losses = mean_loss(whole.all_losses(whole.of_design(design))[-1].reshape(-1, len(curve.levels)).T, cases[cases > 0])
    totals = np.minimum(curve.levels * curve.steps.step, curve.steps.peak)
    areas = np.append(0, np.cumsum(np.diff(totals) * failure_of(losses[1:])))
    return Delivery(losses[curve.places], float(np.interp(curve.demands, totals, areas) @ curve.demand_shares))
