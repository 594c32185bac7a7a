"""`generate`: seeded random problems."""

import numpy as np

from rapopt.arguments import number, seed_of, whole
from rapopt.errors import TooLargeError
from rapopt.problem import Problem
from rapopt.problem.fields import MAX_UNITS
from rapopt.problem.problem import MAX_RESOURCES, MAX_SUBSYSTEMS

MAX_NUMBERS = 10_000_000


def generate(
    subsystems: int = 20,
    *,
    components: int = 4,
    resources: int = 2,
    max_units: int = 6,
    budget: float = 16.0,
    mixing: bool = False,
    seed: int = 0,
) -> Problem:
    """A series system with reliabilities from U(0.7, 0.99), uses from U(1, 10), and `budget` for each subsystem.

    >>> generate(10, seed=1).limits
    {'cost': 160.0, 'weight': 160.0}
    """
    shape = whole("subsystems", subsystems, 1, MAX_SUBSYSTEMS), whole("components", components, 1, 1000)
    count, rng = whole("resources", resources, 1, MAX_RESOURCES), np.random.default_rng(seed_of(seed))
    if shape[0] * shape[1] * (count + 1) > MAX_NUMBERS:
        raise TooLargeError(f"that problem would hold over {MAX_NUMBERS:,} numbers")
    names = ["cost", "weight", "volume", *(f"resource{place}" for place in range(4, count + 1))][:count]
    reliabilities, uses = (
        rng.uniform(0.7, 0.99, shape).round(6).tolist(),
        rng.uniform(1, 10, (*shape, count)).round(2).tolist(),
    )
    return Problem.parse(
        {
            "name": f"random-{subsystems}-seed-{seed}",
            "limits": dict.fromkeys(names, round((number("budget", budget, 0, 1e9) or 0) * subsystems, 6)),
            "defaults": {"max_units": whole("max_units", max_units, 1, MAX_UNITS), "mixing": mixing},
            "subsystems": [
                {
                    "name": f"s{row + 1}",
                    "components": [
                        {
                            "name": f"c{kind + 1}",
                            "reliability": reliability,
                            "uses": dict(zip(names, amounts, strict=True)),
                        }
                        for kind, (reliability, amounts) in enumerate(zip(reliabilities[row], uses[row], strict=True))
                    ],
                }
                for row in range(subsystems)
            ],
        }
    )
