"""Writes a model in the form that HiGHS or an `.nl` solver reads, and takes the solver's point back into it."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from rapopt.errors import InputError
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
    from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

    try:
        form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    except ValueError as error:
        raise InputError(
            f"HiGHS can't take this model; use the solver 'scip': {' '.join(str(error).split())}"
        ) from None
    variables, matrix = form.columns, form.A.tocsc()
    sides, limits = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    lower, upper = np.array([variable.bounds for variable in variables], dtype=float).T
    np.savez(
        folder / "model.npz",
        cost=form.c.toarray()[0],
        offset=form.c_offset[0],
        lower=np.where(np.isnan(lower), -math.inf, lower),
        upper=np.where(np.isnan(upper), math.inf, upper),
        row_lower=np.where(sides <= 0, limits, -math.inf),
        row_upper=np.where(sides >= 0, limits, math.inf),
        starts=matrix.indptr,
        rows=matrix.indices,
        entries=matrix.data,
        whole=[not variable.is_continuous() for variable in variables],
        start=np.array([variable.value for variable in variables], dtype=float),
    )
    return list(variables)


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
