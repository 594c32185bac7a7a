"""Random blocks within blocks, and a brute force for them that shares no code with rapopt."""

import itertools
import math
import random

import numpy as np

CHANCES = [
    lambda rng: round(rng.uniform(0.5, 0.99), 3),
    lambda rng: rng.choice([0.8, 0.9]),
    lambda rng: 1 - rng.choice([1, 2, 5]) * 10.0 ** -rng.randint(2, 9),
    lambda rng: rng.choice([0, 1, 1e-9, 0.02, 0.5, 0.9, 1 - 1e-7]),
]
AMOUNTS = [
    lambda rng: rng.randint(0, 5),
    lambda rng: round(rng.uniform(0.5, 4), 2),
    lambda rng: rng.randint(1, 7) / 3,
    lambda rng: rng.uniform(0, 5),
]


def _arrange(rng, names, blocks, uses):
    """One name that holds all of these, and the names in it that may be shared."""
    if len(names) == 1 and rng.random() < 0.9:
        return names[0], names
    cuts = sorted(rng.sample(range(1, len(names)), min(rng.choice([1, 1, 2, 2, 3, 4]), len(names) - 1)))
    parts = [_arrange(rng, names[a:b], blocks, uses) for a, b in itertools.pairwise([0, *cuts, len(names)])]
    members, inside = [name for name, _ in parts], [name for _, own in parts for name in own]
    open_blocks = [b for b in blocks if b["name"] in members and "copies" not in b]
    if open_blocks and len(parts) > 1 and rng.random() < 0.45:
        block = rng.choice(open_blocks)
        block["members"].append(rng.choice([n for name, own in parts if name != block["name"] for n in own]))
        blocks.sort(key=lambda other: other is block)
    block = {"name": f"b{len(blocks)}", "members": members}
    block["required"] = rng.choice([1, len(members), rng.randint(1, len(members)), (len(members) + 1) // 2])
    if rng.random() < 0.25:
        required = rng.choice([1, 1, 2])
        block |= {"copies": {"required": required, "max": required + rng.choice([0, 1, 2])}}
        block["common_cause"], inside = rng.choice([0, 0, 0.05, 0.5, 1]), []
    if rng.random() < 0.25:
        block["uses"] = uses()
    blocks.append(block)
    return block["name"], [*inside, block["name"]]


def _has_cycle(blocks):
    members = {block["name"]: block["members"] for block in blocks}
    while ready := [name for name, own in members.items() if not members.keys() & own]:
        members = {name: own for name, own in members.items() if name not in ready}
    return bool(members)


def random_nest(seed, subsystems=(2, 7), most_designs=20_000):
    rng = random.Random(seed)
    while True:
        resources = ["cost", "weight", "volume"][: rng.choice([1, 2, 2, 3])]
        chance, amount = rng.choice([CHANCES[0], *CHANCES]), rng.choice(AMOUNTS)

        def uses(resources=resources, amount=amount):
            return {name: amount(rng) for name in resources}

        def subsystem(name, chance=chance, uses=uses):
            parts = [{"name": f"c{k}", "reliability": chance(rng), "uses": uses()} for k in range(rng.choice([1, 2]))]
            return {"name": name, "max_units": rng.choice([1, 2, 2, 3]), "components": parts}

        names, blocks = [f"s{place}" for place in range(rng.randint(*subsystems))], []
        _arrange(rng, names[rng.choice([0, 0, 1]) :], blocks, uses)
        problem = {"subsystems": list(map(subsystem, names)), "blocks": blocks}
        if not _has_cycle(blocks) and 1 < math.prod(map(len, _menus(problem).values())) <= most_designs:
            totals = Truth(problem).uses
            edge = rng.randrange(len(totals["cost"]))
            limits = {name: float(totals[name][edge]) * rng.choice([1, 1, 1, 1.1, 0.9]) for name in resources}
            return problem | {"limits": limits}


def _menus(problem):
    menus = {
        s["name"]: [(part, count) for part in s["components"] for count in range(1, s["max_units"] + 1)]
        for s in problem["subsystems"]
    }
    copied = (block for block in problem["blocks"] if "copies" in block)
    return menus | {b["name"]: [(b, n) for n in range(b["copies"]["required"], b["copies"]["max"] + 1)] for b in copied}


class Truth:
    """Every design's chances and uses, in extended precision, by going through the states of what is independent."""

    def __init__(self, problem):
        self.problem, self.blocks, self.menus = problem, {b["name"]: b for b in problem["blocks"]}, _menus(problem)
        picks = np.indices([len(menu) for menu in self.menus.values()]).reshape(len(self.menus), -1)
        self.picks = dict(zip(self.menus, picks, strict=True))
        held = {member for block in problem["blocks"] for member in block["members"]}
        tops = [name for name in {**self.menus, **self.blocks} if name not in held]
        self.up, self.down = self._vote(tops, len(tops))
        self.loss = np.where(self.down < 0.5, -np.log1p(-np.minimum(self.down, 0.5)), -np.log(self.up + 1e-320))
        self.uses = {name: self._use(tops, name) for name in problem["subsystems"][0]["components"][0]["uses"]}

    def _by_design(self, name, figure):
        return np.array([figure(*option) for option in self.menus[name]], np.longdouble)[self.picks[name]]

    def _reached(self, names):
        inner = (self._reached(self.blocks[name]["members"]) for name in names if name not in self.menus)
        return set(names).union(*inner)

    def _works(self, name, state):
        if name in state:
            return state[name]
        block = self.blocks[name]
        return sum(self._works(member, state) for member in block["members"]) >= block["required"]

    def _vote(self, members, required):
        atoms = {name: self.chances(name) for name in sorted(self._reached(members)) if name in self.menus}
        tails = [0, 0]
        for states in itertools.product((True, False), repeat=len(atoms)):
            state = dict(zip(atoms, states, strict=True))
            fails = sum(self._works(member, state) for member in members) < required
            tails[fails] += math.prod(atoms[name][1 - up] for name, up in state.items())
        return [tail + np.zeros(len(next(iter(self.picks.values()))), np.longdouble) for tail in tails]

    def chances(self, name):
        """That a subsystem or block works, and that it fails."""
        if name not in self.blocks:
            tails = [(np.longdouble(part["reliability"]), n) for part, n in self.menus[name]]
            tails = np.array([(sum(r * (1 - r) ** k for k in range(n)), (1 - r) ** n) for r, n in tails])
            return tails[self.picks[name]].T
        block = self.blocks[name]
        up, down = self._vote(block["members"], block["required"])
        if "copies" not in block:
            return up, down
        log = np.where(down < 0.5, np.log1p(-np.minimum(down, 0.5)), np.log(up + np.longdouble("1e-4900")))
        beta, counts = np.longdouble(block["common_cause"]), self._by_design(name, lambda _, n: n)
        tails = [0 * log, -np.expm1(beta * log)]
        for n, k in itertools.product(range(block["copies"]["max"] + 1), repeat=2):
            if k <= n:
                mass = (
                    math.comb(n, k)
                    * np.exp(beta * log + k * (1 - beta) * log)
                    * (-np.expm1((1 - beta) * log)) ** (n - k)
                )
                tails[k < block["copies"]["required"]] += (counts == n) * mass
        return tails

    def _use(self, members, resource):
        total = 0
        for name in self._reached(members):
            block = self.blocks.get(name)
            if block is None:
                total = total + self._by_design(name, lambda part, n: n * np.longdouble(part["uses"][resource]))
            elif "copies" in block:
                each = block.get("uses", {}).get(resource, 0) + self._use(block["members"], resource)
                total = total + self._by_design(name, lambda _, n: n) * each
            else:
                total = total + block.get("uses", {}).get(resource, 0)
        return total

    def fitting(self, limits):
        return np.logical_and.reduce([self.uses[name] <= limit * (1 + 1e-13) for name, limit in limits.items()])

    def place_of(self, result):
        """The number of a result's design."""
        chosen = {entry.subsystem: next(iter(entry.units.items())) for entry in result.design}
        chosen |= {entry.block: (entry.block, entry.copies) for entry in result.blocks}
        places = [[(part["name"], n) for part, n in menu].index(chosen[name]) for name, menu in self.menus.items()]
        return np.ravel_multi_index(places, [len(menu) for menu in self.menus.values()])
