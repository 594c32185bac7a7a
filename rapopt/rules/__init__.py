"""The search under rules: constraint propagation, relaxations and branching, on top of the native engines."""
