"""The settings of the engine that prices mixes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PricingSettings:
    """Which subsystems are priced, and how widely their mixes are searched."""

    priced_from: int = 5_000
    """A subsystem with more mixes than this is priced. Listing a shorter menu takes less time than searching it."""
    loosely_priced_from: int = 500_000
    """The same with a stock or a common cause. The search's bound ignores both, so a list is better while it lasts."""
    grid: int = 48
    """The strengths at which the units still to come are bounded. The error falls with its square."""
    pricing_width: int = 200
    """The partial mixes that are kept while the cheapest is looked for."""
    listing_width: int = 50_000
    """And while all those within the gap are."""
    new_mixes: int = 4
    """What a subsystem may add to the pool in a round of pricing. The runners-up save later rounds."""
    pricing_seconds: float = 0.1
    """What pricing gets whatever the limit, so that a small problem has a useful bound."""


SETTINGS = PricingSettings()
