"""Old names."""

from rapopt.exact.labels import Labels as Layer  # noqa: F401
from rapopt.exact.labels import label_setting as search  # noqa: F401
