"""Any other solver that Pyomo knows by name."""

import logging
from functools import partial

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from rapopt.solvers.cutting_short import in_time
from rapopt.solvers.executable import with_implied_bound
from rapopt.solvers.flat_copy import write_flat
from rapopt.solvers.handing_over import load_values
from rapopt.solvers.interface import Answer, SolverCall
from rapopt.solvers.worker import hired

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


def is_installed(name: str) -> bool:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            return bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # plug-ins fail in many ways when their solver is not there
            return False


def _plug_in(name: str) -> bytes | None:
    """The solver's class, if the caller has registered it: the worker's Pyomo knows only its own."""
    import cloudpickle

    kind = pyo.SolverFactory.get_class(name)
    return None if kind.__module__.startswith("pyomo.") else cloudpickle.dumps(kind)


def run_named(name: str, call: SolverCall) -> Answer:
    family = family_of(name)
    with hired() as (worker, folder):
        variables = in_time(call.clock, partial(write_flat, call.model, folder))
        answer = worker.run(folder, "named", call, name, _plug_in(name), family, SPELLINGS.get(family or ""))
    load_values(variables, answer)
    return with_implied_bound(answer, call)
