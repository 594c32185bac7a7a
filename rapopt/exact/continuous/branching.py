"""The ways to part a node. Each gives no children where it has nothing to part."""

import numpy as np

from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings
from rapopt.exact.continuous.node import Node, Verdict
from rapopt.tolerances import VALUE_TOLERANCE

LOSS_RANGE = (1e-30, 1e3)  # within which losses are told apart for halving


def by_copies(node: Node, system: System) -> list[Node]:
    """The relaxation has the most copies at the price of the fewest, so an open number goes before all else."""
    best, worst = node.span()
    for leaf in reversed(system.tree.counts):
        if best[leaf] < worst[leaf]:
            return node.parted(leaf, node.boxes.loss, (best[leaf] + worst[leaf]) / 2)
    return []


def by_mixture(node: Node, verdict: Verdict) -> list[Node]:
    """The subsystem that the relaxation mixes most: by unit count, by option, or else by position."""
    boxes, picks, shares = node.boxes, verdict.picks, verdict.shares
    chosen = picks.ravel()
    terms = verdict.line.columns(boxes.owners[chosen], boxes.loss[chosen], boxes.uses[chosen])[0].reshape(picks.shape)
    spread = shares @ np.abs(terms - shares @ terms) + 1e-300
    reaches = settings.SETTINGS.apart_widths * (boxes.high - boxes.low)[picks].max(axis=0)
    positions = zip((boxes.low + boxes.high).T / 2, reaches.T, strict=True)
    for feature, reach in ((boxes.units, 0.0), (boxes.options, 0.0), *positions):
        if (apart := np.ptp(feature[picks], axis=0) > reach).any():
            owner = int((spread * apart).argmax())
            return node.parted(owner, feature, float(shares @ feature[picks[:, owner]]))
    return []


def by_halving(node: Node, verdict: Verdict) -> list[Node]:
    """Without a mixture to go by: the subsystem whose losses differ most."""
    boxes, plane, tuning = node.boxes, verdict.line.plane, settings.SETTINGS
    logs = np.log(np.clip(boxes.loss, *LOSS_RANGE))
    low, high = np.minimum.reduceat(logs, boxes.starts), np.maximum.reduceat(logs, boxes.starts)
    owner = int(((high - low) * (1 if plane is None else np.sqrt(plane.failed) + tuning.least_weight)).argmax())
    if high[owner] - low[owner] > VALUE_TOLERANCE and len(boxes.owners) <= tuning.node_boxes:
        return node.parted(owner, logs, (low[owner] + high[owner]) / 2)
    return []
