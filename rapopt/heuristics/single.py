"""One genome at a time, as most libraries ask for them: the figures of a batch, without its fixed cost."""

import math
from collections.abc import Hashable

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.evaluator.constraints import LEAST_BREACH
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.scenarios import Scenarios
from rapopt.heuristics.columns import FLOOR_WEIGHT, GenomeJudge
from rapopt.heuristics.encoding import UNITS, Encoding
from rapopt.heuristics.scalar import NoScalarForm, Program, constant, write_subsystem
from rapopt.tolerances import LIMIT_TOLERANCE

MOST_WRITTEN = 300  # subsystems; more take long to write out, and gain little
MOST_COLUMNS = 150  # of scenarios; NumPy takes the mean of more sooner
HOPELESS_LOSS = 12.0  # past this, a loss that is taken from the chance of failure has lost its digits


def _weights_of(scenarios: Scenarios) -> list[float]:
    """Of the columns; none unless they are few, and the figure is only their mean."""
    plain = type(scenarios) is Scenarios and np.isinf(scenarios.most_losses).all() and scenarios.size <= MOST_COLUMNS
    is_mean = plain and not (scenarios.worst and len(scenarios.cases) > 1)
    return (scenarios.weights[scenarios.case_of] * scenarios.shares).tolist() if is_mean else []


def _mean_loss(losses: list[float], weights: list[float]) -> float:
    failure = 0.0
    for loss, weight in zip(losses, weights, strict=True):
        failure -= weight * math.expm1(-loss)
    if failure < 0.5:
        return -math.log1p(-failure)
    survival = sum(weight * math.exp(-loss) for loss, weight in zip(losses, weights, strict=True))
    return -math.log(survival) if survival else math.inf


class Single:
    """Raises NoScalarForm for a system that only the batches can take, and `measure` does for such a genome."""

    def __init__(self, encoding: Encoding, judge: GenomeJudge | None = None) -> None:
        self._encoding, system = encoding, encoding.system
        self._table, self._scenarios = encoding.table, system.scenarios
        self._first_column = len(encoding.table)  # of the scenarios' losses, among the table's rows
        if judge is not None:
            if judge.table is None:
                raise NoScalarForm
            self._table, self._weights = np.vstack([self._table, judge.table.T]), _weights_of(judge.scenarios)
        self._written = [int(column) for family in encoding.direct for column in family.columns]
        if len(self._written) > MOST_WRITTEN or (self._written and system.copied):
            raise NoScalarForm
        self._is_tabulated = len(self._written) < encoding.shape[1]
        self._write_subsystems()
        self._write_rules()

    def _write_subsystems(self) -> None:
        encoding, program, figures = self._encoding, Program(), []
        places = np.arange(len(encoding.lower)).reshape(encoding.shape)
        rows = [UNITS, *(row for row, kind in enumerate(encoding.kinds) if kind == "parameter")]
        most = int(encoding.upper[places[UNITS, self._written]].max(initial=0))
        for column in self._written:
            genes = places[rows, column].tolist()
            figures.append(write_subsystem(program, encoding.system.models[column], genes, most))
        self._subsystems = program.function(
            [own[0] for own in figures], list(map("+".join, zip(*figures, strict=True)))
        )

    def _write_rules(self) -> None:
        """Each rule's two sides, from the features in the order of their owners."""
        constraints, program = self._encoding.system.constraints, Program()
        rules = self._encoding.open_constraints
        owners = sorted({owner for rule in rules for owner in rule.features})
        if any(rule.term.op != "<=" for rule in rules) or not set(owners).isdisjoint(self._written):
            raise NoScalarForm
        features = [place for owner in owners for place in constraints.features_of[owner]]
        if len(features) > MOST_WRITTEN * 10:
            raise NoScalarForm
        names: dict[Hashable, str] = {feature: f"x[{place}]" for place, feature in enumerate(features)}
        self._sides = program.function(*([program.term(side, names, constant) for side in r.term.args] for r in rules))
        self._features: dict[int, dict[int, list[float]]] = {owner: {} for owner in owners}  # by the table's entry

    def _breach(self, genes: Floats, entries: Ints, figures: Floats) -> float:
        """As `Constraint.breach`."""
        values, places, total = [], entries.tolist(), 0.0
        for owner, known in self._features.items():
            if places[owner] not in known:
                options = self._encoding.options(owner, genes.reshape(self._encoding.shape).T[[owner]])
                scored = Scored(options, figures[0, [owner]], figures[1:, [owner]].T)
                found = self._encoding.system.constraints.values(owner, scored)
                known[places[owner]] = [float(value[0]) for value in found.values()]
            values += known[places[owner]]
        for left, right in self._sides(values):
            if not math.isfinite(left - right):
                raise NoScalarForm
            if left > right and (excess := (left - right) / max(abs(left), abs(right))) > LIMIT_TOLERANCE:
                total += excess if excess > LEAST_BREACH else 1.0
        return total

    def _judged(self, scenarios: Scenarios, columns: Floats, sums: list[float]) -> tuple[float, float]:
        """The loss, and the violation of the floors."""
        if self._weights and not self._encoding.system.nested:
            return _mean_loss(sums, self._weights), 0.0
        loss, missed = scenarios.judge_designs(columns.T)
        return float(loss), float(missed) * FLOOR_WEIGHT

    def measure(self, genome: Floats) -> tuple[Floats, float, list[float], float]:
        """Of a legal genome: a row of the columns' losses, the loss, the uses, and by how much it breaks the rules.

        A formula that is undefined there raises ArithmeticError or ValueError.
        """
        encoding, system, breach = self._encoding, self._encoding.system, 0.0
        genes = encoding.resolved(genome[None]).ravel() if encoding.tied else genome
        if self._is_tabulated:
            entries = encoding.entries_of_one(genes)
            figures = self._table.take(entries, 1)
            losses, (loss, *uses) = figures[:1], np.add.reduce(figures, 1).tolist()
            if self._scenarios:
                first = self._first_column
                loss, breach = self._judged(self._scenarios, figures[first:], uses[first - 1 :])
                figures, uses = figures[:first], uses[: first - 1]
            if system.copied:
                uses = encoding.totals(figures[:, None])[1][0].tolist()
            if self._features:
                breach += self._breach(genes, entries, figures)
        if self._written:
            own, (added, *totals) = self._subsystems(genes.tolist())
            if not math.isfinite(sum(totals, added)) or (added > HOPELESS_LOSS and max(own) > HOPELESS_LOSS):
                raise NoScalarForm
            if self._is_tabulated:
                losses[0, self._written] = own
                loss, uses = loss + added, [a + b for a, b in zip(uses, totals, strict=True)]
            else:
                losses, loss, uses = np.array(own)[None], added, totals
        return losses, float(system.loss(losses)[0]) if system.nested and not self._scenarios else loss, uses, breach
