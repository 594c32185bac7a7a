"""A solver that Pyomo knows by name, on a flat copy of the model."""

import math
import pickle

import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from rapopt.solvers.flat_copy import read_flat
from rapopt.solvers.interface import Answer, Job, Pyomo

_QUIET = {"scip": {"display/verblevel": 0}}  # with its log on, `scip_direct` can hang


def _solve(job: Job, solver: Pyomo, model: Pyomo, family: str | None, spelling: tuple[str, str] | None) -> Answer:
    arguments: dict[str, object] = {}
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)
    seconds = max(job.seconds, 0.01)
    if spelling:
        solver.options.update({spelling[1]: job.gap} | _QUIET.get(family or "", {}))
    if seconds < math.inf and spelling:
        solver.options[spelling[0]] = max(int(seconds), 1) if family == "glpk" else seconds
    elif seconds < math.inf:
        arguments["timelimit"] = math.ceil(seconds)
    if job.warm and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    results = solver.solve(model, load_solutions=False, **arguments)
    ending = str(results.solver.termination_condition)
    answer = Answer(infeasible=ending in ("infeasible", "infeasibleOrUnbounded"))
    if len(results.solution) and ending != "intermediateNonInteger" and not answer.infeasible:
        model.solutions.load_from(results)
        answer.values, answer.finished = [variable.value for variable in model.x.values()], ending == "optimal"
    return answer


def run(job: Job, name: str, plug_in: bytes | None, family: str | None, spelling: tuple[str, str] | None) -> Answer:
    try:
        solver = pickle.loads(plug_in)() if plug_in else pyo.SolverFactory(name)
        return _solve(job, solver, read_flat(job.folder), family, spelling)
    except Exception as error:  # plug-ins raise every type
        if job.stop.is_set():
            return Answer()
        return Answer(trouble=" ".join(str(error).split())[:300] or type(error).__name__, unusable=True)
