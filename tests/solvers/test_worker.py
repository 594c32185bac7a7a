"""A crash or a hang costs one solve, and nothing outlives its caller."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
import samples
import stand_in

import rapopt
from rapopt import parallel
from rapopt.clock import Clock
from rapopt.solvers import worker
from rapopt.solvers.cutting_short import CutShort, in_time

SMALL = samples.rational(4)


def solved(_=None):
    result = rapopt.solve(SMALL, "milp")
    assert (result.status, result.message) == ("optimal", "")
    return worker._idle[-1].process.pid


def wait_for(condition):
    clock = Clock(20)
    while not condition():
        assert not clock.expired
        time.sleep(0.02)


def gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_one_worker_serves_a_sweep_and_a_dead_one_is_replaced():
    first = solved()
    rapopt.sweep(SMALL, {"cost": [3, 4, 5]}, method="milp")
    assert solved() == first
    os.kill(first, signal.SIGKILL)
    worker._idle[-1].process.wait()
    assert solved() != first


@pytest.mark.parametrize("solver", ["scip", "scip_direct"])
def test_a_crash_costs_one_solve(solver, monkeypatch):
    real, calls = worker.Worker.run, []

    def crashing(self, *arguments):
        if not calls:
            os.kill(self.process.pid, signal.SIGSEGV)
        calls.append(self)
        return real(self, *arguments)

    monkeypatch.setattr(worker.Worker, "run", crashing)
    limit = SMALL["limits"]["cost"]
    other, crashed = rapopt.sweep(SMALL, {"cost": [limit, limit + 1]}, solver=solver)
    assert "crashed (Segmentation fault)" in crashed.message
    assert crashed.design
    assert (other.status, other.message) == ("optimal", "")


def test_a_hang_costs_one_solve():
    os.kill(stuck := solved(), signal.SIGSTOP)
    assert "overran the time limit" in rapopt.solve(SMALL, "milp", time_limit=1).message
    assert solved() != stuck


def test_threads_and_forks_get_workers_of_their_own():
    mine = solved()
    with multiprocessing.get_context("fork").Pool(1) as pool:  # whose processes are daemonic
        assert pool.apply(solved) != mine
    assert solved() == mine
    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(lambda _: rapopt.solve(SMALL, "milp").message, range(6))) == [""] * 6
    assert len(worker._idle) == len(worker._workers) >= 2


def test_nothing_outlives_a_killed_caller(tmp_path):
    sleeper = stand_in.program(
        tmp_path, "sleeper", f"import time; open({str(tmp_path / 'began')!r}, 'w'); time.sleep(600)"
    )
    (tmp_path / "unguarded.py").write_text(f"import rapopt\nrapopt.solve('coit-liu', solver={sleeper!r})\n")
    (scratch := tmp_path / "scratch").mkdir()
    with subprocess.Popen(
        [sys.executable, tmp_path / "unguarded.py"], env=os.environ | {"TMPDIR": str(scratch)}
    ) as caller:
        try:
            wait_for((tmp_path / "began").exists)
            family = psutil.Process(caller.pid).children(recursive=True)
        finally:
            caller.kill()
    assert len(family) == 3
    wait_for(lambda: all(map(gone, family)))
    assert not list(scratch.iterdir())


def test_ctrl_c_stops_the_solver_and_keeps_a_design(tmp_path):
    body = f"import os, time; os.kill({os.getpid()}, 2); time.sleep(600)"
    result = rapopt.solve("coit-liu", solver=stand_in.program(tmp_path, "sleeper", body))
    assert (result.stopped, bool(result.design)) == ("interrupted", True)
    assert "failed" not in result.message


def test_work_that_never_looks_at_the_clock_is_cut_short():
    def endless():
        while True:
            pass

    with ThreadPoolExecutor(1) as thread, pytest.raises(CutShort):
        thread.submit(in_time, Clock(0.05), endless).result(20)
    assert in_time(Clock(20), threading.get_ident) == threading.get_ident()


def test_a_lost_worker_keeps_the_finished_solves():
    def dying(search):
        if search.problem.limits["weight"] == 160:
            time.sleep(0.5)
            os._exit(1)

    with pytest.warns(UserWarning, match="a worker process was lost; 2 of 3 solves were finished"):
        results = rapopt.sweep("fyffe", {"weight": [160, 170, 180]}, method=dying, jobs=2)
    assert [result.stopped for result in results] == ["work lost", None, None]


class LosingExecutor(Executor):
    """Does the first task, and loses the others."""

    began = False

    def submit(self, function, task):
        future = Future()
        if self.began:
            future.set_exception(BrokenExecutor())
        else:
            future.set_result(function(task))
        self.began = True
        return future


def test_a_lost_worker_keeps_the_finished_cells():
    problem = samples.one({"reliability": 0.5}, max_units=8)
    with pytest.warns(UserWarning, match="a worker process was lost"):
        front = rapopt.front(problem, method="epsilon", solver="native", executor=LosingExecutor())
    assert (len(front) > 0, front.complete) == (True, False)
    assert "a worker process was lost" in front.reason


@pytest.mark.parametrize(
    ("line", "finished"),
    [
        ("sweep fyffe --vary weight=160,170,180", lambda data: [own for own in data if own["design"]]),
        ("front fyffe --over cost --method epsilon --solver native", lambda data: data["points"]),
    ],
)
def test_a_command_that_loses_work_keeps_the_rest_and_fails(cli, monkeypatch, line, finished):
    monkeypatch.setattr("rapopt.cli.designing.executor_at", lambda _: LosingExecutor())
    ran = cli(f"{line} --json -o kept.json")
    errors = [text.partition(";")[0] for text in ran.err.splitlines() if not text.startswith("note: ")]
    assert (ran.status, errors) == (2, ["error: a worker process was lost"])
    assert finished(ran.json) and finished(ran.json) == finished(json.loads(Path("kept.json").read_text()))


def test_a_scheduler_with_no_workers_is_named(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "PATIENCE_SECONDS", 0.5)
    options = {"n_workers": 0, "processes": False, "dashboard_address": None}
    with (
        distributed.LocalCluster(**options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        pytest.raises(rapopt.SolverError, match=r"the Dask scheduler at \S+ has no workers"),
    ):
        rapopt.sweep("fyffe", {"weight": [160]}, executor=client.get_executor())


def test_work_is_not_cut_short_while_its_watcher_starts(monkeypatch):
    start, started = threading.Thread.start, []

    def slowly(thread):
        start(thread)
        time.sleep(0.3)
        started.append(True)

    monkeypatch.setattr(threading.Thread, "start", slowly)
    with pytest.raises(CutShort):
        in_time(Clock(0.05), lambda: [time.sleep(0.01) for _ in range(2000)])
    assert started
