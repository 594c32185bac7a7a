"""What surrounds a command's work: checks before it, progress during it, and output after it."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar, cast

from rapopt.cli.notes import tell_notes
from rapopt.cli.options import OutputFlags
from rapopt.errors import InputError
from rapopt.io.files import suffix_among
from rapopt.io.ledger import enter_input, enter_output
from rapopt.parallel import ProgressHook, dask_executor
from rapopt.problem import Problem
from rapopt.report.saving import SUFFIXES, Outcome, json_pieces, save
from rapopt.report.wording import notes_beside
from rapopt.results.solved import Result
from rapopt.results.standing import Standing

if TYPE_CHECKING:
    from rapopt.cli.progress import Display

Item = TypeVar("Item")


def check_outputs(out: OutputFlags, kind: type, *inputs: str | Path | None) -> None:
    """Before the work. Files that rapopt reads are protected as it does so; `inputs` are those opened elsewhere."""
    for source in filter(None, inputs):
        enter_input(source)
    for path in out.output or ():
        suffix_among(path, SUFFIXES[kind])
        enter_output(path)


def check_new(paths: Iterable[Path], force: bool) -> None:
    for path in paths:
        if os.path.exists(path) and not force:
            raise InputError(f"{path}: is already there; choose another name, or add --force")


def executor_at(scheduler: str | None) -> AbstractContextManager[Executor | None]:
    return dask_executor(scheduler) if scheduler else nullcontext()


@contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """Solvers and users' functions may print, from C too. That goes to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def _display(label: str, hint: str = "") -> Iterator["Display | None"]:
    """On standard error, if that is a terminal."""
    with _stdout_kept_clean():
        if not sys.stderr.isatty():
            yield None
            return
        from rapopt.cli.progress import Display

        with Display(label, hint) as display:
            yield display


@contextmanager
def working(label: str, hint: str = "") -> Iterator[ProgressHook | None]:
    with _display(label, hint) as display:
        yield display.count if display else None


@contextmanager
def solving(problem: Problem, goal: Mapping[str, object]) -> Iterator[Callable[[Standing], None] | None]:
    """Shows the best value, the bound and the gap as they move. `goal` has the keywords of `solve`."""
    with _display("solving", "Ctrl-C stops, and keeps the best design so far") as display:
        yield display.follower(problem, goal) if display else None


def deliver(
    item: Item, show: Callable[[Item], None], out: OutputFlags, compare: Path | None = None, **extra: object
) -> None:
    """The answer is printed even if a file can't be written, and the files are written even if nobody reads it."""

    def write() -> None:
        if out.output:
            is_report = isinstance(item, Result) and any(path.suffix.lower() == ".html" for path in out.output)
            with working("writing", "Ctrl-C skips the report's what-if solves" * is_report):
                for path in out.output:
                    save(cast(Outcome, item), path, compare=compare)

    def tell() -> None:
        # A result's message is printed with it, and holds the solver's notes.
        tell_notes(notes_beside(item, "" if out.as_json else getattr(item, "message", "")))
        if out.as_json:
            sys.stdout.writelines(json_pieces(item, **extra))
        else:
            show(item)

    # A person shouldn't wait for the files, nor the files for a pipe's reader.
    first, second = (tell, write) if sys.stdout.isatty() else (write, tell)
    try:
        first()
    finally:
        second()
