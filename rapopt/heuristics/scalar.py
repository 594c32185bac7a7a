"""Subsystems with continuous parameters, and rules, as straight lines of Python over single numbers.

NumPy takes about as long to start an operation as Python takes for twenty, so one genome is far quicker this way.
The lines are made from parsed terms: they hold numbers and this module's own names, and none of a user's text.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import cast

import numpy as np

from rapopt.arrays import Floats
from rapopt.evaluator.choices import Parameter
from rapopt.evaluator.points import Points
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem.formula import FUNCTIONS, Term, parse_formula

NEGLIGIBLE = 1e-17  # of a sum, for the next term of a falling series
MOST_FAILURES = 100.0  # expected of a cold unit; the series for more is long


class NoScalarForm(ArithmeticError):
    """Only the general evaluator can work it out."""


def _cold_failure(mean: float, lost: Sequence[float]) -> float:
    """Failures are a Poisson count. `lost` has the switch's chance of failing, for each count that the spares cover."""
    if mean > MOST_FAILURES:
        raise NoScalarForm
    mass, failure, count = math.exp(-mean), 0.0, 0
    for share in lost:
        count += 1
        failure, mass = failure + mass * share, mass * mean / count
    while mass > NEGLIGIBLE * failure:
        count += 1
        failure, mass = failure + mass, mass * mean / count
    return failure


class Program:
    """The body of a function of one list of numbers, `x`."""

    def __init__(self) -> None:
        self._lines: list[str] = []
        # `math.pow` raises where `**` would give a complex number.
        self._scope: dict[str, object] = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "tan", "pow")}
        self._scope |= {"expm1": math.expm1, "log1p": math.log1p, "cold_failure": _cold_failure}
        self._scope |= {"inf": math.inf, "nan": math.nan}

    def let(self, expression: str) -> str:
        self._lines.append(f"{(name := f'v{len(self._lines)}')} = {expression}")
        return name

    def by_count(self, values: Sequence[object], count: str) -> str:
        self._scope[name := f"t{len(self._scope)}"] = values
        return f"{name}[{count}]"

    def term(self, term: Term, names: Mapping[Hashable, str], known: Callable[[Term], str]) -> str:
        """`known` writes each part that has none of the `names`."""
        if names.keys().isdisjoint(term.names()):
            return known(term)
        if term.op == "name":
            return names[term.value]
        args = [self.term(inner, names, known) for inner in term.args]
        if term.op in ("+", "*", "/"):
            return f"({term.op.join(args)})"
        if term.op not in ("-", "^", *FUNCTIONS):
            raise NoScalarForm
        return f"{'pow' if term.op == '^' else term.op}({', '.join(args)})"

    def function(self, *lists: Sequence[str]) -> Callable[[list[float]], list[list[float]]]:
        returned = ", ".join(f"[{', '.join(own)}]" for own in lists)
        exec("\n ".join(["def function(x):", *self._lines, f"return [{returned}]"]), self._scope)
        return cast(Callable[[list[float]], list[list[float]]], self._scope["function"])


def constant(term: Term) -> str:
    with np.errstate(all="ignore"):
        return f"({float(term(dict[str, Floats](), Points))!r})"


def _value(program: Program, parameter: Parameter, gene: int) -> str:
    """As `Parameter.value`."""
    (start, end), position = parameter._ends(), program.let(f"x[{gene}]")
    moved = f"{start!r}*{end / start!r}**{position}" if start and end else f"({start!r}+{end - start!r}*{position})"
    value = moved if start == parameter.worst and end == parameter.best else f"1-{moved}"
    return program.let(f"{value} if 0.0<{position}<1.0 else {parameter.best!r} if {position} else {parameter.worst!r}")


def _failure(program: Program, model: SubsystemModel, values: Mapping[Hashable, str], count: str, most: int) -> str:
    """The chance that none of the units works."""
    component, time, switch = model.components[0], model.mission_time, model.spec.switch
    if key := component.bare_key:
        return f"({'' if key.startswith('un') else '1-'}{values[key]})**{count}"
    if "failure_rate" not in values:
        raise NoScalarForm
    rate = values["failure_rate"]
    if model.spec.strategy == ("cold",) and not model.repaired and switch.model != "continuous":
        demands = np.minimum(np.arange(most) + switch.at_start, 1 if switch.model == "bound" else most)
        lost = (1 - switch.reliability**demands).tolist()
        return f"cold_failure({rate}*{time!r}, {program.by_count([lost[:n] for n in range(most + 1)], count)})"
    if not model.only_active:
        raise NoScalarForm
    if not model.repaired:
        return f"(-expm1(-{rate}*{time!r}))**{count}"
    both = program.let(f"{rate}+{values['repair_rate']}")
    return f"({rate}/{both}{'' if model.long_run else f'*-expm1(-{both}*{time!r})'})**{count}"


def write_subsystem(program: Program, model: SubsystemModel, genes: Sequence[int], most: int) -> list[str]:
    """Its loss and then each use. `genes` are the places of its unit count and of its parameters."""
    spec = model.spec
    further = model.activities or model.sized or model.optional or model.pays_for_repairs or model.shares is not None
    chained = spec.crew or spec.test_interval or (model.repaired and model.first_failure)
    if further or chained or len(model.components) > 1 or spec.required > 1 or not model.parameters:
        raise NoScalarForm
    count, counts = program.let(f"int(x[{genes[0]}])"), np.arange(most + 1.0)
    decided: dict[Hashable, str] = {
        parameter.name: _value(program, parameter, gene)
        for parameter, gene in zip(model.parameters, genes[1:], strict=False)
    }
    given = {name: np.asarray(value, float) for name, value in model.constants[0].items()}

    def tabulated(term: Term) -> Floats:
        with np.errstate(all="ignore"):
            return np.broadcast_to(term(given | {"n": counts}, Points), counts.shape)

    def known(term: Term) -> str:
        values = tabulated(term).tolist()
        return program.by_count(values, count) if "n" in term.names() else f"({values[0]!r})"

    values: dict[Hashable, str] = {name: repr(float(value)) for name, value in given.items()}
    if "reliability" in decided and not model.components[0].bare_key:  # that of an exponential life
        values["failure_rate"] = program.let(f"-log({decided['reliability']})/{model.mission_time!r}")
    loss = program.let(f"-log1p(-{_failure(program, model, values | decided, count, most)})")
    uses = [[f"{amount!r}*{count}"] * bool(amount) for amount in model.unit_uses[0].tolist()]
    for _, resource, text in model.formulas:
        term = parse_formula(text).term
        total = program.term(term, decided, known)
        if not decided.keys().isdisjoint(term.names()):  # a use under 0 is for the general evaluator to refuse
            total = program.let(f"v if (v := {total}) >= 0.0 else nan")
        elif not (tabulated(term)[spec.fewest_units :] >= 0).all():
            raise NoScalarForm
        uses[resource].append(total)
    return [loss, *(f"({'+'.join(parts) or 0.0})" for parts in uses)]
