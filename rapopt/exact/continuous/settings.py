"""The constants of the engine for continuous parameters."""

from dataclasses import dataclass


@dataclass(frozen=True)
class BoxSettings:
    """The sizes and shares that steer the search. None of them can make a bound false."""

    smallest_gap: float = 1e-9
    """Boxes can't close a gap much under this in floating point."""
    node_boxes: int = 1_500_000
    """A node with more boxes is given up, and its bound stays as it is."""
    stored_boxes: int = 10_000_000
    """The search ends when the waiting nodes hold more."""
    narrowest: float = 1e-11
    """A box of this width, in positions, is cut no further."""
    thinnest: float = 1e-3
    """Nor is a side under this times the square of the widest, so that in the end every side shrinks."""
    root_boxes: int = 20_000
    """The root's boxes are cut evenly while there are fewer, so that the first prices mean something."""
    root_cuts: int = 3
    """The most such even cuts."""
    root_pieces: tuple[int, int] = (6, 4)
    """The pieces of each, with one parameter to a subsystem and with more."""
    pieces: tuple[int, int] = (8, 3)
    """The pieces of a later cut, while few boxes are cut and when many are."""
    cut_at_once: tuple[int, int] = (2000, 100)
    """Boxes between two looks at the clock: where a loss has a closed form, and where it is a series or a chain."""
    many_boxes: int = 1500
    """From here on the work on the boxes outweighs that of one more relaxation."""
    rounding_gap: float = 1e-3
    """For the discrete problem over the boxes' centres, which are rougher than that anyway."""
    rounding_rounds: tuple[int, int] = (2, 0)
    """The effort for it: in series, and in other structures, where a round costs more than most whole proofs."""
    rounding_steps: int = 50
    """A root that needs more refinements than this is not rounded again."""
    accuracy: tuple[float, float] = (0.02, 0.2)
    """A node is parted only once its boxes flatter it by under this share of the value: at the root, and below."""
    gap_share: float = 0.4
    """Nor before they flatter it by under this share of its open gap."""
    tuning_accuracy: float = 0.05
    """The relaxed design is tuned once its boxes flatter it by under this share of the value."""
    reference_steps: int = 30
    """The most times that a node's plane is moved before its boxes are cut."""
    reference_gain: float = 0.25
    """It is moved again while that closes this share of the node's gap."""
    reference_share: float = 0.4
    """How far it moves towards the relaxed design; a whole step would swing."""
    curvature_share: float = 0.2
    """With boxes that account for less of the gap than this, the plane is to blame, and the node is halved."""
    price_share: float = 0.02
    """The prices are found to this share of the node's gap."""
    price_range: tuple[float, float] = (0.01, 1e-3)
    """But no finer than this share of the wanted gap, and no rougher than this."""
    curved_pricing: float = 0.1
    """Under a plane the values are logs, some ten times the size of their differences."""
    error_share: float = 0.7
    """A box is cut when it flatters by over this share of its reduced cost, so that the prices can move freely."""
    error_floor: tuple[float, float] = (0.05, 0.01)
    """Errors that together are under this share of the open gap, and this share of the value, are let be."""
    hidden_use_share: float = 1e-3
    """With errors under this share of the gap, the chosen boxes are cut anyway: unpriced uses may be understated."""
    recut_gap: float = 0.005
    """So they are once in each node under a plane, if its gap is under this share of the value."""
    apart_widths: float = 1.5
    """Boxes of one option that lie further apart than this many widths are distant points, to be parted."""
    least_part: float = 0.4
    """In parting two points that the relaxation mixes, each side gets at least this share of their distance."""
    curvature_cut: float = 0.25
    """A node is parted this share of the way from its plane's reference to the design that the plane flatters."""
    over_mixing: float = 0.25
    """That comes first if the plane's error is over this share of the most mixed subsystem's spread."""
    over_boxes: float = 0.5
    """And if it is over this share of what the boxes flatter by."""
    probed_entries: int = 500_000
    """Designs are tried one for each box while that takes fewer steps of the structure: some milliseconds."""
    least_weight: float = 0.02
    """In halving, even a subsystem that the plane ignores counts this much."""


SETTINGS = BoxSettings()
