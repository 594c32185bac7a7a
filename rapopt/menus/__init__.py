"""Each subsystem's options: listed, pruned, stood in for, and named."""
