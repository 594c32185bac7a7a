"""`save`: any result or problem to a file, in the format that its name gives."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from rapopt.errors import InputError
from rapopt.io.files import suffix_among, write_files
from rapopt.lab.campaign import Campaign
from rapopt.lab.tuning import Tuning
from rapopt.problem import Problem
from rapopt.problem.problem import FORMAT
from rapopt.report import campaign, pages, tables, wording
from rapopt.report.plots import Drawing, image, plot_sweep
from rapopt.results.front import Front
from rapopt.results.plain import jsonable
from rapopt.results.solved import Bound, Evaluation, Result, Sweep

if TYPE_CHECKING:
    import pandas as pd

Outcome = Result | Evaluation | Bound | Sweep | Front | Campaign | Tuning

_DATA = (".json", ".csv", ".tsv", ".xlsx", ".md", ".tex")
_PICTURES = (".png", ".svg", ".pdf")
SUFFIXES: dict[type, tuple[str, ...]] = {
    **dict.fromkeys([Result, Evaluation], (*_DATA, ".html")),
    **dict.fromkeys([Sweep, Front, Campaign], (*_DATA, ".html", *_PICTURES)),
    **dict.fromkeys([Bound, Tuning], _DATA),
    Problem: (".toml", ".json"),
}


def json_pieces(item: object, **extra: object) -> Iterator[str]:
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


def _sheets(item: Outcome) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    if isinstance(item, Campaign | Tuning):
        return campaign.sheets(item)
    if isinstance(item, Result | Evaluation):
        facts = (
            [*wording.result_facts(item), ("verdict", wording.verdict(item))]
            if isinstance(item, Result)
            else wording.evaluation_facts(item)
        )
        limits = [
            (name, used, item.limits.get(name), item.problem.resource_units.get(name))
            for name, used in item.uses.items()
        ]
        return {
            "design": item.to_frame(),
            "summary": pd.DataFrame(facts, columns=["item", "value"]),
            "limits": pd.DataFrame(limits, columns=["resource", "used", "limit", "unit"]),
        }
    if isinstance(item, Front):
        return {
            "points": item.to_frame(),
            "summary": pd.DataFrame(wording.front_facts(item), columns=["item", "value"]),
        }
    frame = item.to_frame()
    if isinstance(item, Bound) and item.problem.resource_units:
        frame["unit"] = [item.problem.resource_units.get(name) for name in frame["resource"]]
    return {"results": frame}


def _drawings(item: Sweep | Front | Campaign, compare: object) -> list[Drawing]:
    if isinstance(item, Campaign):
        return campaign.drawings(item)
    return [partial(item.plot, compare=compare) if isinstance(item, Front) else partial(plot_sweep, item)]


def _page(item: Outcome, compare: object) -> bytes:
    if isinstance(item, Front):
        return pages.front_page(item, compare)
    if isinstance(item, Result | Evaluation):
        return pages.design_page(item)
    if isinstance(item, Sweep):
        return pages.sweep_page(item)
    assert isinstance(item, Campaign)
    return campaign.campaign_page(item)


def _workbook(item: Outcome) -> bytes:
    import pandas as pd

    notes = wording.notes_beside(item, wording.verdict(item) if isinstance(item, Result) else "")
    sheets = _sheets(item) | ({"notes": pd.DataFrame({"note": notes})} if notes else {})
    problem = _problem_of(item)
    if problem and problem.resource_units and isinstance(item, Front | Sweep):
        sheets["units"] = pd.DataFrame(problem.resource_units.items(), columns=["resource", "unit"])
    return tables.to_workbook(sheets)


def _problem_of(item: Outcome) -> Problem | None:
    return getattr(item[0] if isinstance(item, Sweep) and item else item, "problem", None)


def _contents(item: Outcome | Problem, suffix: str, compare: object) -> bytes:
    if suffix == ".json":
        extra = {"comparison": item.compare(compare)} if isinstance(item, Front) and compare is not None else {}
        return "".join(json_pieces(item, **extra)).encode()
    if isinstance(item, Problem):
        return to_toml(item).encode()
    if suffix == ".html":
        return _page(item, compare)
    if suffix in _PICTURES and isinstance(item, Sweep | Front | Campaign):
        return image(_drawings(item, compare), suffix[1:])
    if suffix == ".xlsx":
        return _workbook(item)
    if suffix == ".tex" and isinstance(item, Campaign | Tuning):
        return campaign.latex(item)
    if suffix in (".md", ".tex"):
        table, problem = next(iter(_sheets(item).values())), _problem_of(item)
        write = tables.to_markdown if suffix == ".md" else tables.to_latex
        return write(tables.labelled(table, problem) if problem else table, wording.notes_of(item))
    frame = item.to_frame()
    if isinstance(item, Front) and not item.complete:
        frame = frame.assign(front_complete=False)  # a partial front says so in every form
    return tables.to_delimited(frame, "," if suffix == ".csv" else "\t")


def save(item: Outcome | Problem, path: str | os.PathLike[str], *, compare: object = None) -> None:
    """Write a problem or any result, whole or not at all. The extension gives the format.

    `compare` is another set of points to draw over a front and score against it.
    """
    if type(item) not in SUFFIXES or (compare is not None and not isinstance(item, Front)):
        raise InputError(f"can't save a {type(item).__name__}" + " with compare" * (compare is not None))
    path = Path(path)
    write_files({path: _contents(item, suffix_among(path, SUFFIXES[type(item)]), compare)})
