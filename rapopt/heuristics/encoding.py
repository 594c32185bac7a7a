"""One encoding for every heuristic: a matrix of genes, a row for each kind of decision and a column for each
subsystem, flattened row by row. Any genes within their bounds are a design, so nothing needs repair.
"""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.system import System
from rapopt.menus.listing import most_repairers, most_units, rooms

COMPONENT, UNITS = 0, 1
LOOKUP_ENTRIES = 1_000_000
LOOKUP_EACH = 4096


class Encoding:
    """Rows: the component, the unit count, and where they are decisions the strategy, the repairers, each
    activity, each parameter's position from 0 to 1, and with mixing the component of each further unit.
    """

    def __init__(self, system: System, limits: Array) -> None:
        self.system, models = system, system.models
        most = [
            model.spec.max_units or int(most_units(model, room).max())
            for model, room in zip(models, rooms(system, limits), strict=True)
        ]
        heights = {
            "strategy": int(any(len(set(model.spec.strategy)) > 1 for model in models)),
            "repairers": int(any(model.spec.crew for model in models)),
            "activity": max(len(model.activities) for model in models),
            "parameter": max(len(model.parameters) for model in models),
            "further": max((units - 1) * model.mixes for model, units in zip(models, most, strict=True)),
        }
        self.kinds = ["component", "units", *(kind for kind, height in heights.items() for _ in range(height))]
        self.first = {kind: self.kinds.index(kind) if height else 0 for kind, height in heights.items()}
        self.shape = (len(self.kinds), len(models))
        lower, upper = np.zeros(self.shape), np.zeros(self.shape)
        for column, (model, units) in enumerate(zip(models, most, strict=True)):
            lower[UNITS, column], upper[:2, column] = (model.spec.fewest_units, (len(model.components) - 1, units))
            upper[self._rows("strategy", len(set(model.spec.strategy)) - 1), column] = 1
            upper[self._rows("activity", len(model.activities)), column] = 1
            upper[self._rows("parameter", len(model.parameters)), column] = 1
            upper[self._rows("further", (units - 1) * model.mixes), column] = len(model.components) - 1
            if model.spec.crew:
                lower[self.first["repairers"], column] = model.spec.crew.min
                upper[self.first["repairers"], column] = most_repairers(model, np.array(units))
        self.lower, self.upper = lower.ravel(), upper.ravel()
        self.integer = np.repeat([kind != "parameter" for kind in self.kinds], len(models))
        self.free = self.upper > self.lower
        self._recent: dict[int, tuple[bytes, tuple[Array, Array]]] = {}
        self._tabulate(lower, upper)

    def _rows(self, kind: str, count: int) -> slice:
        return slice(self.first[kind], self.first[kind] + count)

    def _tabulate(self, lower: Array, upper: Array) -> None:
        """Score in advance every column of genes that a small subsystem can have."""
        spans = (upper - lower + 1).astype(int)
        longest = min(LOOKUP_EACH, LOOKUP_ENTRIES // self.shape[1])
        self._strides, self._offsets = np.zeros(self.shape), np.zeros(self.shape[1])
        self._direct, tables, filled = [], [np.zeros((1, 1 + len(self.system.resources)))], 1
        for column, model in enumerate(self.system.models):
            size = math.prod(spans[:, column].tolist())
            if model.parameters or size > longest:
                self._direct.append(column)
                continue
            strides = self._strides[:, column] = size // np.cumprod(spans[:, column])
            self._offsets[column] = filled - strides @ lower[:, column]
            every = np.arange(size)[:, None] // strides % spans[:, column] + lower[:, column]
            tables.append(np.column_stack(self._scored(column, every)))
            filled += size
        self._table = np.concatenate(tables).T.copy()

    def options(self, column: int, genes: Array) -> Choices:
        """One subsystem's options from its genes, a row for each."""
        model, whole = self.system.models[column], genes.astype(int)
        units, kinds = whole[:, UNITS], np.arange(len(model.components))
        if len(set(model.spec.strategy)) > 1:
            cold = whole[:, self.first["strategy"]] > 0
        else:
            cold = np.full(len(genes), model.spec.strategy[0] == "cold")
        counts = (whole[:, COMPONENT, None] == kinds) * units[:, None]
        if model.mixes and self.first["further"]:
            slots = np.column_stack([whole[:, COMPONENT], whole[:, self.first["further"] :]])
            rows, places = (np.arange(slots.shape[1]) < units[:, None]).nonzero()
            mixed = np.bincount(rows * len(kinds) + slots[rows, places], minlength=counts.size).reshape(counts.shape)
            counts = np.where(cold[:, None], counts, mixed)
        activities = whole[:, self._rows("activity", len(model.activities))] > 0
        if model.activities:
            activities &= (counts > 0) @ model.activity_reach.T
        repairers = np.zeros(len(genes), int)
        if model.spec.crew:
            repairers = np.minimum(whole[:, self.first["repairers"]], most_repairers(model, units))
        positions = genes[:, self._rows("parameter", len(model.parameters))]
        return model.at_positions(Choices(counts, cold, activities, repairers, positions), positions)

    def measure(self, genomes: Array) -> tuple[Array, Array]:
        """By genome: each subsystem's loss, and the total of each resource."""
        genes = genomes.reshape(len(genomes), *self.shape)
        entries = (np.einsum("grs,rs->gs", genes, self._strides) + self._offsets).astype(np.intp)
        found = self._table.take(entries, axis=1)
        losses, uses = found[0], found[1:].sum(axis=2).T
        alike = (genes == genes[:1]).all(axis=(0, 1)) if self._direct else np.zeros(0)
        for column in self._direct if len(genes) else ():
            loss, own = (
                self._alike(column, genes[0, :, column].tobytes())
                if alike[column]
                else self._scored(column, genes[:, :, column])
            )
            losses[:, column] = loss
            uses += own
        return losses, uses

    def _scored(self, column: int, genes: Array) -> tuple[Array, Array]:
        model, options = self.system.models[column], self.options(column, genes)
        return model.loss(options), model.uses(options)

    def _alike(self, column: int, genes: bytes) -> tuple[Array, Array]:
        """Neighbours of one design share most of their columns, batch after batch."""
        if column not in self._recent or self._recent[column][0] != genes:
            self._recent[column] = genes, self._scored(column, np.frombuffer(genes)[None])
        return self._recent[column][1]

    def legal(self, genomes: Array) -> Array:
        """Rounded and brought within the bounds."""
        return np.minimum(np.maximum(np.where(self.integer, np.rint(genomes), genomes), self.lower), self.upper)

    def random(self, rng: np.random.Generator, count: int) -> Array:
        drawn = self.lower + rng.random((count, len(self.lower))) * (self.upper - self.lower + self.integer)
        return np.where(self.integer, np.floor(drawn), drawn)

    def design(self, genome: Array) -> list[Choice]:
        genes = genome.reshape(1, *self.shape)
        return [self.options(column, genes[:, :, column]).choice(0) for column in range(self.shape[1])]

    def genome(self, design: Design) -> Array:
        genes = np.zeros(self.shape)
        for column, (model, choice) in enumerate(zip(self.system.models, design, strict=True)):
            slots = np.repeat(np.arange(len(choice.counts)), choice.counts)
            further = slots[1 : 1 + self.kinds.count("further") * model.mixes]
            genes[:2, column] = slots[0], len(slots)
            genes[self._rows("further", len(further)), column] = further
            genes[self._rows("strategy", "strategy" in self.kinds), column] = choice.cold
            genes[self._rows("repairers", "repairers" in self.kinds), column] = choice.repairers
            genes[self._rows("activity", len(choice.activities)), column] = choice.activities
            positions = [p.position(value) for p, value in zip(model.parameters, choice.parameters, strict=True)]
            genes[self._rows("parameter", len(positions)), column] = positions
        return self.legal(genes.ravel())
