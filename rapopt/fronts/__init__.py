"""Methods that find trade-off fronts."""
