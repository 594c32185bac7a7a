"""How subsystems make a system: the tree of modules, and decision diagrams."""
