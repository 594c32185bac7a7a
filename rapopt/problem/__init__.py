"""The data model: typed, immutable and checked when it is built."""

from rapopt.problem.component import Activity, Component, Life, Range, State
from rapopt.problem.problem import Problem
from rapopt.problem.scenarios import DemandLevel, Scenario
from rapopt.problem.strategy import Strategy
from rapopt.problem.structure import Block, Copies, Structure
from rapopt.problem.subsystem import Crew, Subsystem, Switch

__all__ = [
    "Activity",
    "Block",
    "Component",
    "Copies",
    "Crew",
    "DemandLevel",
    "Life",
    "Problem",
    "Range",
    "Scenario",
    "State",
    "Strategy",
    "Structure",
    "Subsystem",
    "Switch",
]
