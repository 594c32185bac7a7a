"""Spreads tasks over local processes, or over any `concurrent.futures` executor."""

import logging
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TypeVar
from weakref import WeakSet

from rapopt.clock import Clock, OutOfTime
from rapopt.errors import InputError, SolverError

ProgressHook = Callable[[int, int], None]  # steps done, steps in all
Task = TypeVar("Task")
Done = TypeVar("Done")

IDLE_SECONDS = 20  # after which a worker ends, also when its parent was killed
POLL_SECONDS = 0.05
GRACE_SECONDS = 0.3  # for tasks that were asked to stop, to hand in what they have
PATIENCE_SECONDS = 10.0  # with a scheduler that does not answer, or has no workers
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_LOCAL_POOLS: WeakSet[Executor] = WeakSet()


class WorkLost(SolverError, BrokenExecutor):
    """A worker or the scheduler went away. The message is one line."""


class LostWorkWarning(UserWarning):
    """Work was lost, and the result holds what had been finished."""


@contextmanager
def local_pool(jobs: int, attended: bool = False) -> Iterator[Executor]:
    """Loky's processes take lambdas and notebook functions, and need no `__main__` guard.

    `attended` workers leave Ctrl-C to the caller, and are not waited for at the end.
    """
    from loky import ProcessPoolExecutor

    deaf = partial(signal.signal, signal.SIGINT, signal.SIG_IGN) if attended else None
    pool = ProcessPoolExecutor(jobs, timeout=IDLE_SECONDS, env=_ONE_THREAD, initializer=deaf)
    _LOCAL_POOLS.add(pool)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown(wait=not attended)


def _expects_workers(cluster: object) -> bool:
    """One that has asked a batch system for workers, or that will, may rightly wait for hours."""
    return bool(getattr(cluster, "plan", None) or getattr(cluster, "_adaptive", None))


class _Cluster:
    """Dask lets futures wait for ever for a scheduler or for workers, so this asks after both."""

    def __init__(self, executor: Executor) -> None:
        self.client = (
            getattr(executor, "_client", None) if type(executor).__module__.startswith("distributed") else None
        )
        self._asked, self._well = Clock(0), Clock(PATIENCE_SECONDS)
        self._address = self.client and self.client.scheduler and self.client.scheduler.address

    def trouble(self) -> str | None:
        """Asks once a second, and speaks only when the trouble has lasted."""
        if self.client is None or not self._asked.expired:
            return None
        self._asked, trouble = Clock(1.0), "was lost"
        if self.client.status == "running":
            with suppress(OSError, TimeoutError, AttributeError):
                workers = self.client.sync(self.client.scheduler.ncores, callback_timeout=1)
                trouble = "" if workers or _expects_workers(self.client.cluster) else "has no workers"
        if not trouble:
            self._well = Clock(PATIENCE_SECONDS)
        gone = self._well.expired or self.client.status == "closed"
        return f"the Dask scheduler at {self._address} {trouble}" if gone else None


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise SolverError("a scheduler needs Dask: install rapopt with its extra 'cluster'") from None
    # Dask logs a traceback for each connection that it loses, which rapopt reports in one line.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=PATIENCE_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"can't reach a Dask scheduler at {address!r}: {error}") from None
    try:
        yield client.get_executor(pure=False)
    finally:
        with suppress(OSError, TimeoutError):
            client.close(timeout=1)


def is_loss(error: BaseException | None) -> bool:
    lost = isinstance(error, BrokenExecutor) or type(error).__name__ == "CancelledError"  # asyncio has its own
    return lost or type(error).__module__.startswith("distributed")


def finished(
    executor: Executor,
    function: Callable[[Task], Done],
    tasks: Sequence[Task],
    ahead: int = 2000,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[tuple[int, Future[Done]]]:
    """Each task's place and future as it ends. Only so many are handed out at a time."""
    running: dict[Future[Done], int] = {}
    handed, cluster = 0, _Cluster(executor)
    try:
        while handed < len(tasks) or running:
            meanwhile()
            while handed < len(tasks) and len(running) < ahead:
                running[executor.submit(function, tasks[handed])] = handed
                handed += 1
            done = wait(running, POLL_SECONDS, FIRST_COMPLETED).done
            for future in done:
                yield running.pop(future), future
            if not done and (trouble := cluster.trouble()):
                raise WorkLost(trouble)
    finally:
        # Loky stumbles over cancelled futures when it kills its workers, which ends their work anyway.
        for future in () if executor in _LOCAL_POOLS else running:
            future.cancel()


def _attended(function: Callable[[Task, Clock], Done], stop: Path, task: Task) -> Done:
    """The task's clock is interrupted when the file appears, which reaches any worker on this machine."""
    clock, done = Clock(), threading.Event()

    def watch() -> None:
        while not (stop.exists() or done.wait(POLL_SECONDS)):
            pass
        if not done.is_set():
            clock.interrupt()

    threading.Thread(target=watch, daemon=True).start()
    try:
        return function(task, clock)
    finally:
        done.set()


def run_all(
    function: Callable[[Task, Clock], Done], tasks: Sequence[Task], jobs: int, executor: Executor | None, clock: Clock
) -> Iterator[tuple[int, Done]]:
    """Each task's place and result as it ends, until just after the clock has run out.

    If work is lost, what can still finish does, and then WorkLost is raised.
    """
    grace: Clock | None = None
    lost: BaseException | None = None
    pool = nullcontext(executor) if executor else local_pool(min(jobs, len(tasks)), attended=True)
    with suppress(OutOfTime), tempfile.TemporaryDirectory() as folder, pool as workers:
        stop = Path(folder, "stop")

        def keep_time() -> None:
            nonlocal grace
            if grace is None and clock.expired:
                grace = Clock(GRACE_SECONDS)
                if clock.interrupted:
                    stop.touch()
            if grace is not None:
                grace.check()

        try:
            for place, future in finished(workers, partial(_attended, function, stop), tasks, meanwhile=keep_time):
                error = CancelledError() if future.cancelled() else future.exception()
                if is_loss(error):
                    lost = lost or error
                else:
                    yield place, future.result()
        except Exception as error:
            if isinstance(error, WorkLost) or not is_loss(error):
                raise
            lost = error
    if lost is not None and not clock.interrupted:
        ended = isinstance(lost, BrokenExecutor) or type(lost).__name__ == "KilledWorker"
        raise WorkLost("a worker process was lost" if ended else "the scheduler was lost, or cancelled the work")
