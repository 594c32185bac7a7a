"""SCIP, through PySCIPOpt. Its log goes to a file: captured through a pipe, a long one can block the solve."""

import re
import tempfile
from pathlib import Path

import pyscipopt

from rapopt.solvers.interface import Answer, SolverCall, run_until_stopped
from rapopt.solvers.nl_file import load_values, write_nl

_ENDED_WELL = ("optimal", "gaplimit", "timelimit", "userinterrupt", "infeasible")
# Where binaries settle everything, branching gains more than work on the nonlinear relaxation does.
_BRANCH_EARLY = {
    "propagating/obbt/freq": -1,
    "nlp/disable": True,
    "separating/maxroundsroot": 2,
    "separating/maxrounds": 0,
    "presolving/maxrestarts": 0,
    "nodeselection/bfs/stdpriority": 1_000_000,
    "branching/relpscost/maxreliable": 1,
}


def run_scip(call: SolverCall) -> Answer:
    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path, log = Path(folder, "model.nl"), Path(folder, "scip.log")
        variables = write_nl(call.model, path)
        path.with_suffix(".col").write_text("".join(f"v{column}\n" for column in range(len(variables))))
        scip.setLogfile(str(log))
        scip.readProblem(str(path))
        by_name = {variable.name: variable for variable in scip.getVars()}
        columns = [by_name[f"v{column}"] for column in range(len(variables))]
        scip.setParams(
            {
                "limits/time": min(call.clock.remaining, 1e20),
                "limits/gap": call.gap,
                "numerics/feastol": 1e-7,
                "misc/catchctrlc": False,
            }
        )
        if call.discrete_minlp:
            scip.setParams(_BRANCH_EARLY)
        # The reader offers the file's start values to SCIP as a solution; the log says if it took them.
        answer = Answer()
        try:
            run_until_stopped(scip.optimizeNogil, scip.interruptSolve, call.clock)
        except Exception as error:  # PySCIPOpt raises no narrower type
            answer.trouble = str(error)
        scip.setLogfile(None)
        if call.warm:
            taken = r"[1-9]\d*/\d+ feasible solutions? given by solution candidate storage"
            answer.start_accepted = re.search(taken, log.read_text(errors="replace")) is not None
    if answer.trouble is None:
        status = scip.getStatus()
        answer.infeasible, answer.trouble = status == "infeasible", None if status in _ENDED_WELL else status
        if answer.trouble is None and not answer.infeasible:
            answer.bound = scip.getDualbound()
    if scip.getNSols():
        best, answer.found = scip.getBestSol(), True
        load_values(variables, [scip.getSolVal(best, column) for column in columns])
    return answer
