import itertools
import random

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
    assert rapopt.solve(problem, "local").reliability <= result.reliability * (1 + 1e-8) <= rapopt.bound(problem).bound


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


def test_a_tangle_is_refused():
    rng, names = random.Random(0), [f"s{place}" for place in range(90)]
    with pytest.raises(rapopt.TooLargeError, match="structure"):
        rapopt.solve(blocks(dict.fromkeys(names, 0.9), paths=[[name, *rng.sample(names, 3)] for name in names * 2]))
