"""Names that change whenever a run's result could, so that a stored row is never stale."""

import functools
import hashlib
import importlib
import inspect
import json
import math
import os
import platform
import sys
from collections.abc import Sequence
from importlib import metadata
from types import CodeType, FunctionType, ModuleType

import numpy as np

from rapopt.clock import OutOfTime
from rapopt.errors import InputError, failure_text
from rapopt.heuristics.own import Algorithm
from rapopt.heuristics.run import name_of
from rapopt.heuristics.search import Search
from rapopt.lab.records import Value, Values
from rapopt.problem import Problem
from rapopt.version import VERSION

_PACKAGES = ("numpy", "scipy", "numba", "pyomo", "highspy", "pyscipopt", "pymoo", "moocore")


def digest(data: object) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=repr).encode()).hexdigest()[:24]


def run_key(
    problem: str, over: Sequence[str] | None, label: str, code: str, seed: int, settings: Values, version: str
) -> str:
    """The same as in release 0.1, whose keys are all that says which algorithm stood behind a label."""
    params = {name: value for name, value in settings.items() if name != "time_limit"}
    return digest([problem, over, label, code, seed, params, settings["time_limit"], version])


def plain(value: object) -> Value:
    """A setting as a record holds it. What is no number or text, such as an operator, goes by name and digest."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float) and not math.isfinite(value):
        return repr(value)
    if isinstance(value, Value):
        return value
    return f"{getattr(value, '__name__', type(value).__name__)} #{digest(fingerprint(value))[:8]}"


def problem_hash(problem: Problem) -> str:
    """A strategy's function counts by its code, so that runs of an earlier version are not taken for its own."""
    data = {
        key: value for key, value in problem.to_dict().items() if key not in ("name", "reference", "resource_units")
    }
    own = [one for subsystem in problem.subsystems for one in subsystem.strategy if not isinstance(one, str)]
    code = {one: [one.choices, fingerprint(one.unreliability)] for one in set(own) if callable(one.unreliability)}
    return digest(data | ({"functions": [code.get(one) for one in own]} if code else {}))


@functools.cache
def versions() -> dict[str, str]:
    return {
        "rapopt": VERSION,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in _PACKAGES},
    }


def find_method(method: str | Algorithm) -> str | Algorithm:
    """`package.module:function` becomes the function. It is looked for in the working folder too."""
    if callable(method):
        return method
    if ":" not in str(method):
        return str(method)
    module, _, name = method.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit) as error:  # importing runs the user's code
        raise InputError(f"can't load the method {method!r}: {failure_text(error)}") from None
    if not callable(found):
        raise InputError(f"the method {method!r} is not a function")
    return found


def resolve(method: str) -> str | Algorithm:
    """A command's method. A function's exception becomes an error of one line, with its file and line."""
    function = find_method(method)
    if not callable(function):
        return function

    @functools.wraps(function, updated=())
    def explained(search: Search, /, **keywords: object) -> object:
        try:
            return function(search, **keywords)
        except OutOfTime:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"the method {method!r} raised {failure_text(error)}") from None

    explained.__name__ = name_of(function)
    return explained


def _constant(value: object) -> object:
    if isinstance(value, CodeType):
        return _code(value)
    return sorted(map(repr, value)) if isinstance(value, frozenset) else value


def _code(code: CodeType) -> list[object]:
    return [code.co_code.hex(), code.co_names, list(map(_constant, code.co_consts))]


def _names(code: CodeType) -> list[str]:
    return [*code.co_names, *(name for c in code.co_consts if isinstance(c, CodeType) for name in _names(c))]


def fingerprint(value: object, seen: tuple[int, ...] = ()) -> object:
    """A function's code, with the values and the user's own functions that it refers to."""
    if id(value) in seen:
        return None
    inner = functools.partial(fingerprint, seen=(*seen, id(value)))
    if isinstance(value, functools.partial):
        return [inner(value.func), inner(value.args), inner(value.keywords)]
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if isinstance(value, dict):
        return {str(key): inner(item) for key, item in value.items()}
    if inspect.ismodule(value) or inspect.isclass(value):
        return _source(value)
    if inspect.ismethod(value):
        return [inner(value.__func__), inner(value.__self__)]
    if inspect.isfunction(value):
        if seen and _is_installed(value):
            return f"{value.__module__}.{value.__qualname__}"
        outside = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        return [_code(value.__code__), inner([value.__defaults__, value.__kwdefaults__, held, outside])]
    if hasattr(value, "tolist"):
        return digest(value.tolist())
    if callable(value) and hasattr(value, "__dict__") and not _is_installed(type(value)):
        return [_source(type(value)), inner(vars(value))]
    return repr(value)


def _is_installed(item: ModuleType | type | FunctionType) -> bool:
    file = getattr(item if inspect.ismodule(item) else sys.modules.get(item.__module__), "__file__", None)
    name = getattr(item, "__module__", item.__name__).partition(".")[0]
    return name in sys.stdlib_module_names - {"__main__"} or name == "rapopt" or "site-packages" in (file or "")


def _source(item: ModuleType | type) -> str:
    try:
        return item.__name__ if _is_installed(item) else digest(inspect.getsource(item))
    except (OSError, TypeError):
        return f"{item.__name__} {id(item)}"  # unreadable, so never taken for an earlier one
