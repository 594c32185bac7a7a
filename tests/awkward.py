"""Seeded problems at scales that defeat a solver's tolerances, and a brute force in exact fractions.

It imports nothing of rapopt.
"""

import itertools
import math
import random
from fractions import Fraction

AMOUNTS = {
    "tiny": lambda rng: float(f"{rng.randint(1, 9)}e-9"),
    "huge": lambda rng: rng.randint(1, 9) * 1e9,
    "nearly": lambda rng: rng.randint(1, 3) * 1e9 + rng.randint(0, 5),
    "cents": lambda rng: round(rng.randint(1, 3) * 1e5 + rng.randint(0, 5) / 100, 2),
    "thirds": lambda rng: rng.randint(1, 7) / 3,
    "spread": lambda rng: float(f"{rng.randint(1, 9)}e{rng.choice([-4, 0, 5])}"),
}
CHANCES = {
    "plain": lambda rng: round(rng.uniform(0.6, 0.99), 2),
    "nines": lambda rng: 1 - rng.choice([1, 2, 5]) * 10.0 ** -rng.randint(2, 7),
    "close": lambda rng: 0.9 + rng.randint(0, 9) * 1e-5,
}
FORGIVEN = 1 + Fraction(1, 10**12)  # so that three thirds fit a limit of 1


def series(seed, amounts, chances, count=3, most=3):
    """The limit is exactly some design's total."""
    rng = random.Random(seed)
    subsystems = [
        {
            "name": f"s{place}",
            "max_units": most,
            "components": [
                {"name": name, "reliability": CHANCES[chances](rng), "uses": {"cost": AMOUNTS[amounts](rng)}}
                for name in "ab"
            ],
        }
        for place in range(count)
    ]
    total = math.fsum(rng.choice(s["components"])["uses"]["cost"] * rng.randint(1, most) for s in subsystems)
    return {"subsystems": subsystems, "limits": {"cost": total}}


def nested(seed, chances="plain"):
    """Four subsystems in blocks within blocks, with votes, copies, common causes and perhaps a shared member."""
    rng, problem = random.Random(seed), series(seed, "thirds", chances, 4, 2)
    loose, blocks = [subsystem["name"] for subsystem in problem["subsystems"]], []
    if seed % 4 == 3:
        blocks = [
            {"name": "left", "members": ["s0", "s1"]},
            {"name": "right", "members": ["s0", "s2", "s3"], "required": 2},
        ]
        blocks.append({"name": "either", "members": ["left", "right"], "required": 1})
    while seed % 4 != 3 and len(blocks) < 2:
        rng.shuffle(loose)
        members = [loose.pop() for _ in range(rng.randint(1, min(3, len(loose))))]
        blocks.append({"name": f"b{len(blocks)}", "members": members, "required": rng.randint(1, len(members))})
        loose.append(blocks[-1]["name"])
    for block in blocks[-1:] if seed % 4 == 3 else rng.sample(blocks, rng.randint(1, 2)):
        required = rng.choice([1, 1, 2])
        block |= {"copies": {"required": required, "max": required + 2}, "uses": {"cost": rng.choice([0, 0.5])}}
        block["common_cause"] = rng.choice([0, 0.05])
    costs = sorted(cost for _, cost, _ in designs(problem | {"blocks": blocks, "limits": {}}))
    return problem | {"blocks": blocks, "limits": {"cost": float(costs[rng.randrange(len(costs) // 2)])}}


def _failure(problem, chances, copies):
    """By the states of what is shared, so that the rest is independent."""
    blocks = {block["name"]: block for block in problem.get("blocks", [])}
    held = [member for block in blocks.values() for member in block["members"]]
    shared = sorted({name for name in held if held.count(name) > 1})

    def too_few(required, failures):
        working = [1]
        for failure in failures:
            working = [a * failure + b * (1 - failure) for a, b in zip([*working, 0], [0, *working], strict=True)]
        return sum(working[:required])

    def of_members(block, given):
        return too_few(block.get("required", len(block["members"])), [of(name, given) for name in block["members"]])

    def of(name, given):
        if name not in blocks:
            return given[name]
        block, failure = blocks[name], 0
        if "copies" not in block:
            return of_members(block, given)
        for states in itertools.product((0, 1), repeat=len(shared)):
            pairs = dict(zip(shared, states, strict=True))
            weight = math.prod(given[name] if down else 1 - given[name] for name, down in pairs.items())
            failure += weight * of_members(block, given | pairs)
        cause = block["common_cause"]
        shock, own = (-math.expm1(share * math.log1p(-failure)) for share in (cause, 1 - cause))
        return shock + (1 - shock) * too_few(block["copies"]["required"], [own] * copies[name])

    return of_members({"members": [name for name in [*chances, *blocks] if name not in held]}, chances)


def _cost(problem, costs, copies):
    blocks = {block["name"]: block for block in problem.get("blocks", [])}
    holder = {member: name for name, block in blocks.items() for member in block["members"]}

    def times(name):
        return copies.get(name, 1) * (times(holder[name]) if name in holder else 1)

    own = costs | {name: Fraction(block.get("uses", {}).get("cost", 0)) for name, block in blocks.items()}
    return sum(cost * times(name) for name, cost in own.items())


def designs(problem):
    """Every design within the limit: its chance of failure, its cost, and its units and copies by name."""
    number = float if "blocks" in problem else Fraction
    menus = [
        [
            ((1 - number(part["reliability"])) ** units, Fraction(part["uses"]["cost"]) * units, (part["name"], units))
            for part in subsystem["components"]
            for units in range(1, subsystem["max_units"] + 1)
        ]
        for subsystem in problem["subsystems"]
    ]
    names, limit = [subsystem["name"] for subsystem in problem["subsystems"]], problem["limits"].get("cost")
    counts = {
        b["name"]: range(b["copies"]["required"], b["copies"]["max"] + 1)
        for b in problem.get("blocks", [])
        if "copies" in b
    }
    for picks, numbers in itertools.product(itertools.product(*menus), itertools.product(*counts.values())):
        chances, costs, units = (dict(zip(names, column, strict=True)) for column in zip(*picks, strict=True))
        copies = dict(zip(counts, numbers, strict=True))
        cost = _cost(problem, costs, copies)
        if limit is None or cost <= Fraction(limit) * FORGIVEN:
            yield float(_failure(problem, chances, copies)) if limit else None, cost, units | copies
