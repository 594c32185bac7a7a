"""Every native engine against brute force, on random nests with votes, copies and shared members."""

import os
import random

import numpy as np
import pytest
from nests import Truth, random_nest

import rapopt

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
SURE_TO_FAIL = 600
# Small problems are simply listed. These settings send them the ways that large ones go.
UNLISTED = {"walked_whole": 0, "listed_children": 0}
WAYS = {
    "as it comes": ({}, {}),
    "completion bounds": ({"plain_products": 0, "long_top": 9, "tightened_from": 1}, {"walked_whole": 0}),
    "chains": ({"plain_products": 0, "long_chain": 2}, {"walked_whole": 0}),
    "coarse and narrow": (
        {"plain_products": 0, "long_chain": 3, "first_width": 1, "fine_points": 3, "rough_points": 2},
        {"walked_whole": 0},
    ),
    "listed networks": ({"plain_products": 0, "widest_network": 2}, {"walked_whole": 0}),
    "branch and bound": ({"widest_network": 2}, UNLISTED | {"widest_walk": 0}),
    "information relaxation": ({"widest_network": 2}, UNLISTED),
}


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


@pytest.fixture(params=WAYS)
def way(request, tune, monkeypatch):
    blocks, network = WAYS[request.param]
    tune("blocks", **blocks)
    tune("network", **network)
    if blocks:
        monkeypatch.setattr("rapopt.exact.blocks.combinations.ORDERED_FROM", 2)
        monkeypatch.setattr("rapopt.exact.blocks.combinations.CELLS_AT_ONCE", 16)
        monkeypatch.setattr("rapopt.exact.blocks.nodes.CELLS_PER_POINT", 2)
    return list(WAYS).index(request.param) * 100_000


def checked(truth, result):
    """The design's true loss, once its reported figures are found right."""
    place = truth.place_of(result)
    assert (result.reliability, result.unreliability) == pytest.approx(
        (truth.up[place], truth.down[place]), rel=1e-9, abs=1e-200
    )
    assert result.uses == pytest.approx({name: uses[place] for name, uses in truth.uses.items()}, rel=1e-12)
    assert truth.fitting(truth.problem["limits"])[place]
    return truth.loss[place]


@seeds(12)
def test_the_optimum_and_the_bounds(seed, way):
    problem = random_nest(way + seed)
    truth, result, bound = Truth(problem), rapopt.solve(problem, gap=0), rapopt.bound(problem)
    losses = truth.loss[truth.fitting(problem["limits"])]
    assert result.status == ("optimal" if len(losses) else "infeasible")
    if len(losses):
        assert min(checked(truth, result), SURE_TO_FAIL) <= losses.min() * (1 + 1e-9) + 1e-200
        assert bound.unreliability_bound <= result.unreliability * (1 + 1e-9)
        assert bound.bound >= result.reliability * (1 - 1e-9)
        for entry in result.blocks:
            assert entry.unreliability == pytest.approx(
                truth.chances(entry.block)[1][truth.place_of(result)], rel=1e-9, abs=1e-200
            )


@seeds(4)
def test_the_least_cost_for_a_target(seed, way):
    problem = random_nest(way + 50_000 + seed)
    truth = Truth(problem)
    target = float(np.exp(-1.001 * random.Random(seed).choice(truth.loss)))
    target *= target > 1e-200
    enough = truth.loss <= -np.log(np.longdouble(target)) if target else True
    costs = truth.uses["cost"][truth.fitting(problem["limits"]) & enough]
    result = rapopt.solve(problem, minimize="cost", target=target)
    if len(costs):
        checked(truth, result)
        assert result.status == "optimal"
        assert result.reliability >= target * (1 - 1e-11)
        assert result.uses["cost"] <= costs.min() * (1 + 1e-6)
        assert rapopt.bound(problem, minimize="cost", target=target).bound <= costs.min() * (1 + 1e-9)
    elif target < 1 - 1e-15:
        assert result.status == "infeasible"


@seeds(25)
def test_fronts_and_enumeration(seed):
    problem = random_nest(-seed - 1, most_designs=3000)
    truth, over = Truth(problem), list(problem["limits"])[: 1 + seed % 2]
    front = rapopt.front(problem, over)
    every = np.column_stack([*(truth.uses[name] for name in over), np.minimum(truth.loss, SURE_TO_FAIL)])
    points = [every[truth.place_of(point)] for point in front]
    every, matched = every[truth.fitting(problem["limits"])], False
    assert front.complete
    for point, own in zip(front, points, strict=True):
        beaten = (every <= own * (1 + 1e-14)).all(axis=1) & (every < own * (1 - 1e-9) - 1e-200).any(axis=1)
        assert checked(truth, point) > SURE_TO_FAIL or not beaten.any()
        matched |= (own <= every * (1 + 1e-10) + 1e-200).all(axis=1)
    assert not len(every) or matched.all()
    if len(every):
        assert (
            min(checked(truth, rapopt.solve(problem, "enumerate")), SURE_TO_FAIL)
            <= every[:, -1].min() * (1 + 1e-9) + 1e-200
        )


@seeds(10)
def test_importance_is_the_slope_of_the_reliability(seed):
    problem = random_nest(seed + 700) | {"limits": {}}
    for subsystem in problem["subsystems"]:
        subsystem |= {"max_units": 1, "components": [subsystem["components"][0] | {"reliability": 0.7}]}
    result = rapopt.solve(problem)
    for subsystem, entry in zip(problem["subsystems"], result.design, strict=True):
        subsystem["components"][0]["reliability"] = 0.7 + 1e-7
        moved = Truth(problem)
        subsystem["components"][0]["reliability"] = 0.7
        assert (moved.up[moved.place_of(result)] - result.reliability) / 1e-7 == pytest.approx(entry.birnbaum, abs=1e-5)


@seeds(6)
def test_continuous_parameters_inside_blocks(seed):
    problem = random_nest(seed + 900, subsystems=(2, 4), most_designs=200)
    first = problem["subsystems"][0]
    part, free = first["components"][0], dict.fromkeys(problem["limits"], 0)
    problem["limits"] = {"cost": 1.3 * problem["limits"]["cost"] + 3}
    first["components"] = [
        {"name": f"r{r}", "reliability": r, "uses": free | {"cost": 0.3 / (1 - r)}}
        for r in np.linspace(0.5, 0.95, 46).tolist()
    ]
    truth = Truth(problem)
    first["components"] = [
        {
            "name": part["name"],
            "reliability": {"min": 0.5, "max": 0.95},
            "total": {"cost": "n * 0.3 / (1 - reliability)"},
        }
    ]
    result, best = rapopt.solve(problem), truth.down[truth.fitting(problem["limits"])].min()
    assert result.status == "optimal"
    assert result.unreliability_bound <= best * (1 + 1e-9)
    assert result.unreliability <= best * (1 + 2e-4)


def test_a_long_chain_whose_limits_cannot_bind_is_bounded_by_its_best_parts():
    part = {"name": "c", "reliability": 0.9, "uses": {"cost": 1}}
    subsystems = [{"name": name, "max_units": 2, "components": [part]} for name in "abcdefg"]
    problem = {"subsystems": subsystems, "blocks": [{"name": "pair", "members": ["a", "b"], "required": 1}]}
    assert rapopt.bound(problem | {"limits": {"cost": 99}}).bound == pytest.approx(0.99**5 * (1 - 0.01**2))
