"""A problem with one of its numbers changed, which is named by a path such as `pump.P-100.mtbf`."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, NamedTuple, TypeVar, get_args, get_origin

from rapopt.errors import InputError, listed, unknown
from rapopt.problem.component import LIFE_KEYS, Component
from rapopt.problem.fields import Record
from rapopt.problem.problem import Problem
from rapopt.problem.subsystem import Subsystem

Steps = tuple[str | int, ...]  # keys, and places in lists
Kind = TypeVar("Kind", bound=Record)

_ONE_OF = (LIFE_KEYS, ("repair_rate", "mttr"), ("required", "demand"))  # a key takes the place of its fellows


class Place(NamedTuple):
    """Where a number stands in a problem. `key` says what it measures: it is a key of the file, or a resource."""

    steps: Steps
    key: str


def _takes_a_number(annotation: object) -> bool:
    arguments = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
    return annotation in (int, float) or (get_origin(annotation) is not dict and any(map(_takes_a_number, arguments)))


def _numbers(record: Record, resources: Sequence[str]) -> Iterator[tuple[str, Steps]]:
    """The path of each number that it has or could have. Of two with one path, the first is meant."""
    for key, field in type(record).model_fields.items():
        value = getattr(record, key)
        if _takes_a_number(field.annotation):
            yield key, (key,)
        if isinstance(value, Record):
            yield from ((f"{key}.{path}", (key, *steps)) for path, steps in _numbers(value, resources))
        elif isinstance(value, Mapping) and key != "total":
            yield from ((f"{key}.{name}", (key, name)) for name in resources)
        for place, item in enumerate(value if isinstance(value, tuple) else ()):
            if isinstance(item, Record) and (name := getattr(item, "name", None)):
                yield from ((f"{name}.{path}", (key, place, *steps)) for path, steps in _numbers(item, resources))
    if hasattr(record, "uses"):
        yield from ((name, ("uses", name)) for name in resources)
    if isinstance(record, Subsystem) and len(record.components) == 1:
        yield from ((path, ("components", 0, *steps)) for path, steps in _numbers(record.components[0], resources))


def find_number(problem: Problem, path: str) -> Place:
    """Names may hold dots themselves. Raises InputError."""
    known: dict[str, Steps] = {}
    for group in ("subsystems", "blocks"):
        for place, owner in enumerate(getattr(problem, group)):
            if path.startswith(f"{owner.name}."):
                for own, steps in _numbers(owner, problem.resources):
                    known.setdefault(f"{owner.name}.{own}", (group, place, *steps))
    if not known:
        names = [own.name for group in (problem.subsystems, problem.blocks) for own in group]
        raise InputError(f"{path}: {unknown('subsystem or block', path.partition('.')[0], names)}")
    if path not in known:
        ending = "." + path.rpartition(".")[2]
        if meant := [own for own in known if own.endswith(ending) and own.count(".") == path.count(".") + 1]:
            raise InputError(f"{path}: say whose it is, as in {listed(meant)}")
        raise InputError(unknown("number", path, known))
    steps = known[path]
    if steps[0] == "subsystems" and (leader := (owner := problem.subsystems[int(steps[1])]).same_as):
        raise InputError(f"{path}: {owner.name!r} is same_as {leader!r}, so name that, which changes both")
    return Place(steps, str(steps[-2] if steps[-1] in ("min", "max") else steps[-1]))


def check_apart(problem: Problem, paths: Sequence[str]) -> None:
    """Of two paths that set one figure, in the same form or another, the first would have no effect."""
    places = {
        path: [next((own for own in _ONE_OF if step in own), step) for step in find_number(problem, path).steps]
        for path in paths
    }
    for first, second in itertools.combinations(paths, 2):
        if all(one == other for one, other in zip(places[first], places[second], strict=False)):
            raise InputError(f"vary: {first} and {second} set the same figure; keep one")


def _changed(record: Kind, steps: Steps, value: object) -> Kind:
    key, *rest = steps
    now = getattr(record, str(key))
    if rest and isinstance(now, Record):
        value = _changed(now, tuple(rest), value)
    elif rest and isinstance(now, Mapping):
        value = {**now, rest[0]: value}
    elif rest:
        place = int(rest[0])
        value = (*now[:place], _changed(now[place], tuple(rest[1:]), value) if rest[1:] else value, *now[place + 1 :])
    fellows = next((own for own in _ONE_OF if key in own and isinstance(record, Component | Subsystem)), ())
    kept = {name: getattr(record, name) for name in record.model_fields_set.difference(fellows)}
    return record.parse(kept | {key: value})


def with_value(problem: Problem, steps: Steps, value: float | Record) -> Problem:
    """It is checked as a file would be. Raises InputError."""
    whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53  # as a count must be
    changed = _changed(problem, steps, int(value) if isinstance(value, float) and whole else value)
    return changed.with_notes(problem._reading_notes)
