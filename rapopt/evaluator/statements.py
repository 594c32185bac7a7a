"""From a problem's keys and rules to conditions on the entries of a design."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from typing import cast

from rapopt.evaluator.alternatives import Alternatives
from rapopt.evaluator.constraints import Statement, decisions_in
from rapopt.evaluator.decisions import ALLOWED, OPTION, Decision
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.problem import Problem
from rapopt.problem.formula import Mention, Term, comparison, name, number, parse_formula, total
from rapopt.structure.modules import Copied
from rapopt.structure.tree import Tree

_NEVER_WORSE_WHEN_LESS = ("subsystem_use", "unreliability", "repairers")


def _of(owner: int, word: str, key: int | str | None = None) -> Term:
    return name(Decision(owner, word, key))


def twin_groups(problem: Problem) -> list[list[int]]:
    """The places of the subsystems that share a design, their leader first."""
    groups = defaultdict(list)
    for place, subsystem in enumerate(problem.subsystems):
        if subsystem.same_as:
            groups[subsystem.same_as].append(place)
    return [
        [place, *groups[own.name]]
        for place, own in enumerate(problem.subsystems if groups else ())
        if own.name in groups
    ]


class Statements:
    """Makes them, and tells each model by which names a rule may prefer an option that another beats."""

    def __init__(self, problem: Problem, models: Sequence[SubsystemModel], tree: Tree, either: Alternatives) -> None:
        self.problem, self.models, self.tree, self.either = problem, models, tree, either
        self.owners = {model.spec.name: owner for owner, model in enumerate(models)}

    def __iter__(self) -> Iterator[Statement]:
        yield from self._of_alternatives()
        for statement in itertools.chain(self._of_subsystems(), self._of_twins(), self._of_rules()):
            if statement.source != "strategy" and not _only_caps(statement.term):
                for decision in decisions_in(statement.term):
                    self.models[decision.owner].named_in_rules |= {decision.name}
            yield statement
        for group in twin_groups(self.problem):  # each must have every option that a rule asks of another
            named = frozenset().union(*(self.models[owner].named_in_rules for owner in group))
            for owner in group:
                self.models[owner].named_in_rules = named

    def _built(self, part: str) -> Term:
        builders = tuple(_of(leaf, "units") for leaf in self.either.built_by.get(part, ()))
        return Term("or", builders) if len(builders) > 1 else builders[0] if builders else number(1)

    def _of_alternatives(self) -> Iterator[Statement]:
        blocks = {alternative.leaf: alternative.block for alternative in self.either.each}
        for part, builders in self.either.built_by.items():
            if (owner := self.owners.get(part)) is not None:
                has_units = comparison(">", _of(owner, "units"), number(0))
                sign = "<=" if self.models[owner].spec.min_units == 0 else "=="
                yield Statement(
                    "either", f"either of {blocks[builders[0]]!r}", Term(sign, (has_units, self._built(part)))
                )
        for block in dict.fromkeys(blocks.values()):
            built, label = total(*(_of(own.leaf, "units") for own in self.either.of(block))), f"either of {block!r}"
            if block in self.either.built_by:  # implied, but it lets the block be listed by itself
                yield Statement("either", label, comparison("<=", built, number(1)))
            yield Statement("either", label, comparison("==", built, self._built(block)))

    def _of_subsystems(self) -> Iterator[Statement]:
        for owner, model in enumerate(self.models):
            if model.is_plain:
                continue
            for kind, component in enumerate(model.components):
                if component.keep and not model.spec.same_as:  # what is installed is the leader's
                    kept = comparison(">=", _of(owner, "units", kind), number(component.keep))
                    yield Statement("keep", f"keep {component.keep} x {component.name} in {model.spec.name}", kept)
            if any(strategy.may_refuse for strategy in model.strategies):
                label = f"the strategy of {model.spec.name} allows its design"
                yield Statement("strategy", label, _of(owner, ALLOWED))

    def _of_twins(self) -> Iterator[Statement]:
        for group in twin_groups(self.problem):
            names = {owner: self.models[owner].spec.name for owner in group}
            sure = [owner for owner in group if names[owner] not in self.either.built_by]
            pairs = (
                [(sure[0], other) for other in group if other != sure[0]] if sure else itertools.combinations(group, 2)
            )
            for pair in pairs:
                columns = range(len(self.models[group[0]].parameters))
                words = [(OPTION, None), *(("parameter", column) for column in columns)]
                same = Term("and", tuple(Term("==", tuple(_of(o, *word) for o in pair)) for word in words))
                unbuilt = [Term("not", (self._built(names[owner]),)) for owner in pair if owner not in sure]
                label = f"{names[max(pair, key=group.index)]} same_as {names[min(pair, key=group.index)]}"
                yield Statement("same_as", label, Term("or", (*unbuilt, same)) if unbuilt else same)

    def _of_rules(self) -> Iterator[Statement]:
        for rule in dict.fromkeys(self.problem.rules):
            yield Statement("rules", rule, parse_formula(rule, rule=True).term.renamed(self._meaning))

    def _meaning(self, mention: Hashable) -> Term:
        word, indices = cast(Mention, mention)
        if word == "use":
            return self._use(self.problem.resources.index(indices[0]))
        if word == "copies":
            return _of(self.owners[indices[0]], "units") if indices[0] in self.owners else self._built(indices[0])
        owner = self.owners[indices[0]]
        model, key = self.models[owner], indices[-1]
        kinds = [component.name for component in model.components]
        if word in ("cold", "warm", "strategy"):
            wanted = key if word == "strategy" else word
            return total(*(_of(owner, "strategy", p) for p, one in enumerate(model.strategies) if one.name == wanted))
        if word == "activity":
            done = tuple(
                _of(owner, word, place)
                for place, (kind, activity) in enumerate(model.activities)
                if key == activity.name or (kind is not None and key == f"{kinds[kind]}:{activity.name}")
            )
            return done[0] if len(done) == 1 else Term("or", done)
        if word == "parameter":
            return _of(owner, word, [own[:2] for own in model.parameters].index((kinds.index(indices[1]), key)))
        if word == "subsystem_use":
            return _of(owner, word, self.problem.resources.index(key))
        return _of(owner, word, None if len(indices) == 1 else key if word == "choice" else kinds.index(key))

    def _use(self, resource: int) -> Term:
        """The sum of the entries' uses, each times the copies of the blocks that hold it."""
        tree, wanted = self.tree, self.problem.resources[resource]
        factors: dict[int, tuple[Term, ...]] = {tree.size - 1: ()}
        for place, module, children in tree.downwards():
            factors |= dict.fromkeys(children.tolist(), factors[place])
            if isinstance(module, Copied):
                factors[int(children[0])] += (_of(int(children[1]), "units"),)
        return total(
            *(
                Term("*", (_of(owner, "subsystem_use", resource), *factors[owner]))
                if factors[owner]
                else _of(owner, "subsystem_use", resource)
                for owner, model in enumerate(self.models)
                if any(wanted in table for table in model.spec.resource_tables())
            )
        )


def _only_caps(term: Term) -> bool:
    """Whether it only puts a ceiling on a sum of amounts, so that an option that beats another obeys it too."""

    def rises(part: Term) -> bool:
        if part.op == "name":
            return cast(Decision, part.value).name in _NEVER_WORSE_WHEN_LESS
        return part.op == "number" or (part.op in ("+", "*") and all(map(rises, part.args)))

    return term.op in ("<=", "<") and rises(term.args[0]) and not decisions_in(term.args[1])
