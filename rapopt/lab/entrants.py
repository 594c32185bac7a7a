"""The methods of a campaign, and the settings that each takes on a problem."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rapopt.api.front import METHODS as FRONT_METHODS
from rapopt.errors import InputError, unknown
from rapopt.evaluator.system import System
from rapopt.fronts.nsga2 import Nsga2Settings
from rapopt.heuristics.own import BUDGET, Algorithm, Keywords
from rapopt.heuristics.run import HEURISTICS, name_of, read_params, settings_class
from rapopt.heuristics.stopping import Settings
from rapopt.lab.identity import digest, find_method, fingerprint, plain
from rapopt.lab.records import REFERENCE, RunBudget, Value, changed_from
from rapopt.lab.trial import BenchCase, Setup
from rapopt.methods.plan import METHODS
from rapopt.simulation.genetic import CrewGeneticSettings
from rapopt.simulation.race import RaceSettings

Method = str | Algorithm
Methods = Method | Iterable[Method] | Mapping[str, Method]


@dataclass(frozen=True)
class Entrant:
    label: str
    method: Method
    code: str
    keywords: Keywords

    @classmethod
    def of(cls, label: str, method: Method) -> "Entrant":
        found = find_method(method)
        if callable(found):
            return cls(label, found, digest(fingerprint(found)), Keywords.of(found))
        return cls(label, found, found, Keywords({}))

    def kind(self, case: BenchCase, system: System) -> type[Settings] | None:
        """The settings that rapopt has for it on this case; None if there are none."""
        method = self.method
        known = FRONT_METHODS if case.over else (*METHODS, *["race"] * system.simulated)
        if not callable(method) and method not in known:
            raise InputError(unknown("method for fronts" if case.over else "method", method, known))
        if case.over and callable(method):
            return Settings
        if case.over:
            return Nsga2Settings if method == "nsga2" else None
        if system.simulated:
            return CrewGeneticSettings if method == "ga" else RaceSettings
        return settings_class(method, system) if callable(method) or method in HEURISTICS else None

    def takes(self, kind: type[Settings] | None, name: str) -> bool:
        return kind is not None and (name in kind.model_fields or name in self.keywords.named or self.keywords.open)

    def setup(self, kind: type[Settings] | None, given: Mapping[str, object], budget: RunBudget) -> Setup:
        """Defaults are recorded too, so that a run is the same whether or not they were spelt out."""
        if kind is None:
            return Setup(self.label, self.method, self.code, budget.seconds)
        params = budget.settings | dict(given)
        checked, own = read_params(kind, self.method, params, self.label)
        # Any other default may change as the function runs, and is covered by the function's digest.
        own_defaults = {name: value for name, value in self.keywords.defaults.items() if isinstance(value, Value)}
        defaults = kind().model_dump(exclude_none=True) | {name: plain(v) for name, v in own_defaults.items()}
        settings = defaults | checked.model_dump(exclude_none=True, exclude_unset=True)
        settings |= {name: plain(value) for name, value in own.items() if name not in BUDGET}
        changed = changed_from(defaults, settings | {"time_limit": budget.seconds})
        if "time_limit" in own:
            changed["time_limit"] = settings["time_limit"]
        return Setup(self.label, self.method, self.code, budget.seconds, params, settings, changed)


def entrants_of(methods: Methods) -> list[Entrant]:
    if isinstance(methods, str):
        methods = [name.strip() for name in methods.split(",") if name.strip()]
    if not isinstance(methods, Mapping):
        listed = [methods] if callable(methods) else list(methods)
        methods = {name_of(method): method for method in listed}
        if len(methods) < len(listed):
            way = "give each once" if all(isinstance(own, str) for own in listed) else "give a dict with their labels"
            raise InputError(f"methods: two have the same name; {way}")
    if not methods or REFERENCE in methods:
        raise InputError(f"methods: give at least one, and none called {REFERENCE!r}")
    return [Entrant.of(str(label), method) for label, method in methods.items()]


def addressed(params: Mapping[str, object], entrants: list[Entrant]) -> dict[str, dict[str, object]]:
    """The settings by their method's label, and under "" those for all. `module:function` answers to `function`."""
    labels = [entrant.label for entrant in entrants]
    found: dict[str, dict[str, object]] = {label: {} for label in ["", *labels]}
    for key, value in params.items():
        label, _, name = key.rpartition(".")
        meant = [label] if label in found else [own for own in labels if own.endswith(f":{label}")]
        if not meant:
            raise InputError(f"params: {unknown('method', label, labels)}")
        for own in meant:
            found[own][name.replace("-", "_")] = value
    return found
