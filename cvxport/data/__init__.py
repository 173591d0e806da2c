"""Validated, immutable inputs and the readers that make them. Nothing here imports CVXPY."""
