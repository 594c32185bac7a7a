"""The constants that say which way a network is searched."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NetworkSettings:
    """Tests shrink them, so that small problems go the ways that large ones do."""

    walked_whole: int = 12
    """Where up to this many subsystems have a choice, label setting alone is quickest, and is tried first."""
    widest_walk: int = 40
    """With more slots in a layer, labels seldom dominate each other, and branch and bound is left to itself."""
    widest_short_walk: int = 300
    """The same where most subsystems have no choice, or where failure is too sure for branch and bound's planes."""
    listed_children: int = 400_000
    """The labels that one layer may make while all a network's designs are listed."""


SETTINGS = NetworkSettings()
