"""A design's figure under each scenario and against each level of demand, as results list them."""

import math

import numpy as np

from rapopt.evaluator.breakdown import Delivery
from rapopt.evaluator.choices import Design
from rapopt.evaluator.curve import Curve
from rapopt.evaluator.scenarios import Scenarios
from rapopt.problem import Problem
from rapopt.reliability.probability import failure_of
from rapopt.results.allocation import Entry


class ScenarioEntry(Entry):
    """One scenario: its scaled weight, and the design's figure in it, under its `measure`."""

    name: str
    weight: float
    reliability: float
    unreliability: float
    measure: str
    target: float | None
    mttf: float  # there only under the objective "mttf", and with a weight


class LevelEntry(Entry):
    """The demands over the level before and up to this one, which the same totals meet: their share, and its chance."""

    level: float
    share: float
    reliability: float
    unreliability: float


def scenario_entries(problem: Problem, scenarios: Scenarios, design: Design) -> list[ScenarioEntry]:
    losses = scenarios.losses_by_case(design).tolist()
    return [
        ScenarioEntry(
            name=own.name,
            weight=case.weight,
            reliability=math.exp(-loss),
            unreliability=float(failure_of(loss)),
            measure=own.measure or problem.measured,
            target=own.target,
        )
        for own, case, loss in zip(problem.scenarios, scenarios.cases, losses, strict=False)
    ]


def level_entries(curve: Curve, delivery: Delivery) -> list[LevelEntry]:
    order = np.lexsort((curve.demands, curve.places))
    greatest = order[np.append(np.diff(curve.places[order]) > 0, True)]
    return [
        LevelEntry(level=level, share=share, reliability=math.exp(-loss), unreliability=float(failure_of(loss)))
        for level, share, loss in zip(
            curve.demands[greatest].tolist(),
            curve.shares[curve.places[greatest]].tolist(),
            delivery.losses[greatest].tolist(),
            strict=True,
        )
    ]
