"""Measures of a set of points. Each row is an unreliability and then resources, so less is better throughout."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from rapopt.arrays import Floats, undominated
from rapopt.errors import InputError
from rapopt.tolerances import with_tolerance

MARGIN = 0.1  # the default reference lies this share of each resource's range beyond the front


class Indicators(TypedDict, total=False):
    points: int
    number_of_solutions: int
    diversity: float
    spacing: float
    mean_ideal_distance: float
    hypervolume: float
    reference: list[float]
    hypervolume_ratio: float | None  # this and the rest need a true front
    igd_plus: float
    optimal_share: float
    beyond_front: int
    against_complete_front: bool


def _spacing(points: Floats) -> float:
    """Schott's: the standard deviation of each point's city-block distance to its nearest neighbour."""
    if len(points) < 2:
        return 0.0
    from scipy.spatial import KDTree  # slow to import

    return float(KDTree(points).query(points, k=2, p=1)[0][:, 1].std(ddof=1))


def _corner(points: Floats, reference: Sequence[float] | None) -> Floats:
    if reference is None:
        spans = np.ptp(points[:, 1:], axis=0)
        return np.append(1.0, points[:, 1:].max(axis=0) + MARGIN * np.where(spans > 0, spans, 1))
    if len(reference) != points.shape[1]:
        raise InputError(f"reference should be {points.shape[1]} numbers: a reliability, and then each resource")
    return np.array([1 - reference[0], *reference[1:]], dtype=float)


def _rounding(failures: Floats) -> Floats:
    """Half a unit in the last decimal place that the set's reliabilities have, or the arithmetic's own error."""
    for digits in range(3, 13):
        if np.abs(np.round(failures, digits) - failures).max() < 1e-15:
            return np.full(len(failures), 0.5 * 10.0**-digits)
    return 1e-9 * failures + 2e-16 * (np.abs(1 - (1 - failures) - failures).max() == 0)


def _against(points: Floats, truth: Floats) -> tuple[int, int]:
    """How many points are true ones, and how many claim more than any design gives."""
    optimal = impossible = 0
    for point, slack in zip(points, _rounding(points[:, 0]), strict=True):
        within = truth[(truth[:, 1:] <= with_tolerance(point[1:])).all(axis=1)]
        if not len(within) or within[:, 0].min() > point[0] + slack:
            impossible += 1
            continue
        same_uses = (with_tolerance(within[:, 1:]) >= point[1:]).all(axis=1)
        optimal += bool((same_uses & (within[:, 0] >= point[0] - slack)).any())
    return optimal, impossible


def indicators(points: Floats, truth: Floats | None = None, reference: Sequence[float] | None = None) -> Indicators:
    """Sharifi's four, and the hypervolume; with the true front, also how near the points come to it."""
    import moocore

    if not len(points):
        return {"points": 0, "number_of_solutions": 0}
    points = np.unique(points, axis=0)
    best = points[undominated(points)]
    corner = _corner(points if truth is None or not len(truth) else truth, reference)
    found: Indicators = {
        "points": len(points),
        "number_of_solutions": len(best),
        "diversity": float(np.linalg.norm(np.ptp(best, axis=0))),
        "spacing": _spacing(best),
        "mean_ideal_distance": float(np.linalg.norm(best - best.min(axis=0), axis=1).mean()),
        "hypervolume": float(moocore.hypervolume(best, ref=corner)),
        "reference": [1 - float(corner[0]), *corner[1:].tolist()],
    }
    if truth is None or not len(truth):
        return found
    spans = np.where(np.ptp(truth, axis=0) > 0, np.ptp(truth, axis=0), 1)
    optimal, impossible = _against(points, truth)
    whole = float(moocore.hypervolume(truth, ref=corner))
    return found | {
        "hypervolume_ratio": found["hypervolume"] / whole if whole else None,
        "igd_plus": float(moocore.igd_plus(best / spans, ref=truth / spans)),
        "optimal_share": optimal / len(points),
        "beyond_front": impossible,
    }
