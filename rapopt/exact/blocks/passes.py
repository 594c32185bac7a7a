"""The passes over a tree of nodes: up for fronts, down for completion bounds, and up again for designs."""

import math
from collections.abc import Generator, Mapping, Sequence
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.blocks import settings
from rapopt.exact.blocks.chain import Chain, prices_at, summed_hull
from rapopt.exact.blocks.combinations import Beam, Keep
from rapopt.exact.blocks.nodes import Composite, Leaf, Pair, Part, Repeated, SmallNetwork, Surrogate, in_pairs
from rapopt.exact.blocks.staircase import LOSS, USE, NoDesign, allowed, front_of, front_under, some
from rapopt.exact.designs import Budget, Designs, side_by_side
from rapopt.structure.modules import Copied, Network, Parallel, Series
from rapopt.tolerances import VALUE_TOLERANCE

MOST_LISTED_PRODUCTS = 2e9  # in one node of a module that is listed whole: about half a minute
SMALLEST_PRICE = 1e-200  # under it, a loss over the price may be too large for a number


def _upwards(root: Part) -> list[Part]:
    parts = [root]
    for part in parts:
        parts += part.parts
    return parts[::-1]


def every_design(root: Part, budget: Budget, clock: Clock, most_products: float, sampled: bool = False) -> Designs:
    """All the undominated designs of a part. Raises NoDesign if none fits.

    A node with more products than that raises TooLargeError; or takes a sample of its parts' designs, if `sampled`.
    """
    listed: dict[Part, Designs] = {}
    for part in _upwards(root):
        if isinstance(part, Leaf):
            listed[part] = part.options
        elif isinstance(part, Chain):
            members = [Leaf(own.least, listed.pop(own)) for own in part.parts]
            pairs = in_pairs(members, part.least, part.room, False)
            listed[part] = every_design(pairs, budget, clock, most_products, sampled)
        else:
            clock.check()
            if math.prod(map(len, parts := [listed.pop(own) for own in part.parts])) > most_products:
                if not sampled:
                    raise TooLargeError("a module of the structure has too many undominated designs to list")
                parts = [_sample(own, budget, math.ceil(most_products ** (1 / len(parts)))) for own in parts]
            listed[part] = some(part.every_design(parts, budget, clock))
    return listed[root]


def _sample(designs: Designs, budget: Budget, most: int) -> Designs:
    """From along their front, with each limit weighed alike."""
    use = (1 / np.maximum(budget.capacity, 1e-100)) @ designs.weights
    front = front_of(np.column_stack([use, designs.loss, np.arange(len(designs))]))[:, -1].astype(int)
    return designs.take(front[np.unique(np.linspace(0, len(front) - 1, most).astype(int))])


class Decomposition:
    """A budget's tree as nodes. Raises TooLargeError where a wide network can't be listed, or NoDesign."""

    def __init__(self, budget: Budget, clock: Clock, chain_at_top: bool = False) -> None:
        tuning, tree, self.budget = settings.SETTINGS, budget.tree, budget
        made: list[Part] = [Leaf(least, own) for least, own in zip(budget.least, budget.leaves, strict=False)]
        for place, module, children in tree.upwards():
            parts, least, room = [made[child] for child in children], budget.least[place], budget.rooms[place]
            long = (1 if chain_at_top else tuning.long_top) if module is tree.root else tuning.long_chain
            if isinstance(module, Copied):
                made.append(Repeated(parts[:1], least, room, module, budget.leaves[children[1]]))
            elif isinstance(module, Network):
                network = SmallNetwork(parts, least, room, module.diagram)
                wide = len(parts) > tuning.widest_network
                made.append(Leaf(least, every_design(network, budget, clock, math.inf)) if wide else network)
            elif isinstance(module, Series) and len(parts) >= max(min(long, tuning.long_chain), 2):
                made.append(Chain(parts, least, room))
            else:  # an idle module's losses are all 0
                made.append(in_pairs(parts, least, room, isinstance(module, Parallel)))
        self.root, self.upwards = made[-1], _upwards(made[-1])
        self.in_series = self.root.parts if isinstance(self.root, Chain) else [self.root]

    @cached_property
    def _options(self) -> tuple[list[Leaf], Floats, Ints]:
        """The leaves; by option, a point with its weights; and each option's leaf and the rank of its loss."""
        leaves = [part for part in self.upwards if isinstance(part, Leaf)]
        owners, loss, weights = side_by_side([leaf.options for leaf in leaves])
        return (
            leaves,
            np.column_stack([loss, loss, weights]),
            np.array([owners, np.unique(loss, return_inverse=True)[1]]),
        )

    def leaf_fronts(self, surrogate: Surrogate) -> dict[Part, Floats]:
        """All in one sort."""
        leaves, points, (owners, ranks) = self._options
        order = np.lexsort((ranks, use := points[:, 2:] @ surrogate.multipliers, owners))
        keys = (ranks - owners * len(ranks))[order]
        order = order[np.append(True, keys[1:] < np.minimum.accumulate(keys)[:-1])]
        points = np.ascontiguousarray(points[order, : None if surrogate.sampled else 2])
        points[:, USE], ends = use[order], np.bincount(owners[order]).cumsum().tolist()
        return {leaf: points[first:end] for leaf, first, end in zip(leaves, [0, *ends], ends, strict=False)}


def series_parts(budget: Budget, clock: Clock, most_products: float = MOST_LISTED_PRODUCTS) -> list[Designs]:
    """All the undominated designs of each part that is in series with the rest. Raises NoDesign if one has none."""
    parts = Decomposition(budget, clock, chain_at_top=True).in_series
    return [every_design(part, budget, clock, most_products) for part in parts]


class SurrogateRelaxation:
    """The problem with its limits folded into one: every part's front, and the optimum. Raises NoDesign."""

    def __init__(
        self, tree: Decomposition, surrogate: Surrogate, within: Mapping[Part, Floats] | None = None, price: float = 0.0
    ) -> None:
        """Within completion bounds the fronts are finer, and hold only for the designs that beat their cutoff.

        `price` is about what a chain at the top pays for its parts' surrogate use.
        """
        self.tree, self.surrogate, self.fronts = tree, surrogate, tree.leaf_fronts(surrogate)
        self.room = float(surrogate.multipliers @ tree.budget.capacity) * (1 + VALUE_TOLERANCE)
        nodes = [part for part in tree.upwards[:-1] if isinstance(part, Composite)]
        if within is None:
            rooms = np.reshape([node.room for node in nodes], (len(nodes), len(surrogate.multipliers)))
            bounds = np.full((len(nodes), 1, 2), math.inf)
            bounds[:, 0, USE] = rooms @ surrogate.multipliers * (1 + VALUE_TOLERANCE)
            within = dict(zip(nodes, bounds, strict=True))
        priced = set(tree.in_series if price > SMALLEST_PRICE else ())
        for node in nodes:
            if isinstance(node, SmallNetwork) and node in priced:
                self.fronts[node] = node.front_near(price, self.of_parts(node), within[node], surrogate)
            else:
                self.fronts[node] = node.front(self.of_parts(node), within[node], surrogate)
        if isinstance(root := tree.root, Leaf):
            optimum = some(self.fronts[root][allowed(self.at_root(math.inf), self.fronts[root])])[-1]
        else:
            optimum = root.optimum(self.of_parts(root), np.array([[self.room, math.inf]]), surrogate)
        self.bound, self.weights = float(optimum[LOSS]) * (1 - VALUE_TOLERANCE), optimum[2:]

    def of_parts(self, node: Part) -> list[Floats]:
        return [self.fronts[part] for part in node.parts]

    def at_root(self, cutoff: float) -> Floats:
        return np.array([[self.room, cutoff * (1 + VALUE_TOLERANCE)]])

    def prices(self) -> Floats:
        """The loss that one more of each weight saves, on the convex hull of the root's front about the limit."""
        root, wider = self.tree.root, np.array([[1.1 * self.room, math.inf]])
        fronts = self.of_parts(root)
        if not isinstance(root, Chain):
            fronts = [self.fronts[root] if isinstance(root, Leaf) else root.front(fronts, wider, self.surrogate)]
        return self.surrogate.multipliers * prices_at(summed_hull(fronts, self.surrogate.clock), np.array([self.room]))

    def refined(self, multipliers: Floats) -> "SurrogateRelaxation":
        """A fine one under these multipliers, which are near its own."""
        tree, surrogate = self.tree, Surrogate(multipliers, settings.SETTINGS.fine_points, self.surrogate.clock)
        worth = float(self.prices() @ tree.budget.capacity) if isinstance(tree.root, Chain) else 0.0
        return SurrogateRelaxation(tree, surrogate, price=worth and worth / float(multipliers @ tree.budget.capacity))

    def narrowed(self, cutoff: float) -> "SurrogateRelaxation":
        within = {self.tree.root: self.at_root(cutoff)}
        for node in reversed(self.tree.upwards):
            if isinstance(node, Composite) and (inner := _inner_parts(node)):
                completion = node.completions(self.of_parts(node), within[node], self.surrogate)
                within.update((node.parts[which], completion(which)) for which in inner)
        return SurrogateRelaxation(self.tree, self.surrogate, within)


def _inner_parts(node: Composite) -> list[int]:
    """The places of its parts that are no leaves, the smallest first."""
    inner = [which for which, part in enumerate(node.parts) if isinstance(part, Composite)]
    return sorted(inner, key=lambda which: node.parts[which].leaves) if len(inner) > 1 else inner


# A visit asks for a part's designs within completion bounds, is sent them, and ends with those of all its parts.
Visit = Generator[tuple[Composite, list[Floats]], Designs, list[Designs]]


def _visit(node: Composite, own: list[Floats], relaxations: Sequence[SurrogateRelaxation]) -> Visit:
    """What a part really has is less than its front promised, so once it is listed its sibling gets less too."""
    parts = {which: part.options for which, part in enumerate(node.parts) if isinstance(part, Leaf)}
    if inner := _inner_parts(node):
        fronts = [each.of_parts(node) for each in relaxations]
        completions = [node.completions(fronts[i], own[i], each.surrogate) for i, each in enumerate(relaxations)]
        for which in inner:
            part = node.parts[which]
            assert isinstance(part, Composite)
            parts[which] = yield part, [completion(which) for completion in completions]
            if isinstance(node, Pair) and which != inner[-1] and part.leaves >= settings.SETTINGS.tightened_from:
                for each, relaxation in zip(fronts, relaxations, strict=True):
                    each[which] = front_under(relaxation.surrogate.multipliers, parts[which])
    return [parts[which] for which in range(len(node.parts))]


def designs_within(relaxations: Sequence[SurrogateRelaxation], cutoff: float, beam: Beam) -> list[Designs]:
    """The best design that can beat the cutoff; or, of a chain at the top, those of each part. Else raises NoDesign."""
    if max(each.bound for each in relaxations) > cutoff:
        raise NoDesign
    if isinstance(root := relaxations[0].tree.root, Leaf):
        return [root.options]
    own = [each.at_root(cutoff) for each in relaxations]
    # A stack of visits, since a tree can be deeper than Python's own.
    visits, answer = [(root, own, _visit(root, own, relaxations))], None
    while visits:
        node, own, visit = visits[-1]
        try:
            part, bounds = next(visit) if answer is None else visit.send(answer)
        except StopIteration as ended:
            if node is root and isinstance(root, Chain):
                return ended.value
            for_knapsack = len(visits) == 2 and isinstance(root, Chain)
            answer = node.designs(
                ended.value, own, beam, Keep.BEST if node is root else Keep.MANY if for_knapsack else Keep.SOME
            )
            visits.pop()
        else:
            answer = None
            visits.append((part, bounds, _visit(part, bounds, relaxations)))
    assert answer is not None
    return [answer]
