"""Solving a small dense program with many hinges in its objective, from a point near its optimum."""
