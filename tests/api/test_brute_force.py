"""Every method against enumeration, on small random problems over all features."""

import math
import os
import random

import oracle
import pyomo.environ as pyo
import pytest
import samples

import rapopt
from rapopt.menus.naming import read_design

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))  # raise it for a longer hunt


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


def check(problem, designs, *methods):
    best = max((float(reliability) for reliability, _, _ in designs), default=None)
    for method in methods:
        result = rapopt.solve(problem, method)
        assert result.status == ("infeasible" if best is None else "optimal"), method
        if best is not None:
            assert result.reliability == pytest.approx(best, abs=1e-9 if method != "minlp" else 1e-6), method
            assert result.bound >= best - 1e-9
    if best is not None:
        assert all(value >= best - 1e-11 for value in rapopt.bound(problem).bounds.values())
    return best


def check_target(problem, designs, seed, *methods):
    reached = [float(reliability) for reliability, _, _ in designs]
    target = round(random.Random(seed).choice(reached), 3) * 0.99991 if reached else 0.5
    least = min((float(uses["cost"]) for reliability, uses, _ in designs if reliability >= target), default=None)
    for method in methods:
        result = rapopt.solve(problem, method, minimize="cost", target=target)
        assert result.status == ("infeasible" if least is None else "optimal"), method
        if least is not None:
            assert result.uses["cost"] == pytest.approx(least, abs=1e-9), method
            assert result.reliability >= target
        elif reached:
            assert result.best_reachable == pytest.approx(max(reached), abs=1e-9)


@seeds(40)
def test_series(seed):
    problem = samples.any_features(seed)
    designs = list(oracle.designs(problem))
    check(problem, designs, "exact", "milp", "enumerate")
    check_target(problem, designs, seed, "exact", "milp")


@seeds(10)
def test_minlp(seed):
    problem = samples.any_features(1000 + seed)
    problem = samples.with_structure(problem, seed) if seed % 3 == 0 else problem
    check(problem, list(oracle.designs(problem)), "minlp")


@seeds(24)
def test_networks(seed):
    problem = samples.with_structure(samples.any_features(seed) if seed % 4 < 2 else samples.rational(seed, 5), seed)
    designs = list(oracle.designs(problem))
    check(problem, designs, "exact")
    check_target(problem, designs, seed, "exact")


@seeds(10)
def test_networks_by_modules(seed):
    problem = samples.rational(seed, 5) | {
        "structure": {"paths": [["s0", "s2", "s3"], ["s1", "s2", "s3"], ["s0", "s2", "s4"], ["s1", "s2", "s4"]]}
    }
    check(problem, list(oracle.designs(problem)), "exact")


@seeds(16)
def test_evaluator_and_formulations_give_every_design_its_value(seed):
    problem = samples.any_features(2000 + seed) | {"limits": {}}
    problem = samples.with_structure(problem, seed) if seed % 3 == 0 else problem
    designs = list(oracle.designs(problem))
    models = [rapopt.formulate(problem, name) for name in ("minlp", "network" if "structure" in problem else "milp")]
    for reliability, uses, entries in random.Random(seed).sample(designs, min(3, len(designs))):
        scored = rapopt.evaluate(problem, entries)
        assert scored.reliability == pytest.approx(float(reliability), abs=1e-11)
        assert scored.uses == {name: float(amount) for name, amount in uses.items()}
        for model in models:
            binding = model.rapopt_binding
            if not binding.write(model, read_design(binding.system, entries)):
                assert any(entry.get("repairers", 0) for entry in entries)  # idle repairers are not listed
                continue
            assert pyo.value(model.reliability) == pytest.approx(scored.reliability, abs=1e-9)
            assert {name: pyo.value(model.use[name]) for name in uses} == pytest.approx(scored.uses)
            for rule in model.component_data_objects(pyo.Constraint, active=True):
                assert min(rule.lslack(), rule.uslack()) > -1e-7 * max(1, abs(pyo.value(rule.body))), rule.name
            for variable in model.component_data_objects(pyo.Var):
                low, high = variable.bounds
                assert variable.value is None or low - 1e-9 <= variable.value <= high + 1e-9, variable.name


@seeds(8)
def test_a_solver_gives_a_fixed_design_its_value(seed):
    """The helper variables are left free, so this shows that the constraints leave them no better value."""
    problem = samples.any_features(3000 + seed) | {"limits": {}}
    problem = samples.with_structure(problem, seed) if seed % 3 == 0 else problem
    usable = [d for d in oracle.designs(problem) if d[0] > 0 and all(e.get("repairers", 0) < 2 for e in d[2])]
    model = rapopt.formulate(problem, "minlp")
    binding = model.rapopt_binding
    reliability = next((r for r, _, e in usable[::-7] if binding.write(model, read_design(binding.system, e))), None)
    if reliability is None:
        pytest.skip("every design of this sample is sure to fail")
    for variable in model.component_data_objects(pyo.Var):
        if variable.is_binary():
            variable.bounds = (variable.value, variable.value)
    result = rapopt.solve(problem, model=model, solver="scip")
    assert result.status == "optimal"
    assert result.bound == pytest.approx(float(reliability), abs=1e-6)


@seeds(10)
def test_heuristics_never_claim_too_much(seed):
    problem = samples.any_features(4000 + seed)
    problem = samples.with_structure(problem, seed) if seed % 3 == 0 else problem
    best = max((float(reliability) for reliability, _, _ in oracle.designs(problem)), default=None)
    for method in ("ga", "sa", "memetic", "ipso", "local"):
        result = rapopt.solve(problem, method, seed=seed, params={"evaluations": 5 if method == "local" else 300})
        if result.design:
            assert rapopt.evaluate(problem, result).feasible
            assert result.reliability - 1e-11 <= best <= result.bound + 1e-11
        else:
            assert best is None or (result.status == "unknown" and method != "local")


def points_of(front):
    return sorted((*(point.uses[name] for name in front.over), point.reliability) for point in front)


@seeds(16)
def test_fronts(seed):
    resources, over = (3, ["cost", "weight"]) if seed % 6 == 0 else (2, ["cost", "weight"][: 1 + seed % 2])
    problem = samples.rational(seed, 3 + (seed % 3 == 0), resources)
    problem = problem | {"limits": {}} if seed % 5 == 0 else problem
    problem = samples.with_structure(problem, seed // 4) if seed % 4 == 3 else problem
    truth = oracle.front(problem, over)
    runs = [{"method": "exact"}, {"method": "epsilon"}, {"method": "epsilon", "solver": "native"}]
    for options in runs:
        front = rapopt.front(problem, over, **options)
        assert front.complete, front.reason
        assert [point[:-1] for point in points_of(front)] == [point[:-1] for point in truth], options
        assert all(math.isclose(a[-1], b[-1], abs_tol=1e-12) for a, b in zip(points_of(front), truth, strict=True))


@seeds(15)
def test_fronts_over_all_features(seed):
    problem = samples.any_features(5000 + seed)
    over = list(problem["limits"])
    found = points_of(rapopt.front(problem, over))
    truth = oracle.front(problem, over)
    # Brute force in floating point may keep a point that beats another only by rounding.
    for points, others in ((truth, found), (found, truth)):
        for *uses, reliability in points:
            assert any(
                r >= reliability - 1e-11 and all(a <= b for a, b in zip(own, uses, strict=True)) for *own, r in others
            )
    assert len(found) <= len(truth)
