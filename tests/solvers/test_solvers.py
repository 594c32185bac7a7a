import importlib.util
import shutil

import highspy
import oracle
import pyomo.environ as pyo
import pyscipopt
import pytest
import samples
from stand_in import program

import rapopt
from rapopt.solvers.drive import is_linear

FYFFE = 0.9700150023
needs_bonmin = pytest.mark.skipif(
    importlib.util.find_spec("casadi") is None, reason="the extra 'bonmin' is not installed"
)


def cut_down(name, count=3):
    data = rapopt.load(name).to_dict()
    data["subsystems"] = data["subsystems"][:count]
    return rapopt.load(data).with_limits(cost=20, weight=38)


def fixed_counts():
    data = rapopt.load("tillman-series").to_dict()
    for subsystem, units in zip(data["subsystems"], (3, 2, 2, 3, 3), strict=True):
        subsystem |= {"min_units": units, "max_units": units}
    return data


@pytest.mark.parametrize("name", ["coit-liu", "coit-choice", "activities", "karimi", "fyffe-mixing"])
def test_scip_proves_the_decision_model(name):
    problem = cut_down(name)
    model = rapopt.formulate(problem, "minlp")
    assert not is_linear(model)
    assert len(model.choose) == 0  # no option table
    result = rapopt.solve(problem, model=model, solver="scip")
    assert (result.status, result.message) == ("optimal", "")
    assert result.reliability == pytest.approx(rapopt.solve(problem).reliability, abs=1e-9)


def test_many_activities_use_the_series_form():
    activities = [{"name": f"a{n}", "reduction": n / 10, "per_unit": {"cost": n / 7}} for n in range(1, 5)]
    life = {"life": {"law": "erlang", "rate": 0.02, "shape": 2}}
    problem = samples.one(
        life, required=2, max_units=4, strategy=["active", "cold"], switch={"reliability": 0.9}, activities=activities
    )
    problem["limits"] = {"cost": 7}
    result = rapopt.solve(problem, "minlp")
    assert (result.status, result.reliability) == (
        "optimal",
        pytest.approx(max(r for r, _, _ in oracle.designs(problem))),
    )
    assert result.bound == pytest.approx(result.reliability, rel=1e-6)


@pytest.mark.parametrize("formulation", ["milp", "minlp"])
def test_a_users_rule_holds_in_the_design_and_the_bound(formulation):
    problem = samples.rational(4) | {"limits": {}}
    model = rapopt.formulate(problem, formulation)
    model.few = pyo.Constraint(expr=sum(model.units[s, "c0"] for s in model.subsystems) == 3)
    model.apart = pyo.Constraint(expr=model.installed["s0", "c1"] + model.installed["s1", "c1"] <= 1)

    def allowed(entries):
        return sum(e["units"].get("c0", 0) for e in entries) == 3 and sum("c1" in e["units"] for e in entries[:2]) <= 1

    best = float(max(reliability for reliability, _, entries in oracle.designs(problem) if allowed(entries)))
    free = rapopt.solve(problem)
    assert best < free.reliability - 1e-3
    for options in ({}, {"warm_start": free}):
        result = rapopt.solve(problem, model=model, **options)
        assert (result.status, result.reliability, result.bound) == (
            "optimal",
            pytest.approx(best),
            pytest.approx(best),
        )
        assert allowed(result.design)
    assert all(allowed(point.design) for point in rapopt.front(problem, "cost", model=model, points=3))
    model.never = pyo.Constraint(expr=model.units["s0", "c0"] >= 3)
    assert "own constraints" in rapopt.solve(problem, model=model).message


def test_a_warm_start_does_not_slip_past_a_users_bounds():
    problem = rapopt.load(fixed_counts())
    free, model = rapopt.solve(problem), rapopt.formulate(problem)
    model.subsystem["3"].setting["unit", "reliability"].setub(0.8)
    result = rapopt.solve(problem, model=model, warm_start=free, gap=0.01)
    assert result.design[2].parameters["reliability"] <= 0.8 < free.design[2].parameters["reliability"]


def test_rules_may_take_any_name_or_rewrite_a_budget():
    model = rapopt.formulate("fyffe")
    model.del_component("warm")
    model.warm = pyo.Constraint(expr=model.use["weight"] <= 150)
    model.budget["cost"].set_value(model.use["cost"] <= 90)
    result = rapopt.solve("fyffe", model=model)
    assert result.status == "optimal"
    assert result.reliability == pytest.approx(
        rapopt.solve(rapopt.load("fyffe").with_limits(cost=90, weight=150)).reliability
    )


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_rules_with_variables_of_the_users(solver):
    model = rapopt.formulate("fyffe")
    model.spent, model.lean = pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.counted = pyo.Constraint(expr=model.spent == model.use["cost"] / 3)
    model.either = pyo.Constraint(expr=model.spent <= 30 + 100 * model.lean)
    model.other = pyo.Constraint(expr=model.use["weight"] <= 270 - 130 * model.lean)
    each = [rapopt.load("fyffe").with_limits(limit) for limit in ({"cost": 90}, {"weight": 140})]
    result = rapopt.solve("fyffe", model=model, solver=solver)
    assert (result.status, result.message) == ("optimal", "")
    assert result.reliability == pytest.approx(max(rapopt.solve(problem).reliability for problem in each))
    assert model.spent.value == pytest.approx(result.uses["cost"] / 3)


def test_a_model_serves_other_limits_but_no_other_problem_or_objective():
    model = rapopt.formulate("fyffe")
    with pytest.raises(KeyError):
        model.units["1", "no such part"]
    looser = rapopt.load("fyffe").with_limits(weight=190)
    assert rapopt.solve(looser, model=model.clone()).reliability == pytest.approx(rapopt.solve(looser).reliability)
    with pytest.raises(rapopt.InputError, match="another problem"):
        rapopt.solve("coit-liu", model=model)
    model.objective.expr = model.use["cost"]
    with pytest.raises(rapopt.InputError, match="another objective"):
        rapopt.solve("fyffe", model=model)


@needs_bonmin
@pytest.mark.parametrize(
    ("name", "method", "best"),
    [("fyffe", "milp", FYFFE), ("activities", "milp", 0.9952493410), ("tillman-series", "minlp", 0.93168239)],
)
def test_bonmin(name, method, best):
    result = rapopt.solve(name, method, solver="bonmin")
    assert result.reliability == pytest.approx(best, abs=1e-8)
    assert result.status == ("optimal" if method == "milp" else "feasible")  # a local solver's word is no proof


def test_a_real_nl_program():
    pytest.importorskip("pyomo_pounce")
    result = rapopt.solve(fixed_counts(), solver="pounce", time_limit=30)
    assert result.reliability == pytest.approx(0.93168239, abs=1e-8)
    assert result.status == "feasible" or result.bound == rapopt.bound(fixed_counts()).bound
    with pytest.raises(rapopt.SolverError, match="fractional"):
        rapopt.solve("tillman-series", solver="pounce")


@pytest.mark.parametrize(
    ("name", "command"), [("cbc", "cbc"), ("glpk", "glpsol"), ("scip_direct", None), ("appsi_highs", None)]
)
def test_solvers_that_pyomo_knows(name, command):
    if command and not shutil.which(command):
        pytest.skip(f"{command} is not installed")
    result = rapopt.solve("fyffe", solver=name, time_limit=30)
    assert (result.solver, result.reliability) == (name, pytest.approx(FYFFE, abs=1e-9))


@pytest.mark.parametrize(
    ("name", "package"),
    [("gurobi_persistent", "gurobipy"), ("cplex_persistent", "cplex"), ("scip_persistent", "pyscipopt")],
)
def test_persistent_solvers(name, package):
    pytest.importorskip(package)
    result = rapopt.solve("fyffe", solver=name, time_limit=30, warm_start="ga")
    assert (result.status, result.message, result.reliability) == ("optimal", "", pytest.approx(FYFFE, abs=1e-9))


@pytest.mark.parametrize(
    ("method", "solver"), [("exact", None), ("milp", "highs"), ("milp", "scip"), ("minlp", "scip")]
)
def test_warm_starts_are_accepted_by_the_solvers_own_report(method, solver):
    problem = cut_down("coit-choice", 4)
    assert rapopt.solve(problem, method, solver=solver, warm_start="ga").warm_start_accepted is True
    too_heavy = rapopt.solve(problem.without_limits())
    result = rapopt.solve(problem, method, solver=solver, warm_start=too_heavy)
    assert (result.warm_start_accepted, result.status) == (False, "optimal")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("print('licence expired'); raise SystemExit(3)", "status 3: licence expired"),
        ("open('model.sol', 'w').write('nonsense')", "no readable solution"),
        ("import signal, time; signal.signal(2, signal.SIG_IGN); time.sleep(600)", "overran"),
    ],
)
def test_a_failing_solver_is_named_and_the_design_kept(tmp_path, body, words):
    broken = program(tmp_path, "broken", body)
    result = rapopt.solve("coit-liu", solver=broken, warm_start="exact", time_limit=1.5 if words == "overran" else 60)
    assert words in result.message
    assert result.reliability == pytest.approx(0.4465811662)
    if words != "overran":
        assert result.status == "feasible"
        with pytest.raises(rapopt.SolverError, match=words):
            rapopt.solve("coit-liu", solver=broken)


def test_couenne_gets_its_options_and_only_operators_that_it_takes(tmp_path):
    copier = program(
        tmp_path, "couenne", f"import shutil; shutil.copytree('.', {str(tmp_path / 'seen')!r}); raise SystemExit(1)"
    )
    rapopt.solve("zoulfaghari", solver=copier, warm_start="local", time_limit=100, gap=0.01)
    options = dict(line.split() for line in (tmp_path / "seen/couenne.opt").read_text().splitlines())
    assert set(options) == {"time_limit", "allowable_fraction_gap", "art_cutoff"}
    operators = {line for line in (tmp_path / "seen/model.nl").read_text().splitlines() if line.startswith("o")}
    assert {"o44"} <= operators <= {"o0", "o1", "o2", "o3", "o5", "o16", "o43", "o44", "o54"}


@pytest.mark.parametrize("name", ["gurobi", "no-such-solver", "/no/such/program"])
def test_a_missing_solver(cli, name):
    ran = cli("solve fyffe --solver", name)
    assert ran.status == 2
    assert name in ran.err


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_exported_files_solve_to_the_optimum(cli, suffix):
    data = rapopt.load("fyffe").to_dict()
    for subsystem, name in zip(data["subsystems"], ["a b", "a_b", "泵", "阀", "x,y[1]"], strict=False):
        subsystem["name"] = name
    rapopt.save(rapopt.load(data), "odd.json")
    scale = cli(f"export odd.json --output model.{suffix} --json").json["scale"]
    if suffix == "nl":
        solver = pyscipopt.Model()
        solver.hideOutput()
        solver.readProblem("model.nl")
        solver.optimize()
        value, names = solver.getObjVal(), [variable.name for variable in solver.getVars()]
    else:
        solver = highspy.Highs()
        solver.setOptionValue("output_flag", False)
        solver.readModel(f"model.{suffix}")
        solver.run()
        value, names = solver.getObjectiveValue(), solver.getLp().col_names_
    assert pyo.exp(-value * scale) == pytest.approx(FYFFE, abs=1e-9)
    assert any(name.startswith("choose") and "3xC" in name for name in names)
    assert "linear" in cli("export tillman-series --output model.lp").err
