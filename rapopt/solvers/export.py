"""Writes a model for other tools, with names that people can read."""

import re
import tempfile
from pathlib import Path

from rapopt.errors import InputError
from rapopt.solvers.drive import is_linear
from rapopt.solvers.interface import Pyomo

SUFFIXES = (".lp", ".mps", ".nl")


class _Labeler:
    """Names in the letters that every reader takes, kept apart by a number where they would clash."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def __call__(self, component: Pyomo) -> str:
        plain = component.name.replace("[", "(").replace("]", ")").replace("'", "")
        label = stem = re.sub(r"[^A-Za-z0-9()]+", "_", plain)[:200]
        while label in self._taken:
            label = f"{stem}_{len(self._taken)}" if label == stem else f"{label}_"
        self._taken.add(label)
        return label


def model_files(model: Pyomo, suffix: str) -> dict[str, bytes]:
    """The contents by suffix: an `.nl` file has its names in a `.row` and a `.col` file beside it."""
    if suffix != ".nl" and not is_linear(model):
        raise InputError(f"{suffix} files hold only linear models; write this one as .nl")
    options: dict[str, object] = {"labeler": _Labeler()}
    if suffix == ".nl":
        options = {"symbolic_solver_labels": True, "export_defined_variables": False}
    elif suffix == ".mps":
        options["skip_objective_sense"] = True  # older readers refuse the section, and minimising is the default
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(Path(folder, f"model{suffix}")), io_options=options)
        return {path.suffix: path.read_bytes() for path in Path(folder).iterdir()}
