"""Bounds a structure by planes: ln Q is convex in the logs of the subsystems' chances, so every tangent lies below it.

A plane is a sum over subsystems. So for a part-built design, a table gives the least that the others can add to it
from the budget that is left, and the highest plane bounds the design. This needs no state of the diagram.
"""

import math
from collections.abc import Callable

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import EXTREME, Plane, count_leaves, first_reference
from rapopt.exact.network import settings
from rapopt.exact.stages import Layer
from rapopt.reliability.probability import complement
from rapopt.structure.tree import Tree
from rapopt.tolerances import SMALLEST_GAP

# From the leaves' ln q and ln r: a plane's constant, and its slopes against each of those.
Tangent = Callable[[Floats, Floats], tuple[float, Floats, Floats]]
ROUGH, FINE = 1e-3, 1e-6  # tolerances of the knapsack under a plane on the way, and under the last


class Planes:
    """A state is the weights so far, the sum under each plane, and the options taken. The value is ln Q."""

    comparable = False

    def __init__(self, tree: Tree, knapsack: Knapsack) -> None:
        """The knapsack's values are losses, and it leaves each block one number of copies."""
        self.tree, self.knapsack = tree, knapsack
        self.planes: list[tuple[float, Floats]] = []  # the constant, and each row's term
        self.fold, self.bound = 1 / np.maximum(knapsack.capacity, 1e-300), -math.inf
        self.prices = np.zeros(len(self.fold))  # in ln Q, under the best plane
        self._best = (-math.inf, np.zeros(len(knapsack.values)))
        self._logs = -np.minimum([complement(knapsack.values), knapsack.values], EXTREME)  # each row's ln q and ln r
        self._first = first_reference(tree, knapsack.least(knapsack.values))
        self._point = -np.array([complement(self._first), self._first]).clip(max=EXTREME)  # on the way to the optimum
        self._steps = 0
        self.flattered: list[tuple[float, Ints]] = []  # whole designs that the planes let by, with their bounds

    @property
    def reference(self) -> Floats:
        """The leaves' losses at the relaxed optimum, as far as it has been approached."""
        return complement(-self._point[0])

    def along_paths(self, log_failed: Floats, _: Floats) -> tuple[float, Floats, Floats]:
        plane = Plane(self.tree, np.where(count_leaves(self.tree), self._first, complement(-log_failed)))
        return plane.constant, plane.failed, plane.worked

    def _plane(self, tangent: Tangent, point: Floats) -> tuple[float, Floats]:
        constant, *slopes = tangent(*point)
        return constant - SMALLEST_GAP, (np.array(slopes)[:, self.knapsack.owners] * self._logs).sum(axis=0)

    def approach(self, tangent: Tangent, steps: int, clock: Clock) -> None:
        """Go towards the optimum of the convex relaxation, by Frank and Wolfe's ever shorter steps.

        The planes on the way tilt too much to bound well. Their mean does not, and the limits are folded by its prices.
        """
        knapsack, tuning = self.knapsack, settings.SETTINGS
        constant, terms, weights = 0.0, np.zeros(len(knapsack.values)), 0
        for done in range(1, steps + 1):
            self.planes.append(plane := self._plane(tangent, self._point))
            constant, terms, weights = constant + done**2 * plane[0], terms + done**2 * plane[1], weights + done**2
            mixture = relax(knapsack.with_values(plane[1]), clock, tolerance=ROUGH).mixture
            self._steps += 1
            for share, picks in mixture:
                self._point += share * 2 / (self._steps + tuning.first_step) * (self._logs[:, picks] - self._point)
            if clock.expired:
                break
        self.planes = self.planes[-tuning.first_planes :]
        for own in self.planes[-1], (constant / weights, terms / weights):
            relaxation = relax(knapsack.with_values(own[1]), clock, tolerance=FINE)
            if (bound := own[0] + relaxation.bound) > self.bound:
                self.bound, self._best, self.prices = bound, own, relaxation.prices
                self.fold = self.prices if self.prices.any() else 1 / np.maximum(knapsack.capacity, 1e-300)

    def learn(self, best: Ints | None) -> None:
        """Add planes at the best design, and at a spread of those that were bounded too low."""
        tuning, flattered = settings.SETTINGS, sorted(self.flattered, key=lambda pair: pair[0])
        places = sorted({int(place) for place in np.geomspace(1, len(flattered) or 1, tuning.planes_per_round)})
        for picks in [*([] if best is None else [best]), *(flattered[place - 1][1] for place in places if flattered)]:
            self.planes.append(self._plane(self.along_paths, self._logs[:, picks]))
        self.planes, self.flattered = [*self.planes[-tuning.most_planes :], self._best], []

    def tabulate(self, clock: Clock) -> None:
        """Subsystems that matter most come first. Raises OutOfTime."""
        knapsack, tuning = self.knapsack, settings.SETTINGS
        self.order = np.argsort(knapsack.least(self._best[1]) + knapsack.least(-self._best[1]), kind="stable")
        self.rows = [knapsack.starts[leaf] + np.arange(knapsack.sizes[leaf]) for leaf in self.order]
        self.sizes, self.terms = [len(rows) for rows in self.rows], np.array([terms for _, terms in self.planes])
        budget, cells = float(self.fold @ knapsack.capacity), tuning.plane_cells
        cells = max(min(cells, tuning.grid_entries // (len(self.planes) * len(self.rows))), 1)
        self.cell = max(budget, 1e-300) / cells
        if len(self.fold) == 1 and knapsack.capacity[0] <= cells and not (knapsack.weights % 1).any():
            self.cell, cells = float(self.fold[0]), int(knapsack.capacity[0])
        offsets = (self.fold @ knapsack.weights / self.cell * (1 + 1e-12)).astype(int)
        self.tables = [np.zeros((len(self.planes), cells + 1))]
        # Rounding down gives away half a cell for each subsystem, which prices don't; so a table has the greater.
        priced = knapsack.least(self.terms + self.prices @ knapsack.weights)
        line = -(np.arange(1, cells + 2) * self.cell * self.prices.any())[None]
        for leaf, rows in zip(self.order[::-1], self.rows[::-1], strict=True):
            clock.check()
            after, table = self.tables[-1], np.full(self.tables[-1].shape, np.inf)
            for row, offset in zip(rows.tolist(), offsets[rows].tolist(), strict=True):
                reached = after[:, : max(cells + 1 - offset, 0)] + self.terms[:, row, None]
                np.minimum(table[:, offset:], reached, out=table[:, offset:])
            line = line + priced[:, leaf, None]
            self.tables.append(np.maximum(table, line))
        self.tables.reverse()
        constants = np.array([constant for constant, _ in self.planes])
        self.root = np.concatenate([np.zeros(len(self.fold)), constants, np.zeros(len(self.rows))])[:, None]
        self.bound = max(self.bound, float((constants + self.tables[0][:, -1]).max()))

    def expand(self, stage: int, states: Floats, cutoff: float) -> Layer:
        knapsack, rows = self.knapsack, self.rows[stage]
        resources, sums = slice(len(self.fold)), slice(len(self.fold), len(self.fold) + len(self.planes))
        used = states[resources, :, None] + knapsack.weights[:, None, rows]
        parents, options = np.nonzero((used <= knapsack.capacity[:, None, None]).all(axis=0))
        used, table = used[:, parents, options], self.tables[stage + 1]
        left = (self.fold @ (knapsack.capacity[:, None] - used) / self.cell + 1e-8).astype(int)
        totals = states[sums].take(parents, axis=1) + self.terms.take(rows[options], axis=1)
        bounds = (totals + table.take(np.minimum(left, table.shape[1] - 1), axis=1)).max(axis=0)
        kept = np.flatnonzero(bounds < cutoff)
        taken = states[sums.stop :].take(parents[kept], axis=1)
        taken[stage] = rows[options[kept]]
        layer = Layer(np.vstack([used[:, kept], totals[:, kept], taken]), bounds[kept], parents[kept], options[kept])
        return layer if stage + 1 < len(self.rows) else self._evaluated(layer, taken.astype(int), cutoff)

    def _evaluated(self, layer: Layer, taken: Ints, cutoff: float) -> Layer:
        picks = taken[np.argsort(self.order)].T
        values = -complement(self.tree.loss(self.knapsack.values[picks]))
        if len(self.flattered) < 10 * settings.SETTINGS.plane_widths[-1]:
            self.flattered += zip(layer.bounds.tolist(), picks, strict=True)
        return layer._replace(bounds=values).take(np.flatnonzero(values < cutoff))

    def picks(self, path: list[int]) -> Ints:
        picks = np.empty(len(path), int)
        picks[self.order] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks
