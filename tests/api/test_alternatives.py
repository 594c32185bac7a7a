"""Next-best designs against a ranking of every design."""

import itertools
import json
import math

import numpy as np
import oracle
import pytest
import scenario_oracle
from ruled_oracle import random_problem, seeds
from samples import any_features, rational, with_structure

import rapopt
from rapopt.exact.series import ranked
from rapopt.menus import counts
from rapopt.rules import ranked as partition

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
COUNT = 3


def units_of(entries, copies=()):
    return repr((sorted((e["subsystem"], sorted(e["units"].items())) for e in entries if e["units"]), sorted(copies)))


def check(problem, designs, goal, count=COUNT, **options):
    """`designs` has the units, the chance of failure and the cost of each that is allowed."""
    least = {}
    for units, failure, cost in designs:
        if "target" not in goal or failure <= 1 - goal["target"]:
            value = cost + goal.get("failure_cost", 0) * failure if goal else failure
            least[units] = min(least.get(units, math.inf), value)
    result = rapopt.solve(problem, alternatives=count, **goal, **options)
    found = [result, *result.alternatives] if result.design else []
    values = [(own.total_cost or own.uses["cost"]) if goal else own.unreliability for own in found]
    assert values == pytest.approx(sorted(least.values())[: count + 1], rel=2e-6)
    keys = [units_of(own.design, ((block.block, block.copies) for block in own.blocks)) for own in found]
    assert len(set(keys)) == len(keys) and all(own.status == "optimal" for own in found)
    assert (0 < len(least) <= count) == any("no other design will do" in note for note in result.notes)
    return result


def goals(designs):
    middle = float(np.median([failure for _, failure, _ in designs] or [0.5]))
    target = max(1 - 1.0001 * middle, 0.01)
    return [{}, {"minimize": "cost", "target": target}, {"minimize": "cost", "failure_cost": 60}]


def listed(problem):
    return [(units_of(e), float(1 - r), float(uses["cost"])) for r, uses, e in oracle.designs(problem)]


@pytest.fixture(autouse=True)
def few_designs_are_listed(monkeypatch):
    """So that small problems are parted and solved, as large ones are."""
    monkeypatch.setattr(partition, "FEW_LOSSES", 6)


@pytest.mark.parametrize("seed", seeds(6))
def test_alternatives_are_the_next_best_with_any_features_structure_and_goal(seed):
    problem = any_features(seed, 300) if seed % 2 else rational(seed)
    problem = with_structure(problem, seed) if seed % 3 == 2 else problem
    for goal in goals(designs := listed(problem)):
        check(problem, designs, goal)


@pytest.mark.parametrize("seed", seeds(4))
def test_alternatives_obey_rules_and_count_copies(seed):
    problem, every = random_problem(seed)
    limits = np.array([problem["limits"].get(name, math.inf) for name in ("cost", "weight")])
    designs = [
        (
            units_of([{"subsystem": n, "units": o.units} for n, o in own.options.items()], own.copies.items()),
            own.failure,
            own.uses[0],
        )
        for own in every
        if not own.broken and (own.uses <= limits + 1e-9).all()
    ]
    check(problem, designs, goals(designs)[seed % 3])


@pytest.mark.parametrize("seed", sorted({*seeds(4), 5, 14}))  # 5 has an MTTF; in 14, a part's costs have a wider step
def test_alternatives_under_scenarios_demand_curves_and_lifetimes(seed):
    problem, goal = scenario_oracle.random_problem(seed, 3)
    truth = scenario_oracle.Oracle(problem)
    values = {own: value for own in truth.designs() if (value := truth.value(own, goal)) is not None}
    result = rapopt.solve(problem, alternatives=2, **goal)
    found = [result, *result.alternatives] if result.design else []
    designs = dict.fromkeys(map(truth.design_of, found))
    assert [values[own] for own in designs] == pytest.approx(sorted(values.values())[:3], rel=2e-4)
    assert all(own.status == "optimal" for own in found)


def with_a_beaten_part(**keys):
    parts = [{"name": name, "reliability": r, "uses": {"cost": 1}} for name, r in (("A", 0.9), ("B", 0.899))]
    subsystems = [{"name": name, "mixing": True, "max_units": 3, "components": parts} for name in "xy"]
    return {"subsystems": subsystems, "limits": {"cost": 5}} | keys


@pytest.mark.parametrize("keys", [{}, {"structure": {"paths": [["x"], ["y"]]}}])
def test_an_alternative_may_use_a_mix_that_a_long_menu_drops(monkeypatch, keys):
    monkeypatch.setattr(counts, "SMALL_MENU", 0)
    problem = with_a_beaten_part(limits={"cost": 5.5}, **keys)
    for own in problem["subsystems"]:
        own["max_units"] = 4 + (own["name"] == "x")  # sizes whose menus no other test has left in a cache
    result = check(problem, listed(problem), {}, 5)
    assert any("B" in entry.units for own in result.alternatives for entry in own.design)


def test_a_beam_that_is_too_narrow_proves_nothing_false(monkeypatch):
    monkeypatch.setattr(ranked, "FIRST_WIDTH", -COUNT)
    monkeypatch.setattr(ranked, "MOST_LABELS", 0)
    problem = rational(1, subsystems=5)
    check(problem, listed(problem), {})


@pytest.mark.parametrize("method", ["auto", "enumerate"])
def test_the_list_ends_with_a_note_where_there_are_no_more_designs(method):
    problem = with_a_beaten_part(limits={"cost": 2})
    assert len(check(problem, listed(problem), {}, 6, method=method).alternatives) == 3


def test_of_equally_cheap_alternatives_the_more_reliable_comes_first():
    result = rapopt.solve(with_a_beaten_part(), minimize="cost", target=0.85, alternatives=12)
    ranks = [(own.uses["cost"], round(own.unreliability, 12)) for own in (result, *result.alternatives)]
    assert ranks == sorted(ranks) and len(ranks) == 13


def test_alternatives_with_continuous_parameters_match_a_fine_grid():
    prices, chances = {"x": 1.0, "y": 1.7}, np.linspace(0.5, 0.99, 200_001)

    def best(nx, ny):
        other = np.minimum(1 - prices["y"] * ny / np.maximum(30 - prices["x"] * nx / (1 - chances), 1e-9), 0.99)
        return 1 - ((1 - (1 - chances) ** nx) * (1 - (1 - other) ** ny))[other >= 0.5].max()

    def subsystem(name):
        part = {"reliability": {"min": 0.5, "max": 0.99}, "total": {"cost": f"{prices[name]} * n / (1 - reliability)"}}
        return {"name": name, "max_units": 3, "components": [{"name": "A", **part}]}

    result = rapopt.solve({"subsystems": [*map(subsystem, prices)], "limits": {"cost": 30}}, alternatives=COUNT)
    expected = sorted(itertools.starmap(best, itertools.product((1, 2, 3), repeat=2)))[1 : COUNT + 1]
    assert [own.unreliability for own in result.alternatives] == pytest.approx(expected, rel=1e-4)
    assert {own.status for own in result.alternatives} == {"optimal"}


def test_a_weak_heuristic_gives_designs_in_order_under_true_bounds():
    problem = rational(1, subsystems=5)
    truth = sorted(failure for _, failure, _ in listed(problem))
    result = rapopt.solve(problem, "sa", params={"evaluations": 30}, alternatives=COUNT)
    failures = [own.unreliability for own in (result, *result.alternatives)]
    assert failures == sorted(failures) and len(failures) > 1
    for own, least in zip(result.alternatives, truth[1:], strict=False):
        assert own.bound >= 1 - least - 1e-12
        assert own.status == "feasible" or own.unreliability <= least * (1 + 2e-6)


def test_the_json_and_the_page_say_how_each_differs(tmp_path):
    problem = with_a_beaten_part(limits={"cost": 2})
    result = rapopt.solve(problem, alternatives=3)
    last = json.loads(json.dumps(result.to_dict()))["alternatives"][-1]
    assert last["changes"] == [{"name": name, "before": "1 x A", "after": "1 x B"} for name in "xy"]
    assert rapopt.evaluate(problem, last).unreliability == last["unreliability"] == pytest.approx(1 - 0.899**2)
    rapopt.save(result, tmp_path / "page.html")
    assert "x: 1 × A → 1 × B<br>y: 1 × A → 1 × B" in (tmp_path / "page.html").read_text("utf-8")
