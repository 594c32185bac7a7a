"""The statistics that papers print, from runs whose designs are known."""

import re
import shutil
import statistics
import subprocess

import pytest
from scipy import stats

import rapopt

# The units that each method chooses, by the most that the problem allows, and then by seed.
UNITS = {
    "good": {most: [most] * 5 + [most - 1] for most in range(4, 10)},
    "fair": {most: [most - 1] * 3 + [most - 2] * 3 for most in range(4, 10)},
    "poor_β": {most: [1] * 6 if most > 4 else [3, 3, 3, 2, 2, 2] for most in range(4, 10)},
}
PUMPS = {
    "name": "pumps",
    "limits": {"cost": 4},
    "subsystems": [
        {"name": "s", "max_units": 9, "components": [{"name": "u", "reliability": 0.5, "uses": {"cost": 1}}]}
    ],
}


def chooser(name):
    return lambda search: [0, UNITS[name][int(search.problem.limits["cost"])][search.seed]]


@pytest.fixture(scope="module")
def campaign():
    return rapopt.bench(PUMPS, {name: chooser(name) for name in UNITS}, vary={"cost": range(4, 10)}, runs=6)


def test_the_summary_is_of_the_figure_itself(campaign):
    row, values = campaign.summary().iloc[1], [1 - 0.5**units for units in UNITS["fair"][4]]
    expected = [max(values), statistics.mean(values), min(values), statistics.stdev(values)]
    assert row[["best", "mean", "worst", "std"]].tolist() == pytest.approx(expected)
    assert row["mpi"] == pytest.approx((0.9375 - 0.875) / (1 - 0.875))


def test_each_problem_has_its_own_tests(campaign):
    tests = campaign.problem_tests().set_index(["problem", "first", "second"])
    row, good, fair = tests.loc["pumps cost=4", "good", "fair"], UNITS["good"][4], UNITS["fair"][4]
    assert row["rank_sum_p"] == pytest.approx(stats.mannwhitneyu(good, fair).pvalue)
    assert row["rank_sum_p_holm"] == pytest.approx(3 * row["rank_sum_p"])
    assert row["a12"] == pytest.approx(statistics.mean((a > b) + (a == b) / 2 for a in good for b in fair))
    assert (row["better"], row["mpi"]) == ("good", pytest.approx(0.5))
    tie = tests.loc["pumps cost=4", "fair", "poor_β"]
    assert (tie["rank_sum_p"], tie["t_p"], tie.isna()["better"]) == (1, 1, True)


def test_friedmans_ranks_agree_with_scipy_and_demsars_table(campaign):
    ranks = campaign.ranks()
    assert dict(zip(ranks.method, ranks.mean_rank * 6, strict=True)) == {"good": 6, "fair": 12.5, "poor_β": 17.5}
    expected = stats.friedmanchisquare(*([sum(units) for units in own.values()] for own in UNITS.values()))
    assert ranks.iloc[0][["chi_squared", "p"]].tolist() == pytest.approx(list(expected))
    assert ranks.critical_difference[0] == pytest.approx(2.343 * (3 * 4 / (6 * 6)) ** 0.5, abs=1e-3)
    bars = [line.get_xdata() for line in campaign.plot_ranks().lines if line.get_linewidth() > 2]
    assert [end for bar in bars for end in bar] == pytest.approx([1, 12.5 / 6, 12.5 / 6, 17.5 / 6], abs=0.03)


def test_one_problem_has_no_ranks():
    campaign = rapopt.bench(PUMPS, {name: chooser(name) for name in UNITS}, runs=1)
    assert (campaign.to_dict()["ranks"], campaign.to_dict()["problem_tests"]) == ([], [])
    with pytest.raises(rapopt.InputError, match="two problems or more"):
        campaign.plot_ranks()


def test_the_latex_has_every_table_and_the_plot(campaign, tmp_path):
    rapopt.save(campaign, tmp_path / "table.tex")
    text = (tmp_path / "table.tex").read_text("utf-8")
    parts = ["Results", "Gaps and effort", "Tests for each problem", "Paired tests", "Friedman's ranks"]
    assert re.findall("^% (.*)", text, re.MULTILINE) == [*parts, "Critical difference"]
    assert r"fair & 0.875000 & 0.812500 & 0.750000 & 0.068 & 50.00 \\" in text
    assert "good beats fair & 6/0/0 & 36" in text
    if shutil.which("pdflatex"):
        (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{table}\end{document}")
        flags = ["-interaction=nonstopmode", "-draftmode", "-no-shell-escape"]
        ran = subprocess.run(["pdflatex", *flags, "paper"], cwd=tmp_path, capture_output=True, text=True)
        assert (ran.returncode, "Overfull" in ran.stdout) == (0, False), ran.stdout


def test_the_verdict_says_what_few_problems_or_runs_cannot_show(tmp_path):
    def page(runs):
        methods = {name: chooser(name) for name in ("good", "poor_β")}
        rapopt.save(rapopt.bench(PUMPS, methods, vary={"cost": [5, 6]}, runs=runs), tmp_path / "table.md")
        return (tmp_path / "table.md").read_text("utf-8")

    assert re.search("not shown to differ .* By the paired tests of all runs, good beats poor", page(6))
    assert "beats" not in page(2)


def test_draws_that_mean_nothing_are_explained(campaign, tmp_path):
    methods = {"over": lambda search: [0, 9], "also": lambda search: [0, 8]}
    few = rapopt.bench(PUMPS, methods, vary={"cost": [4, 9]}, runs=2)
    assert [note for note in few.notes if "no run found a design for 'pumps cost=4', so all methods tie" in note]
    for own in (few, campaign):
        rapopt.save(own, tmp_path / "table.tex")
        assert ("With so few runs" in (tmp_path / "table.tex").read_text("utf-8")) == (own is few)


def test_a_report_on_a_store_says_that_it_runs_and_picks_nothing(cli, tmp_path):
    rapopt.bench(PUMPS, {"good": chooser("good")}, runs=1, store=tmp_path / "runs.db")
    assert "nothing is run or picked out" in cli("bench --store runs.db --methods ga").err
    assert not cli("bench --store runs.db").err
