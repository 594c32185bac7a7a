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
from rapopt.report import front_wording, tables, wording
from rapopt.report.alternatives import alternatives_section
from rapopt.results.front import Front
from rapopt.results.plain import jsonable
from rapopt.results.solved import Bound, Evaluation, Result, Sweep
from rapopt.results.terms import HOURS_A_YEAR, has_band, in_own_words, sil_of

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
        if isinstance(item, Problem):
            item = {"format": FORMAT, **item.to_dict()}
        data = item.to_dict() if hasattr(item, "to_dict") else jsonable(item)
        yield json.dumps(data, indent=1, allow_nan=False) + "\n"
        return
    yield json.dumps(item.to_dict(points=False) | jsonable(extra), allow_nan=False)[:-1] + ', "points": ['
    for place, point in enumerate(item):
        yield ",\n"[not place :] + json.dumps(point)
    yield "\n]}\n"


def to_toml(problem: Problem) -> str:
    import tomli_w

    return tomli_w.dumps({"format": FORMAT, **problem.to_dict()})


def _facts(item: Result | Evaluation | Bound | Sweep | Front) -> list[wording.Fact]:
    if isinstance(item, Result):
        return [*wording.result_facts(item), ("verdict", wording.verdict(item))]
    if isinstance(item, Evaluation):
        return wording.evaluation_facts(item)
    if isinstance(item, Bound):
        return wording.bound_facts(item)
    return front_wording.front_facts(item) if isinstance(item, Front) else []


def _remarks(item: Outcome) -> list[str]:
    """The notes, and what a table of its figures must say."""
    problem, remarks = wording.problem_of(item), wording.notes_of(item)
    if problem and isinstance(item, Sweep | Front):
        remarks += wording.caveats(problem)
    if isinstance(item, Result | Evaluation) and any(entry.copies > 1 for entry in item.blocks):
        remarks.append("A subsystem's row describes one copy of its block. The totals count every copy.")
    return remarks


def _table(item: Result | Evaluation | Bound | Sweep | Front) -> "pd.DataFrame":
    frame = item.to_frame()
    if isinstance(item, Bound) and item.problem.resource_units:
        frame["unit"] = [item.problem.resource_units.get(name) for name in frame["resource"]]
    if isinstance(item, Front) and item.measure == "availability":
        frame.insert(2, "downtime_hours_per_year", HOURS_A_YEAR * frame["unreliability"])
        if has_band(item.problem):
            frame.insert(3, "sil", frame["unreliability"].map(sil_of))
    return frame


def _sheets(item: Outcome) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    from rapopt.report import bill, campaign

    if isinstance(item, Campaign | Tuning):
        return campaign.sheets(item)
    table, problem = _table(item), wording.problem_of(item)
    if problem and problem.measured in ("availability", "point_availability"):
        # Under these names a sheet reads back; its column `measure` says which availability it is.
        table = table.rename(columns={"reliability": "availability", "unreliability": "unavailability"})
    title = {Result: "design", Evaluation: "design", Front: "points"}.get(type(item), "results")
    sheets = {title: table}
    if facts := _facts(item):
        sheets["summary"] = pd.DataFrame(facts, columns=["item", "value"])
    if isinstance(item, Result | Evaluation):
        units = item.problem.resource_units
        limits = [(name, used, item.limits.get(name), units.get(name)) for name, used in item.uses.items()]
        sheets["limits"] = pd.DataFrame(limits, columns=["resource", "used", "limit", "unit"])
        if item.blocks:
            sheets["bill of materials"] = bill.to_frame(item)
    if isinstance(item, Result) and item.alternatives:
        section = alternatives_section(item)
        sheets["alternatives"] = pd.DataFrame(section.rows, columns=section.header)
    if problem and problem.resource_units and isinstance(item, Front | Sweep):
        sheets["units"] = pd.DataFrame(problem.resource_units.items(), columns=["resource", "unit"])
    return sheets


def _workbook(item: Outcome) -> bytes:
    import pandas as pd

    notes = _remarks(item)
    return tables.to_workbook(_sheets(item) | ({"notes": pd.DataFrame({"note": notes})} if notes else {}))


def _for_reading(item: Outcome, suffix: str) -> bytes:
    """Markdown or LaTeX: the main table, and under it the figures that it lacks."""
    from rapopt.report import campaign

    if isinstance(item, Campaign | Tuning):
        return campaign.latex(item) if suffix == ".tex" else campaign.markdown(item)
    table, problem = _table(item), wording.problem_of(item)
    if problem:
        table = tables.labelled(in_own_words(table, problem), problem)
    lines = [f"{name.strip()}: {value}" for name, value in _facts(item)]
    return (tables.to_markdown if suffix == ".md" else tables.to_latex)(table, [*lines, *_remarks(item)])


def _picture(item: Sweep | Front | Campaign, kind: str, compare: object) -> bytes:
    from rapopt.report import campaign
    from rapopt.report.plots import image, plot_sweep

    if isinstance(item, Campaign):
        return image(campaign.drawings(item), kind)
    return image([partial(item.plot, compare=compare) if isinstance(item, Front) else partial(plot_sweep, item)], kind)


def _page(item: Outcome, compare: object) -> bytes:
    from rapopt.report import campaign
    from rapopt.report.design_page import design_page
    from rapopt.report.front_page import front_page
    from rapopt.report.sweep_page import sweep_page

    if isinstance(item, Front):
        return front_page(item, compare)
    if isinstance(item, Result | Evaluation):
        return design_page(item)
    if isinstance(item, Sweep):
        return sweep_page(item)
    assert isinstance(item, Campaign)
    return campaign.campaign_page(item)


def _contents(item: Outcome | Problem, suffix: str, compare: object) -> bytes:
    if suffix == ".json":
        extra = {"comparison": item.compare(compare)} if isinstance(item, Front) and compare is not None else {}
        return "".join(json_pieces(item, **extra)).encode()
    if isinstance(item, Problem):
        return to_toml(item).encode()
    if suffix == ".html":
        return _page(item, compare)
    if suffix in _PICTURES and isinstance(item, Sweep | Front | Campaign):
        return _picture(item, suffix[1:], compare)
    if suffix == ".xlsx":
        return _workbook(item)
    if suffix in (".md", ".tex"):
        return _for_reading(item, suffix)
    frame = item.to_frame()
    if isinstance(item, Front) and not item.complete:
        frame = frame.assign(front_complete=False)  # a partial front says so in every form
    return tables.to_delimited(frame, "," if suffix == ".csv" else "\t")


def save(item: Outcome | Problem, path: str | os.PathLike[str], *, compare: object = None) -> None:
    """Write a problem or any result, whole or not at all.

    Args:
        item: a `Problem`, or what another function returned, but for a `Check`.
        path: its extension gives the format; .html is a report.
        compare: another set of points to draw over a front and score against it.

    >>> save(solve("fyffe"), "result.json")
    >>> round(evaluate("fyffe", "result.json").reliability, 4)
    0.97
    """
    if type(item) not in SUFFIXES or (compare is not None and not isinstance(item, Front)):
        raise InputError(f"can't save a {type(item).__name__}" + " with compare" * (compare is not None))
    path = Path(path)
    write_files({path: _contents(item, suffix_among(path, SUFFIXES[type(item)]), compare)})
