"""The engine for structures that do not split into modules."""
