"""Writes a model in the form that HiGHS or an `.nl` solver reads, and takes the solver's point back into it."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.standard_repn import generate_standard_repn

from rapopt.arrays import Floats
from rapopt.formulations import BRANCH_FIRST
from rapopt.solvers.cutting_short import in_time
from rapopt.solvers.interface import Answer, Pyomo, SolverCall
from rapopt.solvers.worker import hired


def write_nl(model: Pyomo, folder: Path) -> list[Pyomo]:
    """Returns the variables in the file's order. Shared expressions are written out, which every reader takes."""
    from pyomo.repn.plugins.nl_writer import NLWriter

    with (folder / "model.nl").open("w", newline="") as stream:
        options = {"linear_presolve": False, "scale_model": False, "export_defined_variables": False}
        return list(NLWriter().write(model, stream, skip_trivial_constraints=False, **options).variables)


def _write_matrix(model: Pyomo, folder: Path) -> list[Pyomo]:
    """Pyomo's own compiler would first import scipy.stats, for a second that no time limit can cut short."""
    objective = next(model.component_data_objects(pyo.Objective, active=True))
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    with PauseGC():
        forms = [
            generate_standard_repn(part, quadratic=False) for part in (objective.expr, *(row.body for row in rows))
        ]
    variables = list({id(variable): variable for form in forms for variable in form.linear_vars}.values())
    place = {id(variable): column for column, variable in enumerate(variables)}
    columns = np.array([place[id(variable)] for form in forms for variable in form.linear_vars], int)
    entries = np.array([entry for form in forms for entry in form.linear_coefs], float)
    owners = np.repeat(np.arange(-1, len(rows)), [len(form.linear_vars) for form in forms])  # -1: the objective
    by_column = np.flatnonzero(owners >= 0)[np.argsort(columns[owners >= 0], kind="stable")]
    constants = np.array([form.constant for form in forms], float)
    lower, upper = _ends([variable.bounds for variable in variables])
    row_lower, row_upper = _ends([(row.lb, row.ub) for row in rows]) - constants[1:]
    np.savez(
        folder / "model.npz",
        cost=np.bincount(columns[owners < 0], entries[owners < 0], len(variables)),
        offset=constants[0],
        lower=lower,
        upper=upper,
        row_lower=row_lower,
        row_upper=row_upper,
        starts=np.searchsorted(columns[by_column], np.arange(len(variables) + 1)),
        rows=owners[by_column],
        entries=entries[by_column],
        whole=[not variable.is_continuous() for variable in variables],
        start=np.array([variable.value for variable in variables], dtype=float),
    )
    return variables


def _ends(pairs: Sequence[tuple[float | None, float | None]]) -> Floats:
    ends = np.array(pairs, float).reshape(-1, 2)
    return np.where(np.isnan(ends), [-math.inf, math.inf], ends).T


def load_values(variables: Sequence[Pyomo], answer: Answer) -> None:
    for variable, value in zip(variables, answer.values, strict=False):
        variable.set_value(value, skip_validation=True)


def run_highs(call: SolverCall) -> Answer:
    with hired() as (worker, folder):
        variables = in_time(call.clock, partial(_write_matrix, call.model, folder))
        answer = worker.run(folder, "highs", call)
    load_values(variables, answer)
    return answer


def run_scip(call: SolverCall) -> Answer:
    with hired() as (worker, folder):
        variables = in_time(call.clock, partial(write_nl, call.model, folder))
        names = (variable.parent_component().local_name for variable in variables if call.discrete == "series")
        first = [column for column, name in enumerate(names) if name in BRANCH_FIRST]
        answer = worker.run(folder, "scip", call, len(variables), first)
    load_values(variables, answer)
    return answer
