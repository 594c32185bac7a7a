"""Finds solvers, and says what each can prove."""

import importlib.util
import os
import shutil
import sys
import sysconfig
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from rapopt.errors import SolverError, unknown
from rapopt.solvers.executable import SPELLINGS, run_executable
from rapopt.solvers.handing_over import run_highs, run_scip
from rapopt.solvers.interface import Proves, Solver

_PROVES_IN_WORDS = {
    "linear": "optima of linear models (milp)",
    "global": "optima of every model",
    "nothing": "nothing: it finds local optima",
}
# By name: what it proves, whether it takes nonlinear models, and how to get it.
_KNOWN: dict[str, tuple[Proves, bool, str]] = {
    "highs": ("linear", False, "pip install highspy"),
    "scip": ("global", True, "pip install pyscipopt"),
    "bonmin": ("linear", True, "install rapopt with its extra 'bonmin', or pip install casadi"),
    "couenne": ("global", True, "get the program from COIN-OR, and put it on PATH or give its path"),
    "ipopt": ("nothing", True, "get the program from COIN-OR, and put it on PATH; it takes no integers"),
    "pounce": ("nothing", True, "pip install pyomo-pounce; it takes no integers"),
    "cbc": ("linear", False, "install CBC (Debian: coinor-cbc)"),
    "glpk": ("linear", False, "install GLPK (Debian: glpk-utils)"),
}
_PACKAGES = {"highs": "highspy", "scip": "pyscipopt", "bonmin": "casadi"}


@dataclass(frozen=True)
class SolverInfo:
    name: str
    found: bool
    proves: str
    how_to_get: str


def _program(name: str) -> str | None:
    beside_python = os.pathsep.join([os.environ.get("PATH", ""), sysconfig.get_path("scripts")])
    path = shutil.which(os.path.expanduser(name), path=beside_python)
    return path and os.path.abspath(path)


def _from_package(name: str) -> Solver | None:
    if name not in _PACKAGES or importlib.util.find_spec(_PACKAGES[name]) is None:
        return None
    if name == "bonmin":
        return _from_command(
            name, [sys.executable, "-P", str(Path(__file__).with_name("inside") / "bonmin_program.py")]
        )
    return Solver(name, run_highs if name == "highs" else run_scip, *_KNOWN[name][:2])


def _from_command(name: str, command: list[str]) -> Solver:
    """Couenne and Bonmin have both called models infeasible that are not."""
    family = next((family for family in SPELLINGS if Path(name).stem.lower().startswith(family)), "")
    proves = _KNOWN[family][0] if family else "nothing"
    return Solver(name, partial(run_executable, command, family), proves, proves_infeasible=False)


def _pyomo_names() -> list[str]:
    from rapopt.solvers.pyomo_named import pyomo_names  # slow to import

    return pyomo_names()


def _locate(name: str) -> Solver | None:
    if name in ("highs", "scip"):
        return _from_package(name)
    if name in SPELLINGS or os.sep in name or name not in _pyomo_names():
        program = _program(name.removeprefix("asl:"))
        return _from_command(name.removeprefix("asl:"), [program]) if program else _from_package(name)
    from rapopt.solvers import pyomo_named

    if not pyomo_named.is_installed(name):
        return None
    family = pyomo_named.family_of(name)
    proves, nonlinear, _ = _KNOWN.get(family or "", ("linear" if family else "nothing", True, ""))
    return Solver(name, partial(pyomo_named.run_named, name), proves, nonlinear)


def find_solver(name: str) -> Solver:
    name = name.lower() if name.lower() in _KNOWN else name
    if solver := _locate(name):
        return solver
    if name in _KNOWN:
        raise SolverError(f"the solver {name!r} is not installed: {_KNOWN[name][2]}")
    if os.sep in name:
        raise SolverError(f"the solver {name!r} is not there, or is not a program that can be run")
    if name in _pyomo_names():
        raise SolverError(f"Pyomo knows the solver {name!r}, but it is not installed")
    raise SolverError(f"{unknown('solver', name, _KNOWN)} (`rapopt solvers` lists what is installed)")


def list_solvers() -> list[SolverInfo]:
    """The solvers that rapopt knows, and whether each is here."""
    return [
        SolverInfo(name, _locate(name) is not None, _PROVES_IN_WORDS[proves], advice)
        for name, (proves, _, advice) in _KNOWN.items()
    ]
