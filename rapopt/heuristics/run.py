"""Runs a heuristic by name, or a user's own."""

import contextlib
from collections.abc import Callable, Mapping
from typing import TypeVar

from rapopt.clock import Clock, OutOfTime
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, Watch, unwatched
from rapopt.evaluator.system import System
from rapopt.heuristics.annealing import AnnealingSettings, annealing
from rapopt.heuristics.encoding import Encoding
from rapopt.heuristics.genetic import GeneticSettings, PenalisedSettings, genetic
from rapopt.heuristics.local import LocalSettings, local_search
from rapopt.heuristics.memetic import MemeticSettings, memetic
from rapopt.heuristics.own import Algorithm, Keywords, run_own
from rapopt.heuristics.search import Search
from rapopt.heuristics.six_offspring import SixOffspringSettings, six_offspring
from rapopt.heuristics.stopping import BudgetSpent, Progress, Settings
from rapopt.heuristics.swarm import SwarmSettings, swarm
from rapopt.menus.table import MenuCache

BuiltIn = Callable[..., None]  # of a search and its own kind of settings
AnySettings = TypeVar("AnySettings", bound=Settings)

_ALGORITHMS: dict[str, tuple[type[Settings], BuiltIn | None]] = {
    "ga": (GeneticSettings, genetic),
    "sa": (AnnealingSettings, annealing),
    "memetic": (MemeticSettings, memetic),
    "ipso": (SwarmSettings, swarm),
    "local": (LocalSettings, None),
}
HEURISTICS = tuple(_ALGORITHMS)
NO_TIME = "The time ran out before the first evaluation; the methods 'auto' and 'local' give a design sooner."


def _entry(method: str | Algorithm, system: System) -> tuple[type[Settings], BuiltIn | None]:
    if callable(method):
        return PenalisedSettings, None
    return (SixOffspringSettings, six_offspring) if method == "ga" and system.continuous else _ALGORITHMS[method]


def settings_class(method: str | Algorithm, system: System) -> type[Settings]:
    return _entry(method, system)[0]


def read_settings(kind: type[AnySettings], method: str, params: Mapping[str, object]) -> AnySettings:
    try:
        return kind.parse(dict(params))
    except InputError as error:
        raise InputError(f"settings of {method!r}: {error}") from None


def name_of(method: str | Algorithm) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", type(method).__name__)


def read_params(
    kind: type[AnySettings], method: str | Algorithm, params: Mapping[str, object], label: str | None = None
) -> tuple[AnySettings, dict[str, object]]:
    """rapopt's settings, and the keywords that go to a user's function."""
    label = label or name_of(method)
    try:
        settings, own = Keywords.of(method).split(kind, params) if callable(method) else (params, {})
    except InputError as error:
        raise InputError(f"settings of {label!r}: {error}") from None
    return read_settings(kind, label, settings), own


def run_heuristic(
    method: str | Algorithm,
    cache: MenuCache,
    goal: Goal,
    clock: Clock,
    seed: int,
    params: Mapping[str, object],
    start: Design | None = None,
    hopeless: bool = False,
    watch: Watch = unwatched,
) -> Outcome:
    """With `hopeless`, the problem is known to be infeasible, and only the settings are checked."""
    system = cache.system
    kind, algorithm = _entry(method, system)
    settings, keywords = read_params(kind, method, params)
    progress = Progress(settings, clock, watch)
    if hopeless:
        design = None
    elif isinstance(settings, LocalSettings):
        design = local_search(cache, goal, settings, progress, seed, start)
    else:
        assert isinstance(settings, PenalisedSettings)
        design = None
        with contextlib.suppress(OutOfTime):
            search = Search(Encoding(system, goal.limits, clock), goal, progress, seed, settings.penalty, start)
            with contextlib.suppress(BudgetSpent):
                if callable(method):
                    run_own(method, search, keywords)
                else:
                    assert algorithm is not None
                    algorithm(search, settings)
                    while progress.restarts:
                        algorithm(search, settings)
            design = search._best_design()
    unstarted = not (hopeless or progress.evaluations) and clock.expired
    return Outcome(
        system.best_of(goal, design, start),
        method=name_of(method),
        history=progress.history,
        notes=[NO_TIME] * unstarted,
        evaluations=progress.evaluations,
        start_accepted=None if start is None else system.score(start, goal) is not None,
    )
