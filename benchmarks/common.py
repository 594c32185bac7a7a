"""Timing and tables for the benchmarks."""

import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

Value = TypeVar("Value")


def timed(work: Callable[[], Value], repeats: int = 1) -> tuple[Value, float]:
    """The last result, and the median seconds."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return result, statistics.median(seconds)


def within(seconds: int, work: Callable[[], Value]) -> tuple[Value | None, float]:
    """The result and its seconds. None if it runs out of time, or refuses, as RePyability does a large search."""

    def stop(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(seconds)
    start = time.perf_counter()
    try:
        return work(), time.perf_counter() - start
    except (TimeoutError, ValueError):
        return None, time.perf_counter() - start
    finally:
        signal.alarm(0)


def alone(code: str) -> tuple[list[str], float]:
    """What this code prints in a process of its own, and that process's peak memory in MB."""
    peak = "; print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    done = subprocess.run(
        [sys.executable, "-c", f"import rapopt; {code}{peak}"], capture_output=True, text=True, check=True
    )
    *words, kilobytes = done.stdout.split()
    return words, int(kilobytes) / 1024


def compile_kernels() -> None:
    """So that no solve is timed with the compiling that happens once on a machine. Linking is timed."""
    code = "import math; rapopt.solve('fyffe'); from rapopt import clock, compiled"
    alone(f"{code}; [own.prepare(math.inf, clock.Clock()) for own in compiled.ALL_KERNELS]")


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def text(value: object) -> str:
        return (f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}") if isinstance(value, float) else str(value)

    lines = ["| " + " | ".join(map(text, row)) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]]) + "\n"


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(markdown(header, rows), flush=True)


def run(*parts: Callable[[], None], names: Sequence[str] | None = None) -> None:
    """All the parts, or those named on the command line."""
    names = sys.argv[1:] if names is None else names
    compile_kernels()
    for part in parts:
        if not names or part.__name__ in names:
            part()
