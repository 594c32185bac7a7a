"""Problems too large for brute force: nothing raises, time limits are kept, and all the runs of one problem agree."""

import math
import os
import random

import pytest
from large import large_problem

import rapopt

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
LOOK = 0.001  # the seconds that one look at the clock takes
GRACE = 0.7  # what listing, the first round and pricing may take whatever the limit
SAME = 1 + 1e-9

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.errors.DoubtWarning")


@pytest.mark.parametrize("seed", range(12 * SCALE))
def test_every_run_is_on_time_and_no_bound_passes_any_design(seed, ticking):
    problem, rng = rapopt.load(large_problem(seed)), random.Random(seed)
    ticks, results = ticking(LOOK), []

    def solve(looks, **goal):
        began, gap = ticks.seconds, rng.choice([0, 1e-6, 1e-3, 0.01, 0.05])
        results.append(result := rapopt.solve(problem, time_limit=looks * LOOK, gap=gap, **goal))
        assert ticks.seconds - began <= looks * LOOK + GRACE
        assert result.stopped in (None, "time limit")
        assert result.status != "optimal" or result.gap <= max(gap, 1e-11)
        return result

    def designs():
        return [result for result in results if result.design]

    reliable = [solve(looks) for looks in (0, rng.choice([30, 100]), 300 + 3 * len(problem.subsystems))]
    best = min(designs(), key=lambda result: result.unreliability, default=None)
    assert best is None or all(result.status != "infeasible" for result in reliable)
    if best is None:
        return
    target, price = best.reliability ** rng.choice([1.2, 3]), best.uses["cost"] / max(best.unreliability, 1e-30) / 5
    cheap = [solve(looks, minimize="cost", target=target) for looks in (30, 300)]
    owned = [solve(looks, failure_cost=min(price, 1e12)) for looks in (30, 300)]
    least_failure = min(result.unreliability for result in designs())
    least_cost = min(result.uses["cost"] for result in designs() if result.reliability >= target)
    least_total = min(result.uses["cost"] + min(price, 1e12) * result.unreliability for result in designs())
    assert all(result.unreliability_bound <= least_failure * SAME for result in reliable)
    assert rapopt.bound(problem, time_limit=300 * LOOK).unreliability_bound <= least_failure * SAME
    assert all(result.bound <= least_cost * SAME for result in cheap)
    assert all(result.bound <= least_total * SAME for result in owned)
    assert all(result.uses[name] <= limit * SAME for result in designs() for name, limit in problem.limits.items())


@pytest.mark.parametrize("seed", range(16 * SCALE))
def test_completion_bounds_lose_no_design_that_whole_lists_have(seed, tune):
    """Middle sizes, at which listing every undominated design is still quick, with chances of every order."""
    rng = random.Random(seed)
    problem = large_problem(6 * seed + rng.choice([2, 3, 3, 4]), sizes=(8, 11, 14), extreme=seed % 2)
    problem["limits"] = dict(list(problem["limits"].items())[: rng.choice([1, 2, 3])])
    tune("blocks", plain_products=1e9)
    listed = rapopt.solve(problem, gap=0, time_limit=20)
    chains = {
        "long_chain": rng.choice([2, 4, 32]),
        "long_top": rng.choice([2, 5]),
        "tightened_from": rng.choice([1, 6]),
    }
    tune("blocks", plain_products=0, fine_points=rng.choice([4, 24, 768]), first_width=rng.choice([3, 1500]), **chains)
    tune("network", walked_whole=0)
    bounded = rapopt.solve(problem, gap=0)
    assert bounded.status in ("optimal", "infeasible")
    if listed.design:
        assert bounded.unreliability <= listed.unreliability * SAME + 1e-200
        assert bounded.reliability >= listed.reliability / SAME - 1e-200
        assert rapopt.bound(problem).unreliability_bound <= bounded.unreliability * SAME + 1e-200


@pytest.mark.parametrize("gap", [0.3, 0.7, 0.99])
def test_a_nest_ends_within_any_gap(gap):
    problem = rapopt.generate(30, resources=3, nested=True, seed=2)
    loose = rapopt.solve(problem, gap=gap)
    assert (loose.status, loose.gap <= gap) == ("optimal", True)
    assert loose.unreliability_bound <= 6.049637e-05 <= loose.unreliability * (1 + 1e-6)


def test_a_limit_that_is_worth_less_than_rounding_rules_nothing_out():
    """Here more of the limits saves under 1e-16 of the loss, so their price is 0. The optimum is release 0.2's."""
    assert rapopt.solve(large_problem(1005)).unreliability == pytest.approx(6.500023456e-06, rel=2e-6)


@pytest.mark.parametrize("seed", range(4 * SCALE))
@pytest.mark.parametrize("gap", [1e-6, 0.01])
def test_a_gap_that_the_first_bound_nearly_meets_is_closed(seed, gap):
    """With one weak part, or a loose gap, the cutoff may fall under the Lagrangian bound as a search goes deeper."""
    weak = large_problem(1 + 6 * seed, sizes=(30,))
    problem = weak if gap < 0.01 else rapopt.generate(100, resources=3, seed=1 + seed)
    loose, exact = (rapopt.solve(problem, gap=own) for own in (gap, gap / 1e4))
    assert loose.status == exact.status in ("optimal", "infeasible")
    if loose.design:
        assert loose.unreliability_bound <= exact.unreliability * SAME
        assert math.log(loose.reliability) >= math.log(exact.reliability) / (1 - gap)
