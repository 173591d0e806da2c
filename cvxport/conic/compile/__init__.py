"""From a CVXPY problem to a well-scaled cone program: directly or by CVXPY, and then rescaled."""
