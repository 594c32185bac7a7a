"""A store never pools different experiments."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from scipy import stats

import rapopt

# Written by release 0.1, on `karimi`: ga and sa at 300 evaluations; ga at 1,000, also with mutation 0.2; two versions
# of a function; and sa with another weight limit, and with another mission time.
FIRST_RELEASE = Path(__file__).with_name("first_release.db")


def sampler(size):
    def mine(search, batch=20):
        search.evaluate(search.random(size * batch))

    return mine


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.db"


@pytest.fixture
def run(store):
    def bench(methods, problem="karimi", **changes):
        return rapopt.bench(problem, methods, **{"runs": 2, "evaluations": 200, "store": store} | changes)

    return bench


def counts(store, column="method"):
    summary = rapopt.Campaign.load(store).summary()
    return list(zip(summary[column], summary.runs, strict=True))


def rewrite(store, reference, release=rapopt.__version__):
    """As if its runs had come from that release, with those findings for the optimum."""
    with closing(sqlite3.connect(store)) as db, db:
        for key, text in db.execute("SELECT key, record FROM runs").fetchall():
            record = json.loads(text)
            record["versions"]["rapopt"] = release
            record |= reference if record["method"] == "reference" else {}
            db.execute("UPDATE runs SET key = ?, record = ? WHERE key = ?", (f"old {key}", json.dumps(record), key))


def test_budgets_stay_apart_in_summary_tests_and_plots(run, store):
    small = run("ga,sa", runs=4, evaluations=500).runs
    large = run("ga", runs=4, evaluations=1500).runs
    short, long = "ga (500 evaluations)", "ga (1,500 evaluations)"
    assert counts(store) == [(short, 4), ("sa", 4), (long, 4)]
    campaign = rapopt.Campaign.load(store)
    assert campaign.summary().evaluations.tolist() == [500, 500, 1500]
    tests, sa = campaign.tests().set_index(["first", "second"]), small.gap[small.method == "sa"]
    assert tests.t[short, "sa"] == pytest.approx(stats.ttest_rel(small.gap[small.method == "ga"], sa).statistic)
    assert tests.t["sa", long] == pytest.approx(stats.ttest_rel(sa, large.gap).statistic)
    assert tests.same_budget.tolist() == [True, False, False]
    titles, ax = [short, "sa (500 evaluations)", long], campaign.plot_convergence(by="evaluations")
    assert [(line.get_label(), line.get_xdata()[-1]) for line in ax.lines] == list(
        zip(titles, [500, 500, 1500], strict=True)
    )
    assert (ax.get_xlim(), ax.lines[2].get_ydata()[-1]) == ((0, 1500), pytest.approx(large.gap.median()))
    assert [label.get_text() for label in campaign.plot_gaps().get_yticklabels()] == titles
    assert [line.get_label() for line in campaign.plot_profile().lines] == titles


def test_settings_and_versions_of_a_function_stay_apart(run, store):
    run("ga")
    run("ga", runs=3, params={"mutation": 0.3})  # the default, spelt out
    run("ga", params={"mutation": 0.2})
    run(sampler(1))
    run(sampler(1), runs=3, params={"batch": 20})
    run(sampler(2), seed=10)
    run(sampler(2), params={"batch": 5})
    run({"best": "ga"})
    run({"best": "sa"})
    assert counts(store) == [
        ("ga (defaults)", 3),
        ("ga (mutation=0.2)", 2),
        ("mine (version 1)", 3),
        ("mine (version 2)", 2),
        ("mine (version 2, batch=5)", 2),
        ("best (ga)", 2),
        ("best (sa)", 2),
    ]


def test_problems_that_share_a_name_stay_apart(run, store):
    run("ga")
    run("ga", rapopt.load("karimi", limits={"weight": 110}))
    run("ga", vary={"weight": [110]}, runs=3)  # the same problem again, under another name
    run("ga", rapopt.load("karimi", limits={"weight": 110}, mission_time=200))
    assert counts(store, "problem") == [
        ("karimi (weight=132, 250 h)", 2),
        ("karimi (weight=110, 250 h)", 3),
        ("karimi (weight=110, 200 h)", 2),
    ]


def test_a_store_of_the_first_release_is_sorted_out(store):
    shutil.copy(FIRST_RELEASE, store)
    campaign = rapopt.Campaign.load(store)
    first = "karimi (weight=132, version 1)"
    assert campaign.summary()[["problem", "method", "runs"]].to_numpy().tolist() == [
        [first, "ga (300 evaluations)", 3],
        [first, "sa", 3],
        [first, "ga (1,000 evaluations)", 3],
        [first, "ga (1,000 evaluations, mutation=0.2)", 3],
        [first, "mine (version 1)", 2],
        [first, "mine (version 2)", 3],
        ["karimi (weight=110)", "sa", 2],
        ["karimi (weight=132, version 2)", "sa", 2],
    ]
    assert any("did not record the code of mine" in note for note in campaign.notes)


@pytest.mark.parametrize("corrected", [False, True])
def test_releases_stay_apart_and_are_paired_only_on_the_same_optimum(corrected, run, store):
    run("ga")
    rewrite(store, {"reliability": 0.99, "unreliability": 0.01} if corrected else {}, release="0.0.9")
    run("ga")
    assert counts(store) == [("ga (rapopt 0.0.9)", 2), (f"ga (rapopt {rapopt.__version__})", 2)]
    assert rapopt.Campaign.load(store).tests().pairs[0] == (0 if corrected else 2)


def test_all_runs_of_a_problem_are_measured_against_its_best_reference(run, store):
    run("ga", reference_time_limit=30)
    rewrite(store, {"status": "feasible", "bound": 0.99, "unreliability_bound": 0.01})
    assert set(rapopt.Campaign.load(store).runs.against) == {"bound"}
    run("sa")
    assert set(rapopt.Campaign.load(store).runs.against) == {"optimum"}
