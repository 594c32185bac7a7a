"""Blocks in the heuristics, in designs that are read back, in lifetimes and in the simulation."""

import functools
import json
import os

import nests
import numpy as np
import pytest

import rapopt
from rapopt.evaluator.system import System
from rapopt.heuristics.encoding import Encoding

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
TRAIN = {
    "mission_time": 100,
    "limits": {"cost": 30},
    "defaults": {"max_units": 2},
    "subsystems": [
        {"name": name, "components": [{"name": "c", "failure_rate": rate, "uses": {"cost": 2}}]}
        for name, rate in (("pump", 0.002), ("motor", 0.003))
    ],
    "blocks": [
        {"name": "train", "members": ["pump", "motor"], "copies": {"max": 4}, "uses": {"cost": 1}, "common_cause": 0.1}
    ],
}
SINGLES = {"pump": {"c": 1}, "motor": {"c": 1}}


@functools.cache
def nest(number):
    """The next problem in which a number of copies is to be decided."""
    for seed in range(1000 * number, 1000 * number + 1000):
        problem = nests.random_nest(seed, (2, 4), most_designs=300)
        copies = [block["copies"] for block in problem["blocks"] if "copies" in block]
        decided = any(own["max"] > own["required"] for own in copies)
        if decided and (truth := nests.Truth(problem)).fitting(problem["limits"]).any():
            return problem, truth


@pytest.mark.parametrize("seed", range(8 * SCALE))
def test_genomes_count_every_copy(seed):
    problem, truth = nest(seed)
    system = System(rapopt.load(problem))
    encoding = Encoding(system, system.goal(problem["limits"]).limits)
    genomes = encoding.random(np.random.default_rng(seed), 3000)
    losses, uses = encoding.measure(genomes)
    drawn = np.column_stack([np.exp(-system.loss(losses)), uses])
    every = np.column_stack([truth.up, *(truth.uses[name] for name in system.resources)]).astype(float)
    same = np.abs(drawn[:, None] - every).max(axis=2) < 1e-9
    assert same.any(axis=1).all()
    assert same.any(axis=0).all()


@pytest.mark.parametrize("seed", range(5 * SCALE))
def test_heuristics_find_the_best_copies(seed):
    (problem, truth), method = nest(seed), ("ga", "sa", "memetic", "ipso", "local")[seed % 5]
    result = rapopt.solve(problem, method, params={"evaluations": 5 if method == "local" else 3000})
    fitting, place = truth.fitting(problem["limits"]), truth.place_of(result)
    assert fitting[place]
    assert float(truth.down[place]) == pytest.approx(float(truth.down[fitting].min()), rel=1e-9)


def test_nsga2_finds_the_front():
    exact, found = (
        [(point.uses["cost"], round(point.reliability, 12)) for point in rapopt.front(TRAIN, **how)]
        for how in ({}, {"method": "nsga2", "params": {"generations": 3}})
    )
    assert found == exact


@pytest.mark.parametrize("seed", range(8 * SCALE))
def test_a_result_is_read_back_and_simulated(seed):
    problem, truth = nest(seed)
    result = rapopt.solve(problem)
    scored = rapopt.evaluate(problem, result, simulate=20_000, seed=seed)
    assert (scored.blocks, scored.uses) == (result.blocks, result.uses)
    error = scored.simulation["reliability"] - float(truth.up[truth.place_of(result)])
    assert abs(error) < 4.5 * scored.simulation["standard_error"]


def test_every_form_of_a_design_gives_its_copies():
    result = rapopt.solve(TRAIN)
    short = {entry.subsystem: entry.units for entry in result.design} | {"train": result.blocks[0].copies}
    for design in (
        json.loads(json.dumps(result.to_dict())),
        result.to_frame(),
        short,
        [*result.design, *result.blocks],
    ):
        assert rapopt.evaluate(TRAIN, design).blocks == result.blocks
    assert rapopt.solve(TRAIN, "ga", warm_start=result, params={"evaluations": 1}).blocks == result.blocks
    point = list(rapopt.front(TRAIN))[-1]
    assert rapopt.evaluate(TRAIN, point).blocks == point.blocks


def test_fixed_copies_may_be_left_out():
    fixed = TRAIN | {"blocks": [TRAIN["blocks"][0] | {"copies": {"min": 3, "max": 3}}]}
    assert rapopt.evaluate(fixed, SINGLES).uses == {"cost": 15}


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (SINGLES, "block 'train': its number of copies is missing"),
        (SINGLES | {"train": 5}, "block 'train': copies should be from 1 to 4, not 5"),
        (SINGLES | {"train": 1.5}, "block 'train': copies should be a whole number"),
        ({"design": SINGLES, "blocks": [{"block": "trian", "copies": 2}]}, "did you mean 'train'"),
        ({"design": SINGLES, "blocks": [{"block": "train", "copise": 2}]}, "did you mean 'copies'"),
        ({"design": SINGLES, "blocks": 3}, "for each block"),
        ({"design": SINGLES | {"train": 2}, "blocks": [{"block": "train", "copies": 3}]}, "is there twice"),
    ],
)
def test_bad_copies_are_named(design, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.evaluate(TRAIN, design)


def test_mttf_and_simulation_of_copies_with_a_common_cause():
    scored = rapopt.evaluate(TRAIN, SINGLES | {"train": 2}, simulate=200_000)
    assert scored.mttf == pytest.approx(2 / 0.005 - 1 / (0.005 * 1.9), rel=1e-8)
    error = scored.simulation["reliability"] - (2 * np.exp(-0.5) - np.exp(-0.95))
    assert abs(error) < 4 * scored.simulation["standard_error"]
