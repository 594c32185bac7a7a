"""What a capable user would write without rapopt. Each starts from the loaded problem, as rapopt does."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory
from repyability import ComponentOption, NonRepairableRBD, PerfectReliability, RepairableRBD
from surpyval import Exponential, FixedEventProbability

from rapopt import Component, Problem, Range

Pyomo: TypeAlias = Any  # a model, a set, a variable or an expression, none of which Pyomo types


def _solve(model: Pyomo, solver: str, gap: float, seconds: float, **options: object) -> bool:
    results = SolverFactory(solver).solve(
        model,
        rel_gap=gap,
        abs_gap=0,
        time_limit=seconds,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=options,
    )
    results.solution_loader.load_vars()
    return results.termination_condition.name == "convergenceCriteriaSatisfied"


def plain_milp(problem: Problem, seconds: float = 600) -> tuple[float, bool]:
    """One binary for each option of an active 1-out-of-n system, in HiGHS, to rapopt's gap. Reliability and proof."""
    losses, uses = {}, {}
    for s, subsystem in enumerate(problem.subsystems):
        sizes, kinds = range(1, subsystem.max_units + 1), subsystem.components
        if subsystem.mixing:
            options = [units for n in sizes for units in itertools.combinations_with_replacement(kinds, n)]
        else:
            options = [(kind,) * n for n in sizes for kind in kinds]
        for o, units in enumerate(options):
            losses[s, o] = -math.log1p(-math.prod(1 - unit.reliability for unit in units))
            uses[s, o] = {name: sum(unit.uses[name] for unit in units) for name in problem.limits}
    sizes = Counter(s for s, _ in losses)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(list(losses), domain=pyo.Binary)
    model.one = pyo.Constraint(list(sizes), rule=lambda m, s: sum(m.x[s, o] for o in range(sizes[s])) == 1)
    model.budget = pyo.Constraint(
        list(problem.limits), rule=lambda m, r: sum(uses[k][r] * m.x[k] for k in uses) <= problem.limits[r]
    )
    model.loss = pyo.Objective(expr=sum(loss * model.x[key] for key, loss in losses.items()))
    proved = _solve(model, "highs", 1e-6, seconds)
    return math.exp(-pyo.value(model.loss)), proved


def _formula(text: str, exp: Callable[..., Pyomo], log: Callable[..., Pyomo]) -> Callable[..., Pyomo]:
    code = compile(text.replace("^", "**"), "formula", "eval")  # only the built-in instances' own formulas
    return lambda **values: eval(code, {"exp": exp, "log": log}, values)


def big_m_minlp(problem: Problem, seconds: float = 120) -> tuple[float, bool]:
    """A binary for each unit count, which switches on that count's loss and uses, in SCIP, to rapopt's gap."""
    model, time, scale = pyo.ConcreteModel(), problem.mission_time, 1e3
    model.v, model.rules = pyo.VarList(), pyo.ConstraintList()
    totals: dict[str, Pyomo] = dict.fromkeys([*problem.limits, "loss"], 0)

    def variable(low: float, high: float, domain: Pyomo = pyo.Reals) -> Pyomo:
        added = model.v.add()
        added.domain, added.bounds = domain, (low, high)
        return added

    def amounts(unit: Component, n: int, rates: dict[str, Pyomo]) -> dict[str, Pyomo]:
        failure, repair = rates["failure_rate"], rates.get("repair_rate")
        down = 1 - pyo.exp(-failure * time)
        if repair is not None:
            down = failure / (failure + repair) * (1 - pyo.exp(-(failure + repair) * time))
        uses = {
            name: _formula(text, pyo.exp, pyo.log)(n=n, mission_time=time, **rates) for name, text in unit.total.items()
        }
        return uses | {"loss": -scale * pyo.log(1 - down**n)}

    for subsystem in problem.subsystems:
        (unit,) = subsystem.components
        spans = {key: span for key, span in unit if isinstance(span, Range)}
        rates = {key: span.max * variable(span.min / span.max, 1) for key, span in spans.items()}
        corners = [
            dict(zip(spans, ends, strict=True)) for ends in itertools.product(*((s.min, s.max) for s in spans.values()))
        ]
        chosen = {n: variable(0, 1, pyo.Binary) for n in range(1, subsystem.max_units + 1)}
        model.rules.add(sum(chosen.values()) == 1)
        switched = {name: variable(0, math.inf) for name in ("cost", "loss")}
        for n, binary in chosen.items():
            for name, amount in amounts(unit, n, rates).items():
                if name in switched:
                    largest = max(amounts(unit, n, corner)[name] for corner in corners)
                    model.rules.add(switched[name] >= amount - largest * (1 - binary))
                else:
                    totals[name] += amount * binary
        for name, amount in switched.items():
            totals[name] += amount
    for name, limit in problem.limits.items():
        model.rules.add(totals[name] <= limit)
    model.loss = pyo.Objective(expr=totals["loss"])
    proved = _solve(model, "scip_direct", 1e-4, seconds, **{"display/verblevel": 0})
    return math.exp(-pyo.value(model.loss) / scale), proved


def _life(component: Component) -> object:
    if component.failure_rate:
        return Exponential.from_params([component.failure_rate])
    return FixedEventProbability.from_params(
        0.1 if isinstance(component.reliability, Range) else 1 - component.reliability
    )


def _nested_diagram(problem: Problem, lives: dict[str, object]) -> NonRepairableRBD:
    """For blocks that share nothing and have no copies. Parallel members meet in a node that never fails."""
    blocks, edges, votes = {block.name: block for block in problem.blocks}, [], {}

    def chain(start: str, names: Sequence[str]) -> str:
        for name in names:
            if (block := blocks.get(name)) is None:
                edges.append((start, name))
            elif block.required in (None, len(block.members)):
                name = chain(start, block.members)
            else:
                edges.extend([(chain(start, [member]), name) for member in block.members])
                votes[name] = block.required
            start = name
        return start

    held = {member for block in problem.blocks for member in block.members}
    edges.append((chain("source", [name for name in (*blocks, *lives) if name not in held]), "sink"))
    return NonRepairableRBD(edges, lives | dict.fromkeys(votes, PerfectReliability), k=votes)


def _diagram(problem: Problem) -> NonRepairableRBD:
    """Minimal paths become parallel chains, in which a subsystem that was met before is a repeated node."""
    lives = {subsystem.name: _life(subsystem.components[0]) for subsystem in problem.subsystems}
    if problem.blocks:
        return _nested_diagram(problem, lives)
    edges, seen = [], set()
    for number, path in enumerate(problem.structure.paths if problem.structure else [list(lives)]):
        nodes = [f"{name} on {number}" if name in seen else name for name in path]
        lives |= {node: name for node, name in zip(nodes, path, strict=True) if node != name}
        edges += itertools.pairwise(["source", *nodes, "sink"])
        seen.update(path)
    return NonRepairableRBD(edges, lives)


def _arguments(problem: Problem) -> dict[str, object]:
    subsystems = problem.subsystems
    return {
        "costs": {
            s.name: [ComponentOption(c.name, _life(c), cost=dict(c.uses)) for c in s.components] for s in subsystems
        },
        "budget": dict(problem.limits) or None,
        "t": problem.mission_time,
        "max_units": subsystems[0].max_units,
        "required": {s.name: s.required for s in subsystems},
        "strategy": {s.name: s.strategy[0] for s in subsystems},
        "mixing": subsystems[0].mixing,
    }


def repyability_solve(problem: Problem) -> float:
    return _diagram(problem).allocate_redundancy(**_arguments(problem)).reliability


def repyability_front(problem: Problem) -> int:
    return len(_diagram(problem).redundancy_front(**_arguments(problem)))


def repyability_continuous(problem: Problem) -> float:
    def uses_of(component: Component) -> Callable[[float, int], dict[str, float]]:
        formulas = {name: _formula(text, math.exp, math.log) for name, text in component.total.items()}
        return lambda reliability, n: {
            name: formula(n=n, reliability=reliability) for name, formula in formulas.items()
        }

    uses = {subsystem.name: uses_of(subsystem.components[0]) for subsystem in problem.subsystems}
    found = _diagram(problem).allocate_reliability_redundancy(
        uses, budget=dict(problem.limits), bounds=(0.5, 0.999999), max_units=10
    )
    return found.reliability


def repyability_ownership(problem: Problem, downtime_cost: float) -> float:
    """The least total cost of a series system with one repairable component in each subsystem."""
    nodes = {
        subsystem.name: {
            "reliability": Exponential.from_params([1 / part.mtbf]),
            "repairability": Exponential.from_params([1 / part.mttr]),
            "repair_cost": part.per_repair["cost"],
            "acquisition_cost": part.uses["cost"],
        }
        for subsystem in problem.subsystems
        for part in subsystem.components
    }
    diagram = RepairableRBD(
        list(itertools.pairwise(["source", *nodes, "sink"])), nodes, downtime_cost_rate=downtime_cost
    )
    return diagram.allocate_redundancy(problem.mission_time, max_units=problem.subsystems[0].max_units).total_cost
