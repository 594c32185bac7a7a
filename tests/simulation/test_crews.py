import math
from fractions import Fraction

import numpy as np
import oracle
import pytest
from samples import one
from scipy import stats

import rapopt
from rapopt.evaluator.system import System
from rapopt.simulation.repair_fund import Estimate, kernel_row, simulate_rows

SWITCHES = [
    {},
    {"reliability": 0.97, "at_start": True},
    {"reliability": 0.9, "model": "bound"},
    {"reliability": 0.9, "model": "continuous"},
]
CAPS = {5: 0.995 * math.exp(-0.005 * 50 / 5), 10: 0.995 * math.exp(-0.005 * 50 / 10)}


def crewed(failure, repair, **subsystem):
    return one({"failure_rate": failure, "repair_rate": repair}, crew={"max": 4}, **subsystem)


def entry(units, repairers, name="s", component="c", **more):
    return [{"subsystem": name, "units": {component: units}, "repairers": repairers, **more}]


def scenario(mtbf=5, mttr=20, unit=15, repairer=5, hourly=0.2, budget=400, objective="mttf"):
    data = rapopt.load("fakhredaie").with_limits(cost=budget).to_dict() | {"objective": objective}
    data["subsystems"][0]["crew"] |= {"uses": {"cost": repairer}, "hourly_cost": hourly}
    data["subsystems"][0]["components"][0] |= {"mtbf": mtbf, "mttr": mttr, "uses": {"cost": unit, "weight": 9}}
    return data


@pytest.mark.parametrize("switch", SWITCHES)
@pytest.mark.parametrize("strategy", ["active", "cold"])
def test_chain_and_simulation_agree_with_a_matrix_exponential(strategy, switch):
    problem = crewed(0.02, 0.05, required=2, strategy=strategy, switch=switch)
    truth = [oracle.crew_measure(0.02, 0.05, 5, 2, 2, strategy == "cold", switch, 100, mttf) for mttf in (False, True)]
    scored = rapopt.evaluate(problem, entry(5, 2))
    assert [scored.reliability, scored.mttf] == pytest.approx(truth, rel=1e-10)
    # Repairs that cost next to nothing never empty the fund.
    problem["subsystems"][0]["crew"]["hourly_cost"] = 1e-9
    simulated = rapopt.evaluate(problem | {"limits": {"cost": 100}}, entry(5, 2), simulate=200_000)
    assert abs(simulated.reliability - truth[0]) < 4 * simulated.standard_errors["reliability"]
    assert abs(simulated.mttf - truth[1]) < 4 * simulated.standard_errors["mttf"]


def test_repair_a_million_times_faster_than_failure():
    failure, repair, time = Fraction(1, 10**4), Fraction(100), 100
    mttf = step = 0
    for _ in range(4):  # the mean time from each number of failed units to the next
        step = (1 + repair * step) / failure
        mttf += step
    scored = rapopt.evaluate(crewed(1e-4, 100, strategy="cold"), entry(4, 1))
    assert scored.mttf == pytest.approx(float(mttf), rel=1e-12)
    # Past a start-up of three repair times, failures come at the rate 1 / MTTF.
    assert scored.unreliability == pytest.approx(float((time - 3 / repair) / mttf), rel=1e-7, abs=0)


def test_without_repairers_it_is_the_erlang_formula():
    problem = scenario()
    problem["subsystems"][0]["switch"] = {}
    scored = rapopt.evaluate(problem, entry(11, 0, "standby", "unit"), simulate=200_000)
    assert abs(scored.mttf - 55) < 4 * scored.standard_error
    assert abs(scored.reliability - stats.gamma.sf(50, 11, scale=5)) < 4 * scored.standard_errors["reliability"]


@pytest.mark.parametrize("mttf", [False, True])
def test_intervals_cover_the_truth_95_times_in_100(mttf):
    system = System(rapopt.load(crewed(0.05, 0.05, strategy="cold", switch=SWITCHES[1])))
    rows = np.array([kernel_row(system.models[0].workshop(rapopt.evaluator.choices.Choice((4,), 0, (), 2)))])
    truth = oracle.crew_measure(0.05, 0.05, 4, 1, 2, True, SWITCHES[1], 100, mttf)
    estimates = [
        Estimate.of(simulate_rows(rows, seed, 0, 1000, math.inf if mttf else 100.0)[0], not mttf)
        for seed in range(1000)
    ]
    assert 0.925 < np.mean([abs(e.value - truth) < 1.96 * e.standard_error for e in estimates]) < 0.972


@pytest.mark.parametrize(
    ("setting", "design", "mttf", "error"),
    [
        ({}, (11, 8, 5), 241.61, 0.23),
        ({"hourly": 0.5}, (12, 5, 10), 140.42, 0.11),
        ({"mtbf": 10, "mttr": 30, "unit": 20, "hourly": 0.5}, (9, 5, 20), 197.12, 0.16),
    ],
)
def test_an_independent_simulation_of_the_paper(setting, design, mttf, error):
    chosen = entry(*design[:2], "standby", "unit", reserve_percent=design[2])
    scored = rapopt.evaluate(scenario(**setting), chosen)
    assert abs(scored.mttf - mttf) < 4 * math.hypot(error, scored.standard_error)
    assert rapopt.evaluate(scenario(**setting), chosen, jobs=3).mttf == scored.mttf


def test_the_race_matches_the_papers_design_and_is_the_same_for_any_jobs():
    result = rapopt.solve("fakhredaie")
    assert (result.status, result.method) == ("feasible", "race")
    assert result.bound > result.mttf > 241.61 - 4 * math.hypot(0.23, result.standard_error)
    assert rapopt.solve("fakhredaie", jobs=2).to_dict() | {"seconds": 0} == result.to_dict() | {"seconds": 0}
    # The search ran on the seed's own numbers; the reported figure must come from others.
    assert rapopt.evaluate("fakhredaie", result).mttf != result.mttf


@pytest.mark.parametrize("mtbf", [5, 10])
def test_reliability_stays_under_the_switchs_cap(mtbf):
    result = rapopt.solve(scenario(mtbf, objective="reliability"))
    assert result.bound == pytest.approx(CAPS[mtbf], abs=1e-6)
    assert CAPS[mtbf] - 1e-3 < result.reliability < CAPS[mtbf] + 4 * result.standard_error
    assert result.uses["cost"] < 350  # many designs tie at the cap, and a cheap one is preferred


@pytest.mark.parametrize("method", ["enumerate", "ga"])
def test_the_papers_searches(method):
    small = scenario(budget=200)
    result, best = rapopt.solve(small, method, params={"lifetimes": 500}), rapopt.solve(small)
    assert result.method == method
    assert result.uses["cost"] <= 200
    assert result.mttf > 0.95 * best.mttf


def test_longest_mttf_is_exact_without_hourly_cost():
    problem = crewed(0.02, 0.03, strategy="cold", switch=SWITCHES[1]) | {"objective": "mttf", "limits": {"cost": 9}}
    problem["subsystems"][0]["crew"]["uses"] = {"cost": 1.5}
    within = [(n, m) for n in range(1, 10) for m in range(5) if n + 1.5 * m <= 9]
    best = max(oracle.crew_measure(0.02, 0.03, n, 1, m, True, SWITCHES[1], 100, True) for n, m in within)
    result = rapopt.solve(problem)
    assert (result.status, result.mttf, rapopt.bound(problem).bound) == (
        "optimal",
        pytest.approx(best),
        pytest.approx(best),
    )


def test_refusals_name_a_way_on():
    with pytest.raises(rapopt.InputError, match="'enumerate'"):
        rapopt.solve("fakhredaie", "milp")
    assert rapopt.solve(scenario(budget=10)).needed == {"cost": 15}


def test_repair_by_the_hour_with_warm_spares_a_common_cause_and_a_demand():
    """With a fund that never runs out, the estimate is of the exact chain."""
    part = {"name": "c", "mtbf": 100, "mttr": 40, "capacity": 2, "stock": 4, "uses": {"cost": 1}}
    keys = {"demand": 3, "strategy": "warm", "dormancy": 0.4, "common_cause": 0.15, "switch": {"reliability": 0.9}}

    def problem(**crew):
        subsystem = {"name": "s", "components": [part], "crew": {"min": 1, "max": 1, **crew}, **keys}
        return {"mission_time": 100, "limits": {"cost": 1e6}, "subsystems": [subsystem]}

    exact = rapopt.evaluate(problem(), {"s": {"c": 4}})
    for method in ("auto", "ga"):
        found = rapopt.solve(problem(hourly_cost=1), method, params={"lifetimes": 2000, "final_lifetimes": 50_000})
        assert found.design[0].units == {"c": 4}
        assert abs(found.reliability - exact.reliability) < 4 * found.standard_error
        assert abs(found.mttf - exact.mttf) < 4 * found.standard_errors["mttf"]
