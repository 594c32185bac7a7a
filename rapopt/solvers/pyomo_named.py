"""Any other solver that Pyomo knows by name."""

import logging
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from rapopt.solvers.interface import Answer, SolverCall

# By family: its words for the time limit and the relative gap.
SPELLINGS = {
    "cbc": ("seconds", "ratioGap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "highs": ("time_limit", "mip_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
}


def family_of(name: str) -> str | None:
    return next((family for family in SPELLINGS if family in name.split("_")), None)


def pyomo_names() -> list[str]:
    return [name for name in pyo.SolverFactory if not name.startswith("_")]


def open_solver(name: str) -> Any | None:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            solver = pyo.SolverFactory(name)
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # plug-ins fail in many ways when their solver is not there
            return None


def run_named(name: str, call: SolverCall) -> Answer:
    solver, model, arguments = open_solver(name), call.model, {}
    assert solver is not None
    seconds = None if math.isinf(call.clock.remaining) else max(math.ceil(call.clock.remaining), 1)
    if family := family_of(name):
        time_key, gap_key = SPELLINGS[family]
        solver.options.update({gap_key: call.gap} | ({time_key: seconds} if seconds else {}))
        if family == "scip":
            solver.options["display/verblevel"] = 0
    elif seconds:
        arguments["timelimit"] = seconds
    if call.warm and getattr(solver, "warm_start_capable", bool)():
        arguments["warmstart"] = True
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            results = solver.solve(model, load_solutions=False, **arguments)
            answer = Answer(found=len(results.solution) > 0)
            if answer.found:
                model.solutions.load_from(results)
        except Exception as error:
            return Answer(trouble=" ".join(str(error).split())[:300])
    ending = str(results.solver.termination_condition)
    answer.infeasible = ending == "infeasible"
    if answer.found and ending == "optimal" and family:
        value = pyo.value(model.objective)
        answer.bound = value - call.gap * abs(value)
    return answer
