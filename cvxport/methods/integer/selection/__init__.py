"""Branch and bound specialised to choosing at most k assets, with Newton's method at the nodes.

A *piece* is the long side or the short side of one asset. In a node, each piece is ``ON`` (held),
``OFF`` (zero) or ``FREE`` (undecided). A piece's *gain* is how much holding it can lower the
Lagrangian, so a node's bound is a constant less the sum of the k best gains that the node allows.
"""
