"""Every feature of a subsystem reaches the solvers, as closed forms where they hold and else as a table."""

import feature_oracle
import pytest
import samples

import rapopt

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")


@pytest.mark.parametrize("seed", range(6))
def test_solvers_find_what_brute_force_finds(seed):
    problem, menus = feature_oracle.sample(seed)
    best = max(up for up, _ in feature_oracle.designs(problem, menus))
    for method in ("milp", "minlp"):
        result = rapopt.solve(problem, method)
        assert (result.status, result.message) == ("optimal", "")
        assert result.reliability == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("key", ["unreliability", "availability", "unavailability"])
@pytest.mark.parametrize("activities", [[], [{"name": "coat", "reduction": 0.5, "fixed": {"cost": 4}}]])
def test_any_bare_chance_can_be_a_range(key, activities):
    span, down = ({"min": 0.01, "max": 0.3}, key) if "un" in key else ({"min": 0.7, "max": 0.99}, f"(1 - {key})")
    part = {key: span, "uses": {}, "total": {"cost": f"n / {down}"}, "activities": activities}
    result = rapopt.solve(samples.one(part, max_units=2) | {"limits": {"cost": 24}}, "minlp")
    assert (result.status, result.message) == ("optimal", "")
    assert result.unreliability == pytest.approx((1 - 0.9**0.5 if activities else 1 / 12) ** 2, rel=2e-4)
