"""A program, and how operators evolve under one."""
