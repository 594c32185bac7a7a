import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rapopt
from rapopt.lab.statistics import holm
from rapopt.parallel import LostWorkWarning

TIMINGS = ["seconds", "time_to_target"]
CAMPAIGN = {"methods": ["ga", "sa"], "vary": {"weight": [110, 130]}, "runs": 4, "evaluations": 600}


def sampler(batch):
    def algorithm(search):
        while True:
            search.evaluate(search.random(batch))

    return algorithm


def stored(path):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
            return db.execute("SELECT count(*) FROM runs").fetchone()[0]
    except sqlite3.Error:
        return 0


def same_rows(first, second):
    pd.testing.assert_frame_equal(first.runs.drop(columns=TIMINGS), second.runs.drop(columns=TIMINGS))


@pytest.fixture(scope="module")
def serial():
    return rapopt.bench("karimi", **CAMPAIGN)


def test_rows_summary_and_tests(serial):
    runs = serial.runs
    assert (len(runs), set(runs.evaluations), set(runs.against)) == (16, {600}, {"optimum"})
    group = runs[(runs.weight_limit == 110) & (runs.method == "ga")]
    assert group.gap.to_numpy() == pytest.approx(
        1 - np.log(0.9412696330) / np.log(group.reliability.to_numpy()), abs=1e-8
    )
    first = serial.summary().iloc[0]
    assert [first["best"], first["worst"], first["std"]] == pytest.approx(
        [group.reliability.max(), group.reliability.min(), group.reliability.std()]
    )
    ga, sa = (runs.gap[runs.method == method].to_numpy() for method in ("ga", "sa"))
    assert serial.tests().t_p_holm[0] == pytest.approx(stats.ttest_rel(ga, sa).pvalue)


def test_holm():
    assert holm(np.array([0.04, 0.01, 0.03])) == pytest.approx([0.06, 0.03, 0.06])
    assert holm(np.array([0.04, np.nan, 0.01])) == pytest.approx([0.04, np.nan, 0.02], nan_ok=True)


def test_an_unproved_reference_is_marked(ticking):
    ticking(0.01)
    campaign = rapopt.bench(rapopt.generate(200, resources=8), "local", runs=1, evaluations=2, reference_time_limit=0.1)
    assert campaign.runs.against[0] == "bound"
    assert "not proved" in campaign.notes[0]


def test_own_algorithms_are_scored_by_rapopt_and_may_fail():
    def boaster(search):
        return {"reliability": 1.0}

    def raiser(search):
        raise ValueError("no luck")

    def sleeper(search):
        time.sleep(30)

    roomy = rapopt.load("karimi", limits={"cost": 1000, "weight": 1000})  # so that the very first batch has a design
    runs = rapopt.bench(roomy, [boaster, raiser, sleeper, sampler(500)], runs=1, time_limit=0.1).runs
    runs = runs.set_index("method")
    assert runs.status.tolist() == ["unknown", "failed", "failed", "feasible"]
    assert "no luck" in runs.error["raiser"]
    assert "overran" in runs.error["sleeper"]
    assert runs.gap["boaster"] == 1 > runs.gap["algorithm"]


def test_a_run_that_kills_its_process_fails_alone():
    runs = rapopt.bench(
        "karimi", {"crash": lambda search: os._exit(9), "ga": "ga"}, runs=1, evaluations=500, jobs=2
    ).runs
    assert runs.status.tolist() == ["failed", "feasible"]


def test_fronts_are_scored_against_the_exact_one():
    runs = rapopt.bench("karimi", ["nsga2", "exact", sampler(100)], runs=1, evaluations=1000).runs
    assert runs.hypervolume_ratio[1] == pytest.approx(1)
    assert 0.1 < runs.hypervolume_ratio[[0, 2]].min() <= runs.hypervolume_ratio[[0, 2]].max() < 1


def test_a_change_never_reuses_a_row(tmp_path):
    store = tmp_path / "runs.db"

    def added(problem="karimi", methods="ga", **changes):
        before = stored(store)
        rapopt.bench(problem, methods, **{"runs": 2, "evaluations": 200, "store": store} | changes)
        return stored(store) - before

    assert [added(), added(), added(runs=3), added(evaluations=201), added(params={"ga.mutation": 0.2})] == [
        3,
        0,
        1,
        2,
        2,
    ]
    assert added(rapopt.load("karimi", mission_time=251)) == 3
    assert [added(methods=sampler(batch)) for batch in (10, 10, 11)] == [2, 0, 2]
    assert len(rapopt.Campaign.load(store).runs) == 13


def test_a_file_that_is_no_store_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("precious " * 200)
    with pytest.raises(rapopt.InputError, match="benchmark store"):
        rapopt.bench("karimi", "ga", store=path)
    assert path.read_text() == "precious " * 200


def test_a_killed_campaign_resumes(tmp_path, serial):
    store = tmp_path / "runs.db"
    killed_after_eight = (
        "import os, signal, sys, rapopt\n"
        "kill = lambda done, total: done == 8 and os.kill(os.getpid(), signal.SIGKILL)\n"
        f"rapopt.bench('karimi', **{CAMPAIGN}, store=sys.argv[1], progress=kill)"
    )
    assert subprocess.run([sys.executable, "-c", killed_after_eight, store]).returncode == -signal.SIGKILL
    kept = rapopt.Campaign.load(store).runs
    assert len(kept) == 6
    resumed = rapopt.bench("karimi", **CAMPAIGN, store=store)
    same_rows(resumed, serial)
    assert stored(store) == 18
    assert set(kept.seconds) <= set(resumed.runs.seconds)  # so they were not run again


class Failing(ThreadPoolExecutor):
    """After five tasks, its workers are lost, or its scheduler cancels the rest."""

    def __init__(self, loss):
        super().__init__(1)
        self.loss, self.left = loss, 5

    def submit(self, *task):
        self.left -= 1
        if self.left >= 0:
            return super().submit(*task)
        future = Future()
        if self.loss == "worker":
            future.set_exception(BrokenExecutor())
        else:
            future.cancel()
            future.set_running_or_notify_cancel()
        return future


@pytest.mark.parametrize("loss", ["worker", "scheduler"])
def test_lost_work_keeps_the_finished_runs(loss, cli, monkeypatch):
    with pytest.warns(LostWorkWarning, match=f"{loss}.* lost.*4 of 6"), Failing(loss) as executor:
        campaign = rapopt.bench("karimi", "ga", runs=6, evaluations=100, executor=executor)
    assert (campaign.complete, len(campaign.runs)) == (False, 4)
    monkeypatch.setattr("rapopt.cli.research.executor_at", lambda _: Failing(loss))
    line = "bench karimi --methods ga --runs 6 --evaluations 100 --store runs.db --json"
    ran = cli(line)
    assert (ran.status, len(ran.json["runs"]), stored("runs.db")) == (2, 4, 5)
    assert [text.startswith("error:") and loss in text for text in ran.err.splitlines()] == [True]
    assert cli(line).json["complete"]
    assert loss in cli("tune karimi --evaluations 100").err


def test_any_executor_will_do(serial):
    with ThreadPoolExecutor(2) as threads:
        same_rows(rapopt.bench("karimi", **CAMPAIGN, executor=threads), serial)


def test_dask_gives_the_same_rows_when_a_worker_is_killed(serial, cli):
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        workers, killed = client.run(os.getpid), []

        def kill_half_way(done, total):
            if done == total // 2:
                killed.append(os.kill(next(iter(workers.values())), signal.SIGKILL))

        same_rows(
            rapopt.bench("karimi", **CAMPAIGN, executor=client.get_executor(pure=False), progress=kill_half_way), serial
        )
        assert killed
        swept = cli("sweep karimi --vary weight=131:132 --json --scheduler", cluster.scheduler_address).json
        assert [row["reliability"] for row in swept] == pytest.approx([0.9793844510, 0.9812010560])
        flags = "front karimi --over cost --limit cost=40 --json"
        remote = cli(flags, "--method", "epsilon", "--scheduler", cluster.scheduler_address).json
        assert remote["complete"]
        assert [point["uses"]["cost"] for point in remote["points"]] == [
            point["uses"]["cost"] for point in cli(flags).json["points"]
        ]
