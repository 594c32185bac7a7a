"""`load`: a problem from a built-in name, a file, a dict or a DataFrame."""

import copy
import os
import re
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import resources
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import cast

from rapopt.errors import Doubt, DoubtWarning, InputError, InputWarning, TooLargeError, listed, unknown, writable
from rapopt.io.fault_trees import is_open_psa, names_a_fault_tree, with_fault_tree
from rapopt.io.files import DataFrame, is_table, keeping_files, read_data
from rapopt.io.options import Data, Limits, LoadOptions, Reading, Rows
from rapopt.io.origins import Origin, origin_of
from rapopt.menus.helping import check_helping
from rapopt.problem import Problem, Strategy
from rapopt.problem.idle import idle_doubts
from rapopt.problem.memory import no_collection
from rapopt.problem.problem import MAX_SUBSYSTEMS
from rapopt.problem.quantities import read_amount, read_quantity, read_typed
from rapopt.problem.rules import mentions
from rapopt.problem.strategy import supplying
from rapopt.problem.units import measure_of, multiplier

ProblemSource = Problem | str | os.PathLike[str] | Mapping[str, object] | DataFrame | Sequence[str | os.PathLike[str]]


def _built_in() -> dict[str, Traversable]:
    files = resources.files("rapopt.instances").iterdir()
    return {file.name.removesuffix(".toml"): file for file in files if file.name.endswith(".toml")}


def built_in_names() -> list[str]:
    """List the names of the built-in problems.

    >>> "fyffe" in built_in_names()
    True
    """
    return sorted(_built_in())


def warn_of(notes: Iterable[str]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(str(note), DoubtWarning if isinstance(note, Doubt) else InputWarning, stacklevel=3)


def doubts_of(problem: Problem) -> list[str]:
    """Its notes that are warnings."""
    return [note for note in problem.notes if isinstance(note, Doubt) or note in problem.doubts]


def refuse_doubts(doubts: Collection[str]) -> None:
    if doubts:
        raise InputError("\n".join([*doubts, "with --strict (strict=True), a warning is a refusal"]))


def load(
    source: ProblemSource,
    *,
    mission_time: float | str | None = None,
    measure: str | None = None,
    limits: Mapping[str, float | str | None] | None = None,
    max_units: int | None = None,
    resources: Collection[str] = (),
    rows: str | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
    strict: bool = False,
    rules: Collection[str] = (),
    strategies: Collection[Strategy] = (),
    objective: str | None = None,
    risk: str | None = None,
    scenarios: Rows | None = None,
    demand_curve: Rows | None = None,
) -> Problem:
    """Read a problem: a built-in name, a TOML, JSON or Open-PSA file, a table, a dict, or a DataFrame.

    A list of Open-PSA files is one model, such as a tree and its data.
    What was ignored or guessed is raised as an `InputWarning`, and kept in the problem's `notes`.

    Args:
        source: any of those, or a `Problem`.
        mission_time, measure, limits: replace the source's own. They may have units, as "1y" or "$50k" do.
        max_units: for the subsystems that give none.
        resources: a table's columns to count, though they have no limit.
        rows: "parts" for a bill of materials; by default a subsystem's rows are "alternatives".
        columns: the meanings of a table's headers, such as {"Lebensdauer": "mtbf (years)", "Stock": "ignore"}.
        decimal: "point" or "comma", where a table leaves it in doubt.
        encoding, sheet: where the guess is wrong. Several sheets are read as one table.
        strict: refuse an input that draws a warning.
        rules: are added to the source's own.
        strategies: those of your own that the source may name.
        objective, risk: replace the source's own.
        scenarios, demand_curve: likewise; each is a list, or a table with a row for each.

    >>> load("fyffe", limits={"weight": 180}).limits
    {'cost': 130.0, 'weight': 180.0}
    """
    options = LoadOptions(
        mission_time,
        measure,
        limits,
        max_units,
        resources,
        rows,
        columns,
        decimal,
        encoding,
        sheet,
        strict,
        rules,
        strategies,
        objective,
        risk,
        scenarios,
        demand_curve,
    )
    reading = read_problem(source, options)
    warn_of(reading.notes)
    return reading.problem


def read_problem(source: ProblemSource, options: LoadOptions) -> Reading:
    changes = (options.mission_time, options.measure, options.max_units, options.objective, options.risk)
    if (
        isinstance(source, Problem)
        and all(change is None for change in (*changes, options.scenarios, options.demand_curve))
        and not (source.structure and source.structure.fault_tree)
    ):
        notes = _idle(options)
        reading = Reading(_limited(source, options.limits or {}, options.decimal, notes), notes, [])
    else:
        with no_collection(), supplying(options.strategies):
            reading = _read_anew(
                source, replace(options, resources=[*options.resources, *_ruled_resources(options.rules)])
            )
    if options.rules:
        reading = reading._replace(problem=reading.problem.with_rules(*options.rules))
    check_helping(reading.problem)
    notes, idle = list(map(writable, reading.notes)), idle_doubts(reading.problem)
    problem = reading.problem.with_notes([*notes, *idle]) if notes or idle else reading.problem
    notes += [doubt for doubt in idle if not (isinstance(source, Problem) and doubt in source.notes)]
    if options.strict:
        refuse_doubts(doubts_of(problem))
    if problem.subsystems is not getattr(source, "subsystems", None) or options.rules:
        notes += [Doubt(doubt) for doubt in problem.doubts if doubt not in getattr(source, "doubts", ())]
    return reading._replace(problem=problem, notes=notes)


def _ruled_resources(rules: object) -> list[str]:
    """Those that a table must supply, since a rule names them. A faulty rule is refused later, with its place."""
    found: list[str] = []
    for rule in rules if isinstance(rules, list | tuple) else [rules]:
        with suppress(ValueError):
            named = mentions(rule) if isinstance(rule, str) else []
            found += [indices[-1] for word, indices in named if word in ("use", "subsystem_use") and indices]
    return found


def _idle(options: LoadOptions) -> list[str]:
    given = [key for key in ("rows", "columns") if getattr(options, key)]
    return [Doubt(f"ignored the option {key}, since the problem has no table") for key in given]


def _read_anew(source: ProblemSource, options: LoadOptions) -> Reading:
    notes: list[str] = []
    if isinstance(source, Problem):
        return _changed(source, options)
    data, path = _read(source, notes, options.encoding)
    for key in ("subsystems", "blocks"):  # the data model would check each one first
        if isinstance(entries := data.get(key), list | tuple) and len(entries) > MAX_SUBSYSTEMS:
            raise TooLargeError(f"{path or 'problem'}: has {len(entries):,} {key}; rapopt takes {MAX_SUBSYSTEMS:,}")
    if "table" not in data and not names_a_fault_tree(data):
        return _parsed(data, path, options, notes, data.get("mission_time"))
    origin = Origin(copy.deepcopy(data), path, replace(options, strict=False), {}, [], set())
    with keeping_files(origin.files):
        reading = _parsed(data, path, options, notes, data.get("mission_time"), origin.timed)
    origin._replace(notes=list(reading.notes)).give_to(reading.problem)
    return reading


def _changed(source: Problem, options: LoadOptions) -> Reading:
    """At another mission time, its components are those that its table or fault tree gives for that time."""
    data, origin = source.to_dict(), origin_of(source)
    for entry, subsystem in zip(cast(list[Data], data["subsystems"]), source.subsystems, strict=True):
        if "strategy" in entry:
            entry["strategy"] = subsystem.strategy  # a function is not in the data
    derived = {*source.doubts, *source.remarks, *idle_doubts(source)}
    notes = [note for note in source.notes if note not in derived]
    if origin and options.mission_time is not None:
        timed = replace(origin.options, mission_time=options.mission_time)
        with keeping_files(origin.files):
            again = _parsed(copy.deepcopy(origin.data), origin.path, timed, [], origin.data.get("mission_time"))
        for entry, subsystem in zip(cast(list[Data], data["subsystems"]), again.problem.subsystems, strict=True):
            if "components" in entry:
                entry["components"] = subsystem.components
        stale, origin = set(map(writable, origin.notes)), origin._replace(notes=again.notes)
        notes = [*map(writable, again.notes), *(note for note in notes if note not in stale)]
    reading = _parsed(data, None, options, [], None)
    problem = reading.problem.with_notes(notes)
    if origin:
        origin.give_to(problem)
    return reading._replace(problem=problem)


def _parsed(
    data: Data,
    path: Path | None,
    options: LoadOptions,
    notes: list[str],
    own_time: object,
    timed: set[str] | None = None,
) -> Reading:
    """`own_time` is the mission time for which the source's reliabilities were given. `timed` is an `Origin`'s."""
    later, timed = _apply(options, data), set() if timed is None else timed
    given = [options.scenarios, options.demand_curve, data.get("scenarios"), data.get("demand_curve")]
    if conditioned := any(own is not None for own in given):
        from rapopt.io import condition_tables

        condition_tables.with_condition_tables(data, path.parent if path else Path(), options, notes)

    def parsed(whole: Data, own_notes: list[str]) -> Problem:
        whole = with_fault_tree(whole, path.parent if path else Path(), own_notes, timed)
        whole = condition_tables.with_subsystems_named(whole) if conditioned else whole
        try:
            return Problem.parse(whole)
        except InputError as error:
            lines = str(error).splitlines()
            if all(line.startswith("mission_time is missing") for line in lines):
                lines[0] += "; give one, such as --mission-time 1y"
            raise InputError(
                "\n".join(f"{path}: {line}" if path and line[:1] != " " else line for line in lines)
            ) from None

    if (table := data.pop("table", None)) is None:
        reading = Reading(parsed(data, notes), notes, [])
        notes += _idle(options)
    else:
        from rapopt.io.parts.loading import read_table

        options = replace(options, resources=[*options.resources, *_ruled_resources(data.get("rules"))])
        reading = read_table(table, data, path, options, later, notes, parsed)
        if conditioned:
            reading = condition_tables.in_unit_of_capacities(reading, data.get("demand_curve"))
    problem = _limited(reading.problem, later, options.decimal, notes)
    if own_time is not None and options.mission_time is not None:
        notes += _untimed(problem, own_time, options.decimal, timed)
    return reading._replace(problem=problem)


def with_a_fixed_reliability(problem: Problem, timed: Collection[str] = ()) -> list[str]:
    """The subsystems whose figure is for the mission, and stays the same when it is loaded at another mission time."""
    timed = origin.timed if (origin := origin_of(problem)) else timed
    return [own.name for own in problem.subsystems if own.gives_a_reliability and own.name not in timed]


def _untimed(problem: Problem, own_time: object, decimal: str | None, timed: Collection[str]) -> list[str]:
    """A reliability that was given for the source's own mission time does not follow another."""
    with suppress(ValueError):
        own_time = read_quantity("mission_time", own_time, decimal) if isinstance(own_time, str) else own_time
    if own_time == problem.mission_time:
        return []
    names = with_a_fixed_reliability(problem, timed)
    cause = f"the mission time was replaced, but a reliability given in {listed(names, 3)} is taken to hold for it too"
    return [Doubt(f"{cause}; give a failure rate or an MTBF instead")] if names else []


def _apply(options: LoadOptions, data: Data) -> Limits:
    """Puts the options into the data. Returns the limits that must wait for the resources' names and units."""
    if options.mission_time is not None:
        data["mission_time"] = options.mission_time
    if isinstance(time := data.get("mission_time"), str) and (
        options.mission_time or "table" in data or "structure" in data
    ):
        try:
            data["mission_time"] = read_quantity("mission_time", time, options.decimal)
        except ValueError as error:
            raise InputError(f"mission_time: {error}") from None
    for key in ("measure", "objective", "risk"):
        if (name := getattr(options, key)) is not None:
            data[key] = name.strip().lower().replace("-", "_").replace(" ", "_")
    if options.max_units is not None and isinstance(defaults := data.get("defaults", {}), Mapping):
        data["defaults"] = {**defaults, "max_units": options.max_units}
    if not options.limits or not isinstance(own := data.get("limits", {}), Mapping):
        return {}
    later = {spelt_as(name, own): limit for name, limit in options.limits.items()}
    kept = {name: limit for name, limit in own.items() if later.get(name, limit) is not None}
    # A limit that is to be replaced stays only for its unit. A crew paid by the hour is refused with none on cost.
    kept |= {name: 1 for name in kept.keys() & later.keys() if not _has_unit(kept[name])}
    if later.get("cost") is not None and _has_crew(data):
        kept.setdefault("cost", 1)
    data["limits"] = kept
    return later


def _has_unit(limit: object) -> bool:
    return isinstance(limit, str) and (typed := read_typed(limit)) is not None and bool(typed.unit)


def _has_unread_scale(unit: str) -> bool:
    """Such as "thousands, ex VAT"."""
    return measure_of(unit, True) is None and any(map(multiplier, re.findall(r"[^\W\d_]{3,}|000", unit)))


def _has_crew(data: Data) -> bool:
    subsystems = data.get("subsystems")
    first = subsystems[0] if isinstance(subsystems, list | tuple) and subsystems else None
    crews = (
        e.get("crew") if isinstance(e, Mapping) else getattr(e, "crew", None) for e in (first, data.get("defaults"))
    )
    return any(crews)


def spelt_as(name: str, known: Collection[str]) -> str:
    """The one known name that differs only in case, or else the name itself."""
    alike = [other for other in known if str(other).casefold() == str(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def _limited(problem: Problem, limits: Limits, decimal: str | None, notes: list[str]) -> Problem:
    if not limits:
        return problem
    units, amounts = dict(problem.resource_units), {}
    for given, limit in limits.items():
        name = spelt_as(given, problem.resources)
        try:
            amounts[name] = read_amount(name, limit, units, decimal) if isinstance(limit, str) else limit
        except ValueError as error:
            raise InputError(f"the limit on {name}: {error}") from None
        if _has_unread_scale(own := problem.resource_units.get(name, "")) and _has_unit(limit):
            cause = (
                f"the unit of {name}, {own!r}, is not known, so the limit {limit} was taken as {amounts[name]:g} of it"
            )
            notes.append(Doubt(f"{cause}; give the limit as a plain number, in that unit"))
    for name in units.keys() - problem.resource_units.keys():
        if (measure := measure_of(units[name])) and measure.size != 1:
            cause = f"the problem gives no unit for {name}, so its amounts were taken as {units[name]}, like the limit"
            notes.append(Doubt(f"{cause}; give the limit as a plain number, in the amounts' own unit"))
    return problem.with_limits(amounts).model_copy(update={"resource_units": type(problem.resource_units)(units)})


def _read(source: ProblemSource, notes: list[str], encoding: str | None) -> tuple[Data, Path | None]:
    if isinstance(source, Mapping):
        return dict(source), None
    if isinstance(source, list | tuple) and source and all(isinstance(own, str | os.PathLike) for own in source):
        return _read(source[0], notes, encoding) if len(source) == 1 else (_one_model(list(map(Path, source))), None)
    if not isinstance(source, str | os.PathLike):
        if not is_table(source):
            raise InputError(f"a problem should be a name, a path, a dict or a DataFrame, not {type(source).__name__}")
        return {"table": source}, None
    path = Path(os.path.expanduser(source))
    if isinstance(source, str) and source in _built_in() and not os.path.isfile(path):
        with resources.as_file(_built_in()[source]) as file:
            return _problem_data(file, notes, None), None
    if not os.path.exists(path) and not path.suffix:
        cause = f"there is no such file, and it is an {unknown('instance', source, built_in_names())}"
        raise InputError(f"{source}: {cause}")
    data: Data = {"name": writable(path.stem)}
    if is_open_psa(path):
        return data | {"structure": {"fault_tree": path.name}}, path
    return data | ({"table": path} if is_table(path) else _problem_data(path, notes, encoding)), path


def _one_model(paths: Sequence[Path]) -> Data:
    if not all(map(is_open_psa, paths)):
        raise InputError(
            f"{listed(list(map(str, paths)))} are several problems; give one. Only Open-PSA files (.xml) are read "
            "together, and a problem file names its own in structure.fault_tree"
        )
    return {"name": writable(paths[0].stem), "structure": {"fault_tree": paths}}


def _problem_data(path: Path, notes: list[str], encoding: str | None) -> Data:
    data = read_data(path, notes, encoding)
    if not isinstance(data, dict):
        raise InputError(f"{path}: should hold a problem: a table with the key 'subsystems'")
    return data
