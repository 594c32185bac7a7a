"""What each feature costs, and the least cost of ownership against RePyability. Usage: measures.py [PART...]"""

import math
import random
import warnings
from collections.abc import Mapping
from functools import partial

from common import run, show, timed, within
from peers import repyability_ownership

import rapopt

SUBSYSTEMS, SEEDS, REPEATS = 1000, 3, 3
OWNED_SIZES, DOWNTIME_COST, PEER_SECONDS = (10, 30, 100, 300, 1000, 3000), 2000.0, 60
Keys = Mapping[str, object]

# For each row: the measure, the keys of every subsystem, and those of every component.
FEATURES: dict[str, tuple[str, Keys, Keys]] = {
    "plain": ("reliability", {}, {}),
    "common causes under availability": ("availability", {"common_cause": 0.05}, {"mttr": 48}),
    "warm spares": ("reliability", {"strategy": ["active", "warm"], "dormancy": 0.2}, {}),
    "a crew under availability": ("availability", {"crew": {"min": 1, "max": 2, "uses": {"cost": 2}}}, {"mttr": 48}),
    "repair up to the first failure": ("reliability", {}, {"mttr": 480}),
    "proof tests": ("availability", {"test_interval": [2190, 4380, 8760], "per_test": {"cost": 0.25}}, {"mttr": 8}),
}


def series(seed: int, measure: str, subsystem_keys: Keys, component_keys: Keys) -> rapopt.Problem:
    """Three components of up to five units in each subsystem, and two limits that allow two or three units."""
    rng = random.Random(seed)

    def component(name: int) -> Keys:
        uses = {"cost": rng.randint(1, 10), "weight": rng.randint(1, 10)}
        return {"name": name, "mtbf": rng.randint(40_000, 400_000), "uses": uses, **component_keys}

    subsystems = [
        {"name": name, "max_units": 5, "components": list(map(component, range(3))), **subsystem_keys}
        for name in range(SUBSYSTEMS)
    ]
    limits = {"cost": 11 * SUBSYSTEMS, "weight": 12 * SUBSYSTEMS}
    return rapopt.Problem.parse({"mission_time": 8760, "measure": measure, "limits": limits, "subsystems": subsystems})


def features() -> None:
    """Seconds to a proof: for each seed the median of the repeats, and then the mean over the seeds."""
    rows, plain = [], 0.0
    for name, keys in FEATURES.items():
        runs = [timed(partial(rapopt.solve, series(seed, *keys), time_limit=60), REPEATS) for seed in range(SEEDS)]
        seconds = sum(own for _, own in runs) / SEEDS
        plain = plain or seconds
        proved = sum(result.status == "optimal" for result, _ in runs)
        rows.append([name, f"{proved} of {SEEDS}", seconds, seconds / plain])
    show([f"{SUBSYSTEMS:,} subsystems", "proved", "seconds", "times plain"], rows)


def _owned(size: int) -> rapopt.Problem:
    rng = random.Random(size)

    def component() -> Keys:
        costs = {"uses": {"cost": rng.randint(2000, 40_000)}, "per_repair": {"cost": rng.randint(100, 1000)}}
        return {"name": "c", "mtbf": rng.randint(1000, 50_000), "mttr": rng.randint(4, 48), **costs}

    subsystems = [{"name": name, "max_units": 4, "components": [component()]} for name in range(size)]
    return rapopt.Problem.parse({"mission_time": 87_600, "measure": "availability", "subsystems": subsystems})


def ownership() -> None:
    """Up to the first size that RePyability does not finish."""
    rows = []
    for size in OWNED_SIZES:
        own, seconds = timed(partial(rapopt.solve, problem := _owned(size), downtime_cost=DOWNTIME_COST), REPEATS)
        total, taken = within(PEER_SECONDS, partial(repyability_ownership, problem, DOWNTIME_COST))
        assert total is None or math.isclose(total, own.total_cost, rel_tol=2e-6)
        rows.append(
            [size, own.status, seconds, *([f">{taken:.3g}", ""] if total is None else [taken, taken / seconds])]
        )
        if total is None:
            break
    show(["subsystems", "status", "rapopt, s", "RePyability, s", "ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", rapopt.InputWarning)
    run(features, ownership)
