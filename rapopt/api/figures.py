"""A design's figures, as every result holds them. They all come from the evaluator."""

import math
from typing import TypedDict

import numpy as np

from rapopt.evaluator.breakdown import breakdown, delivery
from rapopt.evaluator.choices import Design
from rapopt.evaluator.lifetime import case_mttfs, has_lifetimes
from rapopt.evaluator.system import System
from rapopt.menus.naming import describe
from rapopt.problem.memory import no_collection
from rapopt.reliability.probability import failure_of
from rapopt.results.allocation import Allocation
from rapopt.results.blocks import BlockEntry, block_entries
from rapopt.results.conditions import LevelEntry, ScenarioEntry, level_entries, scenario_entries
from rapopt.simulation.percentiles import percentiles
from rapopt.simulation.repair_fund import RepairFund
from rapopt.tolerances import tidy

OTHER_MEASURE_SHARE = 10  # the measure that is not the objective gets one in this many lifetimes


class Figures(TypedDict, total=False):
    reliability: float
    unreliability: float
    uses: dict[str, float]
    design: list[Allocation]
    blocks: list[BlockEntry]
    scenarios: list[ScenarioEntry]
    levels: list[LevelEntry]
    expected_shortfall: float
    percentiles: dict[str, float]
    mttf: float | None
    life: float | None
    standard_error: float
    standard_errors: dict[str, float]


@no_collection()
def exact_figures(system: System, design: Design, seed: int = 0) -> Figures:
    """`seed` is for the percentiles, where rates are uncertain."""
    _, uses, loss, _ = system.assessment(design)
    failure, (failures, birnbaum, gains) = float(failure_of(loss)), breakdown(system, design)
    criticality = np.minimum(gains / failure, 1) if failure else np.zeros(len(gains))  # over 1 only by rounding
    count = len(system.problem.subsystems)
    figures = zip(
        system.models[:count], design, failures.tolist(), birnbaum.tolist(), criticality.tolist(), strict=False
    )
    entries = [
        Allocation(
            describe(model, choice),
            unreliability=own,
            uses=dict(zip(system.resources, map(tidy, model.assess(choice)[1]), strict=True)),
            birnbaum=importance,
            criticality=share,
        )
        for model, choice, own, importance, share in figures
        if system.alternatives.is_built(model.spec.name, design)
    ]
    totals = dict(zip(system.resources, map(tidy, uses.tolist()), strict=True))
    return Figures(
        reliability=math.exp(-loss),
        unreliability=failure,
        uses=totals,
        design=entries,
        blocks=block_entries(system, design),
    ) | _by_condition(system, design, seed)


def _by_condition(system: System, design: Design, seed: int) -> Figures:
    figures, problem = Figures(), system.problem
    if (scenarios := system.scenarios) is not None:
        figures["scenarios"] = entries = scenario_entries(problem, scenarios, design)
        if problem.objective == "mttf" and entries and has_lifetimes(system, design):
            for entry, hours in zip((own for own in entries if own.weight), case_mttfs(system, design), strict=False):
                entry["mttf"] = hours
        if scenarios.curve is not None:
            delivered = delivery(system, design, scenarios)
            figures |= Figures(levels=level_entries(scenarios.curve, delivered), expected_shortfall=delivered.shortfall)
    if any(model.uncertain for model in system.models):
        low, high = percentiles(system, design, seed)
        figures["percentiles"] = {"p5": low.value, "p95": high.value, "samples": low.lifetimes}
        figures["percentiles"] |= {"p5_standard_error": low.standard_error, "p95_standard_error": high.standard_error}
    return figures


def estimated_figures(system: System, design: Design, budget: float, seed: int, lifetimes: int, jobs: int) -> Figures:
    """For repair paid by the hour."""
    figures, fund = exact_figures(system, design), RepairFund(system.models[0], budget, jobs)
    counts = {
        name: lifetimes if name == system.problem.objective else max(lifetimes // OTHER_MEASURE_SHARE, 2)
        for name in ("reliability", "mttf")
    }
    estimates = {name: fund.estimate(design[0], seed, count, name == "mttf") for name, count in counts.items()}
    reliability = min(estimates["reliability"].value, 1.0)
    figures["design"][0]["unreliability"] = 1 - reliability
    errors = {name: estimate.standard_error for name, estimate in estimates.items()}
    return figures | Figures(
        reliability=reliability,
        unreliability=1 - reliability,
        mttf=estimates["mttf"].value,
        standard_error=errors[system.problem.objective],
        standard_errors=errors,
    )
