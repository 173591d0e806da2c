"""Whether a bound on the compiled program is a bound on the user's problem.

- ``spot_check``: the program's rows and objective against the expressions that they were compiled
  from.
- ``evaluation``: those expressions in NumPy, for that comparison.
- ``premises``: what the convexity rules assume of the data.
"""
