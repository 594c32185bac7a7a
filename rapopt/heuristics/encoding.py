"""One encoding for every heuristic: a matrix of genes, a row for each kind of decision and a column for each
subsystem, flattened row by row. A block's copies are the units of one more column. Any genes within their bounds are
a legal design: counts that would pass a stock or miss a demand are read as the nearest that don't.

One unit under the fewest leaves out a subsystem that may be. The first alternative of an `either` has the gene that
says which is built, in its row for the component. A twin's genes are fixed, and its leader's are read in their place.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.statements import twin_groups
from rapopt.evaluator.subsystem import Alike, SubsystemModel
from rapopt.evaluator.system import System
from rapopt.heuristics.sampling import scored_in_time, with_variants
from rapopt.menus.listing import most_repairers, most_units, rooms, strategies_of, with_none
from rapopt.problem.structure import outermost_first

COMPONENT, UNITS = 0, 1
LOOKUP_ENTRIES = 1_000_000
LOOKUP_EACH = 4096
LONG_LOOKUP_SECONDS = 1.0  # with less time, a subsystem has no more entries than that, even under scenarios
LOOKUP_TIME = 0.25  # of the time left, for subsystems whose options are costly
EXACT_PLACES = 2**53  # a float counts this far
GRACE_SECONDS = 0.25  # for the set-up and a first batch, whatever the time limit: enough for any ordinary problem


class _Spans(NamedTuple):
    """How many values, or rows, each kind of gene has for one subsystem."""

    components: int
    fewest: int
    most: int
    strategies: int
    repairers: tuple[int, int] | None
    intervals: int
    variants: int
    activities: int
    parameters: int
    further: int


class _GeneList(NamedTuple):
    """Every column of genes that a subsystem can have, with its place: the sum of its genes times the strides."""

    genes: Floats
    places: Ints  # rising
    strides: Ints
    mix_stride: int = 0


def _fewest(model: SubsystemModel) -> int:
    return model.spec.fewest_units if model.spec.demand is None else int(model.sizes.fewest_alone.min())


def _spans(model: SubsystemModel, most: int) -> _Spans:
    spec, variants = model.spec, 1
    if not model.only_active:
        largest = np.eye(len(model.components), dtype=int) * most
        variants = max(int(strategy.variants(model, largest).max()) for strategy in model.strategies)
    return _Spans(
        len(model.components),
        _fewest(model) - model.optional,
        most,
        len(strategies_of(model)),
        (spec.crew.min, int(most_repairers(model, np.array(most)))) if spec.crew else None,
        len(spec.test_interval),
        variants,
        len(model.activities),
        len(model.parameters),
        (most - 1) * model.mixes,
    )


def _most_in_all(model: SubsystemModel, room: Floats) -> int:
    most = most_units(model, room)
    if not (model.sized and model.mixes):
        return int(most.max())
    stocked = np.array([component.stock is not None for component in model.components])
    return max(int(most[stocked].sum() + most[~stocked].max(initial=0)), int(model.sizes.smallest.sum()))


class _Family:
    """Subsystems whose genes are read alike, and which are scored in one call: plain ones, or any other by itself."""

    def __init__(self, columns: list[int], models: list[SubsystemModel]) -> None:
        self.columns, self.model = np.array(columns), models[0]
        self.alike = Alike(models) if len(models) > 1 else None
        self.recent: tuple[bytes, tuple[Floats, Floats]] | None = None

    def score(self, options: Choices) -> tuple[Floats, Floats]:
        """By subsystem and option. The options are in order of subsystem, with as many for each."""
        if self.alike is None:
            return self.model.loss(options)[None], self.model.uses(options)[None]
        counts = options.counts.reshape(len(self.columns), -1, options.counts.shape[1])
        return self.alike.losses(counts), counts @ self.alike.unit_uses


def _families(models: Sequence[SubsystemModel], spans: list[_Spans]) -> list[_Family]:
    members: dict[Hashable, list[int]] = {}
    for column, (model, span) in enumerate(zip(models, spans, strict=True)):
        apart = model.formulas or model.sized or model.pays_for_repairs or isinstance(model, CopiesModel)
        key = None if apart else model.batch_key
        members.setdefault(column if key is None else (key, span), []).append(column)
    return [_Family(columns, [models[column] for column in columns]) for columns in members.values()]


class Encoding:
    """Rows: the component, the unit count, and where they are decisions the strategy, the repairers, the test
    interval, the strategy's own choice, each activity, each parameter's position from 0 to 1, and with mixing
    the component of each further unit.

    Raises OutOfTime where the clock runs out before it is ready.
    """

    def __init__(self, system: System, limits: Floats, clock: Clock | None = None) -> None:
        self.system, models = system, system.models
        room = rooms(system, limits) if any(model.spec.max_units is None for model in models) else np.zeros(0)
        spans = [
            _spans(model, model.spec.max_units or _most_in_all(model, room[column]))
            for column, model in enumerate(models)
        ]
        self._twins = twin_groups(system.problem)
        self.tied = bool(self._twins or system.alternatives.each)  # whether some genes are read in place of others
        for group in self._twins:
            most = max(spans[column].most for column in group)
            for column in group:
                spans[column] = _spans(models[column], most)
        distinct = set(spans)
        heights = {
            "strategy": int(any(span.strategies > 1 for span in distinct)),
            "repairers": int(any(span.repairers for span in distinct)),
            "test_interval": int(any(span.intervals > 1 for span in distinct)),
            "choice": int(any(span.variants > 1 for span in distinct)),
            "activity": max(span.activities for span in distinct),
            "parameter": max(span.parameters for span in distinct),
            "further": max(span.further for span in distinct),
        }
        self.kinds = ["component", "units", *(kind for kind, height in heights.items() for _ in range(height))]
        self.first = {kind: self.kinds.index(kind) if height else 0 for kind, height in heights.items()}
        self.shape = (len(self.kinds), len(models))
        bounds = {span: self._bounds(span) for span in distinct}
        lower, upper = np.array([bounds[span] for span in spans]).transpose(1, 2, 0)
        self.lower, self.upper = (bounds.ravel() for bounds in self._open_bounds(lower.copy(), upper.copy()))
        self.integer = np.repeat([kind != "parameter" for kind in self.kinds], len(models))
        self.free = self.upper > self.lower
        self._families = _families(models, spans)
        self.clock = (clock or Clock()).at_least(GRACE_SECONDS)
        self._tabulate(lower, upper, self.clock.share(LOOKUP_TIME))
        # Whether one genome can take long enough to matter to a time limit.
        self.costly = any(family.model.costly for family in self.direct)

    def _rows(self, kind: str, count: int) -> slice:
        return slice(self.first[kind], self.first[kind] + count)

    def _open_bounds(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        """Without the genes that `resolved` sets."""
        either = self.system.alternatives
        for column, model in enumerate(self.system.models if either.each else ()):
            lower[UNITS, column] += model.optional and model.spec.min_units != 0
        for block in dict.fromkeys(alternative.block for alternative in either.each):
            upper[COMPONENT, either.of(block)[0].leaf] = len(either.of(block)) - 1
        for _, *twins in self._twins:
            upper[:, twins] = lower[:, twins]
        return lower, upper

    def resolved(self, genomes: Floats) -> Floats:
        """The genes by genome, row and column: with twins as their leaders, and what is not built left out."""
        genes, either, models = genomes.reshape(len(genomes), *self.shape), self.system.alternatives, self.system.models
        if not self.tied:
            return genes
        genes = genes.copy()
        for leader, *twins in self._twins:
            genes[:, :, twins] = genes[:, :, [leader]]

        def built(part: str) -> Bools:
            builders = either.built_by.get(part)
            return np.ones(len(genes), bool) if builders is None else genes[:, UNITS, builders].sum(axis=1) > 0

        for block in outermost_first(self.system.problem.blocks):
            if leaves := [alternative.leaf for alternative in either.of(block.name)]:
                chosen = genes[:, COMPONENT, leaves[0], None] == np.arange(len(leaves))
                genes[:, UNITS, leaves], genes[:, COMPONENT, leaves] = chosen & built(block.name)[:, None], 0
        for column, model in enumerate(models):
            if model.spec.name in either.built_by:
                genes[~built(model.spec.name), UNITS, column] = _fewest(model) - 1
        return genes

    def _bounds(self, span: _Spans) -> Floats:
        bounds = np.zeros((2, self.shape[0]))
        lower, upper = bounds
        lower[UNITS], upper[:2] = span.fewest, (span.components - 1, span.most)
        upper[self._rows("strategy", span.strategies > 1)] = span.strategies - 1
        upper[self._rows("test_interval", span.intervals > 1)] = span.intervals - 1
        upper[self._rows("choice", span.variants > 1)] = span.variants - 1
        upper[self._rows("activity", span.activities)] = 1
        upper[self._rows("parameter", span.parameters)] = 1
        upper[self._rows("further", span.further)] = span.components - 1
        if span.repairers:
            bounds[:, self.first["repairers"]] = span.repairers
        return bounds

    def _tabulate(self, lower: Floats, upper: Floats, clock: Clock) -> None:
        """Score in advance every column of genes that a small subsystem can have. That costs little more than one."""
        longest = min(LOOKUP_EACH, LOOKUP_ENTRIES // self.shape[1])
        self._strides, self._offsets = np.zeros(self.shape), np.zeros(self.shape[1])
        self.direct: list[_Family] = []
        self._slots = np.array([COMPONENT, *(row for row, kind in enumerate(self.kinds) if kind == "further")])
        self._ranks = np.arange(len(self._slots), dtype=float)[:, None]
        self._digits: Floats = np.zeros(0)
        self._mix_strides = np.zeros(self.shape[1])
        self.tabulated: list[tuple[Ints, Floats]] = []  # each family's columns and genes, in the order of the table
        tables, filled, keys = [np.zeros((1, 1 + len(self.system.resources)))], 1, [np.zeros(1)]
        most_mixes = longest
        if (scenarios := self.system.scenarios) and clock.remaining > LONG_LOOKUP_SECONDS:  # a new mix takes long
            most_mixes = max(longest, LOOKUP_ENTRIES // (self.shape[1] * scenarios.size))
        for family in self._families:
            least = lower[:, family.columns[0]]
            spans = (upper[:, family.columns[0]] - least + 1).astype(int)
            size, listed = math.prod(spans.tolist()), None
            if self.clock.expired:
                raise OutOfTime
            if size <= longest and not (family.model.parameters or (family.model.costly and clock.expired)):
                places, strides = np.arange(size), size // np.cumprod(spans)
                listed = _GeneList(places[:, None] // strides % spans + least, places, strides)
            else:
                listed = self._mixes(family, least, spans, most_mixes)
            if listed is None or (table := self._table_of(family, listed.genes, clock)) is None:
                self.direct.append(family)
                continue
            starts = filled + (listed.places[-1] + 1) * np.arange(len(family.columns))
            self._strides[:, family.columns] = listed.strides[:, None]
            self._offsets[family.columns] = starts - listed.strides @ least
            self._mix_strides[family.columns] = listed.mix_stride
            self.tabulated.append((family.columns, listed.genes))
            tables.append(table)
            keys.append((starts[:, None] + listed.places).ravel())
            filled = keys[-1][-1] + 1
        self.table, self._keys = np.concatenate(tables).T.copy(), np.concatenate(keys)
        places, mixed = np.arange(len(self.lower)).reshape(self.shape), self._mix_strides.nonzero()[0]
        self._flat = np.tile(np.arange(self.shape[1]), self.shape[0]), self._strides.ravel()
        by_slot = places[self._slots][:, mixed], places[UNITS, mixed], self._ranks, mixed, self._mix_strides[mixed]
        self._flat_mixes = [own.flatten() for own in np.broadcast_arrays(*by_slot)]

    def _mixes(self, family: _Family, least: Floats, spans: Ints, longest: int) -> _GeneList | None:
        """The order of a mix's units does not matter, so its place is a number with a digit for each component's
        count. Most such numbers are no mix."""
        model, kinds, base = family.model, int(spans[COMPONENT]), len(self._slots) + 1
        if model.parameters or model.costly or not all(map(model.mixes_under, model.strategies)):
            return None
        most, others = int(least[UNITS] + spans[UNITS]) - 1, spans.copy()
        others[UNITS] = others[self._slots] = 1
        each = math.prod(others.tolist())
        if each * base**kinds * self.shape[1] > EXACT_PLACES or each * math.comb(most + kinds, kinds) > longest:
            return None
        every = itertools.combinations_with_replacement(range(kinds + 1), most)  # the last kind is no unit
        mixes = np.fromiter(itertools.chain.from_iterable(every), int).reshape(-1, most)
        mixes = mixes[(mixes < kinds).sum(axis=1) >= least[UNITS]]
        numbers = np.append(base ** np.arange(kinds), 0)[mixes].sum(axis=1)
        mixes, strides = mixes[numbers.argsort()], each // np.cumprod(others) * (others > 1)
        genes = np.tile(np.arange(each)[:, None] // np.maximum(strides, 1) % others + least, (len(mixes), 1, 1))
        genes[:, :, UNITS], genes[:, :, self._slots[:most]] = (
            (mixes < kinds).sum(axis=1)[:, None],
            mixes[:, None] % kinds,
        )
        self._digits = base ** np.arange(max(kinds, len(self._digits)), dtype=float)
        places = np.sort(numbers)[:, None] * each + np.arange(each)
        return _GeneList(genes.reshape(-1, self.shape[0]), places.ravel(), strides, each)

    def entries(self, genes: Floats) -> Ints:
        """By genome and column, the place in `table`. A column that is scored directly has its zeros."""
        places = np.einsum("grs,rs->gs", genes, self._strides)
        if len(self._digits):
            digits = self._digits.take(genes.take(self._slots, 1).astype(np.intp), mode="clip")
            places += np.add.reduce(digits, 1, where=self._ranks < genes[:, UNITS, None]) * self._mix_strides
            return self._keys.searchsorted(places + self._offsets)
        return (places + self._offsets).astype(np.intp)

    def entries_of_one(self, genes: Floats) -> Ints:
        """The same for one row of genes, without the broadcasting that would take most of its time."""
        columns, strides = self._flat
        places = np.bincount(columns, genes * strides) + self._offsets
        if len(self._digits):
            slots, units, ranks, columns, strides = self._flat_mixes
            digits = self._digits[genes[slots].astype(np.intp)] * np.where(ranks < genes[units], strides, 0.0)
            return self._keys.searchsorted(places + np.bincount(columns, digits, len(places)))
        return places.astype(np.intp)

    def _table_of(self, family: _Family, genes: Floats, clock: Clock) -> Floats | None:
        options = self.options(int(family.columns[0]), genes)
        if family.alike:
            loss, uses = family.score(options.take(np.tile(np.arange(options.size), len(family.columns))))
        else:
            _, loss, uses = scored_in_time(family.model, options, clock)
        return None if loss.size < options.size else np.column_stack([loss.ravel(), uses.reshape(loss.size, -1)])

    def options(self, column: int, genes: Floats) -> Choices:
        """One subsystem's options from its genes, a row for each."""
        model, whole = self.system.models[column], genes.astype(int)
        strategies, intervals = strategies_of(model), model.spec.test_interval[::-1]
        chosen = np.array(strategies)[whole[:, self.first["strategy"]] * (len(strategies) > 1)]
        left_out = whole[:, UNITS] < _fewest(model)
        whole[left_out, UNITS] += 1
        mixing = np.array([model.mixes_under(strategy) for strategy in model.strategies])
        counts = self._counts(model, whole, alone=~mixing[chosen])
        activities = whole[:, self._rows("activity", len(model.activities))] > 0
        if model.activities:
            activities &= (counts > 0) @ model.activity_reach.T
        repairers = np.zeros(len(genes), int)
        if model.spec.crew:
            repairers = np.minimum(whole[:, self.first["repairers"]], most_repairers(model, counts.sum(axis=1)))
        positions = genes[:, self._rows("parameter", len(model.parameters))]
        hours = np.array(intervals)[whole[:, self.first["test_interval"]] * (len(intervals) > 1)] if intervals else None
        options = model.at_positions(Choices(counts, chosen, activities, repairers, positions, None, hours), positions)
        if self.first["choice"]:
            options = with_variants(model, options, whole[:, self.first["choice"]])
        if left_out.any():
            return with_none(model, options).take(np.where(left_out, 0, 1 + np.arange(len(genes))))
        return options

    def _counts(self, model: SubsystemModel, whole: Ints, alone: Bools) -> Ints:
        units, kinds = whole[:, UNITS], np.arange(len(model.components))
        counts = (whole[:, COMPONENT, None] == kinds) * units[:, None]
        if model.mixes and self.first["further"]:
            slots = np.column_stack([whole[:, COMPONENT], whole[:, self.first["further"] :]])
            rows, places = (np.arange(slots.shape[1]) < units[:, None]).nonzero()
            mixed = np.bincount(rows * len(kinds) + slots[rows, places], minlength=counts.size).reshape(counts.shape)
            counts = np.where(alone[:, None], counts, mixed)
        return model.sizes.nearest(counts, alone) if model.sized else counts

    def figures(self, genomes: Floats, clock: Clock | None = None) -> Floats:
        """The loss and then each use, by genome and column. Raises OutOfTime if the clock runs out."""
        genes = self.resolved(genomes)
        found = self.table.take(self.entries(genes), axis=1)
        same = (genes == genes[:1]).all(axis=(0, 1)) if self.direct else np.zeros(0)
        for family in self.direct if len(genes) else ():
            if clock is not None and clock.expired:
                raise OutOfTime
            own = genes[:, :, family.columns]
            loss, spent = self._again(family, own[:1]) if same[family.columns].all() else self._scored(family, own)
            found[0][:, family.columns], found[1:, :, family.columns] = loss.T, spent.T
        return found

    def totals(self, figures: Floats) -> tuple[Floats, Floats]:
        """By genome: each column's loss, and the total of each resource over all copies."""
        losses, uses = figures[0], figures[1:]
        return losses, self.system.totals(losses, uses.transpose(1, 2, 0)) if self.system.copied else uses.sum(axis=2).T

    @property
    def open_constraints(self) -> list[Constraint]:
        """Those that a genome can break: `same_as` and `either` always hold."""
        return [own for own in self.system.constraints if own.source not in ("same_as", "either")]

    def breaches(self, genomes: Floats, figures: Floats) -> Floats:
        """By genome, the sum of the shares by which the rules are broken."""
        constraints, genes, values = self.system.constraints, self.resolved(genomes), dict[int, Floats]()
        open_ones = self.open_constraints
        for column in {owner for constraint in open_ones for owner in constraint.features}:
            options = self.options(column, genes[:, :, column])
            values |= constraints.values(column, Scored(options, figures[0, :, column], figures[1:, :, column].T))
        return sum((constraint.breach(values) for constraint in open_ones), np.zeros(len(genomes)))

    def measure(self, genomes: Floats) -> tuple[Floats, Floats]:
        return self.totals(self.figures(genomes))

    def _family_options(self, family: _Family, genes: Floats) -> Choices:
        return self.options(int(family.columns[0]), genes.transpose(2, 0, 1).reshape(-1, self.shape[0]))

    def _scored(self, family: _Family, genes: Floats) -> tuple[Floats, Floats]:
        return family.score(self._family_options(family, genes))

    def _again(self, family: _Family, genes: Floats) -> tuple[Floats, Floats]:
        """Neighbours of one design share most of their columns, batch after batch."""
        if family.recent is None or family.recent[0] != genes.tobytes():
            family.recent = genes.tobytes(), self._scored(family, genes)
        return family.recent[1]

    def legal(self, genomes: Floats) -> Floats:
        """Rounded and brought within the bounds."""
        whole = np.where(self.integer, np.rint(genomes), genomes) if self.system.continuous else np.rint(genomes)
        return np.minimum(np.maximum(whole, self.lower), self.upper)

    def random(self, rng: np.random.Generator, count: int) -> Floats:
        drawn = self.lower + rng.random((count, len(self.lower))) * (self.upper - self.lower + self.integer)
        return np.where(self.integer, np.floor(drawn), drawn)

    def design(self, genome: Floats, figures: Floats | None = None) -> list[Choice]:
        """The models keep the genome's `figures`, if they are given, so that none is worked out again."""
        genes = self.resolved(genome[None])
        chosen: dict[int, Choice] = {}
        for family in self._families:
            options = self._family_options(family, genes[:, :, family.columns])
            chosen.update(zip(family.columns.tolist(), map(options.choice, range(options.size)), strict=True))
        design = [chosen[column] for column in range(self.shape[1])]
        if figures is not None:
            for model, choice, (loss, *uses) in zip(self.system.models, design, figures.T.tolist(), strict=True):
                model.remember(choice, loss, uses)
        return design

    def genome(self, design: Design) -> Floats:
        genes, further_rows = np.zeros(self.shape), self.kinds.count("further")
        for column, (model, choice) in enumerate(zip(self.system.models, design, strict=True)):
            if not len(slots := np.repeat(np.arange(len(choice.counts)), choice.counts)):
                continue
            further = slots[1 : 1 + further_rows * model.mixes]
            genes[:2, column] = slots[0], len(slots)
            genes[self._rows("further", len(further)), column] = further
            if len(strategies := strategies_of(model)) > 1:
                genes[self.first["strategy"], column] = strategies.index(choice.strategy)
            if len(intervals := model.spec.test_interval[::-1]) > 1:
                genes[self.first["test_interval"], column] = intervals.index(choice.test_interval)
            genes[self._rows("choice", "choice" in self.kinds), column] = choice.variant
            genes[self._rows("repairers", "repairers" in self.kinds), column] = choice.repairers
            genes[self._rows("activity", len(choice.activities)), column] = choice.activities
            positions = [p.position(value) for p, value in zip(model.parameters, choice.parameters, strict=True)]
            genes[self._rows("parameter", len(positions)), column] = positions
        either = self.system.alternatives
        for alternative in (own for own in either.each if any(design[own.leaf].counts)):
            rivals = either.of(alternative.block)
            genes[COMPONENT, rivals[0].leaf] = rivals.index(alternative)
        for group in self._twins:  # the leader itself may not be built
            genes[:, group[0]] = genes[:, max(group, key=lambda column: any(design[column].counts))]
        return self.legal(genes.ravel())
