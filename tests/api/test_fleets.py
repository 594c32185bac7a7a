"""Fleets with cold spares, and targets that alone bound the count of units."""

import itertools
import math

import pytest

import rapopt

HOURS = 17520


def fleet(required, mtbf, **keys):
    parts = [{"name": "R", "mtbf": mtbf, "uses": {"cost": 900}}]
    radio = {"name": "radio", "required": required, "strategy": "cold", "components": parts}
    return {"mission_time": HOURS, "subsystems": [radio | keys]}


@pytest.mark.parametrize(("required", "mtbf"), [(40, 5e4), (2000, 1.5e6), (10_000, 5e4)])
def test_the_spares_of_a_fleet_are_a_poisson_quantile(required, mtbf):
    mean = required * HOURS / mtbf
    chances = itertools.accumulate(math.exp(n * math.log(mean) - mean - math.lgamma(n + 1)) for n in itertools.count())
    spares, chance = next((n, chance) for n, chance in enumerate(chances) if chance >= 0.95)
    result = rapopt.solve(fleet(required, mtbf), minimize="cost", target=0.95)
    assert (result.status, result.design[0].units, result.limits) == ("optimal", {"R": required + spares}, {})
    assert rapopt.evaluate(result.problem, result).reliability == pytest.approx(chance)


def test_the_simulation_of_a_fleet_agrees():
    problem = fleet(1100, 5e5, switch={"reliability": 0.995}, common_cause=0.5)
    scored = rapopt.evaluate(problem, [{"subsystem": "radio", "units": {"R": 1122}}], simulate=5000)
    assert abs(scored.simulation["reliability"] - scored.reliability) < 4 * scored.simulation["standard_error"]


def test_only_a_fleet_may_have_over_a_thousand_units():
    with pytest.raises(rapopt.InputError, match=r"required \(2,000\) is over the 1,000 units.*cold spares"):
        rapopt.load(fleet(2000, 1e6, strategy="active"))


def stages(**keys):
    parts = [[(0.7, 1), (0.95, 4)], [(0.5, 1), (0.8, 3)], [(0.9, 7)]]
    kinds = [[{"name": str(r), "reliability": r, "uses": {"cost": cost}} for r, cost in own] for own in parts]
    return {"defaults": keys, "subsystems": [{"name": str(n), "components": own} for n, own in enumerate(kinds)]}


@pytest.mark.parametrize("goal", [{"minimize": "cost", "target": 0.99999}, {"failure_cost": 1e6}], ids=str)
def test_a_goal_without_limits_has_the_optimum_that_ample_room_gives(goal):
    free, roomy = (rapopt.solve(stages(**keys), **goal) for keys in ({}, {"max_units": 60}))
    assert (free.status, free.uses, free.bound) == ("optimal", roomy.uses, pytest.approx(roomy.bound))


def test_a_target_out_of_reach_says_how_many_units_were_tried():
    with pytest.raises(rapopt.InputError, match=r"max_units is missing.*no design with up to 1,000 units"):
        rapopt.solve(stages(common_cause=0.1), minimize="cost", target=0.999)
