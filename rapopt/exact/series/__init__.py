"""The engine for subsystems in series."""
