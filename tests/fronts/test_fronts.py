import itertools
import math

import numpy as np
import pandas as pd
import pytest
import samples

import rapopt
from rapopt.evaluator.goal import Outcome
from rapopt.exact.series import frontier
from rapopt.solvers import route


@pytest.fixture(scope="module")
def whole():
    return rapopt.front("coit-liu", ["cost", "weight"], no_limits=True)


def test_the_whole_coit_liu_front(whole):
    assert (len(whole), whole.complete) == (11_590, True)
    assert whole.indicators([0, 337, 541])["hypervolume"] == pytest.approx(86_690.66, abs=0.005)
    by_name = [{c.name: c for c in subsystem.components} for subsystem in whole.problem.subsystems]
    for point in whole:
        assert math.prod(1 - entry.unreliability for entry in point.design) == pytest.approx(
            point.reliability, rel=1e-12
        )
        parts = [
            (kinds[name], count)
            for kinds, entry in zip(by_name, point.design, strict=True)
            for name, count in entry.units.items()
        ]
        assert point.uses == {name: sum(part.uses[name] * count for part, count in parts) for name in whole.over}
    for point in whole.points[::1500]:
        assert rapopt.evaluate(whole.problem, point).reliability == pytest.approx(point.reliability, rel=1e-13)


def test_questions_to_a_front(whole):
    assert whole.best_within(cost=130, weight=170).reliability == pytest.approx(0.4465811662, abs=1e-9)
    assert whole.best_within(cost=5) is None
    cheapest = rapopt.solve(whole.problem, minimize="weight", target=0.99)
    assert whole.cheapest_for(0.99, "weight").uses["weight"] == cheapest.uses["weight"]
    frame = whole.to_frame(designs=False)
    scaled = (frame - frame.min()) / (frame.max() - frame.min())
    assert whole.knee().reliability == pytest.approx(
        frame.reliability[(scaled.unreliability + scaled.cost + scaled.weight).idxmin()]
    )


def test_indicators_by_hand():
    front = rapopt.front(samples.one({"reliability": 0.5}, max_units=3))
    scores = front.compare([(0.5, 1), (0.6, 2), (0.875, 3), (0.5, 3)], reference=[0, 4])
    assert (scores["points"], scores["number_of_solutions"], scores["optimal_share"]) == (4, 3, 0.5)
    assert scores["hypervolume_ratio"] == pytest.approx((0.5 + 0.6 + 0.875) / (0.5 + 0.75 + 0.875))
    assert scores["igd_plus"] == pytest.approx(0.15 / 0.375 / 3)
    assert scores["diversity"] == pytest.approx(math.hypot(0.375, 2))
    assert scores["spacing"] == pytest.approx(np.std([1.1, 1.1, 1.275], ddof=1))
    assert scores["mean_ideal_distance"] == pytest.approx((0.375 + math.hypot(0.275, 1) + 2) / 3)
    assert front.compare(pd.DataFrame({"Reliability": [0.99], "Cost": [2]}))["beyond_front"] == 1


@pytest.mark.parametrize("over", ["cost", "cost,weight"])
@pytest.mark.parametrize("method", ["auto", "epsilon"])
def test_sampled_points_are_true_points(over, method):
    truth, sampled = rapopt.front("karimi", over), rapopt.front("karimi", over, method, points=6)
    assert (len(sampled), sampled.complete, sampled.proved) == (6, False, True)
    assert truth.compare(sampled)["optimal_share"] == 1


def test_parallel_cells_give_the_same_front():
    problem = rapopt.load("karimi").with_limits(cost=38, weight=72)
    truth, parallel = rapopt.front(problem), rapopt.front(problem, method="epsilon", jobs=2)
    assert parallel.complete
    assert len(truth) > 5
    assert parallel.objectives == pytest.approx(truth.objectives)


def test_a_cell_that_times_out_does_not_end_the_sweep(monkeypatch):
    problem = samples.one({"reliability": 0.5}, max_units=8)
    real = route.Route.solve
    monkeypatch.setattr(
        route.Route, "solve", lambda model, goal, *rest: Outcome() if goal.limits[0] == 5 else real(model, goal, *rest)
    )
    front = rapopt.front(problem, method="epsilon")
    assert [point.uses["cost"] for point in front] == [1, 2, 3, 4, 6, 7, 8]
    assert not front.complete
    assert "unproved" in front.reason


def test_what_the_cells_say_reaches_the_fronts_notes_once(monkeypatch):
    real = route.Route.solve

    def remarking(model, goal, *rest):
        outcome = real(model, goal, *rest)
        outcome.notes += [f"The budget was {goal.limits[0]:g}."] * bool(goal.limits[0] <= 3)
        return outcome

    monkeypatch.setattr(route.Route, "solve", remarking)
    front = rapopt.front(samples.one({"reliability": 0.5}, max_units=5), method="epsilon")
    assert front.complete
    assert front.notes == front.to_dict()["notes"] == ["In 3 of 6 cells, as in this one: The budget was 3."]
    assert rapopt.solve(front.problem).notes == []


@pytest.mark.parametrize("method", ["exact", "epsilon"])
def test_a_front_out_of_time_says_so(method, ticking):
    ticking(0.01)
    front = rapopt.front(rapopt.generate(60), method=method, time_limit=0.5)
    assert not front.complete
    assert "time limit" in front.reason


@pytest.mark.parametrize("over", ["cost", "cost,weight"])
def test_a_thinned_front_keeps_its_guarantee(over, monkeypatch):
    problem = rapopt.generate(8, seed=2).without_limits()
    truth = rapopt.front(problem, over)
    monkeypatch.setattr(frontier, "MAX_STORED_STATES", 2 * len(truth))
    thinned = rapopt.front(problem, over)
    assert not thinned.complete
    assert len(thinned) < len(truth)
    for point in truth.points[:: len(truth) // 200 + 1]:
        match = thinned.best_within({name: point.uses[name] for name in truth.over})
        assert math.log(match.reliability) >= thinned.loss_factor * math.log(point.reliability)


def test_the_zoulfaghari_front_passes_through_the_optima():
    problem = rapopt.load("zoulfaghari").with_limits(cost=4500)
    front = rapopt.front(problem, "cost", at={"cost": [1000, 2000, 3500]})
    assert [point.reliability for point in front] == pytest.approx([0.99645372, 0.99934806, 0.99961817], abs=1e-8)
    assert (front.complete, front.proved, front.method) == (False, True, "epsilon")


def test_nsga2_is_seeded_and_beaten_by_the_truth(whole):
    first, second = (rapopt.front(whole.problem, method="nsga2", params={"generations": 30}, seed=1) for _ in range(2))
    assert (first.objectives == second.objectives).all()
    scores = whole.compare(first)
    assert 0.7 < scores["hypervolume_ratio"] < 1
    assert (scores["beyond_front"], first.complete) == (0, False)


def test_a_front_thinned_with_no_promise_still_reaches_the_optimum(monkeypatch):
    monkeypatch.setattr("rapopt.exact.series.frontier.HURRIED_STATES", 0)
    monkeypatch.setattr("rapopt.api.front.EXACT_SHARE", 0.0)
    problem = rapopt.generate(12, seed=3)
    front = rapopt.front(problem, ["cost"], time_limit=60)
    assert (front.complete, front.proved, front.loss_factor) == (False, False, None)
    assert list(front)[-1].reliability == pytest.approx(rapopt.solve(problem).reliability, rel=1e-7)
    for point, better in itertools.pairwise(front):
        assert point.reliability < better.reliability
        assert rapopt.evaluate(problem, point.design).reliability == pytest.approx(point.reliability)
