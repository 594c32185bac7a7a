"""Pruned menus, boxes over continuous parameters, and designs by name, with the features that break old rules."""

import random

import numpy as np
import pytest
from samples import one

import rapopt
from rapopt.arrays import undominated
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices
from rapopt.evaluator.system import System
from rapopt.menus import counts, listing
from rapopt.menus.listing import list_options

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def mixing(seed):
    rng = random.Random(seed)
    extras = [
        {},
        {"common_cause": rng.choice([0.02, 0.4])},
        {"stock": rng.choice([0, 1, 2])},
        {"per_repair": {"cost": 1}},
    ]
    parts = [
        {"name": f"c{k}", "mtbf": rng.randint(50, 900), "mttr": 30, "uses": {"cost": rng.randint(1, 9)}}
        | (rng.choice(extras[:3]) if seed % 2 else rng.choice(extras[::3]))
        for k in range(6)
    ]
    subsystem = {"name": "s", "mixing": True, "max_units": 5, "min_units": rng.choice([1, 3]), "components": parts}
    return {"measure": "availability", "mission_time": 500, "subsystems": [subsystem]}


@pytest.mark.parametrize(("seed", "required"), [*((seed, 1) for seed in range(10)), (0, 2), (2, 3), (4, 2)])
def test_a_pruned_menu_keeps_every_efficient_mix(seed, required, monkeypatch):
    problem = mixing(seed)
    problem["subsystems"][0] |= {"required": required, "min_units": 3} if required > 1 else {}
    model, room = System(rapopt.load(problem)).models[0], np.array([40.0])
    whole = list_options(model, room)
    monkeypatch.setattr(counts, "SMALL_MENU", 1)
    monkeypatch.setattr(listing, "_shared_menu", lambda *_: None)
    pruned = list_options(model, room, pruning=Clock())
    assert pruned.size < whole.size
    assert model.sizes.allow(pruned.counts).all()

    def front(menu):
        points = np.column_stack([model.uses(menu).round(9), np.log(model.loss(menu)).round(9)])
        return sorted(point for point in points[undominated(points)].tolist() if point[0] <= 40)

    assert front(pruned) == front(whole)


def test_amounts_of_very_unlike_sizes_can_be_mixed():
    weights = [0.09, 0.0001, 0.04, 2000.0, 800000.0, 0.0001]
    parts = [{"name": f"c{k}", "reliability": 0.9, "uses": {"weight": weight}} for k, weight in enumerate(weights)]
    subsystem = {"name": "s", "required": 3, "max_units": 8, "mixing": True, "components": parts}
    result = rapopt.solve({"limits": {"weight": 804000.25}, "subsystems": [subsystem]}, "exact")
    assert (result.status, result.unreliability) == ("optimal", pytest.approx(2.341e-5))


def test_diversity_pays_against_a_common_cause():
    parts = [{"name": name, "mtbf": mtbf, "uses": {"cost": 5}} for name, mtbf in (("radar", 200000), ("float", 80000))]
    subsystem = {"name": "s", "mixing": True, "common_cause": 0.1, "components": parts}
    result = rapopt.solve({"mission_time": 8760, "limits": {"cost": 20}, "subsystems": [subsystem]})
    assert (result.design[0].units, result.unreliability) == ({"radar": 2, "float": 2}, pytest.approx(1.148282594e-4))


def test_repairers_beyond_the_spares_count_under_availability():
    problem = one({"mtbf": 100, "mttr": 50}, required=2, max_units=2, crew={}) | {"measure": "availability"}
    result = rapopt.solve(problem)
    assert (result.design[0].repairers, result.reliability) == (2, pytest.approx(4 / 9))


def test_stock_or_tests_bound_the_units_without_max_units():
    assert rapopt.solve(one({"reliability": 0.5, "stock": 3}, max_units=None)).unreliability == pytest.approx(0.125)
    tested = one({"mtbf": 500, "uses": {}}, max_units=None, test_interval=[25, 50], per_test={"cost": 1})
    result = rapopt.solve(tested | {"measure": "availability", "limits": {"cost": 8}})
    assert (result.design[0].units, result.design[0].test_interval) == ({"c": 4}, 50)


def test_the_longest_life_is_not_cut_where_the_reliability_saturates():
    problem = one({"mtbf": 1e4}, max_units=None) | {"objective": "mttf", "limits": {"cost": 1500}}
    with pytest.raises(rapopt.InputError, match="set max_units"):
        rapopt.solve(problem)


FEATURES = [
    ("availability", {"common_cause": 0.1}),
    ("availability", {"strategy": "warm", "dormancy": 0.3, "crew": {"min": 1, "max": 1}}),
    ("availability", {"test_interval": [10, 40], "common_cause": 0.1}),
    ("point_availability", {"strategy": "cold"}),
    ("reliability", {"common_cause": 0.1}),
]


@pytest.mark.parametrize(("measure", "keys"), FEATURES)
def test_continuous_rates_with_a_price_on_repairs(measure, keys):
    part = {
        "failure_rate": {"min": 1e-3, "max": 2e-2},
        "repair_rate": {"min": 0.02, "max": 0.5},
        "uses": {},
        "total": {"cost": "n * (0.004 / failure_rate + 6 * repair_rate)"},
        "per_repair": {"cost": 2},
    }
    problem = one(part, max_units=2, **keys) | {"measure": measure, "limits": {"cost": 7}}
    model = System(rapopt.load(problem)).models[0]
    menu, steps = list_options(model, np.array([7.0])), np.linspace(0, 1, 25)
    positions = np.array(np.meshgrid(steps, steps, indexing="ij")).reshape(2, -1).T
    grids = [model.at_positions(menu.take([row] * len(positions)), positions) for row in range(menu.size)]
    for grid in grids:
        loss, uses = model.loss(grid).reshape(25, 25), model.uses(grid).reshape(25, 25)
        assert all((np.diff(loss, axis=axis) <= 1e-13).all() for axis in (0, 1))
        for low, high in ((0, 24), (3, 5), (20, 21)):
            across = grid.take([low * 26]).parameters
            assert model.uses(grid.take([high * 26]), across)[0, 0] <= uses[low : high + 1, low : high + 1].min()
    every = Choices.join(grids)
    best = model.loss(every)[model.uses(every)[:, 0] <= 7].min()
    result = rapopt.solve(problem, gap=1e-2)
    assert result.status == "optimal"
    assert result.unreliability_bound <= -np.expm1(-best)


TESTED = one({"mtbf": 500, "stock": 3, "capacity": 2}, demand=3, test_interval=[25, 50]) | {"measure": "availability"}


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"units": {"c": 2}}, "test_interval is missing; give one of 25, 50"),
        ({"units": {"c": 2}, "test_interval": 30}, "test_interval should be one of 25, 50, not 30"),
        ({"units": {"c": 4}, "test_interval": 25}, "units.c is 4, over its stock of 3"),
        ({"units": {"c": 1}, "test_interval": 25}, r"capacity \(2\) is under the demand \(3\)"),
    ],
)
def test_a_design_that_breaks_a_rule_is_refused(entry, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.evaluate(TESTED, {"s": entry})


def test_a_warm_start_keeps_its_test_interval():
    start = {"s": {"units": {"c": 2}, "test_interval": 50}}
    result = rapopt.solve(TESTED, "sa", warm_start=start, params={"evaluations": 1})
    assert (result.design[0].units, result.design[0].test_interval) == ({"c": 2}, 50)
