"""Problems with fees, cardinality or other integer variables.

Words used in this folder:

- A *switch* is a binary variable that must be 1 for an *amount* (a weight or a trade) to be
  nonzero. A *piece* is one interval that a switch allows an amount, such as its long side.
- A *pattern* is a whole value for every integer variable.
- The *incumbent* is the best feasible point so far. To *offer* a point is to have it checked
  against the user's problem, and kept as the incumbent if it is feasible and better.
- The *cutoff* is the incumbent's objective less the allowed gap. A node whose lower bound reaches
  the cutoff is pruned.
- *Scaled units* are those of the compiled program, in which variables and objective are near 1.
"""
