"""HiGHS, through its own Python package."""

import re

import highspy
import numpy as np

from rapopt.solvers.interface import Answer, Job

_START_TAKEN = r"MIP start solution is feasible|Assessing feasibility of MIP solution.*: feasible"


def _read(arrays: np.lib.npyio.NpzFile) -> highspy.HighsLp:
    problem, kinds = highspy.HighsLp(), highspy.HighsVarType
    problem.num_col_, problem.num_row_ = len(arrays["cost"]), len(arrays["row_lower"])
    problem.col_cost_, problem.offset_ = arrays["cost"], float(arrays["offset"])
    problem.col_lower_, problem.col_upper_ = arrays["lower"], arrays["upper"]
    problem.row_lower_, problem.row_upper_ = arrays["row_lower"], arrays["row_upper"]
    matrix = problem.a_matrix_
    matrix.start_, matrix.index_, matrix.value_ = arrays["starts"], arrays["rows"], arrays["entries"]
    problem.integrality_ = [kinds.kInteger if whole else kinds.kContinuous for whole in arrays["whole"]]
    return problem


def run(job: Job) -> Answer:
    with np.load(job.folder / "model.npz") as arrays:
        problem, start = _read(arrays), arrays["start"]
    highs, log = highspy.Highs(), job.folder / "highs.log"
    options: dict[str, bool | float | str] = {
        "log_to_console": False,
        "log_file": str(log),
        "time_limit": job.seconds,
        "mip_rel_gap": job.gap,
        "mip_abs_gap": 0.0,
        "mip_feasibility_tolerance": 1e-8,
    }
    for name, value in options.items():
        highs.setOptionValue(name, value)
    if highs.passModel(problem) == highspy.HighsStatus.kError:
        return Answer(trouble="it refused the model's coefficients as too large")
    if job.warm:
        given = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        highs.setSolution(len(given), given, start[given])
    highs.HandleUserInterrupt = True
    job.run_until_stopped(highs.run, highs.cancelSolve)
    highs.setOptionValue("log_file", "")

    status, info, statuses = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    answer = Answer(finished=status == statuses.kOptimal)
    answer.infeasible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
    if job.warm:
        answer.start_accepted = re.search(_START_TAKEN, log.read_text(errors="replace")) is not None
    if status in (statuses.kOptimal, statuses.kTimeLimit, statuses.kInterrupt):
        answer.bound = info.mip_dual_bound
    elif not answer.infeasible:
        answer.trouble = highs.modelStatusToString(status)
    if (solution := highs.getSolution()).value_valid and not answer.infeasible:
        usable = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        answer.values = list(solution.col_value) if usable or answer.finished else ()
    return answer
