"""`formulate` and `export`: the problem as a Pyomo model, or as a file for another solver."""

import os
from pathlib import Path

from rapopt.api.goals import goal_of
from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.io.files import suffix_among, write_files
from rapopt.io.problems import ProblemSource, load
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Model


def formulate(
    problem: ProblemSource,
    formulation: str | None = None,
    *,
    minimize: str | None = None,
    target: float | None = None,
    failure_cost: float | None = None,
    downtime_cost: float | None = None,
) -> Model:
    """State a problem as a plain Pyomo model.

    Add constraints on `units`, `installed`, `activity`, `cold`, `repairers`, `copies` or `use`, and pass it to `solve`.

    Args:
        problem: anything that `load` takes.
        formulation: "milp", "minlp" or "network"; by default the simplest that fits.
        minimize, target, failure_cost, downtime_cost: the goal, as for `solve`.

    >>> model = formulate("fyffe")
    >>> ("1", "C") in model.units
    True
    """
    import pyomo.environ  # noqa: F401  (it registers the writers and solvers that a user of the model expects)

    from rapopt.solvers.building import build_model, check_formulation, default_formulation
    from rapopt.solvers.total_cost import state_total_cost

    problem = load(problem)
    if problem.of_time:
        raise InputError(f"there is no one Pyomo model of the objective {problem.objective!r}; solve it with 'minlp'")
    goal, system = goal_of(problem, minimize, target, failure_cost, downtime_cost), System(problem)
    name = formulation or default_formulation(system)
    check_formulation(system, name)
    if goal.failure_cost is None or goal.minimize is None:
        return build_model(MenuCache(system), goal, name, Clock(), for_users=True)
    model = build_model(MenuCache(system), Goal(goal.limits), name, Clock(), for_users=True)
    state_total_cost(model, goal, system.resources[goal.minimize])
    return model


def export(model: Model | ProblemSource, path: str | os.PathLike[str]) -> list[Path]:
    """Write a model for another solver, and return the files that were written.

    Args:
        model: one from `formulate`; or a problem, for its default one.
        path: ends in .lp, .mps or .nl.

    >>> [file.name for file in export("fyffe", "fyffe.lp")]
    ['fyffe.lp']
    """
    from rapopt.solvers.export import SUFFIXES, model_files

    path = Path(path)
    suffix = suffix_among(path, SUFFIXES)
    contents = model_files(model if hasattr(model, "component_objects") else formulate(model), suffix)
    files = {path if ending == suffix else path.with_suffix(ending): data for ending, data in sorted(contents.items())}
    write_files(files)
    return list(files)
