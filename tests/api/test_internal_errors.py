"""A fault in rapopt itself, injected: what is still returned, and how the command ends."""

import pytest

import rapopt
from rapopt.api import answer
from rapopt.methods import recovery, run, shortfall

OPTIMUM = 0.9700150023  # of fyffe
pytestmark = pytest.mark.filterwarnings("default:rapopt met an internal error")


def crash(*_, **__):
    raise IndexError("injected")


@pytest.fixture
def broken(monkeypatch):
    monkeypatch.setattr(run, "with_exact", crash)


def test_a_crashed_engine_leaves_a_design_a_true_bound_and_a_warning(broken):
    with pytest.warns(RuntimeWarning, match="IndexError: injected, in methods/run.py"):
        result = rapopt.solve("fyffe")
    assert (result.stopped, result.method) == ("internal error", "local")
    assert rapopt.evaluate("fyffe", result).feasible
    assert 0.96 < result.reliability <= OPTIMUM + 1e-10 <= result.bound + 2e-10
    assert (result.status == "optimal") == (result.gap <= 1e-6)
    assert "internal error" in result.to_dict()["notes"][-1]


def test_the_warm_start_is_kept_when_nothing_else_works(broken, monkeypatch):
    monkeypatch.setattr(recovery, "run_heuristic", crash)
    monkeypatch.setattr(recovery, "find_bounds", crash)
    start = {str(name): {"A": 1} for name in range(1, 15)}
    with pytest.warns(RuntimeWarning):
        result = rapopt.solve("fyffe", warm_start=start)
    assert (result.status, result.bound) == ("feasible", 1)
    assert result.reliability == rapopt.evaluate("fyffe", start).reliability


def test_a_proof_outlasts_a_crash_after_it(monkeypatch):
    monkeypatch.setattr(answer, "with_ties_broken", crash)
    monkeypatch.setattr(shortfall, "_least_amounts", crash)
    with pytest.warns(RuntimeWarning):
        solved, refuted = rapopt.solve("fyffe"), rapopt.solve(rapopt.load("fyffe", limits={"cost": 1}))
    assert (solved.status, solved.method, solved.reliability) == ("optimal", "exact", pytest.approx(OPTIMUM))
    assert (refuted.status, refuted.message) == ("infeasible", "No design meets the limits.")


@pytest.mark.parametrize("keyword", ["method", "progress"])
def test_an_error_in_a_users_function_is_theirs_to_see(keyword):
    with pytest.raises(IndexError, match="injected"):
        rapopt.solve("fyffe", **{keyword: crash})


@pytest.mark.parametrize("line", ["solve fyffe", "solve fyffe --strict", "sweep fyffe --vary weight=160,170"])
def test_the_command_prints_what_it_has_and_exits_with_3(broken, cli, line):
    ran = cli(line, "--json")
    assert ran.status == 3
    assert (ran.json[0] if "sweep" in line else ran.json)["design"]
    assert ran.err.count("internal error") == 1


def test_without_a_design_the_status_is_still_3(broken, cli, monkeypatch):
    monkeypatch.setattr(recovery, "run_heuristic", crash)
    assert cli("solve fyffe").status == 3
    monkeypatch.setattr(rapopt, "front", crash)
    ran = cli("front fyffe")
    assert (ran.status, ran.out) == (3, "")
    assert ran.err.startswith("error: rapopt met an internal error (IndexError: injected")
    assert "Traceback" not in ran.err


def test_a_campaign_credits_a_crashed_method_with_no_design(cli, monkeypatch):
    monkeypatch.setattr(run, "with_heuristic", crash)
    ran = cli("bench fyffe --methods ga --runs 1")
    assert ran.status == 3
    assert "every run failed" in ran.err


def test_best_reachable_is_given_only_where_it_is_proved(monkeypatch):
    asked = {"minimize": "cost", "target": 0.999}
    assert rapopt.solve("fyffe", **asked).best_reachable == pytest.approx(OPTIMUM)

    def unproved(*arguments):
        outcome = run.run_plan(*arguments)
        outcome.bound /= 2
        return outcome

    monkeypatch.setattr(shortfall, "run_plan", unproved)
    result = rapopt.solve("fyffe", **asked)
    assert result.best_reachable is None
    assert "best found" in result.message
