"""The mathematics of a unit and of a subsystem."""
