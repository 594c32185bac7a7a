"""Writes api.md from the docstrings: `python docs/reference.py`."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import rapopt

PAGE = Path(__file__).with_name("api.md")
OPENING = """# API reference

All that is public, from its docstrings; `python docs/reference.py` writes this page. [Python](python.md) is the guide.
The examples assume `from rapopt import *`. The classes of a problem also have the [file's keys](problem-files.md) as
keywords, and `to_dict()`. Results also have their [JSON keys](commands.md#results) as attributes, and `to_frame()`.
"""
PROBLEM_MEMBERS = ("with_limits", "without_limits", "with_rules", "resources", "notes")
LISTS = re.compile(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", re.MULTILINE)


def entries(text: str) -> dict[str, str]:
    """What a docstring says under `Args` or `Attributes`, by the names that each entry is for."""
    lines = (line for block in LISTS.findall(text) for line in re.sub(r"\n {5,}", " ", block).splitlines())
    return dict(line.strip().split(": ", 1) for line in lines)


def _described(item: object, heading: str) -> str:
    text, prompt, example = (inspect.getdoc(item) or "").partition(">>>")
    rows = [f"| `{names.replace(', ', '`, `')}` | {meaning} |" for names, meaning in entries(text).items()]
    table = "\n".join([f"| {heading} | |", "|---|---|", *rows, ""])
    return LISTS.sub(lambda _: table, text).strip() + f"\n\n```pycon\n{prompt}{example}\n```" * bool(prompt)


def _call(name: str, function: Callable[..., object]) -> str:
    signature = inspect.signature(function)
    bare = [own.replace(annotation=own.empty) for own in signature.parameters.values() if own.name != "self"]
    return f"{name}{inspect.Signature(bare)}"


def _members(kind: type) -> Iterator[str]:
    """Its methods and properties that have a docstring."""
    bases = (base for base in kind.__mro__ if base.__module__.startswith("rapopt"))
    names = dict.fromkeys(name for base in bases for name in vars(base) if not name.startswith("_"))
    for name in PROBLEM_MEMBERS if kind is rapopt.Problem else () if hasattr(kind, "model_fields") else names:
        item = getattr(kind, name, None)
        if (inspect.isroutine(item) or isinstance(item, property)) and item.__doc__:
            summary = " ".join(inspect.cleandoc(item.__doc__).split("\n\n")[0].split())
            yield f"- `{_call(name, item) if callable(item) else name}`: {summary}"


def page() -> str:
    items = {name: getattr(rapopt, name) for name in rapopt.__all__}
    parts = [OPENING.strip(), "## Functions"]
    for name, item in items.items():
        if inspect.isfunction(item):
            parts += [f"### {name}", f"`{_call(name, item)}`", _described(item, "parameter")]
    classes = {name: item for name, item in items.items() if inspect.isclass(item)}
    errors = {name: classes.pop(name) for name, item in list(classes.items()) if issubclass(item, Exception)}
    inputs = {name: classes.pop(name) for name, item in list(classes.items()) if hasattr(item, "model_fields")}
    for title, kinds in {"Classes of a problem": inputs, "Results and searches": classes}.items():
        parts.append(f"## {title}")
        for name, kind in kinds.items():
            parts += [f"### The class {name}", _described(kind, "attribute"), "\n".join(_members(kind))]
    parts += ["## Errors and warnings", "\n".join(f"- `{name}`: {kind.__doc__}" for name, kind in errors.items())]
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
