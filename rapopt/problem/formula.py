"""Resource formulas. They are parsed against a whitelist and never run as Python."""

import ast
import operator
import warnings
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import TypeVar, cast

from rapopt.errors import unknown

MAX_LENGTH = 400
FUNCTIONS = ("exp", "log", "sqrt")
Value = TypeVar("Value")
_OPERATORS: dict[type, Callable[..., object]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: lambda value: value,
}
_ALLOWED = "a formula may hold only numbers, names, + - * / ^, brackets, exp, log and sqrt"


class Formula:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"a formula may have at most {MAX_LENGTH} characters")
        if "#" in text or not text.isascii():
            raise ValueError(f"{text!r}: {_ALLOWED}")
        self._source = " ".join(text.replace("^", "**").split())
        try:
            with warnings.catch_warnings(action="ignore"):  # Python's own remarks on such as "1if"
                self._tree = ast.parse(self._source, mode="eval").body
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            raise ValueError(f"can't read the formula {text!r}; {_ALLOWED}") from None
        self.names: set[str] = set()
        self._check(self._tree)

    def _check(self, node: ast.expr) -> None:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool) and value < 1e300:
                pass
            case ast.Name(id=name):
                self.names.add(name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                self._check(node.operand)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                self._check(node.left)
                self._check(node.right)
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                if name not in FUNCTIONS:
                    raise ValueError(unknown("function", name, FUNCTIONS))
                self._check(argument)
            case _:
                raise ValueError(f"{ast.get_source_segment(self._source, node)!r:.80} is not allowed; {_ALLOWED}")

    def __call__(self, values: Mapping[str, Value], algebra: object, number: Callable[[float], Value]) -> Value:
        """Work the formula out over arrays, intervals or Pyomo expressions; `algebra` has the functions."""

        def value_of(node: ast.expr) -> object:
            match node:
                case ast.Constant(value=int() | float() as value):
                    return number(value)
                case ast.Name():
                    return values[node.id]
                case ast.UnaryOp():
                    return _OPERATORS[type(node.op)](value_of(node.operand))
                case ast.BinOp():
                    return _OPERATORS[type(node.op)](value_of(node.left), value_of(node.right))
            assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
            return getattr(algebra, node.func.id)(value_of(node.args[0]))

        return cast(Value, value_of(self._tree))


@lru_cache(maxsize=4096)
def parse_formula(text: str) -> Formula:
    return Formula(text)
