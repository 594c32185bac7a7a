"""SCIP, through PySCIPOpt. Its log goes to a file: captured through a pipe, a long one can block the solve."""

import re

import pyscipopt

from rapopt.solvers.interface import Answer, Job

_FINISHED, _STOPPED = ("optimal", "gaplimit"), ("timelimit", "userinterrupt")
_START_TAKEN = r"[1-9]\d*/\d+ feasible solutions? given by solution candidate storage"
# Where binaries settle everything, branching gains more than work on the nonlinear relaxation does.
_NO_NONLINEAR_SOLVES = {"propagating/obbt/freq": -1, "nlp/disable": True}
_SETTINGS = {
    # Its cuts have made the relaxation as tight as it will get.
    "series": {
        **_NO_NONLINEAR_SOLVES,
        "separating/maxroundsroot": 2,
        "separating/maxrounds": 0,
        "presolving/maxrestarts": 0,
        "propagating/probing/maxprerounds": 0,
        "nodeselection/bfs/stdpriority": 1_000_000,
        "branching/relpscost/maxreliable": 1,
    },
    # Its convex rows need tangents at every node, but the root's rounds soon gain nothing.
    "nest": {**_NO_NONLINEAR_SOLVES, "separating/aggregation/freq": -1, "separating/maxroundsroot": 30},
}


def run(job: Job, count: int, branch_first: list[int]) -> Answer:
    scip, log = pyscipopt.Model(), job.folder / "scip.log"
    scip.hideOutput()
    scip.setLogfile(str(log))
    (job.folder / "model.col").write_text("".join(f"v{column}\n" for column in range(count)))
    try:
        scip.readProblem(str(job.folder / "model.nl"))  # which offers the file's start values to SCIP as a solution
    except OSError:
        return Answer(trouble="it could not read the model; a rule may use a function that it lacks, such as floor")
    by_name = {variable.name: variable for variable in scip.getVars()}
    scip.setParams(
        {
            "limits/time": min(job.seconds, 1e20),
            "limits/gap": job.gap,
            "numerics/feastol": 1e-7,
            "misc/catchctrlc": False,
        }
    )
    if job.discrete:
        scip.setParams(_SETTINGS[job.discrete])
    for column in branch_first:
        scip.chgVarBranchPriority(by_name[f"v{column}"], 1)
    answer = Answer()
    try:
        job.run_until_stopped(scip.optimizeNogil, scip.interruptSolve)
    except Exception as error:  # PySCIPOpt raises no narrower type
        answer.trouble = str(error)
    else:
        status = scip.getStatus()
        answer.finished, answer.infeasible = status in _FINISHED, status == "infeasible"
        if status in _FINISHED + _STOPPED:
            answer.bound = scip.getDualbound()
        elif not answer.infeasible:
            answer.trouble = status
    scip.setLogfile(None)
    if job.warm:
        answer.start_accepted = re.search(_START_TAKEN, log.read_text(errors="replace")) is not None
    if scip.getNSols():
        best = scip.getBestSol()
        answer.values = [scip.getSolVal(best, by_name[f"v{column}"]) for column in range(count)]
    return answer
