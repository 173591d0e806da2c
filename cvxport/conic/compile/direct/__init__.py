"""From a CVXPY problem straight to matrices, for the everyday atoms, in a tenth of the time that
CVXPY takes.
"""
