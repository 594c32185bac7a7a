"""The series engine on bare knapsacks against enumeration, and on problems against a solver."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
import threadpoolctl
from scipy.optimize import linprog

import rapopt
from rapopt.clock import Clock
from rapopt.exact import lagrange
from rapopt.exact.blas import one_blas_thread
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.series import search as series
from rapopt.exact.series.bidirectional import EndingGrid
from rapopt.exact.series.stages import best_prices

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))  # raise it for a longer hunt
EAGER = {"first_width": 2, "first_core": 3, "fit_every": 10, "fit_from": 2, "fitted_sample": 4}
MEETING = {"meet_after": 0, "meet_from": 1, "endings_share": 2}
ATTEMPT = {"attempt_from": 2, "attempt_within": 1e100, "depth_first_width": 3}
STRATEGIES = {
    "fitted prices": EAGER,
    "meeting": EAGER | MEETING,
    "attempt": EAGER | MEETING | ATTEMPT,
    "abandoned attempt": EAGER | ATTEMPT | {"attempt_work": 15},
    "depth first": EAGER | MEETING | {"widest": 1, "depth_first_width": 3, "attempt_from": 10**9},
}


def seeds(count):
    return pytest.mark.parametrize("seed", range(count * SCALE))


def random_choices(seed, groups=10, options=3):
    """Values and uses by group and option, and limits. More use buys less value, at scales from tiny to huge."""
    rng = np.random.default_rng(seed)
    resources = rng.choice([1, 2, 3, 5, 10])
    uses = rng.uniform(1, 10, (groups, options, resources)).round(rng.choice([0, 2, 15]))
    values = (12 - uses.mean(axis=2) + rng.uniform(0, 1, (groups, options))).round(rng.choice([0, 15]))
    if seed % 4 == 0:
        uses[1::3], values[1::3] = uses[1], values[1]
    limits, units = (groups * rng.uniform(4.4, 6.5, resources)).round(), 2.0 ** rng.choice([0, 0, -40, 60], resources)
    return values * 2.0 ** rng.choice([0, -30, -600]), uses * units, limits * units * (1 + 1e-12)


def knapsack_of(values, uses, limits):
    groups, options, resources = uses.shape
    return make_knapsack(np.repeat(np.arange(groups), options), values.ravel(), uses.reshape(-1, resources), limits)


def enumerated(values, uses, limits):
    totals = np.zeros((1, len(limits) + 1))
    for options in np.dstack([uses, values]):
        totals = (totals[:, None] + options).reshape(-1, totals.shape[1])
    return totals[(totals[:, :-1] <= limits).all(axis=1), -1].min(initial=math.inf)


@seeds(40)
def test_every_strategy_finds_what_enumeration_finds(seed, tune, monkeypatch):
    monkeypatch.setattr("rapopt.exact.series.stages.FITTED_OPTIONS", 14)
    monkeypatch.setattr("rapopt.exact.series.bidirectional.PAIRS_AT_ONCE", 8)
    monkeypatch.setattr("rapopt.exact.labels.ENTRIES_AT_ONCE", 200)
    monkeypatch.setattr("rapopt.exact.labels.PILE", 10)
    choices = random_choices(seed)
    best, knapsack = enumerated(*choices), knapsack_of(*choices)
    if knapsack is None:
        assert best == math.inf
        return
    usual = vars(series.settings.SETTINGS)
    for name, changes in STRATEGIES.items():
        tune("series", **usual | changes)
        found = series.solve_knapsack(knapsack, Clock(), 0.0)
        assert (found.value, found.bound) == pytest.approx((best, best), rel=1e-11, abs=0), name
        if found.picks is not None:
            assert knapsack.fits(found.picks)
            assert knapsack.values[found.picks].sum() == pytest.approx(best, rel=1e-11, abs=0)
        for short in (
            series.solve_knapsack(knapsack, Clock(), 0.0, rounds=2),
            series.solve_knapsack(knapsack, Clock(), 0.02),
        ):
            assert short.bound <= best * (1 + 1e-11), name


@seeds(20)
def test_the_grid_misses_no_pair(seed):
    rng = np.random.default_rng(seed)
    resources = 1 + seed % 5
    prices, capacity = rng.uniform(0.5, 2, resources) * (rng.random(resources) < 0.9), np.full(resources, 30.0)
    states, endings = rng.integers(0, 31, (2, resources + 1, 400)).astype(float)
    for side in states, endings:
        side[-1] = 200 - prices @ side[:-1] + rng.uniform(0, 5, 400)
    sums = states[:, :, None] + endings[:, None, :]
    values = np.where((sums[:-1] <= 30).all(axis=0), sums[-1], np.inf)
    cutoff = np.sort(values.ravel())[50]
    grid = EndingGrid(endings, capacity, prices, rng.uniform(0.5, 10))
    runs, met = grid.runs(states, cutoff, math.inf), np.zeros(values.shape, bool)
    for label, first, length in zip(*runs, strict=True):
        met[label, grid.order[first : first + length]] = True
    assert met[values < cutoff].all()
    state, ending, value = grid.best(states, runs, cutoff)
    assert value == values[state, ending] == values.min()


@seeds(8)
def test_fitted_prices_give_the_linear_relaxation(seed):
    rng, resources = np.random.default_rng(seed), 2 + seed % 8
    points, prices = rng.uniform(0, 10, (12, 4, resources + 1)), rng.uniform(0, 0.3, resources)
    points = np.take_along_axis(points, (points @ np.append(prices, 1)).argsort(axis=1)[:, :, None], axis=1)
    flat, rooms = points.reshape(48, -1).T, rng.uniform(52, 64, (5, resources))
    for room, own in zip(rooms, best_prices(flat, np.repeat(np.arange(12), 4), rooms, prices, 100), strict=True):
        relaxed = linprog(flat[-1], flat[:-1], room, np.eye(12).repeat(4, axis=1), np.ones(12))
        assert (points @ np.append(own, 1)).min(axis=1).sum() - own @ room == pytest.approx(relaxed.fun)


@seeds(12)
def test_prices_from_a_sample_give_the_same_bound(seed, monkeypatch):
    values, uses, _ = random_choices(seed, groups=600)
    if seed % 2:  # the sample takes every other group, and is misled
        values[1::2] *= 8
    knapsack = knapsack_of(values, uses, uses.mean(axis=1).sum(axis=0))
    whole = lagrange.relax(knapsack, Clock())
    monkeypatch.setattr(lagrange, "SAMPLE", 300)
    monkeypatch.setattr(lagrange, "SAMPLED_FROM", 300)
    sampled = lagrange.relax(knapsack, Clock())
    assert sampled.bound == pytest.approx(whole.bound, rel=1e-7, abs=0)
    assert sampled.fitting is None or knapsack.fits(sampled.fitting)
    if sampled.mixture:
        mixed = sum(share * knapsack.values[picks].sum() for share, picks in sampled.mixture)
        assert mixed == pytest.approx(whole.bound, rel=1e-6, abs=0)


@seeds(6)
def test_the_least_cost_is_proved_when_costs_have_a_step(seed):
    problem = rapopt.generate(14, resources=4, seed=seed)
    result = rapopt.solve(problem, minimize="cost", target=rapopt.solve(problem).reliability ** 1.3)
    assert result.status == "optimal"
    assert result.gap < 1e-12


@seeds(8)
def test_whole_values_of_any_size_are_proved_depth_first(seed, tune):
    tune("series", **STRATEGIES["depth first"])
    values, uses, limits = random_choices(seed)
    values = np.rint(values / values.max() * 10 ** (2 + seed % 8))
    if (knapsack := knapsack_of(values, uses, limits)) is not None:
        found = series.solve_knapsack(knapsack, clock := Clock(10), 0.0, step=1.0)
        assert found.value == found.bound == enumerated(values, uses, limits)
        assert not clock.expired


def test_many_limits_are_proved_as_a_solver_proves_them():
    problem = rapopt.generate(16, resources=8, seed=1)
    exact, milp = (rapopt.solve(problem, method, gap=0) for method in ("exact", "milp"))
    assert exact.status == "optimal"
    assert exact.unreliability == pytest.approx(milp.unreliability, rel=1e-9)


@seeds(6)
def test_identical_subsystems_are_bundled_without_loss(seed, monkeypatch):
    data = rapopt.generate(2, components=2, max_units=4, seed=seed).to_dict()
    data["subsystems"] = [data["subsystems"][place % 4 == 0] | {"name": str(place)} for place in range(70)]
    data["limits"] = {"cost": 70 * 15.3, "weight": 70 * 16.1}
    bundled = rapopt.solve(data, gap=0)
    monkeypatch.setattr(series, "bundle", lambda _: None)
    assert bundled.status == "optimal"
    assert bundled.unreliability == pytest.approx(rapopt.solve(data, gap=0).unreliability, rel=1e-10)


def test_the_last_search_to_end_gives_blas_its_threads_back():
    def threads():
        return max(pool["num_threads"] for pool in controller.info())

    first, second = one_blas_thread(), one_blas_thread()
    with one_blas_thread():
        controller = sys.modules[one_blas_thread.__module__]._controller().select(user_api="blas")
    if not controller.info():
        pytest.skip("this BLAS has no setting for its threads")
    with threadpoolctl.threadpool_limits(2, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert threads() == 1
        second.__exit__(None, None, None)
        assert threads() == 2


def test_a_hard_solve_loads_no_numba_and_is_the_same_on_any_number_of_threads():
    code = "import rapopt, sys; r = rapopt.solve(rapopt.generate(30, resources=8)); assert 'numba' not in sys.modules"
    command = [sys.executable, "-c", f"{code}; print(r.status, r.bound, r.design)"]
    one, two = (subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": n}) for n in "12")
    assert one.startswith(b"optimal")
    assert one == two
