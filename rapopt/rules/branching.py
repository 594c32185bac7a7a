"""Where to split a menu in two, so that a design that breaks a constraint is shut out."""

from collections.abc import Callable, Collection, Mapping

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.evaluator.constraints import Constraint
from rapopt.rules.domains import Domains, Open

TRIED_OWNERS = 12  # that are asked whether a change of theirs alone would mend the design

Split = tuple[int, Bools]  # an owner, and the options on one side; the side with the present design comes second


def _parts(side: Bools, open_: Bools) -> bool:
    return bool((side & open_).any() and (~side & open_).any())


def _beyond(values: Floats, here: float, there: float) -> Bools:
    """The values past half-way from here to there."""
    middle = (here + there) / 2 if np.isfinite(here + there) else here if np.isfinite(here) else there
    return values > middle if there > here else values < middle if np.isfinite(here) else values <= middle


def split(
    domains: Domains,
    constraint: Constraint,
    open_: Open,
    picks: Mapping[int, int],
    losses: Callable[[int], Floats],
    first: Collection[int] = (),
) -> Split | None:
    """None where the open options are all alike to the constraint. The owners in `first` are settled before others."""
    differs = {}
    for owner in constraint.features:
        classes = domains.classes(constraint, owner)[1]
        if _parts(other := classes != classes[picks[owner]], open_[owner]):
            differs[owner] = other
    if len(constraint.features) > 2:
        for owner in (owner for owner in differs if owner in first):
            return owner, differs[owner]
    if constraint.source == "same_as" and (pair := domains.tied(constraint, domains.ranges(constraint, open_))):
        (owner, _), (twin, _) = pair
        side = _beyond(losses(owner), losses(owner)[picks[owner]], losses(twin)[picks[twin]])
        if _parts(side, open_[owner]):
            return owner, side
    present = domains.at(constraint, picks)
    for owner in sorted(differs, key=lambda owner: len(domains.classes(constraint, owner)[0]))[:TRIED_OWNERS]:
        own = {feature: domains.values[feature] for feature in constraint.features[owner]}
        if _parts(mends := constraint.holds(present | own) & differs[owner], open_[owner]):
            return owner, _half_way(list(own.values()), picks[owner], mends & open_[owner], open_[owner])
    for owner in sorted(
        differs, key=lambda owner: np.count_nonzero(differs[owner] & open_[owner])
    ):  # the nearest to settled
        features = [domains.values[feature] for feature in constraint.features[owner]]
        return owner, _half_way(features, picks[owner], differs[owner] & open_[owner], open_[owner])
    return None


def _half_way(features: list[Floats], pick: int, wanted: Bools, open_: Bools) -> Bools:
    """Towards the nearest of the wanted options, so that the two owners of a constraint each give way by half."""
    for values in features:
        distances = np.where(wanted, np.abs(values - values[pick]), np.nan)
        if np.isfinite(values[pick]) and (distances > 0).any():
            nearest = values[np.where(distances > 0, distances, np.inf).argmin()]
            if _parts(side := _beyond(values, values[pick], nearest), open_):
                return side
    return wanted
