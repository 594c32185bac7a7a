"""Branch and bound over the subsystems' menus, for a network of any width."""

import contextlib
import dataclasses
import heapq
import itertools
import math
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.compiled import INTERPRETED_STEPS
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.linearise import EXTREME
from rapopt.exact.network.kernels import KERNELS, LEAST_CHANCE, SCRATCH_ROWS, bound_nodes
from rapopt.exact.network.members import Members
from rapopt.reliability.probability import complement, failure_of
from rapopt.structure.modules import TINY
from rapopt.tolerances import SMALLEST_GAP, TIE

NODE_STEPS, ROOT_STEPS = 30, 200  # the most steps of the descent in a node, and in the first
NODE_WORK = 5e7  # or fewer, so that steps times entries stay under this: a tenth of a second
BATCH_WORK = 2e6  # the entries of a batch's nodes, for one step; the batch takes some hundredths of a second
BATCH_SHARE, FEW = 8, 4  # a batch takes a few more than one in so many of the open nodes, to stay nearly best first
SHARED_WORK = 1e5  # from which a batch is worth sharing among threads
MOST_THREADS = 4  # beyond which the work in Python between the batches takes most of the time
OPEN_BYTES, NODE_BYTES = 2e8, 300  # past the first, new nodes are searched depth first; the second is Python's share


class Subproblem(NamedTuple):
    """The designs that some options of each subsystem make."""

    bound: float  # on ln Q
    age: int  # of equal bounds, the newest goes first
    split: int  # the first option of the worse side of its branching
    state: Floats  # the options' shares, and the multipliers


class BranchAndBound:
    """Best first, in batches, with a dive for a design now and then. It can be taken up again."""

    def __init__(self, members: Members, best: Incumbent) -> None:
        """Each block must be left one number of copies. Raises TooLargeError."""
        tree, (owners, diagram, constants), self.best = members.tree, members.flat, best
        menus = [menu.take(np.argsort(menu.loss, kind="stable")) for menu in members.menus]
        self._members, losses = dataclasses.replace(members, menus=menus), np.array([menu.loss[0] for menu in menus])
        sizes = [*map(len, menus), *[1] * len(constants)]
        firsts = np.cumsum([0, *sizes])
        self._weights = np.hstack([m.weights * times for m, times in zip(menus, tree.multiples(losses), strict=True)])
        least = np.minimum.reduceat(self._weights, firsts[: tree.leaves], axis=1)
        room = (capacity := members.budget.capacity) + TIE * np.abs(capacity) - least.sum(axis=1)
        extra = (self._weights - least.repeat(sizes[: tree.leaves], axis=1)).T
        scaled = np.minimum(extra, 2 * np.maximum(room, TINY)) / np.maximum(room, TINY)
        with np.errstate(divide="ignore"):
            self._losses = loss = np.concatenate([*(menu.loss for menu in menus), -np.log1p(-np.array(constants))])
        logs = -np.minimum([complement(loss), loss], EXTREME)
        scaled = np.vstack([scaled, np.zeros((len(constants), len(room)))])
        self._model = diagram.starts, np.array([diagram.up, diagram.down]), np.array(owners), firsts, logs, scaled
        self._work = 2 * len(diagram.up) + len(loss) * (len(room) + 2)  # of one step
        self._ages, self._closed = itertools.count(0, -1), math.inf  # the least cutoff at which nodes were dropped
        root = Subproblem(-math.inf, 0, -1, np.append(np.zeros(len(loss)), np.ones(len(room))))
        self._most_open = OPEN_BYTES / (4 * len(root.state) + NODE_BYTES)
        self._open: list[Subproblem] = [root] if (room >= 0).all() else []  # a heap
        self._deep: list[Subproblem] = []  # a stack, which goes first

    def is_ready(self) -> bool:
        """Whether it can run without waiting for the compiler, which this may start."""
        return KERNELS.ready(work := NODE_STEPS * self._work) or work <= INTERPRETED_STEPS

    def run(self, nodes: float, gap: float, clock: Clock) -> float:
        """Branch on about that many more nodes, or until the time is up. Returns a bound on the loss."""
        with contextlib.suppress(OutOfTime), ThreadPoolExecutor(_threads()) as pool:
            diving = True
            while nodes > 0 and not self.best.settled(gap):
                self._closed = min(self._closed, self.best.cutoff(gap))
                cutoff = max(-float(complement(self._closed)), math.log(LEAST_CHANCE))
                if not self._deep and (not self._open or self._open[0].bound >= cutoff):
                    self._open.clear()
                    break
                KERNELS.prepare(NODE_STEPS * self._work, clock)
                parents = self._take(1 if diving else FEW + len(self._open) // BATCH_SHARE)
                children = sorted(self._children(parents, cutoff, pool), reverse=True)
                if diving := diving and bool(children):
                    self._deep.append(children.pop())
                self._keep(children)
                nodes -= len(parents)
        lowest = min((node.bound for node in (*self._open[:1], *self._deep)), default=math.inf)
        if lowest < math.log(LEAST_CHANCE):
            return 0.0
        return min(self.best.value, self._closed, float(complement(SMALLEST_GAP - lowest)) if lowest < 0 else math.inf)

    def _take(self, wanted: int) -> list[Subproblem]:
        count = min(wanted, max(int(BATCH_WORK / self._work), 2))
        if self._deep:
            return [self._deep.pop() for _ in self._deep[:count]]
        return [heapq.heappop(self._open) for _ in self._open[:count]]

    def _keep(self, nodes: Sequence[Subproblem]) -> None:
        if len(self._open) > self._most_open:
            self._deep += nodes
        else:
            for node in nodes:
                heapq.heappush(self._open, node)

    def _children(self, parents: Sequence[Subproblem], cutoff: float, pool: ThreadPoolExecutor) -> list[Subproblem]:
        """Those whose bound on ln Q is under the cutoff. Their roundings are offered as designs."""
        at_root, (_, links, _, firsts, _, _) = parents[0].split < 0, self._model
        steps = int(max(min(NODE_WORK / self._work, ROOT_STEPS if at_root else NODE_STEPS), 2))
        bounds, _, splits, states = (np.repeat(own, 1 if at_root else 2, axis=0) for own in zip(*parents, strict=True))
        states, chances = states.astype(float), np.empty(len(states))
        picks = np.zeros((len(states), len(firsts) - 1), np.int64)

        def work_on(piece: slice) -> None:
            scratch = np.empty(links.shape), np.zeros((SCRATCH_ROWS, states.shape[1]))
            own = states[piece], bounds[piece], splits[piece], picks[piece], chances[piece]
            bound_nodes(*self._model, *own, cutoff, steps, *scratch)

        if len(states) * self._work < SHARED_WORK:
            work_on(slice(None))
        else:  # a node's result does not depend on which others it is with
            size = 2 * -(-len(parents) // (2 * _threads()))
            list(pool.map(work_on, (slice(first, first + size) for first in range(0, len(states), size))))
        self._offer(picks[chances <= failure_of(self.best.value) * (1 + SMALLEST_GAP) + LEAST_CHANCE])
        kept = np.flatnonzero((bounds < cutoff) & (splits >= 0))
        figures = zip(bounds[kept].tolist(), self._ages, splits[kept].tolist(), states[kept], strict=False)
        return [Subproblem(bound, age, split, state.astype(np.float32)) for bound, age, split, state in figures]

    def _offer(self, picks: Ints) -> None:
        """The best of these that fit, by the exact weights and the tree's own loss."""
        members, firsts = self._members, self._model[3]
        picks = picks[:, : members.tree.leaves]
        picks = picks[(self._weights[:, picks].sum(axis=2) <= members.budget.capacity[:, None]).all(axis=0)]
        if len(picks) and (losses := members.tree.loss(self._losses[picks])).min() < self.best.value:
            members.offer(picks[losses.argmin()] - firsts[: members.tree.leaves], self.best)


def _threads() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, MOST_THREADS)
