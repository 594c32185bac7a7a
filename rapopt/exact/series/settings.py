"""The settings of the engine for series systems."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SeriesSettings:
    """How wide the rounds are, and when each aid to them begins."""

    first_core: int = 48
    """The cheapest alternatives that the first round looks at."""
    first_width: int = 96
    """The labels that its beam keeps. Together they take milliseconds, and settle most small problems."""
    exact_width: int = 2000
    """Up to this width, and this many subsystems, a beam spends none of the gap."""
    attempt_from: int = 384
    """A beam this wide says enough about the proof's size to attempt it depth first."""
    attempt_within: float = 1e7
    """The attempt is made when the proof seems to need no more labels than this at one stage."""
    attempt_work: int = 60_000_000
    """The children after which it gives up, some seconds in, since only beams raise the bound as they go."""
    depth_first_width: int = 6000
    """The labels that it extends together. The best come first, so a better design is found early."""
    widest: int = 400_000
    """Past this width the search goes depth first to the end, in bounded memory."""
    fewest_copies: int = 12
    """Fewer copies of a subsystem make as many bundles as copies."""
    fit_from: int = 200
    """Fewer labels can't repay a fit of the prices."""
    fit_every: int = 30_000
    """Children between two fits. They take about as long as one fit."""
    fitted_sample: int = 24
    """The labels whose relaxations a fit solves. Four times as many would rule out few more."""
    meet_after: int = 2000
    """The labels that a search sees first. A smaller one is over before any endings could be listed."""
    meet_from: int = 90
    """Fewer labels are quicker to extend than to look up."""
    endings_share: float = 0.1
    """The backward labels go one more stage while they are fewer than this share of all the forward ones so far."""
    pairs_per_stage: int = 24
    """The cells and endings that a label may look at, for each stage that this saves it."""


SETTINGS = SeriesSettings()
