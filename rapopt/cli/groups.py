"""Lets a command take a whole group of flags as one argument."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from inspect import Parameter

Command = Callable[..., None]


def _flags(parameter: Parameter) -> list[Parameter]:
    if not dataclasses.is_dataclass(parameter.annotation):
        return [parameter.replace(kind=Parameter.KEYWORD_ONLY)]
    return [
        Parameter(field.name, Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
        for field in dataclasses.fields(parameter.annotation)
    ]


def with_groups(command: Command) -> Command:
    """The command as Typer sees it: in place of each argument whose type is a dataclass stand that class's fields."""
    parameters = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def run(**given: object) -> None:
        for parameter in parameters:
            if dataclasses.is_dataclass(parameter.annotation):
                values = {flag.name: given.pop(flag.name) for flag in _flags(parameter)}
                given[parameter.name] = parameter.annotation(**values)  # type: ignore[operator]
        command(**given)

    flags = [flag for parameter in parameters for flag in _flags(parameter)]
    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run
