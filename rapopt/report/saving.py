"""`save`: any result or problem to a file, in the format that its name gives."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rapopt.errors import InputError
from rapopt.io.files import suffix_among, write_files
from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.problem import Problem
from rapopt.problem.problem import FORMAT
from rapopt.report import pages, tables, wording
from rapopt.report.plots import Drawing, image, plot_sweep
from rapopt.results.front import Front
from rapopt.results.plain import jsonable
from rapopt.results.solved import Bound, Evaluation, Result, Sweep

_DATA = (".json", ".csv", ".tsv", ".xlsx", ".md", ".tex")
_PICTURES = (".png", ".svg", ".pdf")
SUFFIXES: dict[type, tuple[str, ...]] = {
    **dict.fromkeys([Result, Evaluation], (*_DATA, ".html")),
    **dict.fromkeys([Sweep, Front, Campaign], (*_DATA, ".html", *_PICTURES)),
    **dict.fromkeys([Bound, Tuning], _DATA),
    Problem: (".toml", ".json"),
}


def json_pieces(item: Any, **extra: Any) -> Iterator[str]:
    """A front's points are written one at a time, since all of them as data could fill the memory."""
    if not isinstance(item, Front):
        data = item.to_dict() if hasattr(item, "to_dict") else jsonable(item)
        yield (
            json.dumps({"format": FORMAT, **data} if isinstance(item, Problem) else data, indent=1, allow_nan=False)
            + "\n"
        )
        return
    yield json.dumps(item.to_dict(points=False) | jsonable(extra), allow_nan=False)[:-1] + ', "points": ['
    for place, point in enumerate(item):
        yield ",\n"[not place :] + json.dumps(point)
    yield "\n]}\n"


def to_toml(problem: Problem) -> str:
    import tomli_w

    return tomli_w.dumps({"format": FORMAT, **problem.to_dict()})


def _sheets(item: Any) -> dict[str, Any]:
    import pandas as pd

    if isinstance(item, Campaign):
        return {"summary": item.summary(), "runs": item.runs, "tests": item.tests()}
    if isinstance(item, Tuning):
        return {"anova": item.anova, "coefficients": item.coefficients, "runs": item.runs}
    if isinstance(item, Result | Evaluation):
        facts = (
            [*wording.result_facts(item), ("verdict", wording.verdict(item))]
            if isinstance(item, Result)
            else wording.evaluation_facts(item)
        )
        limits = [(name, used, item.limits.get(name)) for name, used in item.uses.items()]
        return {
            "design": item.to_frame(),
            "summary": pd.DataFrame(facts, columns=["item", "value"]),
            "limits": pd.DataFrame(limits, columns=["resource", "used", "limit"]),
        }
    if isinstance(item, Front):
        return {
            "points": item.to_frame(),
            "summary": pd.DataFrame(wording.front_facts(item), columns=["item", "value"]),
        }
    return {"results": item.to_frame()}


def _drawings(item: Any, compare: Any) -> list[Drawing]:
    if isinstance(item, Campaign):
        return [item.plot_gaps, item.plot_convergence, item.plot_profile]
    return [partial(item.plot, compare=compare) if isinstance(item, Front) else partial(plot_sweep, item)]


def _contents(item: Any, suffix: str, compare: Any) -> bytes:
    if suffix == ".json":
        return "".join(json_pieces(item, **({} if compare is None else {"comparison": item.compare(compare)}))).encode()
    if suffix == ".toml":
        return to_toml(item).encode()
    if suffix == ".html":
        if isinstance(item, Front):
            return pages.front_page(item, compare)
        return (
            pages.campaign_page(item)
            if isinstance(item, Campaign)
            else pages.sweep_page(item)
            if isinstance(item, Sweep)
            else pages.design_page(item)
        )
    if suffix in _PICTURES:
        return image(_drawings(item, compare), suffix[1:])
    if suffix == ".xlsx":
        return tables.to_workbook(_sheets(item))
    if suffix in (".md", ".tex"):
        return (tables.to_markdown if suffix == ".md" else tables.to_latex)(next(iter(_sheets(item).values())))
    frame = item.to_frame()
    if isinstance(item, Front) and not item.complete:
        frame = frame.assign(front_complete=False)  # a partial front says so in every form
    return tables.to_delimited(frame, "," if suffix == ".csv" else "\t")


def save(item: Any, path: str | os.PathLike[str], *, compare: Any = None) -> None:
    """Write a problem or any result, whole or not at all. The extension gives the format.

    `compare` is another set of points to draw over a front and score against it.
    """
    if type(item) not in SUFFIXES or (compare is not None and not isinstance(item, Front)):
        raise InputError(f"can't save a {type(item).__name__}" + " with compare" * (compare is not None))
    path = Path(path)
    write_files({path: _contents(item, suffix_among(path, SUFFIXES[type(item)]), compare)})
