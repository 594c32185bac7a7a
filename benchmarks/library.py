"""Proves each built-in problem's optimum, and writes docs/library.md."""

import os
import platform
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from common import compile_kernels, markdown, timed

import rapopt
from rapopt.evaluator.system import System
from rapopt.lab.suites import catalogue
from rapopt.report.numbers import joined

PAGE = Path(__file__).parent.parent / "docs" / "library.md"
REPEATS = 3
Proof = Callable[[rapopt.Problem], Sequence[str]]  # gives the cells of the optimum and of the seconds
OPENING = """# The library

The field's standard problems, with their proved optima. `rapopt solve NAME` solves one, `rapopt instances NAME` prints
all its figures, and [`rapopt bench --suite FAMILY`](bench.md#suites) runs a family.

**Check a problem against its paper before you cite it as that paper's.** Each optimum is proved for the figures here.

| figures | were |
|---|---|
| from the paper | read from the scanned text of one of [the five papers](papers.md) that rapopt implements |
| from code | read from a public program that states the problem |
| recalled | written from a language model's memory. So are credits and published values, where an entry says so |

Figures *reproduce* a published value if their optimum agrees with it to its last digit. That is good evidence, but no
citation. A proof is to a relative gap of 10⁻⁶ in −ln R or in the cost, and 10⁻⁴ where a decision is continuous.

`python benchmarks/library.py` writes this page. A time is the median of {repeats} solves, in a process that has already
solved one, on {machine}.
"""


def _span(numbers: Iterable[int]) -> str:
    found = sorted(set(numbers))
    return f"{found[0]} to {found[-1]}" if len(found) > 1 else str(found[0])


def _arrangement(problem: rapopt.Problem) -> str:
    count = len(problem.subsystems)
    if problem.structure and problem.structure.paths:
        paths = "; ".join(" ".join(path) for path in problem.structure.paths)
        return f"{count} subsystems in a network with the paths {paths}"
    if problem.blocks:
        return f"{count} subsystems in {len(problem.blocks)} blocks"
    return f"{count} subsystems in series" if count > 1 else "one subsystem"


def _decisions(problem: rapopt.Problem) -> Iterator[str]:
    subsystems, models = problem.subsystems, System(problem).models[: len(problem.subsystems)]
    if (most := max(own.max_units or 0 for own in subsystems)) > 1:
        yield f"the number of units (up to {most})"
    if (kinds := _span(len(own.components) for own in subsystems)) != "1":
        yield f"{'any mix' if any(own.mixes for own in subsystems) else 'one'} of {kinds} components"
    if any(len(own.strategy) > 1 for own in subsystems):
        yield "the strategy"
    if any("mixed" in own.strategy for own in subsystems):
        yield "how many of them run"
    if any(model.activities for model in models):
        yield "the activities"
    if any(own.crew for own in subsystems):
        yield "the repairers"
    if any(block.either for block in problem.blocks):
        yield "which alternatives to build"
    if any(block.copies for block in problem.blocks):
        yield "the copies of a block"
    names = dict.fromkeys(parameter.name for model in models for parameter in model.parameters)
    yield from (f"the units' {name.replace('_', ' ')}" for name in names)


def statement(problem: rapopt.Problem) -> str:
    goal = problem.goal
    figure = "MTTF" if problem.objective == "mttf" else problem.measured.replace("_", " ")
    aim = f"Minimise the {goal.minimize}" if goal else f"Maximise the {figure}"
    target = f", with the {figure} at least {goal.target:g}" if goal else ""
    time = f", over {problem.mission_time:,g} h" if problem.mission_time else ""
    parts = [f"{aim} of {_arrangement(problem)}{time}{target}", f"Choose {joined(list(_decisions(problem)))}"]
    if switch := next((own.switch for own in problem.subsystems if own.standby), None):
        imperfect = f"a switch of {switch.reliability:g} (model `{switch.model}`)"
        parts.append(f"Spares wait behind {imperfect if switch.reliability < 1 else 'a perfect switch'}")
    if curve := problem.to_dict().get("demand_curve"):
        parts.append("The demand is " + ", ".join(f"{own['level']:g} (share {own['share']:g})" for own in curve))
    if twins := [f"{own.name} = {own.same_as}" for own in problem.subsystems if own.same_as]:
        parts.append(f"Twins: {', '.join(twins)}")
    if problem.limits:
        parts.append("Limits: " + ", ".join(f"{name} ≤ {limit:,.10g}" for name, limit in problem.limits.items()))
    if totals := problem.subsystems[0].components[0].total:
        formulas = ", ".join(f"{name} `{text}`" for name, text in totals.items())
        parts.append(f"With n units, the first subsystem uses {formulas}")
    if problem.rules:
        parts.append(f"The first of {len(problem.rules)} rules is `{problem.rules[0]}`")
    return ". ".join(parts) + "."


def _optimum(result: rapopt.Result) -> str:
    if result.status != "optimal":
        return f"not proved: an estimate of {result.mttf:.1f} ± {result.standard_error:.1f} h"
    if result.minimize:
        return f"{result.minimize} {result.uses[result.minimize]:.8g}"
    return f"{result.reliability:.{8 if any(entry.parameters for entry in result.design) else 10}f}"


def prove(problem: rapopt.Problem) -> list[str]:
    rapopt.solve(problem)
    result, seconds = timed(lambda: rapopt.solve(problem), REPEATS)
    return [_optimum(result), f"{seconds:.2g}"]


def _family(name: str, summary: str, proof: Proof) -> Iterator[str]:
    rows, entries = [], []
    for problem in rapopt.suite(name):
        about = problem.reference
        rows.append([f"`{problem.name}`", about["figures"], str(about.get("published", "")), *proof(problem)])
        source = " ".join([f"{about['source'].rstrip('.')}.", about["provenance"], *about.get("doubts", ())])
        entries.append(f"- **`{problem.name}`**: {about['summary']}.\n  {statement(problem)}\n  *Source:* {source}")
    yield f"## `{name}`\n\n{summary}.\n"
    yield markdown(["problem", "figures", "published", "proved optimum", "seconds"], rows)
    yield "\n".join(entries) + "\n"


def page(proof: Proof, machine: str) -> str:
    parts = [part for name, own in catalogue().families.items() for part in _family(name, own["summary"], proof)]
    return "\n".join([OPENING.format(repeats=REPEATS, machine=machine), *parts])


def _machine() -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return f"{os.cpu_count()} cores of {processor[1] if processor else platform.machine()}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", rapopt.InputWarning)
    compile_kernels()
    PAGE.write_text(page(prove, _machine()), "utf-8")
