"""Bounds a structure by planes: ln Q is convex in the logs of the subsystems' chances, so every tangent lies below it.

A plane is a sum over subsystems. So for a part-built design, a table gives the least that the others can add to it
from the budget that is left, and the highest plane bounds the design. This needs no state of the diagram.
"""

import math

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import Plane, drawn_towards, first_reference
from rapopt.exact.network import settings
from rapopt.exact.stages import Layer
from rapopt.reliability.probability import complement
from rapopt.structure.tree import Tree
from rapopt.tolerances import SMALLEST_GAP


class Planes:
    """A state is the weights so far, the sum under each plane, and the options taken. The value is ln Q."""

    comparable = False

    def __init__(self, tree: Tree, knapsack: Knapsack) -> None:
        """The knapsack's values are losses, and it leaves each block one number of copies."""
        self.tree, self.knapsack = tree, knapsack
        self.planes: list[tuple[float, Floats]] = []  # the constant, and each row's term
        self.fold, self.bound = 1 / np.maximum(knapsack.capacity, 1e-300), -math.inf
        self.flattered: list[tuple[float, Ints]] = []  # whole designs that the planes let by, with their bounds

    def add(self, reference: Floats) -> Floats:
        plane = Plane(self.tree, reference)
        terms = plane.terms(self.knapsack.owners, self.knapsack.values)
        self.planes.append((plane.constant - SMALLEST_GAP, terms))
        return terms

    def approach(self, clock: Clock) -> None:
        """Lay planes on the way to the optimum of the convex relaxation, and fold the limits by its prices."""
        knapsack = self.knapsack
        reference = first_reference(self.tree, knapsack.least(knapsack.values))
        for done in range(settings.SETTINGS.first_planes):
            relaxation = relax(knapsack.with_values(self.add(reference)), clock, tolerance=1e-4)
            if (bound := self.planes[-1][0] + relaxation.bound) > self.bound:
                self.bound, self._guide = bound, self.planes[-1][1]
                self.fold = relaxation.prices if relaxation.prices.any() else self.fold
            for share, picks in relaxation.mixture:
                reference = drawn_towards(self.tree, reference, knapsack.values[picks], share / (3 + done / 3))
            if clock.expired:
                break

    def learn(self, best: Ints | None) -> None:
        """Add planes at the best design, and at a spread of those that were bounded too low."""
        tuning, flattered = settings.SETTINGS, sorted(self.flattered, key=lambda pair: pair[0])
        places = sorted({int(place) for place in np.geomspace(1, len(flattered) or 1, tuning.planes_per_round)})
        for picks in [*([] if best is None else [best]), *(flattered[place - 1][1] for place in places if flattered)]:
            self.add(self.knapsack.values[picks])
        self.planes, self.flattered = self.planes[-tuning.most_planes :], []

    def tabulate(self, clock: Clock) -> None:
        """Subsystems that matter most come first. Raises OutOfTime."""
        knapsack, tuning = self.knapsack, settings.SETTINGS
        self.order = np.argsort(knapsack.least(self._guide) + knapsack.least(-self._guide), kind="stable")
        self.rows = [knapsack.starts[leaf] + np.arange(knapsack.sizes[leaf]) for leaf in self.order]
        self.sizes, self.terms = [len(rows) for rows in self.rows], np.array([terms for _, terms in self.planes])
        budget, cells = float(self.fold @ knapsack.capacity), tuning.plane_cells
        cells = max(min(cells, tuning.grid_entries // (len(self.planes) * len(self.rows))), 1)
        self.cell = max(budget, 1e-300) / cells
        if len(self.fold) == 1 and knapsack.capacity[0] <= cells and not (knapsack.weights % 1).any():
            self.cell, cells = float(self.fold[0]), int(knapsack.capacity[0])
        offsets = (self.fold @ knapsack.weights / self.cell * (1 + 1e-12)).astype(int)
        self.tables = [np.zeros((len(self.planes), cells + 1))]
        for rows in reversed(self.rows):
            clock.check()
            after, table = self.tables[-1], np.full(self.tables[-1].shape, np.inf)
            for row, offset in zip(rows.tolist(), offsets[rows].tolist(), strict=True):
                reached = after[:, : max(cells + 1 - offset, 0)] + self.terms[:, row, None]
                np.minimum(table[:, offset:], reached, out=table[:, offset:])
            self.tables.append(table)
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
