"""Edges of solving: odd numbers, explanations, limits of size and time."""

import math
import os
import pickle
import signal
import threading

import pytest
from samples import one

import rapopt
from rapopt import Component, Problem, Subsystem


def hard():
    return rapopt.generate(300, resources=8, seed=1)


def crowded(kinds=30, required=1):
    data = rapopt.generate(3, components=kinds, max_units=12, mixing=True, budget=40).to_dict()
    return data | {"subsystems": [subsystem | {"required": required} for subsystem in data["subsystems"]]}


def test_problems_from_classes_are_checked_and_immutable():
    pump = Subsystem(name="pump", max_units=3, components=[Component(name="P", reliability=0.9, uses={"cost": 0.1})])
    problem = Problem(subsystems=[pump], limits={"cost": 0.3})
    result = rapopt.solve(pickle.loads(pickle.dumps(problem)))
    assert (result.design[0].units, result.uses) == ({"P": 3}, {"cost": 0.3})  # 3 x 0.1 fits 0.3
    with pytest.raises(TypeError):
        problem.limits["cost"] = 1
    with pytest.raises(rapopt.InputError, match="component 'P', reliability"):
        Component(name="P", reliability=1.2)


@pytest.mark.parametrize("method", ["exact", "milp"])
def test_a_limit_is_not_passed_by_a_hair(method):
    problem = one({"reliability": 0.9, "uses": {"cost": 1.0000000001}}) | {"limits": {"cost": 3}}
    result = rapopt.solve(problem, method)
    assert (result.status, result.design[0].units) == ("optimal", {"c": 2})


@pytest.mark.parametrize("method", ["exact", "milp"])
@pytest.mark.parametrize("factor", [1e-9, math.pi * 1e11])
def test_the_unit_of_cost_does_not_matter(method, factor):
    data = rapopt.load("coit-liu").to_dict()
    for subsystem in data["subsystems"]:
        for component in subsystem["components"]:
            component["uses"]["weight"] *= factor
    data["limits"]["weight"] *= factor
    assert rapopt.solve(data, method).reliability == pytest.approx(0.4465811662, abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "milp", "minlp", "ga", "local"])
@pytest.mark.parametrize("reliability", [0, 1])
def test_certain_and_free_components(method, reliability):
    result = rapopt.solve(one({"reliability": reliability, "uses": {"cost": 0}}) | {"limits": {"cost": 0}}, method)
    assert (result.reliability, result.unreliability) == (reliability, 1 - reliability)
    assert result.status == "optimal"


def test_a_target_that_is_met_exactly():
    result = rapopt.solve(one({"reliability": 0.999}), minimize="cost", target=0.999999)
    assert (result.uses, result.bound) == ({"cost": 2}, 2)


def test_infeasible_says_the_least_that_would_do():
    problem = rapopt.load("fyffe")
    result = rapopt.solve(problem.with_limits(cost=36, weight=70))
    assert (result.status, result.design, set(result.needed)) == ("infeasible", [], {"cost", "weight"})
    for name, amount in result.needed.items():
        raised = result.problem.with_limits({name: amount})
        assert rapopt.solve(raised).status == "optimal"
        assert rapopt.solve(raised.with_limits({name: amount - 1})).status == "infeasible"
    assert rapopt.solve(problem.with_limits(cost=1, weight=1)).needed == {"cost": 34, "weight": 68}


def test_limits_may_stand_for_max_units():
    problem = one({"reliability": 0.5}, max_units=None)
    assert rapopt.solve(problem | {"limits": {"cost": 17}}).design[0].units == {"c": 17}
    assert rapopt.solve(problem | {"limits": {"cost": 1e9}}).unreliability < 1e-100
    with pytest.raises(rapopt.InputError, match="subsystem 's': max_units is missing"):
        rapopt.solve(problem)


@pytest.mark.parametrize("method", ["auto", "milp", "ga", "sa", "memetic", "local"])
def test_no_time_still_gives_a_true_bound(method):
    result = rapopt.solve("activities", method, time_limit=0)
    assert result.bound >= 0.9952493409
    assert result.design or method in ("ga", "sa", "memetic")


def test_a_time_limit_keeps_the_best_so_far(ticking):
    ticking(0.01)
    result = rapopt.solve(hard(), time_limit=0.5)
    assert (result.status, result.stopped) == ("feasible", "time limit")
    assert 1e-6 < result.gap < 1


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_ctrl_c_keeps_the_best_so_far(method):
    problem = hard()
    rapopt.solve("fyffe", method)
    pressed = []

    def press_at_the_first_design(standing):
        if standing.best is not None and not pressed:
            pressed.append(os.kill(os.getpid(), signal.SIGINT))

    if method == "milp":  # an outside solver tells of no design until it ends
        threading.Timer(1.0, os.kill, [os.getpid(), signal.SIGINT]).start()
    result = rapopt.solve(
        problem, method, time_limit=100, progress=press_at_the_first_design if method == "auto" else None
    )
    assert (result.status, result.stopped) == ("feasible", "interrupted")
    assert result.bound > result.reliability
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_huge_menu_in_a_network_is_refused_by_exact_and_taken_by_auto():
    problem = crowded(required=3)
    assert rapopt.solve(problem, "exact").status == "optimal"  # in series, its mixes are priced
    in_series, problem = problem, problem | {"structure": {"paths": [["s1"], ["s2", "s3"]]}}
    for refused, method in ((problem, "exact"), (in_series, "milp")):
        with pytest.raises(rapopt.TooLargeError, match=r"subsystem 's1'.*mixing.*'auto'"):
            rapopt.solve(refused, method)
    result = rapopt.solve(problem)
    unmixed = rapopt.solve(problem | {"subsystems": [s | {"mixing": False} for s in problem["subsystems"]]})
    assert (result.method, result.status) == ("local", "feasible")
    assert result.unreliability_bound <= result.unreliability <= unmixed.unreliability


def test_pruned_and_stand_in_menus_keep_the_truth(monkeypatch):
    problem = crowded(kinds=4)
    whole = rapopt.solve(problem, "milp")
    monkeypatch.setattr("rapopt.menus.counts.SMALL_MENU", 5)
    monkeypatch.setattr("rapopt.menus.listing._shared_menu", lambda *_: None)
    assert rapopt.solve(problem).unreliability == pytest.approx(whole.unreliability, rel=1e-9, abs=0)
    monkeypatch.setattr("rapopt.menus.table.MAX_OPTIONS", 1)
    monkeypatch.setattr("rapopt.menus.stand_ins.ROWS_IN_ALL", 300)
    assert 0 < rapopt.bound(problem).unreliability_bound <= whole.unreliability


def test_many_activities():
    activities = [{"name": f"a{n}", "reduction": 0.02 * n, "fixed": {"cost": 1}} for n in range(1, 31)]
    result = rapopt.solve(one({"failure_rate": 0.01}, max_units=1, activities=activities) | {"limits": {"cost": 4}})
    assert result.design[0].activities == ["a28", "a29", "a30"]
    assert result.bound >= result.reliability


def test_shadow_prices_are_the_bounds_slopes():
    problem = rapopt.generate(200, seed=2)
    found = rapopt.bound(problem)
    for name, limit in problem.limits.items():
        raised = rapopt.bound(problem.with_limits({name: limit + 0.05}))
        assert math.log(raised.bound / found.bound) / 0.05 == pytest.approx(found.shadow_prices[name], rel=0.02)


def test_sweeps_match_single_solves_for_any_jobs():
    values = {"weight": [170, 60, 159.5], "cost": [130, 100]}
    serial, parallel = (rapopt.sweep("fyffe", values, jobs=jobs) for jobs in (1, 2))
    assert [result.limits for result in serial[:2]] == [{"cost": 130, "weight": 170}, {"cost": 100, "weight": 170}]
    for first, second in zip(serial, parallel, strict=True):
        assert first.reliability == second.reliability == rapopt.solve(first.problem).reliability


def test_generate_is_seeded():
    assert rapopt.generate(5, seed=1) == rapopt.generate(5, seed=1)
    assert rapopt.generate(5, seed=1).subsystems != rapopt.generate(5, seed=2).subsystems
