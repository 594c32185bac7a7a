"""The native engines at the ends of floating point: ties, tiny reliabilities, and targets of 1."""

import json
import math
import os
import random
from pathlib import Path

import oracle
import pytest
import samples

import rapopt

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))  # raise it for a longer hunt
CASES = Path(__file__).with_name("cases")
AMOUNTS = {
    "thirds": lambda rng: rng.randint(1, 5) / 3,
    "roots": lambda rng: rng.randint(1, 2) * math.sqrt(rng.choice([2, 8, 3])),
    "spread": lambda rng: rng.randint(1, 3) * 10.0 ** rng.choice([-4, 0, 4]),
}
CHANCES = {
    "tiny": lambda rng: rng.randint(1, 9) * 10.0 ** -rng.randint(5, 20),
    "certain": lambda rng: rng.choice([0, 0.5, 0.9, 1, 1]),
    "nines": lambda rng: 1 - 2.0 ** -rng.randint(5, 15),  # whose decimals, which brute force reads, are exact
}


def case(name):
    return json.loads((CASES / f"{name}.json").read_text())


def loss_of(reliability, unreliability):
    return -math.log1p(-unreliability) if unreliability < 0.5 else -math.log(reliability) if reliability else math.inf


def losses(scored):
    return [loss_of(item.reliability, item.unreliability) for item in scored]


@pytest.mark.parametrize(
    ("name", "loss"),
    [("mixing-traceback", 2.34102740183e-05), ("modules-tiny-R", 52.1581761637), ("network-tiny-R", 68.4898133351)],
)
def test_known_optima(name, loss):
    result = rapopt.solve(case(name), "exact")
    assert (result.status, losses([result])) == ("optimal", [pytest.approx(loss, rel=1e-10)])


@pytest.mark.parametrize(
    ("name", "target", "cost"), [("bound-target-1", 1, 3), ("network-target-false-infeasible", 8.743660483851682e-9, 4)]
)
def test_targets_that_seemed_out_of_reach(name, target, cost):
    goal = {"minimize": "cost", "target": target}
    result, found = rapopt.solve(case(name), **goal), rapopt.bound(case(name), **goal)
    assert (result.status, result.uses["cost"], found.infeasible) == ("optimal", cost, False)
    assert found.bound <= cost


@pytest.mark.parametrize(
    ("name", "over", "amounts", "last_losses"),
    [
        ("front-dominated-formula", "cost", [*range(7, 13), *(k + 50**0.5 for k in range(5, 10))], [0.01908300788435]),
        ("front-empty", "weight", [8.0009], [math.inf]),
        ("front-infeasible-traceback", "cost", [], []),
        ("front-tiny-R", "cost", [2, 3], [41.43658134304]),
    ],
)
def test_known_fronts(name, over, amounts, last_losses):
    front = rapopt.front(case(name), over, "exact")
    assert front.complete
    assert [point.uses[over] for point in front] == pytest.approx(amounts, rel=1e-12)
    assert losses(front)[-1:] == pytest.approx(last_losses, rel=1e-11)


def extreme(seed, amounts, chances):
    """A problem whose limit is some design's total; and every design's cost, to 13 digits, and exact reliability."""
    rng = random.Random(f"{seed}{amounts}{chances}")

    def part(name):
        return {"name": name, "reliability": CHANCES[chances](rng), "uses": {"cost": AMOUNTS[amounts](rng)}}

    problem = {"subsystems": [{"name": f"s{s}", "max_units": 2, "components": [part("a"), part("b")]} for s in "123"]}
    problem = samples.with_structure(problem, seed // 2) if seed % 2 else problem
    designs = sorted((float(f"{float(uses['cost']):.13g}"), -up) for up, uses, _ in oracle.designs(problem))
    limit = rng.choice(designs[len(designs) // 3 :])[0]
    return problem | {"limits": {"cost": limit}}, [(cost, -down) for cost, down in designs if cost <= limit]


@pytest.mark.parametrize("chances", CHANCES)
@pytest.mark.parametrize("amounts", AMOUNTS)
@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_extreme_scales_and_ties(seed, amounts, chances):
    (problem, designs), lean = extreme(seed, amounts, chances), []
    for cost, up in designs:
        if not lean or loss_of(up, 1 - up) < lean[-1][1]:
            lean.append((cost, loss_of(up, 1 - up)))
    result, best = rapopt.solve(problem, "exact", gap=0), lean[-1][1]
    assert (result.status, losses([result])) == ("optimal", [pytest.approx(best, rel=1e-9, abs=0)])
    found = rapopt.bound(problem)
    assert loss_of(found.bound, found.unreliability_bound) <= best * (1 + 1e-9)

    for target in (1, float(max(up for _, up in designs)) / math.pi):
        least = min((cost for cost, up in designs if up >= target), default=None)
        cheapest = rapopt.solve(problem, "exact", minimize="cost", target=target, gap=0)
        assert cheapest.status == ("infeasible" if least is None else "optimal")
        assert least is None or cheapest.uses["cost"] == pytest.approx(least, rel=1e-9)

    for options in ({"method": "exact"}, {"method": "epsilon", "solver": "native"}):
        front = rapopt.front(problem, "cost", **options)
        points = [(float(f"{p.uses['cost']:.11g}"), loss) for p, loss in zip(front, losses(front), strict=True)]
        assert front.complete
        assert len({cost for cost, _ in points}) == len(points)
        # Losses that agree to rounding count as equal, so each list need only match the other.
        for cost, loss in lean:
            assert any(own <= cost * (1 + 1e-10) and less <= loss * (1 + 1e-9) for own, less in points)
        assert all(any(math.isclose(cost, own, rel_tol=1e-10) for own, _ in lean) for cost, _ in points)


@pytest.mark.parametrize(
    ("component", "words"),
    [
        ({"total": {"weight": "~" * 399 + "n"}}, "total.weight"),
        ({"name": "a\ud800"}, "surrogate"),
        ({"uses": {"cost": 10**5000}}, "uses.cost: a number of over"),
    ],
    ids=["deep formula", "surrogate", "long integer"],
)
def test_input_that_python_itself_trips_on_is_refused(component, words):
    with pytest.raises(rapopt.InputError, match=words):
        rapopt.solve(samples.one({"reliability": 0.9, **component}))
