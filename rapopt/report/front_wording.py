"""A front in words, and the points that stand for it, the same on the terminal and on the page."""

import numpy as np

from rapopt.report.numbers import rounded, towards
from rapopt.report.wording import Fact
from rapopt.results.front import Front, Point
from rapopt.results.plot import heights_of
from rapopt.results.terms import (
    has_floors,
    maximised,
    terms_of,
)

LEAST_BEND = 0.1  # of a plot's height; the steps of a straight front reach nearly that


def front_doubt(front: Front) -> str:
    """How far its points may be from the best, where they are not proved to be on the true front."""
    if front.proved or not len(front):
        return ""
    if front.loss_factor is None:
        return "Its designs are not proved to be the best for what they use, and may be far from it."
    excess, loss = towards(100 * (front.loss_factor - 1), up=True, digits=3), terms_of(front.problem).loss
    return f"For any budget, its best design is within {rounded(excess)}% of the best there is, in {loss}."


def no_point(front: Front) -> str:
    floors = " and the scenarios' floors" * has_floors(front.problem)
    return f"No design meets the limits{floors}{' and the rules' * bool(front.problem.rules)}."


def front_facts(front: Front) -> list[Fact]:
    how = front.method + (f" with {front.solver}" if front.solver else "")
    return [
        ("points", f"{len(front):,}, over {maximised(front.problem)} and {', '.join(front.over)}"),
        ("complete", "yes" if front.complete else f"no: {front.reason}"),
        *[("accuracy", front_doubt(front))] * bool(front_doubt(front)),
        ("method", f"{how}, {front.seconds:.3g} s"),
    ]


def shortcoming(front: Front, point: Point) -> float:
    """The point's first objective, as in the front's `objectives`."""
    return -getattr(point, front.problem.objective) if front.problem.of_time else point.unreliability


def hours_column(front: Front, point: Point) -> dict[str, str]:
    """By its header, where the objective is hours."""
    return (
        {f"{maximised(front.problem)} (hours)": rounded(-shortcoming(front, point), 6)} if front.problem.of_time else {}
    )


def bends(front: Front) -> bool:
    """Whether its knee stands out from the line between its ends, as the front is drawn."""
    if (knee := front.knee()) is None or len(front) < 3:
        return False
    points = np.vstack([front.objectives, [shortcoming(front, knee), *(knee.uses[name] for name in front.over)]])
    points[:, 0] = heights_of(front.problem, points[:, 0])
    spans = np.ptp(points, axis=0)
    height, *amounts = ((points[-1] - points.min(axis=0)) / np.where(spans > 0, spans, 1)).tolist()
    return bool(height - np.mean(amounts) >= LEAST_BEND)


def landmark_points(front: Front, count: int) -> list[tuple[Point, bool]]:
    """Both ends, the knee, and points evenly between; each with whether it is a knee to be marked."""
    knee, order = front.knee(), front.objectives[:, 0].argsort(kind="stable")[::-1]
    if knee is None:
        return []
    places = sorted({round(step * (len(order) - 1) / (count - 1)) for step in range(count)})
    points = [point for place in places if (point := front.points[int(order[place])]) != knee]
    return [
        (point, point is knee and bends(front))
        for point in sorted([*points, knee], key=lambda point: -shortcoming(front, point))
    ]
