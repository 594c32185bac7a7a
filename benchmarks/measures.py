"""What each feature costs: a series system with it, against the same system without. Usage: measures.py [PART...]"""

import random
import warnings
from collections.abc import Mapping
from functools import partial

from common import run, show, timed

import rapopt

SUBSYSTEMS, SEEDS, REPEATS = 1000, 3, 3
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", rapopt.InputWarning)
    run(features)
