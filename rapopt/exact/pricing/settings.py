"""The constants of the engine that prices mixes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PricingSettings:
    priced_from: int = 5_000
    """A subsystem with more mixes than this is priced. Listing a shorter menu takes less time than searching it."""
    loosely_priced_from: int = 500_000
    """The same with a stock or a common cause. The search's bound ignores both, so a list is better while it lasts."""
    most_components: int = 200
    """Of a priced subsystem, since its hulls take their square."""
    most_states: int = 5_000
    """Its most units times its required ones, which sizes its tables."""
    grid: int = 48
    """The strengths at which the units still to come are bounded. The error falls with its square."""
    cells_at_once: int = 500_000
    """Partial mixes times their bounds, between two looks at the clock."""
    pricing_width: int = 200
    """The partial mixes that are kept while the cheapest is looked for."""
    listing_width: int = 50_000
    """And while all those within the gap are."""
    new_mixes: int = 4
    """What a subsystem may add to the pool in a round of pricing. The runners-up save later rounds."""
    pricing_rounds: int = 40
    """At most; half a dozen is usual."""
    price_tolerance: float = 1e-6
    """A round that gains less than this share of the bound is the last."""
    pricing_share: float = 0.75
    """The share of the time left that a search for mixes may take, so that some is left for a design."""
    pricing_seconds: float = 0.1
    """What pricing gets whatever the limit, so that a small problem has a useful bound."""
    quick_rounds: int = 2
    """Of the series engine, where only a good design is wanted."""
    reach_growth: float = 4.0
    """From one list to the next. A short list often gives a better design, and so a smaller gap to list."""
    first_reach: float = 1e-3
    """As a share of a subsystem's mean cost, while there is no design to give a gap."""
    widenings: int = 12
    """After so many lists, the next holds all that could matter."""


SETTINGS = PricingSettings()
