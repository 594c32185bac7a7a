"""Wherever the clock stops, the answer is partial and true. It stops after so many looks, so nothing is timed."""

import itertools

import numpy as np
import pytest
import samples

import rapopt
from rapopt import arrays
from rapopt.clock import Clock, OutOfTime

LOOKS = [0, 6, 40]
PROBLEMS = {
    "series": lambda: rapopt.generate(12, resources=3, seed=3),
    "network": lambda: rapopt.load(samples.with_structure(rapopt.generate(6, seed=3).to_dict(), 2)),
    "continuous": lambda: rapopt.load("tillman-series"),
}


@pytest.fixture
def ctrl_c_after(monkeypatch):
    def arm(looks):
        count = itertools.count()
        monkeypatch.setattr(Clock, "interrupted", property(lambda _: next(count) >= looks))

    return arm


@pytest.mark.parametrize("name", PROBLEMS)
def test_an_interrupted_solve_or_bound_is_true(name, ctrl_c_after):
    problem = PROBLEMS[name]()
    best = rapopt.solve(problem)
    goal = {"minimize": "cost", "target": best.reliability * 0.9}
    cheapest = rapopt.solve(problem, **goal).uses["cost"]
    for looks in LOOKS:
        ctrl_c_after(looks)
        result = rapopt.solve(problem)
        assert result.unreliability_bound <= best.unreliability * (1 + 1e-9)
        assert result.status == "optimal" or result.stopped == "interrupted"
        assert result.status != "optimal" or result.unreliability <= best.unreliability * (1 + 1e-4)
        ctrl_c_after(looks)
        assert rapopt.solve(problem, **goal).bound <= cheapest * (1 + 1e-9)
        ctrl_c_after(looks)
        assert rapopt.bound(problem).unreliability_bound <= best.unreliability * (1 + 1e-9)


@pytest.mark.parametrize(
    "options", [{"method": "exact"}, {"method": "epsilon", "solver": "native"}, {"method": "nsga2"}], ids=str
)
def test_an_interrupted_front_claims_no_more_than_it_has(options, ctrl_c_after):
    problem, stopped = rapopt.generate(6, seed=3), []
    truth = rapopt.front(problem)
    for looks in LOOKS:
        ctrl_c_after(looks)
        front = rapopt.front(problem, **options)
        stopped.append(not front.complete and bool(front.reason))
        assert stopped[-1] or front.objectives == pytest.approx(truth.objectives)
        if len(front):
            scores = truth.compare(front)
            assert scores["beyond_front"] == 0
            assert scores["optimal_share"] == 1 or not front.proved
    assert stopped[0]


def test_an_interrupted_sweep_keeps_what_was_finished(ctrl_c_after):
    budgets = [130, 120, 110]
    first = rapopt.solve(rapopt.load("fyffe").with_limits(cost=budgets[0]))
    results = list(rapopt.sweep("fyffe", {"cost": budgets}, progress=lambda *_: ctrl_c_after(0)))
    assert (results[0].status, results[0].reliability) == ("optimal", first.reliability)
    assert [(result.status, result.stopped) for result in results[1:]] == [("unknown", "interrupted")] * 2


def test_an_explanation_that_is_cut_short_claims_nothing_false(ctrl_c_after):
    problem = rapopt.load("fyffe").with_limits(cost=33)
    assert rapopt.solve(problem).message.startswith("No design meets the limits. Raise cost from 33 to at least 34")
    messages = set()
    for looks in range(0, 60, 3):
        ctrl_c_after(looks)
        messages.add(rapopt.solve(problem).message)
    assert "No design meets the limits." in messages
    assert not any("not enough" in message or "together" in message for message in messages)


def test_a_long_menu_of_spares_gives_a_design_in_no_time():
    life = {"law": "hypoexponential", "rates": [0.02, 0.05, 0.1]}
    switch = {"reliability": 0.9, "model": "continuous"}
    problem = samples.one({"life": life}, max_units=None, strategy="cold", switch=switch) | {"limits": {"cost": 200}}
    hurried = rapopt.solve(problem, time_limit=0)
    assert 0 < hurried.reliability <= rapopt.solve(problem).reliability <= hurried.bound + 1e-12


@pytest.mark.parametrize("columns", [2, 3, 5, 9])
def test_many_rows_are_filtered_in_pieces_between_looks_at_the_clock(columns, monkeypatch, ticking):
    rng = np.random.default_rng(columns)
    points = rng.random((600, columns))
    points = np.round(40 * points / points.sum(axis=1, keepdims=True))
    beaten = (points[:, None] <= points).all(axis=2) & (points[:, None] < points).any(axis=2)
    monkeypatch.setattr(arrays, "FILTERED_AT_ONCE", (4,) * 4)
    monkeypatch.setattr(arrays, "COMPARISONS_AT_ONCE", 200)
    kept = points[arrays.undominated(points)]
    assert sorted(kept.tolist()) == np.unique(points[~beaten.any(axis=0)], axis=0).tolist()
    ticking(0.1)
    with pytest.raises(OutOfTime):
        arrays.undominated(points, Clock(1))
