"""Solvers that are programs, and how each takes its options."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pyomo.core as pyo

from rapopt.solvers.cutting_short import in_time
from rapopt.solvers.handing_over import load_values, write_nl
from rapopt.solvers.interface import Answer, SolverCall
from rapopt.solvers.worker import hired

CUTOFF_MARGIN = 1e-4  # over a start's objective, absolutely and relatively, so that the start is not cut off itself


class OptionNames(NamedTuple):
    file: str | None = None  # of options, in its working folder; None: `NAME=VALUE` arguments
    time_limit: str | None = None
    gap: str | None = None
    cutoff: str | None = None


SPELLINGS = {
    "bonmin": OptionNames("bonmin.opt", "bonmin.time_limit", "bonmin.allowable_fraction_gap", "bonmin.cutoff"),
    "couenne": OptionNames("couenne.opt", "time_limit", "allowable_fraction_gap", "art_cutoff"),
    "ipopt": OptionNames(time_limit="max_cpu_time"),
    "pounce": OptionNames(time_limit="max_wall_time"),
}


def run_executable(command: Sequence[str], family: str, call: SolverCall) -> Answer:
    with hired() as (worker, folder):
        variables = in_time(call.clock, partial(write_nl, call.model, folder))
        arguments = _pass_options(SPELLINGS.get(family, OptionNames()), call, folder)
        answer = worker.run(folder, "program", call, [*command, "model.nl", "-AMPL", *arguments], len(variables))
    load_values(variables, answer)
    return with_implied_bound(answer, call)


def with_implied_bound(answer: Answer, call: SolverCall) -> Answer:
    """A solver that gives no bound of its own claims, by finishing, that its point is within the gap."""
    if answer.finished and (value := objective_at_point(call)) is not None:
        answer.bound = value - call.gap * abs(value)
    return answer


def objective_at_point(call: SolverCall) -> float | None:
    try:
        return float(pyo.value(call.model.rapopt_solving.objective, exception=False))
    except (TypeError, ArithmeticError):
        return None


def _pass_options(spelling: OptionNames, call: SolverCall, folder: Path) -> list[str]:
    start = objective_at_point(call) if call.warm else None
    wanted = {
        spelling.time_limit: max(call.clock.remaining, 0.01),
        spelling.gap: call.gap,
        spelling.cutoff: math.inf if start is None else start + CUTOFF_MARGIN * (abs(start) + 1),
    }
    options = {key: value for key, value in wanted.items() if key and value < math.inf}
    if spelling.file is None:
        return [f"{key}={value:.12g}" for key, value in options.items()]
    (folder / spelling.file).write_text("".join(f"{key} {value:.12g}\n" for key, value in options.items()))
    return []
