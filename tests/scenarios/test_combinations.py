"""Scenarios, curves, uncertain rates and lifetimes where they meet other keys, against closed forms and sampling."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import rapopt

NORMAL_95 = stats.norm.ppf(0.95)


def part(name="P", cost=1, **keys):
    return {"name": name, "uses": {"cost": cost}} | keys


def alone(*parts, units=1, subsystem=None, **keys):
    pump = {"name": "pump", "max_units": units, "components": list(parts)} | (subsystem or {})
    return {"mission_time": 1000, "limits": {"cost": 9}, "subsystems": [pump]} | keys


def factors(error_factor, deviations):
    spread = math.log(error_factor) / NORMAL_95
    return np.exp(spread * deviations - spread**2 / 2)


@pytest.mark.parametrize("method", ["exact", "enumerate", "local"])
def test_an_alternative_that_is_not_built_delivers_nothing(method):
    data = {
        "limits": {"cost": 4},
        "defaults": {"max_units": 2},
        "demand_curve": [{"level": 0}, {"level": 50}, {"level": 100, "share": 2}],
        "subsystems": [
            {"name": "small", "components": [part(reliability=0.9, capacity=50)]},
            {"name": "large", "components": [part(cost=3, reliability=0.8, capacity=100)]},
        ],
        "blocks": [{"name": "feed", "either": ["large", "small"]}],
    }
    result = rapopt.solve(data, method)
    assert result.blocks[0].built == "small"
    assert result.reliability == pytest.approx((1 + 0.99 + 2 * 0.81) / 4)
    assert result.expected_shortfall == pytest.approx((50 * 0.01 + 2 * (50 * 0.18 + 100 * 0.01)) / 4)


def test_spares_in_parallel_run_as_the_rest_of_the_level_takes():
    data = alone(part(mtbf=1000, capacity=50), units=2, subsystem={"strategy": "cold"}, demand_curve=[{"level": 100}])
    data["subsystems"].append({"name": "other", "max_units": 1, "components": [part(reliability=0.9, capacity=50)]})
    data["blocks"] = [{"name": "both", "members": ["pump", "other"], "required": 1}]
    assert rapopt.solve(data).reliability == pytest.approx(0.9 * 2 * math.exp(-1) + 0.1 * math.exp(-2))


@pytest.mark.parametrize("error_factor", [30, 100, 1000])
def test_the_mean_life_under_a_wide_error_factor(error_factor):
    result = rapopt.solve(alone(part(mtbf=1500, error_factor=error_factor), objective="mttf"))
    assert result.status == "optimal"
    assert result.mttf == pytest.approx(1500 * math.exp((math.log(error_factor) / NORMAL_95) ** 2), rel=1e-8)


def test_unlike_spares_with_uncertain_rates():
    parts = part(mtbf=1500, error_factor=2, stock=1), part("Q", mtbf=900, error_factor=5, stock=1)
    result = rapopt.solve(alone(*parts, units=2, subsystem={"strategy": "cold", "mixing": "all"}))

    def failure(one, other):
        first, second = factors(2, one) / 1.5, factors(5, other) / 0.9
        return 1 - (second * np.exp(-first) - first * np.exp(-second)) / (second - first)

    nodes, weights = np.polynomial.hermite_e.hermegauss(80)
    assert result.unreliability == pytest.approx(
        weights @ failure(nodes[:, None], nodes) @ weights / math.tau, rel=1e-7
    )
    drawn, given = failure(*np.random.default_rng(1).standard_normal((2, 400_000))), result.percentiles
    for key, share in (("p5", 0.05), ("p95", 0.95)):
        assert abs(given[key] - np.quantile(drawn, share)) < 4 * given[f"{key}_standard_error"]


def test_percentiles_of_a_slow_figure_take_few_evaluations(monkeypatch):
    from rapopt.strategies import mixed

    rows, whole = [], mixed.mixed_loss
    monkeypatch.setattr(mixed, "mixed_loss", lambda law, ages, *more: rows.append(len(ages)) or whole(law, ages, *more))
    keys = {"strategy": "mixed", "switch": {"reliability": 0.9, "model": "continuous"}}
    given = rapopt.solve(alone(part(mtbf=1500, error_factor=4), units=2, subsystem=keys)).percentiles
    assert sum(rows) < 1000
    high = rapopt.solve(alone(part(mtbf=1500 / factors(4, NORMAL_95)), units=2, subsystem=keys)).unreliability
    assert abs(given["p95"] - high) < 4 * given["p95_standard_error"]


def test_a_figure_of_zero_has_its_reason():
    data = alone(part(mtbf=1500, capacity=60), demand_curve=[{"level": 500}])
    assert "delivers no level" in rapopt.solve(data).notes[-1]
    keys = {"strategy": "cold", "switch": {"reliability": 0.8, "at_start": True}}
    result = rapopt.solve(alone(part(mtbf=1500), units=2, subsystem=keys, objective="life"), target=0.9)
    assert (result.status, result.life, result.bound) == ("optimal", 0, 0)
    assert "from the start" in result.notes[-1]


def test_a_proved_design_does_not_say_that_no_proof_was_tried():
    data = alone(part(failure_rate={"min": 1e-4, "max": 1e-3}), scenarios=[{"name": "hot", "rate_factor": 2}])
    result = rapopt.solve(data)
    assert (result.status, result.message) == ("optimal", "")
    assert result.reliability == pytest.approx(math.exp(-0.2))


@pytest.mark.parametrize(("goal", "said"), [({"target": 0.9}, "target"), ({"minimize": "cost"}, "minimize")])
def test_a_goal_beside_the_mttf(goal, said):
    with pytest.raises(rapopt.InputError, match=f"{said} can't go with the objective 'mttf'"):
        rapopt.solve(alone(part(mtbf=1500), objective="mttf"), **goal)


def test_a_life_and_a_scenario_s_own_time_are_named(cli):
    scenarios = [{"name": "usual"}, {"name": "long", "mission_time": 2500, "rate_factor": 2}]
    rapopt.save(rapopt.load(alone(part(mtbf=9000), scenarios=scenarios)), "p.json")
    out = cli("solve p.json --objective life --target 0.9").out
    assert "taken from the weighted mean reliability" in out
    assert "mission (hours)" in out and "2,500" in out


@pytest.mark.parametrize(
    ("header", "rows", "doubt"),
    [
        ("Load,Probability", [(40, 1), (60, 0.5), (100, 0.1)], "cumulative"),
        ("Load,% of time", [(100, 10), (60, 50), (40, 100)], "cumulative"),
        ("Load,Hours", [(100, 1), (50, 2), (70, 3), (60, 4)], "number the hours"),
        ("Load,Days", [(50 + hour, hour // 24 + 1) for hour in range(96)], "number the hours"),
    ],
)
def test_shares_that_may_be_something_else(header, rows, doubt, tmp_path):
    (path := tmp_path / "loads.csv").write_text("\n".join([header, *(f"{a},{b}" for a, b in rows)]))
    with pytest.warns(rapopt.InputWarning, match=doubt):
        rapopt.load(alone(part(mtbf=1500, capacity=60), demand_curve=str(path)))


@pytest.mark.parametrize("form", ["{}", "{:02}:00"])
def test_the_hour_of_the_day_is_no_share(form, tmp_path, recwarn):
    lines = [f"{form.format(hour % 24)},{50 + hour % 7}" for hour in range(72)]
    (path := tmp_path / "loads.csv").write_text("\n".join(["Time,Load", *lines]))
    problem = rapopt.load(alone(part(mtbf=1500, capacity=60), demand_curve=str(path)))
    assert {own.share for own in problem.demand_curve} == {1}
    assert "ignored the columns 'Time'" in problem.notes[0]


def test_a_scenario_table_s_headers_name_subsystems_in_any_case(cli):
    Path("parts.csv").write_text("Subsystem,Part,MTBF (h),Cost\nfeed pump,P,1000,1\n")
    Path("hot.csv").write_text("Scenario,Feed_Pump\nhot,2\n")
    line = "solve parts.csv --mission-time 500 --max-units 1 --scenarios hot.csv"
    assert f"{math.exp(-1):.10f}" in cli(line).out
    Path("hot.csv").write_text("Scenario,Temperature\nhot,45\n")
    assert "hot.csv, column 'Temperature': unknown subsystem" in cli(line).err


def test_percentiles_of_spares_under_a_curve():
    pump = part(mtbf=3000, capacity=10, error_factor=5)
    given = rapopt.solve(alone(pump, units=2, subsystem={"strategy": "cold"}, demand_curve=[{"level": 10}])).percentiles
    for key, deviation in (("p5", -NORMAL_95), ("p95", NORMAL_95)):
        assert abs(given[key] - stats.poisson.sf(1, factors(5, deviation) / 3)) < 4 * given[f"{key}_standard_error"]


@pytest.mark.parametrize("blocks", [[], [{"name": "train", "members": ["pump"], "copies": {"max": 1}}]])
def test_the_simulation_of_spares_at_several_levels(blocks, monkeypatch):
    monkeypatch.setattr("rapopt.simulation.montecarlo.ROUNDS", 4)
    pump, keys = part(mtbf=3000, capacity=10, error_factor=2), {"strategy": "cold", "common_cause": 0.8}
    curve = [{"level": 10, "share": 9}, {"level": 20}, {"level": 30}]
    data = alone(pump, units=4, subsystem=keys, demand_curve=curve, blocks=blocks)
    scored = rapopt.evaluate(data, {"pump": {"P": 4}}, simulate=3000)
    assert abs(scored.simulation["reliability"] - scored.reliability) < 4 * math.sqrt(0.25 * 0.75 / 3000)
