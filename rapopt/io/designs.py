"""Designs from files and tables, as plain entries for the evaluator to check."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Protocol

from rapopt.errors import InputError, refuse_unwritable
from rapopt.io.files import DataFrame, is_table, read_data
from rapopt.io.options import LoadOptions
from rapopt.problem import Problem
from rapopt.version import RESULT_FORMAT


class HasDesign(Protocol):
    @property
    def design(self) -> Sequence[Mapping[str, object]]: ...


DesignSource = HasDesign | str | os.PathLike[str] | Mapping[str, object] | Sequence[Mapping[str, object]] | DataFrame


def check_format(path: Path, data: object) -> None:
    if isinstance(data, Mapping) and isinstance(data.get("format"), int) and data["format"] > RESULT_FORMAT:
        raise InputError(f"{path}: format {data['format']} needs a newer rapopt; this one reads format {RESULT_FORMAT}")


def read_saved(path: Path, notes: list[str], encoding: str | None = None) -> object:
    """A result or a design, from JSON or TOML."""
    data = read_data(path, notes, encoding)
    refuse_unwritable(data, str(path))
    check_format(path, data)
    return data


def read_design_source(
    source: DesignSource, problem: Problem, options: LoadOptions | None = None
) -> tuple[DesignSource, list[str]]:
    """The design as data, and the notes on reading it."""
    notes, options = list[str](), options or LoadOptions()
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if is_table(path or source):
        from rapopt.io.design_tables import design_entries

        return design_entries(path or source, problem, options, notes), notes
    if path is None:
        refuse_unwritable(source, "design")
        return source, notes
    if not isinstance(data := read_saved(path, notes, options.encoding), dict | list):
        raise InputError(f"{path}: should hold a design: a list with an entry for each subsystem")
    return data, notes
