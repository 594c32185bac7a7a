"""A run's record beside its reference: the gap, the hit and the time to target."""

import json
import math

import numpy as np

from rapopt.evaluator.goal import relative_gap
from rapopt.lab.records import MINIMISED, RunBudget, RunFigures, RunRecord, settings_text
from rapopt.reliability.probability import loss_of
from rapopt.results.indicators import indicators
from rapopt.tolerances import CONTINUOUS_GAP, DISCRETE_GAP, SMALLEST_GAP

FRONT_HIT = 1e-9  # of the hypervolume, which is a sum of many terms
_FRONT_FIGURES = (
    "hypervolume_ratio",
    "igd_plus",
    "optimal_share",
    "number_of_solutions",
    "diversity",
    "spacing",
    "mean_ideal_distance",
)

Row = dict[str, object]  # of a table, whose columns depend on the problem


def _loss(reliability: float, unreliability: float | None) -> float:
    return float(loss_of(1 - reliability if unreliability is None else unreliability, reliability))


def _without_noise(gap: float) -> float:
    """Equal designs differ in the last digit when their sums are taken in another order."""
    return 0.0 if gap < SMALLEST_GAP else gap


def best_of(reference: RunRecord) -> tuple[float | None, float | None]:
    """The optimum, or else the bound; and its complement, where it is a chance."""
    proved = reference["status"] == "optimal"
    if (objective := reference["objective"]) != "reliability":
        return reference[objective] if proved else reference["bound"], None
    if proved:
        return reference["reliability"], reference["unreliability"]
    return reference["bound"], reference["unreliability_bound"]


def gap_of(figures: RunFigures, reference: RunRecord) -> float:
    """To the optimum; to the bound where that is not proved. A run without a design has a gap of 1."""
    if reference["status"] == "infeasible":
        return math.nan
    (best, complement), objective = best_of(reference), reference["objective"]
    if (value := figures.get(objective)) is None or best is None:
        return 1.0
    if objective != "reliability":
        return _without_noise(relative_gap(value, best) if objective in MINIMISED else relative_gap(best, value))
    return _without_noise(relative_gap(_loss(value, figures.get("unreliability")), _loss(best, complement)))


def improvement(failure: float | None, other: float | None) -> float:
    """The maximum possible improvement (MPI) of Coit and Smith: the share of the other's chance of failure saved."""
    if failure is None or other is None or not other > 0:
        return 0.0 if failure == other == 0 else math.nan
    return 0.0 if abs(share := 1 - failure / other) < SMALLEST_GAP else share


def figure_words(reference: RunRecord) -> str | None:
    """What is compared, unless it is the problem's measure."""
    words = {"mttf": "MTTF (hours)", "life": "life (hours)", "total_cost": "total cost"}
    return reference["goal"]["minimize"] if reference["objective"] == "use" else words.get(reference["objective"])


def _hit_tolerance(reference: RunRecord) -> float:
    return CONTINUOUS_GAP if reference["continuous"] else DISCRETE_GAP


def strength(reference: RunRecord) -> tuple[bool, float, float]:
    """Of several references for one problem, the greatest is the best to measure against."""
    proved = reference["status"] in ("optimal", "infeasible")
    if reference["over"]:
        return proved, len(reference["points"]), 0.0
    best, complement = best_of(reference)
    sign = 1 if reference["objective"] in MINIMISED else -1
    return proved, -math.inf if best is None else sign * best, complement or 0.0


def agree(first: RunRecord, second: RunRecord) -> bool:
    """Whether two references for one problem proved the same."""
    if first["status"] != "optimal" or second["status"] != "optimal":
        return first["status"] == second["status"] == "infeasible"
    if first["over"]:
        points, others = sorted(first["points"]), sorted(second["points"])
        return len(points) == len(others) and np.allclose(points, others, rtol=DISCRETE_GAP, atol=0)
    return max(gap_of(first, second), gap_of(second, first)) <= _hit_tolerance(first)


def against(reference: RunRecord) -> str:
    """What the gaps are measured against."""
    if reference["over"]:
        return "front" if reference["status"] == "optimal" else "partial front"
    return {"optimal": "optimum", "infeasible": "infeasible"}.get(reference["status"], "bound")


def _front_row(record: RunRecord, reference: RunRecord) -> Row:
    found = indicators(np.array(record.get("points", [])), np.array(reference["points"]))
    ratio = found.get("hypervolume_ratio") or 0.0
    # Among very reliable designs, a missed point hardly changes the hypervolume.
    true_points = round(found.get("optimal_share", 0) * found["points"])
    has_all = reference["status"] != "optimal" or true_points >= len(reference["points"])
    return {key: found.get(key) for key in _FRONT_FIGURES} | {
        "gap": _without_noise(1 - ratio),
        "against": against(reference),
        "hit": has_all and ratio >= 1 - FRONT_HIT,
        "time_to_target": None,
    }


def _design_row(record: RunRecord, reference: RunRecord, target_gap: float) -> Row:
    gap, steps = gap_of(record, reference), [*record.get("history", ()), record]
    reached = (step["seconds"] for step in steps if gap_of(step, reference) <= target_gap)
    (best, complement), objective = best_of(reference), reference["objective"]
    keys: tuple[str, ...] = ("reliability", "unreliability", objective)
    keys += ("standard_error",) * (reference["standard_error"] is not None)
    return {key: record.get(key) for key in keys} | {
        "reference": best,
        "gap": gap,
        "against": against(reference),
        "hit": gap <= _hit_tolerance(reference),
        "time_to_target": None if record["status"] == "failed" else next(reached, None),
        "design": record.get("design"),
        "objective": objective,
        "mpi": float(np.maximum(improvement(complement, record.get("unreliability")), 0)),
        **{key: value for key, value in reference.get("goal", {}).items() if value is not None},
    }


def row_of(record: RunRecord, reference: RunRecord, target_gap: float) -> Row:
    return {
        **{key: record.get(key) for key in ("problem", "method", "seed", "status")},
        **(_front_row(record, reference) if record["over"] else _design_row(record, reference, target_gap)),
        **{key: record.get(key) for key in ("seconds", "evaluations", "error")},
        **{f"{name}_limit": limit for name, limit in record["limits"].items()},
        "settings": json.dumps(record["settings"], sort_keys=True),
        "problem_hash": record["problem_hash"],
        "versions": json.dumps(record["versions"], sort_keys=True),
        "measure": reference.get("measure"),
        "budget": str(RunBudget.of(record["settings"])),
        "changed_settings": settings_text(record["changed"]),
        "code": record["code"],
    }
