"""The ways to solve the nodes of a tree."""
