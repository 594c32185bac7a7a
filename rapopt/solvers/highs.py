"""HiGHS, through its own Python package."""

import math
import re
import tempfile
from pathlib import Path

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from rapopt.errors import InputError
from rapopt.solvers.interface import Answer, SolverCall, run_until_stopped

_START_TAKEN = r"MIP start solution is feasible|Assessing feasibility of MIP solution.*: feasible"


def run_highs(call: SolverCall) -> Answer:
    try:
        form = LinearStandardFormCompiler().write(call.model, format=StandardFormFormat.MIXED_STANDARD_FORM)
    except ValueError as error:
        if "nonlinear" in str(error):
            raise InputError("HiGHS takes only linear models; use the solver 'scip'") from None
        raise
    variables, matrix = form.columns, form.A.tocsc()
    sides, limits = np.array([row.bound_type for row in form.rows]), np.array(form.rhs, dtype=float)
    problem = highspy.HighsLp()
    problem.num_col_, problem.num_row_ = len(variables), len(sides)
    problem.col_cost_, problem.offset_ = form.c.toarray()[0], float(form.c_offset[0])
    problem.col_lower_ = np.array([-math.inf if v.lb is None else v.lb for v in variables], dtype=float)
    problem.col_upper_ = np.array([math.inf if v.ub is None else v.ub for v in variables], dtype=float)
    problem.row_lower_, problem.row_upper_ = (
        np.where(sides <= 0, limits, -np.inf),
        np.where(sides >= 0, limits, np.inf),
    )
    problem.a_matrix_.start_, problem.a_matrix_.index_, problem.a_matrix_.value_ = (
        matrix.indptr,
        matrix.indices,
        matrix.data,
    )
    kinds = highspy.HighsVarType
    problem.integrality_ = [kinds.kContinuous if v.is_continuous() else kinds.kInteger for v in variables]

    highs = highspy.Highs()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "highs.log")
        options: dict[str, bool | float | str] = {
            "log_to_console": False,
            "log_file": str(log),
            "time_limit": call.clock.remaining,
            "mip_rel_gap": call.gap,
            "mip_abs_gap": 0.0,
            "mip_feasibility_tolerance": 1e-8,
        }
        for name, value in options.items():
            highs.setOptionValue(name, value)
        if highs.passModel(problem) == highspy.HighsStatus.kError:
            return Answer(trouble="it refused the model's coefficients as too large")
        if call.warm:
            given = [(column, v.value) for column, v in enumerate(variables) if v.value is not None]
            columns, values = zip(*given, strict=True)
            highs.setSolution(len(given), np.array(columns, np.int32), np.array(values, float))
        highs.HandleUserInterrupt = True
        run_until_stopped(highs.run, highs.cancelSolve, call.clock)
        highs.setOptionValue("log_file", "")
        accepted = re.search(_START_TAKEN, log.read_text(errors="replace")) is not None

    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    answer = Answer(start_accepted=accepted if call.warm else None)
    answer.infeasible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
    if status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt):
        answer.bound = info.mip_dual_bound
    elif not answer.infeasible:
        answer.trouble = highs.modelStatusToString(status)
    answer.found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    for variable, number in zip(variables, highs.getSolution().col_value if answer.found else (), strict=False):
        variable.set_value(number, skip_validation=True)
    return answer
