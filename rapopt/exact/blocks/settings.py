"""The settings of the engine for nested blocks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BlockSettings:
    """How a tree is cut into nodes, and how finely they are bounded."""

    long_chain: int = 32
    """From this many members, a series is bounded by its convex hull, whose error no longer matters."""
    long_top: int = 5
    """The same at the top, where the series engine finishes the work, and only the first bound has that error."""
    widest_network: int = 7
    """A network with more members is too wide for combinations of their fronts, and is listed whole."""
    longest_network: int = 16
    """One with more takes seconds to be found too large to list, and is left to the engine for networks."""
    plain_products: int = 60_000
    """A tree is simply listed while no node has more combinations than this; or fewer, with over two limits."""
    rough_points: int = 48
    """The points of a front while the multipliers are sought."""
    fine_points: int = 768
    """Those of two long fronts that are summed for a bound."""
    first_gap: float = 0.03
    """How far over the bound the first cutoff lies, as the worth of this share of one subsystem's budget."""
    first_width: int = 1500
    """The designs kept for each module at first. A round that has to drop some proves nothing."""
    tightened_from: int = 6
    """A part with this many subsystems, once it is listed, is worth a new front for its sibling's bound."""


SETTINGS = BlockSettings()
