"""The compiled bounds of one node of the branch and bound: a set of allowed options for each subsystem.

Q is a sum, over the diagram's paths, of products of the subsystems' q and r. That gives two bounds, each a sum over
subsystems, which prices on the limits turn into a number (Lagrangian relaxation):

- **Outer approximation.** ln Q is convex in the ln q and ln r, so it lies over each of its tangent planes. The best
  plane touches at the optimum over mixtures of options, which an augmented Lagrangian descent approaches.
- **Submodularity.** From each subsystem's worst option, improvements together take no more from a product than the
  sum of what each takes alone. This is the better bound where few subsystems can be improved, as in a fault tree.

Either is true wherever the descent has stopped. Limits are scaled to 1, and each menu is sorted by loss.
"""

import math
from typing import NamedTuple

from rapopt.compiled import IntMatrix, IntVector, Kernels, Matrix, Vector
from rapopt.structure.diagram import FAILED, UNDECIDED, WORKS

KERNELS = Kernels(__name__)

BARRED = -1.0  # the share of an option that a node does not allow
FULL = 1 + 1e-12  # a scaled limit, with room for rounding; a design's own test is exact
ROUNDING = 1e-13  # of the size of a bound's terms, which it gives away
LEAST_CHANCE = 1e-280  # under it, the slopes have lost their digits
PENALTY = 5.0  # on the square of a limit's excess, for each unit of the sum of the multipliers
MOST_PRICE = 1e5  # of a whole limit, in ln Q; while a mixture stays over it, the price would grow until it overflowed
FOLLOWING = 0.3  # the share of the way that the multipliers go to the prices in a step; at 1 they swing
FIRST_DAMPING, LEAST_DAMPING = 1.5, 0.5  # of a subsystem's step, since others in its cut sets move at the same time
LEAST_CURVATURE = 0.1  # of ln Q in one ln q, as a share of the slope
LONGEST_STEP = 0.75  # in ln q
ACCURACY = 0.5  # the descent stops once the bound could close no more than this share of the way to the cutoff
PRICE_RANGE, BISECTIONS = 14.0, 14  # of the log of the submodular bound's price, which ends within 0.1%
NEARLY_AS_GOOD = 0.2  # in ln Q: a submodular bound that is this near the other rises faster, and so chooses the branch
TIE_BREAK = 1e-6  # the weight of each lesser reason to branch
SCRATCH_ROWS = 15  # each as long as a node


class Graph(NamedTuple):
    """A diagram, with the subsystem that each level asks about, and room for its two passes."""

    starts: IntVector
    up: IntVector
    down: IntVector
    owners: IntVector
    chances: Vector
    reach: Vector


class OptionLogs(NamedTuple):
    """Every subsystem's menu, end to end."""

    firsts: IntVector
    failed: Vector  # ln q
    worked: Vector  # ln r
    weights: Matrix  # by option and limit


class Tangent(NamedTuple):
    """By subsystem: a point in ln q and ln r, its q and r, and the slopes of ln Q there against the two logs."""

    failed: Vector
    worked: Vector
    q: Vector
    r: Vector
    by_failed: Vector
    by_worked: Vector


class Dual(NamedTuple):
    """The state of the Lagrangian relaxation, by limit and by option."""

    multipliers: Vector
    prices: Vector  # the multipliers, with the penalty's slope
    used: Vector  # by the mixture
    moved: Vector  # by the step so far
    costs: Vector  # reduced
    gains: Vector  # the share of Q that an option would save alone


def _chance(graph: Graph, at: Tangent, count: int) -> float:
    """The backward pass: Q at the point."""
    for own in range(count):
        at.q[own], at.r[own] = math.exp(at.failed[own]), math.exp(at.worked[own])
    chances = graph.chances
    chances[FAILED], chances[WORKS] = 1.0, 0.0
    for level in range(len(graph.owners) - 1, -1, -1):
        q, r = at.q[graph.owners[level]], at.r[graph.owners[level]]
        for node in range(graph.starts[level], graph.starts[level + 1]):
            chances[node] = r * chances[graph.up[node]] + q * chances[graph.down[node]]
    return float(chances[UNDECIDED])


def _touch(graph: Graph, at: Tangent, count: int) -> float:
    """Both passes: ln Q at the point, and its slopes. Minus infinity where Q is too small for those."""
    chance = _chance(graph, at, count)
    for own in range(count):
        at.by_failed[own] = at.by_worked[own] = 0.0
    if chance < LEAST_CHANCE:
        return -math.inf
    reach = graph.reach
    for node in range(len(graph.up)):
        reach[node] = 0.0
    reach[UNDECIDED] = 1 / chance
    for level in range(len(graph.owners)):
        own, if_up, if_down = graph.owners[level], 0.0, 0.0
        q, r = at.q[own], at.r[own]
        for node in range(graph.starts[level], graph.starts[level + 1]):
            up, down, here = graph.up[node], graph.down[node], reach[node]
            if_up += here * graph.chances[up]
            if_down += here * graph.chances[down]
            reach[up] += here * r
            reach[down] += here * q
        at.by_failed[own] += if_down * q
        at.by_worked[own] += if_up * r
    return math.log(chance)


def _propagate(options: OptionLogs, shares: Vector, least: Vector) -> bool:
    """Bar the options that can't fit beside the lightest of the others. False if nothing fits."""
    firsts = options.firsts
    for limit in range(options.weights.shape[1]):
        spare = FULL
        for own in range(len(firsts) - 1):
            lightest = math.inf
            for option in range(firsts[own], firsts[own + 1]):
                if shares[option] >= 0:
                    lightest = min(lightest, options.weights[option, limit])
            least[own], spare = lightest, spare - lightest
        if spare < 0:
            return False
        for own in range(len(firsts) - 1):
            for option in range(firsts[own], firsts[own + 1]):
                if options.weights[option, limit] - least[own] > spare:
                    shares[option] = BARRED
    return True


def _mix(options: OptionLogs, shares: Vector, at: Tangent, used: Vector) -> bool:
    """Make each subsystem's shares add up to 1, and move the point to that mixture. False if one has no option."""
    for limit in range(options.weights.shape[1]):
        used[limit] = 0.0
    for own in range(len(options.firsts) - 1):
        first, end, total, allowed = options.firsts[own], options.firsts[own + 1], 0.0, -1
        for option in range(first, end):
            if shares[option] >= 0:
                total, allowed = total + shares[option], option
        if allowed < 0:
            return False
        if total == 0:
            shares[allowed] = total = 1.0
        at.failed[own] = at.worked[own] = 0.0
        for option in range(first, end):
            if shares[option] > 0:
                shares[option] = share = shares[option] / total
                at.failed[own] += share * options.failed[option]
                at.worked[own] += share * options.worked[option]
                for limit in range(options.weights.shape[1]):
                    used[limit] += share * options.weights[option, limit]
    return True


def _priced(options: OptionLogs, option: int, prices: Vector) -> float:
    paid = 0.0
    for limit in range(options.weights.shape[1]):
        paid += prices[limit] * options.weights[option, limit]
    return paid


def _under_plane(options: OptionLogs, shares: Vector, at: Tangent, prices: Vector, costs: Vector) -> float:
    """How far the priced plane can fall from the point's ln Q. It leaves each option's reduced cost."""
    change, size = 0.0, 1.0
    for limit in range(options.weights.shape[1]):
        change, size = change - prices[limit] * FULL, size + prices[limit]
    for own in range(len(options.firsts) - 1):
        first, end, least = options.firsts[own], options.firsts[own + 1], math.inf
        by_failed, by_worked = at.by_failed[own], at.by_worked[own]
        for option in range(first, end):
            if shares[option] >= 0:
                cost = by_failed * options.failed[option] + by_worked * options.worked[option]
                costs[option] = cost = cost + _priced(options, option, prices)
                least = min(least, cost)
        for option in range(first, end):
            costs[option] -= least
        here = by_failed * at.failed[own] + by_worked * at.worked[own]
        change, size = change + least - here, size + abs(least) - here
    return change - ROUNDING * size


def _descend(
    options: OptionLogs, shares: Vector, at: Tangent, dual: Dual, penalty: float, damping: float
) -> tuple[float, float]:
    """In each subsystem, a Newton step that moves a share from its dearest option in use to its cheapest.

    Returns the plane's change in ln Q, and the further rise if each subsystem's curvature acted alone.
    """
    limits, linear, curved = options.weights.shape[1], 0.0, 0.0
    for limit in range(limits):
        dual.moved[limit] = 0.0
    for own in range(len(options.firsts) - 1):
        cheapest, dearest, saving = -1, -1, 0.0
        for option in range(options.firsts[own], options.firsts[own + 1]):
            if shares[option] >= 0 and dual.costs[option] == 0:
                cheapest = option
            elif shares[option] > 0 and dual.costs[option] > saving:
                dearest, saving = option, dual.costs[option]
        if dearest < 0 or cheapest < 0:
            continue
        failed = options.failed[cheapest] - options.failed[dearest]
        worked = options.worked[cheapest] - options.worked[dearest]
        alone = at.by_failed[own] * max(1 - at.by_failed[own], LEAST_CURVATURE) * failed * failed
        curvature = damping * alone + ROUNDING
        for limit in range(limits):
            more = options.weights[cheapest, limit] - options.weights[dearest, limit]
            saving, curvature = saving - penalty * dual.moved[limit] * more, curvature + penalty * more * more
        step = min(max(saving / curvature, 0.0), shares[dearest], LONGEST_STEP / (abs(failed) + ROUNDING))
        shares[cheapest] += step
        shares[dearest] -= step
        at.failed[own] += step * failed
        at.worked[own] += step * worked
        linear += step * (at.by_failed[own] * failed + at.by_worked[own] * worked)
        curved += step * step * alone / 2
        for limit in range(limits):
            more = step * (options.weights[cheapest, limit] - options.weights[dearest, limit])
            dual.used[limit] += more
            dual.moved[limit] += more
    return linear, curved


def _bar_above(shares: Vector, costs: Vector, room: float) -> None:
    """Reduced-cost fixing."""
    for option in range(len(shares)):
        if costs[option] >= room:
            shares[option] = BARRED


def _outer_bound(
    graph: Graph, options: OptionLogs, shares: Vector, at: Tangent, dual: Dual, bound: float, cutoff: float, steps: int
) -> float:
    """Descend until the bound passes the cutoff, or plainly won't. It raises `bound`, which is already known."""
    limits, damping, foreseen, curved = options.weights.shape[1], FIRST_DAMPING, 0.0, 0.0
    for step in range(steps):
        value = _touch(graph, at, len(options.firsts) - 1)
        if value == -math.inf:
            break
        if curved > ROUNDING:  # as by Barzilai and Borwein: the last step shows how far the subsystems interact
            damping = max((value - foreseen) / curved, damping / 2, LEAST_DAMPING)
        penalty, primal = PENALTY, value
        for limit in range(limits):
            penalty += PENALTY * dual.multipliers[limit]
        for limit in range(limits):
            dual.prices[limit] = min(max(dual.multipliers[limit] + penalty * (dual.used[limit] - 1), 0.0), MOST_PRICE)
            dual.multipliers[limit] += FOLLOWING * (dual.prices[limit] - dual.multipliers[limit])
            primal += dual.prices[limit] * (dual.used[limit] - 1)
        lowest = value + _under_plane(options, shares, at, dual.prices, dual.costs)
        bound = max(bound, lowest)
        if bound >= cutoff or step == steps - 1 or (step and primal - bound < ACCURACY * (cutoff - primal)):
            _bar_above(shares, dual.costs, cutoff - lowest)
            break
        linear, curved = _descend(options, shares, at, dual, penalty, damping)
        foreseen = value + linear
    return bound


def _most_gain(options: OptionLogs, shares: Vector, at: Tangent, dual: Dual, scale: float) -> tuple[float, bool]:
    """At the prices times `scale`: a bound on the share of Q that can be gained, and whether dearer prices lower it.

    It leaves each option's reduced cost.
    """
    budget, spent, most = 0.0, 0.0, 0.0
    for limit in range(options.weights.shape[1]):
        budget += dual.prices[limit] * FULL
    for own in range(len(options.firsts) - 1):
        first, end, best, its_price = options.firsts[own], options.firsts[own + 1], -math.inf, 0.0
        for option in range(first, end):
            if shares[option] >= 0:
                paid = _priced(options, option, dual.prices)
                dual.costs[option] = net = dual.gains[option] - scale * paid
                if net > best:
                    best, its_price = net, paid
        for option in range(first, end):
            dual.costs[option] = best - dual.costs[option]
        most, spent = most + best, spent + its_price
    return most + scale * budget + ROUNDING * (1 + abs(most) + scale * (budget + spent)), spent > budget


def _submodular_bound(
    graph: Graph, options: OptionLogs, shares: Vector, at: Tangent, dual: Dual, cutoff: float
) -> float:
    """Minus infinity where the gains may add up to all of Q."""
    count, mixed, total = len(options.firsts) - 1, 0.0, 0.0
    for own in range(count):
        for option in range(options.firsts[own], options.firsts[own + 1]):
            if shares[option] >= 0:
                at.failed[own], at.worked[own] = options.failed[option], options.worked[option]
    value = _touch(graph, at, count)
    for own in range(count):
        for option in range(options.firsts[own], options.firsts[own + 1]):
            if shares[option] >= 0:
                dual.gains[option] = -at.by_failed[own] * math.expm1(options.failed[option] - at.failed[own])
                mixed += shares[option] * dual.gains[option]
    if mixed >= 1 or value == -math.inf:
        return -math.inf
    for limit in range(options.weights.shape[1]):
        dual.prices[limit] += ROUNDING
        total += dual.prices[limit]
    low, high = -PRICE_RANGE, 0.0  # a whole limit is never worth more than all of Q
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        too_cheap = _most_gain(options, shares, at, dual, math.exp(middle) / (total + ROUNDING))[1]
        low, high = (middle, high) if too_cheap else (low, middle)
    left = 1 - _most_gain(options, shares, at, dual, math.exp(high) / (total + ROUNDING))[0]
    _bar_above(shares, dual.costs, math.exp(min(cutoff - value, 1.0)) * (1 + ROUNDING) - left)
    return value + math.log(left) - ROUNDING * (1 - value) if left > 0 else -math.inf


def _branch(options: OptionLogs, shares: Vector, split: int, better: bool) -> None:
    """Keep one side of the split in its subsystem. The nearest option there inherits the other side's shares."""
    own = 0
    while options.firsts[own + 1] <= split:
        own += 1
    heir, freed = -1, 0.0
    for option in range(options.firsts[own], options.firsts[own + 1]):
        if (option < split) != better:
            freed, shares[option] = freed + max(shares[option], 0.0), BARRED
        elif shares[option] >= 0 and (better or heir < 0):
            heir = option
    shares[heir] += freed


def _split(options: OptionLogs, shares: Vector, at: Tangent, gains: Vector, by_gain: bool, picks: IntVector) -> int:
    """Where to branch: the first option of the worse side, or -1 if no choice is left. `picks` gets a rounding.

    It parts the mixture that flatters ln Q most; or, `by_gain`, decides on the greatest gain.
    """
    split, highest = -1, -1.0
    for own in range(len(options.firsts) - 1):
        first, last, after, variance, pick = -1, -1, -1, 0.0, options.firsts[own]
        for option in range(options.firsts[own], options.firsts[own + 1]):
            if shares[option] >= 0:
                offset = options.failed[option] - at.failed[own]
                after = option if after < 0 <= first and offset > ROUNDING else after
                first, last, variance = option if first < 0 else first, option, variance + shares[option] * offset**2
                pick = option if shares[option] > shares[pick] else pick
        picks[own] = pick
        score = gains[first] if by_gain else at.by_failed[own] * math.sqrt(variance)
        score += TIE_BREAK * (1 - shares[pick] + TIE_BREAK * at.by_failed[own])
        if first < last and score > highest:
            split, highest = last if after < 0 or by_gain else after, score
    return split


def _rounded(graph: Graph, options: OptionLogs, picks: IntVector, at: Tangent) -> float:
    """The diagram's Q for these options, or infinity if they plainly don't fit."""
    for limit in range(options.weights.shape[1]):
        used = 0.0
        for own in range(len(picks)):
            used += options.weights[picks[own], limit]
        if used > FULL:
            return math.inf
    for own in range(len(picks)):
        at.failed[own], at.worked[own] = options.failed[picks[own]], options.worked[picks[own]]
    return _chance(graph, at, len(picks))


@KERNELS
def bound_nodes(
    starts: IntVector,
    links: IntMatrix,
    owners: IntVector,
    firsts: IntVector,
    logs: Matrix,
    weights: Matrix,
    nodes: Matrix,
    bounds: Vector,
    splits: IntVector,
    picks: IntMatrix,
    chances: Vector,
    cutoff: float,
    steps: int,
    passes: Matrix,
    rows: Matrix,
) -> None:
    """Make and bound children, in place. A node is its options' shares, and then its multipliers.

    Each comes as a copy of its parent, with that one's bound on ln Q and its split, where the even ones take the
    better side; or with no split. It leaves with its own, and with a design of its own and that design's Q.
    """
    graph = Graph(starts, links[0], links[1], owners, passes[0], passes[1])
    options = OptionLogs(firsts, logs[0], logs[1], weights)
    mixture = Tangent(rows[0], rows[1], rows[2], rows[3], rows[4], rows[5])
    corner = Tangent(rows[6], rows[7], rows[2], rows[3], rows[8], rows[9])
    for node in range(len(nodes)):
        shares = nodes[node, : len(weights)]
        dual = Dual(nodes[node, len(weights) :], rows[10], rows[11], rows[12], rows[13], rows[14])
        if splits[node] >= 0:
            _branch(options, shares, splits[node], node % 2 == 0)
        bound, bounds[node], splits[node], chances[node] = bounds[node], math.inf, -1, math.inf
        if not (_propagate(options, shares, dual.costs) and _mix(options, shares, mixture, dual.used)):
            continue
        outer = _outer_bound(graph, options, shares, mixture, dual, bound, cutoff, steps)
        if outer >= cutoff:
            continue
        submodular = _submodular_bound(graph, options, shares, corner, dual, cutoff)
        if submodular < cutoff and _mix(options, shares, mixture, dual.used):
            bounds[node] = max(outer, submodular)
            by_gain = submodular > outer - NEARLY_AS_GOOD
            splits[node] = _split(options, shares, mixture, dual.gains, by_gain, picks[node])
            chances[node] = _rounded(graph, options, picks[node], corner)
