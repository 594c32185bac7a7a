"""Gates that share members, against the table of all states."""

import functools
import itertools
import os
import random

import numpy as np
import pytest

import rapopt
from rapopt.evaluator.system import System
from rapopt.structure import bdd, circuit, splitting
from rapopt.structure.compile import compile_structure
from rapopt.structure.diagram import UNDECIDED, WORKS
from rapopt.structure.flatten import flattened


def system_of(chances, **structure):
    parts = [{"name": n, "max_units": 1, "components": [{"name": "c", "reliability": r}]} for n, r in chances.items()]
    return {"subsystems": parts, **structure}


def random_circuit(rng, events=11):
    """The problem, and each gate's chance of failure. Most members are held once, as in a real fault tree."""
    chances = {f"e{place}": rng.uniform(0.4, 0.99) for place in range(events)}
    states = np.array(list(itertools.product((False, True), repeat=events)))
    weights = np.where(states, list(chances.values()), [1 - r for r in chances.values()]).prod(axis=1)
    works, loose, blocks = dict(zip(chances, states.T, strict=True)), list(chances), []
    while len(loose) > 1:
        rng.shuffle(loose)
        own, loose = loose[: (taken := rng.randint(1, 3))], loose[taken:]
        members = list(dict.fromkeys(own + rng.sample(list(works), rng.randint(0, 2))))
        needed = rng.choice([1, 1, len(members), len(members), (len(members) + 1) // 2])
        blocks.append({"name": (name := f"g{len(blocks)}"), "members": members, "required": needed})
        works[name] = sum(works[member] for member in members) >= needed
        loose.append(name)
    return system_of(chances, blocks=blocks), {b["name"]: weights[~works[b["name"]]].sum() for b in blocks}


@pytest.mark.parametrize("way", ["small", "large", "nowhere to write"])
def test_every_gate_has_its_own_chance_however_the_diagram_is_read(way, monkeypatch):
    if way != "small":
        for module, name in (bdd, "MOST_VISITED"), (splitting, "WIDEST_SPLIT"), (circuit, "NODES_PER_VARIABLE"):
            monkeypatch.setattr(module, name, 0)
        monkeypatch.setattr(circuit, "FEW_NODES", 20)
        monkeypatch.setattr(circuit, "MOST_NODES", 5000)
    if way == "nowhere to write":
        monkeypatch.setattr("tempfile.tempdir", "/no/such/folder")
    compile_structure.cache_clear()
    for seed in range(40 * int(os.environ.get("RAPOPT_TEST_SCALE", "1"))):
        data, truth = random_circuit(random.Random(seed))
        result = rapopt.solve(data)
        assert {entry.block: entry.unreliability for entry in result.blocks} == pytest.approx(truth, rel=1e-11)
        assert result.unreliability == pytest.approx(truth[data["blocks"][-1]["name"]], rel=1e-11)
    compile_structure.cache_clear()


def test_a_flattened_tree_has_the_same_chances_by_its_nodes_and_by_its_layers():
    for seed in range(60):
        tree = System(rapopt.load(random_circuit(random.Random(seed))[0])).tree
        order, diagram, _ = flattened(tree)
        losses = np.random.default_rng(seed).uniform(0.01, 1, (3, tree.leaves))
        assert sorted(order) == list(range(tree.leaves))
        assert diagram.loss(losses.T[order]) == pytest.approx(tree.loss(losses), rel=1e-12)
        assert diagram.widths.tolist() == [len(slots) for slots in diagram.if_up]
        chances = np.eye(2)[WORKS]
        for loss, up, down in zip(losses[0, order][::-1], diagram.if_up[::-1], diagram.if_down[::-1], strict=True):
            chances = np.exp(-loss) * chances[up] - np.expm1(-loss) * chances[down]
        assert chances[UNDECIDED] == pytest.approx(np.exp(-tree.loss(losses[0])), rel=1e-12)


def test_an_operation_down_a_hundred_thousand_levels_does_not_overflow_the_stack():
    def work(levels=100_000):
        builder = bdd.Builder(levels, 4 * levels)
        *others, last = builder.variables
        chain = functools.reduce(builder.both, others[::-1])
        return builder.both(chain, last).node_count()

    assert bdd.with_stack_for(100_000, work) == 100_002


@pytest.mark.parametrize("seed", range(30))
def test_a_diagram_with_loops_and_one_way_arrows_has_the_chance_of_all_its_states(seed):
    rng, names = random.Random(seed), [f"s{place}" for place in range(9)]
    chances = {name: rng.uniform(0.3, 0.95) for name in names}
    edges = [*itertools.pairwise(["source", *names, "sink"]), *(rng.sample(names, 2) for _ in range(rng.randint(1, 9)))]
    edges += [("source", rng.choice(names)), (rng.choice(names), "sink")]
    states = np.array(list(itertools.product((False, True), repeat=len(names))))
    up, reached = dict(zip(names, states.T, strict=True)), dict.fromkeys([*names, "sink"], False) | {"source": True}
    for tail, head in edges * len(names):
        reached[head] = reached[head] | (reached[tail] & up.get(head, True))
    truth = np.where(states, list(chances.values()), [1 - r for r in chances.values()]).prod(axis=1) @ reached["sink"]
    assert rapopt.solve(system_of(chances, structure={"edges": edges})).reliability == pytest.approx(truth, rel=1e-12)


def test_a_wide_gate_whose_members_all_share_one_subsystem_takes_few_nodes(monkeypatch):
    """Joined one by one, they would take as many as the square of their number."""
    monkeypatch.setattr(circuit, "MOST_NODES", circuit.FEW_NODES)
    chances = {"hub": 0.9} | {f"{side}{place}": 0.999 for place in range(500) for side in "ab"}
    blocks = [
        {"name": f"g{place}", "members": ["hub", f"a{place}", f"b{place}"], "required": 2} for place in range(500)
    ]
    truth = 0.9 * (1 - 0.001**2) ** 500 + 0.1 * 0.999**1000
    assert rapopt.solve(system_of(chances, blocks=blocks)).reliability == pytest.approx(truth, rel=1e-11)
