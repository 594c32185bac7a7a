"""Runs the trials that the store lacks, and keeps each as it ends."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from contextlib import closing
from typing import NamedTuple

from rapopt.arguments import check_progress
from rapopt.errors import failure_text
from rapopt.lab.records import RunRecord
from rapopt.lab.store import Store
from rapopt.lab.trial import Trial, run_trial
from rapopt.parallel import ProgressHook, WorkLost, finished, is_loss, local_pool

INTERRUPTED = "interrupted"

Keep = Callable[[Trial, RunRecord], None]


class Executed(NamedTuple):
    records: dict[str, RunRecord]  # by key
    stopped: str | None = None  # `INTERRUPTED`, or what was lost


def execute(
    trials: Sequence[Trial],
    store: str | os.PathLike[str] | None,
    jobs: int,
    executor: Executor | None,
    progress: ProgressHook | None,
    retry_failed: bool = False,
) -> Executed:
    check_progress(progress)
    with closing(Store(store)) as kept:
        stored = {key: r for key, r in kept.records().items() if not (retry_failed and r["status"] == "failed")}
        wanted = {trial.key: trial for trial in trials}
        records = {key: trial.record(stored[key]) for key, trial in wanted.items() if key in stored}

        def keep(trial: Trial, record: RunRecord) -> None:
            kept.put(trial.key, record)
            records[trial.key] = record
            if progress:
                progress(len(records), len(wanted))

        waiting = [trial for key, trial in wanted.items() if key not in records]
        try:
            if executor:
                _on_executor(waiting, executor, keep)
            elif jobs > 1:
                _on_local_processes(waiting, jobs, keep)
            else:
                for trial in waiting:
                    keep(trial, run_trial(trial))
        except KeyboardInterrupt:
            return Executed(records, INTERRUPTED)
        except WorkLost as error:
            return Executed(records, str(error))
    return Executed(records)


def _record(trial: Trial, future: Future[RunRecord]) -> RunRecord:
    error = future.exception()
    if isinstance(error, BrokenExecutor):
        return trial.failure(f"its process ended: {type(error).__name__}")
    return trial.failure(f"it could not be sent to a worker: {failure_text(error)}") if error else future.result()


def _on_executor(waiting: list[Trial], executor: Executor, keep: Keep) -> None:
    """A run that is lost with its worker is not recorded: that says nothing of the method."""
    lost: BaseException | None = None
    try:
        for place, future in finished(executor, run_trial, waiting):
            error = CancelledError() if future.cancelled() else future.exception()
            if is_loss(error):
                lost = lost or error
            else:
                keep(waiting[place], _record(waiting[place], future))
    except Exception as error:
        if isinstance(error, WorkLost) or not is_loss(error):
            raise
        lost = error
    if lost is not None:
        ended = isinstance(lost, BrokenExecutor) or type(lost).__name__ == "KilledWorker"
        raise WorkLost("a worker process was lost" if ended else "the scheduler was lost, or cancelled the work")


def _on_local_processes(waiting: list[Trial], jobs: int, keep: Keep) -> None:
    """A run that kills its process breaks the pool. Those that were in hand are then tried one at a time."""
    ahead, suspects = 2 * jobs, 0
    while waiting:
        batch, done = waiting[:suspects] if suspects else waiting, set()
        try:
            with local_pool(1 if suspects else min(jobs, len(batch))) as pool:
                for place, future in finished(pool, run_trial, batch, 1 if suspects else ahead):
                    broken = isinstance(future.exception(), BrokenExecutor)
                    if suspects or not broken:
                        keep(batch[place], _record(batch[place], future))
                        done.add(place)
                    if broken:
                        raise BrokenExecutor
            suspects = 0
        except (BrokenExecutor, CancelledError):
            suspects = suspects - len(done) if suspects else ahead
        waiting = [trial for place, trial in enumerate(waiting) if place not in done]
