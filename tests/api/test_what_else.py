"""Sweeps of a part's numbers, the distance to the optimum, and the what-ifs of the report, against closed forms."""

import html
import json
import math
import re

import numpy as np
import pytest

import rapopt
from rapopt.report.for_readers import for_readers

pytestmark = pytest.mark.filterwarnings("ignore::rapopt.InputWarning")
HOURS = 1000


def station(mtbf=4000, cost=10):
    """The limit buys two of the first pump, or one of the second."""
    parts = [{"name": "P.1", "mtbf": mtbf, "uses": {"cost": 5}}, {"name": "P2", "mtbf": 10_000, "uses": {"cost": 9}}]
    subsystems = [{"name": "pump", "max_units": 3, "components": parts}]
    return {"mission_time": HOURS, "limits": {"cost": cost}, "subsystems": subsystems}


def failure(mtbf, units=1):
    return (1 - math.exp(-HOURS / mtbf)) ** units


def page_of(item, folder):
    rapopt.save(item, path := folder / "page.html")
    return html.unescape(re.sub(r"(<[^>]*>\s*)+", "|", path.read_text("utf-8").partition("<body>")[2]))


def test_a_sweep_of_an_mtbf_shows_where_the_best_design_changes(tmp_path):
    swept = rapopt.sweep(station(), {"pump.P.1.mtbf": [1000, 2000, 4000]})
    assert [own.unreliability for own in swept] == pytest.approx([failure(10_000), failure(10_000), failure(4000, 2)])
    change = {"name": "pump", "before": "1 x P2", "after": "2 x P.1"}
    assert [own["changes"] for own in json.loads(json.dumps(swept.to_dict()))] == [{}, {}, {"pump.P.1.mtbf": [change]}]
    assert list(swept.to_frame()["pump.P.1.mtbf"]) == [1000, 2000, 4000]
    assert "The design changes between 2,000 and 4,000 hours." in page_of(swept, tmp_path)


@pytest.mark.parametrize(
    ("path", "value", "expected"),
    [
        ("pump.P.1.failure_rate", 1e-4, failure(10_000, 2)),
        ("pump.P.1.cost", 3, failure(4000, 3)),
        ("pump.P2.uses.cost", 5, failure(10_000, 2)),
        ("pump.max_units", 1, failure(10_000)),
        ("pump.common_cause", 0.1, 1 - (1 - failure(4000 / 0.9, 2)) * (1 - failure(4000 / 0.1))),
    ],
)
def test_any_number_of_a_component_or_subsystem_can_be_swept(path, value, expected):
    assert rapopt.sweep(station(), {path: [value]})[0].unreliability == pytest.approx(expected)


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("pmp.mtbf", "did you mean 'pump'"),
        ("pump.mtbf", "say whose it is"),
        ("pump.P2.mtfb", "did you mean 'pump.P2.mtbf'"),
        ("pump.common_cause", "common_cause=2: .* less than or equal to 1"),
    ],
)
def test_a_wrong_path_or_value_is_named(path, cause):
    with pytest.raises(rapopt.InputError, match=cause):
        rapopt.sweep(station(), {path: [2]})


def test_the_distance_to_the_optimum_is_the_maximum_possible_improvement():
    assert rapopt.evaluate(station(), {"pump": {"P2": 1}}).optimum is None
    optimum = rapopt.evaluate(station(), {"pump": {"P2": 1}}, optimum=True).optimum
    assert (optimum.status, optimum.design[0].units) == ("optimal", {"P.1": 2})
    assert optimum.distance == pytest.approx(1 - failure(4000, 2) / failure(10_000))
    dear = rapopt.evaluate(station(), {"pump": {"P.1": 2}}, minimize="cost", target=0.9)
    assert (dear.optimum.best, dear.optimum.distance, dear.optimum_on_its_terms) == (9, pytest.approx(0.1), None)


def test_a_design_just_over_a_limit_is_set_against_both_optima(tmp_path):
    given = rapopt.evaluate(station(cost=9.9999999), {"pump": {"P.1": 2}}, optimum=True)
    assert not given.feasible and given.optimum.distance == pytest.approx(1 - failure(10_000) / failure(4000, 2))
    assert (given.optimum_on_its_terms.limits, given.optimum_on_its_terms.distance) == ({"cost": 10}, 0)
    assert "but only outside what is allowed" in page_of(given, tmp_path)


def test_the_report_says_what_more_budget_changes_and_what_a_worse_rate_does(tmp_path):
    text = page_of(rapopt.solve(station(cost=14)), tmp_path)
    assert re.search(r"cost \+10%\|15.4\|[^|]*\|[^|]*\|proved\|pump: 2 × P.1 → 3 × P.1\|", text)
    shown, verdict = re.search(r"\|P.1 in pump\|([\d.]+)\|[^|]*\|([^|]*\|[^|]*)", text).groups()
    assert float(shown) == pytest.approx(1 - failure(4000 / 3, 2), abs=1e-3)
    assert verdict == f"no: the best then has reliability {1 - failure(10_000):.4f}|pump: 2 × P.1 → 1 × P2"
    assert re.search(r"\|P.1 in pump\|[^|]*\|[^|]*\|yes\|", page_of(rapopt.solve(station(40_000)), tmp_path))


@pytest.mark.parametrize(("objective", "hours"), [("life", -math.log(0.9) / 2), ("mttf", 1 / 2)])
def test_the_what_ifs_of_a_lifetime(tmp_path, objective, hours):
    """Two single units in series, so the life is `hours` times their MTBF, and half that with one rate tripled."""
    parts = [{"name": name, "mtbf": mtbf, "uses": {"cost": mtbf}} for name, mtbf in (("A", 1000), ("B", 1050))]
    problem = {"objective": objective, "mission_time": HOURS, "limits": {"cost": 2000}}
    problem["subsystems"] = [{"name": name, "max_units": 1, "components": parts} for name in "xy"]
    problem |= {"goal": {"target": 0.9}} if objective == "life" else {}
    text = page_of(rapopt.solve(problem), tmp_path)
    assert f"|cost +10%|2,200|{1050 * hours:.4g}|+5%|proved|x: 1 × A → 1 × B|" in text
    assert re.search(r"\|A in x\|[\d.]+\|−50%\|yes\|", text)
    optimum = rapopt.evaluate(problem | {"limits": {}}, {"x": {"A": 1}, "y": {"A": 1}}, optimum=True).optimum
    assert (optimum.status, optimum.distance) == ("optimal", pytest.approx(1 - 1000 / 1050))


def test_a_sweep_of_an_error_factor_keeps_the_mean_rate():
    draws, weights = np.polynomial.hermite_e.hermegauss(60)
    spread = math.log(3) / 1.6448536269514722
    uncertain = (1 - np.exp(-np.exp(spread * draws - spread**2 / 2) / 4)) ** 2 @ weights / weights.sum()
    swept = rapopt.sweep(station(), {"pump.P.1.error_factor": [1, 3]})
    assert [own.unreliability for own in swept] == pytest.approx([failure(4000, 2), uncertain])


@pytest.mark.parametrize(
    ("note", "shown"),
    [
        ("/home/me/My Files/a.xlsx: was read, and not 'B'; --sheet chooses another", "a.xlsx: was read, and not 'B'"),
        (
            r"C:\jobs\a b.csv, row 2: took '1,200' as 1200; if not, give --decimal comma",
            "a b.csv, row 2: took '1,200' as 1200",
        ),
        (
            "the table ../data/a.csv has kg/m and 1/h; set mixing = false",
            "the table a.csv has kg/m and 1/h; set mixing = false",
        ),
    ],
)
def test_a_page_has_notes_without_folders_or_flags(note, shown):
    assert for_readers(note) == shown


def test_a_knee_is_marked_only_where_the_front_bends(tmp_path):
    def front(beta):
        part = {"name": "A", "mtbf": 4000, "uses": {"cost": 1}}
        pump = {"name": "pump", "max_units": 9, "common_cause": beta, "components": [part]}
        return page_of(rapopt.front({"mission_time": HOURS, "subsystems": [pump]}), tmp_path)

    straight, bent = front(0), front(0.05)
    assert "no clear knee" in straight and "|knee|" not in straight
    assert "The knee has" in bent and "|knee|" in bent


@pytest.mark.parametrize("other", ["pump.P2.failure_rate", "pump.P2.fit"])
def test_one_figure_is_not_varied_in_two_forms(other):
    with pytest.raises(rapopt.InputError, match=f"pump.P2.mtbf and {other} set the same figure"):
        rapopt.sweep(station(), {"pump.P2.mtbf": [1000, 2000], "pump.P.1.mtbf": [1000], other: [1e-5]})
    with pytest.raises(rapopt.InputError, match="a sweep can vary it"):
        rapopt.bench(station(), vary={other: [1e-5]})


def test_a_design_that_misses_the_problems_own_target_is_told_so(cli, tmp_path):
    problem = station() | {"goal": {"minimize": "cost", "target": 0.95}}
    short, enough = (rapopt.evaluate(problem, {"pump": {"P.1": units}}) for units in (1, 2))
    assert (short.target_missed_by, enough.target_missed_by) == (pytest.approx(failure(4000) - 0.05), None)
    assert rapopt.evaluate(problem, {"pump": {"P.1": 1}}, target=0.7).target_missed_by is None
    assert "it misses the target by 0.171" in page_of(short, tmp_path)
    rapopt.save(short, tmp_path / "design.json")
    (tmp_path / "problem.json").write_text(json.dumps(problem))
    assert "missed by 0.171" in cli("evaluate problem.json design.json").out


def test_a_worse_rate_is_shown_in_the_total_cost(tmp_path):
    problem = station()
    problem["subsystems"][0]["name"] = "P.1"  # a part is told from the others even where it has its subsystem's name
    text = page_of(rapopt.solve(problem, failure_cost=1000), tmp_path)
    assert f"|P.1 in P.1|{10 + 1000 * failure(4000 / 3, 2):.4g}|" in text


def test_an_alternative_that_is_not_proved_shows_its_gap(tmp_path):
    text = page_of(rapopt.solve("fyffe", "ga", alternatives=1, params={"evaluations": 300}), tmp_path)
    assert re.search(r"\|best found, gap [\d.]+%\|", text) and "may be missing" in text
