"""`generate`: seeded random problems."""

import itertools

import numpy as np

from rapopt.arguments import number, seed_of, whole
from rapopt.errors import TooLargeError
from rapopt.problem import Problem
from rapopt.problem.fields import MAX_UNITS
from rapopt.problem.problem import MAX_RESOURCES, MAX_SUBSYSTEMS

MAX_NUMBERS = 10_000_000

TRAIN_SIZES, BYPASS_SIZES = (3, 7), (2, 4)  # the subsystems in a train and in each branch of a bypass, end excluded
BYPASS_CHANCE = 0.3
AREAS = ((2, 1), (2, 1), (3, 1), (3, 2), (1, 1))  # trains, and how many must work; a lone one is built in copies
MOST_COPIES = 4


def _plant(names: list[str], rng: np.random.Generator) -> list[dict[str, object]]:
    """What is left over at the end is in series."""
    blocks: list[dict[str, object]] = []
    waiting = names[::-1]

    def take(sizes: tuple[int, int]) -> list[str]:
        return [waiting.pop() for _ in range(min(int(rng.integers(*sizes)), len(waiting)))]

    def block(name: str, members: list[str], **keys: object) -> str:
        blocks.append({"name": name, "members": members, **keys})
        return name

    def train(name: str, spared: int) -> str:
        members = take(TRAIN_SIZES)
        if len(waiting) >= spared + 2 * BYPASS_SIZES[1] and rng.random() < BYPASS_CHANCE:
            branches = [block(f"{name}/{side}", take(BYPASS_SIZES)) for side in ("main", "bypass")]
            members.append(block(f"{name}/either", branches, required=1))
        return block(name, members)

    for place in itertools.count(1):
        area, (trains, required) = f"area{place}", AREAS[rng.integers(len(AREAS))]
        if not (trains := min(trains, (len(waiting) + 4) // TRAIN_SIZES[1])):
            break
        members = [train(f"{area}/{'ABC'[k]}", (trains - 1 - k) * TRAIN_SIZES[1]) for k in range(trains)]
        copies = {"copies": {"max": MOST_COPIES}} if trains == 1 else {}
        block(area, members, required=min(required, trains), **copies)
    return blocks


def generate(
    subsystems: int = 20,
    *,
    components: int = 4,
    resources: int = 2,
    max_units: int = 6,
    budget: float = 16.0,
    mixing: bool = False,
    nested: bool = False,
    seed: int = 0,
) -> Problem:
    """Make a random problem, with reliabilities from U(0.7, 0.99) and uses from U(1, 10).

    Args:
        subsystems, components, resources: how many; the components are for each subsystem.
        max_units, mixing: each subsystem's.
        budget: each limit, for each subsystem.
        nested: make a plant in place of a series: areas of parallel trains, of a vote, or of copies of a train.
        seed: the same one gives the same problem.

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
            "blocks": _plant([f"s{row + 1}" for row in range(subsystems)], rng) if nested else [],
        }
    )
