"""What a user may do to a model: each change holds, draws a warning or is refused, and none is dropped in silence."""

import itertools
import math
import pickle
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import rapopt
from rapopt.solvers.interface import Answer

PARTS = {"A": (0.9, 2, 1), "B": (0.95, 3, 2)}  # reliability, cost, weight
PROBLEM = {
    "limits": {"cost": 20},
    "defaults": {
        "max_units": 3,
        "components": [
            {"name": n, "reliability": r, "uses": {"cost": c, "weight": w}} for n, (r, c, w) in PARTS.items()
        ],
    },
    "subsystems": [{"name": name} for name in "abc"],
}


def best(cost=20, weight=math.inf):
    options = [(1 - (1 - r) ** n, n * c, n * w) for r, c, w in PARTS.values() for n in (1, 2, 3)]
    designs = (list(zip(*design, strict=True)) for design in itertools.product(options, repeat=3))
    return pytest.approx(max(math.prod(r) for r, c, w in designs if sum(c) <= cost and sum(w) <= weight))


def answer(model, **options):
    result = rapopt.solve(PROBLEM, model=model, **options)
    return result.status, result.reliability


@pytest.fixture
def model(monkeypatch):
    monkeypatch.setattr("rapopt.solvers.checking.CHECK_SECONDS", 10.0)  # so that a busy machine finishes the check too
    return rapopt.formulate(PROBLEM)


def test_a_value_left_from_an_earlier_solve_does_not_pass_new_bounds(model):
    model.room = pyo.Var(bounds=(0, 50))
    model.fits = pyo.Constraint(expr=model.use["weight"] <= model.room)
    assert answer(model) == ("optimal", best())
    model.room.setub(2)
    assert answer(model) == ("infeasible", None)
    model.room.setub(5)
    assert answer(model, warm_start="exact") == ("optimal", best(weight=5))


@pytest.mark.parametrize(("of_use", "of_slack"), [(1e-10, 1e-10), (1e-10, 1), (1, 1), (1e10, 1e10)])
def test_a_rule_with_a_continuous_variable_holds_in_any_units(model, of_use, of_slack):
    model.slack = pyo.Var(bounds=(0, None))
    model.filled = pyo.Constraint(expr=of_use * model.use["weight"] + of_slack * model.slack == of_use * 7)
    result = rapopt.solve(PROBLEM, model=model)
    assert (result.status, result.reliability) == ("optimal", best(weight=7))


@pytest.mark.parametrize("scaled", [lambda x: 2 * x, lambda x: x / 3, lambda x: -(-1 * x)])
def test_rounding_inside_brackets_breaks_no_rule(scaled):
    parts = [{"name": "A", "reliability": 0.9, "uses": {"cost": 0.1}}, {"name": "B", "reliability": 0.5}]
    problem = PROBLEM | {"defaults": {"max_units": 1, "components": parts}}
    model = rapopt.formulate(problem)
    model.within = pyo.Constraint(expr=scaled(model.use["cost"] - 0.3) <= 0)
    assert rapopt.solve(problem, model=model).reliability == pytest.approx(0.9**3)


def test_a_solver_is_checked_under_rules_with_variables_of_the_users(model):
    model.spent, model.lean = pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.counted = pyo.Constraint(expr=model.spent == model.use["cost"] / 3)
    model.either = pyo.Constraint(expr=model.spent <= 10 / 3 + 100 * model.lean)
    model.other = pyo.Constraint(expr=model.use["weight"] <= 104 - 100 * model.lean)
    with mock.patch("rapopt.solvers.registry.run_highs", lambda _: Answer(infeasible=True)):
        result = rapopt.solve(PROBLEM, model=model)
    assert (result.status, result.reliability) == ("optimal", best(cost=10))
    assert "contradicted" in result.message
    assert (model.spent.value, model.lean.value) == (pytest.approx(10 / 3), 0)


def test_a_fractional_first_guess_is_no_integer(model):
    model.whole = pyo.Var(domain=pyo.Integers)
    model.whole.set_value(0.5, skip_validation=True)
    model.odd = pyo.Constraint(expr=2 * model.whole == 1)
    assert answer(model) == ("infeasible", None)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_disjunctions_and_logic_are_refused_until_transformed(model, solver):
    model.either = Disjunction(expr=[[model.use["weight"] <= 4], [model.use["cost"] <= 8]])
    with pytest.raises(rapopt.InputError, match=r"'either.* is a Disjunct.*gdp\.bigm"):
        answer(model, solver=solver)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert answer(model, solver=solver) == ("optimal", best(cost=8))
    model.flag = pyo.BooleanVar()
    model.never = pyo.LogicalConstraint(expr=pyo.land(model.flag, ~model.flag))
    with pytest.raises(rapopt.InputError, match="'never' is a LogicalConstraint"):
        answer(model, solver=solver)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (lambda m: m.use["weight"] <= m.unset, "'unset', which has no value"),
        (lambda m: m.use["weight"] <= m.pinned, "'pinned', which has no value"),
        (lambda m: m.use["weight"] == m.fives, "'fives', whose domain has gaps"),
        (lambda m: math.nan * m.use["weight"] <= 4, "a number that is infinite or undefined"),
        (lambda m: math.inf * m.use["weight"] <= 4, "a number that is infinite or undefined"),
        (lambda m: m.use["weight"] >= math.inf, "a number that is infinite or undefined"),
    ],
)
def test_a_rule_that_means_nothing_is_named(model, row, cause):
    model.unset, model.pinned = pyo.Param(mutable=True), pyo.Var()
    model.fives = pyo.Var(domain=pyo.RangeSet(0, 10, 5))
    model.pinned.fix()
    model.mine = pyo.Constraint(expr=row(model))
    with pytest.raises(rapopt.InputError, match=f"the rule 'mine' holds {cause}"):
        answer(model)


def test_a_limit_set_in_the_model_holds_where_the_problem_has_none(model):
    model.limit["weight"] = 5
    assert answer(model) == ("optimal", best(weight=5))
    assert max(point.uses["weight"] for point in rapopt.front(PROBLEM, "cost", model=model, points=2)) == 5


@pytest.mark.parametrize("loosen", [lambda m: m.limit["cost"].set_value(99), lambda m: m.budget["cost"].deactivate()])
def test_a_limit_loosened_in_the_model_alone_draws_a_warning(model, loosen):
    loosen(model)
    with pytest.warns(rapopt.InputWarning, match="limit on cost was loosened") as caught:
        result, front = rapopt.solve(PROBLEM, model=model), rapopt.front(PROBLEM, "cost", model=model, points=1)
    assert result.reliability == best()
    assert result.notes == front.notes == [str(caught[0].message)]
    assert rapopt.solve(rapopt.load(PROBLEM).with_limits(cost=None), model=model).notes == []


def test_a_rewritten_use_is_a_rule(model):
    model.use["cost"] = model.use["cost"].expr + 8
    result = rapopt.solve(PROBLEM, model=model)
    assert (result.status, result.reliability, result.message) == ("optimal", best(cost=12), "")


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: (m.objective.deactivate(), m.add_component("own", pyo.Objective(expr=m.use["cost"]))), "objective"),
        (lambda m: m.loss["a"].set_value(2 * m.loss["a"].expr), "another objective"),
        (lambda m: m.del_component("budget"), "'budget' has been deleted"),
    ],
)
def test_a_model_about_something_else_is_refused(model, change, cause):
    change(model)
    with pytest.raises(rapopt.InputError, match=cause):
        answer(model)


def test_a_model_of_total_cost_needs_that_goal():
    with pytest.raises(rapopt.InputError, match="its objective is a total cost"):
        answer(rapopt.formulate(PROBLEM, failure_cost=100))


def test_a_copy_of_a_model_is_not_taken_for_a_changed_one():
    from loky.backend.reduction import dumps

    free = PROBLEM | {"subsystems": [{"name": "a"}, {"name": "b", "components": [{"name": "A", "reliability": 1.0}]}]}
    copy = pickle.loads(dumps(rapopt.formulate(free)))
    assert rapopt.solve(free, model=copy).reliability == pytest.approx(1 - 0.05**3)


def test_a_solver_that_cannot_take_a_rule_names_it(model):
    model.both = pyo.Constraint(expr=model.units["a", "A"] * model.units["b", "A"] >= 4)
    with pytest.raises(rapopt.InputError, match="the rule 'both' is not; use 'scip'"):
        answer(model, solver="highs")
    with pytest.raises(rapopt.InputError, match="'native' can't read a model's rules"):
        rapopt.front(PROBLEM, model=model, solver="native")


def test_special_sets_go_to_scip(model):
    model.count = pyo.Var(["a", "b"], bounds=(0, 3))
    model.counted = pyo.Constraint(["a", "b"], rule=lambda m, s: m.count[s] == m.units[s, "A"])
    model.one = pyo.SOSConstraint(var=model.count, sos=1)
    result = rapopt.solve(PROBLEM, model=model)
    assert (result.status, result.solver) == ("optimal", "scip")
    assert not all("A" in entry.units for entry in result.design[:2])
    with pytest.raises(rapopt.InputError, match="takes no SOS constraint, such as 'one'"):
        answer(model, solver="highs")


def test_a_solver_that_hangs_still_leaves_a_design_under_the_rules(model, tmp_path):
    program = tmp_path / "stuck"
    program.write_text("#!/bin/sh\nexec sleep 30\n")
    program.chmod(0o755)
    model.light = pyo.Constraint(expr=model.use["weight"] <= 8)
    assert answer(model, solver=str(program), time_limit=0.3) == ("optimal", best(weight=8))


def test_a_first_solve_with_highs_spends_no_time_on_importing_scipy_stats():
    code = "import sys, rapopt; rapopt.solve('fyffe', 'milp'); sys.exit('scipy.stats' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_scip_is_right_under_an_equation_in_the_use_of_copies():
    problem = Path(__file__).with_name("cases") / "copies-equation.json"
    model = rapopt.formulate(problem, "minlp")
    model.slack = pyo.Var(bounds=(0, None))
    model.filled = pyo.Constraint(expr=1e10 * model.use["w"] + 1e10 * model.slack == 21e10)
    result = rapopt.solve(problem, model=model)
    assert (result.status, result.message) == ("optimal", "")
    assert result.reliability == pytest.approx(0.004134702841)  # by brute force
