"""The engine for blocks within blocks."""
