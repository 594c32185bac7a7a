"""The ways to part a node. Each gives no children where it has nothing to part."""

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings
from rapopt.exact.continuous.node import BoxNode, NodeRelaxation
from rapopt.exact.linearise import EXTREME
from rapopt.reliability.probability import complement
from rapopt.tolerances import VALUE_TOLERANCE

LOSS_RANGE = (1e-30, 1e3)  # within which losses are told apart


def by_copies(node: BoxNode, system: System) -> list[BoxNode]:
    """The relaxation has the most copies at the price of the fewest, so an open number goes before all else."""
    best, worst = node.boxes.span()
    for leaf in reversed(system.tree.counts):
        if best[leaf] < worst[leaf]:
            return node.parted(leaf, node.boxes.loss, (best[leaf] + worst[leaf]) / 2)
    return []


def by_presence(node: BoxNode, system: System) -> list[BoxNode]:
    """A plane is poor where a subsystem may or may not be there. The last leaves say which alternatives are built."""
    best, worst = node.boxes.span()
    for leaf in np.flatnonzero(np.isinf(worst) & np.isfinite(best)).tolist()[::-1]:
        if system.models[leaf].optional:
            return node.parted(leaf, np.isinf(node.boxes.loss) * 1, 0.5)
    return []


def by_options(node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode]:
    """The subsystem that the relaxation mixes most, of those in which it mixes unit counts, or else options."""
    picks = relaxed.picks
    for feature in (node.boxes.units, node.boxes.options):
        if (apart := np.ptp(feature[picks], axis=0) > 0).any():
            owner = _most_mixed(node, relaxed, apart)
            return node.parted(owner, feature, _between(feature[picks[:, owner]], relaxed.shares))
    return []


def by_positions(node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode]:
    """Likewise, of those in which it mixes distant points of one option."""
    boxes, picks = node.boxes, relaxed.picks
    reaches = settings.SETTINGS.apart_widths * (boxes.high - boxes.low)[picks].max(axis=0)
    for centres, reach in zip((boxes.low + boxes.high).T / 2, reaches.T, strict=True):
        if (apart := np.ptp(centres[picks], axis=0) > reach).any():
            owner = _most_mixed(node, relaxed, apart)
            return node.parted(owner, centres, _between(centres[picks[:, owner]], relaxed.shares))
    return []


def _spread(terms: Floats, shares: Floats) -> Floats:
    return shares @ np.abs(terms - shares @ terms)


def _most_mixed(node: BoxNode, relaxed: NodeRelaxation, among: Bools) -> int:
    boxes, chosen = node.boxes, relaxed.picks.ravel()
    terms = relaxed.line.columns(boxes.owners[chosen], boxes.loss[chosen], boxes.uses[chosen])[0]
    return int(np.where(among, _spread(terms.reshape(relaxed.picks.shape), relaxed.shares), -1).argmax())


def _between(values: Floats | Ints, shares: Floats) -> float:
    """The mixture's mean, kept off its ends: a trace of a perfect unit is enough to flatter a plane."""
    margin = settings.SETTINGS.least_part * np.ptp(values)
    return float(np.clip(shares @ values, values.min() + margin, values.max() - margin))


def by_curvature(node: BoxNode, relaxed: NodeRelaxation, system: System) -> list[BoxNode]:
    """The subsystem in which the plane flatters the relaxed design most, if that is the chief fault of the bound."""
    boxes, line, shares, tuning = node.boxes, relaxed.line, relaxed.shares, settings.SETTINGS
    losses, leaves = boxes.loss[relaxed.picks], np.arange(len(boxes.starts))
    if (plane := line.plane) is None or losses.size * len(leaves) > tuning.probed_entries:
        return []
    # By design of the mixture and subsystem: how far ln Q is over the plane, with only that subsystem moved there.
    moved = np.where(np.eye(len(leaves), dtype=bool), np.clip(losses, *LOSS_RANGE)[:, None], plane.reference)
    terms, rises = plane.terms(leaves, losses), plane.depth - np.minimum(complement(system.loss(moved)), EXTREME)
    errors = shares[:, None] * (rises - terms + plane.terms(leaves, plane.reference))
    best, worst = boxes.span()
    near, far = np.sqrt(np.clip(plane.reference, best, worst)), np.sqrt(losses[errors.argmax(axis=0), leaves])
    cuts = ((1 - tuning.curvature_cut) * near + tuning.curvature_cut * far) ** 2
    blame = np.where((best <= cuts) & (cuts < worst), errors.sum(axis=0), 0)
    owner, price = int(blame.argmax()), 1 if line.goal.minimize is None else relaxed.prices[-1] + line.slope
    if blame[owner] <= tuning.over_mixing * _spread(terms, shares).max():
        return []
    if price * blame[owner] < tuning.over_boxes * relaxed.optimism:
        return []
    return node.parted(owner, boxes.loss, cuts[owner])


def by_halving(node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode]:
    """Without a mixture to go by: the subsystem whose losses differ most."""
    boxes, plane, tuning = node.boxes, relaxed.line.plane, settings.SETTINGS
    logs = np.log(np.clip(boxes.loss, *LOSS_RANGE))
    low, high = np.minimum.reduceat(logs, boxes.starts), np.maximum.reduceat(logs, boxes.starts)
    owner = int(((high - low) * (1 if plane is None else np.sqrt(plane.failed) + tuning.least_weight)).argmax())
    if high[owner] - low[owner] > VALUE_TOLERANCE and len(boxes.owners) <= tuning.node_boxes:
        return node.parted(owner, logs, (low[owner] + high[owner]) / 2)
    return []
