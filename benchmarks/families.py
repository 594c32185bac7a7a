"""Seeded families of hard problems, as the contents of problem files."""

import math
import random
from collections.abc import Callable
from functools import partial

import rapopt

Data = dict[str, object]
RESOURCES = ("cost", "weight", "volume", "power", "heat", "area", "noise", "labour", "water", "spares")


def series(
    rng: random.Random,
    size: int,
    limits: int,
    kinds: int = 4,
    most: int = 6,
    required: int = 1,
    mixing: bool = False,
    budget: int = 16,
) -> Data:
    """`budget` is each limit for one required unit of one subsystem. A unit uses 1 to 10 of each resource."""
    names = RESOURCES[:limits]

    def part(kind: int) -> Data:
        reliability = round(rng.uniform(0.7, 0.99), 4)
        return {
            "name": f"c{kind}",
            "reliability": reliability,
            "uses": {n: round(rng.uniform(1, 10), 2) for n in names},
        }

    return {
        "limits": dict.fromkeys(names, budget * size * required),
        "defaults": {"max_units": most, "required": required, "mixing": mixing},
        "subsystems": [{"name": f"s{i}", "components": [part(kind) for kind in range(kinds)]} for i in range(size)],
    }


def scenarios(rng: random.Random, size: int, count: int) -> Data:
    """Each scenario has a lognormal factor on each subsystem's rates."""
    made = series(rng, size, 2)
    factors = [{f"s{i}": round(rng.lognormvariate(0, 0.5), 3) for i in range(size)} for _ in range(count)]
    return made | {"scenarios": [{"name": f"k{k}", "rate_factor": own} for k, own in enumerate(factors)]}


def mean_life(rng: random.Random, size: int) -> Data:
    made = series(rng, size, 2)
    for part in (part for subsystem in made["subsystems"] for part in subsystem["components"]):
        part["failure_rate"] = round(-math.log(part.pop("reliability")) / 1000, 8)
    return made | {"mission_time": 1000, "objective": "mttf"}


def multi_state(rng: random.Random, size: int) -> Data:
    """Mixes of 6 to 10 versions against four levels. A price rises with the capacity and the availability."""

    def version(number: int) -> Data:
        capacity, availability = rng.randint(15, 120), round(rng.uniform(0.92, 0.995), 3)
        cost = (capacity / 100) ** 0.8 * (0.02 / (1 - availability)) ** 0.3 * rng.uniform(0.8, 1.2)
        return {
            "name": f"v{number}",
            "capacity": capacity,
            "availability": availability,
            "uses": {"cost": round(cost, 3)},
        }

    return {
        "goal": {"minimize": "cost", "target": 0.98},
        "defaults": {"max_units": 8, "mixing": True},
        "demand_curve": [{"level": level, "share": share} for level, share in ((100, 48), (80, 9), (50, 14), (20, 29))],
        "subsystems": [
            {"name": f"s{i}", "components": [*map(version, range(rng.randint(6, 10)))]} for i in range(size)
        ],
    }


def grid(rng: random.Random, length: int, height: int) -> Data:
    """Rows from source to sink, with two-way ties between neighbouring rows."""
    names = [[f"s{x * height + y}" for y in range(height)] for x in range(length)]
    edges = [["source", name] for name in names[0]] + [[name, "sink"] for name in names[-1]]
    edges += [[names[x][y], names[x + 1][y]] for x in range(length - 1) for y in range(height)]
    ties = [column[y : y + 2] for column in names for y in range(height - 1)]
    edges += ties + [tie[::-1] for tie in ties]
    return series(rng, length * height, 2, kinds=3, most=4, budget=10) | {"structure": {"edges": edges}}


def nest(rng: random.Random, size: int, limits: int) -> Data:
    """A plant of `rapopt generate --nested`."""
    data = rapopt.generate(size, resources=limits, nested=True, seed=rng.randrange(2**31)).to_dict()
    return {key: value for key, value in data.items() if key != "name"}


_mixed = partial(series, limits=2, mixing=True, budget=9)
FAMILIES: dict[str, Callable[[random.Random], Data]] = {
    "scenarios-30x40": partial(scenarios, size=30, count=40),
    "scenarios-200x100": partial(scenarios, size=200, count=100),
    "mttf-15": partial(mean_life, size=15),
    "mttf-50": partial(mean_life, size=50),
    "multi-state-15": partial(multi_state, size=15),
    "limits-30x10": partial(series, size=30, limits=10),
    "limits-50x10": partial(series, size=50, limits=10),
    "limits-80x5": partial(series, size=80, limits=5),
    "limits-300x3": partial(series, size=300, limits=3),
    "limits-1000x3": partial(series, size=1000, limits=3),
    "mixing-20": partial(_mixed, size=20, kinds=15, most=8, required=2),
    "mixing-20-wide": partial(_mixed, size=20, kinds=20, most=10, required=3),
    "mixing-200": partial(_mixed, size=200, kinds=10, most=8, required=2),
    "nest-1000x2": partial(nest, size=1000, limits=2),
    "nest-100x4": partial(nest, size=100, limits=4),
    "grid-16x2": partial(grid, length=16, height=2),
    "grid-10x3": partial(grid, length=10, height=3),
    "grid-5x5": partial(grid, length=5, height=5),
    "series-100000": partial(series, size=100_000, limits=2, budget=24),
}


def make(name: str, seed: int = 0) -> Data:
    return {"name": name} | FAMILIES[name](random.Random(f"{name} {seed}"))
