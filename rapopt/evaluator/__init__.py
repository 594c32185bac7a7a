"""The one evaluator: what can be decided, and the loss and uses of a subsystem and of the system."""
