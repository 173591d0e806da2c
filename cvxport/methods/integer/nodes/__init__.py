"""Solvers for the continuous relaxations at the nodes of a branch-and-bound tree."""
