"""Solvers run in a worker process, so that a crash or a hang costs one solve and not the caller.

A worker is a plain subprocess, so it needs no `__main__` guard and may be started by a daemonic process. It is kept for
the next solve; threads that solve at once get one each. Jobs and answers are files, so the caller never blocks on it.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

from rapopt.clock import Clock
from rapopt.errors import SolverError
from rapopt.solvers.interface import OVERRAN, POLL_SECONDS, Answer, SolverCall

OVERRUN = 0.05  # of its time, for a solver to stop by its own clock before it is asked to
GRACE_SECONDS = 0.25  # for a solver that was asked to stop, to hand in its best point
_POSIX = os.name == "posix"
_PROGRAM = Path(__file__).with_name("inside") / "serve.py"


class Worker:
    def __init__(self) -> None:
        self.prefix = f"rapopt-{uuid.uuid4().hex[:12]}-"
        self._has_worked = False
        (jobs, self._jobs), (lifeline, self._lifeline) = os.pipe(), os.pipe()
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", _PROGRAM, str(lifeline), Path(tempfile.gettempdir(), self.prefix)],
                stdin=jobs,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[lifeline] if _POSIX else [],
                start_new_session=True,
            )
        except OSError as error:
            self.let_go()
            raise SolverError(f"no process could be started for the solver: {error.strerror}") from None
        finally:
            os.close(jobs)
            os.close(lifeline)

    def let_go(self) -> None:
        os.close(self._jobs)
        os.close(self._lifeline)

    def end(self) -> None:
        if _POSIX:
            self._signal(signal.SIGKILL)
        self.process.kill()
        self.process.wait()

    def _signal(self, number: int) -> None:
        """To its whole group, which holds any program that it has started."""
        if self.process.poll() is None:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, number)

    def _answers(self, folder: Path, clock: Clock) -> bool:
        while not (folder / "answer").exists() and self.process.poll() is None and not clock.expired:
            time.sleep(min(0.0005 + clock.elapsed / 50, POLL_SECONDS, clock.remaining))
        return (folder / "answer").exists()

    def run(self, folder: Path, module: str, call: SolverCall, *arguments: object) -> Answer:
        """The answer of `inside.<module>.run(job, *arguments)`."""
        clock = call.clock
        settings = time.time() + clock.remaining, call.gap, call.warm, call.discrete
        job = module, settings, arguments, sys.path, dict(os.environ), _working_directory() or folder
        (folder / "job").write_bytes(pickle.dumps(job))
        with contextlib.suppress(BrokenPipeError):
            os.write(self._jobs, os.fsencode(folder) + b"\n")
        running = Clock(None, clock)
        in_time = self._answers(folder, running) or self._answers(folder, clock.at_least(OVERRUN * running.elapsed))
        if not in_time and _POSIX:
            self._signal(signal.SIGINT)
        if self._answers(folder, Clock(GRACE_SECONDS)):
            answer: Answer = pickle.loads((folder / "answer").read_bytes())
            self._has_worked = True
            if answer.trouble:  # its memory may be damaged
                self.end()
            return answer
        status = self.process.poll()
        self.end()
        if status is not None and not (status == -signal.SIGINT and clock.expired):
            return Answer(trouble=ending_of(status) + last_words(folder))
        if clock.interrupted or not (self._has_worked or (folder / "log").exists()):  # it was only slow to start
            return Answer()
        return Answer(trouble=OVERRAN)


def _working_directory() -> str | None:
    """Where solvers look for their users' option files. It may have been deleted."""
    with contextlib.suppress(OSError):
        return os.getcwd()
    return None


def ending_of(status: int) -> str:
    if status < 0:
        return f"it crashed ({signal.strsignal(-status) or f'signal {-status}'})"
    return f"it ended with status {status}"


def last_words(folder: Path) -> str:
    with contextlib.suppress(OSError), (folder / "log").open("rb") as log:
        log.seek(max(log.seek(0, os.SEEK_END) - 2000, 0))
        lines = log.read().decode(errors="replace").strip().splitlines()
        return "".join(f": {line.strip()[:200]}" for line in lines[-1:])
    return ""


_lock = threading.RLock()
_workers: set[Worker] = set()
_idle: list[Worker] = []


def _dismiss(worker: Worker) -> None:
    worker.end()
    with _lock:
        if worker in _workers:
            _workers.remove(worker)
            worker.let_go()


@contextlib.contextmanager
def hired() -> Iterator[tuple[Worker, Path]]:
    """A worker, and a folder for one job."""
    with _lock:
        while _idle and _idle[-1].process.poll() is not None:
            _dismiss(_idle.pop())
        worker = _idle.pop() if _idle else Worker()
        _workers.add(worker)
    with tempfile.TemporaryDirectory(prefix=worker.prefix, ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            yield worker, folder
        finally:
            left_at_work = (folder / "job").exists() and not (folder / "answer").exists()
            if left_at_work or worker.process.poll() is not None:
                _dismiss(worker)
            else:
                with _lock:
                    _idle.append(worker)


@atexit.register
def dismiss_all() -> None:
    for worker in list(_workers):
        _dismiss(worker)


def _forget_after_fork() -> None:
    """They are the parent's, and an open lifeline here would keep them alive after it."""
    global _lock
    for worker in _workers:
        worker.let_go()
        worker.process.returncode = 0
    _workers.clear()
    _idle.clear()
    _lock = threading.RLock()


if _POSIX:
    os.register_at_fork(
        before=lambda: _lock.acquire(), after_in_parent=lambda: _lock.release(), after_in_child=_forget_after_fork
    )
