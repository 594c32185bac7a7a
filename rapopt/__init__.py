"""Redundancy allocation with proofs: optimal designs, true bounds and whole trade-off fronts.

The names below are the public interface. Everything in the submodules may change.
"""

from rapopt.api.bound import bound
from rapopt.api.check import check
from rapopt.api.evaluate import evaluate
from rapopt.api.formulate import export, formulate
from rapopt.api.front import front
from rapopt.api.generate import generate
from rapopt.api.solve import solve
from rapopt.api.sweep import sweep
from rapopt.errors import InputError, InputWarning, RapoptError, SolverError, TooLargeError
from rapopt.heuristics.search import Search
from rapopt.io.problems import built_in_names, load
from rapopt.lab.campaign import Campaign
from rapopt.lab.running import bench
from rapopt.lab.suites import suite
from rapopt.lab.tuning import Tuning, tune
from rapopt.problem import (
    Activity,
    Block,
    Component,
    Copies,
    Crew,
    DemandLevel,
    Life,
    Problem,
    Range,
    Scenario,
    State,
    Strategy,
    Structure,
    Subsystem,
    Switch,
)
from rapopt.report.saving import save
from rapopt.results.checked import Check
from rapopt.results.front import Front
from rapopt.results.solved import Bound, Evaluation, Result, Sweep
from rapopt.version import VERSION

__version__ = VERSION
__all__ = [
    "Activity",
    "Block",
    "Bound",
    "Campaign",
    "Check",
    "Component",
    "Copies",
    "Crew",
    "DemandLevel",
    "Evaluation",
    "Front",
    "InputError",
    "InputWarning",
    "Life",
    "Problem",
    "Range",
    "RapoptError",
    "Result",
    "Scenario",
    "Search",
    "SolverError",
    "State",
    "Strategy",
    "Structure",
    "Subsystem",
    "Sweep",
    "Switch",
    "TooLargeError",
    "Tuning",
    "bench",
    "bound",
    "built_in_names",
    "check",
    "evaluate",
    "export",
    "formulate",
    "front",
    "generate",
    "load",
    "save",
    "solve",
    "suite",
    "sweep",
    "tune",
]
