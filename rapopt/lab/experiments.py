"""Sorts a store's runs into experiments. Those that share a name get labels that say how they differ."""

import json
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar

from rapopt.lab.first_release import BUILT_IN, UNRECORDED, completed
from rapopt.lab.records import REFERENCE, RunBudget, RunRecord, Value
from rapopt.lab.scoring import agree, strength

Key = TypeVar("Key", bound=Hashable)
Facets = dict[str, str]  # by what may differ, the words for it


class Sorted(NamedTuple):
    runs: list[RunRecord]
    references: dict[str, RunRecord]  # by the problem's label
    notes: list[str]


class _Variant(NamedTuple):
    """Runs of a method may be pooled only if they agree in all of this."""

    name: str
    code: str
    budget: RunBudget
    changed: tuple[tuple[str, Value], ...]
    release: str
    fronts: bool

    @classmethod
    def of(cls, run: RunRecord) -> "_Variant":
        budget, changed = RunBudget.of(run["settings"]), tuple(sorted(run["changed"].items()))
        return cls(run["method"], run["code"], budget, changed, run["versions"]["rapopt"], bool(run["over"]))


def _by_name(named: Iterable[tuple[str, Key]]) -> dict[str, list[Key]]:
    groups: dict[str, list[Key]] = {}
    for name, item in named:
        groups.setdefault(name, []).append(item)
    return groups


def _labels(name: str, facets: Sequence[Facets], plain: str, taken: set[str]) -> list[str]:
    """Only what differs is said. `plain` is for the one that has nothing to say, and a number for those still alike."""
    if len(facets) == 1:
        return [name]
    keys = dict.fromkeys(key for own in facets for key in own)
    differing = [key for key in keys if len({own.get(key) for own in facets}) > 1]
    texts = [", ".join(own[key] for key in differing if own.get(key)) for own in facets]
    labels: list[str] = []
    seen: Counter[str] = Counter()
    for text in texts:
        seen[text] += 1
        parts = [text, f"version {seen[text]}" * (texts.count(text) > 1)]
        label = f"{name} ({', '.join(filter(None, parts)) or plain})"
        while label in taken:  # a user may have chosen that very label
            label += "'"
        taken.add(label)
        labels.append(label)
    return labels


def _code_text(code: str, codes: Sequence[str]) -> str:
    """Whether a function of release 0.1 is the same as a later one is not known, so each kind has its own count."""
    if code in BUILT_IN:
        return code
    alike = [own for own in codes if own not in BUILT_IN and own.startswith(UNRECORDED) == code.startswith(UNRECORDED)]
    if len(alike) == 1:
        return "function" * any(own in BUILT_IN for own in codes)
    return f"version {alike.index(code) + 1}"


def _method_labels(variants: Iterable[_Variant]) -> dict[_Variant, str]:
    groups = _by_name((variant.name, variant) for variant in dict.fromkeys(variants))
    labels, taken = dict[_Variant, str](), set(groups)
    for name, group in groups.items():
        codes = list(dict.fromkeys(variant.code for variant in group))
        facets = [
            {"code": _code_text(variant.code, codes), "budget": str(variant.budget)}
            | {f"setting {key}": f"{key}={value}" for key, value in variant.changed}
            | {"fronts": "fronts" if variant.fronts else "designs", "release": f"rapopt {variant.release}"}
            for variant in group
        ]
        labels |= dict(zip(group, _labels(name, facets, "defaults", taken), strict=True))
    return labels


def _problem_facets(group: Sequence[RunRecord]) -> list[Facets]:
    resources = dict.fromkeys(name for reference in group for name in reference["limits"])
    recorded = all("measure" in reference for reference in group)
    questions = Counter((reference["problem_hash"], str(reference["over"])) for reference in group)
    facets = []
    for reference in group:
        limits, over = reference["limits"], reference["over"]
        own = {f"limit {n}": f"{n}={limits[n]:.12g}" if n in limits else f"no limit on {n}" for n in resources}
        own["over"] = f"front over {' and '.join(over)}" if over else "best design"
        if recorded:
            own["measure"] = reference["measure"].replace("_", " ")
            own["time"] = f"{hours:,.10g} h" if (hours := reference["mission_time"]) else ""
        if len({other["conditions"] for other in group if "conditions" in other}) > 1:
            own["conditions"] = reference.get("conditions", "")
        if len({other.get("objective") for other in group} & {"reliability", "mttf", "life"}) > 1:
            own["objective"] = f"objective {reference['objective']}" if "objective" in reference else ""
        if len({json.dumps(other.get("goal")) for other in group if "goal" in other}) > 1:
            own |= {key: f"{key}={value}" for key, value in reference.get("goal", {}).items() if value is not None}
        if questions[reference["problem_hash"], str(over)] > 1:
            own["release"] = f"rapopt {reference['versions']['rapopt']}"
        facets.append(own)
    return facets


def _question(record: RunRecord) -> tuple[str, tuple[str, ...], str]:
    return record["problem_hash"], tuple(record["over"] or ()), record["versions"]["rapopt"]


def _references(records: Iterable[RunRecord]) -> tuple[dict[Hashable, int], list[RunRecord]]:
    """Each question's place among the references, so that all of its runs are measured against the strongest.

    Two releases share one only if they proved the same, since a release may have corrected the problem's figures.
    """
    strongest: dict[Hashable, RunRecord] = {}
    for record in records:
        if record["method"] == REFERENCE and record["status"] != "failed":
            strongest[_question(record)] = max(record, strongest.get(_question(record), record), key=strength)
    places: dict[Hashable, int] = {}
    references: list[RunRecord] = []
    by_problem: dict[Hashable, list[int]] = {}
    for question, record in strongest.items():
        others = by_problem.setdefault(_question(record)[:2], [])
        place = next((place for place in others if agree(references[place], record)), len(references))
        if place == len(references):
            others.append(place)
            references.append(record)
        elif "measure" in record:
            references[place] = record
        places[question] = place
    return places, references


def sort_out(records: Mapping[str, RunRecord]) -> Sorted:
    places, references = _references(records.values())
    every = completed({key: record for key, record in records.items() if record["method"] != REFERENCE})
    runs = [run for run in every if _question(run) in places]
    names: dict[int, str] = {}
    for run in runs:
        names.setdefault(places[_question(run)], run["problem"])
    problems, taken = dict[int, str](), set(names.values())
    for name, group in _by_name((name, place) for place, name in names.items()).items():
        facets = _problem_facets([references[place] for place in group])
        problems |= dict(zip(group, _labels(name, facets, "other data", taken), strict=True))
    methods = _method_labels(map(_Variant.of, runs))
    labelled: dict[tuple[str, str, int], RunRecord] = {}  # a seed counts once, however its settings were spelt
    for run in runs:
        own = run.copy()
        own["problem"], own["method"] = problems[places[_question(run)]], methods[_Variant.of(run)]
        labelled[own["problem"], own["method"], own["seed"]] = own
    notes = []
    if missing := len(every) - len(runs):
        notes.append(f"{missing:,} runs are left out, since the store has no optimum or bound for their problem")
    if functions := dict.fromkeys(run["method"] for run in runs if run["code"].startswith(UNRECORDED)):
        notes.append(
            f"release 0.1 did not record the code of {', '.join(functions)}: a new version is taken to start where "
            "the store repeats a run, so an edit that was run only on other seeds, settings or problems is not seen"
        )
    return Sorted(list(labelled.values()), {label: references[place] for place, label in problems.items()}, notes)
