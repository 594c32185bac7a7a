"""Chooses and runs the method that turns a goal into an outcome."""
