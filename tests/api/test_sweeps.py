"""Every value of a sweep has the answer of a fresh solve of that value."""

import math
import shutil
from pathlib import Path

import pytest
import samples

import rapopt

FAULTS = Path(__file__).parent / "faults"
pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


def assert_same(swept, fresh):
    assert swept.status == fresh.status
    if fresh.design:
        assert (swept.bound, swept.unreliability) == pytest.approx((fresh.bound, fresh.unreliability), rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_limits_times_and_targets(seed):
    data = samples.any_features(seed)
    data = samples.with_structure(data, seed) if seed % 2 else data
    name, limit = next(iter(data["limits"].items()))
    vary = {name: [limit * 0.6, limit * 1.3, limit], "mission_time": [300, 40]}
    for swept in rapopt.sweep(data, vary):
        assert_same(swept, rapopt.solve(rapopt.load(data, mission_time=swept.mission_time, limits=swept.limits)))
    for swept in rapopt.sweep(data, {"target": [0.2, 0.9, 0.5]}, minimize=name):
        assert_same(swept, rapopt.solve(data, minimize=name, target=swept.target))
    for swept in rapopt.sweep(data, {"failure_cost": [1000, 10]}, minimize=name):
        assert_same(swept, rapopt.solve(data, minimize=name, failure_cost=swept.failure_cost))


def test_a_beta_factor_group_follows_the_mission_time_even_when_its_file_is_gone(tmp_path):
    path = Path(shutil.copy(FAULTS / "beta-group.xml", tmp_path))
    problem = rapopt.load(path, mission_time=1000).with_limits(units=2)
    path.unlink()
    times = [20000, 1000, 5000]
    for swept, time in zip(rapopt.sweep(problem, {"mission_time": times}), times, strict=True):
        chance = -math.expm1(-1e-4 * time)
        assert swept.unreliability == pytest.approx(1 - (1 - 0.1 * chance) * (1 - (0.9 * chance) ** 2), rel=1e-12)
        assert swept.limits == {"units": 2}
    twice = rapopt.load(rapopt.load(problem, mission_time=5), mission_time=20000)
    assert rapopt.solve(twice).unreliability == pytest.approx(0.639696, abs=1e-6)  # as SCRAM gives


def test_a_bill_that_adds_a_reliability_to_a_rate_follows_the_mission_time(cli):
    Path("bill.csv").write_text("subsystem,part,reliability,failure rate (per hour),cost\ns,a,0.9,,1\ns,b,,1e-4,1\n")
    ran = cli("sweep bill.csv --rows parts --max-units 1 --vary mission_time=1000,5000 --json")
    assert [row["reliability"] for row in ran.json] == pytest.approx([0.9 * math.exp(-0.1), 0.9 * math.exp(-0.5)])
