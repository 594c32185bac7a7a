"""Every output uses its measure's words, and a page's figures are the design's."""

import html
import re
import signal

import openpyxl
import pytest

import rapopt
from rapopt.report import bill, what_if
from rapopt.report.numbers import aligned, near_one, number
from rapopt.results.plot import ticks_in_nines
from rapopt.results.terms import terms_of

PUMP = {"name": "P", "mtbf": 1000, "mttr": 10, "uses": {"cost": 20000}, "per_repair": {"cost": 500}}
VALVE = {"name": "V", "failure_rate": 2.5e-6, "mttr": 8, "uses": {"cost": 7000}}
PLANT = {"measure": "availability", "mission_time": 87600, "defaults": {"max_units": 3}, "limits": {"cost": 125000}}
PUMPS = PLANT | {"subsystems": [{"name": "pump", "components": [PUMP]}]}
TESTED = PLANT | {"subsystems": [{"name": "valve", "components": [VALVE], "common_cause": 0.02, "test_interval": 8760}]}


def words(item, path):
    """What a reader of the file sees."""
    rapopt.save(item, path)
    if path.suffix == ".xlsx":
        return " ".join(str(value) for sheet in openpyxl.load_workbook(path) for row in sheet.values for value in row)
    text = re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", path.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(html.unescape(text).split())


@pytest.mark.parametrize("command", ["solve", "evaluate", "bound", "sweep", "front"])
def test_an_availability_is_never_called_a_reliability(cli, tmp_path, command):
    problem = rapopt.load(TESTED)
    rapopt.save(problem, "p.json")
    rapopt.save(rapopt.solve(problem), "d.json")
    arguments = {"evaluate": ["d.json"], "sweep": [{"cost": [7000, 14000]}]}.get(command, [])
    item = getattr(rapopt, command)(problem, *arguments)
    flags = {"evaluate": "d.json", "sweep": "--vary cost=7000,14000"}.get(command, "")
    texts = {"terminal": cli(f"{command} p.json {flags} -o out.csv").out, "notebook": item._repr_html_()}
    for suffix in {".md", ".tex", ".xlsx", ".html", ".svg"} & set(rapopt.report.saving.SUFFIXES[type(item)]):
        texts[suffix] = words(item, tmp_path / f"out{suffix}")
    for form, text in texts.items():
        assert "reliab" not in text.lower(), form
        assert "PFDavg" in text, form
        assert "SIL" not in text or "not a certification" in text, form
    assert "availability" in (tmp_path / "out.csv").read_text()
    assert command == "bound" or "SIL 3" in texts["terminal"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_saved_designs_and_fronts_read_back(tmp_path, suffix):
    path = tmp_path / f"saved.{suffix}"
    for problem in (rapopt.load(TESTED), rapopt.load("plant")):
        rapopt.save(result := rapopt.solve(problem), path)
        assert rapopt.evaluate(problem, path).unreliability == result.unreliability
    rapopt.save(front := rapopt.front(TESTED), path)
    assert front.compare(path)["optimal_share"] == 1


def test_the_total_cost_has_its_parts_and_what_ifs_keep_the_goal(cli, tmp_path):
    result = rapopt.solve(PUMPS, downtime_cost=100)  # the limit allows one pump, down 1 hour in 101
    text = words(result, tmp_path / "r.html")
    assert "867 hours expected, at 100 each 86,733" in text
    assert "total 150,099" in text
    assert "cost +10% 137,500 127,591 −15% proved" in text  # two pumps; the most available would be as many as fit
    rapopt.save(result.problem, "p.json")
    out = cli("solve p.json --downtime-cost 100").out
    assert all(said in out for said in ("total cost at least 150099", "of downtime", "86.73 hours a year"))
    assert "cost of an hour down" in cli("sweep p.json --vary downtime_cost=1,100 -o s.html").out


def test_a_bill_counts_every_copy():
    result = rapopt.solve("plant")
    lines = {line.name: line for line in bill.lines(result)}
    assert lines["pump"].units == lines["pump train"].copies == result.blocks[0].copies > 1
    for resource, used in result.uses.items():
        assert sum(line.uses[resource] for line in lines.values()) == pytest.approx(used)


def test_ctrl_c_drops_the_what_ifs_and_keeps_the_page(tmp_path, monkeypatch):
    solves, answer = [], what_if.answer

    def interrupted(*arguments):
        solves.append(signal.raise_signal(signal.SIGINT))
        return answer(*arguments)

    monkeypatch.setattr(what_if, "answer", interrupted)
    assert "was interrupted" in words(rapopt.solve("fyffe"), tmp_path / "r.html")
    assert len(solves) == 1


def test_a_large_system_is_summarised_worst_first(tmp_path, monkeypatch):
    monkeypatch.setattr(what_if, "RAISES", ())
    result = rapopt.solve(rapopt.generate(60, seed=1))
    text = words(result, tmp_path / "r.html")
    worst = max(result.design, key=lambda entry: entry.unreliability).subsystem
    assert re.search(rf"worst first\. subsystem design quantity cost weight {worst} ", text)
    assert "37 more in series" in text


def test_a_page_with_no_design_says_what_would_do(tmp_path):
    result = rapopt.solve(rapopt.load("plant").with_limits(cost=1000))
    assert f"from $1,000 to at least ${result.needed['cost']:,.0f}." in words(result, tmp_path / "r.html")


def test_numbers():
    assert [near_one(1 - q, q) for q in (0.0123456, 4e-7, 2e-17, 0.9)] == [
        "0.9877",
        "0.999999600",
        "1 − 2 × 10⁻¹⁷",
        "0.1",
    ]
    assert [number(value) for value in (1234567.891, 0.1 + 0.2, 3199.72)] == ["1,234,568", "0.3", "3,199.72"]
    assert aligned([11.4, 27.06, 3200]) == ["11.40", "27.06", "3,200.00"]


@pytest.mark.parametrize(
    ("low", "high", "labels"),
    [(0.8, 3.2, "0.9 0.99 0.999"), (0.8, 2.1, "0.9 0.95 0.98 0.99"), (0.2, 0.42, "0.4 0.5 0.6")],
)
def test_axes_tick_at_round_figures(low, high, labels):
    ticks = sorted(ticks_in_nines(low, high, terms_of(rapopt.load("fyffe"))))
    assert [label for _, label in ticks] == labels.split()
    assert [1 - 10**-place for place, _ in ticks] == pytest.approx(list(map(float, labels.split())))
