"""Tunes a design's continuous parameters to a local optimum, with its discrete choices fixed."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.structure.modules import TINY

MAX_PARAMETERS = 400  # the method's work grows with the cube of this
MAX_ITERATIONS = 150  # it converges in some tens, or not at all
PRECISION = 3e-11  # of the relative value: as fine as slopes by differences allow
RESTORING_STEPS = 8  # Newton's method needs two or three from so near
_STEP = 1e-6  # of a position, for central differences: near the cube root of the rounding error
_SETTLED = 1e-6  # after a step this short, the optimiser would only chase the noise in the slopes
_MARGIN = 1e-11  # kept under each limit, relatively, for the optimiser's own tolerance
_TIGHT = 1e-7  # a limit with less room, relatively, is held while another is restored
_OVERRUN = 1e-9  # relatively, of a limit that no parameter moves; with more, tuning is of no use
_HUGE = 1e100  # stands for an infinite loss or use, so that differences stay finite
_MOST_LOSS = 700  # of the system, so that its exponential is finite


class _Surface:
    """The logarithm of the loss and the uses, with their slopes, over the positions of the free parameters."""

    def __init__(self, system: System, design: Design) -> None:
        self.system, self.design = system, design
        self.free: list[tuple[int, list[int], Choices, Floats]] = []
        for owner, (model, choice) in enumerate(zip(system.models, design, strict=True)):
            columns = [c for c, p in enumerate(model.parameters) if choice.counts[p.component] and p.worst != p.best]
            if columns:
                positions = np.array([p.position(v) for p, v in zip(model.parameters, choice.parameters, strict=True)])
                self.free.append((owner, columns, Choices.of([choice] * (1 + 2 * len(columns))), positions))
        self.start = np.array([positions[c] for _, columns, _, positions in self.free for c in columns])
        assessed = [model.assess(choice) for model, choice in zip(system.models, design, strict=True)]
        self._losses, self._uses = (np.array(part) for part in zip(*assessed, strict=True))
        self._last: tuple[bytes, Floats, Floats] | None = None

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """Values (the uses, then ln loss), and their slopes by value and parameter."""
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), *self._measure(np.clip(point, 0, 1))
        return self._last[1:]

    def _measure(self, point: Floats) -> tuple[Floats, Floats]:
        above, below = np.minimum(point + _STEP, 1), np.maximum(point - _STEP, 0)
        slopes, owners, first = np.empty((self._uses.shape[1] + 1, len(point))), np.empty(len(point), int), 0
        for owner, columns, options, positions in self.free:
            model, count, own = self.system.models[owner], len(columns), slice(first, first + len(columns))
            stencil = np.tile(positions, (1 + 2 * count, 1))
            stencil[:, columns] = point[own]
            stencil[np.arange(1, 1 + 2 * count), columns * 2] = np.append(above[own], below[own])
            placed = model.at_positions(options, stencil)
            values = np.minimum(np.column_stack([model.uses(placed), model.loss(placed)]), _HUGE)
            self._uses[owner], self._losses[owner] = values[0, :-1], values[0, -1]
            slopes[:, own] = (values[1 : 1 + count] - values[1 + count :]).T / (above - below)[own]
            owners[own], first = owner, first + count
        loss = min(max(float(self.system.loss(self._losses)), TINY), _MOST_LOSS)
        multiples = self.system.tree.multiples(self._losses)
        slopes[:-1] *= multiples[owners]
        if self.system.nested:
            slopes[-1] *= (self.system.birnbaum(self._losses) * np.exp(loss - self._losses))[owners]
        slopes[-1] /= loss
        return np.append(multiples @ self._uses, np.log(loss)), slopes

    def design_at(self, point: Floats) -> Design:
        design, first = list(self.design), 0
        for owner, columns, options, positions in self.free:
            moved = positions.copy()
            moved[columns], first = point[first : first + len(columns)], first + len(columns)
            design[owner] = self.system.models[owner].at_positions(options.take([0]), moved[None]).choice(0)
        return design


def polish(system: System, design: Design, goal: Goal, clock: Clock) -> Design | None:
    """The better of the design and its tuned version, among those that meet the goal. It need not meet it."""
    from scipy.optimize import minimize  # slow to import

    surface = _Surface(system, design)
    if not 0 < len(surface.start) <= MAX_PARAMETERS:
        return system.best_of(goal, design)
    values, _ = surface(surface.start)
    ceilings = np.append(goal.limits, np.log(max(goal.most_loss, TINY)))
    scales = np.append(np.maximum(np.where(np.isinf(goal.limits), values[:-1], goal.limits), TINY), 1.0)
    moving = np.append(np.zeros(len(goal.limits), bool), True)
    for owner, *_ in surface.free:
        moving[[resource for _, resource, _ in system.models[owner].formulas]] = True
        moving[:-1] |= system.models[owner].repair_uses.any(axis=0)
    if (values > ceilings + _OVERRUN * scales)[~moving].any():
        return None
    held, aim = np.flatnonzero(moving & np.isfinite(ceilings)), -1 if goal.minimize is None else goal.minimize

    def aimed_at(point: Floats) -> tuple[float, Floats]:
        values, slopes = surface(point)
        if not goal.failure_cost:
            return values[aim], slopes[aim]
        loss = np.exp(values[-1])
        failure_slopes = loss * np.exp(-loss) * slopes[-1]
        return float(goal.values(loss, values[:-1])), slopes[aim] + goal.failure_cost * failure_slopes

    aim_scale = 1.0 if goal.minimize is None else max(aimed_at(surface.start)[0], TINY)

    visited = [surface.start]

    def stop_in_time(point: Floats) -> None:
        visited.append(point.copy())
        if clock.expired or np.abs(visited[-1] - visited[-2]).max() < _SETTLED:
            raise StopIteration

    def room(point: Floats) -> Floats:
        return (ceilings[held] - surface(point)[0][held]) / scales[held] - _MARGIN

    def room_slopes(point: Floats) -> Floats:
        return -surface(point)[1][held] / scales[held, None]

    # Older versions of SciPy let the callback's exception through.
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(StopIteration):
        found = minimize(
            lambda point: tuple(part / aim_scale for part in aimed_at(point)),
            surface.start,
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(surface.start),
            constraints=[{"type": "ineq", "fun": room, "jac": room_slopes}] if len(held) else [],
            callback=stop_in_time,
            options={"ftol": PRECISION, "maxiter": MAX_ITERATIONS},
        )
        visited.append(found.x)
    if not np.isfinite(point := visited[-1]).all():
        return system.best_of(goal, design)
    return system.best_of(goal, design, surface.design_at(_restored(np.clip(point, 0, 1), room, room_slopes)))


def _restored(point: Floats, room: Callable[[Floats], Floats], room_slopes: Callable[[Floats], Floats]) -> Floats:
    """The optimiser often ends just outside a limit. Newton steps of the inner parameters bring it back."""
    for _ in range(RESTORING_STEPS):
        left = room(point)
        if (left > -_MARGIN / 2).all():
            break
        tight, inner = left < _TIGHT, (point > _STEP) & (point < 1 - _STEP)
        slopes = room_slopes(point)[tight] * (inner if inner.any() else 1)
        if not np.isfinite(slopes).all():
            break
        point = np.clip(point + np.linalg.lstsq(slopes, np.maximum(-left[tight], 0))[0], 0, 1)
    return point
