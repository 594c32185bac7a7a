"""Solvers that are programs: they read `model.nl`, and write `model.sol`."""

import contextlib
import math
import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

import pyomo.environ as pyo

from rapopt.clock import Clock
from rapopt.solvers.interface import Answer, SolverCall
from rapopt.solvers.nl_file import load_values, write_nl

GRACE_SECONDS = 1.0

# By family: the options file that it reads in its working folder (None: `NAME=VALUE` arguments), and its words
# for the time limit, the relative gap and the cutoff.
SPELLINGS: dict[str, tuple[str | None, str | None, str | None, str | None]] = {
    "bonmin": ("bonmin.opt", "bonmin.time_limit", "bonmin.allowable_fraction_gap", "bonmin.cutoff"),
    "couenne": ("couenne.opt", "time_limit", "allowable_fraction_gap", "art_cutoff"),
    "ipopt": (None, "max_cpu_time", None, None),
    "pounce": (None, "max_wall_time", None, None),
}


def run_executable(command: Sequence[str], family: str, call: SolverCall) -> Answer:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        variables = write_nl(call.model, folder / "model.nl")
        arguments = _pass_options(family, call, folder)
        with (folder / "log").open("wb") as log:
            try:
                process = subprocess.Popen(
                    [*command, "model.nl", "-AMPL", *arguments],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    start_new_session=True,
                )
            except OSError as error:
                return Answer(trouble=f"it could not be started ({error.strerror})")
            trouble = _wait(process, call.clock)
        output = (folder / "log").read_bytes()[-20_000:].decode(errors="replace")
        if trouble is None and process.returncode:
            trouble = f"it ended with status {process.returncode}"
        solution = _read_solution(folder / "model.sol", len(variables))
    if solution is None:
        last_words = "".join(f": {line.strip()[:200]}" for line in output.strip().splitlines()[-1:])
        return Answer(trouble=(trouble or "it wrote no readable solution") + last_words)
    code, values = solution
    answer = Answer(
        found=bool(values) and not 200 <= code < 300, infeasible=200 <= code < 300 and not call.warm, trouble=trouble
    )
    if code >= 500:
        answer.trouble = trouble or f"it reported failure {code}"
    if answer.found:
        load_values(variables, values)
        if code < 100 and trouble is None:
            value = pyo.value(call.model.objective, exception=False)
            answer.bound = -math.inf if value is None else value - call.gap * abs(value)
    return answer


def _pass_options(family: str, call: SolverCall, folder: Path) -> list[str]:
    file, time_key, gap_key, cutoff_key = SPELLINGS.get(family, (None, None, None, None))
    start = pyo.value(call.model.objective, exception=False) if call.warm else None
    values = (
        max(call.clock.remaining, 0.01),
        call.gap,
        math.inf if start is None else start + 1e-5 * abs(start) + 1e-4,
    )
    options = {
        key: value
        for key, value in zip((time_key, gap_key, cutoff_key), values, strict=True)
        if key and value < math.inf
    }
    if file is None:
        return [f"{key}={value:.12g}" for key, value in options.items()]
    (folder / file).write_text("".join(f"{key} {value:.12g}\n" for key, value in options.items()))
    return []


def _wait(process: "subprocess.Popen[bytes]", clock: Clock) -> str | None:
    """A solver that overruns is asked to stop as Ctrl-C would, which lets it save its best point, and then killed."""

    def finishes(within: Clock) -> bool:
        while process.poll() is None and not within.expired:
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.02)
        return process.poll() is not None

    def send(number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, number) if hasattr(os, "killpg") else process.kill()

    try:
        if finishes(clock) or (not clock.interrupted and finishes(Clock(GRACE_SECONDS))):
            return None
        send(signal.SIGINT)
        finishes(Clock(GRACE_SECONDS))
        return "it was interrupted" if clock.interrupted else "it overran the time limit and was stopped"
    finally:
        if process.poll() is None:
            send(getattr(signal, "SIGKILL", signal.SIGTERM))
            process.wait()


def _read_solution(path: Path, count: int) -> tuple[int, list[float]] | None:
    """The result code, and the variables' values, which are the last numbers before it."""
    try:
        text = path.read_text(errors="replace")
        end = re.search(r"^objno\s+\d+\s+(\d+)", text, re.MULTILINE)
        words = text[text.index("Options") + len("Options") : end.start() if end else None].split()
        options = int(words[0])
        given = int(words[options + 4 - 2 * (options > 4)])
        values = [float(word) for word in words[len(words) - given :]]
    except (OSError, ValueError, IndexError):
        return None
    if given not in (0, count) or not all(map(math.isfinite, values)):
        return None
    return int(end[1]) if end else 400, values
