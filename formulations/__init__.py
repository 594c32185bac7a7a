"""Pyomo models of redundancy allocation. They take plain data, and know nothing of the rest of rapopt."""

from .data import (
    NO_LIMIT,
    Aim,
    CaseColumns,
    CopiesNode,
    Cut,
    DiagramNode,
    IdleNode,
    Kind,
    Menu,
    ModuleNode,
    Option,
    ParallelNode,
    SeriesNode,
    Stage,
    Upgrade,
)
from .decisions import BRANCH_FIRST, IMPLIED_WHOLE, decision_model
from .options import option_model

__all__ = [
    "BRANCH_FIRST",
    "IMPLIED_WHOLE",
    "NO_LIMIT",
    "Aim",
    "CaseColumns",
    "CopiesNode",
    "Cut",
    "DiagramNode",
    "IdleNode",
    "Kind",
    "Menu",
    "ModuleNode",
    "Option",
    "ParallelNode",
    "SeriesNode",
    "Stage",
    "Upgrade",
    "decision_model",
    "option_model",
]
