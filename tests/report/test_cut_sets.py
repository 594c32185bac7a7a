"""Cut sets, single points of failure and the diagram's outline, against trying every state."""

import itertools
import math
import os
import random

import pytest

import rapopt
from rapopt.evaluator.system import System
from rapopt.menus.naming import read_design
from rapopt.report.outline import END, START, outline
from rapopt.report.weak_points import WeakPoints
from rapopt.structure.cut_sets import CutSets

SEEDS = range(60 * int(os.environ.get("RAPOPT_TEST_SCALE", "1")))


def single(name, failure, **keys):
    return {"name": name, "max_units": 1, "components": [{"name": "u", "unreliability": failure}], **keys}


def random_system(seed):
    """Blocks that share members, paths or edges; and whether it works with these names up."""
    rng = random.Random(seed)
    names = list("abcdefg"[: rng.randint(3, 7)])
    data = {"subsystems": [single(n, rng.choice([0.01, 0.01, rng.random(), rng.random() ** 6])) for n in names]}
    if seed % 3 == 0:
        blocks = []
        for number in range(rng.randint(1, 5)):
            members = rng.sample(names + [block["name"] for block in blocks], rng.randint(2, 3))
            blocks.append({"name": f"B{number}", "members": members, "required": rng.randint(1, len(members))})

        def works(up):
            state = {name: name in up for name in names}
            for block in blocks:
                state[block["name"]] = sum(state[member] for member in block["members"]) >= block["required"]
            return all(on for name, on in state.items() if not any(name in block["members"] for block in blocks))

        return data | {"blocks": blocks}, works
    paths = [rng.sample(names, rng.randint(2, 3)) for _ in range(rng.randint(2, 4))]
    paths += [[name, rng.choice(paths[0])] for name in names if not any(name in path for path in paths)]
    if seed % 3 == 1:
        return data | {"structure": {"paths": paths}}, lambda up: any(up >= set(path) for path in paths)
    edges = sorted({edge for path in paths for edge in itertools.pairwise(["source", *path, "sink"])})
    return data | {"structure": {"edges": edges}}, lambda up: connects(edges, up, "source", "sink")


def connects(edges, up, start, end):
    reached = {start}
    for _ in edges:
        reached |= {head for tail, head in edges if tail in reached and (head in up or head == end)}
    return end in reached


def subsets(names):
    return [frozenset(some) for size in range(len(names) + 1) for some in itertools.combinations(names, size)]


def cut_sets(problem, design):
    system = System(problem)
    return CutSets(system.tree, system.assess(read_design(system, design))[0]), [m.spec.name for m in system.models]


def test_the_likeliest_cut_sets_are_those_of_brute_force():
    for seed in SEEDS:
        data, works = random_system(seed)
        chances = {s["name"]: s["components"][0]["unreliability"] for s in data["subsystems"]}
        cuts = [down for down in subsets(chances) if not works(chances.keys() - down)]
        truth = {cut: math.prod(map(chances.get, cut)) for cut in cuts if not any(other < cut for other in cuts)}
        found, names = cut_sets(rapopt.load(data), {name: {"u": 1} for name in chances})
        for most in (1, 3, 100):
            listed = [(frozenset(names[e.leaf] for e in cut.events), cut.chance) for cut in found.likeliest(most)]
            assert [chance for _, chance in listed] == pytest.approx(
                sorted(truth.values())[::-1][:most], rel=1e-8, abs=0
            ), seed
            assert len(dict(listed)) == len(listed)
            assert all(truth[cut] == pytest.approx(chance, rel=1e-8, abs=0) for cut, chance in listed), seed
        assert {frozenset([names[c.events[0].leaf]]) for c in found.single()} == {c for c in truth if len(c) == 1}


def drawn_works(part, up):
    if not part.members:
        return part.junction or part.name in up
    working = {place for place, member in enumerate(part.members) if drawn_works(member, up)}
    return len(working) >= part.needed if part.needed else connects(part.arrows, working, START, END)


def is_wired(part):
    return not part.members or (bool(part.needed or part.arrows) and all(map(is_wired, part.members)))


def test_the_diagram_works_when_the_system_does():
    wired = 0
    for seed in SEEDS:
        data, works = random_system(seed)
        problem = rapopt.load(data)
        if is_wired(root := outline(problem)):
            wired += 1
            for up in subsets([subsystem.name for subsystem in problem.subsystems]):
                assert drawn_works(root, up) == works(up), seed
        else:
            assert "paths" in data["structure"]
    assert wired > 0.9 * len(SEEDS)


def test_a_bridge_given_by_paths_has_each_subsystem_once():
    bridge = outline(rapopt.load("tillman-bridge"))
    assert sorted(member.name for member in bridge.members) == list("12345")
    assert len(bridge.arrows) == 10


def test_a_large_vote_among_equals_is_quick():
    names = [f"s{number}" for number in range(60)]
    blocks = [{"name": "vote", "members": names, "required": 31}]
    problem = rapopt.load({"subsystems": [single(name, 0.1) for name in names], "blocks": blocks})
    cuts = cut_sets(problem, {name: {"u": 1} for name in names})[0].likeliest(5)
    assert [len(cut.events) for cut in cuts] == [30] * 5


@pytest.mark.parametrize("beta", [0, 0.1])
@pytest.mark.parametrize("copies", [2, 3])
def test_copies(beta, copies):
    block = {"name": "train", "members": ["a", "b"], "common_cause": beta}
    block["copies"] = {"required": 2, "min": copies, "max": copies}
    problem = rapopt.load({"subsystems": [single("a", 0.1), single("b", 0.2)], "blocks": [block]})
    result = rapopt.solve(problem)
    found, names = cut_sets(problem, result)
    listed = {(names[cut.events[0].leaf], cut.events[0].kind): cut.chance for cut in found.likeliest(9)}
    if copies == 2:
        truth = {("a", "subsystem"): 1 - 0.9 ** (2 - beta), ("b", "subsystem"): 1 - 0.8 ** (2 - beta)}
    else:
        own = 1 - 0.72 ** (1 - beta)
        truth = {("train", "copies"): 3 * own**2 * (1 - own) + own**3}
        truth |= {("train", "common cause"): 1 - 0.72**beta} if beta else {}
    assert listed == pytest.approx(truth)
    assert math.prod(1 - chance for chance in listed.values()) == pytest.approx(result.reliability)
    points = WeakPoints(result, System(problem)).single_points
    assert [point.name for point in points] == (["b", "a"] if copies == 2 else ["train"] * bool(beta))


def test_a_single_point_is_one_unit_or_one_common_cause():
    parts = [{"name": "A", "mtbf": 1e3}, {"name": "B", "mtbf": 2e3}]
    sized = [part | {"capacity": size} for part, size in zip(parts, (100, 30), strict=True)]
    cases = {
        "alone": ({}, {"A": 1}, True),
        "pair": ({}, {"A": 2}, None),
        "two of two": ({"required": 2}, {"A": 2}, True),
        "like pair": ({"common_cause": 0.1}, {"A": 2}, False),
        "unlike pair": ({"common_cause": 0.1}, {"A": 1, "B": 1}, None),
        "two of three": ({"common_cause": 0.1, "required": 2}, {"A": 2, "B": 1}, False),
        "one large": ({"demand": 100, "components": sized}, {"A": 1, "B": 3}, True),
        "enough small": ({"demand": 100, "components": sized}, {"A": 1, "B": 4}, None),
        "perfect": ({"components": [{"name": "A", "reliability": 1}]}, {"A": 1}, None),
        "backed up": ({}, {"A": 1}, None),
        "backing": ({}, {"A": 1}, None),
    }
    subsystems = [{"name": name, "components": parts, "mixing": True} | keys for name, (keys, _, _) in cases.items()]
    blocks = [{"name": "either", "members": ["backed up", "backing"], "required": 1}]
    problem = rapopt.load(
        {"mission_time": 10, "defaults": {"max_units": 5}, "subsystems": subsystems, "blocks": blocks}
    )
    scored = rapopt.evaluate(problem, {name: units for name, (_, units, _) in cases.items()})
    points = {point.name: point.is_unit for point in WeakPoints(scored, System(problem)).single_points}
    assert points == {name: is_unit for name, (_, _, is_unit) in cases.items() if is_unit is not None}
