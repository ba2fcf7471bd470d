"""Which circuits are run: the usual ones, a second round or a plan."""
