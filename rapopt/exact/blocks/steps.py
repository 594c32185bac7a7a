"""An old name."""

from rapopt.exact.blocks.staircase import NoDesign as Dead  # noqa: F401
