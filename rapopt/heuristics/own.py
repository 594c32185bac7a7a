"""A user's own algorithm, and the keywords that it takes."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from inspect import Parameter

import numpy as np

from rapopt.errors import InputError, unknown
from rapopt.heuristics.search import Search
from rapopt.heuristics.stopping import Settings

Algorithm = Callable[..., object]  # of a search, and then of its own keywords

BUDGET = ("evaluations", "use_all_time")  # rapopt keeps to these, even for a function that names them too


@dataclass(frozen=True)
class Keywords:
    """A function's parameters after the search. It is `open` if it has `**keywords`."""

    named: Mapping[str, Parameter]
    open: bool = False

    @classmethod
    def of(cls, function: Algorithm) -> "Keywords":
        try:
            parameters = list(inspect.signature(function).parameters.values())[1:]
        except (TypeError, ValueError):  # compiled code may have no signature
            return cls({}, open=True)
        named = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
        return cls(named, any(p.kind is p.VAR_KEYWORD for p in parameters))

    @property
    def defaults(self) -> dict[str, object]:
        return {name: p.default for name, p in self.named.items() if p.default is not p.empty and name not in BUDGET}

    def number_type(self, name: str) -> type | None:
        """`int` or `float`, where the annotation or else the default says so."""
        if (parameter := self.named.get(name)) is None:
            return None
        annotated = (kind for kind in (int, float) if parameter.annotation in (kind, kind.__name__))
        return next(annotated, type(parameter.default) if type(parameter.default) in (int, float) else None)

    def split(self, kind: type[Settings], params: Mapping[str, object]) -> tuple[dict[str, object], dict[str, object]]:
        """rapopt's settings, and the function's own. A name that both have is the function's."""
        settings, own = {}, {}
        for name, value in params.items():
            if name in self.named or (self.open and name not in kind.model_fields):
                # The command line reads -3 and 1e3 as floats.
                whole = isinstance(value, float) and value.is_integer() and self.number_type(name) is int
                own[name] = int(value) if whole and isinstance(value, float) else value
            elif name not in kind.model_fields:
                raise InputError(unknown("setting", name, dict.fromkeys([*self.named, *kind.model_fields])))
            if name not in own or name in BUDGET:
                settings[name] = value
        return settings, own


def run_own(algorithm: Algorithm, search: Search, keywords: Mapping[str, object]) -> None:
    """What the algorithm returns is only one more genome to score, and only while the budget lasts."""
    returned = algorithm(search, **keywords)
    if isinstance(returned, np.ndarray | list):
        search.evaluate(returned)
