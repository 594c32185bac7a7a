"""The engine for scenarios, in which an option has a loss for each column."""
