import itertools
import math
import random

import numpy as np
import oracle
import pytest
from samples import one

import rapopt
from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal, relative_gap
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.points import Points
from rapopt.evaluator.system import System
from rapopt.exact.engine import solve_exact
from rapopt.menus.table import MenuCache
from rapopt.problem.formula import parse_formula


def random_problem(seed, count=2):
    rng, subsystems = random.Random(seed), []
    for place in range(count):
        factor = round(rng.uniform(0.5, 2), 2)
        component, strategy = rng.choice(
            [
                (
                    {
                        "reliability": {"min": 0.6, "max": 0.99},
                        "total": {"cost": f"n * {factor} / sqrt(1 - reliability)"},
                    },
                    "active",
                ),
                (
                    {
                        "reliability": {"min": 0.5, "max": 1},
                        "total": {"cost": f"n^0.8 * (1 + 6 * {factor} * (reliability - 0.5)^0.5)"},
                    },
                    "active",
                ),
                (
                    {
                        "failure_rate": {"min": 5e-4, "max": 1e-2},
                        "total": {"cost": f"n * {factor} * (1 - log(failure_rate * mission_time))"},
                    },
                    "cold",
                ),
                (
                    {
                        "failure_rate": {"min": 1e-3, "max": 1e-2},
                        "mttr": 40,
                        "total": {"cost": f"n + {factor} / 100 / failure_rate"},
                    },
                    "active",
                ),
            ]
        )
        components = [{"name": "c", "uses": {"weight": 1}, **component}]
        subsystems.append({"name": f"s{place}", "max_units": 3, "strategy": strategy, "components": components})
    return {"mission_time": 100, "limits": {"cost": 6 * count, "weight": 2.5 * count}, "subsystems": subsystems}


def gridded(problem, steps):
    """Each range as many separate components: its optimum is a design that the continuous problem has too."""
    subsystems = []
    for subsystem in problem["subsystems"]:
        (component,) = subsystem["components"]
        ((key, span),) = ((k, v) for k, v in component.items() if isinstance(v, dict) and "min" in v)
        values = np.linspace(span["min"], span["max"], steps).tolist()
        subsystems.append(subsystem | {"components": [component | {"name": str(v), key: v} for v in values]})
    return problem | {"subsystems": subsystems}


@pytest.mark.parametrize("seed", range(10))
def test_no_point_of_a_fine_grid_beats_the_proof(seed):
    problem = random_problem(seed, 3)
    if seed % 3 == 0:
        problem["structure"] = {"paths": [["s0", "s1"], ["s2"]]}
    result, grid = rapopt.solve(problem, time_limit=20), rapopt.solve(gridded(problem, 120))
    assert result.status == "optimal"
    assert result.unreliability_bound <= grid.unreliability
    assert rapopt.bound(problem).unreliability_bound <= result.unreliability <= grid.unreliability * (1 + 1e-4)
    assert rapopt.evaluate(problem, result).feasible
    if 0 < result.unreliability < 0.5:
        cheapest = rapopt.solve(problem, minimize="cost", target=1 - 1.5 * result.unreliability, time_limit=20)
        grid = rapopt.solve(gridded(problem, 120), minimize="cost", target=cheapest.target)
        assert cheapest.status == "optimal"
        assert cheapest.reliability >= cheapest.target - 1e-13
        assert cheapest.bound <= grid.uses["cost"]


def with_ranges(prices, paths, formula):
    def subsystem(place, price):
        component = {"name": "c", "reliability": {"min": 0.5, "max": 1}, "total": {"cost": f"{price} * n * {formula}"}}
        return {"name": str(place), "max_units": 1, "components": [component]}

    problem = {"subsystems": list(itertools.starmap(subsystem, enumerate(prices)))}
    return problem | ({"structure": {"paths": [list(path) for path in paths]}} if paths else {})


def searched(problem, nodes, **goal):
    """The value, and the gap that is left after so many nodes."""
    problem = rapopt.load(problem)
    system, goal = System(problem), Goal.of(problem, **goal)
    outcome = solve_exact(MenuCache(system), goal, Clock(), 1e-4, effort=nodes)
    value = system.score(outcome.design, goal)
    return value, relative_gap(value, outcome.bound)


def test_a_network_whose_units_can_be_perfect_is_proved_in_few_nodes():
    paths = ["04", "02", "54", "52", "14", "13", "64", "63"]
    problem = with_ranges([100, 100, 100, 100, 200, 150, 150], paths, "reliability^0.6")
    cost, gap = searched(problem, 150, minimize="cost", target=0.9)
    assert cost == pytest.approx(631.1402, abs=1e-4)
    assert gap <= 1e-4


@pytest.mark.parametrize("probed", [0, 10**6], ids=["by slopes", "by probing"])
@pytest.mark.parametrize("seed", range(6))
def test_ranges_that_end_at_a_perfect_unit_lose_no_design(seed, probed, tune):
    tune("continuous", probed_entries=probed)
    rng, paths = random.Random(seed), [["01", "2"], ["02", "12"], ["01", "02", "12"]][seed % 3]
    formula = rng.choice(["reliability^0.6", "(reliability - 0.4)", "reliability^3"])
    prices = np.array([rng.randint(10, 20) for _ in range(3)])
    chances = np.stack(np.meshgrid(*[np.linspace(0.5, 1, 41)] * 3)).reshape(3, -1)
    costs = prices @ eval(formula.replace("^", "**"), {"reliability": chances})
    working = [up for up in itertools.product([0, 1], repeat=3) if any(all(up[int(s)] for s in p) for p in paths)]
    reliability = sum(np.where(np.array(up)[:, None], chances, 1 - chances).prod(axis=0) for up in working)
    problem, budget = with_ranges(prices.tolist(), paths, formula), float(np.quantile(costs, 0.1))
    if seed < 3:
        result = rapopt.solve(problem | {"limits": {"cost": budget}})
        assert result.bound >= reliability[costs <= budget].max() - 1e-12
    else:
        result = rapopt.solve(problem, minimize="cost", target=0.9)
        assert result.bound <= costs[reliability >= 0.9].min()
    assert result.status == "optimal"


def test_an_optimum_at_a_perfect_unit_is_proved_among_tiny_chances():
    problem = with_ranges([1], None, "(1 + reliability)")
    rare = {"name": "c", "failure_rate": {"min": 1e-7, "max": 1e-5}, "total": {"cost": "n * 1e-5 / failure_rate"}}
    problem["subsystems"].append({"name": "rare", "min_units": 3, "max_units": 3, "components": [rare]})
    result = rapopt.solve(problem | {"mission_time": 100, "limits": {"cost": 14}})
    assert result.status == "optimal"
    assert result.unreliability == pytest.approx((-math.expm1(-2.5e-4)) ** 3, rel=1e-4)


def test_a_cost_of_nothing_at_the_end_of_a_range_is_proved():
    result = rapopt.solve(with_ranges([1, 2], None, "(reliability - 0.5)"), minimize="cost", target=0.2)
    assert (result.status, result.uses["cost"]) == ("optimal", 0)


def test_a_design_that_misses_the_limit_by_a_hair_is_ruled_out():
    part = {"name": "c", "failure_rate": {"min": 0.01, "max": 0.2}, "uses": {"cost": 2}}
    cure = {"name": "cure", "reduction": 1, "fixed": {"cost": 0.7}}
    subsystems = [{"name": name, "max_units": 1, "components": [part], "activities": [cure]} for name in "abc"]
    loss, gap = searched({"mission_time": 100, "limits": {"cost": 7.4 - 1e-8}, "subsystems": subsystems}, 100)
    assert loss == pytest.approx(2)
    assert gap <= 1e-4


@pytest.mark.parametrize("paths", [None, ["02", "12"]])
def test_a_system_that_is_sure_to_fail_is_proved_so(paths):
    problem = with_ranges([1, 2, 3], paths, "reliability") | {"limits": {"cost": 5}}
    problem["subsystems"][2]["components"] = [{"name": "c", "reliability": 0, "uses": {"cost": 3}}]
    assert searched(problem, 5) == (math.inf, 0)


@pytest.mark.parametrize("seed", [0, 2, 5])
def test_scip_agrees(seed):
    problem = random_problem(seed)
    for subsystem in problem["subsystems"]:
        subsystem["components"][0].get("reliability", {}).update(max=0.99)
    native, scip = rapopt.solve(problem), rapopt.solve(problem, "minlp", time_limit=60)
    assert scip.status == "optimal"
    assert scip.unreliability == pytest.approx(native.unreliability, rel=2e-4)


def test_two_parameters_with_an_inner_optimum():
    ranges = {"failure_rate": {"min": 1e-4, "max": 1e-2}, "repair_rate": {"min": 0.05, "max": 5}}
    problem = one({**ranges, "uses": {}, "total": {"cost": "0.01 / failure_rate + 20 * repair_rate"}}, max_units=1)
    result = rapopt.solve(problem | {"limits": {"cost": 20}})
    assert result.status == "optimal"
    # The ratio of the rates is least when each takes half of the budget.
    assert result.design[0].parameters == pytest.approx({"failure_rate": 1e-3, "repair_rate": 0.5}, rel=1e-3)


def test_the_zoulfaghari_design_at_3000_by_hand():
    problem = rapopt.load("zoulfaghari").with_limits(cost=3000)
    reliability, totals = 1.0, dict.fromkeys(problem.limits, 0.0)
    for entry, subsystem in zip(rapopt.solve(problem).design, problem.subsystems, strict=True):
        units = entry.units["unit"]
        reliability *= 1 - (1 - oracle.unit_reliability(entry.parameters, 1, 100)) ** units
        for name, text in subsystem.components[0].total.items():
            totals[name] += eval(
                text.replace("^", "**"), {"exp": math.exp, "n": units, "mission_time": 100, **entry.parameters}
            )
    assert all(totals[name] <= limit for name, limit in problem.limits.items())
    assert reliability > 0.99961347


def test_fifty_subsystems_keep_their_time_limit():
    result = rapopt.solve(random_problem(1, 50), time_limit=2)
    assert result.design
    assert result.gap < 0.2


def test_a_volume_discount():
    problem = one({"reliability": 0.5, "uses": {}, "total": {"cost": "10 * n^0.5"}}, max_units=None) | {
        "limits": {"cost": 30}
    }
    for method in ("exact", "milp"):
        assert rapopt.solve(problem, method).design[0].units == {"c": 9}


@pytest.mark.parametrize(
    "text",
    ["(x - 1)^2", "1 / (x - 3)", "x * exp(-x) + sqrt(x)", "-1 / log(x / 2)", "2^x - x^3", "(x - 1)^3 / x", "x^x"],
)
def test_intervals_hold_every_value(text):
    formula = parse_formula(text)
    with np.errstate(all="ignore"):
        for low, high in itertools.combinations([0.0, 0.3, 1.0, 1.7, 2.0], 2):
            bounds = formula.term({"x": Interval(np.array(low), np.array(high))}, Interval)
            values = formula.term({"x": np.linspace(low, high, 50)[1:-1]}, Points)
            assert not (values < bounds.low - 1e-12).any()
            assert not (values > bounds.high + 1e-12).any()


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').system('x')",
        "n.real",
        "[n]",
        "n if n",
        "round(n)",
        "lambda: 1",
        "price * n",
        "n +",
        "(" * 300,
    ],
)
def test_formulas_outside_the_whitelist_are_refused(text):
    with pytest.raises(rapopt.InputError, match=r"subsystem 's', component 'c': total\.weight"):
        rapopt.load(one({"reliability": 0.9, "total": {"weight": text}}))


@pytest.mark.parametrize("text", ["5 - n", "sqrt(2 - n)"])
def test_a_formula_that_gives_no_amount_is_named(text):
    with pytest.raises(rapopt.InputError, match=r"total\.weight: the formula gives"):
        rapopt.solve(one({"reliability": 0.9, "total": {"weight": text}}))


@pytest.mark.parametrize("seconds", [0, None])
def test_a_formula_that_goes_below_zero_is_refused_however_short_the_time(seconds):
    part = {"name": "c", "reliability": {"min": 0.5, "max": 0.99}, "total": {"cost": "n * (reliability - 0.6)"}}
    problem = {"subsystems": [{"name": "a", "max_units": 2, "components": [part]}]}
    with pytest.raises(rapopt.InputError, match="a use must be 0 or more"):
        rapopt.solve(problem, minimize="cost", target=0.5, time_limit=seconds)
