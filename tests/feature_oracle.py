"""Brute force for measures, common causes, warm spares, capacity, stock and proof tests, and random problems with them.

It follows every unit by itself, and imports nothing of rapopt.
"""

import itertools
import math
import random
from typing import NamedTuple

import numpy as np
import oracle
from scipy import linalg

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


class Kind(NamedTuple):
    component: dict
    units: int
    capacity: object
    rate: float  # over the mission, for a life that has no constant one
    repair: float | None
    beta: float
    dormancy: float


def _kind(subsystem, component, units, factor, time):
    life = component.get("life", {})
    if "mtbf" in component or "failure_rate" in component:
        rate = factor * (component.get("failure_rate") or 1 / component["mtbf"])
    elif life.get("law") == "weibull":
        rate = (factor * time / life["scale"]) ** life["shape"] / time
    else:
        chance = life.get("reliability") or component.get("availability") or 1 - component["unreliability"]
        rate = -factor * math.log(chance) / time
    shared = [component.get(key, subsystem.get(key, 0)) for key in ("common_cause", "dormancy")]
    repair = 1 / component["mttr"] if "mttr" in component else None
    return Kind(component, units, oracle.exact(component.get("capacity", 1)), rate, repair, *shared)


def _chances(start, moves, time):
    """Each state's chance at a time, or in the long run if that is None."""
    states, edges = {start: 0}, []
    for state in (waiting := [start]):
        for rate, following in moves(state) if state is not None else ():
            if rate:
                if following not in states:
                    states[following] = len(states)
                    waiting.append(following)
                edges.append((states[state], states[following], rate))
    generator = np.zeros((len(states), len(states)))
    for tail, head, rate in edges:
        generator[tail, head] += rate
        generator[tail, tail] -= rate
    if time is not None:
        return dict(zip(states, linalg.expm(generator * time)[0], strict=True))
    generator[:, 0] = 1
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


def _alone(rate, repair, time):
    """The chance that one unit, or one shock, is down."""
    if repair is None:
        return -math.expm1(-rate * (time or 100))
    return _chances(0, lambda down: [(repair, 0) if down else (rate, 1)], time).get(1, 0)


def _active(kinds, demand, down):
    """Over every set of failed units and of shocks."""
    levels = {0: 1.0}
    for kind in kinds:
        own, shock, added = down(kind, 1 - kind.beta), down(kind, kind.beta), {}
        for (level, mass), (calm, *ups) in itertools.product(
            levels.items(), itertools.product((0, 1), repeat=kind.units + 1)
        ):
            chance = mass * (1 - shock if calm else shock) * math.prod(1 - own if up else own for up in ups)
            total = level + calm * sum(ups) * kind.capacity
            added[total] = added.get(total, 0) + chance
        levels = added
    return sum(mass for level, mass in levels.items() if level >= demand)


def _queue(kind, positions, share, repairers, time):
    """The chance of being up, and the rate of repairs, with `share` of the running rate on those that wait."""

    def moves(failed):
        running = min(positions, kind.units - failed)
        yield (running + share * (kind.units - failed - running)) * kind.rate * (1 - kind.beta), failed + 1
        yield min(failed, repairers) * kind.repair, failed - 1

    states = _chances(0, moves, time).items()
    up = sum(chance for failed, chance in states if kind.units - failed >= positions)
    return up, sum(chance * min(failed, repairers) * kind.repair for failed, chance in states)


def _lasts(kind, positions, share, repairers, switch, time):
    rate, spares = kind.rate * (1 - kind.beta), kind.units - positions

    def chain(chance, ageing):
        def moves(state):
            failed, alive = state
            taken = chance * alive * (failed < spares)
            yield positions * rate * taken, (failed + 1, alive)
            yield positions * rate * (1 - taken) + kind.rate * kind.beta, None
            yield (spares - failed) * share * rate, (failed + 1, alive)
            yield min(failed, repairers) * (kind.repair or 0), (failed - 1, alive)
            yield ageing * alive, (failed, 0)

        return 1 - _chances((0, 1), moves, time).get(None, 0)

    return oracle.switched(switch, time, chain)


def _mix_lasts(kinds, demand, time):
    """A state has a bit for each unit and each shock."""
    bits = [(kind, 1 - kind.beta) for kind in kinds for _ in range(kind.units)] + [(k, k.beta) for k in kinds]

    def moves(state):
        for place, (kind, share) in enumerate(bits):
            flipped = (*state[:place], 1 - state[place], *state[place + 1 :])
            shocked = [k for k, bit in zip(kinds, flipped[-len(kinds) :], strict=True) if bit]
            units = zip(bits[: -len(kinds)], flipped, strict=False)
            capacity = sum(k.capacity for (k, _), down in units if not down and k not in shocked)
            yield (kind.repair or 0) if state[place] else kind.rate * share, flipped if capacity >= demand else None

    return 1 - _chances((0,) * len(bits), moves, time).get(None, 0)


def _figures(problem, subsystem, kinds, strategy, repairers, interval):
    """The chance of being up, and each component's rate of repairs."""
    measure, time, first = problem["measure"], problem["mission_time"], kinds[0]
    demand, when = _demand(subsystem), None if measure == "availability" else time
    if interval:

        def down_at(since):
            return lambda k, share: -math.expm1(-k.rate * share * (since + k.component.get("mttr", 0)))

        ups = [_active(kinds, demand, down_at(interval * (node + 1) / 2)) for node in NODES]
        found = [[-math.expm1(-k.rate * share * interval) for share in (1 - k.beta, k.beta)] for k in kinds]
        return WEIGHTS @ ups / 2, [(k.units * a + b) / interval for k, (a, b) in zip(kinds, found, strict=True)]
    positions = math.ceil(demand / first.capacity)
    share = {"active": 1, "cold": 0, "warm": first.dormancy}[strategy]
    repairs = [
        k.repair * (k.units * _alone(k.rate * (1 - k.beta), k.repair, None) + _alone(k.rate * k.beta, k.repair, None))
        if k.repair
        else 0
        for k in kinds
    ]
    alone, repairers = len(kinds) == 1, repairers if "crew" in subsystem else first.units
    if alone and first.repair:
        shocks = first.repair * _alone(first.rate * first.beta, first.repair, None)
        repairs = [_queue(first, positions, share, repairers, None)[1] + shocks]
    if alone and (measure == "reliability" if first.repair else strategy != "active"):
        switch = subsystem.get("switch", {}) if strategy != "active" else {}
        return _lasts(first, positions, share, repairers, switch, time), repairs
    if alone and first.repair:
        calm = 1 - _alone(first.rate * first.beta, first.repair, when)
        return _queue(first, positions, share, repairers, when)[0] * calm, repairs
    if measure == "reliability" and any(kind.repair for kind in kinds):
        return _mix_lasts(kinds, demand, time), repairs
    return _active(kinds, demand, lambda k, part: _alone(k.rate * part, k.repair, when)), repairs


def _demand(subsystem):
    return oracle.exact(subsystem.get("demand", subsystem.get("required", 1)))


def _legal_counts(subsystem):
    most, components = subsystem["max_units"], subsystem["components"]
    for counts in itertools.product(*(range(min(c.get("stock", most), most) + 1) for c in components)):
        used = [(component, count) for component, count in zip(components, counts, strict=True) if count]
        capacity = sum(oracle.exact(component.get("capacity", 1)) * count for component, count in used)
        if capacity >= _demand(subsystem) and subsystem.get("min_units", 1) <= sum(counts) <= most:
            yield used


def options(problem, subsystem):
    """Every option's chance of being up, uses and design entry."""
    time, crew, activities = problem["mission_time"], subsystem.get("crew"), subsystem.get("activities", [])
    for used, strategy, repairers, interval, done in itertools.product(
        _legal_counts(subsystem),
        subsystem["strategy"],
        range(crew["min"], crew["max"] + 1) if crew else [0],
        subsystem.get("test_interval", [0]),
        [[], activities][: 1 + len(activities)],
    ):
        if len(used) > 1 and (strategy != "active" or not subsystem.get("mixing")):
            continue
        factor, units = math.prod(1 - a["reduction"] for a in done), sum(count for _, count in used)
        kinds = [_kind(subsystem, component, count, factor, time) for component, count in used]
        up, repairs = _figures(problem, subsystem, kinds, strategy, repairers, interval)
        bills = [(component["uses"], count) for component, count in used] + [(a["fixed"], 1) for a in done]
        bills += [(k.component.get("per_repair", {}), rate * time) for k, rate in zip(kinds, repairs, strict=True)]
        bills += [(crew["uses"], repairers)] if crew else []
        bills += [(subsystem["per_test"], units * time / interval)] if interval else []
        entry = {
            "subsystem": subsystem["name"],
            "units": {component["name"]: count for component, count in used},
            "strategy": strategy,
            "activities": [activity["name"] for activity in done],
        }
        entry |= ({"repairers": repairers} if crew else {}) | ({"test_interval": interval} if interval else {})
        uses = {name: sum(bill.get(name, 0) * times for bill, times in bills) for name in ("cost", "weight")}
        yield float(up), uses, entry


def _component(rng, name, measure, kind):
    rate = round(10 ** rng.uniform(-3, -1.9), 6)
    lives = [{"failure_rate": rate}, {"mtbf": round(1 / rate)}]
    lives.append({"life": {"law": "exponential", "reliability": round(math.exp(-100 * rate), 3)}})
    if kind == "plain" and measure == "availability" and rng.random() < 0.2:
        component = {"availability": rng.choice([0.8, 0.95])}
    elif kind == "plain" and measure == "point_availability" and rng.random() < 0.3:
        component = rng.choice([{"unreliability": 0.2}, {"life": {"law": "weibull", "scale": 1 / rate, "shape": 1.7}}])
    elif kind == "crew" or rng.random() < (0.5 if measure != "availability" or kind == "tested" else 1):
        component = rng.choice(lives) | {"mttr": rng.choice([5, 20, 60])}
        component |= {"per_repair": {"cost": rng.choice([0.5, 3])}} if rng.random() < 0.4 else {}
    else:
        component = rng.choice(lives)
    for key, values in (("common_cause", [0, 0.3, 1]), ("stock", [0, 1, 2, 2])):
        component |= {key: rng.choice(values)} if rng.random() < 0.25 else {}
    return component | {"name": name, "uses": {"cost": rng.choice([1, 2, 2.5, 4]), "weight": rng.choice([0, 1, 3])}}


def _subsystem(rng, name, measure):
    kind = rng.choice(["plain", "standby", "crew", *["tested"] * (measure == "availability")])
    components = [_component(rng, f"c{place}", measure, kind) for place in range(rng.choice([1, 2, 2]))]
    subsystem = {"name": name, "max_units": rng.choice([2, 3, 3, 4]), "strategy": ["active"], "components": components}
    subsystem |= {"common_cause": 0.1} if rng.random() < 0.5 else {}
    subsystem |= {"min_units": 2} if rng.random() < 0.1 else {}
    if rng.random() < 0.4:
        subsystem["demand"] = rng.choice([0.3, 0.5])
        for component in components:
            component["capacity"] = rng.choice([0.1, 0.2, 0.3, 0.6])
    else:
        subsystem["required"] = rng.choice([1, 1, 2])
    if kind in ("standby", "crew"):
        subsystem["strategy"] = rng.sample(["active", "cold", "warm"], rng.choice([1, 2, 3]))
        subsystem |= {"dormancy": rng.choice([0, 0.2, 0.5, 1])} if "warm" in subsystem["strategy"] else {}
        if measure == "reliability" or not any("mttr" in component for component in components):
            model, chance = rng.choice(["demand", "bound", "continuous"]), rng.choice([1, 0.9, 0.7])
            subsystem["switch"] = {"reliability": chance, "model": model, "at_start": rng.random() < 0.3}
    if kind == "crew":
        subsystem["crew"] = {"min": rng.choice([0, 1]), "max": rng.choice([1, 3]), "uses": {"cost": 1}}
    elif "active" in subsystem["strategy"]:
        subsystem["mixing"] = rng.random() < 0.7
    if kind == "tested":
        subsystem |= {"test_interval": rng.sample([10, 25, 70, 200], rng.choice([1, 2])), "per_test": {"cost": 0.3}}
    if rng.random() < 0.25:
        subsystem["activities"] = [{"name": "coating", "reduction": 0.6, "fixed": {"cost": 1}}]
    return subsystem


def sample(seed, count=2):
    """A problem, and each of its subsystems' options."""
    rng = random.Random(seed)
    measure = ("reliability", "availability", "point_availability", "availability")[seed % 4]
    problem, menus = {"measure": measure, "mission_time": 100, "subsystems": []}, []
    while len(menus) < count:
        subsystem = _subsystem(rng, f"s{len(menus)}", measure)
        if 0 < len(menu := list(itertools.islice(options(problem, subsystem), 41))) <= 40:
            problem["subsystems"].append(subsystem)
            menus.append(menu)
    picks = [rng.choice(menu)[1] for menu in menus]
    return problem | {"limits": {name: sum(p[name] for p in picks) + 0.01 for name in ("cost", "weight")}}, menus


def designs(problem, menus):
    """Every design within the limits: its chance of being up, and its cost."""
    works = oracle.structure_function(problem)
    for picks in itertools.product(*menus):
        uses = {name: sum(own[name] for _, own, _ in picks) for name in ("cost", "weight")}
        if all(uses[name] <= limit for name, limit in problem["limits"].items()):
            yield works([up for up, _, _ in picks]), uses["cost"]
