"""Discrete series systems, against HiGHS and CP-SAT on a matrix, a plain Pyomo model in HiGHS, and RePyability."""

import math
import statistics
import subprocess
import sys
from functools import partial
from pathlib import Path

from common import alone, run, show, timed
from matrix import PEERS, answers, listed
from peers import plain_milp, repyability_solve

import rapopt

PEER_SECONDS = 20


def _on_a_matrix(problems: list[rapopt.Problem]) -> list[list[float]]:
    """Each fair peer's seconds on each problem, to its proof or its time limit."""
    matrices, results, seconds = list(map(listed, problems)), list(map(rapopt.solve, problems)), []
    for peer in PEERS:
        found = answers(peer, matrices, PEER_SECONDS)
        for own, other in zip(results, found, strict=True):
            shortfall = own.reliability - math.exp(-other.loss)
            assert shortfall > -1e-6 and (shortfall < 1e-6 or not other.proved)
        seconds.append([other.seconds for other in found])
    return seconds


def fyffe() -> None:
    problem, weights = rapopt.load("fyffe-mixing"), range(159, 192)
    own, seconds = timed(partial(rapopt.solve, problem), 9)
    (found, _), plain = timed(partial(plain_milp, problem), 5)
    other, repyability = timed(partial(repyability_solve, problem))
    assert max(abs(found - own.reliability), abs(other - own.reliability)) < 1e-6
    peers = [*map(statistics.median, _on_a_matrix([problem] * 5)), plain, repyability]
    rows = [["fyffe-mixing", seconds, *peers, min(peers) / seconds]]
    problems = [problem.with_limits(weight=weight) for weight in weights]
    _, seconds = timed(partial(rapopt.sweep, problem, {"weight": weights}), 5)
    peers = list(map(sum, _on_a_matrix(problems)))
    peers += [timed(lambda peer=peer: list(map(peer, problems)))[1] for peer in (plain_milp, repyability_solve)]
    rows.append(["its 33 weights", seconds, *peers, min(peers) / seconds])
    names = [f"{name}, s" for name in ("rapopt", *PEERS, "Pyomo and HiGHS", "RePyability")]
    show(["work", *names, "ratio to the fastest"], rows)


def large() -> None:
    """A peer that shows its time limit or more had no proof by then."""
    rows = []
    for seed in range(5):
        problem = rapopt.generate(1000, seed=seed)
        own, seconds = timed(partial(rapopt.solve, problem))
        assert own.status == "optimal"
        peers = [each for (each,) in _on_a_matrix([problem])]
        rows.append([seed, seconds, *peers, min(peers) / seconds])
    medians = [statistics.median(column) for column in list(zip(*rows, strict=True))[1:]]
    names = [f"{name}, s" for name in ("rapopt", *PEERS)]
    show(["1,000 subsystems, seed", *names, "ratio to the faster"], [*rows, ["median", *medians]])
    rows = []
    for seed in range(3):
        (status, seconds), memory = alone(
            f"r = rapopt.solve(rapopt.generate(10_000, seed={seed})); print(r.status, r.seconds)"
        )
        rows.append([seed, status, float(seconds), memory])
    show(["10,000 subsystems, seed", "status", "s", "peak MB"], rows)


def process() -> None:
    # pip compiles what it installs; a checkout has to be told to.
    subprocess.run([sys.executable, "-m", "compileall", "-q", Path(rapopt.__file__).parent], check=True)
    commands = [
        [Path(sys.executable).with_name("rapopt"), "solve", "coit-liu"],
        [sys.executable, "-c", "import pyomo.environ, pandas"],
    ]
    own, other = (
        timed(partial(subprocess.run, command, capture_output=True, check=True), 7)[1] for command in commands
    )
    show(["rapopt solve coit-liu, s", "import pyomo.environ, pandas, s", "ratio"], [[own, other, other / own]])


if __name__ == "__main__":
    run(fyffe, large, process)
