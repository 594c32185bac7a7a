"""Scenarios, demand curves and lifetimes: against SCIP on the Pyomo model, and as the scenarios grow in number.

python benchmarks/scenarios.py [families] [published] [growth]
"""

import math
import random
import statistics
from pathlib import Path

from common import alone, run, show, timed
from families import make, scenarios

import rapopt

SEEDS = range(3)
PEER_SECONDS = 30
TARGETS = {"levitin-4": (0.9, 0.96, 0.99), "levitin-5": (0.975, 0.98, 0.99)}


def _by_scip(problem: rapopt.Problem, own: rapopt.Result, **goal: float) -> tuple[str, float]:
    """Its seconds as text, and as a number that is at most the true one."""
    result, seconds = timed(lambda: rapopt.solve(problem, "minlp", solver="scip", time_limit=PEER_SECONDS, **goal))
    if result.status != "optimal" or seconds > 0.9 * PEER_SECONDS:  # then it is rapopt's check that gave the proof
        return f"over {seconds:.0f}", seconds
    assert math.isclose(result.bound, own.bound, rel_tol=1e-5)
    return f"{seconds:.3g}", seconds


def families() -> None:
    """The peer has the first seed."""
    rows = []
    for name in ("scenarios-30x40", "scenarios-200x100", "multi-state-15", "mttf-15", "mttf-50"):
        problems = [rapopt.load(make(name, seed)) for seed in SEEDS]
        results, seconds = zip(
            *(timed(lambda own=own: rapopt.solve(own, time_limit=60)) for own in problems), strict=True
        )
        text, peers = _by_scip(problems[0], results[0])
        proved = sum(result.status == "optimal" for result in results)
        rows.append(
            [name, f"{proved} of {len(SEEDS)}", statistics.median(seconds), max(seconds), text, peers / seconds[0]]
        )
    show(["problem", "proved", "median, s", "slowest, s", "SCIP, s", "ratio"], rows)


def published() -> None:
    """The peer has the last target."""
    rows = []
    for name, targets in TARGETS.items():
        for mixing in (True, False):
            data = rapopt.load(name).to_dict()
            problem = rapopt.load(data | {"subsystems": [own | {"mixing": mixing} for own in data["subsystems"]]})
            results, seconds = zip(
                *(timed(lambda t=t, p=problem: rapopt.solve(p, target=t)) for t in targets), strict=True
            )
            assert all(result.status == "optimal" for result in results)
            text, peers = _by_scip(problem, results[-1], target=targets[-1])
            costs = ", ".join(f"{result.uses['cost']:g}" for result in results)
            rows.append([name, mixing, costs, max(seconds), text, peers / seconds[-1]])
    show(["problem", "mixing", "least costs", "slowest, s", "SCIP, s", "ratio"], rows)


def growth() -> None:
    rows, path = [], Path("scenarios.tmp.json")
    for count in (100, 1000, 10_000):
        rapopt.save(rapopt.load(scenarios(random.Random(0), 30, count)), path)
        (status, seconds), megabytes = alone(f"r = rapopt.solve('{path}', time_limit=120); print(r.status, r.seconds)")
        rows.append([f"{count:,}", status, float(seconds), megabytes])
    path.unlink()
    show(["scenarios of 30 subsystems", "status", "seconds", "peak MB"], rows)


if __name__ == "__main__":
    run(families, published, growth)
