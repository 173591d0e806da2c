"""Rewritings of a program. Each gives a new ``program``, and can ``undo`` itself on a solution."""
