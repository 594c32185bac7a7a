"""The constants of the engine for series systems."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SeriesSettings:
    pricing_share: float = 0.7
    """The share of the time that the prices may take, so that some is left for a design."""
    price_tolerance: float = 1e-7
    """The Lagrangian bound is this near its best, which is a tenth of the usual gap."""
    first_core: int = 48
    """The cheapest alternatives that the first round looks at."""
    first_width: int = 96
    """The states that its beam keeps. Together they take milliseconds, and settle most small problems."""
    first_seconds: float = 0.3
    """The first round gets this long whatever the limit, so that there is a design."""
    core_growth: int = 2
    """The next core is this many times larger."""
    width_growth: int = 4
    """The next beam is this many times wider."""
    exact_width: int = 2000
    """Up to this width a search is cheap and spends none of the gap, so small problems are solved exactly."""
    widest: int = 400_000
    """Past this width the search goes depth first, in bounded memory."""
    depth_first_width: int = 20_000
    """The states that it then expands together."""
    longest_trail: int = 30_000_000
    """Stages times width: the entries, of eight bytes, that lead back to a design."""
    deepen_from: int = 5000
    """With more options than this, the optimum lies just over the bound, and deepening beats a wide beam."""
    deepen_by: float = 1.25
    """Each step of deepening looks at this many times the alternatives that are ruled on so far."""
    deepen_width: int = 40_000
    """Deepening ends at the first step that needs more states."""
    deepen_share: float = 0.5
    """The share of the time left that one step may take."""
    bundled_rounds: int = 3
    """Rounds on all the bundles of identical subsystems, whose design then rules out most of them."""


SETTINGS = SeriesSettings()
