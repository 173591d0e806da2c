"""The bound from a dual point, for a tree search.

- ``choices``: for all choices of k assets at once.
- ``boxes``: for the nodes of a tree, which differ in the bounds on their variables.
"""
