import inspect
import itertools
import math
import random
import sys

import oracle
import pytest
import samples

import rapopt
from rapopt.evaluator.system import System


def outline(system, module=None):
    module = system.tree.root if module is None else module
    if isinstance(module, int):
        return system.models[module].spec.name
    return f"{type(module).__name__.lower()}({' '.join(sorted(outline(system, child) for child in module.children))})"


def bridges(count, seed=0):
    edges, ends = [], ["source"]
    for first in range(1, 5 * count, 5):
        a, b, c, d, e = (f"s{first + place}" for place in range(5))
        edges += [[end, start] for end in ends for start in (a, c)] + [[a, b], [c, d], [a, e], [c, e], [e, b], [e, d]]
        ends = [b, d]
    data = rapopt.generate(5 * count, components=3, max_units=4, budget=9, seed=seed).to_dict()
    return data | {"structure": {"edges": edges + [[end, "sink"] for end in ends]}}


def blocks(reliabilities, **structure):
    subsystems = [
        {"name": n, "max_units": 1, "components": [{"name": "c", "reliability": r}]} for n, r in reliabilities.items()
    ]
    return {"subsystems": subsystems, "structure": structure}


@pytest.mark.parametrize("seed", range(40))
def test_reliability_and_importance_against_all_states(seed):
    rng = random.Random(seed)
    chances = {f"s{place}": rng.choice([0.3, 0.8, 0.95, 0.6, 1, 0]) for place in range(rng.randint(2, 8))}
    problem = samples.with_structure(blocks(chances), seed)
    function, result = oracle.structure_function(problem), rapopt.solve(problem)
    assert result.reliability == pytest.approx(function(chances.values()), abs=1e-14)
    for entry in result.design:
        up, down = (function((chances | {entry.subsystem: state}).values()) for state in (1, 0))
        assert entry.birnbaum == pytest.approx(up - down, abs=1e-13)
        assert entry.criticality * result.unreliability == pytest.approx((up - down) * entry.unreliability, abs=1e-13)


def test_no_cancellation():
    failure = 2.0**-30
    problem = blocks(dict.fromkeys("12345", 1 - failure), paths=["12", "34", "145", "235"])
    problem["structure"]["paths"] = list(map(list, problem["structure"]["paths"]))
    assert rapopt.solve(problem).unreliability == pytest.approx(2 * failure**2 + 2 * failure**3, rel=1e-12, abs=0)


def test_ten_bridges_are_split_and_proved():
    problem = rapopt.load(bridges(10))
    assert [len(network.children) for network in System(problem).tree.networks] == [5] * 10
    result = rapopt.solve(problem)
    assert result.status == "optimal"
    local = rapopt.solve(problem, "local", params={"tries": 3})
    assert local.reliability <= result.reliability * (1 + 1e-8) <= local.bound


def test_modules_are_found_in_shuffled_paths():
    paths = [[*left, "m", *right] for left in ("ab", "c") for right in ("x", "yz")]
    system = System(
        rapopt.load(blocks(dict.fromkeys("zamcxby", 0.9), paths=[sorted(path, key="xbzmayc".index) for path in paths]))
    )
    assert outline(system) == "series(m parallel(c series(a b)) parallel(series(y z) x))"


def test_a_long_chain_needs_no_deep_stack():
    data = rapopt.generate(3000, seed=1).to_dict()
    names = ["source", *(subsystem["name"] for subsystem in data["subsystems"]), "sink"]
    chain = rapopt.solve(data | {"structure": {"edges": list(itertools.pairwise(names))}})
    assert chain.reliability == rapopt.solve(data).reliability


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"paths": [["a", "bb"]]}, "path 1: unknown subsystem 'bb'; did you mean 'b'"),
        ({"paths": [["a"]]}, "subsystem 'b' is on no path"),
        ({"edges": [["source", "a"], ["b", "sink"]]}, "no way from source to sink"),
        ({"edges": [["source", "a"], ["a", "sink"], ["a", "b"]]}, "subsystem 'b' is on no path"),
        ({}, "either paths or edges"),
    ],
)
def test_bad_structures(structure, message):
    with pytest.raises(rapopt.InputError, match=message):
        rapopt.load(blocks({"a": 0.9, "b": 0.9}, **structure))


def test_a_tangle_is_refused(monkeypatch):
    monkeypatch.setattr("rapopt.structure.circuit.MOST_NODES", 50_000)
    rng, names = random.Random(0), [f"s{place}" for place in range(90)]
    with pytest.raises(rapopt.TooLargeError, match="structure"):
        rapopt.solve(blocks(dict.fromkeys(names, 0.9), paths=[[name, *rng.sample(names, 3)] for name in names * 2]))


@pytest.mark.parametrize("seed", range(25))
def test_links_and_junctions_against_all_states(seed):
    rng, points = random.Random(seed), ["source", "j1", "j2", "j3", "sink"]
    cables = {
        f"c{k}": pair
        for k, pair in enumerate([*itertools.pairwise(points), *(rng.sample(points, 2) for _ in range(4))])
    }
    chances = {name: rng.uniform(0.3, 0.95) for name in cables}

    def joined(working):
        reached = {"source"}
        for _ in points:
            reached |= {end for name in working if reached & set(cables[name]) for end in cables[name]}
        return "sink" in reached

    states = itertools.product((True, False), repeat=len(cables))
    truth = sum(
        math.prod(r if up else 1 - r for r, up in zip(chances.values(), state, strict=True))
        for state in states
        if joined(list(itertools.compress(cables, state)))
    )
    links = [[name, end] for name, ends in cables.items() for end in ends]
    assert rapopt.solve(blocks(chances, links=links, junctions=points[1:-1])).reliability == pytest.approx(truth)


def test_one_tree_however_it_is_written():
    trains = [["a", "b"], ["c", "d"], ["e", "f"]]
    parts = blocks(dict.fromkeys("abcdefg", 0.9))["subsystems"]
    nest = [{"name": f"t{k}", "members": train} for k, train in enumerate(trains)]
    votes = [[*first, *second, "g"] for first, second in itertools.combinations(trains, 2)]
    forms = [
        {"blocks": [*nest, {"name": "vote", "members": ["t0", "t1", "t2"], "required": 2}]},
        {"structure": {"paths": votes}},
        {"blocks": nest, "structure": {"paths": [["t0", "t1"], ["t0", "t2"], ["t1", "t2"]]}},
        {
            "blocks": [
                *({"name": f"p{k}", "members": v} for k, v in enumerate(votes)),
                {"name": "any", "members": ["p0", "p1", "p2"], "required": 1},
            ]
        },
    ]
    for form in forms:
        system = System(rapopt.load({"subsystems": parts, **form}))
        assert outline(system) == "series(g network(series(a b) series(c d) series(e f)))"


def test_nesting_deeper_than_the_stack():
    data = rapopt.generate(300, components=1, max_units=1, budget=20).to_dict()
    names, edges, ends = [subsystem["name"] for subsystem in data["subsystems"]], [], ["source"]
    for step, bypass in zip(names[::2], names[1::2], strict=True):
        edges += [*([end, step] for end in ends), [step, bypass], [bypass, "sink"]]
        ends = [step]
    truth = 0.0
    for step, bypass in zip(*(data["subsystems"][first::-2] for first in (-2, -1)), strict=True):
        truth = step["components"][0]["reliability"] * (1 - (1 - bypass["components"][0]["reliability"]) * (1 - truth))
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(len(inspect.stack(0)) + 200)
    try:
        assert rapopt.solve(data | {"structure": {"edges": edges}}).reliability == pytest.approx(truth)
    finally:
        sys.setrecursionlimit(usual)


@pytest.mark.parametrize(
    ("nest", "message"),
    [
        ([{"name": "x", "members": ["a", "y"]}, {"name": "y", "members": ["x"]}], "block '.': it holds itself"),
        ([{"name": "x", "members": ["a", "bb"]}], "block 'x': unknown member 'bb'; did you mean 'b'"),
        ([{"name": "x", "members": ["a", "b"], "required": 3}], r"block 'x': required \(3\) is over"),
        ([{"name": "x", "members": ["a", "a"]}], "block 'x': duplicate member"),
        ([{"name": "a", "members": ["b"]}], "block 'a': a subsystem has the same name"),
        ([{"name": "x", "members": ["a"], "common_cause": 0.1}], "block 'x': common_cause.*no copies"),
        ([{"name": "x", "members": ["a"], "copies": {"required": 3, "max": 2}}], "block 'x', copies: required"),
        (
            [{"name": "x", "members": ["a"], "copies": {"max": 2}}, {"name": "y", "members": ["a", "b"]}],
            "block 'x': it has copies, so 'a' inside it can't be shared with block 'y'",
        ),
        ([{"name": f"x{k}", "members": [f"x{k + 1}" if k < 5000 else "a"]} for k in range(5001)], "100 deep"),
    ],
)
def test_bad_blocks(nest, message):
    with pytest.raises(rapopt.InputError, match=message):
        rapopt.load({"subsystems": blocks({"a": 0.9, "b": 0.9})["subsystems"], "blocks": nest})


def test_a_generated_plant_is_proved_and_has_a_design_at_once():
    problem = rapopt.generate(60, components=3, max_units=4, budget=8, nested=True, seed=2)
    hurried, result = rapopt.solve(problem, time_limit=0), rapopt.solve(problem)
    assert result.status == "optimal"
    assert hurried.reliability <= result.reliability <= hurried.bound
    assert rapopt.evaluate(problem, result).unreliability == pytest.approx(result.unreliability, rel=1e-12)
