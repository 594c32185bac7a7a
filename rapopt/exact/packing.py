"""An old name."""

from rapopt.exact.incumbent import Incumbent as Packing  # noqa: F401
