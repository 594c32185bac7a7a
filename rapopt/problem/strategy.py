"""A user's own redundancy strategy, and how a problem file comes to name one."""

import inspect
import keyword
import math
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rapopt.errors import InputError
from rapopt.problem.documented import Documented
from rapopt.problem.fields import FrozenDict, Name
from rapopt.problem.formula import parse_formula

ENTRY_POINTS = "rapopt.strategies"
MAX_CHOICES = 10_000  # combinations, each of which multiplies a menu
Setting = bool | int | float | str | None  # what a result can hold, and a file give back


def _settings(values: object) -> object:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise ValueError(f"should be a list of the values to choose from, not {values!r:.60}")
    if isinstance(values, range) and len(values) > MAX_CHOICES:
        raise ValueError(f"has over {MAX_CHOICES:,} values")
    listed = [value.item() if isinstance(value, np.generic) else value for value in values]
    for value in listed:
        if not isinstance(value, Setting) or (isinstance(value, numbers.Real) and not math.isfinite(value)):
            raise ValueError(f"a value should be a finite number, a text, true or false, not {value!r:.60}")
    return tuple(dict.fromkeys(sorted(listed, key=repr) if isinstance(values, set | frozenset) else listed))


def _text_or_function(value: object) -> object:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError(f"should be a formula in quotes, or a function, not {value!r:.60}")
    return value


Values = Annotated[tuple[object, ...], Field(min_length=1), BeforeValidator(_settings)]


class Strategy(Documented):
    """Your own way to make a subsystem of units. Nothing is assumed of it: one more unit may be worse.

    Attributes:
        name: as it is shown in a design.
        unreliability: the subsystem's chance of failure. Either a formula in `n`, `r`, `q`, `required`, `mission_time`,
            the choices and the component's parameters; or a function `(units, time, **choice)`, which is given a
            `Component` for each unit, after its activities, and may return None for an option that is not allowed.
        choices: for each keyword, the values to choose from.

    >>> Strategy("triple", "3 * q^2 - 2 * q^3").name
    'triple'
    """

    positional: ClassVar[bool] = True

    name: Name
    unreliability: Annotated[str | Callable[..., float | None], BeforeValidator(_text_or_function)]
    choices: Annotated[dict[Name, Values], AfterValidator(FrozenDict)] = Field(default=FrozenDict())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if math.prod(map(len, self.choices.values())) > MAX_CHOICES:
            raise ValueError(f"its choices combine in over {MAX_CHOICES:,} ways")
        for key in self.choices:
            if not key.isidentifier() or keyword.iskeyword(key):
                raise ValueError(f"choices: {key!r} can't be a keyword; use letters, digits and _")
        if isinstance(self.unreliability, str):
            try:
                named = parse_formula(self.unreliability).names
            except ValueError as error:
                raise ValueError(f"unreliability: {error}") from None
            for key in filter(named.__contains__, self.choices):
                if not all(isinstance(value, int | float) for value in self.choices[key]):
                    raise ValueError(f"choices.{key}: a formula takes only numbers")
            return self
        try:
            inspect.signature(self.unreliability).bind([], 0.0, **self.choices)
        except TypeError as error:
            call = ", ".join(["units", "time", *(f"{key}=..." for key in self.choices)])
            raise ValueError(f"unreliability: it can't be called with ({call}): {error}") from None
        except ValueError:  # a function in C need not have a signature
            pass
        return self


_supplied: ContextVar[tuple[Strategy, ...]] = ContextVar("supplied", default=())


@contextmanager
def supplying(strategies: Iterable[Strategy]) -> Iterator[None]:
    """Problems that are read meanwhile may name these strategies."""
    given = tuple(strategies) if isinstance(strategies, Iterable) and not isinstance(strategies, Strategy) else None
    if given is None or not all(isinstance(strategy, Strategy) for strategy in given):
        raise InputError(f"strategies should be a list of rapopt.Strategy, not {strategies!r:.60}")
    token = _supplied.set((*given, *_supplied.get()))
    try:
        yield
    finally:
        _supplied.reset(token)


def supplied_strategies() -> dict[str, Callable[[], Strategy]]:
    """By name, the way to each strategy that the user has supplied or installed. No file can add to them."""
    from importlib import metadata  # slow to import, and seldom needed

    def load(entry: metadata.EntryPoint) -> Strategy:
        try:
            found = entry.load()
        except Exception as error:
            raise ValueError(f"the installed strategy {entry.name!r} can't be loaded: {error!r}") from None
        if not isinstance(found, Strategy) or found.name != entry.name:
            raise ValueError(f"the entry point {entry.name!r} ({entry.value}) should be a Strategy of that name")
        return found

    ways: dict[str, Callable[[], Strategy]] = {
        entry.name: partial(load, entry) for entry in metadata.entry_points(group=ENTRY_POINTS)
    }
    return ways | {strategy.name: strategy.model_copy for strategy in reversed(_supplied.get())}
