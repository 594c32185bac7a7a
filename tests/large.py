"""Random problems that are too large for brute force: series, nests, plants and networks."""

import itertools
import random

from nests import AMOUNTS, CHANCES

import rapopt

SHAPES = ("series", "one weak part", "plant", "nest", "trains", "network")


def _nest(rng, names, blocks):
    """One name that holds all of these."""
    if len(names) == 1:
        return names[0]
    cuts = sorted(rng.sample(range(1, len(names)), min(rng.choice([1, 2, 2, 3, 5]), len(names) - 1)))
    members = [_nest(rng, names[a:b], blocks) for a, b in itertools.pairwise([0, *cuts, len(names)])]
    required = rng.choice([1, len(members), len(members), len(members) - 1])
    blocks.append({"name": f"b{len(blocks)}", "members": members, "required": required})
    if rng.random() < 0.1:
        blocks[-1] |= {"copies": {"max": 3}, "common_cause": rng.choice([0, 0.05])}
    return blocks[-1]["name"]


def _ladder(names):
    rungs = [names[first : first + 2] for first in range(0, len(names) - 1, 2)]
    edges = [["source", name] for name in rungs[0]] + [[name, "sink"] for name in rungs[-1]]
    edges += [list(pair) for before, after in itertools.pairwise(rungs) for pair in zip(before, after, strict=True)]
    return {"edges": edges + rungs + [rung[::-1] for rung in rungs]}


def large_problem(seed, sizes=(30, 30, 60, 100, 300), extreme=False):
    rng, shape = random.Random(seed), SHAPES[seed % len(SHAPES)]
    size = min(sizes) if shape == "network" else rng.choice(sizes)
    names, resources = [f"s{place + 1}" for place in range(size)], ["cost", *(f"r{n}" for n in range(1, 10))]
    resources = resources[: rng.choice([1, 2, 2, 3, 3, 4, 6, 10])]
    chance, amount = rng.choice([CHANCES[0], CHANCES[0], *CHANCES[:3]]), rng.choice(AMOUNTS)
    if shape == "one weak part" or extreme:
        chance = rng.choice(CHANCES[2:]) if extreme else CHANCES[2]
    subsystems = [
        {
            "name": name,
            "max_units": rng.choice([2, 4]),
            "components": [
                {"name": f"c{k}", "reliability": chance(rng), "uses": {each: amount(rng) for each in resources}}
                for k in range(rng.choice([1, 3, 3]))
            ],
        }
        for name in names
    ]
    spare = rng.choice([1.05, 1.5, 2, 2.5])
    limits = {each: spare * sum(s["components"][0]["uses"][each] for s in subsystems) for each in resources}
    problem = {"subsystems": subsystems, "limits": limits, "blocks": []}
    if shape == "one weak part":
        subsystems[0] |= {"max_units": 1, "components": [subsystems[0]["components"][0] | {"reliability": 0.9}]}
    elif shape == "plant":
        problem["blocks"] = rapopt.generate(size, nested=True, seed=seed).to_dict()["blocks"]
    elif shape == "nest":
        _nest(rng, names, problem["blocks"])
    elif shape == "trains":
        count = rng.choice([2, 2, 3])
        problem["blocks"] = [{"name": f"t{k}", "members": names[k::count]} for k in range(count)]
        problem["blocks"].append({"name": "all", "members": [f"t{k}" for k in range(count)], "required": count - 1})
    elif shape == "network":
        problem["structure"] = _ladder(names)
    return problem
