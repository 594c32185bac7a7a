"""Random problems with rules, alternatives, twins and strategies, and their brute force. It shares no code with rapopt.

Standby is a Markov chain solved by a matrix exponential, and a rule is run as Python.
"""

import itertools
import math
import os
import random
from collections import defaultdict, namedtuple
from functools import cache

import numpy as np
from scipy.linalg import expm

import rapopt

HOURS = 1000.0
MOST_DESIGNS = 2500
Option = namedtuple("Option", "units strategy choice failure uses")
Design = namedtuple("Design", "options built copies failure uses broken")
FORMULAS = {
    "covered": "1 - (1 - 0.1 * q)^n + (0.9 * q)^n",
    "crowded": "min(1, q^n + 0.004 * (n - 1)^2)",  # a further unit may hurt
    "odd": "q / n if n != 2 else sqrt(q)",
}


def voter(units, time, votes):
    """At least `votes` units must work, and each further one adds a false trip. It refuses more votes than units."""
    if votes > len(units):
        return None
    ups = [
        1 / (1 + unit.failure_rate * unit.mttr) if unit.mttr else math.exp(-unit.failure_rate * time) for unit in units
    ]
    return min(1.0, too_few(ups, votes) + 0.03 * (len(units) - votes))


def too_few(ups, required):
    ways = [1.0]
    for up in ups:
        ways = np.convolve(ways, [1 - up, up])
    return float(sum(ways[:required]))


@cache
def in_stages(stages, chance, model):
    """The chance of failure. Each stage is a rate, and whether its end calls on the switch."""
    count = len(stages)
    rates = np.zeros((2 * count + 1, 2 * count + 1))  # with the switch alive, with it dead, and failed
    for (place, (rate, calls)), dead in itertools.product(enumerate(stages), (0, 1)):
        works = 1.0 if not calls else 0.0 if dead else chance if model == "demand" else 1.0
        works *= place + 1 < count
        rates[place + dead * count, min(place + 1 + dead * count, 2 * count)] += rate * works
        rates[place + dead * count, -1] += rate * (1 - works)
        if model == "continuous" and not dead:
            rates[place, place + count] = -math.log(chance) / HOURS
    ends = expm((rates - np.diag(rates.sum(axis=1))) * HOURS)[:, -1]
    return chance * ends[0] + (1 - chance) * ends[count] if model == "bound" else ends[0]


def failures(spec, strategy, parts):
    """For each choice of the strategy's, the chance of failure of these units."""
    required, switch = spec.get("required", 1), spec.get("switch", {"reliability": 1.0, "model": "demand"})
    rates, n = [part["failure_rate"] for part in parts], len(parts)
    ups = [
        1 / (1 + part["failure_rate"] * part["mttr"]) if "mttr" in part else math.exp(-part["failure_rate"] * HOURS)
        for part in parts
    ]
    if strategy == "active":
        return {None: too_few(ups, required)}
    if strategy == "cold":
        return {None: in_stages(tuple((required * rate, True) for rate in rates[required - 1 :]), *switch.values())}
    if strategy == "mixed":
        return {
            running: in_stages(
                (
                    *((left * rates[0], False) for left in range(running, required, -1)),
                    *[(required * rates[0], True)] * (n - running + 1),
                ),
                *switch.values(),
            )
            for running in range(required, n + 1)
        }
    if strategy == "voter":
        return {votes: min(1.0, too_few(ups, votes) + 0.03 * (n - votes)) for votes in (1, 2) if votes <= n}
    return {None: eval(FORMULAS[strategy].replace("^", "**"), {"n": n, "q": 1 - ups[0], "sqrt": math.sqrt})}


def name_of(strategy):
    return strategy if isinstance(strategy, str) else strategy["name"] if isinstance(strategy, dict) else strategy.name


def options_of(spec):
    found = [Option({}, None, None, 1.0, np.zeros(2))] * (spec.get("min_units") == 0)
    for strategy in map(name_of, spec["strategy"]):
        mixes = spec.get("mixing") == "all" or (spec.get("mixing") and strategy == "active")
        for n in range(spec.get("required", 1), spec["max_units"] + 1):
            for parts in itertools.combinations_with_replacement(spec["components"], n):
                units = {part["name"]: parts.count(part) for part in parts}
                uses = np.sum([list(part["uses"].values()) for part in parts], axis=0)
                if mixes or len(units) == 1:
                    found += [Option(units, strategy, *item, uses) for item in failures(spec, strategy, parts).items()]
    return found


def random_subsystem(rng, name, repaired):
    parts = [
        {
            "name": part,
            "failure_rate": round(rng.uniform(0.5, 6), 2) * 1e-4,
            "uses": {"cost": round(rng.uniform(1, 5), 1), "weight": rng.randint(1, 4)},
        }
        | ({"mttr": rng.choice([100, 400])} if repaired else {})
        for part in "AB"[: rng.choice([1, 2, 2])]
    ]
    kinds = ["active"] * 3 + ["voter", *FORMULAS] + ["cold", "cold", "mixed", "mixed"] * (not repaired)
    names = sorted({rng.choice(kinds) for _ in range(rng.choice([1, 1, 2]))})
    own = {"voter": rapopt.Strategy("voter", voter, {"votes": [1, 2]})}
    own |= {key: {"name": key, "unreliability": text} for key, text in FORMULAS.items()}
    spec = {
        "name": name,
        "components": parts,
        "max_units": rng.choice([2, 2, 3]),
        "strategy": [own.get(n, n) for n in names],
    }
    if {"cold", "mixed"} & set(names):
        spec["switch"] = {
            "reliability": rng.choice([1.0, 0.9, 0.6]),
            "model": rng.choice(["demand", "bound", "continuous"]),
        }
    if len(parts) > 1 and rng.random() < 0.4 and set(names) <= {"active", "cold", "voter"}:
        spec["mixing"] = True if "active" in names and rng.random() < 0.5 else "all"
    elif rng.random() < 0.15:
        spec["required"] = 2
    if rng.random() < 0.15:
        spec["min_units"] = 0
    if rng.random() < 0.08:
        rng.choice(parts)["keep"] = rng.randint(1, 2)
    return spec


def random_blocks(rng, names):
    blocks, loose = [], list(names)
    for number in range(rng.choice([0, 1, 2, 2, 3])):
        rng.shuffle(loose)
        members, loose = loose[: (size := rng.randint(1, 3))], loose[size:]
        block = {"name": f"b{number}"}
        if len(members) > 1 and rng.random() < 0.5:
            block["either"] = members
        else:
            block |= {"members": members, "required": rng.randint(1, len(members))}
        if rng.random() < 0.25:
            block["copies"] = {"required": 1, "max": 2}
        if rng.random() < 0.2:
            block["uses"] = {"cost": 1.5, "weight": 1}
        blocks.append(block)
        loose.append(block["name"])
    if len(blocks) > 1 and not any("copies" in block for block in blocks) and rng.random() < 0.3:
        held = rng.choice([block.get("members") or block["either"] for block in blocks])
        held += [name for name in [rng.choice(names)] if name not in held]  # a shared member
    return blocks


def random_rule(rng, specs, blocks):
    def part():
        name = rng.choice(list(specs))
        return f"'{name}', '{rng.choice(specs[name]['components'])['name']}'"

    def units():
        return f"units['{rng.choice(list(specs))}']"

    def amount():
        name = rng.choice(list(specs))
        counted = [f"copies['{block['name']}']" for block in blocks]
        return rng.choice(
            [
                units(),
                units(),
                f"units[{part()}]",
                f"installed[{part()}]",
                f"cold['{name}']",
                f"subsystem_use['{name}', 'weight'] / 3",
                f"10 * unreliability['{name}']",
                *counted[-2:],
            ]
        )

    def comparison():
        sign = rng.choice(["<=", "<=", ">=", "<", ">", "==", "!="])
        return rng.choice([f"{amount()} {sign} {amount()}", f"{amount()} + {amount()} {sign} {rng.randint(1, 4)}"])

    every = [f"units['{name}']" for name in specs]
    return rng.choice(
        [
            comparison(),
            comparison(),
            f"installed[{part()}] + installed[{part()}] <= 1",
            f"not installed[{part()}] or {comparison()}",
            f"({comparison()} and {comparison()}) or not {comparison()}",
            f"{' + '.join(every)} {rng.choice(['<=', '<', '==', '>='])} {rng.randint(len(specs), 2 * len(specs))}",
            f"{' * '.join(f'(1 + {one})' for one in every)} <= {rng.uniform(2, 3.3) ** len(specs):.1f}",
            f"exp({units()} / 2) * {amount()} <= {rng.uniform(2, 7):.2f}",
            f"use['cost'] {rng.choice(['<=', '>='])} {rng.uniform(0.7, 1.7):.4f} * use['weight']",
            f"max({amount()}, {amount()}) - abs({units()} - 2) <= ({units()} if {comparison()} else 1)",
        ]
    )


class Close(float):
    """Compares as a rule does: what differs only by rounding is equal."""

    def _near(self, other):
        return math.isclose(self, other, rel_tol=1e-12)

    __hash__ = float.__hash__
    __eq__ = _near

    def __ne__(self, other):
        return not self._near(other)

    def __le__(self, other):
        return float(self) < other or self._near(other)

    def __ge__(self, other):
        return float(self) > float(other) or self._near(other)

    def __lt__(self, other):
        return not self >= other

    def __gt__(self, other):
        return not self <= other


for _operation in ("add", "radd", "sub", "rsub", "mul", "rmul", "truediv"):
    _method = getattr(float, f"__{_operation}__")
    setattr(Close, f"__{_operation}__", lambda self, other, method=_method: Close(method(self, other)))


class Truth:
    """Every design of a problem, whatever its limits."""

    def __init__(self, problem):
        self.problem, self.blocks = problem, {block["name"]: block for block in problem["blocks"]}
        given = {spec["name"]: spec for spec in problem["subsystems"]}
        self.specs = {name: given[spec.get("same_as", name)] for name, spec in given.items()}
        self.menus = {name: options_of(spec) for name, spec in self.specs.items()}
        held = {member for block in self.blocks.values() for member in block.get("members") or block["either"]}
        self.tops = [name for name in (*self.specs, *self.blocks) if name not in held]
        self.rules = {rule: compile(rule, "rule", "eval") for rule in problem["rules"]}

    def arrangements(self):
        """Each way to build the alternatives, with what is then there."""
        either = {name: block["either"] for name, block in self.blocks.items() if "either" in block}
        seen = set()
        for chosen in itertools.product(*either.values()):
            built, there = dict(zip(either, chosen, strict=True)), list(self.tops)
            for name in there:
                there += [m for m in self.members(name, built) if m not in there]
            built = {name: member for name, member in built.items() if name in there}
            if (key := tuple(built.items())) not in seen:
                seen.add(key)
                yield built, there

    def members(self, name, built):
        return [] if name in self.specs else [built[name]] if name in built else self.blocks[name]["members"]

    def axes(self, there):
        leaders = list(dict.fromkeys(self.specs[name]["name"] for name in there if name in self.specs))
        copied = [name for name in there if "copies" in self.blocks.get(name, ())]
        return leaders + copied, [*(self.menus[name] for name in leaders), *[(1, 2)] * len(copied)]

    def size(self):
        return sum(math.prod(map(len, self.axes(there)[1])) for _, there in self.arrangements())

    def designs(self):
        for built, there in self.arrangements():
            names, axes = self.axes(there)
            holders = [member for name in there for member in self.members(name, built)]
            shared = [name for name in self.specs if holders.count(name) > 1]
            for picks in itertools.product(*axes):
                chosen = dict(zip(names, picks, strict=True))
                options = {name: chosen[self.specs[name]["name"]] for name in there if name in self.specs}
                copies = {name: chosen.get(name, 1) if name in there else 0 for name in self.blocks}
                failure, uses = self.failure(options, built, copies, shared), self.uses(options, built, copies)
                yield Design(options, built, copies, failure, uses, self.broken(options, copies, uses))

    def failure(self, options, built, copies, shared):
        def down(name, states):
            if name in self.specs:
                return states.get(name, options[name].failure)
            members = self.members(name, built)
            needed = 1 if name in built else self.blocks[name]["required"]
            return too_few([1 - down(member, states) for member in members], needed) ** copies[name]

        total = 0.0
        for states in itertools.product((0.0, 1.0), repeat=len(shared)):
            states = dict(zip(shared, states, strict=True))
            chance = math.prod(options[n].failure if state else 1 - options[n].failure for n, state in states.items())
            total += chance * too_few([1 - down(name, states) for name in self.tops], len(self.tops))
        return total

    def uses(self, options, built, copies):
        counts, waiting = {}, [(name, 1) for name in self.tops]
        for name, count in waiting:
            counts[name] = count * copies.get(name, 1)
            waiting += [(member, counts[name]) for member in self.members(name, built)]
        own = {name: np.array([*block["uses"].values()]) for name, block in self.blocks.items() if "uses" in block}
        own |= {name: option.uses for name, option in options.items()}
        return sum((count * own[name] for name, count in counts.items() if name in own), np.zeros(2))

    def broken(self, options, copies, uses):
        names = {key: defaultdict(lambda: Close(0)) for key in ("units", "installed", "cold", "subsystem_use")}
        names["unreliability"] = defaultdict(lambda: Close(1))
        for name, option in options.items():
            names["units"][name], names["cold"][name] = (
                Close(sum(option.units.values())),
                Close(option.strategy == "cold"),
            )
            names["subsystem_use"][name, "weight"], names["unreliability"][name] = (
                Close(option.uses[1]),
                Close(option.failure),
            )
            for part, count in option.units.items():
                names["units"][name, part], names["installed"][name, part] = Close(count), Close(1)
        names |= {"copies": copies, "use": {"cost": Close(uses[0]), "weight": Close(uses[1])}, "exp": math.exp}
        kept = [(spec["name"], part) for spec in self.problem["subsystems"] for part in spec.get("components", ())]
        return [rule for rule, code in self.rules.items() if not eval(code, names)] + [
            f"keep {part['keep']} x {part['name']} in {name}"
            for name, part in kept
            if names["units"][name, part["name"]] < part.get("keep", 0)
        ]


def as_data(design):
    """The design as `evaluate` takes it."""
    entries = []
    for name, option in design.options.items():
        entry = {"subsystem": name, "units": option.units} | ({"strategy": option.strategy} if option.units else {})
        own = {"running": option.choice} if option.strategy == "mixed" else {"choices": {"votes": option.choice}}
        entries.append(entry | (own if option.choice else {}))
    blocks = [
        {"block": name, "copies": count, "built": design.built.get(name)} for name, count in design.copies.items()
    ]
    return {"design": entries, "blocks": blocks}


def key_of(data):
    """The same for a result, a point of a front, and `as_data`."""
    entries = sorted(
        (
            e["subsystem"],
            sorted(e["units"].items()),
            e["units"] and (e["strategy"], e.get("running"), e.get("choices") or None),
        )
        for e in data["design"]
    )
    return repr((entries, [(b["block"], b["copies"], b.get("built")) for b in data["blocks"]]))


@cache
def random_problem(seed):
    """A problem, and all its designs."""
    rng = random.Random(seed)
    while True:
        repaired, names = rng.random() < 0.25, [f"s{place}" for place in range(rng.randint(2, 5))]
        specs = [random_subsystem(rng, name, repaired) for name in names]
        for place in range(1, len(names)):
            if rng.random() < 0.15:
                specs[place] = {"name": names[place], "same_as": specs[0]["name"]}
        problem = {"mission_time": HOURS, "subsystems": specs, "blocks": random_blocks(rng, names), "rules": []}
        problem |= {"measure": rng.choice(["availability"])} if repaired else {}
        problem["rules"] = [
            random_rule(rng, Truth(problem).specs, problem["blocks"]) for _ in range(rng.choice([0, 1, 2, 2, 3]))
        ]
        if (truth := Truth(problem)).size() <= MOST_DESIGNS:
            designs = list(truth.designs())
            uses = np.array([design.uses for design in designs])
            limits = {
                name: round(float(np.quantile(uses[:, r], rng.uniform(0.1, 0.9))), 1)
                for r, name in enumerate(("cost", "weight"))
            }
            return problem | {"limits": dict(list(limits.items())[: rng.randint(1, 2)])}, designs


def seeds(count):
    return range(count * int(os.environ.get("RAPOPT_TEST_SCALE", "1")))
