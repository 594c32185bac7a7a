"""A user's own Pyomo constraints as the text of rules, so that the native engine can keep them too."""

from pyomo.core.expr import numeric_expr
from pyomo.core.expr.numvalue import is_constant, value

from rapopt.errors import InputError
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.problem.formula import FUNCTIONS
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.rules import Rules
from rapopt.tolerances import LIMIT_TOLERANCE

_SIGNS = {
    numeric_expr.SumExpression: " + ",
    numeric_expr.ProductExpression: " * ",
    numeric_expr.DivisionExpression: " / ",
    numeric_expr.PowExpression: " ^ ",
}


class _NotARule(Exception):
    """It holds something other than the decisions in words."""


def _text(part: Pyomo, rules: Rules) -> str:
    if is_constant(part) or not part.is_potentially_variable():
        return f"({float(value(part))!r})"
    if part.is_named_expression_type():
        if not rules.binding.is_unchanged(rules.model, part):
            return _text(part.expr, rules)
        word, index = part.parent_component().local_name, part.index()
        # Where its component may be absent, the model's parameter is free, and a rule's is 0.
        specs = (own for own in rules.binding.system.problem.subsystems if own.name == index[0])
        if word == "parameter" and len(next(specs).components) > 1:
            raise _NotARule
        return f"{word}[{', '.join(map(repr, index if isinstance(index, tuple) else (index,)))}]"
    for kind, sign in _SIGNS.items():
        if isinstance(part, kind):
            return f"({sign.join(_text(inner, rules) for inner in part.args) or 0})"
    if isinstance(part, numeric_expr.NegationExpression):
        return f"(-{_text(part.arg(0), rules)})"
    if isinstance(part, numeric_expr.UnaryFunctionExpression) and part.getname() in FUNCTIONS:
        return f"{part.getname()}({_text(part.arg(0), rules)})"
    raise _NotARule


def with_users_rules(cache: MenuCache, rules: Rules) -> tuple[MenuCache, bool]:
    """The system with those of the model's constraints that can be rules; and whether there are some, and all can."""
    texts, whole = [], not rules.sets
    for rule in rules.each:
        try:
            if rule.tolerance != LIMIT_TOLERANCE:
                raise _NotARule
            body, (low, high) = _text(rule.row.body, rules), (rule.row.lb, rule.row.ub)
            texts.append(
                f"{'' if low is None else f'{float(low)!r} <= '}{body}{'' if high is None else f' <= {float(high)!r}'}"
            )
        except (_NotARule, RecursionError):
            whole = False
    if not texts or any(model.spec.crew and model.spec.crew.max is None for model in cache.system.models):
        return cache, False
    try:
        ruled = MenuCache(System(cache.system.problem.with_rules(*texts)))
    except InputError:  # such as one that is too long
        return cache, False
    return ruled, whole
