"""The judge: everything that cvxport claims is decided here.

It sees the user's problem, a primal point and a dual point, and nothing that a method estimated.
docs/proofs.md says what they prove. In order of reading:

- ``tolerances``: what counts as small.
- ``terms``, with ``parts``: the value of an expression, and the size that its error is measured
  against.
- ``points``, with ``comparisons`` and ``anchor``: a point's objective, and how far it breaks the
  constraints.
- ``zero``: what the gap is measured against if the objective is zero.
- ``attributes``: how far a variable breaks what it declares of itself.
- ``outliers``: points at which one huge number in the data hides the errors of all the others.
- ``translation``: whether the compiled program is the user's problem.
- ``bounds``, with ``dual_cones`` and ``ranges``: the bound, or the infeasibility, that a dual point
  proves.
- ``integer``: the same bound for a tree search.
- ``rays``: unboundedness.
- ``ledger``: the best point and bound so far, and whether they make the answer optimal. ``result``
  is its report.
"""
