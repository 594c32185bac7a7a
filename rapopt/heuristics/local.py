"""rapopt's own heuristic: a Lagrangian start, repaired by a narrow beam, then exchanges over several subsystems.

An exchange frees a few subsystems and chooses again for all of them at once, so one can pay for another.
Where a menu can't be listed, or is continuous, a sample around the present choice stands in for it.
"""

import math
from contextlib import suppress

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Choice, Choices, Design
from rapopt.evaluator.copies import CopiesModel
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.statements import twin_groups
from rapopt.evaluator.subsystem import losses_of
from rapopt.exact.continuous.polish import polish
from rapopt.heuristics.sampling import first_sample, scored_in_time, vary
from rapopt.heuristics.stopping import Progress, Settings, Times
from rapopt.menus.listing import rooms, smallest_options, with_none
from rapopt.menus.stand_ins import share_of_rows, short_menu
from rapopt.menus.table import MenuCache, OptionFigures
from rapopt.rules.search import solve_ruled_rows

LISTING_SHARE, SAMPLING_SHARE = 0.3, 0.5  # of the time left, for short menus and for one exchange's samples
FIRST_SHARE = 0.6  # of the time left, for each try at a first design
POLISH_AFTER = 5  # exchanges without gain
SMALLEST_GAIN = 1e-7  # relative; less doesn't count as progress
TIE_STEPS = 3  # from a subsystem to its alternative, to the rival one, and to that one's subsystems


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
        self.listed = self._listed(cache)
        self.twins = twin_groups(system.problem)

    def _listed(self, cache: MenuCache) -> list[Scored | None]:
        """The menus that are short enough, and that there is time for."""
        models, clock = self.system.models, self.progress.clock.share(LISTING_SHARE)
        try:
            table = cache.table(self.goal.limits)
        except TooLargeError:
            longest, hurried, listed = share_of_rows(self.system), clock.remaining < math.inf, []
            for model, room in zip(models, self.rooms, strict=True):
                skipped = model.parameters or clock.expired or (hurried and model.costly)
                menu = None if skipped else short_menu(model, room, longest, clock)
                listed.append(None if menu is None else Scored(menu, model.loss(menu), model.uses(menu)))
            return listed
        return [
            None if model.parameters else Scored(menu, table.loss[table.span(owner)], table.uses[table.span(owner)])
            for owner, (model, menu) in enumerate(zip(models, table.menus, strict=True))
        ]

    def _candidates(self, freed: list[int], clock: Clock) -> list[Scored]:
        """Once the time is up, a subsystem without a list offers only its present choice, or its smallest."""
        found, hurried = {owner: self.listed[owner] for owner in freed}, {}
        for owner in (owner for owner in freed if found[owner] is None):
            model = self.system.models[owner]
            present = Choices.of([self.design[owner]]) if self.design else None
            if clock.expired and not isinstance(model, CopiesModel):
                hurried[owner] = model, smallest_options(model) if present is None else present
                continue
            if present is None or not present.built.all():
                menu = first_sample(model, self.rooms[owner], self.rng)
            else:
                varied = vary(model, present.take(np.zeros(self.settings.sample, int)), self.rng)
                menu = with_none(model, Choices.join([present, varied]))
            found[owner] = scored_in_time(model, menu, clock)
        for (owner, (model, menu)), loss in zip(hurried.items(), losses_of(list(hurried.values())), strict=True):
            found[owner] = Scored(menu, loss, model.uses(menu))
        for group in (group for group in self.twins if group[0] in found and self.listed[group[0]] is None):
            source = max(group, key=lambda owner: bool(self.design) and any(self.design[owner].counts))
            if all(self.system.models[owner].optional == self.system.models[source].optional for owner in group):
                found |= dict.fromkeys(group, found[source])  # samples of their own would have no option in common
        return [scored for scored in found.values() if scored is not None]

    def with_ties(self, freed: Ints) -> Ints:
        """And those that must change with them: twins, the other owners of a constraint, and theirs in turn."""
        tied, ties = set(freed.tolist()), [set(own.features) for own in self.system.constraints]
        for _ in range(TIE_STEPS):
            tied = tied.union(*(own for own in ties if len(own) <= self.settings.subsystems and own & tied))
        return np.array(sorted(tied.union(*(group for group in self.twins if tied.intersection(group)))))

    def adopt(self, design: Design | None) -> None:
        value = self.system.score(design, self.goal)
        if design is not None and value is not None and self.progress.beats(value):
            self.design = list(design)
            assessed = [model.assess(choice) for model, choice in zip(self.system.models, design, strict=True)]
            self.loss, self.uses = (np.array(part) for part in zip(*assessed, strict=True))
            self.progress.record(value, self.progress.evaluations)

    def exchange(self, freed: Ints, clock: Clock, rounds: int = 1) -> bool:
        """Choose again for these subsystems, with the others as they are. True if that gained."""
        menus, losses, uses = zip(*self._candidates(freed.tolist(), clock.share(SAMPLING_SHARE)), strict=True)
        owners = np.repeat(freed, [menu.size for menu in menus])
        rows = OptionFigures(owners, np.concatenate(losses), np.concatenate(uses))
        if self.design:
            others = np.delete(np.arange(len(self.design)), freed)
            rows = OptionFigures._make(
                map(np.concatenate, zip(rows, (others, self.loss[others], self.uses[others]), strict=True))
            )
        order = np.argsort(rows.owners, kind="stable")
        before = self.progress.value
        offered = dict(zip(freed.tolist(), menus, strict=True))

        def menu_of(owner: int) -> Choices:
            return offered[owner] if owner in offered else Choices.of([self.design[owner]])

        rows = OptionFigures._make(part[order] for part in rows)
        picks = None
        with suppress(OutOfTime):
            picks = solve_ruled_rows(self.system, rows, menu_of, self.goal, clock, 0.0, before, rounds).picks
        self.progress.evaluations += 1
        if picks is not None:
            design, offsets = dict(enumerate(self.design)), order[picks[freed]] - owners.searchsorted(freed)
            for owner, menu, loss, spent, row in zip(freed.tolist(), menus, losses, uses, offsets, strict=True):
                design[owner] = menu.choice(row)
                self.system.models[owner].remember(design[owner], float(loss[row]), spent[row].tolist())
            self.adopt(list(design.values()))
        return self.progress.value < before * (1 - SMALLEST_GAIN)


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
    for rounds in (2 - system.nested, 3, 5):
        if not search.design and not (progress.evaluations and clock.expired):
            search.exchange(np.arange(count), clock.share(FIRST_SHARE), rounds)
    search.adopt(start)
    idle = 0
    while search.design and progress.allowance > 0 and (idle < settings.tries or progress.restarts):
        freed = np.sort(search.rng.choice(count, min(settings.subsystems, count), replace=False))
        idle = 0 if search.exchange(search.with_ties(freed), clock) else idle + 1
        if system.continuous and not system.scenarios and idle == POLISH_AFTER:
            search.adopt(polish(system, search.design, goal, clock))
    return search.design or None
