"""HiGHS and SCIP against brute force. The check would hide a broken model, so any note from it fails a test."""

import json
import os
import shutil
from pathlib import Path

import awkward
import pyomo.environ as pyo
import pyscipopt
import pytest

import rapopt

SCALE = int(os.environ.get("RAPOPT_TEST_SCALE", "1"))
CASES = Path(__file__).with_name("cases")
WAYS = [("milp", "highs"), ("milp", "scip"), ("minlp", "scip")]


def case(name):
    return json.loads((CASES / f"{name}.json").read_text())


def assert_proved(result, failure):
    assert (result.status, result.message) == ("optimal", "")
    assert result.unreliability == pytest.approx(failure, rel=1e-6, abs=0)
    assert result.unreliability_bound <= failure * (1 + 1e-9)


@pytest.mark.parametrize("amounts", awkward.AMOUNTS)
@pytest.mark.parametrize("seed", range(3 * SCALE))
def test_awkward_scales(seed, amounts):
    problem = awkward.series(f"{seed}{amounts}", amounts, list(awkward.CHANCES)[seed % 3])
    every = sorted(design[:2] for design in awkward.designs(problem))
    for method, solver in WAYS:
        assert_proved(rapopt.solve(problem, method, solver=solver), every[0][0])
    allowed = every[len(every) // 3][0] * 1.001 + 1e-15
    result = rapopt.solve(problem, "milp", minimize="cost", target=1 - allowed)
    cheapest = min(cost for failure, cost in every if failure <= 1 - (1 - allowed))
    assert (result.status, result.message) == ("optimal", "")
    assert result.uses["cost"] == pytest.approx(float(cheapest), rel=1e-6, abs=0)


@pytest.mark.parametrize("amounts", ["nearly", "cents", "thirds"])
@pytest.mark.parametrize("seed", range(SCALE))
def test_fronts_miss_no_near_neighbour(seed, amounts):
    problem, lean = awkward.series(seed, amounts, "plain", most=2), []
    for cost, failure in sorted((float(f"{float(c):.13g}"), f) for f, c, _ in awkward.designs(problem)):
        if not lean or failure < lean[-1][1] * (1 - 1e-9):
            lean.append((cost, failure))
    for solver in ("highs", "native"):
        front = rapopt.front(problem, "cost", "epsilon", solver=solver)
        assert front.complete
        assert [point.unreliability for point in front] == pytest.approx([failure for _, failure in lean])


@pytest.mark.parametrize(("method", "solver"), WAYS)
@pytest.mark.parametrize(("price", "most"), [(1e-9, 2e-9), (1e9, 2999999999)])
def test_rules_hold_exactly(method, solver, price, most):
    part = {"name": "c", "reliability": 0.6, "uses": {"cost": price}}
    problem = {"subsystems": [{"name": "s", "max_units": 5, "components": [part]}]}
    model = rapopt.formulate(problem, method)
    model.rule = pyo.Constraint(expr=model.use["cost"] <= most)
    assert_proved(rapopt.solve(problem, model=model, solver=solver), 0.4**2)
    assert model.rule.active
    assert pyo.value(model.units["s", "c"]) == 2


@pytest.mark.parametrize(
    ("name", "ways", "failure"),
    [
        ("highs-false-infeasible", WAYS, 1 - 0.9**4),
        ("highs-false-optimal", WAYS, 1 - 0.683964567),
        ("scip-traceback", WAYS, 1e-21),
        ("minlp-network-small", WAYS[2:], 1.000999e-12),
    ],
)
def test_cases_that_misled_a_solver(name, ways, failure):
    for method, solver in ways:
        assert_proved(rapopt.solve(case(name), method, solver=solver), failure)


@pytest.mark.parametrize(("name", "over"), [("highs-solve-error", "cost"), ("epsilon-missing", "power")])
@pytest.mark.parametrize("solver", ["highs", "native"])
def test_fronts_that_lost_cells(name, over, solver):
    front = rapopt.front(case(name), over, "epsilon", solver=solver)
    assert front.complete
    assert front.objectives == pytest.approx(rapopt.front(case(name), over).objectives, rel=1e-12)


@pytest.mark.parametrize("name", ["crash-1", "crash-2"])
def test_models_on_which_scip_has_crashed(name):
    result = rapopt.solve(case(name), "minlp", time_limit=1)
    assert "contradicted" not in result.message
    assert result.unreliability_bound <= rapopt.solve(case(name)).unreliability * (1 + 1e-9)


@pytest.mark.parametrize("name", ["fyffe", "fyffe-mixing", "coit-liu", "coit-choice", "coit-cold", "karimi"])
def test_no_solver_is_contradicted_on_a_built_in_problem(name):
    for solver in ("highs", "scip"):
        assert_proved(rapopt.solve(name, "milp", solver=solver), rapopt.solve(name).unreliability)


@pytest.mark.parametrize("seed", range(1, 1 + 3 * SCALE))
def test_scip_proves_nests_with_copies(seed):
    problem = awkward.nested(seed, "nines" if seed % 3 == 2 else "plain")
    every = sorted(awkward.designs(problem), key=lambda design: design[0])
    best, _, chosen = every[0]
    assert_proved(rapopt.solve(problem, "minlp"), best)

    block = next(block["name"] for block in problem["blocks"] if "copies" in block)
    model = rapopt.formulate(problem, "minlp" if seed % 2 else "network")
    result = rapopt.solve(problem, model=model, warm_start="exact")
    assert result.warm_start_accepted
    assert 1 - pyo.value(model.reliability) == pytest.approx(best, rel=1e-7, abs=1e-15)
    assert pyo.value(model.use["cost"]) == pytest.approx(result.uses["cost"])
    other = next((design for design in every if design[2][block] != chosen[block]), None)
    if other:
        model.rule = pyo.Constraint(expr=model.copies[block] == other[2][block])
        ruled = rapopt.solve(problem, model=model)
        assert "contradicted" not in ruled.message
        assert (ruled.status, ruled.unreliability) == ("optimal", pytest.approx(other[0], rel=1e-6, abs=0))


def test_an_exported_nest_solves_to_the_optimum(tmp_path):
    problem = awkward.nested(2)
    model, scip = rapopt.formulate(problem), pyscipopt.Model()
    rapopt.export(model, tmp_path / "nest.nl")
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "nest.nl"))
    scip.optimize()
    best = min(failure for failure, _, _ in awkward.designs(problem))
    assert scip.getObjVal() * pyo.value(model.scale) == pytest.approx(best, rel=1e-5)


def test_milp_names_a_method_for_a_nest():
    with pytest.raises(rapopt.InputError, match="'minlp'"):
        rapopt.solve(awkward.nested(3), "milp")


@pytest.mark.skipif(not shutil.which("glpsol"), reason="GLPK is not installed")
def test_a_bound_from_before_rescaling_does_not_count():
    assert_proved(rapopt.solve(case("rescaled"), "milp", solver="glpk"), 3.131870062e-28)
