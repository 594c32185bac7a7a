"""A run's record beside its reference: the gap, the hit and the time to target."""

import json
import math
from typing import Any

import numpy as np

from rapopt.evaluator.goal import relative_gap
from rapopt.lab.store import Record
from rapopt.reliability.probability import loss_of
from rapopt.results.indicators import indicators
from rapopt.tolerances import CONTINUOUS_GAP, DISCRETE_GAP

_FRONT_FIGURES = (
    "hypervolume_ratio",
    "igd_plus",
    "optimal_share",
    "number_of_solutions",
    "diversity",
    "spacing",
    "mean_ideal_distance",
)


def _loss(figures: Record, keys: tuple[str, str] = ("reliability", "unreliability")) -> float:
    reliability = figures[keys[0]]
    return float(loss_of(figures.get(keys[1], 1 - reliability), reliability))


def gap_of(figures: Record, reference: Record) -> float:
    """To the optimum; to the bound where that is not proved. A run without a design has a gap of 1."""
    proved = reference["status"] == "optimal"
    if reference["status"] == "infeasible":
        return math.nan
    if reference["objective"] == "mttf":
        best = reference["mttf" if proved else "bound"]
        return 1.0 if figures.get("mttf") is None or best is None else relative_gap(best, figures["mttf"])
    if figures.get("reliability") is None:
        return 1.0
    return relative_gap(
        _loss(figures), _loss(reference) if proved else _loss(reference, ("bound", "unreliability_bound"))
    )


def _front_row(record: Record, reference: Record) -> dict[str, Any]:
    found = indicators(np.array(record.get("points", [])), np.array(reference["points"]))
    ratio = found.get("hypervolume_ratio") or 0.0
    return {key: found.get(key) for key in _FRONT_FIGURES} | {
        "gap": max(1 - ratio, 0.0),
        "against": "front" if reference["status"] == "optimal" else "partial front",
        "hit": ratio >= 1 - 1e-9,
        "time_to_target": None,
    }


def _design_row(record: Record, reference: Record, target_gap: float) -> dict[str, Any]:
    gap, proved = gap_of(record, reference), reference["status"] == "optimal"
    steps = [*record.get("history", ()), record]
    reached = (step["seconds"] for step in steps if gap_of(step, reference) <= target_gap)
    keys = ("reliability", "unreliability", *["mttf"] * (reference["objective"] == "mttf"))
    keys += ("standard_error",) * (reference["standard_error"] is not None)
    return {key: record.get(key) for key in keys} | {
        "reference": reference[reference["objective"] if proved else "bound"],
        "gap": gap,
        "against": "optimum" if proved else "infeasible" if math.isnan(gap) else "bound",
        "hit": gap <= (CONTINUOUS_GAP if reference["continuous"] else DISCRETE_GAP),
        "time_to_target": next(reached, None),
        "design": record.get("design"),
    }


def row_of(record: Record, reference: Record, target_gap: float) -> dict[str, Any]:
    return {
        **{key: record[key] for key in ("problem", "method", "seed", "status")},
        **(_front_row(record, reference) if record["over"] else _design_row(record, reference, target_gap)),
        **{key: record.get(key) for key in ("seconds", "evaluations", "error")},
        **{f"{name}_limit": limit for name, limit in record["limits"].items()},
        "settings": json.dumps(record["settings"], sort_keys=True),
        "problem_hash": record["problem_hash"],
        "versions": json.dumps(record["versions"], sort_keys=True),
    }
