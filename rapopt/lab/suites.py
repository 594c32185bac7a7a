"""The built-in problems by family, and the suites that `bench` runs by name."""

import functools
import tomllib
from collections.abc import Collection, Iterator
from importlib import resources
from typing import NamedTuple, TypedDict

from rapopt.api.generate import generate
from rapopt.errors import InputError, unknown
from rapopt.io.problems import load
from rapopt.lab.scoring import Row
from rapopt.problem import Problem


class _Members(TypedDict):
    summary: str
    problems: list[str]


class _Sweep(TypedDict):
    summary: str
    problems: dict[str, dict[str, list[float]]]


class _Arguments(TypedDict, total=False):
    subsystems: int
    components: int
    resources: int
    max_units: int
    budget: float
    mixing: bool
    nested: bool


class _Generated(TypedDict):
    summary: str
    seeds: int
    arguments: _Arguments


class Catalogue(NamedTuple):
    families: dict[str, _Members]
    sweeps: dict[str, _Sweep]
    generated: dict[str, _Generated]

    def further_suites(self) -> Iterator[tuple[str, int, str]]:
        """The name, size and summary of each that is no family."""
        for name, sweep in self.sweeps.items():
            yield (
                name,
                sum(len(values) for own in sweep["problems"].values() for values in own.values()),
                sweep["summary"],
            )
        yield from ((name, own["seeds"], own["summary"]) for name, own in self.generated.items())


@functools.cache
def catalogue() -> Catalogue:
    return Catalogue(**tomllib.loads((resources.files("rapopt.lab") / "suites.toml").read_text("utf-8")))


def _data(name: str) -> dict[str, object]:
    """Not by its name alone, which a file in the working folder may have too."""
    return tomllib.loads((resources.files("rapopt.instances") / f"{name}.toml").read_text("utf-8"))


def listing() -> list[Row]:
    """Each built-in problem, family by family. They are not checked or built, which would take longer."""
    rows = []
    for family, members in catalogue().families.items():
        for name in members["problems"]:
            data = _data(name)
            subsystems, limits, reference = data["subsystems"], data.get("limits", {}), data["reference"]
            assert isinstance(subsystems, list) and isinstance(limits, dict) and isinstance(reference, dict)
            row = {"name": name, "family": family, "subsystems": len(subsystems), "goal": data.get("goal")}
            rows.append(row | {"limits": {key: float(limit) for key, limit in limits.items()}} | reference)
    return rows


def _at(name: str, key: str, value: float) -> Problem:
    data = _data(name)
    table = "goal" if key == "target" else "limits"
    own = data[table]
    assert isinstance(own, dict)
    return load(data | {"name": f"{name} {key}={value:g}", table: own | {key: value}, "reference": {}})


def suite(name: str) -> list[Problem]:
    """The problems of a built-in suite, for `bench`.

    Args:
        name: a family such as "rrap", a sweep such as "fyffe", or a generated suite; `rapopt instances` lists them.

    >>> [problem.name for problem in suite("networks")]
    ['ha-kuo-1', 'ha-kuo-2', 'network-15']
    """
    families, sweeps, generated = catalogue()
    if name not in (names := [*families, *sweeps, *generated]):
        raise InputError(unknown("suite", name, names))
    if name in families:
        return [load(_data(member)) for member in families[name]["problems"]]
    if name in sweeps:
        varied = [(member, *pair) for member, own in sweeps[name]["problems"].items() for pair in own.items()]
        return [_at(member, key, value) for member, key, values in varied for value in values]
    seeds, arguments = range(1, generated[name]["seeds"] + 1), generated[name]["arguments"]
    return [generate(**arguments, seed=seed).model_copy(update={"name": f"{name}-{seed}"}) for seed in seeds]


def refuse_changes(name: str, limits: Collection[str]) -> None:
    """A sweep's problems are named after their limits or targets, so other values would make their labels untrue."""
    for member, own in catalogue().sweeps[name]["problems"].items() if name in catalogue().sweeps else ():
        for key in own.keys() & set(map(str.casefold, limits)):
            raise InputError(f"the suite {name!r} sets {key} itself; give the problem {member!r} instead")
