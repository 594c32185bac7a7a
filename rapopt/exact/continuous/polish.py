"""Tunes a design's continuous parameters to a local optimum, with its discrete choices fixed."""

import contextlib
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import cast

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.constraints import deciding_comparisons, decisions_in
from rapopt.evaluator.decisions import CONTINUOUS, Scored
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.points import Points
from rapopt.evaluator.system import System
from rapopt.problem.formula import Term
from rapopt.structure.modules import TINY
from rapopt.tolerances import TIE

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


class _Margins:
    """By how much a design breaks the comparisons in its rules that its parameters can move, as shares."""

    def __init__(self, system: System, design: Design, free: Collection[int]) -> None:
        self._constraints = constraints = system.constraints
        self._values: dict[Hashable, Floats] = dict(constraints.values_in(design).items()) if constraints else {}
        self._each: list[Term] = [
            own
            for constraint in constraints
            for own in deciding_comparisons(constraint.term, cast(dict[int, Floats], self._values))
            if any(self._moves(cast(int, feature), free) for feature in own.names())
        ]
        self._sizes = np.maximum(np.abs(self._sides(self._values, 1)).max(axis=1), TINY)
        self.equations = np.array([own.op == "==" for own in self._each], bool)

    def _moves(self, place: int, free: Collection[int]) -> bool:
        owner, term = self._constraints.features[place]
        return owner in free and any(decision.name in CONTINUOUS for decision in decisions_in(term))

    def _sides(self, values: Mapping[Hashable, Floats], count: int) -> Floats:
        """By comparison, side and point."""
        with np.errstate(all="ignore"):
            sides = [[np.broadcast_to(side(values, Points), count) for side in own.args] for own in self._each]
        return np.clip(np.nan_to_num(np.reshape(sides, (-1, 2, count)), nan=_HUGE), -_HUGE, _HUGE)

    def __call__(self, stencils: Mapping[int, Scored]) -> tuple[Floats, Floats]:
        """At the stencils' first points; and by comparison and parameter, the rise across the stencil."""
        named = [owner for owner in stencils if self._each and owner in self._constraints.features_of]
        features = {owner: self._constraints.values(owner, stencils[owner]) for owner in named}
        values = self._values | {place: own[:1] for owner in named for place, own in features[owner].items()}
        rises = []
        for owner, stencil in stencils.items():
            count = stencil.options.size // 2
            over = (
                -np.diff(self._sides(values | dict(features.get(owner, {}).items()), 1 + 2 * count), axis=1)[:, 0]
                / self._sizes
            )
            rises.append(over[:, 1 : 1 + count] - over[:, 1 + count :])
        return over[:, 0], np.hstack(rises)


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
        self.margins = _Margins(system, design, [owner for owner, *_ in self.free])

    def __call__(self, point: Floats) -> tuple[Floats, Floats]:
        """Values (the rules' margins, the uses, then ln loss), and their slopes by value and parameter."""
        if self._last is None or self._last[0] != point.tobytes():
            self._last = point.tobytes(), *self._measure(np.clip(point, 0, 1))
        return self._last[1:]

    def _measure(self, point: Floats) -> tuple[Floats, Floats]:
        above, below = np.minimum(point + _STEP, 1), np.maximum(point - _STEP, 0)
        slopes, owners, first = np.empty((self._uses.shape[1] + 1, len(point))), np.empty(len(point), int), 0
        stencils = {}
        for owner, columns, options, positions in self.free:
            model, count, own = self.system.models[owner], len(columns), slice(first, first + len(columns))
            stencil = np.tile(positions, (1 + 2 * count, 1))
            stencil[:, columns] = point[own]
            stencil[np.arange(1, 1 + 2 * count), columns * 2] = np.append(above[own], below[own])
            placed = model.at_positions(options, stencil)
            values = np.minimum(np.column_stack([model.uses(placed), model.loss(placed)]), _HUGE)
            stencils[owner] = Scored(placed, values[:, -1], values[:, :-1])
            self._uses[owner], self._losses[owner] = values[0, :-1], values[0, -1]
            slopes[:, own] = (values[1 : 1 + count] - values[1 + count :]).T / (above - below)[own]
            owners[own], first = owner, first + count
        loss = min(max(float(self.system.loss(self._losses)), TINY), _MOST_LOSS)
        multiples = self.system.tree.multiples(self._losses)
        slopes[:-1] *= multiples[owners]
        if self.system.nested:
            slopes[-1] *= (self.system.birnbaum(self._losses) * np.exp(loss - self._losses))[owners]
        slopes[-1] /= loss
        values = np.append(multiples @ self._uses, np.log(loss))
        if not len(self.margins.equations):
            return values, slopes
        margins, rises = self.margins(stencils)
        return np.append(margins, values), np.vstack([rises / (above - below), slopes])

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
    rules = len(equations := surface.margins.equations)
    values = surface(surface.start)[0][rules:]
    ceilings = np.append(goal.limits, np.log(max(goal.most_loss, TINY)))
    scales = np.append(np.maximum(np.where(np.isinf(goal.limits), values[:-1], goal.limits), TINY), 1.0)
    moving = np.append(np.zeros(len(goal.limits), bool), True)
    for owner, *_ in surface.free:
        moving[[resource for _, resource, _ in system.models[owner].formulas]] = True
        moving[:-1] |= system.models[owner].repair_uses.any(axis=0)
    if (values > ceilings + _OVERRUN * scales)[~moving].any():
        return None
    held = np.append(np.arange(rules), rules + np.flatnonzero(moving & np.isfinite(ceilings)))
    ceilings, scales = np.append(np.zeros(rules), ceilings), np.append(np.ones(rules), scales)
    equal = np.append(equations, np.zeros(len(held) - rules, bool))
    aim = -1 if goal.minimize is None else rules + goal.minimize

    def aimed_at(point: Floats) -> tuple[float, Floats]:
        values, slopes = surface(point)
        if not goal.failure_cost:
            return values[aim], slopes[aim]
        loss = np.exp(values[-1])
        failure_slopes = loss * np.exp(-loss) * slopes[-1]
        return float(goal.values(loss, values[rules:-1])), slopes[aim] + goal.failure_cost * failure_slopes

    aim_scale = 1.0 if goal.minimize is None else max(aimed_at(surface.start)[0], TINY)

    visited = [surface.start]

    def stop_in_time(point: Floats) -> None:
        visited.append(point.copy())
        if clock.expired or np.abs(visited[-1] - visited[-2]).max() < _SETTLED:
            raise StopIteration

    def room(point: Floats) -> Floats:
        return (ceilings[held] - surface(point)[0][held]) / scales[held] - _MARGIN * ~equal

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
            constraints=[
                {"type": kind, "fun": lambda x, own=own: room(x)[own], "jac": lambda x, own=own: room_slopes(x)[own]}
                for kind, own in (("ineq", ~equal), ("eq", equal))
                if own.any()
            ],
            callback=stop_in_time,
            options={"ftol": PRECISION, "maxiter": MAX_ITERATIONS},
        )
        visited.append(found.x)
    if not np.isfinite(point := visited[-1]).all():
        return system.best_of(goal, design)
    return system.best_of(goal, design, surface.design_at(_restored(np.clip(point, 0, 1), room, room_slopes, equal)))


def _restored(
    point: Floats, room: Callable[[Floats], Floats], room_slopes: Callable[[Floats], Floats], equal: Bools
) -> Floats:
    """The optimiser often ends just outside a limit. Newton steps of the inner parameters bring it back."""
    for _ in range(RESTORING_STEPS):
        left = room(point)
        if np.where(equal, np.abs(left) < TIE, left > -_MARGIN / 2).all():
            break
        tight, inner = (left < _TIGHT) | equal, (point > _STEP) & (point < 1 - _STEP)
        slopes = room_slopes(point)[tight] * (inner if inner.any() else 1)
        if not np.isfinite(slopes).all():
            break
        point = np.clip(point + np.linalg.lstsq(slopes, np.where(equal, -left, np.maximum(-left, 0))[tight])[0], 0, 1)
    return point
