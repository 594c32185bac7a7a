"""Known values, what the terminal and the report say, tables of conditions, and bad input."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import rapopt

CASES = Path(__file__).parent / "cases"


def pair(**keys):
    """One or two pumps, with 1,000 hours to run."""
    part = {"name": "P", "failure_rate": 1e-4, "uses": {"cost": 1}} | keys.pop("part", {})
    pump = {"name": "pump", "max_units": 2, "components": [part]}
    return {"mission_time": 1000, "limits": {"cost": 2}, "subsystems": [pump]} | keys


@pytest.mark.parametrize(
    ("name", "flags", "key", "value", "said"),
    [
        ("scenarios", "", "unreliability", 1.712970590e-1, "the weighted mean over the"),
        ("worst", "", "unreliability", 1.518745051e-1, "the worst of the 3 scenarios"),
        ("uncertain", "", "unreliability", 3.54291e-2, "95th percentile"),
        ("derated", "", "unreliability", 6.626297474e-2, "expected shortfall"),
        ("lifetime", "--objective mttf", "mttf", 13659.09003, "MTTF"),
        ("lifetime", "--objective life --target 0.9", "life", 4593.03739, "at reliability 0.9"),
    ],
)
def test_known_optima_and_their_words(cli, name, flags, key, value, said):
    ran = cli(f"solve {flags} -o result.json -o report.html", CASES / f"{name}.json")
    result = json.loads(Path("result.json").read_text())
    assert (ran.status, result["status"]) == (0, "optimal")
    assert result[key] == pytest.approx(value, rel=2e-6)
    assert said in ran.out and said in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        ("levitin-4", {0.9: 5.986, 0.96: 7.303, 0.99: 8.328}),
        ("levitin-5", {0.975: 16.45, 0.98: 16.52, 0.99: 17.05}),
    ],
)
def test_published_costs_without_mixing(name, costs):
    data = rapopt.load(name).to_dict()
    data["subsystems"] = [own | {"mixing": False} for own in data["subsystems"]]
    assert {target: rapopt.solve(data, target=target).uses["cost"] for target in costs} == pytest.approx(costs)


def test_levels_and_the_shortfall_in_closed_form():
    curve = [{"level": 50, "share": 3}, {"level": 100, "share": 1}, {"level": 200, "share": 1}]
    result, r = rapopt.solve(pair(part={"capacity": 60}, demand_curve=curve)), math.exp(-0.1)
    chances = {0: (1 - r) ** 2, 60: 2 * r * (1 - r), 120: r * r}
    assert [own.reliability for own in result.levels] == pytest.approx([1 - chances[0], chances[120], 0])
    missing = sum(own["share"] / 5 * p * max(own["level"] - x, 0) for own in curve for x, p in chances.items())
    assert result.expected_shortfall == pytest.approx(missing)


def test_an_uncertain_rate_against_its_integral_and_its_quantiles():
    result, sigma = rapopt.solve(pair(part={"error_factor": 3})), math.log(3) / stats.norm.ppf(0.95)
    law = stats.lognorm(sigma, scale=0.1 * math.exp(-(sigma**2) / 2))
    assert result.unreliability == pytest.approx(integrate.quad(lambda x: np.expm1(-x) ** 2 * law.pdf(x), 0, 50)[0])
    for rank in (5, 95):
        error = result.percentiles[f"p{rank}"] - np.expm1(-law.ppf(rank / 100)) ** 2
        assert abs(error) < 4 * result.percentiles[f"p{rank}_standard_error"]


def test_a_floor_under_another_measure():
    spec = pair(part={"mttr": 100}, measure="reliability", limits={})
    floor = {"name": "uptime", "weight": 0, "measure": "availability", "target": 0.999}
    result = rapopt.solve(spec | {"scenarios": [floor]}, minimize="cost", target=0.5)
    assert result.uses == {"cost": 2} and result.scenarios[0].unreliability == pytest.approx((0.01 / 1.01) ** 2)
    assert list(rapopt.evaluate(spec | {"scenarios": [floor]}, {"pump": {"P": 1}}).violations) == [
        "the target of scenario 'uptime'"
    ]


def test_the_life_of_a_given_design(cli):
    Path("design.json").write_text('{"pump": {"P": 2}}')
    Path("pair.json").write_text(json.dumps(pair()))
    scored = cli("evaluate pair.json design.json --objective life --target 0.99 --json").json
    assert scored["life"] == pytest.approx(-math.log(0.9) / 1e-4) and scored["optimum"] is None


def test_floors_that_no_design_meets_are_named():
    hot = [{"name": "mild", "target": 0.5}, {"name": "hot", "rate_factor": 5, "target": 0.9}]
    message = rapopt.solve(pair(scenarios=hot)).message
    assert "scenario 'hot'" in message and f"{1 - math.expm1(-0.5) ** 2:.7}" in message and "mild" not in message
    twins = pair(limits={"cost": 3}, scenarios=[{"name": s, "rate_factor": {s: 5}, "target": 0.7} for s in "ab"])
    twins["subsystems"] = [twins["subsystems"][0] | {"name": name} for name in "ab"]
    assert "the floors of scenarios 'a', 'b' together" in rapopt.solve(twins).message
    assert rapopt.solve(twins | {"limits": {"cost": 1}}).needed == {"cost": 2}


def test_conditions_from_tables(cli):
    loads = [40 + hour % 24 * 3 for hour in range(8760)]
    Path("loads.csv").write_text("Hour,Load (MW)\n" + "".join(f"{hour},{kw / 1000}\n" for hour, kw in enumerate(loads)))
    Path("weather.csv").write_text("Scenario;Weight;pump\nmild;80%;1\nhot;20%;2,5\n")
    Path("parts.csv").write_text("Subsystem,Part,MTBF (h),Cost,Capacity (kW)\npump,P,10000,1,60\n")
    line = "solve parts.csv --mission-time 1000 --limit cost=2 --demand-curve loads.csv --scenarios weather.csv --json"
    low = np.mean(np.array(loads) <= 60)
    mild, hot = (low * (1 - (1 - r) ** 2) + (1 - low) * r * r for r in np.exp([-0.1, -0.25]))
    assert cli(f"{line} --strict").json["reliability"] == pytest.approx(0.8 * mild + 0.2 * hot)
    assert cli(f"{line} --risk worst").json["reliability"] == pytest.approx(hot)


STATES = [{"capacity": 0, "probability": 0.1}, {"capacity": 50, "probability": 0.8}]
CURVE = [{"level": 50}]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"scenarios": [{"name": "hot", "rate_factor": {"pomp": 2}}]}, "scenario 'hot'.*'pomp'.*'pump'"),
        ({"scenarios": [{"name": "hot", "weight": -1}]}, "'hot'.*weight"),
        ({"scenarios": [{"name": "hot"}, {"name": "hot"}]}, "'hot'"),
        ({"scenarios": [{"name": "up", "measure": "availability"}]}, "scenario 'up'.*weight 0"),
        ({"scenarios": [{"name": str(k)} for k in range(10_001)]}, "scenarios.*10,?000"),
        ({"part": {"capacity": 5}, "demand_curve": [*CURVE, {"level": 70, "share": -1}]}, "70.*share"),
        ({"part": {"failure_rate": None, "states": STATES}, "demand_curve": CURVE}, "'P'.*0.9"),
        ({"demand_curve": CURVE}, "no component has a capacity"),
        ({"part": {"error_factor": 0.5}}, "error_factor"),
        ({"objective": "life"}, "needs a target"),
    ],
)
def test_bad_input_is_named(keys, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.solve(pair(**keys))


def test_a_front_of_lives_with_a_continuous_rate_says_that_it_is_not_proved():
    part = {"failure_rate": {"min": 1e-4, "max": 2e-4}, "total": {"cost": "n * 1e-4 / failure_rate"}, "uses": {}}
    front = rapopt.front(pair(part=part, objective="life"), "cost", target=0.99, at={"cost": [2]})
    assert front.points[0].life == pytest.approx(-math.log(0.9) / 1e-4, rel=0.05) and not front.complete
