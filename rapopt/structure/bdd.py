"""Builds reduced ordered binary decision diagrams (Bryant, 1986), with OxiDD."""

import contextlib
import itertools
import operator
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial, reduce
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rapopt.arrays import Ints
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS, Diagram

if TYPE_CHECKING:
    from oxidd.bdd import BDDFunction

MOST_VISITED = 10_000  # nodes that are read one by one; a file takes a quarter as long for each
HEADROOM = 1.25  # of OxiDD's table over the nodes allowed, so that it never collects garbage among those
CACHE_PER_NODE, MOST_CACHED = 2, 1 << 20  # entries; an operation that outgrows the cache repeats itself without end
SMALL = 30  # nodes of an operand, up to which its size is no guide to when to take it
SHALLOW = 500  # variables for which any thread's stack will do, since OxiDD recurses once for each
STACK_PER_VARIABLE = 2048  # bytes; several times what it was seen to take

Value = TypeVar("Value")


class TooManyNodes(Exception):
    """A diagram has outgrown its allowance."""


class Builder:
    """Boolean operations over ordered variables, which stop once they have made more nodes than are allowed."""

    def __init__(self, variables: int, most_nodes: int) -> None:
        from oxidd.bdd import BDDManager

        self._manager = BDDManager(int(HEADROOM * most_nodes), min(CACHE_PER_NODE * most_nodes, MOST_CACHED), 1)
        self.variables = [self._manager.var(number) for number in self._manager.add_vars(variables)]
        self.works, self.failed = self._manager.true(), self._manager.false()
        self.allowed = most_nodes  # may be lowered, and raised again to go on
        self._full = False

    @property
    def nodes(self) -> int:
        """How many have been made. With one thread, OxiDD's quick count is exact."""
        return self._manager.approx_num_inner_nodes()

    def _apply(self, operation: Callable[..., "BDDFunction"], *operands: "BDDFunction") -> "BDDFunction":
        if not (self._full or self.nodes > self.allowed or self._manager.gc_count()):
            try:
                return operation(*operands)
            except MemoryError:
                self._full = True
        raise TooManyNodes

    def both(self, first: "BDDFunction", second: "BDDFunction") -> "BDDFunction":
        return self._apply(operator.and_, first, second)

    def negation(self, function: "BDDFunction") -> "BDDFunction":
        return self._apply(operator.invert, function)

    def choice(self, asked: "BDDFunction", if_up: "BDDFunction", if_down: "BDDFunction") -> "BDDFunction":
        return self._apply(asked.ite, if_up, if_down)

    def any_of(self, functions: Sequence["BDDFunction"]) -> "BDDFunction":
        return self._in_pairs(operator.or_, functions or [self.failed])

    def _in_pairs(self, operation: Callable[..., "BDDFunction"], left: Sequence["BDDFunction"]) -> "BDDFunction":
        """In pairs, and then pairs of those, which keeps the functions on the way small."""
        while len(left) > 1:
            pairs = zip(left[::2], left[1::2], strict=False)
            left = [*(self._apply(operation, *pair) for pair in pairs), *left[len(left) // 2 * 2 :]]
        return left[0]

    def at_least(self, required: int, functions: Sequence["BDDFunction"]) -> "BDDFunction":
        """Small operands are taken first, from the last level up, and then the large ones by size."""
        sizes = {function: max(function.node_count(), SMALL) for function in functions}
        functions = sorted(functions, key=lambda function: (sizes[function], -(function.node_level() or 0)))
        if required in (1, len(functions)):
            operation = operator.or_ if required == 1 else operator.and_
            small = max(sum(sizes[function] == SMALL for function in functions), 1)
            return reduce(
                partial(self._apply, operation), functions[small:], self._in_pairs(operation, functions[:small])
            )
        enough = [self.works] + [self.failed] * required  # by how many must work of those taken so far
        for taken, function in enumerate(functions, 1):
            for count in range(min(taken, required), max(required - len(functions) + taken, 1) - 1, -1):
                enough[count] = self.choice(function, enough[count - 1], enough[count])
        return enough[required]

    def diagram(self, functions: Sequence["BDDFunction"]) -> tuple[Diagram, Ints]:
        """All the nodes of these functions, and the root of each among them."""
        table = None
        if self.nodes > MOST_VISITED:
            with contextlib.suppress(OSError):  # with nowhere to write, visiting is only slower
                table = self._exported(functions)
        rows, roots = table or self._visited(functions)
        nodes = np.append([FAILED, WORKS], np.argsort(rows[:, 0], kind="stable") + UNDECIDED)
        places = np.empty_like(nodes)
        places[nodes] = np.arange(len(nodes))
        level, up, down = rows[nodes[UNDECIDED:] - UNDECIDED].T
        starts = level.searchsorted(np.arange(len(self.variables) + 1)) + UNDECIDED
        return Diagram(starts, *(np.append([FAILED, WORKS], places[to]) for to in (up, down))), places[roots]

    def _visited(self, functions: Sequence["BDDFunction"]) -> tuple[Ints, list[int]]:
        """For each node after the endings, its level and its two branches; and the roots."""
        numbers = {self.failed: FAILED, self.works: WORKS}
        roots = [numbers.setdefault(function, len(numbers)) for function in functions]
        found, rows = list(numbers), []
        for function in itertools.islice(found, UNDECIDED, None):
            rows.append(function.node_level())
            for branch in function.cofactors() or ():
                rows.append(numbers.setdefault(branch, len(found)))
                if len(numbers) > len(found):
                    found.append(branch)
        return np.array(rows).reshape(-1, 3), roots

    def _exported(self, functions: Sequence["BDDFunction"]) -> tuple[Ints, list[int]]:
        """The same through a file in the DDDMP format, which is the only way to have OxiDD's nodes in bulk."""
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "nodes")
            # The file numbers only the variables that occur, and the endings in the order in which it meets them.
            self._manager.export_dddmp(path, [self.failed, self.works, *functions, *self.variables], ascii=True)
            with path.open() as file:
                header = dict(line.partition(" ")[::2] for line in iter(file.readline, ".nodes\n"))
            rows = np.loadtxt(path, int, comments=".", skiprows=len(header) + 1 + UNDECIDED, usecols=(1, 2, 3), ndmin=2)
        failed, works, *roots = map(int, header[".rootids"].split())
        numbers = np.arange(-1, len(rows) + UNDECIDED)
        numbers[[failed, works]] = FAILED, WORKS
        rows[:, 1:] = numbers[rows[:, 1:]]
        return rows, numbers[roots[: len(functions)]].tolist()


def with_stack_for(variables: int, work: Callable[[], Value]) -> Value:
    """Runs work on diagrams of so many variables, in a thread of its own if the usual stack might overflow."""
    if variables <= SHALLOW:
        return work()
    outcome: Future[Value] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    usual = threading.stack_size((8 + (variables * STACK_PER_VARIABLE >> 20)) << 20)
    try:
        threading.Thread(target=run, daemon=True).start()
    finally:
        threading.stack_size(usual)
    return outcome.result()
