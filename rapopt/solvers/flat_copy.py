"""Carries a model to the worker as its variables, rows and objective alone.

Pickling the whole model would take along the functions that built it, and all that those refer to.
"""

import pickle
from pathlib import Path

import pyomo.core as pyo
from pyomo.core.base.component import ComponentData

from rapopt.solvers.interface import Pyomo


def _same(value: Pyomo) -> Pyomo:
    return value


class _Writer(pickle.Pickler):
    columns: dict[int, tuple[int, Pyomo]]

    def persistent_id(self, item: Pyomo) -> int | None:
        if isinstance(item, ComponentData) and item.ctype is pyo.Var:
            return self.columns.setdefault(id(item), (len(self.columns), item))[0]
        return None

    def reducer_override(self, item: Pyomo) -> Pyomo:
        if isinstance(item, ComponentData):
            return _same, (item.expr if item.is_named_expression_type() else pyo.value(item),)
        return NotImplemented


def write_flat(model: Pyomo, folder: Path) -> list[Pyomo]:
    """Returns the variables in the copy's order."""
    rows = [(row.lb, row.body, row.ub) for row in model.component_data_objects(pyo.Constraint, active=True)]
    sets = [(sos.level, list(sos.get_items())) for sos in model.component_data_objects(pyo.SOSConstraint, active=True)]
    objective = next(model.component_data_objects(pyo.Objective, active=True)).expr
    with (folder / "rows").open("wb") as file:
        writer = _Writer(file)
        writer.columns = {}
        writer.dump((rows, sets, objective))
    variables = [variable for _, variable in writer.columns.values()]
    columns = [(v.is_binary(), v.is_integer(), v.bounds, v.value, v.fixed) for v in variables]
    (folder / "columns").write_bytes(pickle.dumps(columns))
    return variables


def read_flat(folder: Path) -> Pyomo:
    """The copy, whose variables are `x`."""
    model, columns = pyo.ConcreteModel(), pickle.loads((folder / "columns").read_bytes())
    model.x = pyo.Var(range(len(columns)))
    for variable, (binary, integer, bounds, value, fixed) in zip(model.x.values(), columns, strict=True):
        if integer:
            variable.domain = pyo.Binary if binary else pyo.Integers
        variable.bounds = bounds
        variable.set_value(value, skip_validation=True)
        variable.fixed = fixed

    class Reader(pickle.Unpickler):
        def persistent_load(self, column: int) -> Pyomo:
            return model.x[column]

    with (folder / "rows").open("rb") as file:
        rows, sets, objective = Reader(file).load()
    model.rows, model.objective = pyo.ConstraintList(), pyo.Objective(expr=objective)
    for low, body, high in rows:
        model.rows.add((body, low) if low == high else (low, body, high))
    for number, (level, items) in enumerate(sets):
        members = [list(column) for column in zip(*items, strict=True)]
        model.add_component(f"set{number}", pyo.SOSConstraint(rule=lambda _, own=members: tuple(own), sos=level))
    return model
