"""The worker's program. Each line of its input names a folder with a `job`, to which it adds an `answer`.

SIGINT asks the solver to stop and hand in what it has.
"""

import importlib
import os
import pickle
import shutil
import signal
import sys
import threading
from pathlib import Path
from types import ModuleType


def _guard(lifeline: int, folders: Path) -> None:
    """Fork a process that ends this whole group once the caller is gone, whatever the solver is doing by then."""
    if os.fork():
        os.close(lifeline)
        return
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    group = os.getpgrp()
    os.setpgid(0, 0)
    os.read(lifeline, 1)
    try:
        os.killpg(group, signal.SIGKILL)
    finally:
        for folder in folders.parent.glob(f"{folders.name}*"):
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)


def _do(folder: Path, stop: threading.Event) -> None:
    from rapopt.solvers.interface import Answer, Job

    with (folder / "log").open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    module, settings, arguments, sys.path[:], environment, directory = pickle.loads((folder / "job").read_bytes())
    os.environ.clear()
    os.environ.update(environment)
    try:
        os.chdir(directory)
        job = Job(folder, stop, *settings)
        answer = importlib.import_module(f"rapopt.solvers.inside.{module}").run(job, *arguments)
    except Exception as error:  # solvers' packages raise no narrower type
        answer = Answer(trouble=" ".join(str(error).split())[:300] or type(error).__name__)
    (folder / "answer.part").write_bytes(pickle.dumps(answer))
    (folder / "answer.part").rename(folder / "answer")


def main(lifeline: int, folders: Path) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGINT, lambda *_: stop.set())
    if hasattr(os, "fork"):
        _guard(lifeline, folders)
    # The package without its `__init__`, which would import all of it.
    sys.modules["rapopt"] = package = ModuleType("rapopt")
    package.__path__ = [str(Path(__file__).parents[2])]
    for line in sys.stdin.buffer:
        stop.clear()
        _do(Path(os.fsdecode(line.rstrip(b"\r\n"))), stop)


if __name__ == "__main__":
    main(int(sys.argv[1]), Path(sys.argv[2]))
