"""The language of formulas and rules. Text is parsed against a whitelist, and never run as Python."""

import ast
import functools
import math
import operator
import re
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import NamedTuple, NoReturn, TypeVar, cast

from rapopt.errors import unknown

MAX_LENGTH = 400  # characters of a formula
MAX_RULE_LENGTH = 100_000  # a rule may name every subsystem
MAX_DEPTH = 100  # of operations within operations; a long sum or product counts as one
SHOWN_WIDTH = 100  # characters that a message quotes around a fault
FUNCTIONS = ("exp", "log", "sqrt", "tan", "abs", "min", "max")
COMPARISONS = ("<=", "<", "==", "!=")  # the other two are turned round
LOGIC = ("and", "or", "not")

Value = TypeVar("Value")
_ARITHMETIC: dict[str, Callable[..., object]] = {
    "+": lambda *terms: functools.reduce(operator.add, terms),
    "*": lambda *factors: functools.reduce(operator.mul, factors),
    "-": operator.neg,
    "/": operator.truediv,
    "^": operator.pow,
}
_METHODS = {"and": "all", "or": "any", "not": "negation", "if": "choice"}
_SIGNS = {ast.LtE: "<=", ast.Lt: "<", ast.GtE: ">=", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}
_PIECES = re.compile(r"""'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*"|.""", re.DOTALL)
_ALLOWED = (
    "it may hold only numbers, names, + - * / ^, brackets, comparisons, and, or, not, `a if condition else b`, pi, "
    + ", ".join(FUNCTIONS)
)


class Term(NamedTuple):
    """A node of an expression: an operation on other terms, or a "number" or a "name" with its `value`."""

    op: str
    args: tuple["Term", ...] = ()
    value: Hashable = None

    def names(self) -> Iterator[Hashable]:
        if self.op == "name":
            yield self.value
        for term in self.args:
            yield from term.names()

    def operations(self) -> set[str]:
        return {self.op}.union(*(term.operations() for term in self.args))

    def renamed(self, meaning: Callable[[Hashable], "Term"]) -> "Term":
        """With each name replaced by what it means."""
        if self.op == "name":
            return meaning(self.value)
        return self._replace(args=tuple(term.renamed(meaning) for term in self.args))

    def __call__(self, values: Mapping[Hashable, Value] | Mapping[str, Value], algebra: object) -> Value:
        """Work it out over arrays, intervals or Pyomo expressions. `algebra` has all but the arithmetic."""
        if self.op == "name":
            return cast(Mapping[Hashable, Value], values)[self.value]
        args: list[object] = [term(values, algebra) for term in self.args]
        if self.op in _ARITHMETIC:
            return cast(Value, _ARITHMETIC[self.op](*args))
        if self.op in COMPARISONS:
            method, args = "compare", [self.op, *args]
        else:
            method, args = _METHODS.get(self.op, self.op), args or [self.value]
        return cast(Value, getattr(algebra, method)(*args))


def number(value: float) -> Term:
    return Term("number", value=float(value))


def name(key: Hashable) -> Term:
    return Term("name", value=key)


def total(*terms: Term) -> Term:
    return Term("+", terms) if len(terms) > 1 else terms[0] if terms else number(0)


def summands(term: Term, negative: bool = False) -> Iterator[tuple[Term, bool]]:
    """The terms that are added up, each with whether it is subtracted. Constant factors are multiplied out."""
    varying = [place for place, inner in enumerate(term.args) if any(True for _ in inner.names())]
    if term.op in ("+", "-"):
        for inner in term.args:
            yield from summands(inner, negative != (term.op == "-"))
    elif (term.op == "*" and len(varying) == 1) or (term.op == "/" and varying == [0]):
        args, place = list(term.args), varying[0]
        for other in (other for other in range(len(args)) if other != place and args[other].op == "-"):
            args[other], negative = args[other].args[0], not negative
        for inner, sign in summands(args[place], negative):
            yield term._replace(args=(*args[:place], inner, *args[place + 1 :])), sign
    else:
        yield term, negative


def comparison(sign: str, left: Term, right: Term) -> Term:
    """What is subtracted goes to the other side, so that a relative tolerance has the terms' size."""
    if sign.startswith(">"):
        sign, left, right = sign.replace(">", "<"), right, left
    sides: tuple[list[Term], list[Term]] = ([], [])
    for term, negative in (*summands(left), *summands(right, negative=True)):
        sides[negative].append(term)
    return Term(sign, (total(*sides[0]), total(*sides[1])))


class Mention(NamedTuple):
    """A name with its indices, such as `units['pump', 'A']`."""

    name: str
    indices: tuple[str, ...]


class Formula:
    """A parsed text. In a formula the names are strings, and in a rule they are `Mention`s. Raises ValueError."""

    def __init__(self, text: str, rule: bool = False) -> None:
        self.text, self._rule, kind = text, rule, "rule" if rule else "formula"
        if len(text) > (longest := MAX_RULE_LENGTH if rule else MAX_LENGTH):
            raise ValueError(f"a {kind} may have at most {longest:,} characters")
        self._spans: dict[Hashable, list[ast.expr]] = {}
        source, self._places = self._as_python(text)
        try:
            with warnings.catch_warnings(action="ignore"):  # Python's own remarks on such as "1if"
                tree = ast.parse(source, mode="eval").body
        except SyntaxError as error:
            column = len(source[: max((error.offset or len(source) + 1) - 1, 0)].encode())
            hint = "write == to compare" if re.search(r"(?<![<>=!])=(?![=<>])", source) else _ALLOWED
            self._refuse(f"can't read the {kind} {text!r:.80}; {hint}", column, column + 1)
        except (ValueError, MemoryError, RecursionError):
            raise ValueError(f"can't read the {kind} {text!r:.80}; it is too long or too deeply nested") from None
        self.term = self._term(tree, 0)
        self.names = set(self._spans)

    def _as_python(self, text: str) -> tuple[str, list[int]]:
        """And for each of its bytes, the place in the text."""
        pieces: list[str] = []
        places: list[int] = []
        for match in _PIECES.finditer(text):
            piece = " " if match[0].isspace() else "**" if match[0] == "^" else match[0]
            if piece == "#" or (len(piece) == 1 and not piece.isascii()):
                raise ValueError(self._pointing(f"{piece!r} is not allowed; {_ALLOWED}", *match.span()))
            if pieces or piece != " ":
                pieces.append(piece)
                ends = [min(match.start() + step, match.end() - 1) for step in range(len(piece))]
                places += [place for place, char in zip(ends, piece, strict=True) for _ in char.encode()]
        return "".join(pieces), [*places, len(text)]

    def _pointing(self, cause: str, start: int, end: int) -> str:
        if not self._rule:
            return cause
        first = max(min(start - SHOWN_WIDTH // 2, len(self.text) - SHOWN_WIDTH), 0)
        lead, shown = "..." * (first > 0), re.sub(r"\s", " ", self.text[first : first + SHOWN_WIDTH])
        marks = " " * (len(lead) + start - first) + "^" * max(min(end, first + SHOWN_WIDTH) - start, 1)
        return f"{cause}\n    {lead}{shown}{'...' * (first + SHOWN_WIDTH < len(self.text))}\n    {marks}"

    def _refuse(self, cause: str, start: int, end: int) -> NoReturn:
        first, last = (self._places[min(byte, len(self._places) - 1)] for byte in (start, end))
        raise ValueError(self._pointing(cause, first, last)) from None

    def refuse(self, cause: str, mention: Hashable = None, index: int | None = None) -> NoReturn:
        """Raises ValueError, pointing at the whole text, a name's first mention, or one of its indices."""
        if mention is None:
            self._refuse(cause, 0, len(self._places))
        self._refuse_node(cause, self._spans[mention][0 if index is None else index + 1])

    def _refuse_node(self, cause: str, node: ast.expr) -> NoReturn:
        self._refuse(cause, node.col_offset, node.end_col_offset or 0)

    def _segment(self, node: ast.expr) -> str:
        return self.text[self._places[node.col_offset] : self._places[node.end_col_offset or 0]].strip()

    def _term(self, node: ast.expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            self._refuse_node(f"it is nested more than {MAX_DEPTH} deep", node)

        def inner(*nodes: ast.expr) -> tuple[Term, ...]:
            return tuple(self._term(one, depth + 1) for one in nodes)

        match node:
            case ast.Constant(value=int() | float() as value) if value < 1e300 and (
                self._rule or not isinstance(value, bool)
            ):
                return number(value)
            case ast.Name(id="pi"):
                return number(math.pi)
            case ast.Name(id=word):
                return self._mention(Mention(word, ()) if self._rule else word, node)
            case ast.Subscript(value=ast.Name(id=word)) if self._rule:
                indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
                return self._mention(Mention(word, tuple(map(self._index, indices))), node, *indices)
            case ast.UnaryOp(op=ast.UAdd()):
                return inner(node.operand)[0]
            case ast.UnaryOp(op=ast.USub() | ast.Not()):
                return Term("-" if isinstance(node.op, ast.USub) else "not", inner(node.operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                parts = [(inner(part)[0], kind is ast.Sub) for part, kind in _chain(node, (ast.Add, ast.Sub))]
                return Term("+", tuple(Term("-", (term,)) if negative else term for term, negative in parts))
            case ast.BinOp(op=ast.Mult()):
                return Term("*", inner(*(part for part, _ in _chain(node, (ast.Mult,)))))
            case ast.BinOp(op=ast.Div() | ast.Pow()):
                left, right = inner(node.left, node.right)
                if self._rule and isinstance(node.op, ast.Div) and _may_be_negative(right):
                    # A quotient's interval keeps the sign of a divisor that rises to 0, and a power's does not.
                    return Term("*", (left, Term("^", (right, number(-1)))))
                return Term("/" if isinstance(node.op, ast.Div) else "^", (left, right))
            case ast.BoolOp():
                return Term("and" if isinstance(node.op, ast.And) else "or", inner(*node.values))
            case ast.IfExp():
                return Term("if", inner(node.test, node.body, node.orelse))
            case ast.Compare() if all(type(sign) in _SIGNS for sign in node.ops):
                sides = inner(node.left, *node.comparators)
                links = [comparison(_SIGNS[type(sign)], *sides[at : at + 2]) for at, sign in enumerate(node.ops)]
                return links[0] if len(links) == 1 else Term("and", tuple(links))
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                if word not in FUNCTIONS:
                    self._refuse_node(unknown("function", word, FUNCTIONS), node.func)
                if (several := word in ("min", "max")) != (len(node.args) > 1) or not node.args:
                    self._refuse_node(f"{word} takes {'two values or more' if several else 'one value'}", node)
                return Term(word, inner(*node.args))
        self._refuse_node(f"{self._segment(node)!r:.80} is not allowed; {_ALLOWED}", node)

    def _mention(self, key: Hashable, *nodes: ast.expr) -> Term:
        self._spans.setdefault(key, list(nodes))
        return name(key)

    def _index(self, node: ast.expr) -> str:
        if not (isinstance(node, ast.Constant) and type(node.value) in (str, int)):
            self._refuse_node(f"an index is a name in quotes, such as {self._segment(node)!r:.80}", node)
        return str(node.value)


def _may_be_negative(term: Term) -> bool:
    return any(True for _ in term.names()) and not term.operations().isdisjoint(("-", "log", "tan"))


def _chain(node: ast.expr, kinds: tuple[type, ...]) -> list[tuple[ast.expr, type | None]]:
    """The operands of a run such as a + b - c, each with the operator before it. It may be longer than the stack."""
    parts: list[tuple[ast.expr, type | None]] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        parts.append((node.right, type(node.op)))
        node = node.left
    return [(node, None), *reversed(parts)]


@functools.lru_cache(maxsize=4096)
def parse_formula(text: str, rule: bool = False) -> Formula:
    return Formula(text, rule)
