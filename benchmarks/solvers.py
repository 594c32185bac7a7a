"""The nonlinear formulation, warm starts, and continuous problems against their peers."""

import cProfile
import pstats
from functools import partial

from common import run, show, timed
from peers import big_m_minlp, repyability_continuous

import rapopt


def minlp() -> None:
    rows = []
    for name in ("coit-liu", "coit-choice", "activities", "karimi"):
        cold, warm = (rapopt.solve(name, "minlp", time_limit=120, warm_start=start) for start in (None, "local"))
        assert not (cold.message or warm.message)  # SCIP's own proof, and not the native engine's
        assert abs(cold.reliability - cold.problem.reference["optimum"]) < 1e-9
        rows.append([name, cold.status, cold.seconds, warm.seconds, warm.warm_start_accepted])
    show(["minlp with SCIP", "status", "s", "s from a warm start", "start accepted"], rows)


def checks() -> None:
    """The native engine's part of a checked solve."""
    rows = []
    for problem, method in (("activities", "milp"), (rapopt.generate(300, seed=1), "milp"), ("coit-choice", "minlp")):
        profile = cProfile.Profile()
        result = profile.runcall(rapopt.solve, problem, method)
        steps = pstats.Stats(profile).get_stats_profile().func_profiles
        checking = steps["first_look"].cumtime + steps["judge"].cumtime
        rows.append([result.problem.name, result.solver, result.seconds, checking, checking / result.seconds])
    show(["problem", "solver", "s, profiled", "checking, s", "share"], rows)


def warm_starts() -> None:
    rows = []
    for problem in (rapopt.load("activities"), rapopt.generate(100, seed=1)):
        start = rapopt.solve(problem, "local")
        for method, solver in (("exact", None), ("milp", "highs"), ("milp", "scip")):
            (_, cold), (result, warm) = (
                timed(partial(rapopt.solve, problem, method, solver=solver, warm_start=s), 3) for s in (None, start)
            )
            rows.append([problem.name, solver or method, cold, warm, start.seconds, result.warm_start_accepted])
    show(["problem", "solver", "cold, s", "warm, s", "making the start, s", "accepted"], rows)


def continuous() -> None:
    rapopt.solve("overspeed")  # imports are not timed, on either side
    problems = [rapopt.load("zoulfaghari").with_limits(cost=cost) for cost in range(1000, 5000, 500)]
    own, seconds = timed(lambda: list(map(rapopt.solve, problems)))
    other, peer = timed(lambda: [big_m_minlp(problem, 30) for problem in problems])
    assert all(result.status == "optimal" for result in own)
    proved = f"{sum(proved for _, proved in other)} of 8 proved"
    rows = [
        [
            "zoulfaghari, 8 budgets",
            seconds,
            f"big-M in SCIP, {proved}",
            peer,
            peer / seconds,
            max(abs(a.reliability - b[0]) for a, b in zip(own, other, strict=True)),
        ]
    ]
    for name in ("tillman-series", "overspeed"):
        result, seconds = timed(partial(rapopt.solve, rapopt.load(name)), 3)
        found, peer = timed(partial(repyability_continuous, result.problem))
        rows.append([name, seconds, "RePyability, no proof", peer, peer / seconds, abs(result.reliability - found)])
    show(["work", "rapopt, s", "peer", "peer, s", "ratio", "largest difference in R"], rows)
    data = rapopt.load("zoulfaghari").to_dict()
    data["subsystems"] = [s | {"name": f"{s['name']}.{copy}"} for copy in range(5) for s in data["subsystems"]]
    fifty = rapopt.load(data | {"name": "zoulfaghari five times over"}).with_limits(cost=7500, weight=1500, volume=1900)
    results = [rapopt.solve(problem, time_limit=10) for problem in ("tillman-bridge", "tillman-series-parallel", fifty)]
    show(
        ["problem", "status", "reliability", "gap", "s"],
        [[r.problem.name, r.status, f"{r.reliability:.8f}", r.gap, r.seconds] for r in results],
    )


if __name__ == "__main__":
    run(minlp, checks, warm_starts, continuous)
