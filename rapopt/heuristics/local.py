"""rapopt's own heuristic: a Lagrangian start, repaired by a narrow beam, then exchanges over several subsystems.

An exchange frees a few subsystems and chooses again for all of them at once, so one can pay for another.
Where a menu can't be listed, or is continuous, a sample around the present choice stands in for it.
"""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.exact.continuous.polish import polish
from rapopt.exact.discrete import solve_rows
from rapopt.heuristics.stopping import Progress, Settings, Times
from rapopt.menus.listing import most_repairers, plain_options, rooms, unit_counts
from rapopt.menus.stand_ins import share_of_rows, short_menu
from rapopt.menus.table import MenuCache, OptionFigures

FIRST_SAMPLE = 60


class LocalSettings(Settings):
    subsystems: Times = 8  # freed in one exchange
    tries: Times = 60  # exchanges in a row without gain, after which it stops
    sample: Times = 150  # options drawn for a freed subsystem that has no list


def vary(model: SubsystemModel, options: Choices, rng: np.random.Generator) -> Choices:
    """Each option with a unit or two added, removed or replaced, and its other decisions now and then changed."""
    spec, size, kinds = model.spec, options.size, len(model.components)
    counts, each, cold = options.counts.copy(), np.arange(size), options.cold
    if len(set(spec.strategy)) > 1:
        cold = cold ^ (rng.random(size) < 0.15)
    for _ in range(2):
        held = (rng.random(counts.shape) * (counts > 0)).argmax(axis=1)
        counts[each, held] -= (rng.random(size) < 0.4) & (counts[each, held] > 0)
        counts[each, rng.integers(kinds, size=size) if model.mixes else held] += rng.random(size) < 0.4
    kind = np.where(rng.random(size) < 0.2, rng.integers(kinds, size=size), options.counts.argmax(axis=1))
    units = counts.sum(axis=1)
    counts = np.where((cold | (not model.mixes))[:, None], (kind[:, None] == np.arange(kinds)) * units[:, None], counts)
    allowed = (units >= spec.fewest_units) & (units <= (spec.max_units or math.inf))
    activities = options.activities ^ (rng.random(options.activities.shape) < 1.2 / (len(model.activities) + 1))
    activities &= (counts > 0) @ model.activity_reach.T
    repairers = options.repairers
    if spec.crew:
        repairers = np.clip(repairers + rng.integers(-1, 2, size), spec.crew.min, most_repairers(model, units))
    positions = np.array(
        [[p.position(v) for p, v in zip(model.parameters, row, strict=True)] for row in options.parameters]
    )
    positions = np.clip(positions + rng.normal(size=positions.shape) * 10 ** rng.uniform(-2.5, -0.3, (size, 1)), 0, 1)
    return model.at_positions(Choices(counts, cold, activities, repairers, positions), positions).take(allowed)


def _first_sample(model: SubsystemModel, room: Array, rng: np.random.Generator) -> Choices:
    counts = unit_counts(model, room, mixed=False)
    if model.spec.crew:
        counts = counts[counts.sum(axis=1) <= model.spec.fewest_units + 20]
    plain = Choices.join([plain_options(model, counts, strategy == "cold") for strategy in model.spec.strategy])
    if not (model.parameters or model.activities):
        return plain
    drawn = plain.take(rng.integers(plain.size, size=FIRST_SAMPLE * (1 + 3 * bool(model.parameters))))
    drawn = drawn._replace(
        activities=(rng.random(drawn.activities.shape) < rng.random((drawn.size, 1)))
        & ((drawn.counts > 0) @ model.activity_reach.T)
    )
    return Choices.join([plain, model.at_positions(drawn, rng.random(drawn.parameters.shape))])


class _Exchanger:
    def __init__(self, cache: MenuCache, goal: Goal, settings: LocalSettings, progress: Progress, seed: int) -> None:
        self.system = system = cache.system
        self.goal, self.settings, self.progress, self.rng = (goal, settings, progress, np.random.default_rng(seed))
        self.design: list[Choice] = []
        self.rooms = rooms(system, goal.limits)
        self.listed: list[tuple[Choices, Array, Array] | None]
        try:
            table = cache.table(goal.limits)
            self.listed = [
                None if model.parameters else (menu, table.loss[table.span(owner)], table.uses[table.span(owner)])
                for owner, (model, menu) in enumerate(zip(system.models, table.menus, strict=True))
            ]
        except TooLargeError:
            longest = share_of_rows(system)
            self.listed = []
            for model, room in zip(system.models, self.rooms, strict=True):
                menu = None if model.parameters or progress.clock.expired else short_menu(model, room, longest)
                self.listed.append(None if menu is None else (menu, model.loss(menu), model.uses(menu)))

    def _candidates(self, owner: int) -> tuple[Choices, Array, Array]:
        if (listed := self.listed[owner]) is not None:
            return listed
        model = self.system.models[owner]
        if self.design:
            present = Choices.of([self.design[owner]])
            menu = Choices.join([present, vary(model, present.take(np.zeros(self.settings.sample, int)), self.rng)])
        else:
            menu = _first_sample(model, self.rooms[owner], self.rng)
        return menu, model.loss(menu), model.uses(menu)

    def adopt(self, design: Design | None) -> None:
        value = self.system.score(design, self.goal)
        if design is not None and value is not None and self.progress.beats(value):
            self.design = list(design)
            assessed = [model.assess(choice) for model, choice in zip(self.system.models, design, strict=True)]
            self.loss, self.uses = (np.array(part) for part in zip(*assessed, strict=True))
            self.progress.record(value, self.progress.evaluations)

    def exchange(self, freed: Array, clock: Clock, rounds: int = 1) -> bool:
        """Choose again for these subsystems, with the others as they are. True if that gained."""
        menus, losses, uses = zip(*map(self._candidates, freed.tolist()), strict=True)
        owners = np.repeat(freed, [menu.size for menu in menus])
        rows = OptionFigures(owners, np.concatenate(losses), np.concatenate(uses))
        if self.design:
            others = np.delete(np.arange(len(self.design)), freed)
            rows = OptionFigures(
                *map(np.concatenate, zip(rows, (others, self.loss[others], self.uses[others]), strict=True))
            )
        order = np.argsort(rows.owners, kind="stable")
        before = self.progress.value
        picks = solve_rows(
            self.system, OptionFigures(*(part[order] for part in rows)), self.goal, clock, 0.0, before, rounds
        ).picks
        self.progress.evaluations += 1
        if picks is not None:
            design = self.design.copy() or [None] * len(freed)  # type: ignore[list-item]
            for owner, menu, row in zip(
                freed.tolist(), menus, order[picks[freed]] - owners.searchsorted(freed), strict=True
            ):
                design[owner] = menu.choice(row)
            self.adopt(design)
        return self.progress.value < before * (1 - 1e-7)


def local_search(
    cache: MenuCache,
    goal: Goal,
    settings: LocalSettings,
    progress: Progress,
    seed: int,
    start: Design | None = None,
) -> Design | None:
    system, clock = cache.system, progress.clock
    search, count = _Exchanger(cache, goal, settings, progress, seed), len(system.models)
    for rounds in (2 - bool(system.networks), 3, 5):
        if not search.design and not (progress.evaluations and clock.expired):
            search.exchange(np.arange(count), clock.share(0.6), rounds)
    search.adopt(start)
    idle = 0
    while search.design and progress.allowance > 0 and (idle < settings.tries or progress.restarts):
        freed = np.sort(search.rng.choice(count, min(settings.subsystems, count), replace=False))
        idle = 0 if search.exchange(freed, clock) else idle + 1
        if system.continuous and idle == 5:
            search.adopt(polish(system, search.design, goal, clock))
    return search.design or None
