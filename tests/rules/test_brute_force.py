"""Rules, alternatives, twins and strategies in random combinations, against every design."""

import math
import random

import numpy as np
import pytest
from ruled_oracle import as_data, key_of, random_problem, seeds

import rapopt
from rapopt.rules import domains, merging, relaxation
from rapopt.solvers import stating

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
RESOURCES = ("cost", "weight")


def legal(problem, designs):
    limits = np.array([problem["limits"].get(name, math.inf) for name in RESOURCES])
    return [design for design in designs if not design.broken and (design.uses <= limits + 1e-9).all()]


def goals(problem, designs, seed):
    """Each with the value of a design that meets it, or else infinity."""
    failures = sorted(design.failure for design in legal(problem, designs) if design.failure < 0.8) or [0.3]
    most = random.Random(seed).choice(failures) * 1.0001
    return [
        ({}, lambda design: design.failure),
        (
            {"minimize": "cost", "target": 1 - most},
            lambda design: design.uses[0] if design.failure <= most else math.inf,
        ),
        ({"minimize": "cost", "failure_cost": 60}, lambda design: design.uses[0] + 60 * design.failure),
    ]


def check(result, problem, designs, value, proved=True):
    allowed = legal(problem, designs)
    best = min(map(value, allowed), default=math.inf)
    if math.isinf(best):
        assert result.status == "infeasible" or (result.status == "unknown" and not proved)
        return
    assert result.status == "optimal" or (result.status in ("feasible", "unknown") and not proved)
    assert (result.bound if result.minimize else result.unreliability_bound) <= best * (1 + 1e-8)
    if result.design:
        found = {key_of(as_data(design)): design for design in allowed}[key_of(result.to_dict())]
        assert result.unreliability == pytest.approx(found.failure, rel=1e-8)
        assert [result.uses[name] for name in RESOURCES] == pytest.approx(found.uses)
        assert result.status != "optimal" or value(found) == pytest.approx(best, rel=2e-6)


@pytest.fixture(params=["merging", "rows", "branching"])
def forced(request, monkeypatch):
    """Small problems are merged whole, so the ways for large ones have to be forced."""
    if request.param != "merging":
        monkeypatch.setattr(merging, "MOST_LEAVES", 0)
        monkeypatch.setattr(domains, "GRID_CELLS", 1)
    if request.param == "branching":
        monkeypatch.setattr(relaxation, "MOST_ROWS", 0)


@pytest.mark.parametrize("seed", seeds(20))
def test_the_native_engine_proves_every_goal(seed, forced):
    problem, designs = random_problem(seed)
    for goal, value in goals(problem, designs, seed):
        check(rapopt.solve(problem, **goal), problem, designs, value)


@pytest.mark.parametrize("seed", seeds(8))
def test_the_exact_front_has_every_point(seed, forced):
    problem, designs = random_problem(seed)
    check_front(rapopt.front(problem, RESOURCES[: 1 + seed % 2]), problem, designs)


@pytest.mark.parametrize("seed", seeds(5))
def test_the_epsilon_front_has_every_point(seed):
    problem, designs = random_problem(seed)
    check_front(rapopt.front(problem, "weight", "epsilon", solver="native"), problem, designs)


def check_front(front, problem, designs):
    columns = [RESOURCES.index(name) for name in front.over]
    points = {(round(d.failure, 11), *d.uses[columns].round(9)) for d in legal(problem, designs)}
    best = []
    for point in sorted(points):
        best += [point] * (not any(all(np.less_equal(other, point)) for other in best))
    assert front.complete
    found = sorted((round(point.unreliability, 11), *(point.uses[name] for name in front.over)) for point in front)
    assert np.array(found) == pytest.approx(np.array(best), abs=1e-9)
    assert {key_of(point) for point in front} <= {key_of(as_data(design)) for design in legal(problem, designs)}


@pytest.mark.parametrize("seed", seeds(12))
def test_heuristics_and_bounds_keep_the_rules(seed):
    problem, designs = random_problem(seed)
    goal, value = goals(problem, designs, seed)[seed % 3]
    for method in ("local", "enumerate", ("ga", "sa", "memetic", "ipso")[seed % 4]):
        params = {} if method == "enumerate" else {"evaluations": 5 if method == "local" else 600}
        check(rapopt.solve(problem, method, params=params, **goal), problem, designs, value, method == "enumerate")
    bound, best = rapopt.bound(problem, **goal), min(map(value, legal(problem, designs)), default=math.inf)
    assert (math.inf if bound.infeasible else bound.bound if goal else bound.unreliability_bound) <= best * (1 + 1e-8)


@pytest.mark.parametrize("seed", seeds(20))
def test_evaluate_lists_the_broken_rules_and_a_legal_design_is_a_warm_start(seed):
    problem, designs = random_problem(seed)
    loaded = rapopt.load(problem)
    for design in random.Random(seed).sample(designs, min(len(designs), 3)):
        scored = rapopt.evaluate(loaded, as_data(design))
        assert scored.unreliability == pytest.approx(design.failure, rel=1e-8)
        assert scored.violations.keys() - set(RESOURCES) == set(design.broken)
        assert key_of(rapopt.evaluate(loaded, scored.to_frame()).to_dict()) == key_of(as_data(design))
        started = rapopt.solve(loaded, "ga", warm_start=scored, params={"evaluations": 1})
        assert started.warm_start_accepted == scored.feasible
        assert not scored.feasible or started.evaluations == started.history[0]["evaluations"] == 1


@pytest.mark.parametrize("seed", seeds(8))
def test_a_simulation_agrees(seed):
    problem, designs = random_problem(seed)
    design = random.Random(seed).choice(designs)
    drawn = rapopt.evaluate(problem, as_data(design), simulate=20_000).simulation
    assert abs(1 - drawn["reliability"] - design.failure) <= 4.5 * drawn["standard_error"]


@pytest.mark.parametrize("seed", seeds(10))
def test_a_solver_agrees_by_itself(seed, monkeypatch):
    """The native engine would have to speak up, in a note, if the model's rules were wrong."""
    if seed % 2:
        monkeypatch.setattr(stating, "MOST_CELLS", 0)
    problem, designs = random_problem(seed)
    goal, value = goals(problem, designs, seed)[seed % 4 // 2]
    result = rapopt.solve(problem, "minlp" if problem["blocks"] or seed % 2 else "milp", **goal)
    check(result, problem, designs, value)
    assert not [note for note in result.notes if "solver" in note]


@pytest.mark.parametrize("seed", seeds(30))
def test_the_rules_that_are_named_clash_and_none_is_spare(seed):
    problem, designs = random_problem(seed)
    result, within = (
        rapopt.solve(problem),
        legal(problem, [design._replace(broken=[], built=design) for design in designs]),
    )
    pool = [design.built for design in within] if "within the limits" in result.message else designs
    assert bool(result.clashing) == (not any(not d.broken for d in designs) or (bool(within) and not result.design))
    if result.clashing:
        assert all(set(design.broken) & set(result.clashing) for design in pool)
        for rule in result.clashing:
            assert any(set(design.broken) & set(result.clashing) == {rule} for design in pool)
