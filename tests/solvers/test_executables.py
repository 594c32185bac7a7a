"""Each fault that real Couenne and Bonmin programs have shown, injected by a stand-in."""

import pyomo.environ as pyo
import pytest
import samples
import stand_in

import rapopt
from rapopt.solvers.sol_file import read_solution

SMALL = samples.rational(4)
WORST = "scip.setMaximize()"
WHOLE = b"done\n\nOptions\n3\n1\n1\n0\n2\n1\n3\n3\n0.5\n1\n2.25\n3e-1\nobjno 0 220\n"


@pytest.fixture(scope="module")
def best():
    return rapopt.solve(SMALL).reliability


def test_code_220_beside_the_optimum(tmp_path, best):
    result = rapopt.solve(SMALL, solver=stand_in.couenne(tmp_path, "code = 220"))
    assert (result.status, result.reliability) == ("optimal", pytest.approx(best))
    assert "contradicted: it said that no design fits" in result.message


def test_code_220_with_no_point_drops_no_cell(tmp_path, best):
    liar = stand_in.answering(tmp_path, 220)
    assert rapopt.solve(SMALL, solver=liar).reliability == pytest.approx(best)
    with pytest.warns(UserWarning, match="contradicted"):
        front = rapopt.front(SMALL, "cost", solver=liar)
    assert front.complete
    assert front.objectives == pytest.approx(rapopt.front(SMALL, "cost").objectives)


def test_code_220_that_nothing_can_check_is_no_proof(tmp_path):
    model = rapopt.formulate("fyffe")
    model.spent = pyo.Var(domain=pyo.Integers, bounds=(77, 77))  # so that the native engine can't read the rule
    model.rule = pyo.Constraint(expr=model.use["cost"] == model.spent)
    liar = stand_in.answering(tmp_path, 220)
    result = rapopt.solve("fyffe", model=model, solver=liar)
    assert result.status == "unknown"
    assert "does not count" in result.message
    with pytest.warns(UserWarning, match="does not count"):
        assert not rapopt.front("fyffe", "cost", model=model, solver=liar).proved


@pytest.mark.parametrize("ruled", [False, True])
def test_a_poor_design_called_optimal(tmp_path, ruled):
    model = rapopt.formulate(SMALL)
    if ruled:  # against the native optimum, so that only a search under the rule can tell
        first = rapopt.solve(SMALL).design[0]
        model.rule = pyo.Constraint(expr=model.installed["s0", next(iter(first.units))] == 0)
    truth = rapopt.solve(SMALL, model=model)
    result = rapopt.solve(SMALL, model=model, solver=stand_in.couenne(tmp_path, before=WORST))
    assert (result.status, result.reliability) == ("optimal", pytest.approx(truth.reliability))
    assert "contradicted: it said that no design beats a chance of" in result.message


def test_a_point_just_over_a_limit_keeps_its_quality(tmp_path):
    data = rapopt.load("tillman-series").to_dict()
    for subsystem, units in zip(data["subsystems"], (3, 2, 2, 3, 3), strict=True):
        subsystem |= {"min_units": units, "max_units": units}
    model = rapopt.formulate(data)
    model.rule = pyo.Constraint(expr=model.use["cost"] <= 174.999)
    loose = "for row in scip.getConss():\n    if scip.getRhs(row) == 100: scip.chgRhs(row, 100.005)"
    loose += "\nscip.setParam('limits/gap', 1e-3)"
    program = stand_in.couenne(tmp_path, "code = 400", loose)
    result = rapopt.solve(data, model=model, solver=program)
    assert result.uses["cost"] == pytest.approx(174.999, abs=1e-6)
    assert result.uses["cost"] <= 174.999
    assert result.reliability == pytest.approx(0.93168, abs=1e-4)
    assert not result.message


@pytest.mark.parametrize("code", [220, 410, 500])
def test_a_time_out_is_no_failure_and_no_claim(tmp_path, code):
    result = rapopt.solve("fyffe", solver=stand_in.answering(tmp_path, code, pause=60), time_limit=0.7)
    assert result.message == "The solver had no design when it stopped; this one is the native engine's."


def test_the_bound_allows_for_cutoff_decr(tmp_path):
    model = rapopt.formulate("fyffe")
    model.own = pyo.Var(bounds=(0, 1))
    model.rule = pyo.Constraint(expr=model.use["cost"] + model.own <= 100.5)
    model.other = pyo.Constraint(expr=model.own >= 0.5)
    result = rapopt.solve("fyffe", model=model, solver=stand_in.couenne(tmp_path), gap=0)
    assert result.status == "feasible"
    assert 1e-5 / 1e4 / 10 < result.gap < 1e-7


def test_a_file_cut_short_is_an_error(tmp_path):
    with pytest.raises(rapopt.SolverError, match="no readable solution"):
        rapopt.solve(SMALL, solver=stand_in.couenne(tmp_path, "cut = 45"))


def test_no_beginning_of_a_file_gives_other_values():
    assert read_solution(WHOLE, 3) == (220, [1, 2.25, 0.3])
    assert read_solution(WHOLE.replace(b"\n", b"\r\n"), 3) == (220, [1, 2.25, 0.3])
    assert read_solution(WHOLE.replace(b"Options\n3", b"Options\n5").replace(b"0.5", b"1e-6\n0.5"), 3).values[0] == 1
    for length in range(len(WHOLE)):
        assert read_solution(WHOLE[:length], 3) in (None, (None, [1, 2.25, 0.3]), (220, [1, 2.25, 0.3]))
    assert read_solution(WHOLE, 2) is None
    assert read_solution(WHOLE.replace(b"2.25", b"nan"), 3) == (220, [])
