"""rapopt's own heuristic: a Lagrangian start, repaired by a narrow beam, then exchanges over several subsystems.

An exchange frees a few subsystems and chooses again for all of them at once, so one can pay for another.
Where a menu can't be listed, or is continuous, a sample around the present choice stands in for it.
"""

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.goal import Goal
from rapopt.exact.continuous.polish import polish
from rapopt.exact.discrete import solve_rows
from rapopt.heuristics.sampling import first_sample, vary
from rapopt.heuristics.stopping import Progress, Settings, Times
from rapopt.menus.listing import rooms
from rapopt.menus.stand_ins import share_of_rows, short_menu
from rapopt.menus.table import MenuCache, OptionFigures


class LocalSettings(Settings):
    subsystems: Times = 8  # freed in one exchange
    tries: Times = 60  # exchanges in a row without gain, after which it stops
    sample: Times = 150  # options drawn for a freed subsystem that has no list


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
            menu = first_sample(model, self.rooms[owner], self.rng)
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
