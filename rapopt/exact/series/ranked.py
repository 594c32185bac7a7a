"""The several best solutions of a knapsack, from one labelling that keeps the labels which a solve drops as beaten."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, undominated_in_groups
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.labels import FEWEST_FILTERED, next_labels
from rapopt.exact.lagrange import relax
from rapopt.exact.series.search import PRICE_TOLERANCE, Core
from rapopt.exact.series.stages import Effort
from rapopt.tolerances import VALUE_TOLERANCE

FIRST_WIDTH, WIDTH_GROWTH = 1000, 8  # labels in a stage
MOST_LABELS = 20_000_000  # stages times width, beyond which a solve for each design is the better way
FIRST_MARGIN = 0.05  # of a group's typical step in reduced cost: how far past the optimum the first round looks
MARGIN_GROWTH = 2.5  # the solutions within reach multiply quickly, so the reach grows slowly


class Ranked(NamedTuple):
    """Solutions in order. Any with other classes than theirs has a value of at least `bound`."""

    picks: list[Ints]
    values: list[float]
    bound: float


def _under(core: Core, classes: Ints, count: int, cutoff: float, width: int, clock: Clock) -> Ranked:
    """Labels of one *lineage* have had the same classes at every stage, and only they can beat each other."""
    spread = int(classes.max()) + 1
    stages, bound, trail = core.stages, cutoff, list[tuple[Ints, Ints]]()
    states, lineages, values = stages.root, np.zeros(1, int), stages.root[-1]
    for stage, rows in enumerate(core.rows):
        labels = next_labels(states, len(rows), partial(stages.expand, stage, cutoff=cutoff), clock)
        if not len(labels.bounds):
            return Ranked([], [], bound)
        if len(labels.bounds) > width:
            order = np.argpartition(labels.bounds, width)
            bound, labels = min(bound, float(labels.bounds[order[width]])), labels.take(order[:width])
        pairs = lineages[labels.parents] * spread + classes[rows[labels.options]]
        distinct, lineages = np.unique(pairs, return_inverse=True)
        if len(pairs) - len(distinct) >= FEWEST_FILTERED:
            kept = np.flatnonzero(undominated_in_groups(lineages, labels.states.T, clock))
            labels, lineages = labels.take(kept), lineages[kept]
        states, values = labels.states, labels.bounds
        trail.append((labels.parents, labels.options))
    order = np.argsort(values, kind="stable")
    ends = order[np.sort(np.unique(lineages[order], return_index=True)[1])]
    bound = min(bound, float(values[ends[count:]].min(initial=math.inf)))
    paths, places = [], ends[:count]
    for parents, options in reversed(trail):
        paths.append(options[places])
        places = parents[places].astype(np.intp)
    by_design = np.array(paths[::-1], int).reshape(len(trail), len(places)).T.tolist()
    return Ranked([core.picks(path) for path in by_design], values[ends[:count]].tolist(), bound)


def _first_margin(knapsack: Knapsack, reduced: Floats) -> float:
    steps = knapsack.least(np.where(reduced > 0, reduced, np.inf))
    steps = steps[np.isfinite(steps)]
    return FIRST_MARGIN * float(np.median(steps)) if len(steps) else math.inf


def rank_knapsack(knapsack: Knapsack, classes: Ints, count: int, least: float, clock: Clock) -> Ranked:
    """The best solution for each of the `count` best combinations of `classes`, which are by row.

    `least` is the optimum. The cutoff rises from there until it lets enough through. Raises OutOfTime.
    """
    relaxation, effort = relax(knapsack, clock, tolerance=PRICE_TOLERANCE), Effort(clock)
    reduced, worst = knapsack.reduced_costs(relaxation.prices), -float(knapsack.least(-knapsack.values).sum())
    margin, width = max(_first_margin(knapsack, reduced), VALUE_TOLERANCE * least), FIRST_WIDTH + count
    cutoff = least + margin
    while True:
        cutoff = cutoff if cutoff <= worst else math.inf
        core = Core(knapsack, relaxation.prices, reduced, cutoff - relaxation.bound, effort, filtered=False)
        found = _under(core, classes, count, cutoff, width, clock)
        enough = len(found.values) == count
        if math.isinf(found.bound) or (enough and found.bound >= found.values[-1] * (1 - VALUE_TOLERANCE)):
            return found
        if found.bound < cutoff and (width := width * WIDTH_GROWTH) * len(core.rows) > MOST_LABELS:
            return found
        margin *= MARGIN_GROWTH
        cutoff = found.values[-1] * (1 + VALUE_TOLERANCE) if enough else least + margin
