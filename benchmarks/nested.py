"""Blocks within blocks. Usage: nested.py CASES [PART...]

CASES is a folder of problems, each with `reference.unreliability`.
"""

import json
import math
import sys
from functools import partial
from pathlib import Path

from common import run, show, timed, within
from peers import repyability_solve

import rapopt

PEER_SECONDS = 20
PEER_SIZES, PEER_SEEDS = (15, 20, 30), 2


def cases() -> None:
    rows = []
    for path in sorted(Path(sys.argv[1]).glob("*.json")):
        problem, right = rapopt.load(path), json.loads(path.read_text())["reference"]["unreliability"]
        result, seconds = timed(partial(rapopt.solve, problem, time_limit=60), 3)
        rows.append([path.stem, len(problem.subsystems), result.status, abs(result.unreliability / right - 1), seconds])
    show(["case", "subsystems", "status", "off the reference by", "s"], rows)


def _plant(size: int, seed: int) -> rapopt.Problem:
    """Without copies of blocks, which RePyability does not choose within limits."""
    data = rapopt.generate(size, nested=True, seed=seed).to_dict()
    blocks = [{key: value for key, value in block.items() if key != "copies"} for block in data["blocks"]]
    return rapopt.load(data | {"blocks": blocks})


def peers() -> None:
    """A time after ">" ended without a proof."""
    rows = []
    rapopt.solve("coit-liu", "minlp")  # starts the solver's process
    for size in PEER_SIZES:
        for seed in range(PEER_SEEDS):
            own, seconds = timed(partial(rapopt.solve, problem := _plant(size, seed)), 3)
            scip = rapopt.solve(problem, "minlp", time_limit=PEER_SECONDS)
            other, other_seconds = within(PEER_SECONDS, partial(repyability_solve, problem))
            assert own.status == "optimal"
            assert scip.status != "optimal" or math.isclose(scip.unreliability, own.unreliability, rel_tol=1e-3)
            assert other is None or math.isclose(other, own.reliability, rel_tol=1e-8)
            rows.append([size, seed, seconds])
            by_itself = scip.status == "optimal" and scip.seconds < 0.95 * PEER_SECONDS  # else the check proved it
            for proved, taken in (by_itself, scip.seconds), (other is not None, other_seconds):
                rows[-1] += [taken, taken / seconds] if proved else [f">{taken:.3g}", ""]
    show(["subsystems", "seed", "rapopt, s", "SCIP, s", "ratio", "RePyability, s", "ratio"], rows)


if __name__ == "__main__":
    run(cases, peers, names=sys.argv[2:])
