"""The public functions. Each checks its arguments, runs a method and makes the result."""
