"""What a campaign says, in every form."""

import math
import re
import shutil
import subprocess

import pytest

import rapopt

ODD = "50% & $β_1$ #{x}"
TREE = """<opsa-mef><define-fault-tree name="tree">
<define-gate name="top"><or><basic-event name="a"/><gate name="both"/></or></define-gate>
<define-gate name="both"><and><basic-event name="b"/><basic-event name="c"/></and></define-gate>
<define-basic-event name="a"><float value="1e-4"/></define-basic-event>
<define-basic-event name="b"><float value="2e-3"/></define-basic-event>
<define-basic-event name="c"><float value="3e-3"/></define-basic-event>
</define-fault-tree></opsa-mef>"""


def trains(**keys):
    """Up to three copies of one pump, which is up for 90% of the time."""
    pump = {"name": "pump", "mtbf": 900, "mttr": 100, "uses": {"cost": 1}}
    return rapopt.load(
        {
            "name": "trains",
            "limits": {"cost": 3},
            "subsystems": [{"name": "pump", "max_units": 1, "components": [pump]}],
            "blocks": [{"name": "train", "members": ["pump"], "copies": {"max": 5}}],
            **keys,
        }
    )


@pytest.fixture(scope="module")
def campaign():
    problem = trains(measure="availability").with_notes(["a guess was made"])
    return rapopt.bench(problem, {"ga": "ga", ODD: "sa"}, runs=3, evaluations=120)


def test_copies_are_genes_and_the_measure_is_named(campaign):
    summary = campaign.summary()
    assert summary.best.tolist() == pytest.approx([1 - 0.1**3] * 2)
    assert (set(summary.measure), set(summary["std"]), set(summary.mean_gap)) == ({"availability"}, {0}, {0})


@pytest.mark.parametrize("suffix", ["html", "tex"])
def test_the_page_and_the_table_state_the_budget_the_optimum_and_the_notes(suffix, campaign, tmp_path):
    rapopt.save(campaign, tmp_path / f"out.{suffix}")
    text = re.sub(r"base64,[^\"]*|<style>.*</style>", "", (tmp_path / f"out.{suffix}").read_text("utf-8"), flags=re.S)
    assert all(part in text for part in ("120 evaluations", "ptimal availability 0.99900", "a guess was made"))
    assert not re.search(r"reliability|\de-\d|_gap", text)


def test_the_table_compiles_and_fits(campaign, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("LaTeX is not installed")
    rapopt.save(campaign, tmp_path / "table.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
    flags = ["-interaction=nonstopmode", "-draftmode", "-no-shell-escape"]
    ran = subprocess.run(["pdflatex", *flags, "paper"], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, "Overfull" in ran.stdout) == (0, False), ran.stdout


def test_a_fault_tree_shows_its_small_chance(cli, tmp_path):
    (tmp_path / "tree.xml").write_text(TREE)
    out = cli("bench tree.xml --max-units 2 --limit units=5 --methods ga --runs 2 --evaluations 200").out
    assert "optimal unreliability 2.2 × 10⁻⁸" in out  # two of a and of b: 1e-8 + 4e-6 * 3e-3
    assert re.search(r"ga( +2.2 × 10⁻⁸){3}( +0){4} +2 +200 ", out)


def test_a_problems_notes_reach_every_output_also_from_the_store(cli):
    rapopt.save(trains(mission_time=100), "p.json")
    lines = [
        "bench p.json --methods ga --runs 1 --evaluations 50 --store runs.db",
        "bench --store runs.db",
        "tune p.json --factor mutation=0.1:0.3 --runs 1 --confirm 2 --evaluations 50",
    ]
    for line in lines:
        shown = cli(line)
        assert "point availability" in shown.out
        assert shown.err.count("so the figure is the point availability") == 1
        assert "so the figure is the point availability" in cli(line, "--json").json["notes"][0]


def test_the_mission_time_may_vary():
    runs = rapopt.bench(
        trains(measure="reliability", mission_time=1), "exact", runs=1, vary={"mission_time": [9, 90]}
    ).runs
    assert runs.problem.tolist() == ["trains mission_time=9", "trains mission_time=90"]
    assert runs.unreliability.tolist() == pytest.approx([(1 - math.exp(-hours / 900)) ** 3 for hours in (9, 90)])


def test_a_note_names_its_problem_among_several():
    noted = trains(measure="availability").with_notes(["a guess was made"])
    assert rapopt.bench([noted, "fyffe"], "local", runs=1, evaluations=5).notes == ["'trains': a guess was made"]


def test_a_front_that_misses_a_very_reliable_point_is_no_hit():
    parts = [{"name": "part", "unreliability": 1e-6, "uses": {"cost": 1}}]
    problem = {"limits": {"cost": 3}, "subsystems": [{"name": "only", "max_units": 3, "components": parts}]}
    methods = {"all": "exact", "two": lambda search: search.evaluate([search.lower, search.upper - 1])}
    campaign = rapopt.bench(problem, methods, runs=1, over="cost")
    assert campaign.runs.hit.tolist() == [True, False]
    assert "hardly tells" in campaign.notes[0]
