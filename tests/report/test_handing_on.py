"""What a reader of a page would take amiss: a rounded bound, an unexplained amount, a doubt left unsaid."""

import dataclasses
import html
import random
import re

import pytest
from matplotlib.figure import Figure

import rapopt
from rapopt.cli import layout, terminal
from rapopt.report import campaign_tables, front_wording, numbers, summary, wording
from rapopt.report.pages import PLOT_ON_PHONE, Section
from rapopt.results.plot import legend_above

PUMP = {"name": "P", "mtbf": 1000, "mttr": 10, "uses": {"cost": 20_000}, "per_repair": {"cost": 500}}
PUMPS = {
    "measure": "availability",
    "mission_time": "10 years",
    "limits": {"cost": "$200k"},
    "subsystems": [{"name": "pump", "max_units": 4, "components": [PUMP]}],
}  # one pump costs 20,000 + 500 * 87,600 / 1,010 = 63,366.34


def plain(names, **keys):
    part = {"name": "x", "reliability": 0.9, "uses": {"cost": 1}}
    return {"subsystems": [{"name": name, "max_units": 2, "components": [part]} for name in names], **keys}


@pytest.fixture
def saved(tmp_path):
    def text(item, suffix=".html"):
        rapopt.save(item, path := tmp_path / f"out{suffix}")
        return html.unescape(path.read_text("utf-8"))

    return text


def test_a_rounded_bound_is_still_a_bound():
    rng, scale = random.Random(0), campaign_tables._Scale("reliability", "reliability", 5)
    for _ in range(300):
        amount, failure = 10 ** rng.uniform(-2, 9), 10 ** rng.uniform(-3, -0.01)
        low, high = (float(numbers.number(numbers.towards(amount, up=up)).replace(",", "")) for up in (False, True))
        assert low <= amount <= high <= low * 1.0011
        assert 0 <= float(numbers.near_one_at_most(1 - failure, failure)) - (1 - failure) <= failure / 100
        assert 0 <= float(scale.bound(1 - failure, up=True)) - (1 - failure) <= 1e-5
    result = rapopt.solve(plain("a"))
    unproved = dataclasses.replace(result, status="feasible", bound=0.9951249, unreliability_bound=0.0048751)
    assert "at most 0.99513." in summary.answer(unproved)


def test_the_limit_that_a_page_advises_is_enough(saved):
    sweep = rapopt.sweep(PUMPS, {"cost": [1000, 63_367]})
    assert [result.status for result in sweep] == ["infeasible", "optimal"]
    for item in (sweep, sweep[0]):
        assert "Raise cost from $1,000 to at least $63,367." in saved(item)
    hopeless = rapopt.solve(PUMPS | {"limits": {"cost": 70_000}}, minimize="cost", target=0.999)
    assert summary.answer(hopeless).endswith(" is 0.99009.")  # 100 / 101, rounded down


def test_amounts_that_hold_repairs_say_so(saved):
    result = rapopt.solve(PUMPS, downtime_cost=10)
    for item in (result, rapopt.front(PUMPS), rapopt.sweep(PUMPS, {"downtime_cost": [10, 100]})):
        assert "Amounts include the expected repairs over 87,600 hours (10 years)." in saved(item)
    page = saved(result)
    assert "cost $500 per repair" in page and ">63,366<" in page and "63,366.3" not in page
    assert "Amounts include" not in saved(rapopt.front(plain("a")))


def test_a_column_keeps_cents_and_units_do_not_make_it_text():
    assert numbers.aligned([82_944.95, 9000]) == ["82,944.95", "9,000.00"]
    assert numbers.aligned([2388.9123, 82_944.855]) == ["2,389", "82,945"]
    assert Section("", rows=[["$5", "2 × x"], ["8,400\N{NO-BREAK SPACE}kg", "1 × y"]]).kinds == ["number", "text"]


def test_an_unproved_front_says_how_far_off_it_may_be(saved):
    front = rapopt.front(plain("ab"))
    assert "accuracy" not in dict(front_wording.front_facts(front))
    for factor, said in ((None, "may be far from it"), (1.12341, "within 12.4% of the best there is, in -ln R")):
        rough = dataclasses.replace(front, complete=False, proved=False, reason="thinned", loss_factor=factor)
        assert said in saved(rough, ".md") and said in saved(rough)


def test_a_warning_of_the_model_is_marked_as_one(saved):
    with pytest.warns(rapopt.InputWarning):
        problem = rapopt.load(plain("a", defaults={"dormancy": 0.1}))
    assert "<b>Warning:</b> dormancy is ignored" in saved(rapopt.solve(problem))


def test_no_what_if_raises_the_limit_on_what_is_minimised(saved):
    problem = plain("ab", limits={"cost": 4})
    assert "cost +5%" in saved(rapopt.solve(problem))
    assert "cost +5%" not in saved(rapopt.solve(problem, minimize="cost", target=0.85))


def test_only_two_way_wires_have_two_heads(saved):
    sides = [
        ["source", "a"],
        ["source", "b"],
        ["a", "c"],
        ["b", "d"],
        ["c", "f"],
        ["d", "g"],
        ["f", "sink"],
        ["g", "sink"],
    ]
    tie = [["c", "e"], ["e", "d"]]
    structures = {"edges": sides + tie}, {"edges": sides, "links": tie}
    pages = [saved(rapopt.solve(plain("abcdefg", structure=structure))) for structure in structures]
    assert ['class="tip both"' in page for page in pages] == [False, True]


def test_a_design_over_a_limit_has_not_passed():
    evaluation = rapopt.evaluate(plain("a", limits={"cost": 1}), {"a": {"x": 2}})
    assert dict(wording.evaluation_facts(evaluation))["limits"] == "exceeded: cost by 1"


def test_a_sweep_says_why_a_value_has_no_design(saved, capsys):
    sweep = rapopt.sweep(plain("ab"), {"cost": [1, 4]})
    terminal.show_sweep(sweep)
    assert "cost=1: No design meets the limits. Raise cost from 1 to at least 2." in capsys.readouterr().out
    sweep[0] = dataclasses.replace(sweep[0], status="unknown", stopped="interrupted")
    page = saved(sweep)
    assert "none found, interrupted" in page and "of the best design found" in page


def test_a_sweeps_range_goes_from_low_to_high(saved):
    assert "runs from 0.900 to 0.9900." in saved(rapopt.sweep(plain("a"), {"cost": [1, 2]}))


@pytest.mark.parametrize(("names", "said"), [("a", "'a' gives a"), ("abc", "'a' and 2 more give a")])
def test_the_warning_of_fixed_reliabilities_agrees_in_number(names, said):
    with pytest.warns(rapopt.InputWarning, match=said):
        rapopt.sweep(plain(names), {"mission_time": [1, 2]})


def test_each_part_of_a_split_table_names_its_rows(capsys, monkeypatch):
    monkeypatch.setattr(layout, "WIDTH_OFF_TERMINAL", 24)
    layout.table(["first", "second", "p", "q"], [["ga", "sa", "0.123456", "0.654321"]], keys=2)
    assert re.findall(r"ga +sa +(\S+)", capsys.readouterr().out) == ["0.123456", "0.654321"]


def test_a_legend_of_long_labels_fits_a_phone():
    ax = Figure(figsize=PLOT_ON_PHONE).subplots()
    ax.plot([0, 1], label="mine:walk (4,000 evaluations, mode=any, restart=True)")
    legend_above(ax)
    assert ax.get_legend().get_window_extent().x1 <= ax.figure.bbox.x1


def test_markdown_of_the_lab_has_the_failures_and_the_verdict(saved):
    def broken(search):
        raise ValueError("no luck")

    campaign = rapopt.bench(plain("ab"), {"broken": broken, "ga": "ga"}, runs=1, evaluations=20)
    assert "ValueError: no luck" in saved(campaign, ".md")
    tuning = rapopt.tune(plain("ab"), "ga", {"mutation": (0.1, 0.5)}, runs=2, confirm=2, evaluations=20)
    assert re.search(r"recommended: mutation=.*verdict: not shown", saved(tuning, ".md"), re.DOTALL)
