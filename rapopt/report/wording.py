"""Figures and verdicts in words, the same on the terminal and on the page."""

import math

from rapopt.problem import Problem
from rapopt.results.front import Front
from rapopt.results.solved import Evaluation, Result, Sweep

Fact = tuple[str, str]
_SHOWN_APART = ("name", "components", "required", "demand", "min_units", "max_units", "strategy")


def amount(value: float) -> str:
    return f"{value:.10g}"


def with_unit(resource: str, problem: Problem) -> str:
    """Such as `weight (kg)`."""
    unit = problem.resource_units.get(resource)
    return f"{resource} ({unit})" if unit else resource


def notes_of(item: object) -> list[str]:
    """Each once, also over the solves of a sweep."""
    if isinstance(item, Problem):
        return []
    parts = item if isinstance(item, Sweep) else [item]
    return list(dict.fromkeys(note for part in parts for note in getattr(part, "notes", ())))


def notes_beside(item: object, said: str) -> list[str]:
    """Those that a text does not already hold."""
    return [note for note in notes_of(item) if note not in said]


def chance(reliability: float, unreliability: float) -> str:
    """Never rounded up to 1."""
    if 0 < unreliability < 1e-8:
        return f"1 - {unreliability:.5g}"
    return f"{reliability:.10f}" if reliability >= 1e-4 else f"{reliability:.5g}"


def percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def cell(value: object) -> str:
    """Any entry of a table."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 and not 0.9 < value < 1 else amount(value)
    return str(value)


def _estimate(value: float, error: float) -> str:
    digits = min(max(1 - math.floor(math.log10(error)), 0), 12) if 0 < error < math.inf else 4
    return f"{value:.{digits}f} ± {error:.{digits}f} (standard error)"


def subsystem_rows(problem: Problem, most: int) -> list[list[str]]:
    """What each subsystem may be, for `check`."""
    rows = []
    for subsystem in problem.subsystems[:most]:
        need = f"demand {amount(subsystem.demand)}" if subsystem.demand else str(subsystem.required)
        fewest, greatest = subsystem.fewest_units, subsystem.max_units
        units = str(fewest) if fewest == greatest else f"{fewest} to {greatest or 'what the limits allow'}"
        keys = subsystem.to_dict()
        rules = [
            " or ".join(subsystem.strategy),
            *(_setting(key, keys[key]) for key in keys if key not in _SHOWN_APART),
        ]
        for place, component in enumerate(keys["components"][:most]):
            data = [_setting(key, value) for key, value in component.items() if key not in ("name", "uses")]
            data += [_setting(name, value) for name, value in component.get("uses", {}).items()]
            head = [""] * 4 if place else [subsystem.name, need, units, ", ".join(rules)]
            rows.append([*head, component["name"], ", ".join(data)])
    return rows


def _setting(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{key} ({', '.join(_setting(*item) for item in value.items())})"
    if isinstance(value, list):
        return f"{key} {' or '.join(item['name'] if isinstance(item, dict) else cell(item) for item in value)}"
    return key if value is True else f"{key} {cell(value)}"


def figures(scored: Result | Evaluation) -> list[Fact]:
    if scored.reliability is None or scored.unreliability is None:
        return []
    errors = scored.standard_errors
    if errors:
        facts = [("reliability", _estimate(scored.reliability, errors["reliability"]))]
    else:
        facts = [
            ("reliability", chance(scored.reliability, scored.unreliability)),
            ("unreliability", f"{scored.unreliability:.5g}"),
        ]
    if scored.mttf is not None:
        facts.append(("MTTF, hours", _estimate(scored.mttf, errors["mttf"]) if errors else f"{scored.mttf:.7g}"))
    if isinstance(scored, Evaluation) and (run := scored.simulation):
        facts.append(
            ("simulated", f"{_estimate(run['reliability'], run['standard_error'])}, {run['lifetimes']:,} lifetimes")
        )
    return facts


def bound_text(bound: float, unreliability: float | None, minimize: str | None) -> str:
    if unreliability is not None:
        return f"reliability at most {chance(bound, unreliability)}"
    return f"{minimize} at least {amount(bound)}" if minimize else f"MTTF at most {bound:.7g} hours"


def result_facts(result: Result) -> list[Fact]:
    facts = [("status", result.status + (f" ({result.stopped})" if result.stopped else "")), *figures(result)]
    if result.bound is not None:
        facts.append(("bound", bound_text(result.bound, result.unreliability_bound, result.minimize)))
    if result.gap is not None:
        facts.append(("gap", "0" if result.gap < 1e-12 else f"{result.gap:.2g}"))
    how = result.method + (f" with {result.solver}" if result.solver else "") + f", {result.seconds:.3g} s"
    if result.warm_start_accepted is not None:
        how += f", warm start {'accepted' if result.warm_start_accepted else 'not accepted'}"
    return [*facts, ("method", how)]


def evaluation_facts(evaluation: Evaluation) -> list[Fact]:
    over = ", ".join(
        f"{with_unit(name, evaluation.problem)} by {amount(excess)}" for name, excess in evaluation.violations.items()
    )
    return [("limits", f"passed: {over}" if over else "met"), *figures(evaluation)]


def limit_rows(scored: Result | Evaluation) -> list[list[str]]:
    rows = []
    for name, used in scored.uses.items():
        limit = scored.limits.get(name)
        rows.append(
            [
                with_unit(name, scored.problem),
                amount(used),
                "none" if limit is None else amount(limit),
                f"{100 * used / limit:.1f}%" if limit else "",
            ]
        )
    return rows


def verdict(result: Result) -> str:
    """What was proved, in plain words."""
    if not result.design:
        return result.message
    scope = "within these limits" + " and the model's own constraints" * result.own_model
    aim = "lasts longer on average" if result.problem.objective == "mttf" else "is more reliable"
    if result.minimize:
        aim = f"reaches a reliability of {result.target} with less {result.minimize}"
    measure = result.minimize or (
        "MTTF" if result.problem.objective == "mttf" else "-ln R, which is close to the chance of failure"
    )
    assert result.bound is not None and result.gap is not None
    if result.status == "optimal":
        margin = "" if result.gap < 1e-9 else f", by more than {percent(result.gap)} in {measure}"
        text = f"This design is proved optimal: no design {scope} {aim}{margin}."
    else:
        bound = bound_text(result.bound, result.unreliability_bound, result.minimize)
        text = (
            "This design meets the limits, but it is not proved to be the best. What is proved, for any design "
            f"{scope}, is {bound}. That is a gap of {percent(result.gap)} in {measure}."
        )
    if result.standard_errors:
        text += " Its figures are estimates, from lifetimes that played no part in choosing it."
    return f"{text} {result.message}".strip()


def front_facts(front: Front) -> list[Fact]:
    how = front.method + (f" with {front.solver}" if front.solver else "")
    return [
        ("points", f"{len(front):,}, over reliability and {', '.join(front.over)}"),
        ("complete", "yes" if front.complete else f"no: {front.reason}"),
        ("method", f"{how}, {front.seconds:.3g} s"),
    ]


def landmarks(front: Front, count: int = 8) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a short table: both ends, the knee, and points evenly between."""
    knee, order = front.knee(), front.objectives[:, 0].argsort(kind="stable")[::-1]
    if knee is None:
        return [], []
    places = sorted({round(step * (len(order) - 1) / (count - 1)) for step in range(count)})
    points = [point for place in places if (point := front.points[int(order[place])]) != knee]
    rows = [
        [
            chance(point.reliability, point.unreliability),
            *(amount(point.uses[name]) for name in front.over),
            "knee" * (point is knee),
        ]
        for point in sorted([*points, knee], key=lambda point: -point.unreliability)
    ]
    return ["reliability", *(with_unit(name, front.problem) for name in front.over), ""], rows
