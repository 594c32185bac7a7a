"""What a program can depend on: names, arguments, flags and JSON keys. `python tests/surface.py` prints it."""

import inspect
import json
from pathlib import Path

import typer

import rapopt
from rapopt.cli.main import app


def _arguments(function):
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    defaults = {p.name: "required" if p.default is p.empty else repr(p.default) for p in parameters}
    return {"positional": positional, "defaults": defaults}


def _members(kind):
    """Its own, and not those that it has from a library."""
    own = {name for base in kind.__mro__ if base.__module__.startswith("rapopt") for name in vars(base)}
    fields = [*getattr(kind, "model_fields", ()), *getattr(kind, "__dataclass_fields__", ())]
    names = sorted(name for name in {*own, *fields} if not name.startswith(("_", "model_")))
    methods = {name: inspect.getattr_static(kind, name, None) for name in names}
    return {name: _arguments(item) if inspect.isfunction(item) else {} for name, item in methods.items()}


def _keys(data):
    """Down through dicts, and the first entry of lists."""
    if isinstance(data, list):
        return _keys(data[0]) if data else {}
    return {key: _keys(value) for key, value in data.items()} if isinstance(data, dict) else {}


def surface():
    result = rapopt.solve("karimi", "ga", params={"evaluations": 500})
    results = {
        "solve": result,
        "blocks": rapopt.solve("plant"),
        "alternatives": rapopt.solve("karimi", alternatives=1),
        "optimum": rapopt.evaluate("karimi", result, optimum=True),
        "scenarios": rapopt.solve(Path(__file__).parent / "released" / "release-0.3" / "seasons.toml"),
        "levels": rapopt.solve(Path(__file__).parent / "released" / "release-0.3" / "feed.toml"),
        "check": rapopt.check("plant"),
        "crew": rapopt.solve("fakhredaie", params={"lifetimes": 50, "final_lifetimes": 50}),
        "evaluate": rapopt.evaluate("karimi", result, simulate=10),
        "bound": rapopt.bound("karimi"),
        "sweep": rapopt.sweep("karimi", {"weight": [120]}),
        "front": rapopt.front("karimi", "cost"),
        "bench": rapopt.bench("karimi", ["ga", "sa"], runs=2, evaluations=200),
    }
    items = {name: getattr(rapopt, name) for name in rapopt.__all__}
    commands = typer.main.get_command(app).commands
    return {
        "names": {name: _members(item) if inspect.isclass(item) else _arguments(item) for name, item in items.items()},
        "flags": {
            name: {flag: {} for option in command.params for flag in option.opts if flag.startswith("-")}
            for name, command in commands.items()
        },
        "json": {name: _keys(found.to_dict()) for name, found in results.items()},
    }


if __name__ == "__main__":
    print(json.dumps(surface(), indent=1, sort_keys=True))
