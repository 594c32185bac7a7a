"""A solver that is a program: it reads `model.nl`, and writes `model.sol`."""

import subprocess
from collections.abc import Sequence

from rapopt.solvers.interface import Answer, Job
from rapopt.solvers.sol_file import FAILED, INFEASIBLE, SOLVED, read_solution
from rapopt.solvers.worker import ending_of, last_words


def run(job: Job, command: Sequence[str], count: int) -> Answer:
    try:
        status = subprocess.run(command, cwd=job.folder, stdin=subprocess.DEVNULL).returncode
    except OSError as error:
        return Answer(trouble=f"it could not be started ({error.strerror})", unusable=True)
    path = job.folder / "model.sol"
    solution = read_solution(path.read_bytes(), count) if path.is_file() else None
    code, values = solution or (None, [])
    if job.stop.is_set() or not job.seconds:  # these programs end a time-out with all sorts of codes
        return Answer(values)
    if status or solution is None:
        trouble = ending_of(status) if status else "it wrote no readable solution"
        return Answer(values, trouble=trouble + last_words(job.folder), unusable=status >= 0)
    trouble_code = f"it reported failure {code}" if code in FAILED else None
    return Answer(values, finished=code in SOLVED and bool(values), infeasible=code in INFEASIBLE, trouble=trouble_code)
