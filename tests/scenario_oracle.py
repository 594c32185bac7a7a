"""Random problems with scenarios, demand curves, uncertain rates and lifetimes, and a brute force that shares no code.

A subsystem's option is a distribution of what it delivers, as a dict of chances. Each chance is an array over times.
"""

import itertools
import math
import random
from collections import defaultdict

import numpy as np

DEVIATIONS = np.linspace(-8, 10, 73)
DRAW_WEIGHTS = np.exp(-(DEVIATIONS**2) / 2) / np.exp(-(DEVIATIONS**2) / 2).sum()
MISSION = 1000.0
LOG_TIMES = np.linspace(-22, 11, 331)
TIMES = np.exp(LOG_TIMES)  # in missions


def _subsystem(rng, name, rated, timed, small):
    components = []
    cold = rng.random() < 0.25
    for kind in "AB"[: rng.choice([1, 2, 2])] if small else "AB":
        part = {"name": kind, "uses": {"cost": rng.randint(10, 60) / 10, "weight": rng.randint(1, 6)}}
        if rated and not (timed or cold) and rng.random() < 0.25:
            low, high = sorted(rng.sample(range(10, 90, 10), 2))
            shares = zip((0, low, high), (0.03, 0.17, 0.8), strict=True)
            components.append(part | {"states": [{"capacity": c, "probability": p} for c, p in shares]})
            continue
        part["failure_rate"] = 10 ** rng.uniform(-2.2, -0.4) / MISSION
        part |= {"capacity": rng.randrange(20, 90, 5)} if rated else {}
        part |= {"error_factor": rng.choice([2, 3])} if rng.random() < 0.2 and not timed else {}
        part |= {"common_cause": 0.1} if rng.random() < 0.15 else {}
        components.append(part)
    spec = {"name": name, "components": components, "max_units": rng.randint(2, 3)}
    if cold:
        return spec | {"strategy": "cold"}
    return spec | {
        "mixing": len(components) > 1 and rng.random() < 0.5,
        "required": 1 if rated else rng.choice([1, 1, 2]),
    }


def _blocks(rng, names, curve, summable):
    shape = rng.choice(["none", "none", "parallel", "copies", "vote", "trains"])
    if curve and not summable:
        return []
    if shape == "parallel" or (shape == "vote" and curve):
        return [{"name": "P", "members": names[:2], "required": 1}]
    if shape == "copies":
        return [{"name": "C", "members": names[:2], "copies": {"max": 3}, "uses": {"cost": 1}}]
    if shape == "vote":
        return [{"name": "V", "members": names[:3], "required": 2}]
    if shape == "trains":
        return [{"name": "T", "members": names[:2]}, {"name": "P", "members": ["T", names[2]], "required": 1}]
    return []


def random_problem(seed, size=None):
    """A problem, and the keywords of its goal."""
    rng = random.Random(seed)
    objective, curve = rng.choice(["reliability"] * 4 + ["mttf", "life"]), rng.random() < 0.4
    names = [f"s{number}" for number in range(size or rng.randint(3, 4))]
    rated = [curve and (not place or rng.random() < 0.7) for place in range(len(names))]
    timed = objective != "reliability"
    subsystems = [_subsystem(rng, name, own, timed, timed) for name, own in zip(names, rated, strict=True)]
    blocks = _blocks(rng, names, curve, not any(r and "strategy" in s for r, s in zip(rated, subsystems, strict=True)))
    data = {"mission_time": MISSION, "objective": objective, "subsystems": subsystems, "blocks": blocks}
    data["limits"] = {"cost": len(names) * rng.uniform(5, 10), "weight": round(len(names) * rng.uniform(5, 12))}
    if curve:
        levels = rng.sample([*[0] * (objective != "mttf"), *range(15, 120, 7)], rng.randint(2, 4))
        data["demand_curve"] = [{"level": level, "share": rng.randint(1, 9)} for level in levels]
    if not (curve or timed) or rng.random() < 0.5:
        scaled = [s["name"] for s in subsystems if not any("states" in part for part in s["components"])]
        data["risk"], data["scenarios"] = rng.choice(["expected", "expected", "worst"]), []
        for number in range(rng.randint(1, 4)):
            scenario = {"name": f"k{number}", "weight": rng.choice([0, 1, 1, 2, 5]) if number else 1}
            scenario["rate_factor"] = {
                name: round(rng.lognormvariate(0, 1), 2) for name in scaled if rng.random() < 0.7
            }
            scenario |= {"mission_time": MISSION * rng.choice([0.5, 2])} if rng.random() < 0.3 else {}
            floor = rng.random() < (0.2 if scenario["weight"] else 1)
            data["scenarios"].append(scenario | ({"target": rng.uniform(0.2, 0.9)} if floor else {}))
    if rng.random() < 0.3:
        data["rules"] = [f"units['{names[0]}'] + units['{names[-1]}'] <= 4", f"units['{names[1]}'] != 2"]
    goals = [{}, {}, {"minimize": "cost", "target": rng.uniform(0.4, 0.95)}, {"failure_cost": 10 ** rng.uniform(1, 3)}]
    return data, {"reliability": rng.choice(goals), "mttf": {}, "life": {"target": rng.uniform(0.3, 0.95)}}[objective]


def _joined(first, second, how):
    found = defaultdict(float)
    for (one, chance), (other, own) in itertools.product(first.items(), second.items()):
        found[how(one, other)] = found[how(one, other)] + chance * own
    return found


def _add(one, other):
    return one + other


def _exposures(part, ages):
    """By time and draw, with the draws' weights."""
    spread = math.log(part.get("error_factor", 1)) / 1.6448536269514722
    factors = np.exp(spread * DEVIATIONS - spread**2 / 2) if spread else np.ones(1)
    return np.outer(part["failure_rate"] * ages, factors), DRAW_WEIGHTS if spread else np.ones(1)


def _running(part, units, ages):
    if "states" in part:
        total = {0: np.ones(len(ages))}
        for _ in range(units):
            total = _joined(total, {s["capacity"]: s["probability"] for s in part["states"]}, _add)
        return total
    (exposure, weights), beta = _exposures(part, ages), part.get("common_cause", 0)
    up, calm = np.exp(-exposure * (1 - beta)), np.exp(-exposure * beta)
    chances = [
        math.comb(units, n) * up**n * (1 - up) ** (units - n) * calm + (1 - calm) * (n == 0) for n in range(units + 1)
    ]
    return {n * part.get("capacity", 1): chance @ weights for n, chance in enumerate(chances)}


def _waiting(part, units, needed, ages):
    """The chance that so many of some cold units keep running."""
    (exposure, weights), beta = _exposures(part, ages), part.get("common_cause", 0)
    mean = needed * exposure * (1 - beta)
    lasts = sum((np.exp(-mean) * mean**n / math.factorial(n) for n in range(units - needed + 1)), 0 * mean)
    return (lasts * np.exp(-exposure * beta)) @ weights


def _delivered(spec, counts, ages):
    parts = [(part, units) for part, units in zip(spec["components"], counts, strict=True) if units]
    rated = any("capacity" in part or "states" in part for part, _ in parts)
    if "strategy" in spec:
        part, units = parts[0]
        tails = [np.ones(len(ages)), *(_waiting(part, units, n, ages) for n in range(1, units + 1 if rated else 2)), 0]
        total = {n * part.get("capacity", 1): tails[n] - tails[n + 1] for n in range(len(tails) - 1)}
    else:
        total = {0: 1.0}
        for part, units in parts:
            total = _joined(total, _running(part, units, ages), _add)
    return total if rated else _joined(total, {0: 1}, lambda up, _: math.inf if up >= spec.get("required", 1) else 0)


def _options(spec):
    rows = itertools.product(range(spec["max_units"] + 1), repeat=len(spec["components"]))
    sized = [row for row in rows if spec.get("required", 1) <= sum(row) <= spec["max_units"]]
    return [row for row in sized if spec.get("mixing") or max(row) == sum(row)]


class Oracle:
    """A design is a row of counts for each subsystem, and a number of copies."""

    def __init__(self, data):
        self.data, self.specs, self.known = data, {spec["name"]: spec for spec in data["subsystems"]}, {}
        self.scenarios = data.get("scenarios") or [{"name": "own", "weight": 1}]
        self.copied = next((block for block in data["blocks"] if "copies" in block), None)

    def designs(self):
        rows = itertools.product(*map(_options, self.specs.values()))
        return itertools.product(rows, range(1, self.copied["copies"]["max"] + 1 if self.copied else 2))

    def design_of(self, result):
        rows = [
            tuple(entry.units.get(part["name"], 0) for part in spec["components"])
            for entry, spec in zip(result.design, self.specs.values(), strict=True)
        ]
        return tuple(rows), result.blocks[0].copies if self.copied else 1

    def use(self, design, resource):
        total = design[1] * self.copied["uses"].get(resource, 0) if self.copied else 0
        for spec, counts in zip(self.specs.values(), design[0], strict=True):
            copies = design[1] if self.copied and spec["name"] in self.copied["members"] else 1
            total += copies * sum(
                n * part["uses"][resource] for n, part in zip(counts, spec["components"], strict=True)
            )
        return total

    def delivered(self, design, scenario, missions):
        parts = {}
        for spec, counts in zip(self.specs.values(), design[0], strict=True):
            if (key := (spec["name"], counts, scenario["name"], missions.tobytes())) not in self.known:
                factor = scenario.get("rate_factor", {}).get(spec["name"], 1)
                self.known[key] = _delivered(spec, counts, missions * MISSION * factor)
            parts[spec["name"]] = self.known[key]
        for block in [*self.data["blocks"], {"name": "all"}]:
            members = [parts.pop(name) for name in block.get("members", list(parts))]
            needed = block.get("required", len(members))
            voted = 1 < needed < len(members)
            total = {0 if needed < len(members) else math.inf: 1.0}
            for member in members:
                how = (lambda a, b: a + (b > 0)) if voted else _add if needed < len(members) else min
                total = _joined(total, member, how)
            one = total = _joined(total, {0: 1}, lambda up, _, k=needed: math.inf if up >= k else 0) if voted else total
            for _ in range(design[1] - 1 if "copies" in block else 0):
                total = _joined(total, one, _add)
            parts[block["name"]] = total
        return parts["all"]

    def chance(self, design, scenario, missions=None):
        missions = np.array([scenario.get("mission_time", MISSION) / MISSION]) if missions is None else missions
        curve = self.data.get("demand_curve", [{"level": 1, "share": 1}])
        delivered = self.delivered(design, scenario, missions).items()
        met = sum(own["share"] * chance * (amount >= own["level"]) for own in curve for amount, chance in delivered)
        return met / sum(own["share"] for own in curve)

    def over_scenarios(self, figure):
        counted = [scenario for scenario in self.scenarios if scenario["weight"]]
        figures = np.array([figure(scenario) for scenario in counted])
        if self.data.get("risk") == "worst":
            return figures.min(axis=0)
        return np.average(figures, axis=0, weights=[scenario["weight"] for scenario in counted])

    def reliability(self, design, missions=None):
        return self.over_scenarios(lambda scenario: self.chance(design, scenario, missions))

    def life(self, design, target):
        if (curve := self.reliability(design, TIMES))[0] < target or curve[-1] >= target:
            return math.inf if curve[-1] >= target else 0.0
        after = int((curve < target).argmax())
        finer = np.linspace(*LOG_TIMES[after - 1 : after + 1], 200)
        return MISSION * math.exp(np.interp(-target, -self.reliability(design, np.exp(finer)), finer))

    def value(self, design, goal):
        """To be made least; None if it is not allowed."""
        units = dict(zip(self.specs, map(sum, design[0]), strict=True))
        if any(self.use(design, name) > limit + 1e-9 for name, limit in self.data["limits"].items()):
            return None
        if not all(eval(rule, {"units": units}) for rule in self.data.get("rules", ())):
            return None
        if any(self.chance(design, own)[0] < own["target"] for own in self.scenarios if "target" in own):
            return None
        if self.data["objective"] == "life":
            return -self.life(design, goal["target"])
        if self.data["objective"] == "mttf":
            return -MISSION * self.over_scenarios(lambda own: self.chance(design, own, TIMES) @ TIMES * 0.1)
        failure = 1 - self.reliability(design)[0]
        if not goal:
            return failure
        return (
            self.use(design, "cost") + goal.get("failure_cost", 0) * failure
            if 1 - failure >= goal.get("target", 0)
            else None
        )

    def best(self, goal):
        return min(
            (value for design in self.designs() if (value := self.value(design, goal)) is not None), default=None
        )


def reported(result):
    """A result's figure, as `Oracle.value` gives it."""
    if result.objective != "reliability":
        return -(result.life if result.objective == "life" else result.mttf)
    return result.total_cost or (result.uses["cost"] if result.minimize else result.unreliability)
